"""What a controller is told, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ocp.errors import InputError, check_number
from ocp.models.limits import MAX_DISTANCE_KM, MAX_TIME_MIN, MAX_VEHICLES
from ocp.models.network import Network
from ocp.problem.plan import Release


@dataclass(frozen=True)
class Measurement:
    """The state of the evacuation at one time.

    `waiting` gives the vehicles at home in every zone. `driving` lists (km to go, vehicles), with the exit's name as a
    third entry where the case has several exits with queues. `queues` gives the vehicles queueing at each exit.

    The last three are news, and hold until they are replaced: exits' capacities (0 closes an exit), the minute at which
    the hazard will reach a zone, and the roads.
    """

    time_min: float
    waiting: Mapping[str, float]
    driving: Sequence[tuple[float, float] | tuple[float, float, str | None]] = ()
    queues: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    capacity_vph: Mapping[str, float] = field(default_factory=dict)
    hazard_min: Mapping[str, float] = field(default_factory=dict)
    network: Network | None = None

    def __post_init__(self) -> None:
        check_number("time_min", self.time_min, at_least=0, at_most=MAX_TIME_MIN)
        for name in ("waiting", "queues", "capacity_vph", "hazard_min"):
            # A pandas Series is no Mapping, but will do.
            if not hasattr(getattr(self, name), "items"):
                raise InputError(f"a measurement's {name} must map names to numbers")
            object.__setattr__(self, name, dict(getattr(self, name).items()))
            for key, value in getattr(self, name).items():
                check_number(f"{name} of {key!r}", value, at_least=0, at_most=1e3 * MAX_VEHICLES)
            object.__setattr__(self, name, {key: float(value) for key, value in getattr(self, name).items()})
        try:
            driving: list[Any] = [(km, vehicles, *(name or [None])) for km, vehicles, *name in self.driving]
        except (TypeError, ValueError):
            driving = [()]
        for entry in driving:
            if len(entry) != 3 or not isinstance(entry[-1], str | None):
                raise InputError("a measurement's driving must list (km to go, vehicles) or (km to go, vehicles, exit)")
            check_number("a distance in driving", entry[0], at_least=0, at_most=MAX_DISTANCE_KM)
            check_number("a count in driving", entry[1], at_least=0, at_most=1e3 * MAX_VEHICLES)
        object.__setattr__(self, "driving", tuple(driving))
        if not isinstance(self.network, Network | None):
            raise InputError("a measurement's network must be a Network")


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The releases from `time_min` until the next update.

    Shares are of the whole zone, as in a plan, so successive decisions add up to one. `vehicles` is what they come to
    in each zone at the measured counts. `status` is "solved", or names the fallback that was used, "previous_plan" or
    "metering", or is "breach" where a limit can no longer be kept. `message` then says why. `is_last` is true once
    everyone has been released.

    For the single switch, `switch_min` is the time left until the switch, and `cutoff_km` the cut-off that a fresh
    start would choose. For the general and threshold policies they are the time left until the last planned release,
    and the distance reached if as many vehicles as have been released had gone nearest first.
    """

    time_min: float
    until_min: float
    releases: tuple[Release, ...]
    vehicles: Mapping[str, float]
    status: str
    message: str
    is_last: bool
    iterations: int
    seconds: float
    switch_min: float | None = None
    cutoff_km: float | None = None
