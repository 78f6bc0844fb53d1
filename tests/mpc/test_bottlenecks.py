"""Every controller keeps to stated bottlenecks."""

import pytest
from mpc_cases import town
from pytest import approx

import ocp

# 800 vehicles take 16 min to cross.
BRIDGE = ocp.Bottleneck("Bridge", 3000, [ocp.Crossing("Near"), ocp.Crossing("Mid", after_min=1)])
POLICIES = ["general", "threshold", "single-switch", "metering"]


def checks_of(case, study):
    return [check.satisfied for check in ocp.simulate(case, study.runs[0].plan).checks]


@pytest.mark.quick_cases(policy=["general", "metering"])
@pytest.mark.parametrize("policy", POLICIES)
def test_the_releases_keep_the_bottleneck_and_match_the_fixed_plan(policy):
    case = town(bottlenecks=[BRIDGE])
    study = ocp.closed_loop(case, policy=policy, interval_min=2, workers=1)
    assert checks_of(case, study) == [True]
    assert study.replay.clear100_min > 16
    assert study.replay.objective <= 1.05 * study.open_loop.objective
    assert {step.status for step in study.runs[0].steps} == {"solved"}


@pytest.mark.quick_cases(policy=["metering"])
@pytest.mark.parametrize("policy", POLICIES)
def test_they_keep_it_after_news_that_it_has_narrowed_and_beside_a_cap(policy):
    case = town(bottlenecks=[BRIDGE], caps=ocp.ReleaseCaps(max_inflow_vph=9000))
    plant = case.replace(events=[ocp.Event(4, road="Bridge", factor=0.5)])
    study = ocp.closed_loop(case, plant=plant, policy=policy, interval_min=2, workers=1)
    later = [release for release in study.runs[0].plan if release.zone != "Far"]
    assert max(release.end_min for release in later) > 24
    cap, bridge = ocp.simulate(plant, study.runs[0].plan).checks
    # Those who were already on their way when it narrowed cannot be called back.
    assert cap.satisfied
    assert bridge.value <= 1.5 * 3000


def test_a_fallback_keeps_it_too():
    case = town(bottlenecks=[BRIDGE])
    assert checks_of(case, ocp.closed_loop(case, interval_min=2, time_limit_s=1e-9, workers=1)) == [True]


@pytest.mark.parametrize("vehicles", [400, 250])
def test_each_zone_gets_one_order_which_lets_it_go_as_there_is_room(vehicles):
    case = town(bottlenecks=[BRIDGE])
    plan = ocp.solve(case, policy="orders").plan
    controller, plant = ocp.Controller(case, policy="orders", plan=plan), ocp.Plant(town(vehicles))
    decisions = [controller.step(plant.measurement)]
    while not decisions[-1].is_last:
        decisions.append(controller.step(plant.step(decisions[-1])))
    plant.step(decisions[-1])
    assert sorted(zone for decision in decisions for zone in decision.vehicles) == ["Far", "Mid", "Near"]
    replay = ocp.simulate(case, plant.plan)
    assert [check.satisfied for check in replay.checks] == [True]
    assert replay.objective == approx(ocp.simulate(case, plan).objective, rel=0.1)


def test_orders_of_the_control_rooms_own_that_overload_it_are_a_breach():
    controller = ocp.Controller(town(bottlenecks=[BRIDGE]), policy="orders")
    decision = controller.step(ocp.Measurement(1, ordered=[ocp.Release("Near", 0, 0)]))
    assert (decision.status, "flow at Bridge" in decision.message) == ("breach", True)
