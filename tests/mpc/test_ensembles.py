"""Ensembles and sweeps: on one core, on several, on a cluster, and resumed."""

import runpy
from pathlib import Path

import pytest
from mpc_cases import town

import ocp
from ocp.experiments import parameter_sweep

pytestmark = pytest.mark.usefixtures("no_relaxation")
NOISY = town(uncertainty=ocp.Uncertainty(0.03, 0.1)).with_solver(replay_scenarios=100, scenarios=8)


def ensemble(case=NOISY, **more):
    return ocp.closed_loop(case, **{"policy": "single-switch", "interval_min": 2, "runs": 3, "workers": 1} | more)


def swept(values=(0, 2), case=NOISY, **more):
    return ocp.sweep("risk.beta", values, case, **{"policy": "single-switch", "workers": 1} | more)


def outcome(result):
    return [run.plan for run in result.runs], result.replay, result.open_loop, result.no_control


def reused(work, **more):
    """How many runs were found finished, and the result."""
    done = []
    result = work(progress=lambda count, _: done.append(count), **more)
    return done[0], result


def stop_after_one(done, _):
    if done == 1:
        raise KeyboardInterrupt


@pytest.fixture(scope="module")
def alone():
    return outcome(ensemble(policy="general")), swept().table()


@pytest.mark.validation
def test_any_number_of_workers_gives_the_same_result(alone):
    assert (outcome(ensemble(policy="general", workers=2)), swept(workers=2).table()) == alone
    assert ensemble(seed=1).no_control != alone[0][-1]


@pytest.mark.validation
def test_a_dask_cluster_gives_the_same_result(alone):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        address = cluster.scheduler_address
        assert (outcome(ensemble(policy="general", cluster=address)), swept(cluster=address).table()) == alone
        assert cluster.scheduler.n_tasks == 5


@pytest.mark.validation
def test_an_interrupted_ensemble_resumes_and_can_grow(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        ensemble(resume=tmp_path, runs=2, progress=stop_after_one)
    count, result = reused(ensemble, resume=tmp_path)
    assert (count, outcome(result)) == (1, outcome(ensemble()))
    next(tmp_path.rglob("1.json")).write_text('{"format": 1, "kind": "run", "data": {"plan": [')
    count, again = reused(ensemble, resume=tmp_path)
    assert (count, again.runs[0], outcome(again)) == (2, result.runs[0], outcome(result))


@pytest.mark.validation
def test_runs_of_another_case_seed_or_setting_are_not_reused(tmp_path):
    other = NOISY.replace(demand=town(401).demand)
    for change in ({}, {"seed": 1}, {"case": other}, {"plant": other}, {"interval_min": 3}, {"policy": "metering"}):
        assert reused(ensemble, resume=tmp_path, runs=1, **change)[0] == 0
    assert reused(ensemble, resume=tmp_path, runs=1)[0] == 1
    with pytest.raises(ocp.InputError, match="cost holds your own Python code"):
        ensemble(NOISY.replace(cost=lambda paths: paths.integral(paths.remaining)), resume=tmp_path)


@pytest.mark.validation
def test_an_interrupted_sweep_resumes_by_value(tmp_path, alone):
    with pytest.raises(KeyboardInterrupt):
        swept([2, 5], resume=tmp_path, progress=stop_after_one)
    count, result = reused(swept, resume=tmp_path)
    assert (count, result.table()) == (1, alone[1])
    assert reused(swept, values=[2], resume=tmp_path, seed=1)[0] == 0


def test_a_key_and_a_function_give_the_solves_themselves():
    by_key = ocp.sweep("network.lane_km", [100, 200], town(), policy="metering", workers=1)
    # With room for everyone, the delay is the mean distance at 1 km a minute.
    assert [row["objective"] for row in by_key.table()] == pytest.approx([3.5, 3.5], rel=1e-3)
    assert [point.result.case.network.lane_km for point in by_key] == [100, 200]
    by_function = ocp.sweep(town, [100, 400], name="vehicles", policy="metering", workers=1)
    assert by_function.points[1].result.replay == ocp.solve(town(), policy="metering").replay
    assert str(by_function).split()[:3] == ["vehicles", "status", "objective"]


def test_a_key_leaves_python_parts_in_place():
    case = town(cost=lambda paths: 2 * paths.integral(paths.remaining) / paths.vehicles)
    (row,) = ocp.sweep("network.lane_km", [100], case, policy="metering").table()
    assert row["objective"] == pytest.approx(7, rel=1e-3)


@pytest.mark.validation
def test_a_failed_point_is_kept_with_its_status(monkeypatch, tmp_path):
    def solve(case, **more):
        if case.constraints[0].deadline_min == 50:
            raise RuntimeError("no licence")
        return ocp.solve(case, **more)

    monkeypatch.setattr(parameter_sweep, "solve", solve)
    settings = {"policy": "single-switch", "workers": 1, "resume": tmp_path}
    sweep = ocp.sweep(lambda minute: town(constraints=[ocp.OutBy(0.9, minute)]), [1, 40, 50], **settings)
    assert [point.status for point in sweep] == ["infeasible", "optimal", "failed"]
    assert [row["objective"] is None for row in sweep.table()] == [True, False, True]
    assert (sweep.points[2].message, sweep.summary()["failed_points"]) == ("no licence", 2)
    assert ocp.plot_sweep(sweep).axes[0].collections[-1].get_offsets().count() == 2
    with pytest.raises(ocp.InputError, match="demand is certain"):
        ocp.plot_sweep(sweep, "frontier")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("risk.betta", [1], NOISY), "nearest known one is 'beta'"),
        (("risk.beta", [1, -1], NOISY), "risk.beta = -1: .*at least 0"),
        (("risk.beta", [], NOISY), "number of values"),
        (("risk.beta", 1, NOISY), "must be a list"),
        (("risk.beta", [1]), "write sweep"),
        (("demand.vehicles", [1], NOISY), "give its file or bundled name"),
        ((str, [1]), "expected a Case"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_solve(arguments, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.sweep(*arguments, progress=lambda *_: pytest.fail("started"))


@pytest.mark.validation
def test_the_frontier_example_trades_mean_for_tail(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, *_, last = runpy.run_path(Path(__file__).parents[2] / "examples" / "frontier.py")["sweep"].table()
    assert first["mean_delay_min"] < last["mean_delay_min"]
    assert first["avar_delay_min"] > last["avar_delay_min"]
    assert (tmp_path / "frontier.png").stat().st_size
