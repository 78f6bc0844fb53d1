"""The warning that each zone needs, and its trigger line. A km takes a minute."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from commands import shown_by, summary_of
from map_making import lonlat
from street_making import Town

import ocp
from ocp.geo import offsets_km
from ocp.models.hazards.spread import Spread, totals_of
from ocp.problem.place import Place
from ocp.problem.shifts import started_sooner
from ocp.report.maps.triggers import trigger_lines


def bridge(folder, **columns):
    """The 600 cars of zone a are over the bridge at 62 min. Zone b has a road of its own."""
    town = Town(folder, a=(0, 0), j=(1, 0), X=(2, 0), b=(0, 5), Y=(2, 5))
    town.road("aj", 3600).road("jX", 600, **columns).road("bY", 3600).exit("X").exit("Y")
    return town.zone("a", 600, "X").zone("b", 60, "Y")


@pytest.mark.parametrize("hazard_min", [0.5, 20, 61, 63, 100, 400])
def test_the_warning_is_the_time_to_pass_less_the_time_there_is(tmp_path, hazard_min):
    needed_min = summary_of("simulate", bridge(tmp_path, hazard_min=hazard_min).write())["warning_needed_min"]
    exact_min = 61.9 - hazard_min
    assert exact_min - 0.01 <= needed_min["a"] <= exact_min + max(0.5, 0.02 * abs(exact_min)) + 0.1
    assert needed_min["b"] < 0


def test_a_hazard_at_home_counts_the_time_to_get_ready(tmp_path):
    town = bridge(tmp_path)
    town.homes[1]["hazard_min"] = 10
    replay = ocp.simulate(town.case(behaviour={"mobilisation": [[0, 0], [30, 1]]}))
    assert replay.warning_needed_min["b"] == pytest.approx(20, abs=0.5) and set(replay.trigger_min) == {"b"}
    assert "20 min sooner" in shown_by("simulate", tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_deadlines_hold_for_the_slowest_people_in_the_one_home_in_danger(tmp_path, seed):
    """That home has one car in 301, which a replay lets leave at any time within the hour."""
    town = Town(tmp_path, a=(0, 0), h=(0, 1), X=(2, 0)).road("aX", 3600).road("hX", 3600).exit("X").zone("a", 301, "X")
    town.homes[0]["people"] = 300
    town.homes.append(town.homes[0] | {"people": 1, "node_id": "h", "hazard_min": 100})
    replay = ocp.simulate(town.case(behaviour={"mobilisation": [[0, 0], [60, 1]]}), seed=seed)
    assert replay.warning_needed_min["a"] == pytest.approx(-40, abs=1)
    assert replay.latest_order_min["a"] == pytest.approx(40, abs=0.5)


def test_the_reservoir_counts_the_homes():
    rows = [ocp.Trips("a", 100, 1, hazard_min=10), ocp.Trips("b", 100, 1, hazard_min=50), ocp.Trips("c", 1, 1)]
    case = ocp.Case(ocp.Network(100, ocp.Triangular(60, 1600, 120)), ocp.Demand(rows))
    case = case.replace(behaviour=ocp.Behaviour([(0, 0), (15, 1)]))
    plan = ocp.Plan([ocp.Release("a", 0, 0), ocp.Release("b", 20, 20), ocp.Release("c", 90, 90)])
    assert ocp.simulate(case, plan).warning_needed_min == {"a": 5, "b": -15, "c": -50}


def test_no_warning_saves_a_zone_that_is_shut_in(tmp_path):
    folder = bridge(tmp_path, hazard_min=90).write(events=[{"at_min": 0, "exit": "Y", "factor": 0}])
    assert summary_of("simulate", folder)["warning_needed_min"]["b"] is None
    assert "no warning is enough" in shown_by("simulate", folder)


@pytest.mark.parametrize(
    "tables",
    [
        {"behaviour": {"unprompted_share": 0.4, "mobilisation": [[0, 0], [20, 1]]}},
        {"other_traffic": {"initial_vehicles": 200, "background_vph": 120, "trip_km": 50}},
        {"shadow": {"a": 200}},
        {"events": [{"at_min": 10, "link": "jX", "factor": 0.5}]},
        {"behaviour": {"live_share": 0.5}},
    ],
    ids=["unprompted", "other traffic", "shadow", "event", "live routes"],
)
def test_that_much_sooner_saves_the_zone_and_clearly_less_does_not(tmp_path, tables):
    case = bridge(tmp_path, hazard_min=40).case(**tables)
    plan = ocp.Plan([ocp.Release("a", 5, 5), ocp.Release("b", 0, 0)])
    needed_min = ocp.simulate(case, plan).warning_needed_min["a"]
    assert ocp.simulate(started_sooner(case, needed_min), plan).status == "ok"
    assert ocp.simulate(started_sooner(case, 0.97 * needed_min - 1), plan).status != "ok"


def ordered_at(times_min):
    return ocp.Plan([ocp.Release(zone, time_min, time_min) for zone, time_min in times_min.items()])


def test_triggers_hold_when_zones_that_share_a_road_each_wait_for_their_own(tmp_path):
    """Zone a has 60 min to spare and b has 30, so both would be triggered at 60 min, and b would lose half."""
    town = Town(tmp_path, a=(0, 0), b=(0, 1), j=(1, 0), k=(1, 1), X=(1.2, 0))
    town.road("aj", 3600, hazard_min=91).road("bk", 3600).road("kj", 3600, hazard_min=92).road("jX", 600).exit("X")
    case = town.zone("a", 300, "X").zone("b", 300, "X").case()
    replay = ocp.simulate(case, ordered_at({"a": 0, "b": 30}))
    alone_min = {"a": -replay.warning_needed_min["a"], "b": 30 - replay.warning_needed_min["b"]}
    assert ocp.simulate(case, ordered_at(alone_min)).status != "ok"
    assert ocp.simulate(case, ordered_at(replay.trigger_min)).status == "ok"
    assert ocp.simulate(case, ordered_at({zone: t + 15 for zone, t in replay.trigger_min.items()})).status != "ok"


def with_fires(case, speeds_kmpm):
    """Straight fronts that start 10 km east of the bridge, or west of it for a negative speed."""
    lon, lat = (np.linspace(lonlat(-9, -2)[axis], lonlat(12, 7)[axis], 421) for axis in (0, 1))
    east_km = offsets_km(np.column_stack([lon, 0 * lon + lonlat(0, 0)[1]]), lonlat(0, 0))[:, 0]
    grids, hazards = [], []
    for name, speed_kmpm in speeds_kmpm.items():
        grids.append(np.tile(np.maximum((1.5 - east_km) * np.sign(speed_kmpm) + 10, 0) / abs(speed_kmpm), (421, 1)))
        link_min = np.where(np.equal(case.streets.links.id, "jX"), 9.5 / abs(speed_kmpm), np.inf)
        hazards.append(ocp.models.streets.network.NamedHazard(name, np.full(2, np.inf), link_min))
    paths = ocp.Scenarios(np.zeros(1), np.ones((len(grids), 1)), np.ones(len(grids)), tuple(speeds_kmpm))
    case = case.replace(
        streets=replace(case.streets, hazards=tuple(hazards)), uncertainty=ocp.Uncertainty(scenarios=paths)
    )
    totals = np.array([totals_of(scenario.hazard) for scenario in case.scenarios.possible])
    return case.replace(place=Place({}, Spread(lon, lat, np.array(grids), totals)))


def test_starting_at_the_line_saves_the_zone_and_starting_clearly_later_does_not(tmp_path):
    """The fire moves 100 m a minute, and the zone needs 62 min. So the line is 6.2 km from the bridge's end."""
    case = with_fires(bridge(tmp_path).case(), {"east": 0.1})
    (line,) = trigger_lines(case, ocp.simulate(case))
    east_km = offsets_km(shapely.get_coordinates(line.lines), lonlat(0, 0))[:, 0]
    assert east_km == pytest.approx(2 + 6.2, abs=0.15) and (line.zone, line.share) == ("a", 1)
    reached_min = (11.5 - east_km.max()) / 0.1
    assert ocp.simulate(case, ordered_at({"a": reached_min, "b": 0})).status == "ok"
    assert ocp.simulate(case, ordered_at({"a": reached_min + 5, "b": 0})).status != "ok"


def test_the_line_of_several_fires_states_the_share_that_it_holds_for(tmp_path):
    ocp.save_case(with_fires(bridge(tmp_path).case(), {"east": 0.1, "west": -0.125, "storm": 0.5}), tmp_path / "case")
    summary = summary_of("simulate", tmp_path / "case", "--out", tmp_path / "out")
    needed_min = {name: own["warning_needed_min"]["a"] for name, own in summary["by_scenario"].items()}
    assert needed_min == pytest.approx({"east": -33, "west": -14, "storm": 43}, abs=1)
    assert summary["warning_needed_min"]["a"] == needed_min["storm"]
    (feature,) = json.loads((tmp_path / "out" / "triggers.geojson").read_text())["features"]
    assert (
        feature["properties"]["holds_for_share"] == pytest.approx(2 / 3)
        and feature["properties"]["fails_in"] == "storm"
    )
    east_km = offsets_km(shapely.get_coordinates(shapely.geometry.shape(feature["geometry"])), lonlat(0, 0))[:, 0]
    assert (east_km.min(), east_km.max()) == pytest.approx((1 - 7.75, 2 + 6.2), abs=0.2)
    assert "67% of scenarios, not in storm" in (tmp_path / "out" / "report.html").read_text()


def test_a_grid_is_not_used_once_the_hazard_has_been_edited(tmp_path):
    case = with_fires(bridge(tmp_path).case(), {"east": 0.1})
    (fire,) = case.streets.hazards
    edited = replace(fire, link_min=np.where(np.equal(case.streets.links.id, "bY"), 20, fire.link_min))
    case = case.replace(streets=replace(case.streets, hazards=(edited,)))
    line = next(own for own in trigger_lines(case, ocp.simulate(case)) if own.zone == "a")
    assert line.lines.equals(case.streets.lines[case.streets.links.by_id["bY"]]) and math.isclose(line.share, 1)
