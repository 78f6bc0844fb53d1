"""What a controller is told, and what it answers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from ocp.errors import InputError, check_number
from ocp.models.limits import MAX_DISTANCE_KM, MAX_TIME_MIN, MAX_VEHICLES
from ocp.models.linked import LinkedReservoirs
from ocp.models.network import Network
from ocp.models.scenarios.events import Event
from ocp.mpc.assessment import Alarm, Estimate, Forecast
from ocp.problem.plan import GateLimit, Release

# A difference of two counts may fall this far below zero through rounding.
_ROUNDING = 1e-6


def _count(name: str, value: Any, most: float = 1e3 * MAX_VEHICLES) -> float:
    check_number(name, value, at_most=most)
    check_number(name, 0.0 if abs(value) <= _ROUNDING else value, at_least=0)
    return max(float(value), 0.0)


@dataclass(frozen=True)
class Reading:
    """What one detector showed at one time. It replaces an earlier reading of the same kind, time and place.

    Give one place, and a count, a speed or a travel time.

    Args:
        time_min: When it was read, in minutes from the start.
        exit: The name of an exit, or "" for all exits together. An exit has only counts.
        link: The id of a link of the case's streets.
        road: The name of a road of the case's streets. Its count is that of its busiest link.
        count: The vehicles that have passed since time 0.
        speed_kmh: The mean speed over the controller's last interval.
        travel_min: The minutes that it took to drive its whole length.
    """

    time_min: float
    _: KW_ONLY
    exit: str | None = None
    link: str | None = None
    road: str | None = None
    count: float | None = None
    speed_kmh: float | None = None
    travel_min: float | None = None

    def __post_init__(self) -> None:
        check_number("time_min", self.time_min, at_least=0, at_most=MAX_TIME_MIN)
        places = [name for name in (self.exit, self.link, self.road) if name is not None]
        if len(places) != 1 or not isinstance(places[0], str):
            raise InputError("a reading needs the name of exactly one place: an 'exit', a 'link' or a 'road'")
        if (self.count, self.speed_kmh, self.travel_min) == (None, None, None):
            raise InputError(f"the reading at {places[0]!r} needs a 'count', a 'speed_kmh' or a 'travel_min'")
        if self.count is not None:
            object.__setattr__(self, "count", _count("count", self.count))
        if self.speed_kmh is not None:
            check_number("speed_kmh", self.speed_kmh, at_least=0)
        if self.travel_min is not None:
            check_number("travel_min", self.travel_min, above=0)
        if self.exit is not None and (self.speed_kmh, self.travel_min) != (None, None):
            raise InputError(f"exit {self.exit!r} has no length, so it has no speed: name the road that leads to it")


@dataclass(frozen=True)
class Measurement:
    """What a `Controller` is told: the state of the evacuation at one time, and any news.

    News holds until it is replaced.

    Args:
        time_min: When it was taken, in minutes from the start.
        waiting: The vehicles at home in every zone. Without it, they and the traffic are estimated from `counted`
            and `readings`.
        driving: Groups on the road, each as (km to go, vehicles). Where several exits have queues, the exit's name is a
            third entry. Among linked reservoirs it names the next border or exit, or else the reservoir.
        queues: The vehicles queueing at each exit or border.
        capacity_vph: News of exits' capacities from now on, in vehicles per hour. 0 closes an exit.
        hazard_min: News of the minute at which the hazard will reach each of some zones or, on streets, named roads.
        network: News of the roads as a whole.
        counted: The vehicles that have passed each exit since time 0. The name "" stands for all exits together.
            An exit that is left out is unknown, and not zero.
        ordered: All orders given so far, where they may differ from those that the controller decided.
        events: News of changes to exits, links and roads, past or to come. It does no harm to repeat one.
        other_vehicles: The vehicles of other traffic on the road. Without it, the case's own forecast serves.
        readings: Counts and speeds on roads, and any that were read earlier than `time_min` or are being corrected.
    """

    time_min: float
    waiting: Mapping[str, float] | None = None
    driving: Sequence[tuple[float, float] | tuple[float, float, str | None]] = ()
    queues: Mapping[str, float] = field(default_factory=dict)
    _: KW_ONLY
    capacity_vph: Mapping[str, float] = field(default_factory=dict)
    hazard_min: Mapping[str, float] = field(default_factory=dict)
    network: Network | LinkedReservoirs | None = None
    counted: Mapping[str, float] = field(default_factory=dict)
    ordered: Sequence[Release] | None = None
    events: Sequence[Event] = ()
    other_vehicles: float | None = None
    readings: Sequence[Reading] = ()

    def __post_init__(self) -> None:
        check_number("time_min", self.time_min, at_least=0, at_most=MAX_TIME_MIN)
        for name in ("queues", "capacity_vph", "hazard_min", "counted", *["waiting"] * (self.waiting is not None)):
            # A pandas Series is no Mapping, but will do.
            if not hasattr(getattr(self, name), "items"):
                raise InputError(f"a measurement's {name} must map names to numbers")
            counts = {key: _count(f"{name} of {key!r}", value) for key, value in getattr(self, name).items()}
            object.__setattr__(self, name, counts)
        try:
            driving: list[Any] = [(km, vehicles, *(name or [None])) for km, vehicles, *name in self.driving]
        except (TypeError, ValueError):
            driving = [()]
        for entry in driving:
            if len(entry) != 3 or not isinstance(entry[-1], str | None):
                raise InputError("a measurement's driving must list (km to go, vehicles) or (km to go, vehicles, exit)")
        driving = [
            (_count("a distance in driving", km, MAX_DISTANCE_KM), _count("a count in driving", vehicles), name)
            for km, vehicles, name in driving
        ]
        object.__setattr__(self, "driving", tuple(driving))
        if not isinstance(self.network, Network | LinkedReservoirs | None):
            raise InputError("a measurement's network must be a Network or LinkedReservoirs")
        if self.waiting is None and (self.driving or self.queues):
            raise InputError("a measurement of driving or queues needs waiting too: give all three, or counted alone")
        if self.other_vehicles is not None:
            object.__setattr__(self, "other_vehicles", _count("other_vehicles", self.other_vehicles))
        for name, kind in (
            ("events", Event),
            ("readings", Reading),
            *[("ordered", Release)] * (self.ordered is not None),
        ):
            items = tuple(given) if isinstance(given := getattr(self, name), Iterable) else (None,)
            if not all(isinstance(item, kind) for item in items):
                raise InputError(f"a measurement's {name} must be a list of {kind.__name__}")
            object.__setattr__(self, name, items)
        for reading in (reading for reading in self.readings if reading.time_min > self.time_min):
            raise InputError(f"a reading at {reading.time_min:g} min is later than its measurement's {self.time_min:g}")
        for event in (event for event in self.events if event.scenario):
            raise InputError(f"news holds in every scenario: leave the scenario out of the event on {event.place}")


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a `Controller` answers: the releases until its next update.

    Attributes:
        time_min: The start of the interval, in minutes.
        until_min: Its end, when the next measurement is due.
        releases: Rows as in a plan. Shares are of the whole zone, so all decisions together add up to 1.
        vehicles: What the releases come to in each zone, at the measured counts.
        status: "solved", or "breach" where a limit can no longer be kept. After a failed step it names the fallback
            that was used, "previous_plan" or "metering".
        message: Why the status is not "solved".
        is_last: Whether everyone has now been released, and no gate is to be limited any more.
        iterations: IPOPT's iterations, or the candidates that were simulated.
        seconds: How long the step took.
        switch_min: For the single switch, the minutes left until the switch. For the general and threshold policies,
            those left until the last planned release. None after a failure, and for the other policies.
        cutoff_km: For the single switch, the cut-off distance in km that a fresh start would choose. For the general
            and threshold policies, the distance reached if the vehicles released so far had gone nearest first. None
            where `switch_min` is.
        gates: The limits at gated borders in this interval. A gate without one is open.
        reason: Under the orders policy, why the plan was or was not made again, in a sentence.
        alarms: What someone should look into now. An alarm is repeated for as long as its cause lasts.
        estimate: How the day differs from the case, as far as the measurements tell.
        forecast: How the day will end if the present plan is followed.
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
    gates: tuple[GateLimit, ...] = ()
    reason: str = ""
    alarms: tuple[Alarm, ...] = ()
    estimate: Estimate | None = None
    forecast: Forecast | None = None


def with_findings(decision: Decision, estimate: Estimate, forecast: Forecast | None, broken: Sequence[str]) -> Decision:
    """The decision with what is known of the day, and with the limits that it has to break. Danger comes first."""
    alarms = (*(forecast.alarms if forecast else ()), *estimate.alarms)
    decision = replace(decision, alarms=alarms, estimate=estimate, forecast=forecast)
    if not broken:
        return decision
    breach = f"cannot keep, so breaks as little as it can: {'; '.join(broken)}"
    if decision.status == "solved":
        return replace(decision, status="breach", message=breach)
    return replace(decision, message=f"{decision.message}; it also {breach}")
