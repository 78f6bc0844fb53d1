"""The time grid of the programme, and how it is chosen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ocp.errors import check_count
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_STEPS
from ocp.models.schedule import Schedule
from ocp.problem.case import Case

_STEPS = 56
_MOST_FIRST_STEPS = 144
_SLOTS = 36
_TAIL_SLOTS = 4


@dataclass(frozen=True)
class Grid:
    """Steps for the dynamics, and slots for the releases.

    Slot 0 is a pulse at time 0. Most others are even releases over a whole number of steps, up to `release_min`.
    """

    step_min: float
    release_min: float
    horizon_min: float
    most_slots: int = _SLOTS
    # Extra slot edges, and instants that get a pulse.
    cuts_min: tuple[float, ...] = ()
    pulses_min: tuple[float, ...] = (0.0,)
    # Past this time, only a few long slots.
    detail_min: float = math.inf

    def __post_init__(self) -> None:
        check_count("the number of steps (horizon_min / step_min)", self.steps, at_most=MAX_STEPS)

    @property
    def steps(self) -> int:
        return max(math.ceil(self.horizon_min / self.step_min - 1e-9), 2)

    @property
    def edges_min(self) -> Floats:
        return self.step_min * np.arange(self.steps + 1.0)

    @property
    def slots_min(self) -> Floats:
        """Each slot's start and end, in order of time."""
        steps = max(math.ceil(self.release_min / self.step_min - 1e-9), 1)
        width = math.ceil(steps / self.most_slots)
        edges_min = self.step_min * width * np.arange(math.ceil(steps / width) + 1.0)
        fine = int(np.searchsorted(edges_min, self.detail_min - 1e-9))
        if fine < edges_min.size - 1:
            coarse = np.linspace(fine, edges_min.size - 1, _TAIL_SLOTS + 1).round().astype(int)
            edges_min = np.append(edges_min[:fine], edges_min[np.unique(coarse)])
        cuts_min = np.array([cut for cut in (*self.cuts_min, *self.pulses_min) if cut <= edges_min[-1]])
        apart = np.abs(edges_min[:, None] - cuts_min).min(axis=1) > 1e-3 * self.step_min
        edges_min = np.unique(np.concatenate([edges_min[apart], cuts_min]))
        pulses = [(time_min, time_min) for time_min in set(self.pulses_min)]
        return np.array(sorted([*pulses, *pairwise(edges_min)]))

    def slot_schedule(self) -> Schedule:
        """A unit release in each slot, as if every slot were a stream."""
        start_min, end_min = self.slots_min.T
        return Schedule(np.arange(start_min.size), start_min, end_min, np.ones(start_min.size))

    def refined(self) -> Grid:
        return replace(self, step_min=self.step_min / 2, most_slots=self.most_slots * 3 // 2)

    def extended(self) -> Grid:
        extra_min = 0.4 * self.horizon_min
        return replace(self, release_min=self.release_min + extra_min, horizon_min=self.horizon_min + 1.25 * extra_min)


def round_minutes(at_most_min: float) -> float:
    """The longest spacing up to this one that people would put on a timetable."""
    return max(
        (m for m in (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 15.0, 30.0, 60.0) if m <= at_most_min), default=at_most_min
    )


def first_grid(case: Case, last_release_min: float, clear_min: float, steps: int = _STEPS) -> Grid:
    """A grid with room to spare around a plan that ends its releases and clears at these times."""
    settings, network = case.solver, case.network
    earliest_min, latest_min = case.windows_min
    trip_min = case.demand.mean_distance_km / network.free_speed_kmpm
    longest_min = float(case.demand.columns.far_km.max()) / network.free_speed_kmpm
    release_min = max(
        1.2 * last_release_min, 0.25 * clear_min, earliest_min.max() + 0.5 * case.time_scale_min * earliest_min.any()
    )
    release_min = settings.horizon_min or max(release_min, 1e-3)
    tail_min = max(longest_min + case.behaviour.longest_lag_min, clear_min - last_release_min)
    horizon_min = max(release_min + 1.05 * tail_min, 1.1 * clear_min)
    step_min = settings.step_min or max(min(horizon_min / steps, trip_min / 2), horizon_min / _MOST_FIRST_STEPS)
    if settings.horizon_min:
        # Slots must end on the user's horizon, not past it.
        latest_min = np.minimum(latest_min, settings.horizon_min)
    cuts_min = {float(time_min) for time_min in (*earliest_min, *latest_min) if 0 < time_min < math.inf}
    pulses_min = {0.0, *earliest_min[earliest_min == latest_min].tolist()}
    # The last slot may reach up to one slot past `release_min`.
    horizon_min += step_min * math.ceil(release_min / step_min / _SLOTS)
    return Grid(step_min, release_min, horizon_min, _SLOTS, tuple(sorted(cuts_min)), tuple(sorted(pulses_min)))
