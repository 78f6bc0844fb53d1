"""What the controller makes of days that it does not know, and of counters that fail."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest
from day_making import NOISE, Day, TrueState, fixed, lived
from mpc_cases import IN_TURN, ZONES, bridged, same, told, valley
from pytest import approx

import ocp
from ocp.mpc.estimation.evidence import Track
from ocp.mpc.estimation.sensors import SPEED, Sensor, Series, Site, logged
from ocp.problem.populations import with_vehicles

PLANNED_MIN = {release.zone: release.start_min for release in IN_TURN}
EXPECTED = Day("", ocp.Stress("As expected"))


def day(*events, **changes):
    return Day("", ocp.Stress("Day", events=events, **changes))


def steps(case, plant, count, seen=lambda measurement: measurement, policy="orders", plan=IN_TURN, **options):
    """The decisions of a controller that is shown each measurement as `seen` changes it."""
    controller, decisions = ocp.Controller(case, policy=policy, plan=plan, interval_min=5, **options), []
    for _ in range(count):
        decisions.append(controller.step(seen(plant.measurement)))
        plant.step(decisions[-1])
    return decisions


def kinds(decision):
    return [(alarm.kind, alarm.place) for alarm in decision.alarms]


def holds(estimate, value):
    return estimate.low <= value <= estimate.high


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return valley(tmp_path_factory.mktemp("valley")).case().with_solver(workers=1)


@pytest.mark.quick_cases(has_streets=[True])
@pytest.mark.parametrize("has_streets", [True, False])
def test_the_expected_day_changes_no_order_and_raises_no_alarm(case, has_streets):
    case = case if has_streets else case.reservoir
    found = lived(case, IN_TURN, EXPECTED)
    assert (set(found.plan), found.alarms) == (set(IN_TURN), {})
    assert all(own.forecast.clear100_min == approx(66.4, abs=0.3) for own in found.decisions)
    first, last = (np.ptp(found.decisions[i].forecast.clear100_range_min) for i in (0, -1))
    assert last < first / 2


def test_fewer_vehicles_are_found_from_the_gaps_and_the_orders_come_sooner(case):
    fewer = day(vehicles_factor=0.7)
    found, known = lived(case, IN_TURN, fewer), lived(case, IN_TURN, fewer, estimator=TrueState(case, fewer.stress))
    assert holds(found.decisions[-1].estimate.demand, 0.7)
    assert found.decisions[-1].estimate.demand.value == approx(0.7, abs=0.03)
    # With no gap, each exit passes 420 in 42 min.
    assert known.replay.clear100_min == approx(6.4 + 42, abs=1)
    assert found.replay.clear100_min < fixed(case, IN_TURN, fewer).clear100_min - 3


def test_more_vehicles_are_hidden_behind_full_exits_but_show_in_speeds(case):
    more, truth_min = day(vehicles_factor=1.3), 6.4 + 78
    blind, seeing = (
        steps(case, ocp.Plant(case, stress=more.stress, roads=roads), 7)[-1] for roads in ((), ["jX", "jY"])
    )
    assert blind.estimate.demand.value == approx(1, abs=0.05)
    assert blind.forecast.clear100_range_min[1] > truth_min
    assert seeing.forecast.clear100_min == approx(truth_min, rel=0.1)
    assert seeing.estimate.demand.value > 1.1
    assert holds(seeing.estimate.demand, 1.3)


def test_a_slow_response_and_a_narrow_exit_are_told_apart(case):
    slow = day(ocp.Event(0, exit="Y", factor=0.6), mobilisation=[(4, 0), (12, 1)])
    last = steps(case, ocp.Plant(case, stress=slow.stress), 8)[-1]
    # Once the first have come the exits are full, so the counts show only the 4 min in which nobody left.
    assert last.estimate.response_min.value == approx(4, abs=1)
    assert (last.estimate.roads["X"].value, last.estimate.roads["Y"].value) == approx((1, 0.6), abs=0.08)
    assert kinds(last) == [("road", "Y")]


def test_a_travel_time_is_taken_as_the_speed_over_the_length_of_one_direction(case):
    (series,) = logged(
        {}, ocp.Measurement(15, readings=[ocp.Reading(15, road="West Road", travel_min=75)]), case
    ).values()
    assert series.values == approx([60 * 6.25 / 75])


@pytest.mark.parametrize("at_min", [12, 31.5])
@pytest.mark.quick_cases(place=[{"exit": "X"}])
@pytest.mark.parametrize("place", [{"exit": "X"}, {"road": "West Road"}])
def test_an_unreported_closure_raises_an_alarm_within_three_intervals(case, place, at_min):
    decisions = steps(
        case, ocp.Plant(case, stress=day(ocp.Event(at_min, factor=0, **place)).stress), int(at_min / 5) + 4
    )
    raised = [own.time_min for own in decisions if own.alarms]
    assert at_min < raised[0] <= at_min + 15
    assert "exit X" in str(decisions[-1].alarms[0])
    # The forecast allows for the closure, though the counter may just have failed.
    assert decisions[-1].forecast.clear100_range_min[1] > 90


def test_a_closure_is_believed_once_its_traffic_shows_at_another_exit(tmp_path):
    case = valley(tmp_path).case().replace(exits=[ocp.Exit("X", 600), ocp.Exit("Y", 1800)])
    found = lived(case, IN_TURN, day(ocp.Event(8, exit="X", factor=0)))
    (closure,) = [event for event in found.decisions[-1].estimate.events if not event.factor]
    assert (closure.exit, closure.at_min) == ("X", approx(8, abs=3))
    assert {release.zone: release.route for release in found.plan}["c"] == "Y"
    # Y has room to spare, so any new plan would hasten its zones.
    in_doubt = [own for own in found.decisions if own.estimate.is_doubtful]
    assert in_doubt
    assert all(order.start_min >= PLANNED_MIN[order.zone] for own in in_doubt for order in own.releases)


def test_a_report_takes_the_place_of_what_was_inferred(tmp_path):
    case = valley(tmp_path).case().replace(exits=[ocp.Exit("X", 600), ocp.Exit("Y", 1800)])
    closure = ocp.Event(8, exit="X", factor=0)

    def reported(measurement):
        return dataclasses.replace(measurement, events=[closure] * (measurement.time_min >= 40))

    decisions = steps(case, ocp.Plant(case, stress=day(closure).stress), 10, reported)
    assert ("road", "X") in kinds(decisions[7])
    assert decisions[-1].alarms == ()


FAILURES = {
    "zero from the start": (lambda time_min, count: 0, "stuck"),
    "falls to zero": (lambda time_min, count: count * (time_min < 12), "impossible"),
    "freezes at a reading": (lambda time_min, count: min(count, 87), "stuck"),
    "freezes between two": (lambda time_min, count: min(count, 45), "stuck"),
    "runs away": (lambda time_min, count: count if time_min < 12 else 1e4 * time_min, "impossible"),
    "goes silent": (lambda time_min, count: count if time_min < 12 else None, "silent"),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.quick_cases(dead=["XY"])
@pytest.mark.parametrize("dead", ["X", "XY"])
def test_a_failed_counter_is_named_and_brings_no_order_forward(case, failure, dead):
    shown, kind = FAILURES[failure]

    def seen(measurement):
        counts = {
            name: shown(measurement.time_min, own) if name in dead else own for name, own in measurement.counted.items()
        }
        return ocp.Measurement(
            measurement.time_min, counted={name: own for name, own in counts.items() if own is not None}
        )

    decisions = steps(case, ocp.Plant(case), 10, seen)
    assert {own.zone: own.start_min for decision in decisions for own in decision.releases} == PLANNED_MIN
    assert [alarm.place for alarm in decisions[5].alarms] == list(dead)
    assert kinds(decisions[-1]) == [(kind, name) for name in dead]


@pytest.mark.quick_cases(policy=["metering"])
@pytest.mark.parametrize("policy", ["general", "single-switch", "metering"])
def test_counters_that_read_zero_release_nobody_sooner_under_the_other_policies(policy):
    case, released = bridged(), []
    for seen in (lambda own: own, lambda own: ocp.Measurement(own.time_min, counted=dict.fromkeys(own.counted, 0))):
        controller, plant, decisions = ocp.Controller(case, policy=policy, interval_min=1), ocp.Plant(case), []
        for _ in range(7):
            decisions.append(controller.step(seen(plant.measurement)))
            plant.step(decisions[-1])
        released.append(np.cumsum([sum(own.vehicles.values()) for own in decisions]))
    assert (released[1] <= released[0] + 0.01 * case.demand.vehicles).all()
    assert ("stuck", "North") in kinds(decisions[-1])


def test_a_counter_that_is_reset_or_spikes_once_is_used_again(case):
    def seen(measurement):
        x, y, time_min = *measurement.counted.values(), measurement.time_min
        return ocp.Measurement(time_min, counted={"X": x - 130 * (time_min >= 20), "Y": 9e5 if time_min == 20 else y})

    decisions = steps(case, ocp.Plant(case), 9, seen)
    assert kinds(decisions[4]) == [("impossible", "X"), ("impossible", "Y")]
    assert (decisions[-1].alarms, decisions[-1].estimate.demand.value) == ((), 1)


def test_late_repeated_and_corrected_readings_end_where_timely_ones_do(case):
    stress = day(ocp.Event(0, exit="X", factor=0.6)).stress
    plant = ocp.Plant(case, stress=stress)
    seen = [plant.step(told(*IN_TURN if t == 5 else (), until_min=t)) for t in range(5, 35, 5)]
    readings = [
        ocp.Reading(own.time_min, exit=name, count=count) for own in seen for name, count in own.counted.items()
    ]
    estimator = ocp.Estimator(case)
    estimator.update(ocp.Measurement(30, readings=[*readings[::-2], ocp.Reading(20, exit="X", count=3)]), IN_TURN)
    estimate = estimator.update(ocp.Measurement(32, readings=readings * 2), IN_TURN)
    assert (estimate.roads["X"].value, estimate.roads["Y"].value) == approx((0.6, 1), abs=0.06)


def test_a_zone_that_leaves_unasked_is_found_from_a_count_on_its_road(case):
    plant = ocp.Plant(case, roads=["cj"])
    controller = ocp.Controller(case, policy="orders", plan=IN_TURN, interval_min=5)
    for time_min in range(0, 25, 5):
        decision = controller.step(plant.measurement)
        early = [ocp.Release("c", 7, 12, 0.8)] * (time_min == 5)
        plant.step(dataclasses.replace(decision, releases=(*decision.releases, *early)))
    assert ("unasked", "c") in kinds(decision)
    assert decision.estimate.unasked[0].share == approx(0.8, abs=0.15)


@pytest.mark.parametrize("policy", ["orders", "metering"])
def test_a_zone_that_leaves_unasked_is_found_from_those_at_home(case, policy):
    plan = IN_TURN if policy == "orders" else None
    controller = ocp.Controller(case.replace(network=ocp.Network(4, case.network.diagram)), policy=policy, plan=plan)
    first = controller.step(ocp.Measurement(0, dict.fromkeys(ZONES, 200), ordered=[]))
    waiting = {zone: 200 - 120 * (zone == "c") for zone in ZONES}
    assert (first.alarms, kinds(controller.step(ocp.Measurement(5, waiting, ordered=[])))) == ((), [("unasked", "c")])


@pytest.mark.parametrize("has_streets", [True, False])
def test_a_new_forecast_of_the_hazard_moves_the_margins_and_the_orders_and_warns_when_it_is_too_late(case, has_streets):
    case = case if has_streets else case.reservoir.replace(cost=ocp.Delay() + 1000 * ocp.Caught())
    controller = ocp.Controller(case, policy="orders", plan=IN_TURN, interval_min=5)
    assert controller.step(ocp.Measurement(0)).forecast.margins_min == {}
    saved = controller.step(ocp.Measurement(5, hazard_min={"c": 30, "a": 50}))
    # Its street holds about 25, and the rest take a second each to drive onto it.
    assert saved.forecast.margins_min["a"].value == approx(50 - 175 / 60 * has_streets, abs=0.2)
    assert (saved.alarms, saved.forecast.margins_min["c"].value >= 0) == ((), True)
    lost = controller.step(ocp.Measurement(10, hazard_min={"f": 9}))
    assert (kinds(lost), lost.forecast.lost_vehicles) == ([("hazard", "f")], {"f": approx(200)})
    assert lost.forecast.margins_min["f"].value < 0


def test_news_of_the_hazard_on_a_road_sends_the_zones_the_other_way(case):
    controller = ocp.Controller(case, policy="orders", plan=IN_TURN, interval_min=5)
    controller.step(ocp.Measurement(0))
    decision = controller.step(ocp.Measurement(5, hazard_min={"West Road": 32}))
    assert decision.forecast.lost_vehicles == {}
    assert decision.forecast.margins_min["a"].value == approx(32 - 26.2, abs=0.5)
    assert all(release.route == "Y" for release in controller.plan if release.start_min > 26)


def test_a_narrow_exit_that_would_leave_a_zone_to_the_hazard_is_seen_in_time(tmp_path):
    town = valley(tmp_path)
    town.links["jX"]["hazard_min"] = 70
    case, narrow = town.case(), day(ocp.Event(0, exit="X", factor=0.6))
    assert fixed(case, IN_TURN, narrow).lost_vehicles > 150
    assert lived(case, IN_TURN, narrow).replay.lost_vehicles == 0


def test_the_counts_tell_which_scenario_has_come_and_until_then_the_forecast_holds_both(tmp_path):
    event = {"at_min": 15, "exit": "X", "factor": 0.5, "scenario": "storm"}
    case = valley(tmp_path).case(uncertainty={"scenarios": {"calm": 0.8, "storm": 0.2}}, events=[event])
    estimator, plant = ocp.Estimator(case), ocp.Plant(case, scenario="storm")
    assert estimator.forecast(IN_TURN).clear100_range_min[1] > 117
    for time_min in range(5, 45, 5):
        estimate = estimator.update(plant.step(told(*IN_TURN if time_min == 5 else (), until_min=time_min)), IN_TURN)
    assert estimator.forecast(IN_TURN).clear100_min == approx(plant.replay().clear100_min, rel=0.03)
    assert ocp.Event(15, exit="X", factor=0.5) in estimate.events
    assert ["scenario storm" in alarm.text for alarm in estimate.alarms] == [True]


def test_a_measured_reservoir_gets_a_forecast_from_its_state():
    case = bridged()
    controller, plant = ocp.Controller(case, interval_min=1), ocp.Plant(case, reports_state=True)
    decisions = [controller.step(plant.measurement)]
    while not decisions[-1].is_last:
        decisions.append(controller.step(plant.step(decisions[-1])))
    plant.step(decisions[-1])
    for decision in decisions:
        assert decision.forecast.clear100_min == approx(plant.replay().clear100_min, rel=0.03)
        assert (decision.alarms, decision.estimate.demand.value) == ((), approx(1))


@pytest.mark.validation
def test_ordinary_days_raise_at_most_one_false_alarm_in_twenty(case):
    noisy = case.replace(uncertainty=ocp.Uncertainty(initial_sigma=0.05))
    found = [lived(noisy, IN_TURN, EXPECTED, seed=seed, roads=["jX"] * (seed % 2), **NOISE) for seed in range(20)]
    assert sum(bool(own.alarms) for own in found) <= 1


@pytest.mark.quick_cases(policy=["orders"])
@pytest.mark.parametrize("policy", ["orders", "general"])
def test_a_controller_that_is_saved_at_every_step_estimates_as_one_that_never_stopped(tmp_path, case, policy):
    stress = day(ocp.Event(9, exit="X", factor=0.3)).stress
    plant, path = (
        ocp.Plant(case, stress=stress, roads=["jY"] * (policy == "orders"), noise=0.05),
        tmp_path / "state.json",
    )
    steady = ocp.Controller(case, policy=policy, plan=IN_TURN, interval_min=5)
    for step in range(6):
        ocp.save_controller(steady, path)
        resumed = ocp.load_controller(path) if step % 2 else pickle.loads(pickle.dumps(steady))
        decision = steady.step(plant.measurement)
        assert same(resumed.step(plant.measurement)) == same(decision)
        plant.step(decision)
    assert decision.estimate.events


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("members", [[0.0]], "must hold 48 lists"),
        ("stories", [[7, []]], "scenario is 7, over the limit"),
        ("stories", [[0, [["drop", ["exit", "Z"], 1, 2, 0]]]], "exit 'Z'"),
        (
            "log",
            [{"site": ["exit", "X"], "quantity": "count", "times_min": [2, 1], "values": [0, 0], "heard_min": 2}],
            "rising",
        ),
        ("time_min", 99, "at most 5"),
        ("outline", 3, "damaged"),
    ],
)
def test_a_damaged_estimator_is_named_with_the_cause(tmp_path, case, key, value, words):
    controller, path = ocp.Controller(case, policy="orders", plan=IN_TURN), tmp_path / "state.json"
    controller.step(ocp.Measurement(5, counted={"X": 0}))
    ocp.save_controller(controller, path)
    document = json.loads(path.read_text(encoding="utf-8"))
    document["data"]["estimator"][key] = value
    path.write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(ocp.InputError, match=rf"state\.json: .*{words}"):
        ocp.load_controller(path)


def test_an_estimator_of_ones_own_is_given_again_on_loading_and_works_in_a_closed_loop(tmp_path, case):
    stress = day(vehicles_factor=0.5).stress
    controller = ocp.Controller(case, policy="orders", plan=IN_TURN, estimator=TrueState(case, stress))
    ocp.save_controller(controller, tmp_path / "state.json")
    with pytest.raises(ocp.InputError, match="estimator of your own"):
        ocp.load_controller(tmp_path / "state.json")
    resumed = ocp.load_controller(tmp_path / "state.json", estimator=TrueState(case, stress))
    assert same(resumed.step(ocp.Measurement(0))) == same(controller.step(ocp.Measurement(0)))
    half = valley(tmp_path, 100).case()
    loop = ocp.closed_loop(
        case, plant=half, policy="orders", plan=IN_TURN, estimator=TrueState(case, stress), workers=1
    )
    assert loop.replay.clear100_min == approx(6.4 + 30, abs=1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ocp.Reading(1, count=3), "exactly one place"),
        (lambda: ocp.Reading(1, exit="X"), "needs a 'count'"),
        (lambda: ocp.Reading(1, exit="X", speed_kmh=3), "has no speed"),
        (lambda: ocp.Reading(1, road="R", count=math.nan), "finite number"),
        (lambda: ocp.Measurement(1, readings=[ocp.Reading(2, exit="X", count=3)]), "later than its measurement"),
        (lambda: ocp.Estimate(demand=1.3), "list of Range"),
        (lambda: ocp.Controller(bridged(), estimator=print), "update and forecast"),
        (lambda: ocp.Estimator(bridged(), members=3), "members must be at least"),
        (lambda: ocp.Estimator(bridged()).forecast(None), "must be a Plan"),
    ],
)
def test_bad_input_names_the_cause(make, words):
    with pytest.raises(ocp.InputError, match=words):
        make()


def test_a_reading_at_an_unknown_place_changes_nothing(case):
    one, other = (ocp.Controller(case, policy="orders", plan=IN_TURN, interval_min=5) for _ in range(2))
    with pytest.raises(ocp.InputError, match="West Road"):
        one.step(ocp.Measurement(9, counted={"X": 7}, readings=[ocp.Reading(9, road="Wst Road", count=1)]))
    assert same(one.step(ocp.Measurement(0))) == same(other.step(ocp.Measurement(0)))


@pytest.mark.parametrize(("vehicles_factor", "is_unexplained"), [(1, True), (60, False)])
def test_a_lasting_error_in_a_speed_adds_up_only_where_the_model_moves_single_vehicles(
    case, vehicles_factor, is_unexplained
):
    """Thirty readings are each 1.8 times the model's speed, as platoons make them in a queue on real Amager."""
    case = case.replace(demand=with_vehicles(case.demand, vehicles_factor * case.demand.zone_vehicles))
    times_min = np.arange(5.0, 155.0, 5.0)
    track = Track(Sensor(Site("link", "jX"), SPEED), Series(times_min, np.full(30, 9.0), 150.0), case, 200.0, 5.0)
    assert (30 * np.log(1.8) / track.error(0) > 5) == is_unexplained
