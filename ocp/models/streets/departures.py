"""From orders to the time at which each unit sets off, and the way that it takes."""

from __future__ import annotations

from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.schedule import Schedule
from ocp.models.streets.loading import Fleet, Loading
from ocp.models.streets.route_book import Guidance, RouteBook, Window
from ocp.models.streets.routing import Paths, Route
from ocp.models.traffic import Orders


class Departing(NamedTuple):
    """Some units of a fleet: when each sets off, and on which leg of the tables `onward` and `then`."""

    unit: Ints
    time_min: Floats
    leg: Ints
    onward: NDArray[np.int32]
    then: Ints
    taken: Floats  # the share of each zone that has been set going


class Course(NamedTuple):
    """A share of a zone that drives alike, from an order at `start_min` on: the path from each of its origins.

    The path of an origin that has no open way out is its usual one, which ends at a closure. `avoided` are the closed
    sections on the usual paths.
    """

    zone: int
    name: str | None
    route: Route
    start_min: float
    share: float
    paths: Paths
    has_way: Bools
    avoided: tuple[int, ...]


class _Group(NamedTuple):
    stream: int
    detour: str | None
    guidance: Guidance


def _groups(loading: Loading, book: RouteBook, orders: Orders) -> tuple[list[_Group], Ints]:
    """The releases that drive alike, and the group of each release."""
    schedule, numbers, groups = orders.schedule, dict[object, int](), list[_Group]()
    times = (schedule.start_min, schedule.end_min) if book.has_closures else (0 * schedule.share,) * 2
    rows = list(zip_longest(schedule.stream.tolist(), orders.detours, *(own.tolist() for own in times)))
    number_of_row = {}
    for row in dict.fromkeys(rows):
        stream, detour, start_min, end_min = row
        window = None if orders.unwarned else Window(start_min, end_min, orders.is_planned)
        guidance = _guidance(loading, book, stream, detour, window)
        key = stream, detour, guidance.leg.tobytes(), guidance.has_way.tobytes()
        if numbers.setdefault(key, len(groups)) == len(groups):
            groups.append(_Group(stream, detour, guidance))
        number_of_row[row] = numbers[key]
    return groups, np.array([number_of_row[row] for row in rows], dtype=np.int64)


def _guidance(loading: Loading, book: RouteBook, stream: int, detour: str | None, window: Window | None) -> Guidance:
    zone = int(loading.demand.stream_zone[stream])
    return book.guidance(zone, loading.driveway[loading.origins(zone)], loading.route_of(stream, detour), window)


def courses_of(loading: Loading, book: RouteBook, orders: Orders) -> list[Course]:
    """How the zones that hold vehicles drive under these orders, in order of time."""
    schedule, demand, courses = orders.schedule, loading.demand, []
    groups, group = _groups(loading, book, orders)
    shares, first_min = np.bincount(group, schedule.share), np.full(len(groups), np.inf)
    np.minimum.at(first_min, group, schedule.start_min)
    for (stream, detour, guidance), share, start_min in zip(groups, shares.tolist(), first_min.tolist(), strict=True):
        zone = int(demand.stream_zone[stream])
        if share and demand.zone_vehicles[zone]:
            paths = book.paths(loading.driveway[loading.origins(zone)], guidance.leg)
            name, route = detour or demand.streams[stream][1], loading.route_of(stream, detour)
            courses.append(Course(zone, name, route, start_min, share, paths, guidance.has_way, guidance.avoided))
    return sorted(courses, key=lambda course: course.start_min)


def departing(
    loading: Loading, book: RouteBook, fleet: Fleet, orders: Orders, behaviour: Behaviour, taken: Floats
) -> Departing:
    """The units that these orders set going, where earlier ones have taken this share of each zone."""
    demand = loading.demand
    groups, group = _groups(loading, book, orders)
    # From here on, each group stands in the place of a stream.
    parts = [orders.schedule._replace(stream=group, share=orders.schedule.share * (1 - behaviour.unprompted_share))]
    if behaviour.unprompted_share and orders.with_unprompted:
        parts.append(Schedule.pulses(len(groups) + np.arange(taken.size), orders.begin_min, behaviour.unprompted_share))
        usual, window = demand.usual_stream.tolist(), Window(orders.begin_min, orders.begin_min, foresight=False)
        groups += [_Group(own, None, _guidance(loading, book, own, None, window)) for own in usual]
    departures = Schedule.joined(parts)
    departures = departures.select(departures.share > 0).lagged(behaviour.lags)
    zone_of = demand.stream_zone[np.array([own.stream for own in groups], dtype=np.int64)]
    departures = departures.select(np.lexsort([departures.start_min, zone_of[departures.stream]]))

    zones = zone_of[departures.stream]
    totals = np.bincount(zones, departures.share, taken.size).astype(np.float64)
    reached = np.where(taken + totals > 1 - 1e-6, 1.0, taken + totals)
    zone = loading.zone[fleet.origin]
    is_reached = (fleet.quantile < reached[zone]) | (reached[zone] == 1)
    (unit,) = np.nonzero(is_reached & (fleet.quantile >= taken[zone]) & (taken[zone] < 1))
    zone, passed = zone[unit], np.cumsum(departures.share)
    within = (fleet.quantile[unit] - taken[zone]) / (reached - taken)[zone]
    place = (np.cumsum(totals) - totals)[zone] + within * totals[zone]
    first, last = (np.searchsorted(zones, zone, side=side) for side in ("left", "right"))
    release = np.clip(np.searchsorted(passed, place), first, last - 1)
    own_group, start_min, end_min, share = departures.select(release)
    time_min = end_min - (end_min - start_min) * np.clip((passed[release] - place) / share, 0, 1)

    legs = [np.zeros(0, dtype=np.int64), *(own.guidance.leg for own in groups)]
    offset = np.cumsum([own.size for own in legs])[own_group] - loading.first_origin[zone]
    return Departing(unit, time_min, np.concatenate(legs)[offset + fleet.origin[unit]], *book.tables(), reached)
