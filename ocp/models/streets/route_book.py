"""The path that each home takes on a route at a given time: the usual one, or one round what is known to be closed."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.models.arrays import Bools, Floats, Ints, matching_pairs
from ocp.models.streets.conditions import Spells, seconds
from ocp.models.streets.routing import BANNED_COST, Legs, Paths, Route, Router

# A second on a road that will close soon costs this many, so that it is used only as far as need be.
_CLOSING_COST = 1e3
# A way round may meet a later closure. It is sought again this often.
_MOST_ROUNDS = 4


class Window(NamedTuple):
    """When a release starts and ends. Without `foresight`, drivers avoid only what is closed as they set off."""

    start_min: float
    end_min: float
    foresight: bool


class Guidance(NamedTuple):
    """For each origin, its first leg, and whether that leads out by open roads. Then the closures that were avoided."""

    leg: Ints
    has_way: Bools
    avoided: tuple[int, ...] = ()


class _Meetings(NamedTuple):
    """Each pair of a step on a trip and a closure there, and the seconds from home until it enters and leaves."""

    trip: Ints
    spell: Ints
    enter_s: Floats
    leave_s: Floats


class RouteBook:
    """`closures` holds what to avoid, the most cautious first. A home that cannot keep clear of one tries the next."""

    def __init__(self, router: Router, closures: Sequence[Spells] = ()) -> None:
        self._router, self._legs, self._lock = router, Legs(router), threading.Lock()
        self._closures = [spells for spells in closures if spells.section.size]
        self._is_last_certain = bool(closures) and bool(closures[-1].section.size)
        self._usual: dict[tuple[int, Route], tuple[Ints, list[_Meetings]]] = {}
        self._guidance: dict[tuple[int, Route, Window], Guidance] = {}
        self._rounds: dict[tuple[object, ...], tuple[int, NDArray[np.float32]]] = {}
        # What others have worked out from its legs, which goes when the book does.
        self.derived: dict[object, Any] = {}

    @property
    def has_closures(self) -> bool:
        return bool(self._closures)

    def tables(self) -> tuple[NDArray[np.int32], Ints]:
        with self._lock:
            return self._legs.tables()

    def paths(self, driveways: Ints, leg: Ints) -> Paths:
        return self._router.walk(driveways, leg, *self.tables())

    def guidance(self, zone: int, driveways: Ints, route: Route, window: Window | None) -> Guidance:
        """Without a window, nothing is avoided."""
        with self._lock:
            if (zone, route) not in self._usual:
                leg = self._legs.first(route, driveways)
                self._usual[zone, route] = leg, [self._meetings(spells, driveways, leg) for spells in self._closures]
            leg, meetings = self._usual[zone, route]
            if window is None or not any(own.trip.size for own in meetings):
                return Guidance(leg, np.ones(leg.size, dtype=bool))
            if (zone, route, window) not in self._guidance:
                self._guidance[zone, route, window] = self._diverted(driveways, route, window, leg.copy(), meetings)
            return self._guidance[zone, route, window]

    def _diverted(
        self, driveways: Ints, route: Route, window: Window, leg: Ints, meetings: list[_Meetings]
    ) -> Guidance:
        last, is_left = len(self._closures) - 1, np.ones(leg.size, dtype=bool)
        # If nothing serves a whole release, a way that is open to its first vehicles is still a way.
        attempts = [*((tier, window) for tier in range(last + 1)), (last, window._replace(end_min=window.start_min))]
        avoided: set[int] = set()
        for tier, own_window in dict.fromkeys(attempts):
            spells = self._closures[tier]
            is_met = _is_met(spells, meetings[tier], own_window) & is_left[meetings[tier].trip]
            is_left &= np.isin(np.arange(leg.size), meetings[tier].trip[is_met])
            met = meetings[tier].spell[is_met]
            if tier == last and self._is_last_certain:
                avoided |= set(spells.section[met].tolist())
            # The route is kept if it can be, or else its exit.
            for option in dict.fromkeys([route, Route(route.exit), Route(-1)]) if met.size else ():
                self._go_round(driveways, option, tier, own_window, float(spells.from_s[met].max()), leg, is_left)
        # Those who only meet closures that end wait there, and get out.
        is_left &= np.isin(np.arange(leg.size), meetings[last].trip[np.isinf(spells.until_s[meetings[last].spell])])
        return Guidance(leg, ~(is_left & self._is_last_certain), tuple(sorted(avoided)))

    def _go_round(
        self, driveways: Ints, route: Route, tier: int, window: Window, horizon_s: float, leg: Ints, is_left: Bools
    ) -> None:
        """Give a new leg to those that are left, where it meets no closure."""
        spells, start_s = self._closures[tier], float(seconds(np.array(window.start_min)))
        for _ in range(_MOST_ROUNDS):
            if not is_left.any():
                return
            new_leg, cost = self._leg_round(route, tier, start_s, horizon_s)
            # Only a way to any exit at all is worth a banned turn, or the wrong way.
            most = np.inf if route.exit < 0 else BANNED_COST
            (trying,) = np.nonzero(is_left & (cost[driveways - self._router.graph.first_driveway] < most))
            meetings = self._meetings(spells, driveways[trying], np.full(trying.size, new_leg))
            is_met = _is_met(spells, meetings, window)
            clear = np.delete(trying, meetings.trip[is_met])
            leg[clear], is_left[clear] = new_leg, False
            later_s = float(spells.from_s[meetings.spell[is_met]].max(initial=-1.0))
            if later_s <= horizon_s:
                return
            horizon_s = later_s

    def _leg_round(self, route: Route, tier: int, start_s: float, horizon_s: float) -> tuple[int, NDArray[np.float32]]:
        """A route's first leg round what is closed at one time and what closes by another, and its cost by driveway."""
        router, graph, spells = self._router, self._router.graph, self._closures[tier]
        begun, ended = (int((times_s <= start_s).sum()) for times_s in (spells.from_s, spells.until_s))
        key = route, tier, begun, ended, max(int((spells.from_s <= horizon_s).sum()), begun)
        if key in self._rounds:
            return self._rounds[key]
        cost_s = router.costs_s(*spells.at(start_s, graph.size))
        closing = spells.section[(start_s < spells.from_s) & (spells.from_s <= horizon_s)]
        cost_s += _CLOSING_COST * np.isin(graph.target, closing) * (1 + graph.part * graph.free_s[graph.target])
        leg, rest_s = -1, 0.0
        targets = [*route.via, graph.outside if route.exit < 0 else route.exit]
        for stage in reversed(range(len(targets))):
            onward, cost = router.tree(targets[stage], cost_s)
            onward[router.exits] = -1
            leg = self._legs.add(onward, leg)
            rest_s += cost[targets[stage - 1]] if stage else 0.0
        self._rounds[key] = leg, (rest_s + cost[graph.first_driveway : graph.outside]).astype(np.float32)
        return self._rounds[key]

    def _meetings(self, spells: Spells, driveways: Ints, leg: Ints) -> _Meetings:
        router, graph = self._router, self._router.graph
        paths = router.walk(driveways, leg, *self._legs.tables())
        section, leave_s = graph.target[paths.movement], 60 * router.elapsed_min(paths)
        step, spell = matching_pairs(section, spells.section)
        enter_s = leave_s[step] - graph.part[paths.movement[step]] * graph.free_s[section[step]]
        return _Meetings(paths.trip[step], spell, enter_s, leave_s[step])


def _is_met(spells: Spells, meetings: _Meetings, window: Window) -> Bools:
    """Whether each step is closed at any time while a release drives it, on empty roads."""
    first_s = last_s = 60 * window.start_min + np.zeros(meetings.trip.size)
    if window.foresight:
        first_s, last_s = first_s + meetings.enter_s, 60 * window.end_min + meetings.leave_s
    return (spells.from_s[meetings.spell] <= last_s + 1e-6) & (first_s + 1e-6 < spells.until_s[meetings.spell])
