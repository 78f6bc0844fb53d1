"""Buses, refuges, engines, the shadow and studies in seeded random towns, together with what was there before."""

import dataclasses
import pickle

import numpy as np
import pytest
from commands import command, summary_of
from map_making import lonlat
from street_making import Town

import ocp


def random_case(folder, seed):
    """A grid of two-way streets, which a fire crosses from the west."""
    rng, names = np.random.default_rng(seed), np.array(list("abcdefghi")).reshape(3, 3)
    town = Town(folder, X=(3, 0), Y=(3, 2), **{names[y, x]: (x, y) for x in range(3) for y in range(3)})
    for line in [*names, *names.T]:
        town.road("".join([*line, *line[-2::-1]]), name=f"{line[0]}{line[-1]} Street")
    town.road("cXc", 900).road("iYi", 600).exit("X").exit("Y", 500).signal("e")
    for link in town.links.values():
        east_km = min(town.at[link["from_node_id"]][0], town.at[link["to_node_id"]][0])
        link["hazard_min"] = float(rng.uniform(15, 40) + 40 * east_km) if east_km < 2 else ""
    for node in "adgbh":
        town.zone(node, int(rng.integers(60, 250)), "XY")

    def site(name, **keys):
        lon, lat = lonlat(float(rng.uniform(0, 2)), float(rng.integers(3)))
        return {"name": name, "lon": lon, "lat": lat, **keys}

    extras = [
        {"behaviour": {"mobilisation": [[0, 0], [25, 1]], "unprompted_share": 0.2, "live_share": 0.3}},
        {"other_traffic": {"initial_vehicles": 50, "background_vph": 200}, "shadow": {"b": 80}},
        {"uncertainty": {"sigma": 0.02}, "solver": {"replay_scenarios": 3}},
        {"events": [{"at_min": 10, "until_min": 35, "exit": "X", "factor": 0}], "caps": {"max_inflow_vph": 3000}},
    ]
    return town.case(
        {"hazard_margin_min": 2},
        buses={"count": int(rng.integers(1, 4)), "seats": 30, "exit": "X", "ready_min": 5, "unload_min": 2},
        pickups=[site(f"Stop {i}", people=int(rng.integers(0, 70)), load_min=3) for i in range(4)],
        refuges=[site("Park", room_vehicles=40)],
        stations=[site("Station")],
        **extras[seed % 4],
    )


@pytest.mark.parametrize("seed", range(8))
def test_what_must_hold_in_any_town(tmp_path, seed):
    case = random_case(tmp_path, seed)
    replay = ocp.simulate(case)
    bare = ocp.simulate(case.replace(buses=None, pickups=(), refuges=(), stations=()))
    assert (replay.objective, replay.lost_vehicles) == (bare.objective, bare.lost_vehicles)
    for pickup in replay.pickups:
        fetched = sum(stop.people for stop in replay.bus_stops if stop.pickup == pickup.name)
        assert fetched + pickup.not_reached_people == pickup.people
    trips = {}
    for stop in replay.bus_stops:
        assert 5 <= stop.arrive_min == pytest.approx(stop.leave_min - 3) and stop.leave_min < stop.out_min
        trips.setdefault((stop.bus, stop.trip), []).append(stop)
    for (bus, trip), stops in trips.items():
        assert sum(stop.people for stop in stops) <= 30 and bus <= case.buses.count
        assert trip == 1 or stops[0].arrive_min >= trips[bus, trip - 1][0].out_min + 2
    if replay.buses.fewest_in_time:
        fleets = (dataclasses.replace(case.buses, count=count) for count in (replay.buses.fewest_in_time, 50))
        fewest, many = (ocp.simulate(case.replace(buses=fleet, stations=())).buses for fleet in fleets)
        assert fewest.not_reached_people == many.not_reached_people <= replay.buses.not_reached_people
    assert replay.refuges[0].vehicles <= min(40, 1.1 * replay.lost_vehicles) + 1e-6
    assert all(trip.at_once_min >= trip.empty_min - 1e-6 for trip in replay.engines)
    assert all(replay.warning_needed_min[loss.name] > 0 for loss in replay.losses_by_zone if loss.vehicles > 2)
    assert pickle.loads(pickle.dumps(case)) == case == ocp.load_case(ocp.save_case(case, tmp_path / "saved"))


@pytest.mark.validation
@pytest.mark.parametrize("seed", [1, 2])
def test_every_command_takes_such_a_case(tmp_path, seed):
    random_case(tmp_path, seed)
    out = tmp_path / "out"
    solved = summary_of("solve", tmp_path, "--policy", "orders", "--out", out)
    assert solved["pickups"] and solved["engines"] and ocp.load_result(out).summary() == solved
    assert summary_of("stress", out, "--workers", 1)["table"]
    found = summary_of("measures", out, "--workers", 1, "--officers", 1, "--lanes", 1)
    assert found["best_set"]["lost_vehicles"] <= found["before"]["lost_vehicles"]
    command("study", tmp_path, tmp_path / "s.toml", "--starter")
    days = "--conditions", "Rain", "--conditions", "Exit X closed"
    assert all(
        row["orders"]
        for row in summary_of("study", tmp_path, tmp_path / "s.toml", *days, "--out", tmp_path / "s")["rows"]
    )
    result = ocp.load_result(out)
    controller, plant = ocp.Controller(result.case, policy="orders", plan=result.plan), ocp.Plant(result.case)
    controller.step(plant.step(controller.step(plant.measurement)))
    ocp.save_controller(controller, tmp_path / "controller.json")
    assert ocp.load_controller(tmp_path / "controller.json").plan == controller.plan
