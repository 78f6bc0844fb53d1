"""Users' own costs, risk measures, limits and diagrams, and the built-in constraints."""

import math

import numpy as np
import pytest
from tables import town

import ocp

BOTH = pytest.mark.parametrize("formulation", ["full", "reduced"])


def far_zone_first(paths):
    return ocp.Delay()(paths) + 5 * paths.integral(paths.zone_waiting[paths.zones.index("Far")]) / paths.vehicles


@pytest.mark.quick_cases(formulation=["reduced"])
@BOTH
def test_an_own_cost_changes_the_plan_and_is_replayed(formulation):
    result = ocp.solve(town().with_solver(formulation=formulation), cost=far_zone_first)
    wait_min = sum(r.share * (r.start_min + r.end_min) / 2 for r in result.plan if r.zone == "Far")
    assert wait_min < 0.05
    assert result.objective == pytest.approx(result.replay.mean_delay_min + 5 * wait_min * 500 / 1800)
    assert result.lower_bound is None


def mean_and_spread(costs, weights):
    mean = costs @ weights
    return mean + np.sqrt((costs - mean) ** 2 @ weights + 1e-6)


@pytest.mark.validation
@pytest.mark.parametrize(
    "risk",
    [mean_and_spread, ocp.Entropic(2.0), ocp.WorstCase(), ocp.AVaR(0.6)],
    ids=["own", "entropic", "worst", "avar"],
)
def test_risk_measures_agree_across_formulations(risk):
    own = ocp.Scenarios([0, 3], [[1, 0.7], [1, 1], [1, 1.5]], [1, 2, 1])
    case = town(uncertainty=ocp.Uncertainty(scenarios=own)).with_solver(step_min=0.4, horizon_min=6, start="neutral")
    full, reduced = (ocp.solve(case.with_solver(formulation=name), risk=risk) for name in ("full", "reduced"))
    assert reduced.nlp_objective == pytest.approx(full.nlp_objective, rel=1e-3)
    assert full.objective == pytest.approx(float(risk(full.replay.samples.delay_min, own.weights)))


@pytest.mark.validation
@BOTH
def test_an_own_diagram_behaves_as_the_built_in_one(formulation):
    own = ocp.CustomDiagram(lambda density: (60 + 0 * density, 90 * (1 - density / 120)), 120)
    case = town(network=ocp.Network(20, own)).with_solver(formulation=formulation, step_min=0.4)
    result = ocp.solve(case)
    assert result.lower_bound <= result.objective < 0.9 * result.no_control.objective
    smooth = ocp.CustomDiagram(lambda density: 60 * (1 - density / 100), 100)
    same = [ocp.solve(case.replace(network=ocp.Network(20, d))).objective for d in (smooth, ocp.Greenshields(60, 100))]
    assert same[0] == pytest.approx(same[1], rel=1e-3)


@pytest.mark.quick_cases(formulation=["reduced"])
@BOTH
def test_a_density_cap_is_metering_at_that_density(formulation):
    case = town().with_solver(formulation=formulation)
    result = ocp.solve(case, constraints=[ocp.DensityCap(20)])
    assert result.replay.bands.density_vpkm.max() <= 20 * 1.002
    narrower = case.replace(network=ocp.Network(30, ocp.Triangular(60, 1200, 120)))
    assert result.objective == pytest.approx(ocp.solve(narrower).objective, rel=1e-2)


@pytest.mark.validation
@BOTH
def test_a_deadline_is_met_on_the_replay(formulation):
    case = town(network=ocp.Network(20, ocp.Triangular(60, 1800, 120))).with_solver(
        formulation=formulation, step_min=0.25
    )
    free = ocp.solve(case)
    deadline_min = 0.96 * free.replay.clear90_min
    result = ocp.solve(case, constraints=[ocp.OutBy(0.9, deadline_min)])
    assert result.replay.clear90_min <= deadline_min * 1.001
    assert result.objective >= free.objective * 0.9995


@pytest.mark.quick_cases(policy=["threshold"])
@pytest.mark.parametrize("policy", ["general", "threshold", "orders"])
def test_release_windows_hold(policy):
    windows = [ocp.ReleaseWindow("Middle", earliest_min=2.5), ocp.ReleaseWindow("Far", latest_min=3.0)]
    plan = ocp.solve(town(), constraints=windows, policy=policy).plan
    assert min(r.start_min for r in plan if r.zone == "Middle") >= 2.5
    assert max(r.end_min for r in plan if r.zone == "Far") <= 3.0


@pytest.mark.validation
def test_an_avar_bound_holds_on_fresh_scenarios():
    case = town(uncertainty=ocp.Uncertainty(0.1)).with_solver(step_min=0.3)
    free = ocp.simulate(case, ocp.solve(case, policy="metering").plan).mean_road_min
    limit = ocp.Limit(ocp.RoadTime(), 1.13 * free, ocp.AVaR(0.8))
    result = ocp.solve(case, constraints=[limit])
    assert result.replay.checks[0].value == pytest.approx(limit.at_most, rel=1e-2)
    assert not ocp.simulate(result.case, ocp.solve(case).plan).checks[0].satisfied


@pytest.mark.validation
def test_a_kink_in_an_own_cost_still_solves():
    result = ocp.solve(
        town().with_solver(step_min=0.5), cost=ocp.Delay() + (lambda paths: 0.2 * paths.density_vpkm.max())
    )
    assert result.replay.bands.density_vpkm.max() < 22


def log_of_queue(paths):
    return paths.integral(np.log(paths.queued))


def root_of_queue(paths):
    # np.sqrt itself is rounded at zero.
    return paths.integral(np.hypot(paths.queued, 0 * paths.queued))


def with_a_branch(paths):
    return sum(1.0 if density > 20 else 0.0 for density in paths.density_vpkm)


def with_math(paths):
    return math.sqrt(paths.integral(paths.on_road))


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (log_of_queue, "'log_of_queue' gave NaN"),
        (with_a_branch, "'with_a_branch' cannot be given to the solver"),
        (with_math, "'with_math' cannot be given to the solver"),
        (lambda paths: paths.on_road, "one number, not a series"),
        (ocp.Caught(), "needs a hazard"),
    ],
)
def test_a_faulty_cost_is_named(cost, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.solve(town(), cost=cost)


@pytest.mark.validation
def test_a_gradient_that_is_not_finite_at_the_start_is_named():
    with pytest.raises(ocp.InputError, match="gradient of 'root_of_queue' is NaN or infinite at the start point"):
        ocp.solve(
            town(exits=[ocp.Exit("North", 1e6), ocp.Exit("South")]).with_solver(formulation="full"), cost=root_of_queue
        )
