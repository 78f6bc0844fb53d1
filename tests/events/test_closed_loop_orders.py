"""The orders policy in closed loop, with the streets as its plant."""

import mpc_cases
import numpy as np
import pytest
from mpc_cases import ZONES
from pytest import approx

import ocp


def valley(folder):
    return mpc_cases.valley(folder, vehicles=100).case()


STAGED = ocp.Plan([ocp.Release(zone, 10 * (i % 3), 10 * (i % 3), 1, "XY"[i // 3]) for i, zone in enumerate(ZONES)])


def controller(case, **options):
    return ocp.Controller(case, policy="orders", plan=STAGED, interval_min=5, **options)


def orders(decision):
    return {release.zone: (release.start_min, release.route) for release in decision.releases}


@pytest.mark.parametrize("in_reservoir", [False, True])
def test_after_a_closure_the_zones_without_an_order_go_the_other_way(tmp_path, in_reservoir):
    case = valley(tmp_path).reservoir if in_reservoir else valley(tmp_path)
    study = ocp.closed_loop(case, policy="orders", plan=STAGED, closures={"X": 4}, interval_min=5, workers=1)
    (run,) = study.runs
    assert sorted(release.zone for release in run.plan) == list(ZONES)
    assert {r.zone: (r.start_min, r.route) for r in run.plan if r.start_min < 5} == {"a": (0, "X"), "d": (0, "Y")}
    assert {r.route for r in run.plan if r.start_min >= 5} == {"Y"}
    assert study.replay.simulator == ("reservoir" if in_reservoir else "streets")
    # Y alone passes all 600, and is never idle once the first have come.
    assert study.replay.clear100_min == approx(6.5 + 60, abs=1)
    assert study.replay.mean_road_min < 0.7 * study.open_loop.mean_road_min
    assert not study.failures


def test_without_news_the_plan_is_followed(tmp_path):
    study = ocp.closed_loop(valley(tmp_path), policy="orders", plan=STAGED, interval_min=5, workers=1)
    assert study.replay.objective == study.open_loop.objective


def test_no_order_is_taken_back_even_if_the_next_measurement_comes_early(tmp_path):
    steering = controller(valley(tmp_path))
    assert orders(steering.step(ocp.Measurement(0))) == {"a": (0, "X"), "d": (0, "Y")}
    given = orders(steering.step(ocp.Measurement(6)))
    assert given == {"b": (10, "X"), "e": (10, "Y")}
    later = [steering.step(ocp.Measurement(now_min, capacity_vph={"X": 0})) for now_min in range(7, 100, 5)]
    assert sorted(zone for decision in later for zone in orders(decision)) == ["c", "f"]
    assert later[-1].is_last


def test_orders_that_the_control_room_gave_itself_count(tmp_path):
    steering = controller(valley(tmp_path))
    own = [ocp.Release(zone, 0, 0, 1, "Y") for zone in "abc"]
    decisions = [steering.step(ocp.Measurement(1, ordered=own))]
    decisions += [steering.step(ocp.Measurement(now_min)) for now_min in range(6, 100, 5)]
    told = {zone: order for decision in decisions for zone, order in orders(decision).items()}
    assert sorted(told) == ["d", "e", "f"]
    assert {route for _, route in told.values()} == {"X"}


def test_counts_at_the_exits_reveal_slow_roads_and_put_orders_off(tmp_path):
    case = valley(tmp_path)
    slow = case.replace(exits=[ocp.Exit("X", 360), ocp.Exit("Y", 360)])
    study = ocp.closed_loop(case, plant=slow, policy="orders", plan=STAGED, interval_min=5, workers=1)
    assert max(release.start_min for release in study.runs[0].plan) > 24
    assert study.replay.mean_road_min < 0.92 * study.open_loop.mean_road_min
    assert study.replay.mean_delay_min == approx(study.open_loop.mean_delay_min, rel=0.02)


@pytest.mark.validation
def test_a_saved_controller_goes_on_as_one_that_never_stopped(tmp_path):
    steering, news = controller(valley(tmp_path)), [ocp.Event(3, road="West Road", factor=0)]
    steering.step(ocp.Measurement(0))
    steering.step(ocp.Measurement(5, counted={"X": 0, "Y": 0}, events=news))
    ocp.save_controller(steering, tmp_path / "controller.json")
    resumed = ocp.load_controller(tmp_path / "controller.json")
    for now_min in np.arange(10.0, 120, 5):
        seen = ocp.Measurement(now_min, counted={"X": 0, "Y": 7 * (now_min - 6.5)})
        assert orders(resumed.step(seen)) == orders(decision := steering.step(seen))
    assert decision.is_last


def test_another_policy_can_be_driven_by_counts_and_against_streets(tmp_path):
    case = valley(tmp_path)
    decision = ocp.Controller(case, policy="metering").step(ocp.Measurement(0, counted={"": 0}))
    assert sum(decision.vehicles.values()) == approx(600)
    study = ocp.closed_loop(case, policy="metering", workers=1)
    assert (study.replay.simulator, study.replay.clear100_min) == ("streets", approx(6.5 + 30, abs=0.5))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"counted": {"Z": 3}}, "exit 'Z'"),
        ({"events": [ocp.Event(1, road="Wst Road", factor=0)]}, "West Road"),
        ({"ordered": [ocp.Release("a", 0, 0)] * 2}, "more than the whole"),
    ],
)
def test_a_bad_measurement_is_named_and_changes_nothing(tmp_path, options, words):
    steering = controller(valley(tmp_path))
    with pytest.raises(ocp.InputError, match=words):
        steering.step(ocp.Measurement(1, **options))
    assert set(orders(steering.step(ocp.Measurement(0)))) == {"a", "d"}


def test_a_new_order_names_the_exit_that_is_left_and_allows_for_those_who_knew_of_no_closure(tmp_path):
    town = mpc_cases.valley(tmp_path, vehicles=100)
    town.demand = [row | {"route": "nearest"} for row in town.demand[::2]]
    case, plan = town.case(), ocp.Plan([ocp.Release(own.zone, own.start_min, own.end_min) for own in STAGED])
    study = ocp.closed_loop(case, policy="orders", plan=plan, closures={"X": 4}, interval_min=5, workers=1)
    assert {own.route for own in study.runs[0].plan if own.zone in "bcef"} == {"Y"}
    # X is the nearest for all. Only a and d were on their way, and Y is never idle once the next have come.
    assert (study.replay.turned_vehicles, study.replay.clear100_min) == approx((200, 5 + 6.4 + 60), abs=1)
