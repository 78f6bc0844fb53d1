"""How long engines take from their stations to each zone, against the evacuation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ocp.evaluation.provisions.day import Day
from ocp.models.arrays import Floats
from ocp.models.streets.travel import Travel
from ocp.problem.case import Case
from ocp.problem.provisions import EngineTimes

# An engine is sent at so many even times, from the first order until the last car is out or stuck.
_DEPARTURES = 31


def engine_times(case: Case, ordered: Sequence[Day], at_once: Sequence[Day]) -> tuple[EngineTimes, ...]:
    """The worst of these scenarios, under the plan's orders and with everyone leaving at once."""
    times_min = np.linspace(0, max(day.settled_min for day in (*ordered, *at_once)), _DEPARTURES)
    empty_min = _drives_min(case, Travel(case.loading.router), np.zeros(1))[0]
    longest_min, cut_off_min = [], []
    for days in (ordered, at_once):
        drives_min = np.array([_drives_min(case, day.travel, times_min) for day in days])
        arrives = np.isfinite(drives_min)
        longest_min.append(
            np.where(arrives.any(axis=(0, 1)), np.where(arrives, drives_min, 0).max(axis=(0, 1)), np.inf)
        )
        # The way was lost at some time after the departure before.
        before_min = np.append(0.0, times_min[:-1])[:, None, None]
        cut_off_min.append(np.where(arrives, np.inf, before_min).min(axis=(0, 1)))
    table = np.stack([empty_min, *longest_min, *cut_off_min], axis=-1).tolist()
    return tuple(
        EngineTimes(station.name, zone, *row)
        for station, rows in zip(case.stations, table, strict=True)
        for zone, row in zip(case.sites.zones, rows, strict=True)
    )


def _drives_min(case: Case, travel: Travel, times_min: Floats) -> Floats:
    """As [departure, station, zone]."""
    drives_min = np.empty((times_min.size, len(case.stations), len(case.sites.zones)))
    for departure, time_min in enumerate(times_min.tolist()):
        for station, start in enumerate(case.sites.stations):
            reach = travel.reach(start, 60 * time_min)
            drives_min[departure, station] = [reach.arrival_s(end) / 60 - time_min for end in case.sites.zones.values()]
    return drives_min
