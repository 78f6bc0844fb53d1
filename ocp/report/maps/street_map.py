"""A map as layers of paths and labels, and the layers that every map has: roads, zones and exits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.geo import unwrapped
from ocp.models.arrays import Bools, Floats
from ocp.places.survey import OUTSIDE
from ocp.problem.case import Case
from ocp.report.maps.sheet import Sheet, shape_of
from ocp.report.parts.blocks import Drawing, count, shortened

# A road is drawn as a main one from this capacity or speed.
_MAIN_VPH, _MAIN_KMH = 3000.0, 70.0
_MAIN_CLASSES = ("motorway", "trunk", "primary", "secondary")
# A browser can still pan this many, and a regional extract has far more.
_MOST_LINES, _MOST_ROAD_NAMES, _MOST_LEFT_OUT = 150_000, 600, 1000
_UNORDERED = "#a9c6d9"


class Pin(NamedTuple):
    """A mark or a name that keeps its size on the screen.

    With `reach_m`, the label shows only once that length is longer on the screen than the label. `remark` goes above.
    """

    kind: str
    x_m: int
    y_m: int
    label: str
    tip: str = ""
    angle_deg: int = 0
    reach_m: int = 0
    remark: str = ""


class Zone(NamedTuple):
    name: str
    path: str
    colour: str = _UNORDERED


@dataclass(frozen=True)
class StreetMap(Drawing):
    """`layers` are paths by their kind, bottom first. Where `pins` collide, the earlier one shows.

    `bounds_m` is west, north, east and south of what the map opens on. `key` names the kinds for the reader, and
    `order_range` the two ends of the zones' colours. `script` is what a browser needs to show routes and queues.
    """

    sheet: Sheet
    bounds_m: Sequence[float]
    layers: Mapping[str, str]
    pins: Sequence[Pin] = ()
    zones: Sequence[Zone] = ()
    key: Mapping[str, str] = field(default_factory=dict)
    order_range: Sequence[str] = ()
    script: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""

    @property
    def view_m(self) -> tuple[int, int, int, int]:
        """The first view, as an SVG view box with room for the names at its edge."""
        west, north, east, south = self.bounds_m
        margin_m = 0.07 * max(east - west, south - north, 200)
        width_m, height_m = east - west + 2 * margin_m, south - north + 2 * margin_m
        return round(west - margin_m), round(north - margin_m), round(width_m), round(height_m)


class RoadLines(NamedTuple):
    """Links to draw. Those with the same `pair` are the two directions of one road."""

    lines: Any
    pair: np.ndarray
    name: Sequence[str]
    facility: Sequence[str]
    capacity_vph: Floats
    speed_kmh: Floats
    is_minor: Bools


def roads_map(roads: RoadLines) -> StreetMap:
    """Roads alone."""
    lonlat = shapely.get_coordinates(roads.lines)
    sheet, (_, drawn) = Sheet.around(lonlat), np.unique(roads.pair, axis=0, return_index=True)
    is_main = (roads.capacity_vph >= _MAIN_VPH) | (roads.speed_kmh >= _MAIN_KMH)
    rank = np.where(roads.is_minor, 0, 1 + (is_main | np.isin(roads.facility, _MAIN_CLASSES)))
    kept = drawn[np.argsort(-rank[drawn], kind="stable")[:_MOST_LINES]]
    kinds = ("minor-road", "street", "main-road")
    layers = {kind: sheet.lines(roads.lines[kept[rank[kept] == i]]) for i, kind in enumerate(kinds)}
    caption = f"Of {drawn.size:,} stretches of road, the {kept.size:,} main ones are drawn." * (drawn.size > kept.size)
    return StreetMap(sheet, _bounds(sheet.to_m(lonlat)), layers, _road_names(sheet, roads, kept, rank), caption=caption)


def case_map(case: Case, labels: Mapping[str, str] | None = None) -> StreetMap:
    """A case's streets with its zones, its exits and the homes that it leaves out. `labels` go above zones' names."""
    streets = case.loading.graph.streets
    links, nodes, homes = streets.links, streets.nodes, streets.homes
    pair = np.column_stack([np.sort([links.tail, links.head], axis=0).T, (100 * links.length_km).round()])
    base = roads_map(
        RoadLines(streets.lines, pair, links.name, links.facility, links.capacity_vph, links.speed_kmh, links.is_minor)
    )
    sheet, home_lonlat, pins, zones = base.sheet, unwrapped(homes.lonlat, base.sheet.lon), [], []
    for way_out in case.exits:
        node = streets.exit_nodes[way_out.name]
        tip = f"Exit {way_out.name}" + (f": {count(way_out.capacity_vph)} veh/h" if way_out.capacity_vph else "")
        pins.append(Pin("exit", *sheet.point(nodes.lon[node], nodes.lat[node]), shortened(way_out.name, 28), tip))
    sites = [*case.pickups, *case.refuges, *case.stations]
    for site in sites:
        tip = f"{type(site).__name__}: {site.name}"
        pins.append(Pin("site", *sheet.point(site.lon, site.lat), shortened(site.name, 28), tip))
    outlines = case.place.outlines if case.place else {}
    for i in np.flatnonzero(case.demand.zone_vehicles).tolist():
        name = case.demand.zones[i]
        shape = shape_of(outlines.get(name, {"type": ""}))
        if not shape.area:
            # Without an outline, a zone is the ground round its homes.
            hull = shapely.multipoints(home_lonlat[case.loading.home_zone == i]).convex_hull
            shape = hull.buffer(100 / abs(sheet.m_per_degree[1]))
        middle = shapely.multipoints(home_lonlat[case.loading.home_zone == i]).centroid
        middle = middle if shapely.intersects(shape, middle) else shape.representative_point()
        west, _, east, _ = _bounds(sheet.to_m(shapely.get_coordinates(shape)))
        remark = (labels or {}).get(name, "")
        zones.append(Zone(name, sheet.ground(shape)))
        pins.append(
            Pin("zone", *sheet.point(middle.x, middle.y), shortened(name, 24), "", 0, round(east - west) + 1, remark)
        )
    # Those outside the area may be a whole region, and nobody expects them in the plan.
    left_out = [home for home in case.provenance.left_out if home.cause != OUTSIDE] if case.provenance else []
    for home in sorted(left_out, key=lambda home: -home.people)[:_MOST_LEFT_OUT]:
        tip = f"{count(home.people)} people are not in the plan: {home.cause}"
        pins.append(Pin("left-out", *sheet.point(home.lon, home.lat), "", tip))
    key = {"exit": "Exit"} | ({"left-out": "People not in the plan"} if left_out else {})
    key |= {"site": "Pickup, refuge or station"} if sites else {}
    # A few who live far beyond the roads must not shrink the place to a dot.
    marks_m = np.clip([pin[1:3] for pin in pins], base.bounds_m[:2], base.bounds_m[2:])
    bounds_m = _bounds(np.vstack([sheet.to_m(home_lonlat), marks_m]))
    credit = "Roads © OpenStreetMap contributors, ODbL." * bool(case.provenance and case.provenance.osm_file)
    caption = f"{base.caption} {credit}".strip()
    return StreetMap(sheet, bounds_m, base.layers, [*pins, *base.pins], zones, key, caption=caption)


def _bounds(points_m: Floats) -> list[float]:
    return [*points_m.min(axis=0).tolist(), *points_m.max(axis=0).tolist()]


def _road_names(sheet: Sheet, roads: RoadLines, drawn: np.ndarray, rank: np.ndarray) -> list[Pin]:
    """The name of each of the larger roads, along its longest stretch."""
    length_m, stretches = shapely.length(shapely.transform(roads.lines[drawn], sheet.to_m)), defaultdict(list)
    for link, own_m in zip(drawn.tolist(), length_m.tolist(), strict=True):
        if roads.name[link] and own_m:
            stretches[roads.name[link]].append((own_m, link))
    reach_m = {name: sum(own_m * rank[link] for own_m, link in own) / 3 + 1 for name, own in stretches.items()}
    pins = []
    for name in sorted(reach_m, key=lambda name: -reach_m[name])[:_MOST_ROAD_NAMES]:
        points = shapely.line_interpolate_point(roads.lines[max(stretches[name])[1]], [0.4, 0.5, 0.6], normalized=True)
        before, (x_m, y_m), after = sheet.to_m(shapely.get_coordinates(points))
        angle_deg = (math.degrees(math.atan2(*(after - before)[::-1])) + 90) % 180 - 90
        label = shortened(name, 32)
        pins.append(Pin("road", round(x_m), round(y_m), label, "", round(angle_deg), round(reach_m[name])))
    return pins
