"""A road that zones share, stated for a case without streets. Wide roads leave it the only limit."""

from pathlib import Path

import numpy as np
import pytest
from backend_cases import needs_cyipopt
from pytest import approx

import ocp
from ocp.problem import gating

pytestmark = pytest.mark.usefixtures("no_relaxation")
BIG_ZONES = Path(__file__).parents[1] / "cases" / "big-zones"


def town(capacity_vph=1200, share=1.0, **parts):
    rows = [ocp.Trips("North", 400, 2), ocp.Trips("South", 200, 2), ocp.Trips("Free", 300, 2)]
    bridge = ocp.Bottleneck("Bridge", capacity_vph, [ocp.Crossing("North"), ocp.Crossing("South", share=share)])
    network = ocp.Network(1e4, ocp.Triangular(60, 1600, 120))
    return ocp.Case(network, ocp.Demand(rows), bottlenecks=[bridge], **parts).with_solver(bottleneck_window_min=1)


def crossed(result, times_min):
    schedule = result.plan.schedule(result.case.demand)
    return [400, 200, 0] @ schedule.before(times_min, 3)


@pytest.mark.quick_cases(backend=["casadi"], formulation=["reduced"])
@pytest.mark.parametrize(
    ("backend", "formulation"),
    [
        ("casadi", "full"),
        ("casadi", "reduced"),
        ("pyomo", "full"),
        pytest.param("cyipopt", "auto", marks=needs_cyipopt),
    ],
)
def test_every_back_end_meters_the_bridge_and_prices_it(backend, formulation):
    result = ocp.solve(town().with_solver(formulation=formulation), backend=backend)
    # 600 vehicles at 20 a minute wait 15 min on average, and the first window's may go at once.
    assert result.objective == approx(2 + 600 / 900 * 15, abs=0.35)
    assert result.nlp_objective == approx(result.objective, rel=0.02)
    assert np.diff(crossed(result, np.arange(40.0))).max() <= 20 * 1.01
    # The grid places the marginal vehicle to within two of its 30 slots.
    assert result.multipliers.bottlenecks == approx([-600 / 900 * 15 / 1200], rel=2 / 30)


@pytest.mark.validation
def test_the_multiplier_is_the_slope_of_the_optimum():
    low, middle, high = (
        ocp.solve(
            town(capacity_vph, uncertainty=ocp.Uncertainty(sigma=0.02)).with_solver(step_min=1), risk=ocp.AVaR(0.8)
        )
        for capacity_vph in (1140, 1200, 1260)
    )
    assert middle.multipliers.bottlenecks[0] == approx((high.nlp_objective - low.nlp_objective) / 120, rel=0.05)


@pytest.mark.validation
def test_those_who_take_less_of_the_bridge_go_first():
    result = ocp.solve(town(share=0.25))
    assert crossed(result, np.array([2.5]))[0] == approx(200, rel=0.2)
    assert max(r.end_min for r in result.plan if r.zone == "South" and r.share > 0.02) < 5


@pytest.mark.validation
@pytest.mark.parametrize("risk", [ocp.Expectation(), ocp.Entropic(0.1), ocp.WorstCase()])
def test_it_holds_under_other_costs_and_risks(risk):
    case = town(uncertainty=ocp.Uncertainty(sigma=0.01))
    result = ocp.solve(case, cost=ocp.Delay() + ocp.Lateness(20), risk=risk)
    assert np.diff(crossed(result, np.arange(40.0))).max() <= 20 * 1.01
    assert result.replay.clear100_min < 36


def test_a_plan_that_overloads_it_is_told_so():
    (check,) = ocp.simulate(town(), ocp.Plan([ocp.Release(zone, 0, 10) for zone in ("North", "South", "Free")])).checks
    assert "Bridge" in check.name
    assert (check.satisfied, check.value) == (False, approx(3600))


def test_it_is_stored_with_the_case(tmp_path):
    assert ocp.load_case(ocp.save_case(town(share=0.5), tmp_path)) == town(share=0.5)


def test_an_unknown_zone_is_named():
    with pytest.raises(ocp.InputError, match=r"Bridge.*Nroth.*North"):
        town().replace(bottlenecks=[ocp.Bottleneck("Bridge", 100, [ocp.Crossing("Nroth")])])


@pytest.mark.validation
def test_a_zone_too_large_for_one_exit_keeps_its_nearest(tmp_path):
    case = ocp.load_case(BIG_ZONES)
    result = ocp.solve(case, policy="orders")
    rival = ocp.simulate(case, ocp.load_plan(BIG_ZONES / "rival.csv"))
    assert result.objective <= 1.001 * rival.objective < np.inf
    ocp.write_report(result, tmp_path / "report.html")
    assert "Too large for any one exit: Big. Split it" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_many_bottlenecks_side_by_side_need_no_windows_for_working_in_turn(monkeypatch):
    names = [f"Zone {i}" for i in range(100)]
    bridges = [ocp.Bottleneck(name, 600, [ocp.Crossing(name)]) for name in names]
    case = town().replace(demand=ocp.Demand([ocp.Trips(name, 100, 2) for name in names]), bottlenecks=bridges)
    monkeypatch.setattr("ocp.problem.bottlenecks.MAX_ARRAY_ENTRIES", 200_000)
    # Each bridge takes 10 min over its own zone.
    assert gating.no_control(case).end_min.max() == approx(10, abs=1)
