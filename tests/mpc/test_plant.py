"""The plant, and what its detectors report."""

import numpy as np
import pytest
from mpc_cases import IN_TURN, bridged, told, valley
from pytest import approx

import ocp


def measured(plant, plan, until_min, step_min=5):
    first = plant.step(told(*plan, until_min=step_min))
    return [first, *(plant.step(told(until_min=t)) for t in np.arange(2 * step_min, until_min + 1, step_min))]


@pytest.mark.parametrize("has_streets", [True, False])
def test_it_counts_each_exit_as_the_closed_form_says_and_replays_as_simulate_does(tmp_path, has_streets):
    case = valley(tmp_path).case()
    case = case if has_streets else case.reservoir
    plant = ocp.Plant(case, seed=3)
    assert plant.measurement == ocp.Measurement(0, counted={"X": 0, "Y": 0})
    for seen in measured(plant, IN_TURN, 80)[1:]:
        expected = [min(10 * (seen.time_min - trip_min), 600) for trip_min in (6.2, 6.4)]
        assert list(seen.counted.values()) == approx(expected, abs=4)
        assert (seen.waiting, seen.events, seen.readings) == (None, (), ())
    assert plant.replay().mean_delay_min == ocp.simulate(case, IN_TURN, seed=3).mean_delay_min


def test_a_road_reports_its_count_and_the_speed_that_littles_law_gives(tmp_path):
    plant = ocp.Plant(valley(tmp_path, 400).case(), roads=["West Road", "jY"])
    plan = [ocp.Release("a", 0, 0, 1, "X"), ocp.Release("d", 0, 100, 1, "Y")]
    queued, free = measured(plant, plan, 20)[-1].readings
    assert (queued.road, queued.count) == ("West Road", approx(137, abs=3))
    assert (free.link, free.speed_kmh) == ("jY", approx(60, abs=0.5))
    # About 290 stand in the queue, and 10 leave it a minute. Each has 6.25 min of driving too.
    assert queued.speed_kmh == approx(60 * 6.25 / (6.25 + 29), rel=0.1)


def test_noise_has_the_stated_size_and_never_makes_a_count_fall(tmp_path):
    case = valley(tmp_path).case()
    counts = [
        [own.counted["X"] for own in measured(ocp.Plant(case, seed, noise=0.1), IN_TURN, 60)] for seed in range(20)
    ]
    gains = np.diff(counts)[:, 1:]
    assert gains.min() > 0
    assert (gains.mean(), gains.std()) == (approx(50, rel=0.03), approx(5, rel=0.2))
    assert counts[0] == [own.counted["X"] for own in measured(ocp.Plant(case, 0, noise=0.1), IN_TURN, 60)]


def test_late_readings_keep_their_own_time_and_missing_ones_are_left_out(tmp_path):
    case = valley(tmp_path).case()
    late = measured(ocp.Plant(case, delay_min=7), IN_TURN, 30)
    assert not late[0].readings
    assert (late[-1].counted, late[-1].readings[0].time_min) == ({}, 23)
    assert late[-1].readings[0].count == measured(ocp.Plant(case), IN_TURN, 23, step_min=23)[0].counted["X"]
    heard = [len(own.counted) for own in measured(ocp.Plant(case, dropout=0.3), IN_TURN, 1000)]
    assert np.mean(heard) == approx(1.4, abs=0.15)
    dead = measured(ocp.Plant(case, dead={"X": 12}), IN_TURN, 20)
    assert [own.counted["X"] > 0 for own in dead] == [False, True, False, False]


def test_it_differs_from_the_case_as_a_stress_or_a_scenario_says_and_tells_of_it_only_if_asked(tmp_path):
    closure = {"at_min": 12, "exit": "X", "factor": 0, "scenario": "storm"}
    case = valley(tmp_path).case(uncertainty={"scenarios": {"calm": 0.75, "storm": 0.25}}, events=[closure])
    last = [measured(ocp.Plant(case, seed), IN_TURN, 30, step_min=30)[-1] for seed in range(60)]
    assert np.mean([own.counted["X"] < 100 for own in last]) == approx(0.25, abs=0.12)
    assert not any(own.events for own in last)
    plant = ocp.Plant(
        case, scenario="storm", reports_events=True, reports_state=True, stress=ocp.Stress("More", vehicles_factor=2)
    )
    seen = measured(plant, IN_TURN, 15)[-1]
    assert (seen.events, seen.waiting["c"]) == ((ocp.Event(12, exit="X", factor=0),), 400)


def test_counters_hold_their_figures_in_gridlock():
    case = bridged().replace(network=ocp.Network(10, ocp.Triangular(60, 1500, 100)))
    plant = ocp.Plant(case)
    seen = measured(plant, [ocp.Release("Town", 0, 0), ocp.Release("Farm", 0, 0)], 30)
    assert seen[-1].counted == {"North": 0, "South": 0}
    assert plant.replay().status == "gridlock"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"roads": ["Wst Road"]}, "West Road"),
        ({"dead": {"Z": 3}}, "detector 'Z'"),
        ({"dropout": 2}, "dropout must be at most 1"),
        ({"scenario": "storm"}, "unknown scenario"),
        ({"stress": 0.7}, "must be a Stress"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_name_the_cause(tmp_path, options, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.Plant(valley(tmp_path).case(), **options)


@pytest.mark.parametrize(
    ("decision", "words"),
    [
        (told(ocp.Release("b", 5, 5), ocp.Release("a", 5, 5), until_min=10), "more than the whole of zone 'a'"),
        (told(ocp.Release("z", 5, 5), until_min=10), "zone in the plan 'z'"),
        (told(until_min=1), "ends at 1 min"),
        ("go", "takes a Decision"),
    ],
)
def test_a_bad_decision_is_named_and_changes_nothing(tmp_path, decision, words):
    plant = ocp.Plant(valley(tmp_path).case())
    plant.step(told(ocp.Release("a", 0, 0), until_min=5))
    with pytest.raises(ocp.InputError, match=words):
        plant.step(decision)
    assert plant.step(told(until_min=100)).counted == {"X": 200, "Y": 0}
