"""The controller against the exact simulator."""

import numpy as np
import pytest
from mpc_cases import FEATURES, ROADS, bridged, random_case, town

import ocp
from ocp.mpc import controller as controller_module

pytestmark = pytest.mark.usefixtures("no_relaxation")
NOISY = town(uncertainty=ocp.Uncertainty(initial_sigma=0.2))


def run(case, **more):
    return ocp.closed_loop(case, workers=1, **more)


@pytest.fixture(scope="module")
def offline():
    return ocp.solve(town())


@pytest.mark.quick_cases(policy=["general", "single-switch"])
@pytest.mark.parametrize("policy", ["general", "threshold", "single-switch"])
def test_without_noise_it_matches_the_offline_optimum(policy):
    result = run(town(), policy=policy)
    assert result.replay.objective == pytest.approx(result.open_loop.objective, rel=0.01)
    assert result.replay.objective < 0.9 * result.no_control.objective
    assert not result.failures


@pytest.mark.validation
@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_it_matches_the_optimum_and_keeps_the_constraints_where_no_control_gridlocks(seed, feature):
    case = random_case(seed, feature)
    result = run(case, interval_min=2)
    assert result.replay.objective <= 1.01 * result.open_loop.objective < np.inf
    assert result.no_control.status == "gridlock" or case.caps or feature == "behaviour"
    replay = ocp.simulate(case, result.runs[0].plan)
    assert replay.objective == pytest.approx(result.replay.objective)
    assert bool(replay.checks) == (feature in ("inflow cap", "gate cap", "windows"))
    assert all(check.satisfied for check in replay.checks)


@pytest.mark.validation
@pytest.mark.parametrize("caps", [ocp.ReleaseCaps(max_inflow_vph=15000), ocp.ReleaseCaps(max_rate_per_min=2)])
def test_a_single_switch_that_caps_spread_over_many_updates_is_carried_through(caps):
    result = run(town(caps=caps), policy="single-switch", interval_min=1)
    assert result.replay.objective <= 1.01 * result.open_loop.objective < np.inf
    assert result.replay.clear100_min <= 1.1 * result.open_loop.clear100_min
    assert [check.satisfied for check in result.replay.checks] == [True]


@pytest.mark.quick_cases(policy=["metering"])
@pytest.mark.parametrize("policy", ["general", "threshold", "single-switch", "metering"])
def test_caps_and_windows_hold_under_noise(policy):
    windows = [ocp.ReleaseWindow("Near", 1.3), ocp.ReleaseWindow("Mid", 0, 6.7)]
    case = NOISY.replace(caps=ocp.ReleaseCaps(max_inflow_vph=20000), constraints=windows)
    # The inflow cap is on nominal vehicles, so it also binds when fewer turn out to wait.
    factors = [[0.7]] if policy == "single-switch" else [[0.7], [1.6]]
    plant = case.replace(uncertainty=ocp.Uncertainty(scenarios=ocp.Scenarios([0], factors)))
    start = ocp.Plan([ocp.Release("Mid", 0, 1.3), ocp.Release("Near", 1.3, 3), ocp.Release("Far", 5, 7)])
    runs = run(case, policy=policy, plan=start, plant=plant, interval_min=2).runs
    assert len(runs) == len(factors)
    for one in runs:
        checks = ocp.simulate(case.replace(uncertainty=ocp.Uncertainty()), one.plan).checks
        assert [check.satisfied for check in checks] == [True] * (1 + len(windows)), checks


@pytest.mark.validation
@pytest.mark.parametrize("policy", ["general", "single-switch"])
def test_it_beats_the_fixed_plan_when_demand_is_in_doubt(policy):
    result = run(NOISY, policy=policy, runs=8, interval_min=1)
    assert result.replay.objective < result.open_loop.objective
    assert result.replay.scenarios == result.open_loop.scenarios == result.no_control.scenarios == 8
    assert result.lead_ci95 < result.replay.ci95["objective"]


@pytest.mark.validation
@pytest.mark.parametrize(
    "change",
    [
        {"network": ocp.Network(20, ocp.Triangular(60, 1200, 100))},
        {"behaviour": ocp.Behaviour(unprompted_share=0.3)},
    ],
    ids=["a fifth less capacity", "people leave early"],
)
def test_it_beats_the_fixed_plan_when_the_model_is_wrong(change, offline):
    result = run(town(), plant=town(**change), plan=offline.plan)
    assert result.open_loop.objective == pytest.approx(ocp.simulate(town(**change), offline.plan).objective)
    assert result.replay.objective < 0.99 * result.open_loop.objective


@pytest.mark.validation
def test_it_beats_the_fixed_plan_when_an_exit_closes():
    result = run(bridged(cost=ocp.Delay() + ocp.RoadTime()), closures={"South": 3}, interval_min=2)
    assert result.replay.mean_road_min < 0.9 * result.open_loop.mean_road_min
    assert result.replay.objective < 0.95 * result.open_loop.objective


@pytest.mark.validation
@pytest.mark.parametrize("policy", ["general", "single-switch"])
def test_warm_starts_at_least_halve_the_iterations(policy):
    # The grid is the automatic one: the error of a coarse grid would decide between the two objectives.
    case = town(uncertainty=ocp.Uncertainty(sigma=0.03)).with_solver(step_min=None)
    plan = ocp.solve(case.with_solver(replay_scenarios=100), policy=policy).plan
    warm, cold = (run(case, policy=policy, plan=plan, runs=1, warm_start=w).summary() for w in (True, False))
    assert 0 < warm["median_step_iterations"] <= cold["median_step_iterations"] / 2
    assert warm["objective"] <= 1.01 * cold["objective"]


def test_the_programme_is_built_once_a_run(monkeypatch, offline):
    built, build = [], controller_module.Predictor
    monkeypatch.setattr(controller_module, "Predictor", lambda *parts: built.append(1) or build(*parts))
    result = run(town(), plant=town(440), plan=offline.plan, interval_min=0.5)
    # One more checks the settings before any run starts.
    assert len(result.runs[0].steps) > 5
    assert len(built) == 2


@pytest.mark.validation
def test_a_short_horizon_stays_sound(offline):
    # With more people than planned for, the offline plan cannot just be kept.
    result = run(town(), plant=town(520), plan=offline.plan, interval_min=0.5, horizon_min=1)
    assert result.replay.objective <= 1.03 * ocp.solve(town(520), policy="metering").objective
    assert result.replay.objective < result.open_loop.objective


def test_with_every_step_late_everyone_still_gets_out(offline):
    result = run(town(), plan=offline.plan, time_limit_s=1e-9)
    steps, summary = result.runs[0].steps, result.summary()
    assert [step.status for step in steps] == ["previous_plan"] * 3 + ["metering"] * (len(steps) - 3)
    assert summary["failed_steps"] == summary["steps"] == sum(failure["steps"] for failure in summary["failures"])
    assert all("outlasted" in failure["cause"] for failure in summary["failures"])
    assert result.replay.objective <= 1.1 * offline.objective


@pytest.mark.validation
def test_own_scenarios_keep_their_weights():
    scenarios = ocp.Scenarios([0], [[0.5], [1.2]], [3, 1])
    result = run(town(uncertainty=ocp.Uncertainty(scenarios=scenarios)), policy="single-switch")
    each = [ocp.simulate(town(400 * f), one.plan).objective * f for f, one in zip((0.5, 1.2), result.runs, strict=True)]
    assert result.replay.mean_delay_min == pytest.approx(np.dot(each, [0.75, 0.25]), rel=1e-3)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"runs": 0}, "runs must be at least 1"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"policy": "isotonic"}, "unknown policy for closed-loop control"),
        ({"interval_min": 1e-4}, "over 5,000 updates|number of steps"),
        ({"interval_min": 2, "horizon_min": 1}, "horizon_min must be at least 2"),
        ({"closures": {"Suoth": 1}}, "nearest known one is 'South'"),
        ({"closures": {"South": 1, "North": 2}}, "every exit is closed"),
        ({"plant": ocp.Case(ROADS, ocp.Demand([ocp.Trips("A", 1, 1)]))}, "same zones"),
        ({"plant": "amager"}, "expected a Case"),
    ],
)
def test_bad_settings_name_the_cause(more, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.closed_loop(bridged(), **more)
