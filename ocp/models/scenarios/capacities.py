"""What every place can carry over time, held as the steps that events cause."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.scenarios.events import Event, Surprise
from ocp.models.scenarios.timetable import Timetable


class Capacities(NamedTuple):
    """Each place's usual capacity. Then the steps, in order of time: from `time_min`, `place` has `capacity_vph`."""

    usual_vph: Floats
    time_min: Floats
    place: Ints
    capacity_vph: Floats

    @classmethod
    def of(cls, usual_vph: Floats, events: Sequence[tuple[Event, Ints]]) -> Capacities:
        """Each event comes with the places that it changes."""
        events_at: dict[int, list[int]] = defaultdict(list)
        for number, (_, places) in enumerate(events):
            for place in places.tolist():
                events_at[place].append(number)
        alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for place, numbers in events_at.items():
            alike[tuple(numbers)].append(place)
        steps = [np.zeros((3, 0))]
        for numbers_here, own in alike.items():
            times_min, capacity_vph = _course([events[number][0] for number in numbers_here], usual_vph[own])
            steps.append(np.array([times_min.repeat(len(own)), np.tile(own, times_min.size), capacity_vph.ravel()]))
        table = np.concatenate(steps, axis=1)
        time_min, place_of_step, step_vph = table[:, np.argsort(table[0], kind="stable")]
        return cls(usual_vph, time_min, place_of_step.astype(np.int64), step_vph)

    def closed(self, closures: Sequence[tuple[int, float, float]]) -> Capacities:
        """The same with each of some places closed from one minute until another."""
        if not closures:
            return self
        (place, from_min, until_min), *others = closures
        is_past = (self.place == place) & (self.time_min <= until_min)
        afterwards_vph = np.append(self.usual_vph[place], self.capacity_vph[is_past])[-1]
        steps = np.array(self[1:])[:, ~(is_past & (self.time_min >= from_min))]
        steps = np.append(steps, [[from_min, until_min], [place, place], [0.0, afterwards_vph]], axis=1)
        time_min, places, capacity_vph = steps[:, np.argsort(steps[0], kind="stable")[: np.isfinite(steps[0]).sum()]]
        return Capacities(self.usual_vph, time_min, places.astype(np.int64), capacity_vph).closed(others)

    def timetable(self, places: Ints) -> Timetable:
        """The capacities of a few places, in full."""
        distinct, column = np.unique(places, return_inverse=True)
        (own,) = np.nonzero(np.isin(self.place, distinct))
        times_min, spell = np.unique(np.append(0.0, self.time_min[own]), return_inverse=True)
        last_step = np.full((times_min.size, distinct.size), -1)
        last_step[spell[1:], np.searchsorted(distinct, self.place[own])] = own
        last_step = np.maximum.accumulate(last_step)
        capacity_vph = np.where(last_step < 0, self.usual_vph[distinct], np.append(self.capacity_vph, 0.0)[last_step])
        return Timetable(times_min, capacity_vph[:, column] / 60)


def _course(events: Sequence[Event], usual_vph: Floats) -> tuple[Floats, Floats]:
    """The times at which events begin or end, and the capacities from then on, as [time, place]."""
    ends_min = (event.until_min for event in events if event.until_min is not None)
    times_min = np.unique(np.array([*(event.at_min for event in events), *ends_min], dtype=np.float64))
    known_vph = np.tile(usual_vph, (times_min.size, 1))
    surprise_vph = np.full(known_vph.shape, np.nan)
    for event in sorted(events, key=lambda event: event.at_min):
        is_in_force = (times_min >= event.at_min) & (times_min < (event.until_min or math.inf))
        (surprise_vph if isinstance(event, Surprise) else known_vph)[is_in_force] = event.capacities_vph(usual_vph)
    return times_min, np.where(surprise_vph >= usual_vph, surprise_vph, np.fmin(known_vph, surprise_vph))
