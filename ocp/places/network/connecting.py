"""From ways that share nodes to a network of links."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ocp.geo import haversine_km
from ocp.places.network.access_tags import CLOSED, GATE, LOCKED, OPEN, PRIVATE, barrier_of
from ocp.places.network.hindrances import OBSTACLES, cautions_of, obstacle_of
from ocp.places.network.roads import LINK, Restriction, Roads, Sign
from ocp.places.network.signs import sign_of
from ocp.places.network.ways import Way

CUT_OFF, SHUT, BARRIERS, LOCKED_GATES, GATES = "cut off", "closed", "barriers", "locked gates", "gates"
UNREAD_RESTRICTIONS, TIMED_RESTRICTIONS = "unread restrictions", "timed restrictions"
FERRIES = "ferries"
_DEAD_ENDS = {("noexit", "yes"), ("highway", "turning_circle"), ("highway", "turning_loop")}
_DEAD_ENDS |= {("amenity", "ferry_terminal"), ("leisure", "slipway")}


class Drawn(NamedTuple):
    """A way through its nodes. A node that the file has no id for is a tuple. A way with no directions is closed."""

    id: str
    nodes: Sequence[Any]
    way: Way
    length_km: float | None = None  # where the file states it


def connect(
    ways: Sequence[Drawn],
    lonlat: Mapping[Any, tuple[float, float]],
    node_tags: Mapping[Any, Mapping[str, str]],
    restrictions: Sequence[Restriction] = (),
    controls: Mapping[Any, Sign] | None = None,
) -> tuple[Roads, Counter[str]]:
    """Links between each way's neighbouring nodes, and a tally of what was assumed, excluded or cut off.

    A way that leaves the extract keeps the stretches whose nodes are there; no link bridges the gap. At a barrier,
    each road gets an end of its own. `controls` are for a file that has no tags.
    """
    barriers = _barriers(ways, node_tags)
    index: dict[Hashable, int] = {}
    points: list[tuple[float, float]] = []
    rows, closed, cut = [], [], set()
    tally: Counter[str] = Counter()

    def number(node: Hashable, neighbour: Hashable) -> int:
        key = (node, neighbour) if barriers.get(node) in (CLOSED, LOCKED, *OBSTACLES) else node
        if key not in index:
            index[key] = len(points)
            points.append(lonlat[node])
        return index[key]

    for source, (_, nodes, way, _) in enumerate(ways):
        tally[CUT_OFF] += any(node not in lonlat for node in nodes)
        if way.directions:
            tally.update([way.excluded_as] if way.excluded_as else ["counted", *way.noted])
            tally.update(way.cautions)
        else:
            tally.update(way.noted or [SHUT])
        for a, b in pairwise(nodes):
            if a not in lonlat or b not in lonlat:
                cut |= {(a if side.forward else b, source) for side in way.directions}
            elif a != b:
                ends, is_gated = (number(a, b), number(b, a)), PRIVATE in (barriers.get(a), barriers.get(b))
                closed += [] if way.directions else [(source, *ends, 0, 0, 0, 0, False, False, True, False, True)]
                for forward, *values in way.directions:
                    tail, head = ends if forward else ends[::-1]
                    traits = way.excluded_as is None, way.frontage, is_gated, forward
                    rows.append((source, tail, head, 0.0, *values, *traits))
    names = {CLOSED: BARRIERS, LOCKED: LOCKED_GATES, GATE: GATES, PRIVATE: GATES}
    tally.update(names.get(kind, kind) for node, kind in barriers.items() if node in lonlat)
    nodes_lonlat, links = np.array(points, dtype=np.float64).reshape(-1, 2), np.array(rows, dtype=LINK)
    links["length_km"] = haversine_km(nodes_lonlat[links["tail"]], nodes_lonlat[links["head"]])
    _stretch(links, ways)
    tagged = {index[node]: tags for node, tags in node_tags.items() if node in index}
    tally.update(caution for tags in tagged.values() for caution in cautions_of(tags))
    tally[FERRIES] = sum(tags.get("amenity") == "ferry_terminal" for tags in tagged.values())
    signs = {node: sign for node, tags in tagged.items() if (sign := sign_of(tags))}
    signs |= {index[node]: sign for node, sign in (controls or {}).items() if node in index}
    stopped = [own for key, own in index.items() if key not in lonlat]
    roads = Roads(
        nodes_lonlat,
        links,
        tuple(drawn.id for drawn in ways),
        straight=True,
        kinds=[drawn.way.kind for drawn in ways],
        node_ids=["" if isinstance(node, tuple) else str(node) for node in index],
        way_ends=[index[end] for drawn in ways for end in (*drawn.nodes[:1], *drawn.nodes[-1:]) if end in index],
        signs=signs,
        restrictions=[
            rule._replace(via=index.get(rule.via)) for rule in restrictions if rule.via_ways or rule.via in index
        ],
        closed=np.array(closed, dtype=LINK),
        cut_ends=sorted((index[node], source) for node, source in cut if node in index),
        dead_ends=[*stopped, *(node for node, tags in tagged.items() if tags.items() & _DEAD_ENDS)],
        locked_gates=[lonlat[node] for node, kind in barriers.items() if kind == LOCKED and node in lonlat],
    )
    return roads, +tally


def _barriers(ways: Sequence[Drawn], node_tags: Mapping[Any, Mapping[str, str]]) -> dict[Any, str]:
    """The barriers that stand between two stretches of road. One at a dead end is in nobody's way."""
    kinds = {node: kind for node, tags in node_tags.items() if (kind := obstacle_of(tags) or barrier_of(tags)) != OPEN}
    neighbours = defaultdict(set)
    for pair in (pair for drawn in ways for pair in pairwise(drawn.nodes)) if kinds else ():
        for node, other in (pair, pair[::-1]):
            if node in kinds and other != node:
                neighbours[node].add(other)
    # A private gate that is drawn on a junction belongs to one of its roads, and there is no telling which.
    return {
        node: GATE if kinds[node] == PRIVATE and len(others) > 2 else kinds[node]
        for node, others in neighbours.items()
        if len(others) > 1
    }


def _stretch(links: Any, ways: Sequence[Drawn]) -> None:
    """Make the links of each way add up to the length that the file states."""
    stated_km = np.array([np.nan if w.length_km is None else w.length_km * len(w.way.directions) for w in ways])
    source, weight = links["source"], links["length_km"] + 1e-12
    share = weight / np.bincount(source, weight, len(ways))[source]
    links["length_km"] = np.where(np.isnan(stated_km[source]), links["length_km"], stated_km[source] * share)
