"""Closed-loop control keeps the case's limits, and never walks into a jam that it can see."""

import dataclasses
from pathlib import Path

import pytest
from mpc_cases import ROADS, town

import ocp
from ocp.mpc.predictor import Predictor

pytestmark = pytest.mark.usefixtures("no_relaxation")
CAPPED = Path(__file__).parents[1] / "cases" / "mpc-density-cap"
FULL = {"Near": 400, "Mid": 400, "Far": 400}


def broken(*_):
    raise RuntimeError("out of order")


@pytest.mark.quick_cases(policy=["metering"])
@pytest.mark.parametrize("policy", ["general", "threshold", "single-switch", "metering"])
def test_a_density_cap_holds_under_every_policy(policy):
    study = ocp.closed_loop(ocp.load_case(CAPPED), policy=policy)
    assert 19 < study.replay.checks[0].value <= 20 * 1.002
    assert not study.failures


@pytest.mark.validation
def test_it_matches_the_fixed_optimum_under_the_cap():
    study = ocp.closed_loop(ocp.load_case(CAPPED))
    assert study.replay.objective < 1.02 * ocp.solve(ocp.load_case(CAPPED)).objective
    assert (study.summary()["status"], study.summary()["breach_steps"]) == ("ok", 0)


def test_both_fallbacks_keep_the_cap(monkeypatch):
    monkeypatch.setattr(Predictor, "optimise", broken)
    all_at_once = ocp.Plan([ocp.Release("A", 0, 0), ocp.Release("B", 0, 0)])
    study = ocp.closed_loop(ocp.load_case(CAPPED), plan=all_at_once)
    assert {step.status for step in study.runs[0].steps} >= {"previous_plan", "metering"}
    assert study.replay.checks[0].value <= 20 * 1.002 < study.open_loop.checks[0].value


def test_a_road_already_over_the_cap_gets_nobody_more_and_the_status_says_so():
    controller = ocp.Controller(town(constraints=[ocp.DensityCap(20)]), interval_min=1)
    decision = controller.step(ocp.Measurement(0, FULL, [(3, 480)]))
    assert (decision.status, sum(decision.vehicles.values())) == ("breach", pytest.approx(0, abs=1))
    assert "density cap of 20" in decision.message
    later = controller.step(ocp.Measurement(4, FULL))
    assert (later.status, sum(later.vehicles.values())) == ("solved", pytest.approx(400, rel=0.1))


def test_a_deadline_out_of_reach_is_missed_by_as_little_as_can_be():
    case = town(constraints=[ocp.OutBy(0.9, 4)])
    study = ocp.closed_loop(case, plan=ocp.solve(town()).plan)
    assert study.summary()["status"] == "breach"
    assert study.runs[0].steps[0].status == "breach"
    assert study.replay.checks[0].value <= 1.03 * study.open_loop.checks[0].value


def test_a_previous_plan_that_would_now_jam_is_not_followed(monkeypatch):
    monkeypatch.setattr(Predictor, "optimise", broken)
    news = ocp.Measurement(0, FULL, network=dataclasses.replace(ROADS, lane_km=4))
    decision = ocp.Controller(town(), interval_min=1).step(news)
    assert (decision.status, sum(decision.vehicles.values())) == ("metering", pytest.approx(100, rel=0.1))
