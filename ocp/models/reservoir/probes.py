"""Probe vehicles, driven through the log of a finished run. They tell apart those whom the simulator counts as one.

A probe reaches its outlet when the odometer has gone its distance, takes its place in the order of arrivals there, and
leaves when that many have left. Probes lie on a lattice over each booking's times and distances.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Bools, Floats, Ints, runs_of
from ocp.models.reservoir.exact.state import Bookings, Road

# Square roots of primes: their multiples fill a cube evenly, with one axis for each choice that a probe makes.
_STRIDES = np.sqrt([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43]) % 1
# Positions this close, in cells and as a share of the reading, are one instant, as they are to the simulator.
_INSTANT_CELLS, _INSTANT_SHARE = 1e-5, 1e-9
# The simulator spreads a cohort that was turned away over up to so many steps, and it still queues as one.
_TURNED_STEPS = 2.0


class Wait(NamedTuple):
    """The stays of some probes in queues."""

    probe: Ints
    outlet: Ints
    from_min: Floats
    until_min: Floats


class Probes(NamedTuple):
    """Times are infinite for never. Each booking's last probe has no cars: it is the last of them to get out."""

    booking: Ints
    cars: Floats
    left_min: Floats
    out_min: Floats
    outlet: Ints  # the last that it reaches
    turned_at: Ints  # the last outlet that turned it away, or -1
    crossed: Ints  # the last border that it crossed since then, or -1
    waits: Wait


class Log:
    """The rows that a run of one path has logged. `passed` is what each outlet has passed by its end."""

    def __init__(self, rows: Floats, road: Road, passed: Floats) -> None:
        self._road, self._passed = road, passed
        self.time_min = np.ascontiguousarray(rows[:, 0])
        self._odometer = np.ascontiguousarray(rows[:, 1 : 1 + road.jam_cars.size].T)
        gone, self.queue, self._turn_to = np.split(rows[:, 1 + road.jam_cars.size :].T, 3)
        self.gone = np.maximum.accumulate(gone, axis=1)
        self._reached = np.maximum.accumulate(gone + self.queue, axis=1)

    def probes(self, bookings: Bookings, count: int) -> Probes:
        """About this many, and at least one for each booking. Their cars are nominal."""
        each = np.ceil(count * bookings.cars / max(bookings.cars.sum(), 1e-300)).astype(np.int64).clip(1)
        booking, place = runs_of(each + 1)
        is_last = place == each[booking]
        in_time = np.minimum((place + 0.5) / each[booking], 1.0)
        # Each choice is centred within its booking, which makes free-flow means exact.
        from_middle = place - (each[booking] - 1) / 2

        def choice(axis: int) -> Floats:
            return np.where(is_last, 1.0, (0.5 + from_middle * _STRIDES[axis % _STRIDES.size]) % 1)

        left_min = bookings.start_min[booking] + in_time * (bookings.end_min - bookings.start_min)[booking]
        is_pulse = (bookings.start_min == bookings.end_min)[booking]
        distance_km = self._spread(
            bookings.near_km[booking], bookings.far_km[booking], np.where(is_pulse, in_time, choice(0))
        )
        links, outlet, now_min = self._road.links, bookings.outlet[booking], left_min.copy()
        turned_at, crossed = np.full((2, booking.size), -1)
        waits, driving = list[Wait](), np.arange(booking.size)
        while driving.size:
            here, in_queue = outlet[driving], choice(2 * len(waits) + 1)[driving]
            reached_min, now_min[driving], turn_to = self._through(
                here, now_min[driving], distance_km[driving], in_queue, turned_at[driving] >= 0
            )
            waits.append(Wait(driving, here, reached_min, now_min[driving]))
            is_turned = turn_to >= 0
            onward_km = self._spread(
                links.onward_km[here, 0], links.onward_km[here, 1], choice(2 * len(waits))[driving]
            )
            distance_km[driving] = np.where(is_turned, links.apart_km[here, turn_to], onward_km)
            following = np.where(is_turned, turn_to, links.onward[here])
            goes_on = (following >= 0) & np.isfinite(now_min[driving])
            turned_at[driving[is_turned]] = here[is_turned]
            driving = driving[goes_on]
            crossed[driving] = np.where(is_turned, -1, here)[goes_on]
            outlet[driving] = following[goes_on]
        cars = np.where(is_last, 0.0, (bookings.cars / each)[booking])
        all_waits = Wait._make(np.concatenate(columns) for columns in zip(*waits, strict=True))
        return Probes(booking, cars, left_min, now_min, outlet, turned_at, crossed, all_waits)

    def _spread(self, near_km: Floats, far_km: Floats, part: Floats) -> Floats:
        """A distance within a range. The simulator takes a range of less than a cell as its middle."""
        return near_km + np.where(far_km - near_km < self._road.cell_km, 0.5, part) * (far_km - near_km)

    def _through(
        self, outlets: Ints, from_min: Floats, distance_km: Floats, part: Floats, was_turned: Bools
    ) -> tuple[Floats, Floats, Ints]:
        """When probes reach their outlets, when they leave, and where they are turned to. `part` orders a cohort."""
        reached_min, left_min = np.empty((2, outlets.size))
        turn_to = np.full(outlets.size, -1)
        turned_cells = _TURNED_STEPS * self._road.step_min * self._road.speed_kmpm.max() / self._road.cell_km
        for outlet in np.flatnonzero(np.bincount(outlets)):
            own, odometer = outlets == outlet, self._odometer[self._road.links.reservoir[outlet]]
            position = np.interp(from_min[own], self.time_min, odometer) + distance_km[own] / self._road.cell_km
            instant = np.where(was_turned[own], turned_cells, _INSTANT_CELLS) + _INSTANT_SHARE * position
            # The simulator ends a ring with up to a cell of it still to come.
            within = np.where(position < odometer[-1] + 2, np.minimum(position, odometer[-1]), math.inf)
            reached_min[own] = np.maximum(_first_min(odometer, self.time_min, within), from_min[own])
            ahead, behind = (np.interp(position + side * instant, odometer, self._reached[outlet]) for side in (-1, 1))
            place = (ahead + part[own] * (behind - ahead)) * (1 - 1e-9)
            left_min[own] = np.maximum(_first_min(self.gone[outlet], self.time_min, place), reached_min[own])
            turning = np.flatnonzero(self._turn_to[outlet, 1:] >= 0) + 1
            if turning.size:
                row = np.clip(np.searchsorted(self.time_min, left_min[own]), turning[0], turning[-1])
                is_turned = (place > self._passed[outlet]) | (reached_min[own] > self.time_min[turning[0]])
                is_turned &= np.isfinite(left_min[own])
                left_min[own] = np.maximum(left_min[own], self.time_min[turning[0]] * is_turned)
                turn_to[own] = np.where(is_turned, self._turn_to[outlet, row], -1)
        return reached_min, left_min, turn_to


def _first_min(curve: Floats, time_min: Floats, values: Floats) -> Floats:
    """When a curve that never falls first reaches each value. Infinite if it does not."""
    row = np.searchsorted(curve, values).clip(1, curve.size - 1)
    rise = np.maximum(curve[row] - curve[row - 1], 1e-300)
    part = np.clip(values - curve[row - 1], 0.0, rise) / rise
    return np.where(values > curve[-1], math.inf, time_min[row - 1] + part * (time_min[row] - time_min[row - 1]))
