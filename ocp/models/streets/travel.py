"""The time that one more vehicle takes through the queues of a run, in any direction.

It waits wherever the traffic round it waited, and holds up nobody itself. Its path is the quickest one, by Dijkstra's
method on times that change through the day (Dreyfus 1969). It shuns minor roads and banned turns as other drivers do.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
import shapely

from ocp.geo import heading
from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.compiled import inlined, kernel
from ocp.models.streets.conditions import Conditions
from ocp.models.streets.delays import Delays
from ocp.models.streets.graph import Graph
from ocp.models.streets.routing import Router
from ocp.models.streets.spots import Spot, spot_near

# At an exit on a divided road, the way in is the other carriageway, which lies this near and runs the other way
# to within 60 degrees.
_MEDIAN_KM, _OPPOSED, _HEADING_KM = 0.1, -0.5, 0.005


class _Ways(NamedTuple):
    """Movements in order of their source. `aversion_s` steers the choice of a path, and takes no time."""

    first: Ints
    target: Ints
    part: Floats
    aversion_s: Floats


class _Sections(NamedTuple):
    """Each section must be left by `safe_s`. Its closures are in order of time, and start at `first_closure`."""

    free_s: Floats
    safe_s: Floats
    first_closure: Ints
    closed_s: Floats
    reopened_s: Floats


class Reach(NamedTuple):
    """From a spot at a time: when each section is entered and left, how far along it, and from which other."""

    start: Spot
    start_s: float
    first_left_s: Floats  # when each section of the start is left
    enter_s: Floats
    leave_s: Floats
    joined: Floats
    before: Ints

    def arrival_s(self, spot: Spot) -> float:
        """Infinite if it cannot be reached in safety."""
        return float(self._arrivals_s(spot).min(initial=math.inf))

    def path(self, spot: Spot) -> list[int]:
        """The sections that are driven to reach it, from the last to the first."""
        path = [int(spot.sections[self._arrivals_s(spot).argmin()])]
        while self.before[path[-1]] >= 0 and path[-1] not in self.start.sections:
            path.append(int(self.before[path[-1]]))
        return path

    def _arrivals_s(self, spot: Spot) -> Floats:
        enter_s = self.enter_s[spot.sections]
        leave_s = np.where(spot.along > 0, self.leave_s[spot.sections], enter_s)
        arrivals_s = np.full(enter_s.size, math.inf)
        joined = self.joined[spot.sections]
        passes = np.isfinite(leave_s) & (spot.along >= joined)
        share = (spot.along - joined) / np.maximum(1 - joined, 1e-9)
        arrivals_s[passes] = enter_s[passes] + share[passes] * (leave_s[passes] - enter_s[passes])
        # It may lie just ahead, on the very link of the start.
        for section, along, left_s in zip(*self.start, self.first_left_s, strict=True):
            for own in np.flatnonzero((spot.sections == section) & (spot.along >= along)):
                ahead_s = (
                    (spot.along[own] - along) / (1 - along) * (left_s - self.start_s) if spot.along[own] > along else 0
                )
                arrivals_s[own] = min(arrivals_s[own], self.start_s + ahead_s)
        return arrivals_s


class Travel:
    """The streets under some conditions and delays. By default they are empty, and all but `is_closed` are open."""

    def __init__(
        self,
        router: Router,
        conditions: Conditions | None = None,
        delays: Delays | None = None,
        is_closed: Bools | None = None,
    ) -> None:
        graph = router.graph
        conditions = conditions or Conditions(graph, np.zeros(len(graph.exit_names)))
        key = f"ways in {graph.size}, {graph.reversible.tobytes().hex()}"
        if key not in graph.streets.derived:
            graph.streets.derived[key] = _ways(router)
        self._ways: _Ways = graph.streets.derived[key]
        self.delays = Delays.none(graph.size) if delays is None else delays
        spells = conditions.spells
        (closures,) = np.nonzero(~spells.is_overrun)
        closures = closures[np.lexsort([spells.from_s[closures], spells.section[closures]])]
        safe_s = 60 * (conditions.hazard_min - graph.streets.hazard_margin_min)
        if is_closed is not None:
            safe_s[is_closed] = -np.inf
        first_closure = np.searchsorted(spells.section[closures], np.arange(graph.size + 1))
        self._sections = _Sections(
            graph.free_s, safe_s, first_closure, spells.from_s[closures], spells.until_s[closures]
        )

    def reach(self, start: Spot, start_s: float) -> Reach:
        found = _search(self._ways, self._sections, self.delays, start.sections, start.along, float(start_s))
        return Reach(start, start_s, *found)


def _ways(router: Router) -> _Ways:
    """The graph's movements, and those by which one drives in through an exit."""
    graph = router.graph
    links = graph.streets.links
    aversion_s = router.free_cost_s - graph.part * graph.free_s[graph.target]
    parts = [np.array([graph.source, graph.target, graph.part, aversion_s])[:, np.isfinite(aversion_s)]]
    for section in router.exits.tolist():
        node = graph.end_node[section]
        (inward,) = np.nonzero(links.is_open & (links.tail == node))
        across = _other_carriageway(graph, int(node))
        inward, part = np.append(inward, across.sections), np.append(np.ones(inward.size), 1 - across.along)
        parts.append(np.array([np.full(inward.size, section), inward, part, np.zeros(inward.size)]))
    table = np.concatenate(parts, axis=1)
    source, target, part, aversion_s = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
    return _Ways(np.searchsorted(source, np.arange(graph.size + 1)), target.astype(np.int64), part, aversion_s)


def _other_carriageway(graph: Graph, node: int) -> Spot:
    """The one-way links beside an exit that run against a one-way link into it."""
    streets = graph.streets
    links, lines_km = streets.links, streets.lines_km
    near, _ = spot_near(graph, streets.nodes.lon[node], streets.nodes.lat[node], _MEDIAN_KM)
    headings = heading(lines_km[near.sections], near.along * shapely.length(lines_km[near.sections]), _HEADING_KM)
    is_one_way = links.opposite[near.sections] < 0
    is_leaving = is_one_way & (links.head[near.sections] == node)
    is_across = is_one_way & (headings @ headings[is_leaving].T < _OPPOSED).any(axis=1)
    return Spot(near.sections[is_across], near.along[is_across])


@inlined
def _served_s(delays: Delays, at: int, ready_s: float) -> float:
    """When one who reaches a section's end at this time leaves it: never before those who came earlier."""
    if ready_s >= delays.stuck_s[at]:
        return math.inf
    first, last = delays.first[at], delays.first[at + 1]
    after, beyond = first, last
    while after < beyond:
        middle = (after + beyond) // 2
        if delays.ready_s[middle] <= ready_s:
            after = middle + 1
        else:
            beyond = middle
    if after == first:
        return ready_s
    earlier_s, delay_s = delays.ready_s[after - 1], delays.delay_s[after - 1]
    served_s = max(ready_s, earlier_s + delay_s)
    if after < last and delays.is_joined[after]:
        share = (ready_s - earlier_s) / max(delays.ready_s[after] - earlier_s, 1e-9)
        served_s = max(served_s, ready_s + delay_s + share * (delays.delay_s[after] - delay_s))
    return float(served_s)


@inlined
def _through(sections: _Sections, delays: Delays, at: int, part: float, enter_s: float) -> tuple[float, float]:
    """When a section is entered, after waiting for any closure to end, and when it is left."""
    leave_s = _served_s(delays, at, enter_s + part * sections.free_s[at])
    for closure in range(sections.first_closure[at], sections.first_closure[at + 1]):
        if sections.closed_s[closure] <= leave_s and enter_s < sections.reopened_s[closure]:
            enter_s = sections.reopened_s[closure]
            leave_s = _served_s(delays, at, enter_s + part * sections.free_s[at])
    return enter_s, leave_s if leave_s <= sections.safe_s[at] else math.inf


@kernel
def _search(
    ways: _Ways, sections: _Sections, delays: Delays, starts: Ints, along: Floats, start_s: float
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """The cost of a path is the time at which it ends, plus its aversions."""
    size = sections.free_s.size
    enter_s, leave_s, cost_s = np.full(size, math.inf), np.full(size, math.inf), np.full(size, math.inf)
    before, is_settled = np.full(size, -1), np.zeros(size, dtype=np.bool_)
    joined = np.zeros(size)
    waiting = [(0.0, 0.0, 0)][:0]
    first_left_s = np.zeros(starts.size)
    for i in range(starts.size):
        left_s = first_left_s[i] = _through(sections, delays, starts[i], 1 - along[i], start_s)[1]
        if left_s < math.inf:
            heapq.heappush(waiting, (left_s, left_s, starts[i]))
    while waiting:
        so_far_s, time_s, at = heapq.heappop(waiting)
        if is_settled[at]:
            continue
        is_settled[at] = True
        for way in range(ways.first[at], ways.first[at + 1]):
            into = ways.target[way]
            if so_far_s + ways.aversion_s[way] >= cost_s[into]:
                continue
            entered_s, left_s = _through(sections, delays, into, ways.part[way], time_s)
            own_s = so_far_s - time_s + ways.aversion_s[way] + left_s
            if entered_s <= sections.safe_s[at] and own_s < cost_s[into]:
                cost_s[into], enter_s[into], leave_s[into], before[into] = own_s, entered_s, left_s, at
                joined[into] = 1 - ways.part[way]
                heapq.heappush(waiting, (own_s, left_s, into))
    return first_left_s, enter_s, leave_s, joined, before
