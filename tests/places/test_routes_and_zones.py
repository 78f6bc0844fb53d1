"""Distances, routes, automatic zones and the binning of trips."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from map_making import STREET, Sketch, said
from pytest import approx

from ocp.models.demand import Demand
from ocp.places.naming import distinct
from ocp.places.network.roads import LINK, Roads
from ocp.places.network.routing import Router
from ocp.places.network.snapping import Spots, split
from ocp.places.trips import Homes, streams, tabulate

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=15)
SEEDS = st.integers(0, 10**6)
LINE = [(0, 0), (4, 0)]
ONE_WAY = STREET | {"oneway": "yes"}


def random_roads(rng, nodes=9, count=20):
    links = np.zeros(count, dtype=LINK)
    links["tail"] = rng.integers(nodes, size=count)
    links["head"] = (links["tail"] + rng.integers(1, nodes, size=count)) % nodes
    points = rng.random((nodes, 2))
    links["length_km"] = np.hypot(*(points[links["tail"]] - points[links["head"]]).T)
    links["lanes"], links["counted"] = 1, True
    return Roads(points, links, ("way",), straight=True)


@SEEDED
@given(SEEDS)
def test_distances_match_bellman_ford_and_survive_splitting(seed):
    rng = np.random.default_rng(seed)
    roads = random_roads(rng)
    expected_km = np.array([0] + [np.inf] * 8)
    for link in np.tile(roads.links, 9):
        expected_km[link["tail"]] = min(expected_km[link["tail"]], expected_km[link["head"]] + link["length_km"])
    assert Router(roads).paths_to(0).distance_km == approx(expected_km)

    spots = Spots(rng.integers(20, size=15), rng.choice([0, 0.25, 0.5, 0.9, 1], size=15), np.zeros(15))
    cut, nodes = split(roads, spots)
    assert Router(cut).paths_to(0).distance_km[:9] == approx(expected_km)
    assert cut.lane_km().sum() == approx(roads.lane_km().sum())
    tail, head = (roads.nodes[roads.links[key][spots.link]] for key in ("tail", "head"))
    assert cut.nodes[nodes] == approx(tail + spots.along[:, None] * (head - tail))


def test_homes_and_exits_meet_a_road_between_its_nodes(tmp_path):
    report = Sketch(tmp_path).homes((0.5, 0.1, 10), (3.9, -0.1, 10), (2, 9, 3)).exits(Mid=(3.5, 0.2)).build()
    assert (report.mean_distance_km, report.unreachable_people) == approx((1.7, 3), rel=1e-4)
    assert said(report, "too far from any road")
    assert said(report, "200 m from the nearest road")


def test_a_service_road_is_no_short_cut(tmp_path):
    ways = [([(1, 0), (1, 1), (4, 1), (4, 0)], STREET), ([(1, 0), (4, 0)], {"highway": "service"})]
    assert Sketch(tmp_path).roads(ways).build().mean_distance_km == approx(5, rel=1e-4)


@pytest.mark.parametrize("tags", [{"highway": "motorway"}, {"highway": "service"}])
def test_homes_pass_over_motorways_and_stray_driveways(tmp_path, tags):
    sketch = Sketch(tmp_path).roads([(LINE, STREET), ([(0, 0.1), (2, 0.1)], tags)]).homes((1, 0.09, 10))
    assert sketch.build().mean_distance_km == approx(3, rel=1e-4)


@pytest.mark.parametrize("turn", [[], [([(6, 0), (6, 0.02)], ONE_WAY)]])
def test_an_exit_on_the_inbound_carriageway_moves_across(tmp_path, turn):
    ways = [([(0, 0), (6, 0)], ONE_WAY), ([(6, 0.02), (0, 0.02), (0, 0)], ONE_WAY), *turn]
    report = Sketch(tmp_path).roads(ways).exits(East=(4, 0.015)).build()
    assert report.mean_distance_km == approx(3, rel=1e-4)
    assert said(report, "does not lead out")


def test_no_route_passes_through_another_exit(tmp_path):
    sketch = Sketch(tmp_path).exits(Bridge=(2, 0), Beyond=(4, 0))
    assert [route for _, route in sketch.case(choose_exits=True).demand.streams] == ["nearest", "Bridge"]
    assert said(sketch.build(), "Nobody can reach exit 'Beyond'")


@pytest.mark.parametrize(("trapped", "offered"), [(5, True), (50, False)])
def test_a_few_who_cannot_reach_an_exit_keep_their_nearest(tmp_path, trapped, offered):
    sketch = Sketch(tmp_path).roads([([(0, 0), (2, 0)], STREET), ([(2, 0), (4, 0)], ONE_WAY)])
    sketch.homes((1, 0, 100), (3, 0, trapped)).exits(West=(0, 0), East=(4, 0))
    rows = sketch.case(choose_exits=True, zone_count=1).demand.rows
    west = {row.exit: row.vehicles for row in rows if row.route == "West"}
    assert west == ({"West": 100, "East": 5} if offered else {})


@SEEDED
@given(SEEDS, st.integers(1, 400))
def test_binning_keeps_vehicles_mean_longest_and_weight(seed, count):
    rng = np.random.default_rng(seed)
    zone = np.unique(rng.integers(3, size=count), return_inverse=True)[1]
    vehicles, distance_km = rng.lognormal(size=count), rng.exponential(2, (count, 2))
    homes = Homes(zone, vehicles, distance_km, rng.exponential(30, count))
    rows, width_km = tabulate(homes, list(streams(homes, "xy", True)), "abc", "xy")
    demand = Demand(rows)
    assert set(demand.streams) == {(name, route) for name in "abc"[: zone.max() + 1] for route in ("nearest", *"xy")}
    for (name, route), mean_km in zip(demand.streams, demand.stream_distance_km, strict=True):
        own = zone == "abc".index(name)
        exact_km = distance_km[own].min(axis=1) if route == "nearest" else distance_km[own, "xy".index(route)]
        listed = [row for row in rows if (row.zone, row.route) == (name, route)]
        assert sum(row.vehicles for row in listed) == approx(vehicles[own].sum())
        assert mean_km == approx(np.average(exact_km, weights=vehicles[own]), abs=1e-9)
        assert exact_km.max() - 1e-9 <= max(row.far_km for row in listed) + width_km * (exact_km.max() < width_km)
        assert max(row.far_km for row in listed) <= exact_km.max() + 1e-9
        assert min(row.hazard_min for row in listed) == homes.hazard_min[own].min()
    columns = demand.columns
    assert np.average(columns.hazard_weight, weights=columns.vehicles * columns.usual) == approx(1)


def test_bands_widen_to_keep_the_table_short():
    rng = np.random.default_rng(0)
    homes = Homes(np.arange(20_000) % 100, np.ones(20_000), rng.uniform(0, 12, (20_000, 1)), None)
    rows, width_km = tabulate(homes, list(streams(homes, "x", False)), [f"z{i}" for i in range(100)], "x")
    assert width_km == 0.5
    assert len(rows) <= 2400


def test_numbering_a_repeat_does_not_take_a_later_name():
    assert distinct(["A", "A", "A (2)"]) == ["A", "A (3)", "A (2)"]
