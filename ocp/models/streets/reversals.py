"""Which inbound lanes could be turned outward, and how far along a road it takes to widen a bottleneck."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.geo import heading
from ocp.models.arrays import Bools, Floats
from ocp.models.streets.graph import Graph

# The other carriageway of a divided road lies this near, and runs the other way to within 30 degrees.
_MEDIAN_KM, _OPPOSED = 0.08, -np.cos(np.radians(30))
_SAMPLE_KM, _HEADING_KM = 0.05, 0.005
# An inbound link with more than this share of the outbound traffic is needed by the evacuation itself.
_NEEDED = 0.1
# A road is followed while it carries this share of the bottleneck's traffic.
_FOLLOWED = 0.4


class Turned(NamedTuple):
    """An outbound link, the capacity that it is lent, and the share of its own that each inbound link keeps."""

    link: int
    lent_vph: float
    kept: dict[int, float]


class MainRoads:
    """Where the traffic of one run comes from and goes to."""

    def __init__(self, graph: Graph, passed: Floats, busy_min: Floats) -> None:
        self._graph, self._passed, self._busy_min = graph, passed, busy_min

    def link_at(self, section: int) -> int | None:
        """A link itself, or the busiest that leads to an exit."""
        return section if section < self._graph.first_exit else self._busiest_next(section, ahead=False)

    def tight(self, section: int, link: int, relief: float) -> list[int]:
        """The stretch of a link's road outside which nothing is tighter than a section that carries this much more."""
        road = [*self._followed(link, ahead=False)[::-1], link, *self._followed(link, ahead=True)]
        is_tight = self._busy_min[road] * relief >= self._busy_min[section]
        (tight,) = np.nonzero(is_tight | (np.array(road) == link))
        return road[tight[0] : tight[-1] + 1]

    def _busiest_next(self, section: int, *, ahead: bool) -> int | None:
        graph = self._graph
        beside = graph.target[graph.source == section] if ahead else graph.source[graph.target == section]
        beside = beside[(beside < graph.first_reverse) & (self._passed[beside] > 0)]
        return int(beside[self._passed[beside].argmax()]) if beside.size else None

    def _followed(self, link: int, *, ahead: bool) -> list[int]:
        road = [link]
        while (after := self._busiest_next(road[-1], ahead=ahead)) is not None:
            if after in road or self._passed[after] < _FOLLOWED * self._passed[link]:
                break
            road.append(after)
        return road[1:]


class Reverser(MainRoads):
    """Reversals for that traffic. Links that are `is_fixed` neither give lanes nor get any. A way in keeps one lane."""

    def __init__(
        self, graph: Graph, passed: Floats, busy_min: Floats, is_fixed: Bools, lane_share: float, is_way_in: Bools
    ) -> None:
        super().__init__(graph, passed, busy_min)
        self._links, self._lines_km = graph.streets.links, graph.streets.lines_km
        self._is_free, self._lane_share, self._is_way_in = ~is_fixed & self._links.is_open, lane_share, is_way_in

    def stretches(self, section: int) -> list[list[Turned]]:
        """Ways to widen a link or an exit, longest first. The longest leaves nothing on its road that is tighter."""
        if (link := self.link_at(section)) is None or (widest := self._turned(link)) is None:
            return []
        turned, found = cache(self._turned), list[list[Turned]]()
        for part in (1.0, 0.6, 0.25):
            tight = self.tight(section, link, 1 + part * widest.lent_vph / self._links.capacity_vph[link])
            stretch = [each for own in tight if own < self._graph.first_exit and (each := turned(own))]
            if stretch not in found:
                found.append(stretch)
        return found

    def _turned(self, link: int) -> Turned | None:
        links, kept = self._links, dict[int, float]()
        (inbound,) = np.nonzero((links.tail == links.head[link]) & (links.head == links.tail[link]) & links.is_open)
        is_divided = not inbound.size
        for other in self._other_carriageway(link) if is_divided else inbound[:1].tolist():
            # Homes and side streets on a carriageway of its own have no other way to go.
            is_needed = self._passed[other] > (0 if is_divided else _NEEDED * self._passed[link])
            kept[other] = min(1 / float(links.lanes[other]), 1.0) if is_needed or self._is_way_in[other] else 0.0
        if not kept or not self._is_free[[link, *kept]].all():
            return None
        lent_vph = self._lane_share * min((1 - share) * links.capacity_vph[other] for other, share in kept.items())
        return Turned(link, float(lent_vph), kept) if lent_vph else None

    def _other_carriageway(self, link: int) -> list[int]:
        """The nearest opposed one-way links of the same road, if they run beside most of this one."""
        links, line = self._links, self._lines_km[link]
        count = int(np.ceil(line.length / _SAMPLE_KM)) + 1
        along_km = (np.arange(count) + 0.5) / count * line.length
        points = shapely.line_interpolate_point(line, along_km)
        point, other = self._tree.query(points, "dwithin", _MEDIAN_KM)
        there_km = shapely.line_locate_point(self._lines_km[other], points[point])
        theirs = heading(self._lines_km[other], there_km, _HEADING_KM)
        opposed = (theirs * heading(line, along_km[point], _HEADING_KM)).sum(axis=1) < _OPPOSED
        is_alike = [
            links.facility[o] == links.facility[link] or "" != links.name[o] == links.name[link] for o in other.tolist()
        ]
        fits = opposed & np.array(is_alike, dtype=bool) & self._is_one_way[other] & links.is_open[other]
        point, other = point[fits], other[fits]
        order = np.lexsort([shapely.distance(self._lines_km[other], points[point]), point])
        nearest = other[order[np.unique(point[order], return_index=True)[1]]]
        return list(dict.fromkeys(nearest.tolist())) if 2 * nearest.size > count else []

    @cached_property
    def _is_one_way(self) -> Bools:
        tail, head, size = self._links.tail, self._links.head, len(self._graph.streets.nodes.id)
        return ~np.isin(head * size + tail, tail * size + head)

    @cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(self._lines_km)
