"""Places on the streets that matter besides homes and exits: pickups with their buses, refuges and stations."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ocp.errors import check_count, check_number, check_text
from ocp.models.limits import MAX_TIME_MIN, MAX_VEHICLES


@dataclass(frozen=True)
class Site:
    """A named point. It meets the streets at the nearest road."""

    name: str
    lon: float
    lat: float

    def __post_init__(self) -> None:
        check_text("name", self.name)
        check_number("lon", self.lon, at_least=-360, at_most=360)
        check_number("lat", self.lat, at_least=-90, at_most=90)


@dataclass(frozen=True)
class Pickup(Site):
    """A care home, a school or a stop, where people without a car wait for a bus.

    Args:
        name: What tables call it.
        lon: Its longitude in degrees.
        lat: Its latitude in degrees.
        people: How many seats its people need.
        load_min: The minutes for which each bus stands there. Several buses may load at once.
    """

    _: KW_ONLY
    people: float
    load_min: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("people", self.people, at_least=0, at_most=MAX_VEHICLES)
        check_number("load_min", self.load_min, at_least=0, at_most=MAX_TIME_MIN)


@dataclass(frozen=True, kw_only=True)
class Buses:
    """The fleet that fetches people from the pickups.

    Args:
        count: How many buses there are.
        seats: The people that each holds.
        exit: The name of the exit at which they come in and unload.
        ready_min: The minute at which they are there.
        unload_min: The minutes from reaching that exit until a bus can set off again.
    """

    count: int
    seats: int
    exit: str
    ready_min: float = 0.0
    unload_min: float = 0.0

    def __post_init__(self) -> None:
        check_count("count", self.count, at_most=10_000)
        check_count("seats", self.seats, at_most=10_000)
        check_text("exit", self.exit)
        check_number("ready_min", self.ready_min, at_least=0, at_most=MAX_TIME_MIN)
        check_number("unload_min", self.unload_min, at_least=0, at_most=MAX_TIME_MIN)


@dataclass(frozen=True)
class Refuge(Site):
    """A last resort inside the area. Those who reach it are not out, and no plan relies on it.

    Args:
        name: What tables call it.
        lon: Its longitude in degrees.
        lat: Its latitude in degrees.
        room_vehicles: How many cars it holds.
    """

    _: KW_ONLY
    room_vehicles: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("room_vehicles", self.room_vehicles, at_least=0, at_most=MAX_VEHICLES)


@dataclass(frozen=True)
class Station(Site):
    """Where fire engines or ambulances set off. For help from outside, put one at an exit.

    Args:
        name: What tables call it.
        lon: Its longitude in degrees.
        lat: Its latitude in degrees.
    """
