"""No plan may beat the lower bound, and the bound is close where the optimum is known."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from mixed_cases import DIAGRAMS, random_case

import ocp
from ocp.models.noise import random_scenarios
from ocp.models.schedule import Schedule
from ocp.problem import gating
from ocp.problem.scoring import sampling
from ocp.problem.scoring.estimates import half_width
from ocp.problem.scoring.reservoir import Scorer
from ocp.solvers.bounds import relaxation
from ocp.solvers.bounds.closed_form import closed_form_bound, metering_delay_min
from ocp.solvers.bounds.relaxed_prices import find_prices
from ocp.solvers.bounds.relaxed_problem import flow_ceilings
from ocp.solvers.bounds.strata import strata
from ocp.solvers.heuristics.metering import metering

# The simulator's own steps move a figure by less than this share.
SIMULATOR_ERROR = 5e-4


def assert_not_beaten(case, bound, orders):
    score = Scorer(case)(orders, sampling.fresh(case, 0, count=400))
    if score.is_valid:
        noise = 2 * half_width(case.risk, score.figures["cost"]) if case.uncertainty.is_sampled else 0
        assert score.objective + noise >= bound * (1 - SIMULATOR_ERROR)
    return score.is_valid


def random_orders(case, rng):
    stream = np.repeat(np.arange(len(case.demand.streams)), 2)
    zone, share = case.demand.stream_zone[stream], rng.random(stream.size) ** 3
    start_min = case.windows_min[0][zone] + case.time_scale_min * rng.random() * rng.random(stream.size) ** 2
    end_min = start_min + rng.choice([0, 0.3], stream.size) * case.time_scale_min
    return gating.gated(case, Schedule(stream, start_min, end_min, share / np.bincount(zone, share)[zone]))


@settings(derandomize=True, deadline=None, database=None, max_examples=7)
@given(st.integers(0, 10**6))
def test_no_random_or_metered_plan_beats_the_bound(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    bound = ocp.lower_bound(case).value
    for orders in (gating.no_control(case), metering(case), *(random_orders(case, rng) for _ in range(4))):
        assert_not_beaten(case, bound, orders)


@pytest.mark.parametrize("seed", [2, 5])
def test_no_optimised_plan_beats_the_bound(seed):
    case = random_case(seed).with_solver(replay_scenarios=100, scenarios=8)
    plan = ocp.solve(case, strict=False).plan
    assert assert_not_beaten(case, relaxation.relaxation_bound(case), plan.schedule(case.demand))


def test_the_relaxation_comes_close_to_the_exact_optimum_from_below_at_any_prices():
    case, rng = ocp.load_case("dumbbell"), np.random.default_rng(0)
    optimum, lattice = metering_delay_min(case), relaxation._coarse_lattice(case)
    prices = find_prices(lattice)
    assert 0.995 * optimum < relaxation.priced_bound(lattice, prices) <= optimum
    room = case.network.free_flow_slots / case.demand.vehicles
    for _ in range(3):
        driving = prices.driving * rng.uniform(0.8, 1.2, prices.driving.shape)
        wrong = prices._replace(driving=driving, on_road=0 * driving, worth=room * lattice.step_min * driving.sum())
        assert relaxation.priced_bound(lattice, wrong) <= optimum


def test_one_exit_that_binds_gives_the_queueing_delay():
    # 6,000 vehicles arrive after 6 minutes and leave at 100 a minute.
    network, demand = ocp.Network(1000, DIAGRAMS[0]), ocp.Demand([ocp.Trips("All", 6000, 5)])
    case = ocp.Case(network, demand, exits=[ocp.Exit("Bridge", 6000)])
    assert 0.99 * 36 < relaxation.relaxation_bound(case) <= 36


@pytest.mark.parametrize(("name", "plan_of"), [("amager", metering), ("amager-bridges", gating.no_control)])
def test_the_gap_on_amager_is_under_two_percent(name, plan_of):
    case = ocp.load_case(name)
    bound = ocp.lower_bound(case)
    objective = Scorer(case)(plan_of(case), sampling.fresh(case, 0, count=2000)).objective
    assert closed_form_bound(case) <= bound.value < objective < 1.02 * bound.value
    assert "fixed in advance" in bound.meaning


@pytest.mark.parametrize("correlation_km", [None, 0.0, 2.0])
def test_strata_are_the_conditional_means_of_sampled_paths(correlation_km):
    demand = ocp.Demand([ocp.Trips("A", 3000, 1), ocp.Trips("B", 1000, 2), ocp.Trips("C", 2000, 5)])
    uncertainty = ocp.Uncertainty(0.1, 0.05, correlation_km)
    case = ocp.Case(ocp.Network(60, DIAGRAMS[0]), demand, uncertainty=uncertainty)
    merged = strata(case)
    times_min = merged.times_min
    paths = random_scenarios(uncertainty, demand, times_min, 20_000, np.random.default_rng(0)).factors
    shocks = np.diff(np.log(paths), prepend=0.0) @ np.append(1, np.maximum(1 - times_min[:-1] / times_min[-1] * 2, 0))
    order = np.argsort(shocks @ (demand.zone_vehicles if paths.shape[1] > 1 else [1]))
    for mean, members in zip(merged.factors, np.split(order, [8000, 16_000]), strict=True):
        assert paths[members].mean(axis=0) == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize("diagram", [*DIAGRAMS, ocp.CustomDiagram(lambda rho: 50 * np.exp(-rho / 30), 120)])
def test_the_ceilings_lie_above_the_diagram_and_touch_its_capacity(diagram):
    case = ocp.Case(ocp.Network(1, diagram), ocp.Demand([ocp.Trips("All", 1, 1)]))
    density = np.random.default_rng(0).uniform(0, 120, 20_000)
    flow = density * diagram.speed_kmh(density) / diagram.free_speed_kmh
    intercepts, slopes = flow_ceilings(case)
    ceiling = (intercepts + np.outer(density, slopes)).min(axis=1)
    assert (flow <= ceiling).all()
    assert ceiling.max() == pytest.approx(flow.max(), rel=1e-3)


def test_an_own_cost_or_risk_measure_has_no_bound():
    case = ocp.load_case("three-cohorts")
    assert ocp.lower_bound(case.replace(cost=lambda paths: -paths.integral(paths.driving))) is None
    assert ocp.lower_bound(case.replace(risk=lambda costs, weights: costs.min())) is None
