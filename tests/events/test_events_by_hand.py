"""Times worked by hand. A km takes a minute, and the bridge passes 10 vehicles a minute from minute 2."""

import math

import numpy as np
import pytest
from mpc_cases import valley
from pytest import approx
from street_making import Town

import ocp

# The change, then the mean time and the last. The first 200 vehicles are out by minute 22, at 12 on average.
CHANGES = {
    "rises": ({"at_min": 22, "capacity_vph": 1200}, (200 * 12 + 400 * 32) / 600, 42),
    "falls": ({"at_min": 22, "factor": 0.5}, (200 * 12 + 400 * 62) / 600, 102),
    "falls and recovers": ({"at_min": 22, "until_min": 42, "factor": 0.5}, (2400 + 100 * 32 + 300 * 57) / 600, 72),
    "closes for a while": ({"at_min": 22, "until_min": 32, "capacity_vph": 0}, (200 * 12 + 400 * 52) / 600, 72),
    "opens late": ({"at_min": 0, "until_min": 30, "factor": 0}, 60, 90),
}
# The places that an event can name, and whether the reservoir sees it.
PLACES = [({"exit": "X"}, False), ({"exit": "X"}, True), ({"link": "jX"}, False), ({"road": "Bridge"}, False)]


def bridge(folder, place, change, **tables):
    town = Town(folder, a=(0, 0), j=(1, 0), X=(2, 0)).road("aj", 7200).zone("a", 600, "X")
    town.road("jX", 7200 if "exit" in place else 600, name="Bridge").exit("X", 600 if "exit" in place else None)
    return town.case(events=[place | change], **tables)


def fork(folder, *events, **tables):
    """From j it is 1 km to X, or 3 km to Y."""
    town = Town(folder, a=(0, 0), j=(1, 0), X=(2, 0), Y=(1, -3)).road("aj", 7200).road("jX", 600).road("jY", 1200)
    return town.exit("X", 600).exit("Y", 1200).zone("a", 600, "X").case(events=list(events), **tables)


@pytest.mark.parametrize(("place", "in_reservoir"), PLACES)
@pytest.mark.parametrize("name", CHANGES)
def test_a_capacity_that_changes(tmp_path, name, place, in_reservoir):
    change, mean_min, last_min = CHANGES[name]
    case = bridge(tmp_path, place, change)
    replay = ocp.simulate(case.reservoir if in_reservoir else case)
    # Streets move whole vehicles, which are up to 0.2 min apart.
    slack_min = 0.02 if in_reservoir else 0.25
    assert replay.status == "ok"
    assert (replay.mean_delay_min, replay.clear100_min) == pytest.approx((mean_min, last_min), abs=slack_min)
    if not in_reservoir:
        assert last_min - 2 - 1e-6 <= replay.clearance_bound_min <= replay.clear100_min + 1e-6


@pytest.mark.parametrize(("place", "in_reservoir"), PLACES)
def test_those_behind_the_only_way_out_are_trapped(tmp_path, place, in_reservoir):
    case = bridge(tmp_path, place, {"at_min": 22, "capacity_vph": 0})
    replay = ocp.simulate(case.reservoir if in_reservoir else case)
    assert (replay.status, replay.clear100_min, replay.mean_delay_min) == ("trapped", math.inf, math.inf)
    assert replay.trapped_vehicles == pytest.approx(400, abs=1)
    assert replay.when_clear["mean_delay_min"] == pytest.approx(12, abs=0.1)
    assert replay.when_clear["clear100_min"] == pytest.approx(22, abs=0.15)
    # Losing people must never look like a gain.
    assert replay.objective > ocp.simulate(case.replace(events=()).reservoir).objective
    if not in_reservoir:
        assert replay.clearance_bound_min == math.inf
        assert [(loss.name, round(loss.trapped_vehicles)) for loss in replay.losses_by_zone] == [("a", 400)]
        assert sum(loss.vehicles for loss in replay.losses_by_place) == pytest.approx(400)
        assert replay.self_routed.trapped_vehicles == pytest.approx(400, abs=1)


@pytest.mark.parametrize("place", [{"exit": "X"}, {"link": "jX"}])
def test_drivers_turn_round_and_take_the_best_way_left(tmp_path, place):
    replay = ocp.simulate(fork(tmp_path, place | {"at_min": 22, "factor": 0}))
    assert (replay.status, replay.turned_vehicles) == ("ok", pytest.approx(400, abs=1))
    assert [load.vehicles for load in replay.exits] == pytest.approx([200, 400], abs=1)
    # From minute 22 the other 400 take 3 min to reach Y, which passes 20 a minute.
    assert replay.clear100_min == pytest.approx(22 + 3 + 20, abs=0.2)
    assert replay.self_routed.status == "ok"


def test_turning_round_takes_the_time_to_drive_back(tmp_path):
    town = Town(tmp_path, a=(0, 0), j=(1, 0), k=(3, 0), X=(8, 0), Y=(1, -9)).road("ajkX").road("jY")
    case = town.exit("X").exit("Y").zone("a", 1, "X").case(events=[{"at_min": 7, "exit": "X", "factor": 0}])
    # Seven minutes out, six back to j, and nine to Y.
    assert ocp.simulate(case).clear100_min == pytest.approx(7 + 6 + 9, abs=0.1)


@pytest.mark.parametrize(("home", "back_min"), [("X", 7), ("k", 2)])
@pytest.mark.parametrize("until_min", [None, 8])
def test_those_who_live_on_a_one_way_road_to_a_closure_back_out(tmp_path, home, back_min, until_min):
    town = Town(tmp_path, a=(0, 0), j=(1, 0), k=(3, 0), X=(8, 0), Y=(1, -9)).road("ajkX").road("jY")
    event = {"at_min": 1, "exit": "X", "factor": 0} | ({"until_min": until_min} if until_min else {})
    case = town.exit("X").exit("Y").zone(home, 1, "X").case(events=[event])
    replay = ocp.simulate(case, ocp.Plan([ocp.Release(home, 10, 10)]))
    assert replay.clear100_min == pytest.approx(10 + (7 - back_min if until_min else back_min + 9), abs=0.1)
    assert replay.clearance_bound_min <= replay.clear100_min


def test_nobody_escapes_by_a_road_that_they_never_had(tmp_path):
    town = Town(tmp_path, a=(0, 1), b=(0, -1), j=(1, 0), X=(2, 0), Y=(0, -9)).road("ajX", 600).road("bj").road("bY")
    town.exit("X").exit("Y").zone("a", 600, "X").zone("b", 10, "Y")
    replay = ocp.simulate(town.case(events=[{"at_min": 0, "exit": "X", "factor": 0}]))
    assert replay.trapped_vehicles == pytest.approx(600)


def test_in_the_reservoir_the_turned_drive_on_to_the_exit_that_is_left():
    exits = [ocp.Exit("X", 600, x_km=0, y_km=0), ocp.Exit("Y", 1200, x_km=3, y_km=4)]
    roads, demand = ocp.Network(1e6, ocp.Triangular(60, 1600, 120)), ocp.Demand([ocp.Trips("a", 600, 2, exit="X")])
    replay = ocp.simulate(ocp.Case(roads, demand, exits=exits, events=[ocp.Event(22, exit="X", capacity_vph=0)]))
    assert replay.clear100_min == pytest.approx(22 + 5 + 20, abs=0.1)
    assert replay.mean_delay_min == pytest.approx((200 * 12 + 400 * 37) / 600, abs=0.05)


@pytest.mark.parametrize("in_reservoir", [False, True])
def test_an_event_of_one_scenario_happens_only_there(tmp_path, in_reservoir):
    change, mean_min, _ = CHANGES["falls"]
    uncertainty, risk = {"scenarios": {"calm": 0.8, "storm": 0.2}}, {"alpha": 0.8, "beta": 1}
    case = bridge(tmp_path, {"exit": "X"}, change | {"scenario": "storm"}, uncertainty=uncertainty, risk=risk)
    replay = ocp.simulate(case.reservoir if in_reservoir else case)
    assert replay.samples.delay_min == pytest.approx([32, mean_min], abs=0.15)
    assert replay.avar_delay_min == pytest.approx(mean_min, abs=0.15)


def test_other_traffic_takes_up_room_and_counts_in_no_cost():
    # With 100 vehicles a lane-km at jam, 500 others on 10 lane-km halve the speed, and their trips are long.
    roads, demand = ocp.Network(10, ocp.Greenshields(60, 100)), ocp.Demand([ocp.Trips("a", 0.001, 2)])
    case = ocp.Case(roads, demand, other_traffic=ocp.OtherTraffic(initial_vehicles=500, trip_km=1e4))
    assert ocp.simulate(case).mean_delay_min == pytest.approx(4, rel=2e-3)
    # At a steady state, as many end their trips as set off: 500 at half a km a minute, over 2 km.
    steady = ocp.OtherTraffic(initial_vehicles=500, background_vph=60 * 500 * 0.5 / 2, trip_km=2)
    assert ocp.simulate(case.replace(other_traffic=steady)).mean_delay_min == pytest.approx(4, rel=2e-3)


def test_other_traffic_thins_out_as_in_vickreys_bathtub():
    roads, demand = ocp.Network(10, ocp.Greenshields(60, 100)), ocp.Demand([ocp.Trips("a", 0.001, 6)])
    case = ocp.Case(roads, demand, other_traffic=ocp.OtherTraffic(initial_vehicles=800, trip_km=2))
    # After x km, 800 exp(-x / 2) are left, and a km takes 1 / (1 - 0.8 exp(-x / 2)) minutes.
    exact_min = 2 * np.log((np.exp(3) - 0.8) / 0.2)
    assert ocp.simulate(case).mean_delay_min == pytest.approx(exact_min, rel=3e-3)


@pytest.mark.parametrize(
    ("other", "last_min"),
    [
        # All 100 are ahead at the bridge.
        ({"initial_vehicles": 100}, 70),
        # They set off behind the evacuation, in the one driveway.
        ({"background_vph": 300}, 62),
    ],
)
def test_other_traffic_on_streets_queues_like_any_other(tmp_path, other, last_min):
    case = bridge(tmp_path, {"exit": "X"}, {"at_min": 0, "factor": 1}, other_traffic=other | {"trip_km": 1e4})
    replay = ocp.simulate(case)
    assert (replay.clear100_min, replay.exits[0].vehicles) == (pytest.approx(last_min, abs=0.2), pytest.approx(600))


def test_background_traffic_takes_its_share_of_a_bridge_for_as_long_as_the_evacuation_lasts(tmp_path):
    other = {"background_vph": 300, "trip_km": 1e4}
    case = bridge(tmp_path, {"exit": "X"}, {"at_min": 0, "factor": 1}, other_traffic=other)
    # By minute 60, 900 have set off, and the last of them is out at 2 + 90.
    assert ocp.simulate(case, ocp.Plan([ocp.Release("a", 0, 60)])).clear100_min == pytest.approx(92, abs=0.4)


@pytest.mark.parametrize("seed", range(12))
def test_every_vehicle_is_accounted_for_under_random_closures(tmp_path, seed):
    rng, names = np.random.default_rng(seed), "abcdefghi"
    town = Town(tmp_path, X=(3, 0), Y=(-1, 2), **{name: divmod(i, 3) for i, name in enumerate(names)})
    for path in ("abc", "def", "ghi", "adg", "beh", "cfi"):
        town.road(path, hazard_min=rng.choice([rng.uniform(3, 30), "", "", ""]))
        if rng.random() < 0.7 or path in ("abc", "adg"):
            town.road(path[::-1])
    town.road("gX", 900).road("cY", 900).road("ifc").exit("X").exit("Y")
    for name in "aehi":
        town.zone(name, 150, "XY")
    events = [
        {"link": str(link), "at_min": at_min, "factor": float(rng.choice([0, 0, 0.3, 2]))}
        | ({"until_min": at_min + rng.uniform(1, 15)} if rng.random() < 0.6 else {})
        for link, at_min in zip(rng.choice(list(town.links), 8), rng.uniform(0, 20, 8).tolist(), strict=True)
    ]
    case = town.case({"squeeze_after_s": 60}, events=events, other_traffic={"background_vph": 200 * (seed % 2)})
    replay = ocp.simulate(case)
    for run in (replay, replay.self_routed):
        assert not run.is_gridlocked
        assert sum(load.vehicles for load in run.exits) + run.lost_vehicles == pytest.approx(600)
        assert sum(loss.vehicles for loss in run.losses_by_place) == pytest.approx(run.lost_vehicles)
        assert run.clear100_min >= replay.clearance_bound_min


def test_an_exit_that_closes_on_its_own_queue_traps_nobody_while_another_is_open(tmp_path):
    case = valley(tmp_path).case(events=[{"at_min": 10.55, "exit": "X", "factor": 0}])
    replay = ocp.simulate(case)
    assert (replay.status, replay.trapped_vehicles) == ("ok", 0)
    # X has passed 10 a minute since the first came, after 6.3 min.
    assert replay.exits[0].vehicles == approx(43, abs=2)


def test_a_cohort_that_is_turned_away_keeps_its_place_in_the_next_queue(tmp_path):
    case = valley(tmp_path, 100).case(events=[{"at_min": 4, "exit": "X", "factor": 0}]).reservoir
    later = [ocp.Release(zone, 100, 100, 1, "Y") for zone in "bcef"]
    zone = ocp.simulate(case, ocp.Plan([ocp.Release("a", 0, 0, 1, "X"), ocp.Release("d", 0, 0, 1, "Y"), *later])).zones[
        0
    ]
    # Zone d has gone when a comes, which then takes 10 min to pass.
    assert zone.clear100_min - zone.mean_delay_min == approx(5, abs=0.2)
