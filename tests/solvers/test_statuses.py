"""No failure is passed off as an optimum, and every valid case gets a plan or a clear status."""

import math
import os
import signal

import pytest
from tables import town

import ocp

SMOOTH = ocp.Network(20, ocp.Greenshields(60, 100))
ROADS = ocp.Network(30, ocp.Triangular(60, 1800, 120))


@pytest.mark.validation
def test_an_unfinished_solve_raises_and_keeps_the_best_valid_plan():
    case = town(network=SMOOTH).with_solver(ipopt={"max_iter": 1})
    with pytest.raises(ocp.SolveError, match=r"Raise solver\.ipopt\.max_iter") as caught:
        ocp.solve(case)
    result = caught.value.result
    assert result.status == ocp.solve(case, strict=False).status == "not_converged"
    assert result.objective <= min(result.no_control.objective, ocp.solve(case, policy="metering").objective * 1.00002)


def test_a_time_limit_gives_what_there_is():
    result = ocp.solve(town(network=SMOOTH).with_solver(time_limit_s=1e-6), strict=False)
    assert result.status == "time_limit"
    assert "time_limit_s" in result.message
    assert result.objective <= result.no_control.objective


@pytest.mark.validation
@pytest.mark.parametrize("formulation", ["full", "reduced"])
def test_an_infeasible_problem_names_only_what_is_violated(formulation):
    case = town(constraints=[ocp.OutBy(0.99, 2.0), ocp.DensityCap(100)]).with_solver(formulation=formulation)
    result = ocp.solve(case, strict=False)
    assert (result.status, result.plan, result.objective) == ("infeasible", None, math.inf)
    assert "99% out by 2 min" in result.message
    assert "density cap" not in result.message


def test_windows_that_contradict_each_other_are_named():
    windows = [ocp.ReleaseWindow("Far", earliest_min=5), ocp.ReleaseWindow("Far", latest_min=2)]
    with pytest.raises(ocp.InputError, match="release windows of zone 'Far'"):
        town(constraints=windows)


@pytest.mark.validation
def test_gridlock_that_no_plan_avoids():
    case = town(network=ocp.Network(5, ROADS.diagram), behaviour=ocp.Behaviour(unprompted_share=0.5))
    result = ocp.solve(case, strict=False)
    assert (result.status, result.plan) == ("gridlock", None)


@pytest.mark.validation
def test_an_objective_with_no_optimum_is_not_called_optimal():
    result = ocp.solve(town(network=SMOOTH), cost=ocp.RoadTime(), strict=False)
    assert result.status == "not_converged"
    assert "no optimum" in result.message


@pytest.mark.skipif(os.name == "nt", reason="sends itself a POSIX signal")
@pytest.mark.parametrize("formulation", ["full", "reduced"])
def test_ctrl_c_inside_ipopt_stops_the_solve(formulation):
    lines = []

    def interrupt(line):
        lines.append(line)
        if "iteration" in line:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        ocp.solve(town(network=SMOOTH).with_solver(formulation=formulation), progress=interrupt)
    assert [line for line in lines if "iteration" in line] == lines[-1:]


def one_zone(vehicles=3000, km=2.0, **parts):
    return ocp.Case(ROADS, ocp.Demand([ocp.Trips("Only", vehicles, km)]), **parts)


ODD = {
    "one zone": one_zone(),
    "one vehicle": one_zone(1),
    "zero distance": one_zone(km=0.0),
    "zero distance into a queue": one_zone(km=0.0, exits=[ocp.Exit("Gate", 3000)]),
    "ten times jam density": one_zone(36_000),
    "an empty zone": ocp.Case(ROADS, ocp.Demand([ocp.Trips("Empty", 0, 1), ocp.Trips("Full", 2000, 3)])),
    "distances far apart": ocp.Case(ROADS, ocp.Demand([ocp.Trips("A", 2000, 0.01), ocp.Trips("B", 1e-6, 900)])),
    "alpha near 1": town(uncertainty=ocp.Uncertainty(0.03), risk=ocp.MeanAVaR(1 - 1e-9, 1)),
    "huge sigma": town(uncertainty=ocp.Uncertainty(20)),
    "wide initial_sigma on empty roads": one_zone(1, uncertainty=ocp.Uncertainty(initial_sigma=0.5)),
    "everyone unprompted": town(behaviour=ocp.Behaviour(unprompted_share=1)),
}


@pytest.mark.quick_cases(
    name=["one zone", "one vehicle", "zero distance", "zero distance into a queue", "an empty zone"]
)
@pytest.mark.parametrize("name", ODD)
def test_odd_cases_get_a_valid_plan(name):
    case = ODD[name].with_solver(replay_scenarios=300)
    result = ocp.solve(case)
    assert ocp.simulate(case, result.plan).objective == result.objective <= result.no_control.objective * (1 + 1e-9)
    assert math.isfinite(result.objective)
    assert result.lower_bound <= result.objective * 1.0001 + result.replay.ci95.get("objective", 0)


def test_sizes_past_the_limits_are_refused_at_once():
    with pytest.raises(ocp.InputError, match="number of steps"):
        ocp.solve(town().with_solver(step_min=1e-7))
    many = ocp.Demand([ocp.Trips(str(i), 1, 1) for i in range(2001)])
    with pytest.raises(ocp.InputError, match="zones and routes to optimise is 2,001"):
        ocp.solve(ocp.Case(ROADS, many))


def three_bands(lane_km, **parts):
    rows = [ocp.Trips(zone, 2000, km, km + 1) for zone, km in zip("abc", (1, 3, 5), strict=True)]
    return ocp.Case(ocp.Network(lane_km, ocp.Triangular(50, 1600, 120)), ocp.Demand(rows), **parts)


@pytest.mark.validation
@pytest.mark.parametrize("policy", ["isotonic", "threshold"])
def test_a_failed_solve_cannot_drop_a_zone(policy):
    case = three_bands(60, constraints=[ocp.ReleaseWindow("a", 5), ocp.ReleaseWindow("c", 0, 1)])
    assert ocp.solve(case.with_solver(step_min=1), policy=policy, strict=False).status == "infeasible"


def test_metering_holds_over_many_roadfuls():
    result = ocp.solve(three_bands(8), policy="metering")
    assert result.gap_pct < 6


@pytest.mark.validation
def test_noise_that_no_sample_can_resolve_is_not_trusted():
    result = ocp.solve(
        town(uncertainty=ocp.Uncertainty(initial_sigma=40)).with_solver(replay_scenarios=50), strict=False
    )
    assert result.plan is None
    assert "lower sigma or initial_sigma" in result.message
