"""The street simulator: departures in, each vehicle's times out."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.streets import junctions, queues
from ocp.models.streets.conditions import Conditions
from ocp.models.streets.detectors import Detectors
from ocp.models.streets.diversions import BEST, STATE, TURN_INTO, Diversions
from ocp.models.streets.others import Units
from ocp.models.streets.routing import Router
from ocp.models.streets.snapshots import looks_of

# A driveway pushes into a full street as hard as a lane does.
_DRIVEWAY_HEADWAY_S = 2.25
# Flows are averaged over a minute, or over this many platoons if that is longer.
_MEMORY_S, _MEMORY_PLATOONS = 60.0, 20.0
# Drivers who follow live traffic fall into groups that get their news in turn, so that they do not all swerve at once.
_NEWS_GROUPS, _NEWS_S, _NEWS_PER_RUN = 3, 20, 100
_HOPELESS_NEWS = 10 * _NEWS_GROUPS
NEVER = 2**62
LIVE = -2


class Outcome(NamedTuple):
    """One scenario. Times are infinite for a vehicle that never gets that far."""

    entered_min: Floats  # when each vehicle left its driveway
    out_min: Floats
    free_min: Floats  # what its trip would have taken on empty roads
    length_km: Floats
    last_section: Ints  # its exit, or where it is stuck
    last_state: Ints  # that section's, at the end
    spare_min: Floats  # the least time by which it left a link before the hazard came
    has_turned: Bools  # whether it met a closure and went another way
    passed: Floats  # the vehicles that left each section, other traffic too
    busy_min: Floats  # the time that they needed at capacity
    passing_min: Floats  # the mean time at which they left it
    deadlock: tuple[int, ...]  # links that each wait for the next, and the last for the first


class StreetSimulator:
    """Some streets and what changes on them, ready to be driven from several threads."""

    def __init__(self, router: Router, conditions: Conditions) -> None:
        self.router, graph = router, router.graph
        self.conditions, self.diversions = conditions, Diversions(router, conditions)
        exit_capacity_vph = conditions.exit_capacity_vph
        self.sections = sections = np.zeros(graph.size + queues.ANCHORS, dtype=queues.SECTION)
        real = sections[: graph.size]
        real["room"], real["free_s"], real["length_km"] = graph.room, graph.free_s, graph.length_km
        real["room"][router.exits] = np.maximum(exit_capacity_vph / 3600, 1)
        real["first_movement"], real["hazard_s"] = graph.first_movement[:-1], 60 * conditions.hazard_min
        real["factor"], real["is_reverse"][graph.lanes] = 1.0, True
        real["vacancy"] = conditions.vacancy
        self.feeders = np.argsort(graph.target, kind="stable").astype(np.int32)
        sections["first_feeder"] = np.searchsorted(graph.target[self.feeders], np.arange(sections.size))
        sections["earlier"] = sections["later"] = np.arange(sections.size)
        for name in ("front", "back", "blocked_at", "invited"):
            sections[name] = queues.NONE
        least_s = np.full(graph.size, np.inf)
        np.minimum.at(least_s, graph.source, graph.least_headways_s(exit_capacity_vph))
        real["least_headway_s"] = np.where(np.isfinite(least_s), least_s, 0.0)

        self.movements = np.zeros(graph.source.size + 1, dtype=queues.MOVEMENT)
        self.movements["first_rival"] = graph.first_rival
        self.movements["headway_s"][:-1] = graph.headways_s(exit_capacity_vph)
        for name in ("part", "source", "target", "rule"):
            self.movements[name][:-1] = getattr(graph, name)
        self.rivals = np.zeros(graph.rivals.rival.size, dtype=queues.RIVAL)
        self.rivals["movement"] = graph.rivals.rival
        for name in ("gap_s", "green_s", "lanes", "arm"):
            self.rivals[name] = getattr(graph.rivals, name)

    def rules(self, platoon: float) -> queues.Rules:
        """The constants of a run whose units hold this many vehicles."""
        graph = self.router.graph
        return queues.Rules(
            graph.first_driveway,
            graph.outside,
            junctions.USABLE_GREEN,
            junctions.MOST_GREEN,
            junctions.LEAST_GAP_SHARE,
            _DRIVEWAY_HEADWAY_S,
            max(_MEMORY_S, _MEMORY_PLATOONS * platoon),
            float(graph.streets.squeeze_after_s or math.inf),
        )

    def headways_min(self, flow_vpm: Floats) -> Floats:
        """The time that a vehicle takes up in each movement, while all movements carry these steady flows."""
        movements = _copy(self.movements)
        movements["flow_vps"][:-1] = flow_vpm / 60
        return np.asarray(queues.headways_s(movements, self.rivals, self.rules(1.0)) / 60)

    def drive(
        self, driveway: Ints, time_min: Floats, weight: Floats, legs: tuple[Ints, NDArray[np.int32], Ints]
    ) -> Outcome:
        """Drive units of so many vehicles each, which want to leave their driveways at these times, to the end.

        `legs` holds each unit's first leg and the tables of `Legs`.
        """
        drive = Drive(self, weight.size, float(weight.mean()))
        drive.add(Units(driveway, time_min, weight, np.full(weight.size, np.inf)), legs[0])
        drive.follow(*legs[1:])
        drive.advance(NEVER)
        return drive.run(has_ended=True)


class Drive:
    """The streets at second `now`. There is room for so many units of the evacuation, and other traffic follows them.

    Drivers follow their legs. If it `has_news`, some may instead take at every junction the way that was quickest to
    any exit at the last of it. Those ways are the first legs.
    """

    def __init__(self, simulator: StreetSimulator, units: int, platoon: float, *, has_news: bool = False) -> None:
        self._simulator, self._conditions, self._graph = simulator, simulator.conditions, simulator.router.graph
        self._vehicles, self._room, self._count = np.zeros(units, dtype=queues.VEHICLE), units, 0
        self.sections, self._movements = _copy(simulator.sections), _copy(simulator.movements)
        self._rules = simulator.rules(platoon)
        self.now = 0
        self._starts = self._conditions.starts_s.tolist()[::-1]
        self._ways = copy.copy(simulator.diversions.usual)
        self._full: tuple[int, ...] = ()
        self._scale: Floats | None = None
        self._groups = _NEWS_GROUPS * has_news
        self.onward, self.then = np.tile(self._best, (self._groups, 1)), np.full(self._groups, -1)
        self._has_news, self._news_s = has_news, _NEWS_S if has_news else NEVER
        self._live = np.zeros(0, dtype=np.int64)
        self._news, self._idle_news, self._delay_s = 0, 0, np.zeros(self._graph.size * has_news)

    @property
    def _best(self) -> NDArray[np.int32]:
        return self._simulator.router.fastest(self._graph.outside).onward if self._ways is None else self._ways[BEST]

    @property
    def own(self) -> Any:
        """The evacuation's vehicles, in the order in which they were added."""
        return self._vehicles[: self._count]

    @property
    def others(self) -> Any:
        return self._vehicles[self._room :]

    @property
    def leaving(self) -> Any:
        """The evacuation's vehicles, and the others that head for an exit."""
        return np.append(self.own, self._leaving_others)

    @property
    def _leaving_others(self) -> Any:
        return self.others[np.isinf(self.others["range_km"])]

    @property
    def is_over(self) -> bool:
        """Whether all that were added are out, or nothing can move any more."""
        return self._has_ended(self.own)

    @property
    def is_settled(self) -> bool:
        """The same for all that are `leaving`."""
        return self.is_over and self._has_ended(self._leaving_others)

    def _has_ended(self, vehicles: Any) -> bool:
        if not np.isinf(vehicles["out_s"]).any():
            return True
        if self._starts:
            return False
        return self._idle_news >= _HOPELESS_NEWS if self._has_news else self._is_idle

    @property
    def _is_idle(self) -> bool:
        anchors = slice(self._graph.size, None)
        return bool((self.sections["later"][anchors] == self._simulator.sections["later"][anchors]).all())

    def copy(self) -> Drive:
        twin = copy.copy(self)
        twin.sections, twin._movements, twin._vehicles = map(_copy, (self.sections, self._movements, self._vehicles))
        twin._starts, twin._delay_s = list(self._starts), self._delay_s.copy()
        twin._ways = None if self._ways is None else self._ways.copy()
        twin.onward = self.onward.copy() if self._has_news else self.onward
        return twin

    def follow(self, onward: NDArray[np.int32], then: Ints) -> None:
        """Take the tables of `Legs`, if they have grown."""
        groups = self._groups
        if groups + len(onward) > len(self.onward):
            self.onward = np.concatenate([self.onward[:groups], onward]) if groups else onward
            self.then = np.append(self.then[:groups], np.where(then < 0, -1, then + groups))

    def add(self, units: Units, first_leg: Ints) -> None:
        """Put units of the evacuation where they start. On leg `LIVE` they follow the news."""
        first = self._count
        self._count += first_leg.size
        self._live = np.append(self._live, first + np.flatnonzero(first_leg == LIVE))
        self._line_up(first, units, first_leg + self._groups)
        self._tune_in()

    def add_others(self, units: Units, first_leg: Ints | None = None) -> None:
        """The same for other traffic. Without legs it takes the best way out."""
        first = self._vehicles.size
        self._vehicles = np.append(self._vehicles, np.zeros(units.weight.size, dtype=queues.VEHICLE))
        self._line_up(first, units, queues.BEST_WAY if first_leg is None else first_leg + self._groups)

    def _line_up(self, first: int, units: Units, leg: Ints | int) -> None:
        vehicles = self._vehicles[first : first + units.weight.size]
        vehicles["section"], vehicles["ready_s"] = units.section, 60 * units.time_min
        vehicles["weight"], vehicles["range_km"], vehicles["leg"] = units.weight, units.range_km, leg
        vehicles["entered_s"] = vehicles["out_s"] = vehicles["spare_s"] = np.inf
        vehicles["turned_from"] = queues.NONE
        queues.line_up(self.sections, self._vehicles, first + np.argsort(units.time_min, kind="stable"), self.now)

    def redirect(self, units: Ints, onward: NDArray[np.int32], tree: Ints, range_km: Floats) -> None:
        """Once all orders are in: send these units along rows `tree` of `onward`, and stop them after so far."""
        self._vehicles["leg"][units] = len(self.onward) + tree
        self._vehicles["range_km"][units] = range_km
        self.onward = np.concatenate([self.onward, onward])
        self.then = np.append(self.then, np.full(len(onward), -1))
        self._live = np.setdiff1d(self._live, units)

    def _tune_in(self) -> None:
        self._vehicles["leg"][self._live] = np.arange(self._live.size) % _NEWS_GROUPS

    def advance(self, until: int) -> None:
        """Move on to a second or, if that is NEVER, until the run is over."""
        tables = self.sections, self._movements, self._simulator.feeders, self._simulator.rivals, self._vehicles
        while self.now < until:
            if until == NEVER and (self._starts or self._has_news) and self.is_over:
                return
            if self._news_s <= self.now:
                self._spread_news()
            if self._starts and self._starts[-1] <= self.now:
                self._change()
            stop = min([until, self._news_s, *self._starts[-1:]])
            reached = queues.advance(*tables, self.onward, self.then, self._best, self._rules, self.now, stop)
            self.now = stop if reached == queues.NONE else reached
            shelters = self._conditions.shelters
            if (full := tuple(shelters[self.sections["vacancy"][shelters] == queues.FULL].tolist())) != self._full:
                self._full = full
                self._divert()

    def looks(self, passed_before: Floats) -> NDArray[np.uint8]:
        """The look of each link. `passed_before` is what had left each at the last look, and is brought up to date."""
        return looks_of(
            self.sections, self._vehicles, self._graph.link_of, self._graph.first_exit, self.now, passed_before
        )

    def _change(self) -> None:
        simulator, ways = self._simulator, self._ways
        assert ways is not None
        change = simulator.diversions.change(self._conditions.starts_s.size - len(self._starts))
        self._starts.pop()
        ways[:, change.columns] = change.ways
        exits = simulator.router.exits
        if (ways[STATE, exits] == queues.OPEN).any():
            closing = np.intersect1d(change.sections[change.factors == 0], exits)
            queues.let_out(self.sections, self._vehicles, closing, self.now)
        scale = 1.0 if self._scale is None else self._scale[change.sections]
        self._rescale(change.sections, change.factors * scale)
        self._divert()

    def scale(self, factors: Floats) -> None:
        """From now on, multiply the capacity that events leave each section by these, in place of any earlier ones."""
        before = np.ones(factors.size) if self._scale is None else self._scale
        (changed,) = np.nonzero(factors != before)
        self._rescale(changed, self.sections["factor"][changed] * factors[changed] / before[changed])
        self._scale = factors

    def _rescale(self, changed: Ints, factors: Floats) -> None:
        usual = self._simulator.sections, self._simulator.movements
        queues.rescale(self.sections, self._movements, *usual, changed, factors, self.now)

    def totals(self, detectors: Detectors) -> Floats:
        """What some detectors have seen so far."""
        return detectors.totals(self.sections, self._vehicles, self.now)

    def _divert(self) -> None:
        """Close what is shut by now, full shelters too."""
        ways, self._idle_news = self._ways, 0
        assert ways is not None
        if self._full:
            ways[:] = self._simulator.diversions.without(self._full, self.now)
        queues.close(self.sections, self._vehicles, ways[STATE], ways[TURN_INTO], self._graph.reverse_lane, self.now)

    def _spread_news(self) -> None:
        router, graph, sections, now = self._simulator.router, self._graph, self.sections, self.now
        roads, delay_s = sections[: graph.first_driveway], self._delay_s
        self._news, self._news_s = self._news + 1, now + max(_NEWS_S, now // _NEWS_PER_RUN)
        # A queue costs the time to serve it, or what the driver at its front has lost already.
        queued_s = roads["load"] * roads["least_headway_s"] - roads["free_s"]
        lost_s = np.where(roads["front"] >= 0, now - self._vehicles["ready_s"][roads["front"]], 0.0)
        delay_s[: roads.size] = (delay_s[: roads.size] + np.maximum(np.maximum(queued_s, lost_s), 0)) / 2
        cost_s = router.free_cost_s + graph.part * delay_s[graph.target]
        if self._conditions:
            cost_s[sections["state"][graph.source] != queues.OPEN] = np.inf
        found = router.tree(graph.outside, cost_s).onward
        self.onward[self._news % _NEWS_GROUPS] = np.where(found < 0, self._best, found)
        if self._conditions:
            # Those whom a closure has turned go on following the news. This must come before they reconsider.
            self._tune_in()
        tables = sections, self._movements, self._simulator.feeders, self._vehicles
        queues.reconsider(*tables, self.onward, self.then, self._best, now)
        self._idle_news = self._idle_news + 1 if self._is_idle else 0

    def run(self, *, has_ended: bool) -> Outcome:
        own, sections = self.own, self.sections[: self._graph.size]
        last_state = sections["state"][own["section"]].astype(np.int64)
        jammed = own["section"][np.isinf(own["out_s"]) & (last_state <= queues.WRONG_WAY)]
        return Outcome(
            own["entered_s"] / 60,
            own["out_s"] / 60,
            own["free_s"] / 60,
            own["length_km"],
            own["section"].astype(np.int64),
            last_state,
            own["spare_s"] / 60.0,
            own["has_turned"] > 0,
            sections["passed"].copy(),
            sections["busy_s"] / 60,
            sections["moment_s"] / np.maximum(sections["passed"], 1e-300) / 60,
            _deadlock(sections, self._movements, int(jammed.min())) if jammed.size and has_ended else (),
        )


def _copy(records: Any) -> Any:
    # NumPy would copy records field by field.
    return records.view(np.uint8).copy().view(records.dtype)


def _deadlock(sections: Any, movements: Any, at: int) -> tuple[int, ...]:
    """Follow the waiting from a section that is held up until it comes round."""
    seen: dict[int, int] = {}
    while at not in seen:
        seen[at] = len(seen)
        at = int(movements["target"][sections["blocked_at"][at]])
    return tuple(seen)[seen[at] :]
