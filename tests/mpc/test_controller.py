"""`Controller.step`, driven by counts as a user would give them."""

import dataclasses

import numpy as np
import pytest
from mpc_cases import ROADS, bridged, same, town

import ocp
from ocp.mpc.predictor import Predictor

FULL = {"Near": 400, "Mid": 400, "Far": 400}
BOTH = {"Town": 700, "Farm": 700}


def first(case, *counts, **news):
    return ocp.Controller(case, interval_min=1).step(ocp.Measurement(0, *counts, **news))


def total(decision, route=None):
    return (
        sum(decision.vehicles.values())
        if route is None
        else sum(r.share for r in decision.releases if r.route == route)
    )


@pytest.mark.parametrize("factor", [0.7, 1, 1.5])
def test_the_first_step_fills_the_road_nearest_first_whatever_the_counts(factor):
    decision = first(town(), {zone: round(factor * count) for zone, count in FULL.items()})
    # 500 fit, and hardly anyone is out within a minute.
    assert total(decision) == pytest.approx(500, rel=0.1)
    assert decision.vehicles["Near"] > 0.8 * min(500, 400 * factor)
    assert (decision.status, decision.until_min, decision.is_last) == ("solved", 1, False)
    assert all(0 <= release.start_min <= release.end_min <= 1 for release in decision.releases)


def test_a_full_road_holds_people_and_an_empty_one_does_not():
    assert total(first(town(), FULL, [(1.5, 700)])) < 40
    light = first(town(), {"Near": 100, "Mid": 0, "Far": 100})
    assert light.vehicles == pytest.approx({"Near": 100, "Mid": 0, "Far": 100})
    assert light.is_last


def test_control_can_start_midway_and_counts_can_be_arrays():
    counts = dict(zip(FULL, np.array([0, 300, 400]), strict=True))
    decision = ocp.Controller(town(), interval_min=1).step(ocp.Measurement(7.5, counts, np.array([[3.0, 300]])))
    assert total(decision) == pytest.approx(200, rel=0.15)
    assert min(release.start_min for release in decision.releases) == 7.5


@pytest.mark.parametrize("policy", ["general", "threshold", "single-switch", "metering"])
def test_shares_add_up_to_one_however_the_counts_disagree_with_the_orders(policy):
    controller, rng, shares = ocp.Controller(town(), policy=policy), np.random.default_rng(0), dict.fromkeys(FULL, 0.0)
    for time_min in np.cumsum(controller.interval_min * rng.uniform(1, 3, 40)):
        waiting = {
            zone: rng.integers(0, 2) * 30 + 400 * max(1 - shares[zone], 0) * rng.uniform(0.5, 1.5) for zone in FULL
        }
        decision = controller.step(ocp.Measurement(time_min, waiting, [(rng.uniform(0, 3), rng.uniform(0, 200))]))
        for release in decision.releases:
            shares[release.zone] += release.share
        if decision.is_last:
            break
    assert shares == pytest.approx(dict.fromkeys(FULL, 1.0))
    assert controller.step(ocp.Measurement(200, dict.fromkeys(FULL, 0))).releases == ()


def test_people_who_stayed_after_their_order_are_left_room():
    def second(stayed):
        controller = ocp.Controller(town(), interval_min=1, policy="metering")
        controller.step(ocp.Measurement(0, FULL))
        return total(controller.step(ocp.Measurement(1, {"Near": stayed, "Mid": 300, "Far": 400}, [(3, 100)])))

    assert second(0) - second(250) == pytest.approx(250)


def test_a_measurement_repeated_replaces_the_orders_and_a_late_one_keeps_the_caps():
    case = town(caps=ocp.ReleaseCaps(max_inflow_vph=12000), uncertainty=ocp.Uncertainty(sigma=0.03))
    controller = ocp.Controller(case, interval_min=1)
    once, again = (controller.step(ocp.Measurement(0, FULL)) for _ in range(2))
    assert total(once) == pytest.approx(total(again), rel=0.01) == 200
    waiting = {zone: count - again.vehicles.get(zone, 0) for zone, count in FULL.items()}
    assert total(controller.step(ocp.Measurement(4, waiting))) <= 200.2


def test_fewer_lanes_mean_fewer_releases():
    assert total(first(town(), FULL, network=dataclasses.replace(ROADS, lane_km=10))) == pytest.approx(250, rel=0.15)


def test_traffic_turns_from_an_exit_that_loses_capacity_or_has_a_queue():
    usual = total(first(bridged(), BOTH), "south")
    assert total(first(bridged(), BOTH, capacity_vph={"South": 400}), "south") < 0.5 * usual
    assert total(first(bridged(), BOTH, [], {"South": 400}), "south") < 0.5 * usual


def test_a_closed_exit_halves_the_outflow_and_so_the_releases():
    case, driving = bridged(cost=ocp.Delay() + ocp.RoadTime()), [(1, 60, "North"), (1, 60, "South")]
    assert total(first(case, BOTH, driving, capacity_vph={"South": 0})) < 0.7 * total(first(case, BOTH, driving))


def test_a_zone_goes_sooner_when_the_hazard_comes_sooner():
    rows = [dataclasses.replace(row, hazard_min=60) for row in town().demand.rows]
    case = ocp.Case(ROADS, ocp.Demand(rows), cost=ocp.Delay() + 50 * ocp.Caught())
    assert first(case, FULL).vehicles.get("Far", 0) < 20
    assert first(case, FULL, hazard_min={"Far": 1}).vehicles["Far"] > 380


def test_failures_follow_the_plan_then_meter_and_then_recover(monkeypatch):
    releases = [("Near", 0, 0), ("Mid", 0, 8), ("Far", 9, 9)]
    controller = ocp.Controller(town(), plan=ocp.Plan([ocp.Release(*r) for r in releases]), interval_min=1)

    def step(minute):
        waiting = {"Near": 400 * (minute == 0), "Mid": max(400 - 50 * minute, 0), "Far": 400}
        return controller.step(ocp.Measurement(minute, waiting, [(5, 400)] * (minute > 0)))

    def broken(*_):
        raise RuntimeError("no licence")

    with monkeypatch.context() as patch:
        patch.setattr(Predictor, "optimise", broken)
        decisions = [step(minute) for minute in range(4)]
    assert [decision.status for decision in decisions] == ["previous_plan"] * 3 + ["metering"]
    assert [total(decision) for decision in decisions] == pytest.approx([450, 50, 50, 100])
    assert all("no licence" in decision.message for decision in decisions)
    assert step(4).status == "solved"
    assert controller.failed_steps == 4


def test_a_solve_that_does_not_converge_is_not_applied():
    plan = ocp.Plan([ocp.Release(zone, 3 * i, 3 * i) for i, zone in enumerate(FULL)])
    decision = ocp.Controller(town().with_solver(ipopt={"max_iter": 1}), plan=plan).step(ocp.Measurement(0, FULL))
    assert (decision.status, decision.vehicles) == ("previous_plan", {"Near": 400})
    assert "Maximum_Iterations_Exceeded" in decision.message


def test_bad_measurements_name_the_cause_and_change_nothing():
    tried, untouched = (ocp.Controller(bridged(), interval_min=1, policy="single-switch") for _ in range(2))
    for controller in (tried, untouched):
        controller.step(ocp.Measurement(1, BOTH))
    good = {"time_min": 2, "waiting": BOTH, "capacity_vph": {"North": 9}}
    for change, cause in [
        ({"time_min": 0.5}, "before the last measurement's 1"),
        ({"waiting": {"Town": 1}}, "no waiting vehicles for zone 'Farm'"),
        ({"waiting": BOTH | {"Twon": 1}}, "nearest known one is 'Town'"),
        ({"waiting": BOTH | {"Town": -1}}, "waiting of 'Town' must be at least 0"),
        ({"waiting": BOTH | {"Town": float("nan")}}, "must be a finite number"),
        ({"waiting": [700, 700]}, "must map names to numbers"),
        ({"driving": [(1, 10)]}, "name no exit"),
        ({"driving": [(1, 10, "West")]}, "unknown exit 'West'"),
        ({"driving": [(1, 10, ["North"])]}, "must list"),
        ({"driving": [(1, 10, "North", 2)]}, "must list"),
        ({"driving": 300}, "must list"),
        ({"driving": {1.5: 300}}, "must list"),
        ({"driving": [(-1, 10, "North")]}, "distance in driving must be at least 0"),
        ({"queues": {"West": 1}}, "unknown exit 'West'"),
        ({"capacity_vph": {"North": 0, "South": 0}}, "every exit is closed"),
        ({"hazard_min": {"Sea": 1}}, "unknown zone 'Sea'"),
        ({"network": 20}, "must be a Network"),
    ]:
        with pytest.raises(ocp.InputError, match=cause):
            tried.step(ocp.Measurement(**good | change))
    with pytest.raises(ocp.InputError, match="takes a Measurement"):
        tried.step(BOTH)
    measurement = ocp.Measurement(2, {"Town": 50, "Farm": 700}, [(1, 600, "North")])
    assert same(tried.step(measurement)) == same(untouched.step(measurement))


def test_vehicles_in_a_zone_that_the_case_leaves_empty_are_not_ignored():
    case = ocp.Case(ROADS, ocp.Demand([ocp.Trips("A", 100, 1), ocp.Trips("B", 0, 2)]))
    assert first(case, {"A": 100}).is_last
    with pytest.raises(ocp.InputError, match="zone 'B', but the case has none"):
        first(case, {"A": 100, "B": 5})
