import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from sample_shapes import AMAGER, AMAGER_DEG, amager_exits, exits_at, hazard_rates, sunflower
from scipy.sparse.csgraph import shortest_path

from ocp.errors import InputError
from ocp.models.geometry.distances import DistanceField
from ocp.models.network import Exit
from ocp.models.shapes import Disc, Polygon
from ocp.models.zoning import demand_from_shape

ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
COMB = [(0, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
# The mean distance from a corner of the unit square.
CORNER_MEAN = (math.sqrt(2) + math.asinh(1)) / 3


def test_amager_has_its_known_distances():
    demand = demand_from_shape(AMAGER, amager_exits(), 135_447.6)
    assert demand.vehicles == pytest.approx(135_447.6, rel=1e-12)
    assert demand.mean_distance_km == pytest.approx(4.3927, rel=1e-4)
    assert demand.share_within([2, 4, 6, 8]) == pytest.approx([0.1805, 0.4778, 0.7264, 0.9167], abs=1e-4)
    # The farthest place is on the rim, half-way round the widest gap between exits.
    assert demand.columns.far_km.max() == pytest.approx(2 * 5.54 * math.sin(math.radians(258.6 / 4)), rel=1e-4)
    assert (len(demand.zones), len(demand.rows)) == (40, 80)
    assert list(demand.zones) == sorted(demand.zones)
    assert set(demand.columns.exit) == {None}


@pytest.mark.parametrize("zones", [1, 7, 40, 300])
@pytest.mark.parametrize(
    ("shape", "place", "mean_km", "longest_km"),
    [
        (Disc(3), (0, 0), 2, 3),
        (Disc(3), (0, -3), 32 * 3 / (9 * math.pi), 6),
        (Polygon([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]), (1, 1), CORNER_MEAN, math.sqrt(2)),
        (Polygon(ELL), (1, 1), CORNER_MEAN, math.sqrt(2)),
    ],
)
def test_mean_and_longest_match_closed_forms(shape, place, mean_km, longest_km, zones):
    demand = demand_from_shape(shape, exits_at(place), 1000, zones=zones)
    assert demand.mean_distance_km == pytest.approx(mean_km, rel=1e-4)
    assert demand.columns.far_km.max() == pytest.approx(longest_km, rel=1e-4)
    assert len(demand.zones) == zones
    assert list(demand.zones) == sorted(demand.zones)


def test_every_row_has_the_mass_of_its_lens():
    rows = demand_from_shape(Disc(1), exits_at((1, 0)), 1).columns

    def lens(d):
        return (d**2 * np.arccos(d / 2) + np.arccos(1 - d**2 / 2) - d / 2 * np.sqrt(4 - d**2)) / math.pi

    assert rows.vehicles == pytest.approx(lens(rows.far_km) - lens(rows.near_km), rel=1e-3)


def test_the_hazard_rate_of_a_convex_rectangle_falls():
    demand = demand_from_shape(Polygon([(0, 0), (10, 0), (10, 1), (0, 1)]), exits_at((2, 0.5)), 1)
    # One arc's length and the area behind it. At 1.5 km there are two; by 2.5 km the short end has run out.
    r = np.array([1.5, 2.5])
    arc, area = 2 * r * np.arcsin(0.5 / r), 0.5 * np.sqrt(r**2 - 0.25) + r**2 * np.arcsin(0.5 / r)
    exact = [2 * arc[0] / (10 - 2 * area[0]), arc[1] / (8 - area[1])]
    assert np.interp(r, *hazard_rates(demand)) == pytest.approx(exact, rel=1e-3)


def test_rows_are_split_by_exit_where_exits_have_capacities():
    demand = demand_from_shape(AMAGER, amager_exits(1000), 1)
    _, _, distance_km, nearest = sunflower(5.54, AMAGER_DEG)
    rows = demand.columns
    for i in range(3):
        own = np.array(rows.exit) == f"Exit {i}"
        assert rows.vehicles[own].sum() == pytest.approx(np.mean(nearest == i), abs=1e-4)
        mean_km = np.average((rows.near_km + rows.far_km)[own] / 2, weights=rows.vehicles[own])
        assert mean_km == pytest.approx(distance_km[nearest == i].mean(), rel=2e-4)
    assert demand.zones == demand_from_shape(AMAGER, amager_exits(), 1).zones


def test_paths_bend_round_corners():
    field = DistanceField(Polygon(COMB), exits_at((0.5, 3)))
    found = field.distance_km([0.5, 4.5, 2.5, 1.5], [0, 3, 1, 2])
    down = math.hypot(0.5, 2)
    assert found == pytest.approx([3, 2 * down + 3, down + 1.5, math.nan], nan_ok=True)


def by_visibility_graph(vertices, exits, places):
    area = shapely.Polygon(vertices).buffer(1e-8, join_style="mitre")
    nodes = np.array([*exits, *vertices], dtype=float)

    def legs(starts):
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(starts[:, None], nodes), axis=2))
        return np.where(shapely.covers(area, lines) | (shapely.length(lines) == 0), shapely.length(lines), np.inf)

    to_exit = shortest_path(legs(nodes) + 2e-8)[: len(exits)].min(axis=0)
    return (legs(places) + to_exit).min(axis=1)


def check_tiling(vertices, exits):
    shape = Polygon(vertices)
    points = DistanceField(shape, exits_at(*exits)).wedges().points()
    area = shapely.Polygon(vertices)
    assert points.area_km2.sum() == pytest.approx(area.area, rel=1e-5)
    centre = [np.average(axis, weights=points.area_km2) for axis in (points.x_km, points.y_km)]
    assert centre == pytest.approx(area.centroid.coords[0], abs=1e-4)
    some = np.random.default_rng(0).choice(points.x_km.size, 60, p=points.area_km2 / points.area_km2.sum())
    places = np.stack([points.x_km[some], points.y_km[some]], axis=1)
    assert points.distance_km[some] == pytest.approx(by_visibility_graph(vertices, exits, places), abs=1e-5)


@pytest.mark.parametrize(
    "exits", [[(0.5, 3)], [(0, 1)], [(2, 1)], [(0, 3), (5, 3)], [(2.5, 0), (2.5, 3)], [(0, 0), (2, 2), (4, 2)]]
)
def test_wedges_tile_a_shape_whose_corners_line_up(exits):
    check_tiling(COMB, exits)


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(st.lists(st.integers(1, 6), min_size=5, max_size=12), st.sets(st.integers(0, 4), min_size=1, max_size=3))
def test_wedges_tile_any_star(radii, at):
    angles = np.linspace(0, 2 * math.pi, len(radii), endpoint=False)
    vertices = [(r * math.cos(a), r * math.sin(a)) for r, a in zip(radii, angles, strict=True)]
    check_tiling(vertices, [vertices[i] for i in at])


def test_map_coordinates_far_from_the_origin_change_nothing():
    here = demand_from_shape(Polygon(COMB), exits_at((0.5, 3)), 1)
    there = demand_from_shape(Polygon(np.add(COMB, (721.3, 6170.7))), exits_at((721.8, 6173.7)), 1)
    assert there.mean_distance_km == pytest.approx(here.mean_distance_km, rel=1e-6)


def test_an_exit_typed_with_rounded_numbers_moves_to_the_rim():
    demand = demand_from_shape(AMAGER, exits_at((-0.281, 5.54)), 1)
    assert demand.columns.far_km.max() == pytest.approx(2 * 5.54, rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Disc(0), "radius_km"),
        (lambda: Polygon([(0, 0), (1, 1)]), "at least 3"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "without crossing"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "round an area"),
        (lambda: Polygon([(0, 0), (1, 0), (0, math.nan)]), "y of vertex 3"),
        (lambda: Polygon([0, 1, 2]), "pairs"),
        (lambda: demand_from_shape(Disc(1), [], 1), "at least one exit"),
        (lambda: demand_from_shape(Disc(1), [Exit("A")], 1), "'A' needs x_km"),
        (lambda: demand_from_shape(Disc(1), exits_at((3, 0)), 1), "2 km outside"),
        (lambda: demand_from_shape(Disc(1), exits_at((1, 0), (1, 0)), 1), "same place"),
        (lambda: demand_from_shape(Disc(1), exits_at((1, 0)), 0), "vehicles"),
        (lambda: demand_from_shape(Disc(1), exits_at((1, 0)), 1, zones=10**9), "over the limit"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
