"""Control of the example town on days that it does not know, in our simulator and in SUMO."""

from pathlib import Path

import numpy as np
import pytest
from day_making import NOISE, TrueState, days_of, fixed, lived, main_links

import ocp

pytestmark = pytest.mark.validation
TOWN = Path(__file__).parents[2] / "examples" / "town"
FILES = {"roads": "roads.osm", "population": "population.csv", "exits": "exits.csv", "zones": "zones.geojson"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    files = {role: TOWN / name for role, name in (FILES | {"mobilisation": "response.csv"}).items()}
    folder = tmp_path_factory.mktemp("town") / "case"
    ocp.build_case(**files, choose_exits=True, out=folder)
    return ocp.solve(ocp.load_case(folder), policy="orders")


def test_feedback_wins_speeds_win_half_of_what_the_true_state_does_and_the_forecast_holds_the_outcome(result):
    case, plan, won, held = result.case, result.plan, [], []
    for day in days_of(result, each=1):
        found = [lived(case, plan, day, roads=roads, **NOISE) for roads in ((), main_links(case, plan))]
        known = lived(case, plan, day, estimator=TrueState(case, day.stress))
        won.append([1 - own.replay.mean_delay_min / fixed(case, plan, day).mean_delay_min for own in (*found, known)])
        assert won[-1][-1] > -0.01
        for own in found:
            low_min, high_min = own.first_with(1 / 3).forecast.clear100_range_min
            held.append(low_min <= own.replay.clear100_min <= high_min)
        if day.kind in ("As expected", "Dead counter"):
            assert min(won[-1]) > -0.01
    by_counts, by_speeds, by_state = np.sum(won, axis=0)
    # The town is out in ten intervals, which is too few for counts alone to win half.
    assert by_counts > 0
    assert by_speeds > by_state / 2 > 0
    assert np.mean(held) >= 0.8


def test_with_speeds_the_forecast_is_within_a_tenth_once_a_third_are_out(result):
    roads = main_links(result.case, result.plan)
    for day in days_of(result)[:4]:
        found = lived(result.case, result.plan, day, roads=roads, **NOISE)
        assert found.first_with(1 / 3).forecast.clear100_min == pytest.approx(found.replay.clear100_min, rel=0.1)


def test_with_sumo_as_the_plant_an_ordinary_day_raises_no_alarm_and_fewer_vehicles_are_found(result, tmp_path):
    pytest.importorskip("sumo")
    from sumo_plant import lived_in_sumo

    expected, _, fewer = days_of(result)[:3]
    decisions, steered_min, fixed_min = lived_in_sumo(result.case, result.plan, expected.stress, tmp_path)
    low_min, high_min = decisions[-1].forecast.clear100_range_min
    assert not any(decision.alarms for decision in decisions)
    assert steered_min.mean() < 1.01 * fixed_min.mean()
    assert low_min < steered_min.max() < high_min
    decisions = lived_in_sumo(result.case, result.plan, fewer.stress, tmp_path)[0]
    assert decisions[-1].estimate.demand.value == pytest.approx(0.7, abs=0.07)
