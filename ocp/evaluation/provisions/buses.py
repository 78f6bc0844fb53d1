"""The buses' routes, driven through the traffic of one scenario."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ocp.evaluation.provisions.bus_routes import BusRoutes, Load, Trip, loads_of
from ocp.evaluation.provisions.day import Day
from ocp.models.arrays import Floats
from ocp.problem.provisions import BusStop

# Routes need driving times, which depend on when the routes drive. The two are found in turn, this often at most.
_ROUNDS = 3
# Times that differ by less count as the same.
_SAME_S = 30.0


class Driven(NamedTuple):
    """The calls that one fleet makes, in order of time."""

    stops: tuple[BusStop, ...]

    @property
    def people(self) -> float:
        return round(sum(stop.people for stop in self.stops), 6)

    @property
    def last_out_min(self) -> float:
        return max((stop.out_min for stop in self.stops), default=0.0)


class Dispatch:
    """A bus never makes for a pickup unless it can load there and get out again, ahead of the hazard."""

    def __init__(self, day: Day) -> None:
        case = day.case
        assert case.buses is not None and case.sites.depot is not None
        self._day, self._buses, self._pickups = day, case.buses, case.pickups
        self._spots = [case.sites.depot, *case.sites.pickups]
        self._loads = loads_of(case.pickups, case.buses.seats)
        margin_min = case.loading.graph.streets.hazard_margin_min
        self._safe_s = [60 * (day.hazard_near_min(pickup) - margin_min) for pickup in case.pickups]
        self._arrivals_s = cache(self._arrivals_from_s)
        self.driven = cache(self._best)
        self._deadline_s = np.array([self._last_leaving_s(number) for number in range(len(case.pickups))])

    def _arrivals_from_s(self, place: int, time_s: float) -> Floats:
        """At each place, where 0 is the exit."""
        reach = self._day.travel.reach(self._spots[place], time_s)
        return np.array([reach.arrival_s(spot) for spot in self._spots])

    def _gets_out(self, pickup: int, leave_s: float) -> bool:
        return leave_s <= self._safe_s[pickup] and math.isfinite(self._arrivals_s(1 + pickup, leave_s)[0])

    def _last_leaving_s(self, pickup: int) -> float:
        early_s, late_s = 60 * self._buses.ready_min, max(self._day.last_change_s, 60 * self._buses.ready_min) + 1
        if self._gets_out(pickup, late_s):
            return math.inf
        while late_s - early_s > _SAME_S / 4:
            middle_s = (early_s + late_s) / 2
            if self._gets_out(pickup, middle_s):
                early_s = middle_s
            else:
                late_s = middle_s
        return early_s

    def _drives_s(self, leave_s: Floats) -> Floats:
        """From each place at its own time, to each other."""
        return np.array([self._arrivals_s(place, time_s) - time_s for place, time_s in enumerate(leave_s.tolist())])

    def _best(self, count: int) -> Driven:
        leave_s = np.full(len(self._spots), 60 * self._buses.ready_min, dtype=np.float64)
        drive_s, tried = self._drives_s(leave_s), []
        for _ in range(_ROUNDS):
            routes = BusRoutes(self._buses, self._pickups, drive_s, self._deadline_s).best(count)
            tried.append(self._replayed(routes, count, leave_s))
            later_s = self._drives_s(leave_s)
            later_s = np.where(np.isfinite(later_s), later_s, drive_s)
            if np.allclose(later_s, drive_s, rtol=0, atol=_SAME_S):
                break
            drive_s = later_s
        return min(tried, key=lambda own: (-own.people, own.last_out_min))

    def _replayed(self, routes: list[list[Trip]], count: int, leave_s: Floats) -> Driven:
        """`leave_s` is given the last time at which a bus leaves each pickup."""
        free_s = [60 * self._buses.ready_min] * min(count, len(self._loads))
        trips, left, stops = [0] * len(free_s), Counter(self._loads), list[BusStop]()

        def drive(bus: int, trip: Trip) -> None:
            calls, out_s = self._calls(trip, free_s[bus])
            if calls:
                trips[bus] += 1
                free_s[bus] = out_s + 60 * self._buses.unload_min
            for load, *times_s in calls:
                left[load] -= 1
                leave_s[1 + load.pickup] = max(leave_s[1 + load.pickup], times_s[1])
                times_min = (time_s / 60 for time_s in (*times_s, out_s))
                stops.append(BusStop(bus + 1, trips[bus], self._pickups[load.pickup].name, load.people, *times_min))

        for bus, route in enumerate(routes):
            for trip in route:
                drive(bus, trip)
        # The routes rest on fixed driving times. Nobody is given up before the first free bus has tried.
        for load in list(left.elements()):
            drive(int(np.argmin(free_s)), [load])
        return Driven(tuple(sorted(stops, key=lambda stop: (stop.arrive_min, stop.bus))))

    def _calls(self, trip: Trip, time_s: float) -> tuple[list[tuple[Load, float, float]], float]:
        """The loads that a bus can fetch if it sets off then, with when it comes and goes. Then when it is out."""
        place, calls = 0, []
        for load in trip:
            arrive_s = float(self._arrivals_s(place, time_s)[1 + load.pickup])
            leave_s = arrive_s + 60 * self._pickups[load.pickup].load_min
            if math.isfinite(arrive_s) and self._gets_out(load.pickup, leave_s):
                calls.append((load, arrive_s, leave_s))
                place, time_s = 1 + load.pickup, leave_s
        return calls, float(self._arrivals_s(place, time_s)[0])

    def fewest(self, cars_out_min: float) -> tuple[int, int]:
        """The buses that fetch as many people as any number does, and those that also keep up with the cars."""
        most = self.driven(len(self._loads))
        if not most.stops:
            return 0, 0
        end_min = max(cars_out_min, most.last_out_min + _SAME_S / 60)

        def is_in_time(count: int) -> bool:
            return self.driven(count).people >= most.people

        def keeps_up(count: int) -> bool:
            return is_in_time(count) and self.driven(count).last_out_min <= end_min

        # Each fleet takes a search of its own, so the first is a guess from the work that there is to do.
        ready_min, unload_min = self._buses.ready_min, self._buses.unload_min
        ends_min = {stop.bus: stop.out_min for stop in most.stops}.values()
        work_min = sum(own - ready_min + unload_min for own in ends_min)
        with_cars = _least(keeps_up, math.ceil(work_min / (end_min - ready_min + unload_min)), len(self._loads))
        return _least(is_in_time, 1, with_cars) if self._day.last_change_s >= 0 else 1, with_cars


def _least(will_do: Callable[[int], bool], guess: int, enough: int) -> int:
    """The smallest number that will do. Steps double away from the guess, and then bisection takes over."""
    too_few, step, count = 0, 1, min(guess, enough)
    while enough - too_few > 1:
        if not too_few < count < enough:
            count = (too_few + enough) // 2
        if will_do(count):
            enough, count = count, count - step
        else:
            too_few, count = count, count + step
        step *= 2
    return enough
