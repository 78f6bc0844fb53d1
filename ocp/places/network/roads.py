"""A road network as one-way links, and what it adds up to."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ocp.models.arrays import ArrayData, Floats, Ints
from ocp.models.network import Exit

# From the per-lane diagram of Hammerl et al. No map says what it is.
JAM_DENSITY_VPKM = 120.0
_SAME_LENGTH_KM = 1e-5
_NO_POINTS = np.empty((0, 2))

LINK = np.dtype(
    [
        ("source", np.int64),  # index into Roads.ids
        ("tail", np.int64),
        ("head", np.int64),
        ("length_km", np.float64),
        ("lanes", np.float64),  # in this direction, so a two-way road counts once
        ("speed_kmh", np.float64),
        ("capacity_vph", np.float64),
        ("is_stated", np.bool_),  # the file gives the capacity
        ("counted", np.bool_),  # part of the reservoir; the others only give access
        ("frontage", np.bool_),  # homes can open onto it
        ("is_gated", np.bool_),  # it ends at a private gate, so that it only gives access
        ("is_forward", np.bool_),  # it runs as its way is drawn
    ]
)


class Kept(NamedTuple):
    """What a built case's own table says of a link's capacity. Each flow is that of a lane, or NaN."""

    assumed_vph: float
    saturation_vph: float
    is_calibrated: bool


class Kind(NamedTuple):
    """What a way is called, and what sort of road it is. A pair is for its forward and its backward direction."""

    name: str = ""
    facility: str = ""
    is_roundabout: bool = False
    is_bridge: bool = False
    is_private: bool = False
    signs: tuple[str, str] = ("", "")  # at its end, as the file states: STOP or GIVE_WAY
    turn_lanes: tuple[str, str] = ("", "")
    kept: Kept | None = None


class Sign(NamedTuple):
    """One of the streets' controls, at or before a junction."""

    kind: str
    facing: str = ""  # the direction of its way that it is for, if not both
    is_for_all: bool = False  # if it stands on a junction, it stops every road
    is_for_walkers: bool = False
    is_fixed: bool = False  # it holds even with no junction near


class Surroundings(NamedTuple):
    """What a map shows besides its roads, as rows of points."""

    place_names: Sequence[str] = ()  # those that suit a zone best come first
    places: Floats = _NO_POINTS
    water: Floats = _NO_POINTS  # the two ends of each straight stretch of a river or shore
    bounds: Floats = _NO_POINTS  # the outline that the file says it covers


class Restriction(NamedTuple):
    """A turn that is banned or, if `is_only`, the only one allowed. It is made at a node, or else along `via_ways`."""

    from_way: str
    via: Any
    to_way: str
    is_only: bool
    is_u_turn: bool
    via_ways: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Roads(ArrayData):
    """Nodes and links. Where `straight`, a link runs straight between its nodes; otherwise its course is unknown."""

    nodes: Floats
    links: NDArray[np.void]
    ids: tuple[str, ...]
    straight: bool
    kinds: Sequence[Kind] = ()  # one for each of `ids`
    node_ids: Sequence[str] = ()  # the file's own, or empty; nodes added later have none
    way_ends: Sequence[int] = ()
    signs: Mapping[int, Sign] = field(default_factory=dict)  # by node
    centroids: Sequence[int] = ()
    drive_on: str | None = None  # if the file says
    squeeze_after_s: float | None = None
    exits: Sequence[Exit] = ()  # those of the case that the file is from
    restrictions: Sequence[Restriction] = ()
    keeps_ids: bool = False  # the file lists links, not ways, so that their ids can stay as they are
    closed: NDArray[np.void] = field(default_factory=lambda: np.empty(0, dtype=LINK))
    cut_ends: Sequence[tuple[int, int]] = ()  # a node, and the way that leads on from it and out of the file
    dead_ends: Sequence[int] = ()  # nodes that no road leads on from, as the file shows
    locked_gates: Sequence[tuple[float, float]] = ()  # in longitude and latitude; each road ends there

    @property
    def is_minor(self) -> NDArray[np.bool_]:
        """The links that give access, and are seldom a short cut."""
        return np.asarray(~self.links["counted"] | self.links["is_gated"])

    @cached_property
    def leaving(self) -> Mapping[int, list[int]]:
        """The links that start at each node."""
        leaving = defaultdict(list)
        for link, tail in enumerate(self.links["tail"].tolist()):
            leaving[tail].append(link)
        return leaving

    @cached_property
    def ends(self) -> tuple[list[int], list[int]]:
        """Each link's tail and head, for loops."""
        return self.links["tail"].tolist(), self.links["head"].tolist()

    def after(self, link: int) -> list[int]:
        """The links that lead on from one, without turning back."""
        tail, head = self.ends
        return [other for other in self.leaving[head[link]] if head[other] != tail[link]]

    def neighbours(self, among: Any = slice(None)) -> Ints:
        """How many other nodes these links join each node to."""
        pairs = np.unique(np.sort(np.column_stack([self.links["tail"], self.links["head"]])[among], axis=1), axis=0)
        return np.bincount(pairs.ravel(), minlength=len(self.nodes))

    def replace(self, **changes: Any) -> Roads:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def lane_km(self, area: Any = None) -> Floats:
        """What each link adds to the reservoir: nothing if it is excluded, and only its part inside the area."""
        links = self.links
        lane_km: Floats = links["length_km"] * links["lanes"] * links["counted"]
        if area is None:
            return lane_km
        shapely.prepare(area)
        start, end = self.nodes[links["tail"]], self.nodes[links["head"]]
        lines = shapely.linestrings(np.stack([start, end], axis=1))
        inside = shapely.intersects_xy(area, *start.T).astype(np.float64)
        cut = (start != end).any(axis=1) & shapely.intersects(area, lines) & ~shapely.covers(area, lines)
        inside[cut] = shapely.length(shapely.intersection(area, lines[cut])) / shapely.length(lines[cut])
        return np.asarray(lane_km * inside)

    def mean_speed_kmh(self, lane_km: Floats) -> float | None:
        """The mean speed limit, weighted by lane-km; none if no link has a finite one."""
        known = np.isfinite(self.links["speed_kmh"]) & (lane_km > 0)
        return float(np.average(self.links["speed_kmh"][known], weights=lane_km[known])) if known.any() else None


def originals(roads: Roads) -> Ints:
    """For each link, the link that it copies, or itself.

    A copy joins the same nodes in the same direction with the same length. Where a file lists links, two such
    may be different roads, so their lanes and speeds must match too.
    """
    links = roads.links
    keys = [links[key] for key in ("tail", "head", *(("lanes", "speed_kmh") if roads.keeps_ids else ()))]
    order = np.lexsort([links["length_km"], *keys])
    differs = np.diff(links["length_km"][order]) > _SAME_LENGTH_KM
    for key in keys:
        differs |= key[order][1:] != key[order][:-1]
    group = np.empty(len(links), dtype=np.int64)
    group[order] = np.concatenate([[0], np.cumsum(differs)])
    best_first = np.lexsort([-links["lanes"], ~links["counted"]])
    kept = best_first[np.unique(group[best_first], return_index=True)[1]]
    return np.asarray(kept[group], dtype=np.int64)
