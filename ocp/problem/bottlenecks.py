"""A road that several zones share, as a linear constraint on the releases."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import check_choice, check_count, check_number, check_text, checked_list
from ocp.models.arrays import Floats
from ocp.models.behaviour import Behaviour
from ocp.models.demand import Demand
from ocp.models.limits import MAX_ARRAY_ENTRIES, MAX_TIME_MIN
from ocp.models.scenarios.timetable import Timetable
from ocp.models.schedule import Schedule

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Driving times are rounded to this part of a window.
_PARTS = 8
# Those who leave unprompted go first, but never shut the others out: the programme needs some room to work in.
_LEAST_ROOM = 0.01
# For the same reason, a closed road is left this much, which is within the tolerance of its check.
CLOSED_ROOM = 1e-4


@dataclass(frozen=True)
class Crossing:
    """Vehicles that use a `Bottleneck`.

    Args:
        zone: The zone that they come from.
        route: The route that leads them there. None means every route of the zone.
        share: The share of the zone's vehicles that cross. Above 1, each counts as more than one.
        after_min: The minutes that they drive from home to the bottleneck.
    """

    zone: str
    route: str | None = None
    share: float = 1.0
    after_min: float = 0.0

    def __post_init__(self) -> None:
        check_number("share", self.share, above=0, at_most=100)
        check_number("after_min", self.after_min, at_least=0, at_most=MAX_TIME_MIN)


@dataclass(frozen=True)
class Bottleneck:
    """A road that several zones share. Plans keep its nominal flow within capacity by letting people wait at home.

    A case with streets finds its own, and needs none.

    Args:
        name: What to call it.
        capacity_vph: The most vehicles per hour, on average over each `bottleneck_window_min` of the `Settings`.
        crossings: Who uses it.
    """

    name: str
    capacity_vph: float
    crossings: Sequence[Crossing]

    def __post_init__(self) -> None:
        check_text("a bottleneck's name", self.name)
        check_number("capacity_vph", self.capacity_vph, at_least=1e-5)
        object.__setattr__(
            self, "crossings", checked_list(f"crossings of bottleneck {self.name!r}", self.crossings, Crossing)
        )


class Crossings:
    """All crossings of a case as arrays. Work is the minutes that a bottleneck needs for a whole stream.

    Each bottleneck's clock starts when the first vehicle can reach it. `timetable` has their capacities over time.
    """

    def __init__(
        self, bottlenecks: Sequence[Bottleneck], demand: Demand, behaviour: Behaviour, timetable: Timetable
    ) -> None:
        self._demand, self._behaviour, self.count = demand, behaviour, len(bottlenecks)
        own_vpm = np.array([bottleneck.capacity_vph / 60 for bottleneck in bottlenecks])
        # In minutes of work a minute.
        self._pace, self._first_min = timetable._replace(capacity_vpm=timetable.capacity_vpm / own_vpm), 0 * own_vpm
        routes: dict[str, dict[str | None, int]] = defaultdict(dict)
        for stream, (zone, route) in enumerate(demand.streams):
            routes[zone][route] = stream
        rows = []
        for number, bottleneck in enumerate(bottlenecks):
            first_min = min((crossing.after_min for crossing in bottleneck.crossings), default=0.0)
            self._first_min[number] = first_min
            for crossing in bottleneck.crossings:
                if not (own := routes.get(crossing.zone, {})):
                    check_choice(f"zone at bottleneck {bottleneck.name!r}:", crossing.zone, demand.zones)
                if crossing.route is not None:
                    check_choice(f"route of zone {crossing.zone!r}:", crossing.route, filter(None, own))
                for stream in own.values() if crossing.route is None else [own[crossing.route]]:
                    minutes = 60 * crossing.share / bottleneck.capacity_vph
                    rows.append((number, stream, minutes, crossing.after_min - first_min))
        columns = np.array(rows, dtype=np.float64).reshape(-1, 4).T
        self.bottleneck, self.stream = columns[:2].astype(np.int64)
        self.work_min, self._after_min = columns[2] * demand.zone_vehicles[demand.stream_zone[self.stream]], columns[3]

    def total_min(self, share: Floats) -> Floats:
        """Each bottleneck's work when these shares of the streams go."""
        return np.bincount(self.bottleneck, self.work_min * share[self.stream], self.count).astype(np.float64)

    @property
    def usual_min(self) -> float:
        """The time that the busiest one needs, with everyone on their first route."""
        usual = np.isin(np.arange(len(self._demand.streams)), self._demand.usual_stream)
        return float(self.needs_min(usual.astype(np.float64)).max(initial=0.0))

    def needs_min(self, share: Floats) -> Floats:
        """How long each bottleneck takes over these shares. For one that closes first, their work."""
        work_min = self.total_min(share)
        needs_min = self._pace.done_min(work_min)
        return np.where(np.isfinite(needs_min), needs_min, work_min)

    def room(self, edges_min: Floats) -> Floats:
        """The share of its own capacity that each has between these edges of its clock, as [bottleneck, interval]."""
        room = np.ones((self.count, edges_min.size - 1))
        for own in np.flatnonzero((self._pace.capacity_vpm != 1).any(axis=0)):
            room[own] = self._pace.served(edges_min + self._first_min[own])[:, own] / np.diff(edges_min)
        return room

    def windows(self, window_min: float, last_release_min: float) -> Windows:
        """The windows in which releases up to this time cross."""
        span_min = last_release_min + self._behaviour.longest_lag_min + self._after_min.max(initial=0.0)
        count = int(span_min / window_min) + 2
        remedy = "bottleneck windows times crossings (raise solver.bottleneck_window_min)"
        check_count(remedy, _PARTS * count * max(self.stream.size, 1), at_most=MAX_ARRAY_ENTRIES)
        return Windows(self, window_min, count)


class Windows:
    """The bottlenecks' loads in equal windows of time, as shares of a window's capacity."""

    def __init__(self, crossings: Crossings, window_min: float, count: int) -> None:
        from scipy.sparse import csr_array

        self._crossings, self._behaviour, demand = crossings, crossings._behaviour, crossings._demand
        self._times_min: Floats = window_min / _PARTS * np.arange(_PARTS * count + 1.0)
        shift = np.round(crossings._after_min / window_min * _PARTS).astype(np.int64)
        # For each crossing and each edge of a window, the time by which its vehicles must have left home.
        self._left_by = np.maximum(_PARTS * np.arange(count + 1) - shift[:, None], 0)
        self._load = crossings.work_min / window_min
        each = np.arange(shift.size)
        self._sum = csr_array((self._load, (crossings.bottleneck, each)), shape=(crossings.count, each.size))
        self.room = crossings.room(self._times_min[::_PARTS])
        if self._behaviour.unprompted_share:
            usual = np.isin(crossings.stream, demand.usual_stream) * self._behaviour.unprompted_share
            arriving, queue = self._sum @ (usual[:, None] * self._parts(0.0, 0.0)), np.zeros(crossings.count)
            for window in range(count):
                whole = self.room[:, window].copy()
                self.room[:, window] = np.maximum(whole - queue - arriving[:, window], _LEAST_ROOM * whole)
                queue = np.maximum(queue + arriving[:, window] - whole, 0)
        self.room = np.maximum(self.room, CLOSED_ROOM)

    def _gone(self, start_min: Floats, end_min: Floats) -> Floats:
        """The share of each release that has left home before each time, as [release, time]."""
        lags = Schedule(np.zeros(len(self._behaviour.lags), dtype=np.int64), *np.array(self._behaviour.lags).T)
        since, until = (self._times_min - time_min[:, None] for time_min in (start_min, end_min))
        width_min = (end_min - start_min)[:, None]

        def curve(times_min: Floats, integrated: bool) -> Floats:
            return lags.before(times_min.ravel(), 1, integrated=integrated).reshape(times_min.shape)

        even = (curve(since, True) - curve(until, True)) / np.maximum(width_min, 1e-300)
        is_even = width_min > 1e-6 * self._times_min[1]
        return even if is_even.all() else np.where(is_even, even, curve(since, False))

    def _parts(self, start_min: float, end_min: float) -> Floats:
        """The share of one release that crosses in each window, as [crossing, window]."""
        return np.asarray(np.diff(self._gone(np.array([start_min]), np.array([end_min]))[0][self._left_by]))

    def loads(self, schedule: Schedule) -> Floats:
        """What those who follow these orders put on each bottleneck, as [bottleneck, window]."""
        crossings = self._crossings
        gone = np.zeros((len(crossings._demand.streams), self._times_min.size))
        block = 1 + 10**6 // self._times_min.size
        for first in range(0, schedule.share.size, block):
            stream, start_min, end_min, share = schedule.select(np.arange(schedule.share.size)[first : first + block])
            np.add.at(gone, stream, share[:, None] * self._gone(start_min, end_min))
        crossed = np.diff(gone[crossings.stream[:, None], self._left_by])
        return np.asarray((1 - self._behaviour.unprompted_share) * (self._sum @ crossed))

    def matrix(self, slots_min: Floats) -> csr_array:
        """The same as a linear map: rows are [bottleneck, window], and columns the shares as [stream, slot]."""
        from scipy.sparse import csr_array

        crossings, count, slots = self._crossings, self.room.shape[1], len(slots_min)
        entries = []
        for slot, (start_min, end_min) in enumerate(slots_min):
            parts = (1 - self._behaviour.unprompted_share) * self._parts(start_min, end_min)
            crossing, window = np.nonzero(parts > 1e-9)
            row, column = crossings.bottleneck[crossing] * count + window, crossings.stream[crossing] * slots + slot
            entries.append((self._load[crossing] * parts[crossing, window], row, column))
        values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(self.room.size, len(crossings._demand.streams) * slots))

    def let_through(self, ready: Floats, start_min: float, end_min: float) -> Floats:
        """How much of each stream's ready share fits in an interval. What fits is taken out of `room`."""
        crossings, going = self._crossings, np.zeros(ready.size)
        parts = (1 - self._behaviour.unprompted_share) * self._parts(start_min, end_min)
        (reached,) = np.nonzero(parts.any(axis=0))
        parts, room = parts[:, reached], self.room[:, reached]
        # A window's room is not to be used up in its first moments.
        span_min = end_min - start_min + self._behaviour.longest_lag_min
        spare_min = span_min * crossings._pace.capacity_vpm.max(axis=0, initial=1.0)
        is_open = ready > 0
        # Streams slow down together at a full bottleneck, which leaves room at their others for the rest.
        while is_open.any():
            wanted = (ready - going) * is_open
            loads = self._sum @ (wanted[crossings.stream, None] * parts)
            work_min = (1 - self._behaviour.unprompted_share) * crossings.total_min(wanted)
            with np.errstate(divide="ignore", invalid="ignore"):
                fits = np.where(loads > 1e-12, np.maximum(room, 0) / loads, np.inf).min(axis=1, initial=np.inf)
                fits = np.fmin(fits, np.where(work_min > 0, np.maximum(spare_min, 0) / work_min, np.inf))
            part = min(float(fits.min()), 1.0)
            going, spare_min = going + part * wanted, spare_min - part * work_min
            room -= part * loads
            self.room[:, reached] = room
            if part == 1:
                break
            is_open[crossings.stream[(fits <= part + 1e-12)[crossings.bottleneck]]] = False
        return going
