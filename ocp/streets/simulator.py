"""The street simulator: departures in, each vehicle's times out."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.models.arrays import Floats, Ints
from ocp.streets import junctions, queues
from ocp.streets.routing import Router

# A driveway pushes into a full street as hard as a lane does.
_DRIVEWAY_HEADWAY_S = 2.25
# Flows are averaged over a minute, or over this many platoons if that is longer.
_MEMORY_S, _MEMORY_PLATOONS = 60.0, 20.0
# Drivers who follow live traffic fall into groups that get their news in turn, so that they do not all swerve at once.
_NEWS_GROUPS, _NEWS_S, _NEWS_PER_RUN = 3, 20, 100
_HOPELESS_NEWS = 10 * _NEWS_GROUPS
_NEVER = 2**62


class Run(NamedTuple):
    """One scenario. Times are infinite for a vehicle that never gets that far."""

    entered_min: Floats  # when each vehicle left its driveway
    out_min: Floats
    free_min: Floats  # what its trip would have taken on empty roads
    length_km: Floats
    last_section: Ints  # its exit, or where it is stuck
    passed: Floats  # the vehicles that left each section
    busy_min: Floats  # the time that they needed at capacity
    passing_min: Floats  # the mean time at which they left it
    deadlock: tuple[int, ...]  # links that each wait for the next, and the last for the first


class StreetSimulator:
    """Some streets and the capacities of their exits, ready to be driven from several threads."""

    def __init__(self, router: Router, exit_capacity_vph: Floats) -> None:
        self._router, graph = router, router.graph
        self._sections = sections = np.zeros(graph.size + queues.ANCHORS, dtype=queues.SECTION)
        real = sections[: graph.size]
        real["room"], real["free_s"], real["length_km"] = graph.room, graph.free_s, graph.length_km
        real["room"][router.exits] = np.maximum(exit_capacity_vph / 3600, 1)
        real["first_movement"] = graph.first_movement[:-1]
        self._feeders = np.argsort(graph.target, kind="stable").astype(np.int32)
        sections["first_feeder"] = np.searchsorted(graph.target[self._feeders], np.arange(sections.size))
        sections["earlier"] = sections["later"] = np.arange(sections.size)
        for name in ("front", "back", "blocked_at", "invited"):
            sections[name] = queues.NONE
        least_s = np.full(graph.size, np.inf)
        np.minimum.at(least_s, graph.source, graph.least_headways_s(exit_capacity_vph))
        real["least_headway_s"] = np.where(np.isfinite(least_s), least_s, 0.0)

        self._movements = np.zeros(graph.source.size + 1, dtype=queues.MOVEMENT)
        self._movements["first_rival"] = graph.first_rival
        self._movements["headway_s"][:-1] = graph.headways_s(exit_capacity_vph)
        for name in ("part", "source", "target", "has_signal"):
            self._movements[name][:-1] = getattr(graph, name)
        self._rivals = np.zeros(graph.rival.size, dtype=queues.RIVAL)
        self._rivals["movement"] = graph.rival
        self._rivals["gap_s"], self._rivals["green_s"] = graph.gap_s, graph.green_s

    def drive(
        self, driveway: Ints, time_min: Floats, weight: Floats, legs: tuple[Ints, NDArray[np.int32], Ints] | None
    ) -> Run:
        """Drive units of so many vehicles each, which want to leave their driveways at these times.

        `legs` holds each unit's first leg and the tables of `Legs`. Without it, drivers follow live traffic.
        """
        graph, vehicles = self._router.graph, np.zeros(driveway.size, dtype=queues.VEHICLE)
        vehicles["section"], vehicles["ready_s"], vehicles["weight"] = driveway, 60 * time_min, weight
        vehicles["entered_s"] = vehicles["out_s"] = np.inf
        sections, movements = _copy(self._sections), _copy(self._movements)
        queues.line_up(sections, vehicles, np.argsort(time_min, kind="stable"))
        rules = queues.Rules(
            graph.first_driveway,
            graph.outside,
            junctions.USABLE_GREEN,
            junctions.MOST_GREEN,
            junctions.LEAST_GAP_SHARE,
            _DRIVEWAY_HEADWAY_S,
            max(_MEMORY_S, _MEMORY_PLATOONS * float(weight.mean())),
            float(graph.streets.squeeze_after_s or math.inf),
        )
        if legs is None:
            self._follow_traffic(sections, movements, vehicles, rules)
        else:
            vehicles["leg"] = legs[0]
            queues.advance(sections, movements, self._feeders, self._rivals, vehicles, *legs[1:], rules, 0, _NEVER)
        return Run(
            vehicles["entered_s"] / 60,
            vehicles["out_s"] / 60,
            vehicles["free_s"] / 60,
            vehicles["length_km"],
            vehicles["section"].astype(np.int64),
            sections["passed"][: graph.size].copy(),
            sections["busy_s"][: graph.size] / 60,
            (sections["moment_s"] / np.maximum(sections["passed"], 1e-300))[: graph.size] / 60,
            _deadlock(sections, movements) if np.isinf(vehicles["out_s"]).any() else (),
        )

    def _follow_traffic(self, sections: Any, movements: Any, vehicles: Any, rules: queues.Rules) -> None:
        """At every junction, each driver takes the way that was quickest to any exit at the last news."""
        router, graph = self._router, self._router.graph
        onward = np.tile(router.tree(graph.outside, router.free_cost_s).onward, (_NEWS_GROUPS, 1))
        vehicles["leg"], then = np.arange(vehicles.size) % _NEWS_GROUPS, np.full(_NEWS_GROUPS, -1)
        roads, delay_s = sections[: graph.first_driveway], np.zeros(graph.size)
        now = news = hopeless = 0
        while hopeless < _HOPELESS_NEWS and np.isinf(vehicles["out_s"]).any():
            until = now + max(_NEWS_S, now // _NEWS_PER_RUN)
            queues.advance(sections, movements, self._feeders, self._rivals, vehicles, onward, then, rules, now, until)
            now, news = until, news + 1
            # A queue costs the time to serve it, or what the driver at its front has lost already.
            queued_s = roads["load"] * roads["least_headway_s"] - roads["free_s"]
            lost_s = np.where(roads["front"] >= 0, now - vehicles["ready_s"][roads["front"]], 0.0)
            delay_s[: roads.size] = (delay_s[: roads.size] + np.maximum(np.maximum(queued_s, lost_s), 0)) / 2
            cost_s = router.free_cost_s + graph.part * delay_s[graph.target]
            onward[news % _NEWS_GROUPS] = router.tree(graph.outside, cost_s).onward
            queues.reconsider(sections, movements, vehicles, onward, then, now)
            hopeless = 0 if (sections["later"] != self._sections["later"]).any() else hopeless + 1


def _copy(records: Any) -> Any:
    # NumPy would copy records field by field.
    return records.view(np.uint8).copy().view(records.dtype)


def _deadlock(sections: Any, movements: Any) -> tuple[int, ...]:
    """Follow the waiting from the first section that is held up until it comes round."""
    seen: dict[int, int] = {}
    at = int(np.argmax(sections["blocked_at"] >= 0))
    while at not in seen:
        seen[at] = len(seen)
        at = int(movements["target"][sections["blocked_at"][at]])
    return tuple(seen)[seen[at] :]
