"""Refuges and engines, in towns small enough to work by hand. A km takes a minute."""

import math

import pytest
from commands import shown_by, summary_of
from map_making import lonlat
from street_making import Town

import ocp


def site(name, x, y, **keys):
    lon, lat = lonlat(x, y)
    return {"name": name, "lon": lon, "lat": lat, **keys}


def canyon(folder):
    """300 cars leave evenly over 30 min. The only exit is 2 km away and closes at 12 min, so 100 get out."""
    town = Town(folder, a=(0, 0), j=(1, 0), X=(2, 0), r=(0, 1), s=(0, -3))
    return town.road("ajX", 3600).road("ara", 3600).road("asa", 3600).exit("X").zone("a", 300, "X")


SLOW = {"behaviour": {"mobilisation": [[0, 0], [30, 1]]}, "events": [{"at_min": 12, "exit": "X", "factor": 0}]}
FIELD, SCHOOL = site("Field", 0, 1, room_vehicles=120), site("School", 0, -3, room_vehicles=500)


def test_a_full_refuge_takes_its_room_and_nobody_counts_as_safe(tmp_path):
    without = ocp.simulate(canyon(tmp_path).case(**SLOW))
    replay = ocp.simulate(canyon(tmp_path).case(refuges=[FIELD], **SLOW))
    (field,) = replay.refuges
    assert (field.vehicles, field.is_full, field.zones) == (120, True, ("a",))
    assert field.last_min == pytest.approx(10 + 12 + 1, abs=0.2)
    assert replay.trapped_vehicles == without.trapped_vehicles == pytest.approx(200, abs=1)
    assert (replay.status, replay.clear100_min) == ("trapped", math.inf)
    assert "120 could reach a refuge" in shown_by("simulate", tmp_path) and "120 (full)" in shown_by(
        "simulate", tmp_path
    )


def test_the_rest_go_to_the_next_refuge_and_a_result_keeps_them(tmp_path):
    folder = canyon(tmp_path).write(refuges=[SCHOOL, FIELD], **SLOW)
    summary = summary_of("simulate", folder)
    assert [own["vehicles"] for own in summary["refuges"]] == pytest.approx([80, 120], abs=1)
    assert [own["is_full"] for own in summary["refuges"]] == [False, True]
    result = ocp.solve(ocp.load_case(folder), policy="orders")
    ocp.save_result(result, tmp_path / "out")
    assert ocp.load_result(tmp_path / "out").replay.refuges == result.replay.refuges


def test_the_road_to_a_refuge_has_its_own_queue_and_hazard(tmp_path):
    """It passes 2 cars a minute from minute 10, until the hazard takes it at 40."""
    town = canyon(tmp_path)
    town.at["m"], town.nodes["m"] = (
        (0, 0.5),
        {"node_id": "m", "x_coord": lonlat(0, 0.5)[0], "y_coord": lonlat(0, 0.5)[1]},
    )
    del town.links["ar"]
    town.road("am", 120, hazard_min=40).road("mr", 3600, hazard_min=90)
    (field,) = ocp.simulate(town.case(refuges=[FIELD], **SLOW)).refuges
    assert (field.vehicles, field.is_full, field.hazard_min) == (pytest.approx(60, abs=2), False, 90)


def test_nobody_goes_to_a_refuge_who_can_get_out(tmp_path):
    replay = ocp.simulate(canyon(tmp_path).case(refuges=[FIELD], behaviour={"live_share": 0.5}))
    assert replay.refuges[0].vehicles == 0 and replay.status == "ok"


def crossing(folder):
    """Engines from s reach zone b over 1 km of the road that zone a leaves by."""
    town = Town(folder, s=(0, 1), i=(0, 0), a=(-1, 0), j=(1, 0), b=(1, 1), X=(1.1, 0))
    town.road("si", 3600).road("ai", 3600).road("ij", 3600).road("jbj", 3600).road("jX", 600).exit("X")
    return town.zone("a", 600, "X").zone("b", 1, "X")


def test_orders_keep_the_road_clear_for_engines(tmp_path):
    """At once, ij is full: 133 cars at 10 a minute. Zone a has no road in."""
    case = crossing(tmp_path).case(stations=[site("Station", 0, 1)])
    metered = ocp.Plan([ocp.Release("a", 0, 75), ocp.Release("b", 0, 0)])
    to_a, to_b = ocp.simulate(case, metered).engines
    assert (to_b.empty_min, to_b.orders_min) == pytest.approx((3, 3), abs=0.05)
    assert to_b.at_once_min == pytest.approx(2 + 13.3, abs=0.3) and to_b.at_once_cut_off_min == math.inf
    assert (to_a.empty_min, to_a.orders_min, to_a.orders_cut_off_min) == (math.inf, math.inf, 0)
    assert "no way in" in shown_by("simulate", tmp_path)


def test_engines_are_cut_off_before_the_hazard_takes_their_way(tmp_path):
    town = crossing(tmp_path)
    town.links["si"]["hazard_min"] = 30
    to_b = ocp.simulate(town.case(stations=[site("Station", 0, 1)])).engines[1]
    assert 26 < to_b.at_once_cut_off_min <= 29


def test_help_from_beyond_an_exit_drives_in_through_it(tmp_path):
    town = Town(tmp_path, a=(0, 0), X=(2, 0), s=(5, 0)).road("aXsXa", 1800).exit("X").zone("a", 100, "X")
    (trip,) = ocp.simulate(town.case(stations=[site("County", 5, 0)])).engines
    assert trip.empty_min == pytest.approx(5, abs=0.02) and trip.at_once_min < 5.2


def test_a_jam_that_never_clears_cuts_engines_off(tmp_path):
    case = crossing(tmp_path).case(stations=[site("Station", 0, 1)], events=[{"at_min": 0, "exit": "X", "factor": 0}])
    assert ocp.simulate(case).engines[1].at_once_cut_off_min < 2
