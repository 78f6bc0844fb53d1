"""Which bus fetches which load, and in what order: a multi-trip vehicle routing problem with deadlines.

It is solved by PyVRP (Wouda, Lan and Kool 2024) in two stages: loads are joined into trips, and trips are given to
buses. The most people are fetched in time, and then the last bus is out as early as can be. PyVRP has no such
objective, so the end of the buses' shift is found by bisection.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.streets.sites import Buses, Pickup

# Counted in work and not in seconds, so that a slow machine finds the same routes.
_ITERATIONS = 100
_CLOSE_S = 30
_NEVER_S = 10**8


class Load(NamedTuple):
    """So many people of the pickup with this number, who ride together."""

    pickup: int
    people: float


Trip = list[Load]


def loads_of(pickups: Sequence[Pickup], seats: int) -> list[Load]:
    """Full buses, and what is left over at each pickup. Those leftovers may share a bus."""
    loads = []
    for number, pickup in enumerate(pickups):
        full, rest = divmod(pickup.people, seats)
        loads += [Load(number, float(seats))] * int(full)
        loads += [Load(number, float(rest))] * (rest > 0)
    return loads


class BusRoutes:
    """`drive_s` is from place to place, where place 0 is the exit. Each pickup must be left by its `deadline_s`."""

    def __init__(self, buses: Buses, pickups: Sequence[Pickup], drive_s: Floats, deadline_s: Floats) -> None:
        self._buses, self._drive_s = buses, np.minimum(drive_s, _NEVER_S)
        self._load_s = np.array([60 * pickup.load_min for pickup in pickups])
        # From here on, time counts from when the buses are ready.
        self._deadline_s = deadline_s - 60 * buses.ready_min
        loads = loads_of(pickups, buses.seats)
        loads = [own for own in loads if (call := self._as_call([own])).latest_s >= 0 and call.lasts_s < _NEVER_S]
        self._full = [[load] for load in loads if load.people == buses.seats]
        self._leftovers = [load for load in loads if load.people < buses.seats]

    def best(self, count: int) -> list[list[Trip]]:
        """The trips of each of so many buses that has any."""
        found = []
        for shared in self._sharings(count):
            trips = [*self._full, *shared]
            routing = _Routing([self._as_call(trip) for trip in trips], np.zeros((1, 1)), None)
            tours = routing.soonest(count)
            found.append((-tours.people, tours.end_s, [[trips[call] for call in tour] for tour in tours.calls]))
        return min(found, key=lambda own: own[:2])[2]

    def _sharings(self, count: int) -> list[list[Trip]]:
        """The leftovers as trips: each alone, with the least driving, and spread over all buses."""
        leftovers, sharings = self._leftovers, [[[load] for load in self._leftovers]]
        if len(leftovers) < 2:
            return sharings
        calls = [
            _Call(1 + pickup, people, self._load_s[pickup], self._deadline_s[pickup] - self._load_s[pickup])
            for pickup, people in leftovers
        ]
        routing = _Routing(calls, self._drive_s, self._buses.seats)
        shortest = routing.shortest(len(calls))
        for tours in (shortest, routing.soonest(max(count, len(shortest.calls)))):
            trips = sorted([leftovers[call] for call in tour] for tour in tours.calls)
            sharings += [trips] * (trips not in sharings)
        return sharings

    def _as_call(self, trip: Trip) -> _Call:
        """A whole trip, from the exit until the bus is free again."""
        place, time_s, latest_s = 0, 0.0, math.inf
        for pickup, _ in trip:
            time_s += self._drive_s[place, 1 + pickup] + self._load_s[pickup]
            latest_s = min(latest_s, self._deadline_s[pickup] - time_s)
            place = 1 + pickup
        lasts_s = time_s + self._drive_s[place, 0] + 60 * self._buses.unload_min
        return _Call(0, sum(load.people for load in trip), lasts_s, latest_s)


class _Call(NamedTuple):
    """Work at a place, which has to start by a time."""

    place: int
    people: float
    lasts_s: float
    latest_s: float


class _Tours(NamedTuple):
    """The calls of each vehicle in order, the people that they fetch, and when the last is back."""

    calls: list[list[int]]
    people: float
    end_s: int


class _Routing:
    """Vehicles with so many seats, or with room for all, that start and end at place 0."""

    def __init__(self, calls: Sequence[_Call], drive_s: Floats, seats: int | None) -> None:
        self._calls, self._seats = calls, seats
        self._matrix: Any = np.ceil(drive_s).astype(np.int64)
        np.fill_diagonal(self._matrix, 0)

    def shortest(self, count: int) -> _Tours:
        """Those that fetch the most people, with the least driving."""
        every = list(range(len(self._calls)))
        tours = self._solved(every, count, _NEVER_S, is_required=True)
        return tours or self._solved(every, count, _NEVER_S, is_required=False) or _Tours([], 0.0, 0)

    def soonest(self, count: int) -> _Tours:
        """The same calls, ending as early as can be."""
        best = self.shortest(count)
        made = sorted(call for tour in best.calls for call in tour)
        lasts_s = [self._calls[call].lasts_s for call in made]
        too_soon_s = int(max(sum(lasts_s) / max(count, 1), *lasts_s, 0)) - 1
        while best.end_s - too_soon_s > _CLOSE_S:
            end_s = (too_soon_s + best.end_s) // 2
            if found := self._solved(made, count, end_s, is_required=True):
                best = found
            else:
                too_soon_s = end_s
        return best

    def _solved(self, numbers: list[int], count: int, end_s: int, *, is_required: bool) -> _Tours | None:
        """None if no feasible tours are found."""
        import pyvrp
        from pyvrp.stop import FirstFeasible, MaxIterations, MultipleCriteria

        if not numbers:
            return None
        calls = [self._calls[number] for number in numbers]
        # One person outweighs any drive, and one second too late or one seat too few outweighs any call.
        prize = 1 + 2 * int(self._matrix[self._matrix < _NEVER_S].max())
        penalty = 2.0 * prize * math.ceil(max(call.people for call in calls))
        clients = [
            pyvrp.Client(
                call.place,
                pickup=[math.ceil(call.people)] if self._seats else [],
                service_duration=math.ceil(call.lasts_s),
                tw_late=int(np.clip(call.latest_s, 0, _NEVER_S)),
                prize=0 if is_required else prize * math.ceil(call.people),
                required=is_required,
            )
            for call in calls
        ]
        fleet = pyvrp.VehicleType(
            min(count, len(calls)), [self._seats] if self._seats else [], tw_late=end_s, start_late=0
        )
        places = [pyvrp.Location(0, 0)] * len(self._matrix)
        data = pyvrp.ProblemData(places, clients, [pyvrp.Depot(0)], [fleet], [self._matrix], [self._matrix])
        # Where only the end counts, any feasible tours will do.
        is_any = is_required and (end_s < _NEVER_S or not self._seats)
        stop = MultipleCriteria([MaxIterations(_ITERATIONS), *[FirstFeasible()] * is_any])
        params = pyvrp.SolveParams(penalty=pyvrp.PenaltyParams(min_penalty=penalty, max_penalty=penalty))
        best = pyvrp.solve(data, stop, collect_stats=False, params=params).best
        if not best.is_feasible():
            return None
        tours = [[numbers[own.idx] for own in route if own.is_client()] for route in best.routes()]
        people = sum(self._calls[call].people for tour in tours for call in tour)
        return _Tours(tours, people, max((route.end_time() for route in best.routes()), default=0))
