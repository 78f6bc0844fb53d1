"""People without cars, in towns small enough to work by hand. A km takes a minute."""

import csv
import itertools
import math

import numpy as np
import pytest
from commands import shown_by, summary_of
from map_making import lonlat
from street_making import Town, out_min

import ocp
from ocp.evaluation.provisions.bus_routes import BusRoutes
from ocp.evaluation.provisions.day import Day
from ocp.models.streets.spots import Spot, spot_near
from ocp.problem.detours import orders_for


def site(name, x, y, **keys):
    lon, lat = lonlat(x, y)
    return {"name": name, "lon": lon, "lat": lat, **keys}


def valley(folder, cars=1, **bridge):
    """The care home at c is 6 km from exit X, and the cars of a join at j."""
    town = Town(folder, c=(0, 0), a=(4, 1), j=(4, 0), X=(6, 0))
    town.road("cjc", 3600).road("aja", 3600).road("Xj", 600).road("jX", 600, name="Bridge", **bridge)
    return town.exit("X").zone("a", cars, "X")


FLEET = {"count": 2, "seats": 40, "exit": "X", "ready_min": 30, "unload_min": 5}
HOME = site("Care home", 0, 0, people=160, load_min=10)


@pytest.mark.parametrize(("count", "waves"), [(1, 4), (2, 2), (3, 2), (4, 1), (9, 1)])
def test_each_wave_drives_in_loads_drives_out_and_unloads(tmp_path, count, waves):
    replay = ocp.simulate(valley(tmp_path).case(buses=FLEET | {"count": count}, pickups=[HOME]))
    assert replay.pickups[0].out_min == pytest.approx(30 + waves * (6 + 10 + 6) + (waves - 1) * 5, abs=0.02)
    assert replay.buses.clear100_min == replay.pickups[0].out_min > replay.clear100_min
    assert (replay.buses.fewest_in_time, replay.buses.fewest_with_cars) == (1, 4)
    assert sum(stop.people for stop in replay.bus_stops) == 160


def test_the_commands_say_that_the_main_times_leave_these_people_out(tmp_path):
    folder = valley(tmp_path).write(buses=FLEET, pickups=[HOME | {"name": "=Care <home>"}])
    summary = summary_of("solve", folder, "--policy", "orders", "--out", tmp_path / "out")
    (pickup,) = summary["pickups"]
    assert (pickup["name"], pickup["people"], pickup["out_min"]) == ("=Care <home>", 160, pytest.approx(79, abs=0.02))
    words = "leave out the 160 people who go by bus. With them, all are out after 79 min"
    page = (tmp_path / "out" / "report.html").read_text()
    assert words in shown_by("simulate", folder) and words in page and "<home>" not in page
    calls = list(csv.DictReader((tmp_path / "out" / "buses.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [call["trip"] for call in calls] == list("1122") and calls[0]["pickup"] == "'=Care <home>"
    result = ocp.load_result(tmp_path / "out")
    assert result.summary() == summary and result.case == ocp.load_case(folder)


def test_leftovers_share_a_bus(tmp_path):
    stops = [site("School", 0, 0, people=25, load_min=4), site("Stop", 2, 0, people=15, load_min=1)]
    replay = ocp.simulate(valley(tmp_path).case(buses=FLEET | {"count": 1}, pickups=stops))
    assert [pickup.out_min for pickup in replay.pickups] == pytest.approx([30 + 12 + 5] * 2, abs=0.05)


def test_a_bus_waits_behind_the_cars(tmp_path):
    """The bridge holds 267 cars, and passes 10 a minute. So it takes 26.7 min while it is full."""
    fleet = FLEET | {"count": 4, "ready_min": 0}
    replay = ocp.simulate(valley(tmp_path, cars=1000).case(buses=fleet, pickups=[HOME]))
    assert replay.pickups[0].out_min == pytest.approx(6 + 10 + 4 + 26.7, abs=0.5)


def test_the_hazard_leaves_time_for_one_wave(tmp_path):
    """The first wave is over the bridge at 52 min, and the second would be at 79."""
    case = valley(tmp_path, hazard_min=70).case(buses=FLEET, pickups=[HOME])
    replay = ocp.simulate(case)
    assert (replay.pickups[0].not_reached_people, replay.pickups[0].out_min) == (80, math.inf)
    assert replay.buses.fewest_in_time == 4 and max(stop.out_min for stop in replay.bus_stops) < 70
    assert "NOT REACHED BY A BUS. These people are not fetched in time: 80 at Care home" in shown_by(
        "simulate", tmp_path
    )
    assert summary_of("simulate", tmp_path, "--set", "buses.count=4")["buses"]["not_reached_people"] == 0
    assert summary_of("simulate", tmp_path, "--set", "buses.count=3")["buses"]["not_reached_people"] == 40
    margin = summary_of("simulate", tmp_path, "--set", "streets.hazard_margin_min=20")
    assert margin["buses"]["not_reached_people"] == 160 and not margin["bus_stops"]


def test_the_pickup_in_danger_is_served_first(tmp_path):
    town = valley(tmp_path)
    town.links["cj"]["hazard_min"] = 55
    stops = [site("Near", 4, 1, people=40, load_min=10), HOME | {"people": 40}]
    near, home = ocp.simulate(town.case(buses=FLEET | {"count": 1}, pickups=stops)).pickups
    assert (home.out_min, near.out_min) == pytest.approx((52, 52 + 5 + 16), abs=0.05)


def test_a_bus_waits_for_a_closure_to_end_and_each_scenario_has_its_own(tmp_path):
    closure = {"at_min": 0, "until_min": 100, "link": "jc", "factor": 0, "scenario": "slide"}
    tables = {"events": [closure], "uncertainty": {"scenarios": {"calm": 0.9, "slide": 0.1}}}
    replay = ocp.simulate(valley(tmp_path).case(buses=FLEET | {"count": 4}, pickups=[HOME], **tables))
    times_min = [run.pickups[0].out_min for run in (replay.by_scenario["calm"], replay.by_scenario["slide"], replay)]
    assert times_min == pytest.approx([52, 120, 120], abs=0.05)


def test_buses_come_in_by_the_other_carriageway(tmp_path):
    town = Town(tmp_path, c=(0, 0), X=(6, 0), i=(6, 0.03)).road("cX", 3600).road("ic", 3600).exit("X").zone("c", 1, "X")
    replay = ocp.simulate(town.case(buses=FLEET | {"count": 4}, pickups=[HOME]))
    assert replay.pickups[0].out_min == pytest.approx(52, abs=0.05)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"pickups": [HOME]}, "no buses to serve them"),
        ({"buses": FLEET | {"exit": "Y"}}, "exit of the buses 'Y'"),
        ({"buses": FLEET | {"count": 0}}, r"buses\.count"),
        ({"buses": FLEET, "pickups": [HOME, HOME]}, "2 pickups are named"),
        ({"buses": FLEET, "pickups": [HOME | {"people": -1}]}, r"pickups\.0\.people"),
        ({"buses": FLEET, "pickups": [HOME | {"people": 1e6}]}, "busloads"),
        ({"buses": FLEET, "pickups": [site("Far", 0, 9, people=1)]}, "pickup 'Far' lies 8.9 km from the nearest road"),
        ({"shadow": {"b": 3}}, "zone in the shadow 'b'"),
    ],
)
def test_wrong_parts_are_refused_as_the_case_is_read(tmp_path, tables, message):
    with pytest.raises(ocp.InputError, match=message):
        valley(tmp_path).case(**tables)


@pytest.mark.parametrize(("link", "cause"), [("jc", "no road leads from exit 'X'"), ("cj", "no road leads back")])
def test_a_pickup_that_no_bus_can_reach_is_refused(tmp_path, link, cause):
    town = valley(tmp_path)
    del town.links[link]
    with pytest.raises(ocp.InputError, match=f"no bus can reach pickup 'Care home' and return: {cause}"):
        town.case(buses=FLEET, pickups=[HOME])


def test_the_reservoir_drops_what_needs_streets(tmp_path):
    case = valley(tmp_path).case(buses=FLEET, pickups=[HOME])
    assert not ocp.simulate(case.reservoir).pickups
    with pytest.raises(ocp.InputError, match="without streets cannot have buses"):
        case.replace(streets=None)


@pytest.mark.parametrize("seed", range(6))
def test_routes_end_as_early_as_the_best_of_all_assignments(seed):
    rng = np.random.default_rng(seed)
    one_way_s, buses = (
        rng.integers(120, 1500, 6),
        ocp.Buses(count=int(rng.integers(2, 4)), seats=40, exit="X", unload_min=3),
    )
    pickups = [ocp.Pickup(str(i), 0, 0, people=40, load_min=5) for i in range(6)]
    from_exit_s = np.append(0.0, one_way_s)
    routes = BusRoutes(buses, pickups, from_exit_s[:, None] + from_exit_s, np.full(6, np.inf)).best(buses.count)
    trip_s = 2 * one_way_s + 300 + 180
    best_s = min(np.bincount(own, trip_s).max() for own in itertools.product(range(buses.count), repeat=6))
    assert sorted(load.pickup for route in routes for (load,) in route) == list(range(6))
    assert max(sum(trip_s[load.pickup] for (load,) in route) for route in routes) <= best_s + 30


@pytest.mark.parametrize("start_min", [0, 3, 12, 25, 45, 70])
def test_one_more_vehicle_takes_as_long_as_one_that_the_simulator_drives(tmp_path, start_min):
    """Two zones merge before the bridge, and spill back over the road that the lone car takes."""
    town = Town(tmp_path, c=(0, 0), a=(1, 1), b=(2, 1), i=(1, 0), j=(2, 0), X=(2.5, 0))
    town.road("cij", 1800).road("ai", 900).road("bj", 900).road("jX", 900).exit("X")
    case = town.zone("a", 500, "X").zone("b", 300, "X").zone("c", 1, "X").case()
    plan = ocp.Plan([ocp.Release("a", 0, 0), ocp.Release("b", 10, 10), ocp.Release("c", start_min, start_min)])
    without = ocp.Plan([*list(plan)[:2], ocp.Release("c", 500, 500)])
    travel, graph = Day(case, case.scenarios[0], orders_for(case, without), 0).travel, case.loading.graph
    reach = travel.reach(spot_near(graph, *lonlat(0, 0))[0], 60 * start_min)
    assert reach.arrival_s(Spot.at_exit(graph.first_exit)) / 60 == pytest.approx(out_min(case, plan)["c"][0], abs=0.6)


def test_a_pickup_with_nobody_needs_no_bus(tmp_path):
    replay = ocp.simulate(valley(tmp_path).case(buses=FLEET, pickups=[HOME | {"people": 0}]))
    assert (replay.pickups[0].out_min, replay.buses.fewest_in_time, replay.bus_stops) == (0, 0, ())


def test_the_report_is_written_when_nobody_gets_out(tmp_path):
    folder = valley(tmp_path).write(buses=FLEET, pickups=[HOME], events=[{"at_min": 0, "exit": "X", "factor": 0}])
    summary = summary_of("simulate", folder, "--out", tmp_path / "out")
    assert (summary["status"], summary["buses"]["not_reached_people"]) == ("trapped", 160)
    assert "160 at Care home" in (tmp_path / "out" / "report.html").read_text()
