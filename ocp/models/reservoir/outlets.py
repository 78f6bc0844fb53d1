"""The outlets over time: what each can pass, and where its traffic goes once it has closed for good."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.gates import GateLimits
from ocp.models.reservoir.layout import Layout
from ocp.models.scenarios.scenario import Scenario
from ocp.models.scenarios.timetable import Timetable


class Outlets(NamedTuple):
    """The outlets in each scenario. Arrays are [scenario, outlet] unless stated.

    A closed outlet that will open again keeps its queue. One that has closed for good, or a shelter that is full,
    sends all who reach it on to the most preferred outlet of its reservoir that still leads out. Where there is none,
    they are trapped. `turn_to` is that outlet while no other shelter is full, or -1.
    """

    times_min: Floats  # [spell]
    capacity_vpm: Floats  # [scenario, spell, outlet]
    closed_min: Floats  # from when it is closed for good
    preference: Ints  # 0 where it, or one beyond it, closes for good
    turn_to: Ints
    turn_km: Floats  # 0 where nobody is ever turned away
    sealed_min: Floats  # [scenario]: when the last exit closes

    @classmethod
    def of(cls, layout: Layout, timetables: Sequence[Timetable]) -> Outlets:
        times_min = np.unique(np.concatenate([own.times_min for own in timetables]))
        capacity_vpm = np.array([own.at(times_min) for own in timetables], order="C")
        closed_min = np.array([own.closed_from_min for own in timetables])
        preference = np.array([_preference(layout, own) for own in timetables], dtype=np.int64)
        outlets = np.arange(layout.reservoir.size)
        is_neighbour = (layout.reservoir[:, None] == layout.reservoir) & (outlets[:, None] != outlets)
        choices = preference[:, None, :] * is_neighbour
        may_turn = (np.isfinite(closed_min) | np.isfinite(layout.room_cars)) & choices.any(axis=2)
        turn_to = np.where(may_turn, choices.argmax(axis=2), -1)
        turn_km = np.where(may_turn, layout.apart_km[outlets, turn_to], 0.0)
        sealed_min = closed_min[:, layout.onward < 0].max(axis=1)
        return cls(times_min, capacity_vpm, closed_min, preference, turn_to, turn_km, sealed_min)

    @property
    def turn_min(self) -> Floats:
        """From when a closure sends everyone on to `turn_to`."""
        return np.where(self.turn_to >= 0, self.closed_min, math.inf)

    def timetable(self, scenario: int) -> Timetable:
        return Timetable(self.times_min, self.capacity_vpm[scenario])

    def gated(self, layout: Layout, gates: GateLimits) -> Outlets:
        """The same under a plan's limits."""
        if not gates.border.size:
            return self
        times_min = np.union1d(self.times_min, gates.changes_min)
        spell = np.searchsorted(self.times_min, times_min, side="right") - 1
        capacity_vpm = np.ascontiguousarray(self.capacity_vpm[:, spell])
        for name, outlet in layout.gates.items():
            capacity_vpm[..., outlet] = np.minimum(capacity_vpm[..., outlet], gates.at(name, times_min) / 60)
        return self._replace(times_min=times_min, capacity_vpm=capacity_vpm)

    def scaled(self, layout: Layout, scenario: Scenario) -> Outlets:
        """Those of a scenario under its scaling, in the place of every scenario's."""
        scaling, places = scenario.scaling, len(layout.ways_out)
        if scaling is None or not layout.queues:
            return self
        timetable = scenario.capacities.closed(scaling.closures).timetable(layout.way_out)
        times_min = np.union1d(timetable.times_min, scaling.changes_min)
        factors = np.array([scaling.at(time_min, places)[layout.way_out] for time_min in times_min])
        return Outlets.of(layout, [Timetable(times_min, timetable.at(times_min) * factors)] * len(self.closed_min))

    def done_min(self, scenario: int, cars: Floats, room_cars: Floats) -> float:
        """When the outlets, kept busy from time 0, have passed these cars or have all closed."""
        timetable, cars = self.timetable(scenario), np.array(cars)
        for outlet in np.flatnonzero((self.turn_to[scenario] >= 0) | np.isfinite(room_cars)):
            until_min = min(self.closed_min[scenario, outlet], 1e30)
            passed = min(timetable.served(np.array([0.0, until_min]))[0, outlet], room_cars[outlet])
            turned = max(cars[outlet] - passed, 0.0)
            cars[outlet] -= turned
            cars[self.turn_to[scenario, outlet]] += turned * (self.turn_to[scenario, outlet] >= 0)
        return float(np.minimum(timetable.done_min(cars), timetable.closed_from_min).max())


def _preference(layout: Layout, timetable: Timetable) -> Ints:
    """Ways that end at no shelter come first, then exits before borders, and then the widest."""
    ends_free = np.isinf(layout.room_cars[[chain[-1] for chain in layout.chains]])
    listed = np.arange(ends_free.size)
    rank = np.argsort(np.lexsort((-listed, timetable.capacity_vpm[-1], layout.onward < 0, ends_free))) + 1
    stays_open = np.isinf(timetable.closed_from_min)
    return np.asarray(rank * [stays_open[chain].all() for chain in layout.chains])
