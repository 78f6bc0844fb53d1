"""A place's streets and homes, as plain data that mirrors its GMNS tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import shapely

from ocp.errors import check_choice, check_number
from ocp.geo import Plane, offsets_km, unwrapped
from ocp.models.arrays import ArrayData, Bools, Floats, Ints, matching_pairs
from ocp.models.limits import MAX_TIME_MIN

GIVE_WAY, STOP, ROUNDABOUT = "give_way", "stop", "roundabout"
PRIORITIES = (GIVE_WAY, STOP, ROUNDABOUT)
# What may stand on a node, in the words of GMNS. A roundabout there is one too small to draw.
SIGNAL, YIELD, ALL_WAY_STOP = "signal", "yield", "4_stop"
# An officer waves each road through in turn, for as long as it has traffic.
OFFICER = "officer"
CONTROLS = (SIGNAL, YIELD, STOP, ALL_WAY_STOP, ROUNDABOUT, OFFICER)
# What a lane carries where nothing says otherwise, as in Hammerl et al.
LANE_CAPACITY_VPH = 1600.0


@dataclass(frozen=True, eq=False)
class Nodes(ArrayData):
    """Junctions, way ends and exits. An added node is not in the source file: it puts an exit between two that are."""

    id: tuple[str, ...]
    lon: Floats
    lat: Floats
    control: tuple[str, ...]  # one of CONTROLS, or empty
    is_added: Bools
    is_centroid: Bools  # trips start here, and nobody drives through
    exit: tuple[str, ...]  # the exit's name, or empty

    @cached_property
    def has_signal(self) -> Bools:
        return np.asarray(np.equal(self.control, SIGNAL))

    @property
    def lonlat(self) -> Floats:
        return np.column_stack([self.lon, self.lat])


@dataclass(frozen=True, eq=False)
class Links(ArrayData):
    """One-way stretches of road from node to node."""

    id: tuple[str, ...]
    name: tuple[str, ...]
    tail: Ints
    head: Ints
    length_km: Floats
    lanes: Floats
    speed_kmh: Floats
    lane_capacity_vph: Floats
    assumed_capacity_vph: Floats  # a lane's, as the build assumed it; NaN where a file stated it
    saturation_vph: Floats  # what a lane's queue discharges before the junction takes its share; NaN for the usual
    is_calibrated: Bools
    is_minor: Bools  # for access, and seldom a short cut
    facility: tuple[str, ...]  # OpenStreetMap's class of highway
    priority: tuple[str, ...]  # one of PRIORITIES, or empty
    turn_lanes: tuple[str, ...]  # the arrows on its lanes, as in "left|through;right", or empty
    way: tuple[str, ...]  # the source file's way or link
    geometry: tuple[str, ...]  # WKT, or empty for a straight line
    hazard_min: Floats  # when the hazard first reaches any part of it; infinite for never

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def by_id(self) -> dict[str, int]:
        """Of links with the same id, the first. The others are its copies."""
        return {name: link for link, name in reversed(list(enumerate(self.id)))}

    @cached_property
    def by_name(self) -> dict[str, list[int]]:
        """The links of each named road."""
        roads: dict[str, list[int]] = {}
        for link in (link for link, name in enumerate(self.name) if name):
            roads.setdefault(self.name[link], []).append(link)
        return roads

    @property
    def capacity_vph(self) -> Floats:
        return self.lanes * self.lane_capacity_vph

    @cached_property
    def is_open(self) -> Bools:
        return self.capacity_vph > 0

    @cached_property
    def opposite(self) -> Ints:
        """The open link that runs back between each link's nodes, or -1. Of several, the one nearest in length."""
        size = max(self.tail.max(initial=0), self.head.max(initial=0)) + 1
        link, other = matching_pairs(
            self.tail * size + self.head, np.where(self.is_open, self.head * size + self.tail, -1)
        )
        link, other = link[link != other], other[link != other]
        worst_first = np.argsort(np.abs(self.length_km[link] - self.length_km[other]), kind="stable")[::-1]
        opposite = np.full(len(self), -1)
        opposite[link[worst_first]] = other[worst_first]
        return opposite

    @property
    def is_assumed(self) -> Bools:
        """Where nobody has stated a capacity, so that the junction at the link's end decides it."""
        return np.asarray(self.lane_capacity_vph == self.assumed_capacity_vph)


@dataclass(frozen=True, eq=False)
class Homes(ArrayData):
    """Where people live and meet the streets: at a node, or `along` a link and its opposite. -1 stands for none.

    `people` and `vehicles_per_person` only share out a zone's vehicles, whose number is the demand's.
    """

    zone: tuple[str, ...]
    people: Floats
    lon: Floats
    lat: Floats
    node: Ints
    link: Ints
    opposite: Ints
    along: Floats
    hazard_min: Floats  # infinite where the hazard never arrives
    vehicles_per_person: Floats

    @property
    def lonlat(self) -> Floats:
        return np.column_stack([self.lon, self.lat])

    def zone_numbers(self, zones: Sequence[str]) -> Ints:
        """Each home's place among these zones, or -1."""
        index = {zone: i for i, zone in enumerate(zones)}
        return np.array([index.get(zone, -1) for zone in self.zone], dtype=np.int64)

    @property
    def weight(self) -> Floats:
        """In proportion to each home's vehicles."""
        return self.people * (self.vehicles_per_person / (self.vehicles_per_person.max(initial=0) or 1.0))


@dataclass(frozen=True, eq=False)
class NamedHazard(ArrayData):
    """When the hazard of one scenario reaches each home and each link. Infinite for never."""

    name: str
    home_min: Floats
    link_min: Floats


@dataclass(frozen=True, eq=False)
class Streets(ArrayData):
    """The roads of a case link by link, and the homes on them.

    `banned_turns` holds pairs of links, and `banned_paths` longer runs. With `squeeze_after_s`, a vehicle that has
    waited so long for a full link enters it anyway.

    Plans try to have everyone off each link and out of each home `hazard_margin_min` before the hazard arrives. The
    hazard of the links and homes comes in every scenario, and each of `hazards` in the one of its name. On a worse day,
    all come `hazard_lead_min` sooner than those who gave the orders knew.
    """

    nodes: Nodes = field(repr=False)
    links: Links = field(repr=False)
    homes: Homes = field(repr=False)
    banned_turns: Ints = field(repr=False)
    drive_on: str = "right"
    squeeze_after_s: float | None = None
    hazard_margin_min: float = 0.0
    hazards: tuple[NamedHazard, ...] = field(default=(), repr=False)
    hazard_lead_min: float = 0.0
    banned_paths: tuple[tuple[int, ...], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        check_choice("drive_on", self.drive_on, ("right", "left"))
        if self.squeeze_after_s is not None:
            check_number("squeeze_after_s", self.squeeze_after_s, at_least=1, at_most=86_400)
        check_number("hazard_margin_min", self.hazard_margin_min, at_least=0, at_most=MAX_TIME_MIN)
        super().__post_init__()

    def __getstate__(self) -> dict[str, Any]:
        # What is derived is far larger than the tables, and quick to make again.
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @cached_property
    def derived(self) -> dict[str, Any]:
        """Room for the graph and its shortest paths, which every case on these streets shares."""
        return {}

    @cached_property
    def exit_nodes(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.nodes.exit) if name}

    @cached_property
    def earliest_hazard(self) -> NamedHazard:
        """The earliest that any scenario's hazard comes."""
        home_min = np.min([self.homes.hazard_min, *(own.home_min for own in self.hazards)], axis=0)
        link_min = np.min([self.links.hazard_min, *(own.link_min for own in self.hazards)], axis=0)
        return NamedHazard("", home_min, link_min)

    @cached_property
    def by_place(self) -> tuple[Streets, Ints]:
        """The same streets with nodes and links in order of where they lie, and the row that each link came from.

        Ties in routes and in queues go by this order, so neither the order of a table nor its ids can decide them.
        """
        nodes, links, homes = self.nodes, self.links, self.homes
        node_rows = np.lexsort(
            [np.array(nodes.id), nodes.has_signal, np.not_equal(nodes.exit, ""), nodes.lat, nodes.lon]
        )
        new_node = np.append(np.argsort(node_rows), -1)
        links = replace(links, tail=new_node[links.tail], head=new_node[links.head])
        keys = (
            np.array(links.id),
            links.capacity_vph,
            links.lanes,
            links.speed_kmh,
            links.length_km,
            links.head,
            links.tail,
        )
        link_rows = np.lexsort(keys)
        new_link = np.append(np.argsort(link_rows), -1)
        ordered = replace(
            self,
            nodes=rows_of(nodes, node_rows),
            links=rows_of(links, link_rows),
            homes=replace(
                homes, node=new_node[homes.node], link=new_link[homes.link], opposite=new_link[homes.opposite]
            ),
            banned_turns=new_link[self.banned_turns],
            banned_paths=tuple(tuple(new_link[list(path)].tolist()) for path in self.banned_paths),
            hazards=tuple(replace(own, link_min=own.link_min[link_rows]) for own in self.hazards),
        )
        return ordered, link_rows

    @cached_property
    def lines(self) -> Any:
        """Each link's course, as an array of lines in longitude and latitude."""
        links, lonlat = self.links, self.nodes.lonlat
        drawn = shapely.from_wkt(np.array([text or None for text in links.geometry], dtype=object))
        straight = shapely.linestrings(np.stack([lonlat[links.tail], lonlat[links.head]], axis=1))
        lines = np.where(shapely.is_missing(drawn), straight, drawn)
        return shapely.transform(lines, lambda points: unwrapped(points, self.middle[0]))

    @cached_property
    def middle(self) -> tuple[float, float]:
        plane = Plane.around(self.nodes.lonlat)
        return plane.lon, plane.lat

    @cached_property
    def lines_km(self) -> Any:
        """The same lines in km from the middle."""
        return shapely.transform(self.lines, lambda points: offsets_km(points, self.middle))

    def label(self, link: int) -> str:
        """What to call a link: its road's name, or else its id."""
        return self.links.name[link] or f"link {self.links.id[link]}"


def turns_and_paths(bans: Iterable[Sequence[int]]) -> tuple[Ints, tuple[tuple[int, ...], ...]]:
    """Runs of links that may not be driven, as the `banned_turns` and `banned_paths` of `Streets`."""
    runs = list(map(tuple, bans))
    turns = np.array([run for run in runs if len(run) == 2], dtype=np.int64).reshape(-1, 2)
    return turns, tuple(run for run in runs if len(run) > 2)


_Table = TypeVar("_Table", Nodes, Links)


def rows_of(table: _Table, rows: Ints) -> _Table:
    listed, columns = rows.tolist(), {part.name: getattr(table, part.name) for part in fields(table)}
    picked: dict[str, Any] = {
        name: tuple(map(own.__getitem__, listed)) if isinstance(own, tuple) else own[rows]
        for name, own in columns.items()
    }
    return type(table)(**picked)
