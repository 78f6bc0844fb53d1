"""What an estimator makes of the measurements: an estimate, alarms and a forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ocp.errors import InputError, check_number, checked_list
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.events import Event
from ocp.problem.plan import Release


class Range(NamedTuple):
    """A figure that is not known exactly.

    Attributes:
        value: The likeliest value.
        low: The lower end of its 90% interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float


ONE = Range(1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Alarm:
    """Something that the person on duty should look into. As a string, it is its text.

    Args:
        kind: "silent", "impossible", "stuck" or "slump" for a detector, "unexplained" for readings that no day of the
            model gives, "road" for one that carries too little, "unasked" for people who leave without an order,
            "hazard" for a zone that will not get out in time, or "gridlock".
        place: The name of the exit, road or zone, or the id of the link. It is empty if there is no one place.
        text: What was seen, and what to do.
    """

    kind: str
    place: str
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """How the day differs from the case. Whatever is left out is as the case has it.

    Args:
        demand: All vehicles, as a multiple of the case's.
        zones: The same for each of some zones. It takes the place of `demand` there.
        response_min: The mean time from an order until a vehicle leaves home.
        unprompted_share: The share of every zone who do not wait for their order.
        capacity: What all roads and exits carry, as a multiple of the case's.
        roads: What each of the roads and exits that matter carries now, as a multiple of the case's. It includes
            `capacity` and `events`, and is only shown.
        events: Changes to roads that nobody has reported. Their factors come on top of `capacity`.
        unasked: The share of each of some zones that began to leave without an order, and when.
        alarms: What someone should look into.
    """

    demand: Range = ONE
    zones: Mapping[str, Range] = field(default_factory=dict, repr=False)
    response_min: Range | None = None
    unprompted_share: Range | None = None
    capacity: Range = ONE
    roads: Mapping[str, Range] = field(default_factory=dict, repr=False)
    events: Sequence[Event] = ()
    unasked: Sequence[Release] = ()
    alarms: Sequence[Alarm] = ()

    @property
    def is_doubtful(self) -> bool:
        """Whether an alarm puts any readings in doubt. Only news or danger then brings an order forward."""
        return any(alarm.kind in ("impossible", "stuck", "slump", "unexplained") for alarm in self.alarms)

    def __post_init__(self) -> None:
        for name, kind in (("events", Event), ("unasked", Release), ("alarms", Alarm)):
            object.__setattr__(self, name, checked_list(name, getattr(self, name), kind))
        checked_list("demand, capacity and zones", [self.demand, self.capacity, *self.zones.values()], Range)
        for factor in (self.demand, self.capacity, *self.zones.values()):
            check_number("an estimated factor", factor.value, above=0)
        for name, most in (("response_min", MAX_TIME_MIN), ("unprompted_share", 1)):
            for given in checked_list(name, [getattr(self, name) or ONE], Range):
                check_number(name, given.value, at_least=0, at_most=most)


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """How the day will end if the present plan is followed, and nothing new happens. Times count from time 0.

    The times are of those who get out, and are infinite in gridlock.

    Args:
        clear90_min: The likeliest minute at which 90% are out.
        clear100_min: The same for all.
        clear90_range_min: The 90% interval of the first, as (earliest, latest).
        clear100_range_min: That of the second.
        margins_min: For each zone that the hazard threatens, the least time by which any of its vehicles stays ahead of
            it. It is 0 or less if some do not.
        lost_vehicles: The vehicles that are caught or trapped on the likeliest day, for each zone that has any.
        alarms: The alarms that follow from it.
    """

    clear90_min: float
    clear100_min: float
    clear90_range_min: tuple[float, float]
    clear100_range_min: tuple[float, float]
    margins_min: Mapping[str, Range] = field(default_factory=dict)
    lost_vehicles: Mapping[str, float] = field(default_factory=dict)
    alarms: tuple[Alarm, ...] = ()


def checked(estimate: object) -> Estimate:
    """What an estimator of the user's own returned, once it is known to be an `Estimate`."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"an estimator's update must return an Estimate, not {type(estimate).__name__}")
    return estimate
