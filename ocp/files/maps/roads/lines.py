"""Roads from lines with columns: GIS layers, tables with WKT, GMNS and GraphML."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.errors import InputError
from ocp.files.io.reading import note
from ocp.files.io.text import located
from ocp.files.maps.coordinates import to_lonlat
from ocp.files.maps.roads.fields import Fields, LineOptions
from ocp.files.maps.roads.line_tags import SHUT, are_osm_classes, own_classes, row_tags
from ocp.files.maps.vectors.features import Features
from ocp.files.tables.columns import squashed
from ocp.models import limits
from ocp.models.arrays import Floats
from ocp.places.network.connecting import Drawn, connect
from ocp.places.network.noding import SNAP_KM, Noded, by_ids, by_touching, drawn_backward, points_of, unjoined_crossings
from ocp.places.network.roads import Roads
from ocp.places.network.ways import RoadRules, Way, interpret
from ocp.places.plane import Plane, haversine_km

# No lane carries this much in an hour. A file that says so gives another period, or the whole road.
_MOST_LANE_VPH = 3_000.0
_MOST_LANES, _MOST_KMH = 30.0, 200.0


class Lines(NamedTuple):
    """A table of roads, and what its format says about it.

    With `has_nodes`, each line is drawn from its node in the column "from_node_id" to that in "to_node_id". In GMNS,
    lanes are those of one direction, and a capacity is that of one lane.
    """

    rows: Features
    has_nodes: bool = False
    is_gmns: bool = False
    is_drawn: bool = True
    units: Mapping[str, str] = {}
    node_tags: Mapping[str, Mapping[str, str]] = {}


def line_roads(lines: Lines, crs: Any, rules: RoadRules, options: LineOptions) -> tuple[Roads, Counter[str]]:
    """The roads in longitude and latitude, and a tally of rows."""
    with located(lines.rows.path):
        rows = lines.rows.replace(shapes=shapely.transform(lines.rows.shapes, lambda points: to_lonlat(points, crs)))
    fields = Fields(rows, options, lines.units)
    classes, tags = own_classes(fields), row_tags(fields)
    rules.check_exclusions(classes)
    if rules.min_speed_kmh is None and not are_osm_classes(classes):
        rules = dataclasses.replace(rules, min_speed_kmh=0)
    parts, row = shapely.get_parts(shapely.line_merge(rows.shapes, directed=True), return_index=True)
    # Merging drops a line of no length, which still joins its two nodes.
    is_single = shapely.get_type_id(rows.shapes) == shapely.GeometryType.LINESTRING
    parts, row = (
        np.append(parts[~is_single[row]], rows.shapes[is_single]),
        np.append(row[~is_single[row]], np.flatnonzero(is_single)),
    )
    is_road = np.array([interpret(own | {"oneway": "no"}, rules) is not None for own in tags], dtype=bool)
    order = [part for part in np.argsort(row, kind="stable").tolist() if is_road[row[part]]]
    if not order:
        raise InputError(f"{rows.path}: holds no roads that cars can use, with {fields.described()}")
    points, row = points_of(parts[order]), row[order]
    part_km = np.array(
        [haversine_km(np.array(own[:-1]).reshape(-1, 2), np.array(own[1:]).reshape(-1, 2)).sum() for own in points]
    )
    drawn_km = np.bincount(row, part_km, len(rows)).astype(np.float64)
    stated_km = fields.length_km(drawn_km, lines.is_drawn)
    for index in np.flatnonzero(np.fmax(stated_km, drawn_km) > limits.MAX_DISTANCE_KM / 10).tolist():
        raise InputError(f"{rows.where(index)}: is over {limits.MAX_DISTANCE_KM / 10:,.0f} km long: check its numbers")
    length_km = stated_km[row] * (part_km + 1e-12) / np.bincount(row, part_km + 1e-12)[row]

    noded, nodes_from = _noded(lines, fields, points, row, tags)
    courses = {tuple(nodes) for nodes in noded.lines}
    has_twin = [tuple(nodes[::-1]) in courses and nodes != nodes[::-1] for nodes in noded.lines]
    says_direction = any("oneway" in own for own in tags) and options.direction is None
    are_one_way = options.direction == "one-way" or (not options.direction and 2 * sum(has_twin) > len(has_twin))
    meaning = _Meaning(
        fields, rules, classes, tags, lines.is_gmns, are_one_way and not says_direction, options.direction
    )
    ids = [name or str(number) for name, number in zip(fields.texts("id"), rows.numbers, strict=True)]
    ways = [
        Drawn(ids[own], nodes, way, None if np.isnan(km) else km)
        for own, nodes, twin, km in zip(row.tolist(), noded.lines, has_twin, length_km.tolist(), strict=True)
        if (way := meaning.of(own, twin))
    ]
    if not lines.is_gmns:
        each = (
            "one direction, with its own lanes" if meaning.are_one_way else "a road, with the lanes of both directions"
        )
        how = "" if says_direction or options.direction else " No column says so: change it with --road-direction."
        note(f"{rows.path.name} is read with {fields.described()}{nodes_from}. Name others with --road-field.")
        note(f"Each line of {rows.path.name} is {each}.{how}")
    if left_out := int((~is_road).sum()):
        note(f"{left_out:,} line(s) of {rows.path.name} are not for cars, and are left out.")
    roads, tally = connect(ways, noded.lonlat, lines.node_tags)
    if not nodes_from and not lines.has_nodes and len(roads.links):
        _note_gaps(roads, noded)
    return roads.replace(keeps_ids=True), tally


def _noded(lines: Lines, fields: Fields, points: list[Any], row: Any, tags: list[dict[str, str]]) -> tuple[Noded, str]:
    """The lines with their nodes, and the words for which columns gave those."""
    rows = fields.rows
    pairs = [("from_node_id", "to_node_id")] if lines.has_nodes else fields.node_keys()
    for pair in pairs if np.unique(row).size == row.size else ():
        starts, ends = (np.array(rows.names(key), dtype=object)[row].tolist() for key in pair)
        is_backward = np.zeros(row.size, dtype=bool) if lines.has_nodes else drawn_backward(points, starts, ends)
        if is_backward is None:
            continue
        for line in np.flatnonzero(is_backward).tolist():
            # A one-way rule goes by the drawing. Otherwise the nodes say which way a line runs.
            if tags[row[line]].get("oneway") in ("yes", "-1"):
                starts[line], ends[line] = ends[line], starts[line]
            else:
                points[line] = points[line][::-1]
        return by_ids(points, starts, ends), "" if lines.has_nodes else f", nodes from {pair[0]!r} and {pair[1]!r}"
    if fields.is_named("from") and pairs:
        raise InputError(f"{rows.path}: lines with the same id in {' or '.join(pairs[0])} do not end at the same place")
    return by_touching(points), ""


def _note_gaps(roads: Roads, noded: Noded) -> None:
    if noded.snapped:
        note(f"{noded.snapped:,} loose end(s) were joined to a road within {1000 * SNAP_KM:g} m.")
    links = roads.links
    on_ground = links["frontage"] & ~np.array([kind.is_bridge for kind in roads.kinds])[links["source"]]
    pairs = np.unique(np.sort(np.column_stack([links["tail"], links["head"]])[on_ground]), axis=0)
    if crossings := unjoined_crossings(Plane.around(roads.nodes).to_km(roads.nodes)[pairs]):
        note(
            f"Lines cross with no shared point at {crossings:,} place(s). Each is taken as a bridge: if they are "
            "junctions, split the lines there."
        )


class _Meaning:
    """What each row means for cars."""

    def __init__(
        self,
        fields: Fields,
        rules: RoadRules,
        classes: list[str],
        tags: list[dict[str, str]],
        is_gmns: bool,
        are_one_way: bool,
        direction: str | None,
    ) -> None:
        self._rules, self._classes, self._tags, self._is_gmns = rules, classes, tags, is_gmns
        self.are_one_way, self._direction = are_one_way, direction
        self._is_minor = [
            text.lower() in ("true", "1", "yes") for text in fields.rows.texts(fields.rows.key(["minor"]))
        ]
        values = {"lanes": fields.lanes(), "speed": fields.speed_kmh(), "capacity": fields.capacity_vph()}
        self._is_closed = np.array([own.get("oneway") == SHUT for own in tags], dtype=bool)
        for role, own in values.items():
            # A GIS writes zero for a value that it does not have. A few zeros among many values are closures.
            is_mark = not is_gmns and (squashed(fields.keys.get(role, "")) == "maxspeed" or (own == 0).mean() > 0.5)
            self._is_closed |= (own == 0) & (not is_mark)
            own[own == 0] = np.nan
        self._lanes, self._speed_kmh = np.clip(values["lanes"], 1, _MOST_LANES), np.clip(values["speed"], 1, _MOST_KMH)
        self._capacity_vph, self._is_per_lane = self._checked(values["capacity"], fields)

    def _checked(self, capacity_vph: Floats, fields: Fields) -> tuple[Floats, bool]:
        """The capacities, if they can be hourly ones, and whether each is that of one lane."""
        known = np.isfinite(capacity_vph)
        if not known.any():
            return capacity_vph, False
        lanes, column = np.nan_to_num(self._lanes[known], nan=2), f"The {fields.rows.called(fields.keys['capacity'])}"
        widest = lanes >= min(lanes.max(), 2)
        if self._is_gmns and np.median(capacity_vph[known][widest]) <= _MOST_LANE_VPH:
            return capacity_vph, True
        if np.median(capacity_vph[known] / lanes) > _MOST_LANE_VPH:
            note(f"{column} is too high for vehicles an hour, so it is not used.")
            return np.full(capacity_vph.size, np.nan), False
        note(f"{column} is read as vehicles an hour over all of a line's lanes.")
        return capacity_vph, False

    def of(self, row: int, has_twin: bool) -> Way | None:
        """A line whose reverse is in the file too gives only its own direction."""
        tags = dict(self._tags[row])
        if self._direction or self.are_one_way:
            tags["oneway"] = "yes" if self.are_one_way else "no"
        is_own = self._is_gmns or self.are_one_way
        if is_own and has_twin and tags.get("oneway") == "yes":
            tags["oneway"] = "no"
        if np.isfinite(self._lanes[row]):
            tags |= dict.fromkeys(
                ["lanes:forward", "lanes:backward"] if is_own else ["lanes"], f"{self._lanes[row]:.6f}"
            )
        if np.isfinite(self._speed_kmh[row]):
            tags["maxspeed"] = f"{self._speed_kmh[row]:.9f}"
        way = interpret(tags, self._rules)
        if way is None or self._is_closed[row]:
            return way and way._replace(directions=[])
        directions, capacity_vph = way.directions, self._capacity_vph[row]
        if np.isfinite(capacity_vph):
            lanes = 1.0 if self._is_per_lane else directions[0].lanes if is_own else sum(d.lanes for d in directions)
            directions = [
                side._replace(capacity_vph=capacity_vph * side.lanes / lanes, is_stated=True) for side in directions
            ]
        if has_twin and len(directions) == 2:
            directions = directions[:1]
        own = (
            self._classes[row]
            if self._classes[row] in self._rules.exclude
            else "minor"
            if self._is_minor[row]
            else None
        )
        return way._replace(directions=directions, excluded_as=own or way.excluded_as)
