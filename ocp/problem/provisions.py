"""What a replay says of buses, refuges and engines. With several scenarios, each figure is that of the worst."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class PickupTimes:
    """`out_min` is when the last of its people passes the buses' exit. It is infinite if any are not reached."""

    name: str
    people: float
    out_min: float
    not_reached_people: float


@dataclass(frozen=True)
class BusStop:
    """One call of a bus at a pickup, on one of its trips. Both are counted from 1."""

    bus: int
    trip: int
    pickup: str
    people: float
    arrive_min: float
    leave_min: float
    out_min: float


@dataclass(frozen=True)
class BusTotals:
    """`last_out_min` is when the last bus is out, and `clear100_min` when all cars and all pickups are.

    `fewest_in_time` buses get as many people out as any number would. `fewest_with_cars` also do so by the time of the
    last car, or else as early as any number would. Both are None if they were not looked for.
    """

    count: int
    people: float
    not_reached_people: float
    last_out_min: float
    clear100_min: float
    fewest_in_time: int | None
    fewest_with_cars: int | None


@dataclass(frozen=True)
class RefugeLoad:
    """The vehicles that cannot get out but can reach a refuge, their zones, and when the last arrives.

    `hazard_min` is when the hazard reaches the refuge itself.
    """

    name: str
    room_vehicles: float
    vehicles: float
    is_full: bool
    last_min: float | None
    hazard_min: float
    zones: tuple[str, ...]


@dataclass(frozen=True)
class EngineTimes:
    """The drive from a station to the middle of a zone: on empty roads, and the longest during the evacuation.

    From the minute `cut_off_min` on, an engine that sets off may not get there. Infinite stands for never.
    """

    station: str
    zone: str
    empty_min: float
    orders_min: float
    at_once_min: float
    orders_cut_off_min: float
    at_once_cut_off_min: float
