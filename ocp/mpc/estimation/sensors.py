"""The places that can be watched, and the readings so far."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ocp.errors import InputError, unknown
from ocp.models.arrays import Floats, Ints
from ocp.models.scenarios.events import Event
from ocp.mpc.messages import Measurement, Reading
from ocp.problem.case import Case

COUNT, SPEED = "count", "speed"


class Site(NamedTuple):
    """An "exit", a "link" or a "road", by name. The exit "" is all exits together."""

    kind: str
    name: str

    @classmethod
    def of(cls, at: Reading | Event) -> Site:
        named = (cls(kind, getattr(at, kind)) for kind in ("exit", "link", "road"))
        return next(site for site in named if site.name is not None)

    def event(self, at_min: float, factor: float, until_min: float | None = None) -> Event:
        return Event(at_min, factor=factor, until_min=until_min, **{self.kind: self.name})  # type: ignore[arg-type]

    def reading(self, time_min: float, **figures: float | None) -> Reading:
        return Reading(time_min, **figures, **{self.kind: self.name})  # type: ignore[arg-type]

    def check(self, case: Case) -> None:
        """Refuse a site that the case lacks."""
        if self.kind == "exit":
            known: Mapping[str, object] = {way_out.name: way_out for way_out in case.exits}
        elif case.streets is None:
            raise InputError(f"{self.kind} {self.name!r} is unknown: a case without streets has only its exits")
        else:
            known = case.streets.links.by_id if self.kind == "link" else case.streets.links.by_name
        if self.name not in known and self != ALL_EXITS:
            raise unknown(self.kind, self.name, known)

    def links(self, case: Case) -> tuple[int, ...]:
        """Its rows in the table of links. An exit has none."""
        if self.kind == "exit" or case.streets is None:
            return ()
        links = case.streets.links
        return (links.by_id[self.name],) if self.kind == "link" else tuple(links.by_name[self.name])

    def places(self, case: Case) -> Ints:
        """Its numbers among the places of a scenario."""
        exits = [way_out.name for way_out in case.layout.ways_out]
        if self.kind == "exit":
            return np.arange(len(case.exits)) if self == ALL_EXITS else np.array([exits.index(self.name)])
        return np.array(self.links(case), dtype=np.int64) + len(exits) + len(case.bottlenecks)

    def length_km(self, case: Case) -> float:
        """From end to end, so that a two-way stretch counts once."""
        assert case.streets is not None
        links, own = case.streets.links, np.array(self.links(case))
        return float(links.length_km[own] @ np.where(np.isin(links.opposite[own], own), 0.5, 1.0))

    def label(self, case: Case) -> str:
        """What to call it in a sentence."""
        if self.kind == "exit":
            return f"exit {self.name}" if self.name else "the exits"
        if self.kind == "road":
            return self.name
        assert case.streets is not None
        road = case.streets.links.name[self.links(case)[0]]
        return f"{road} (link {self.name})" if road else f"link {self.name}"


ALL_EXITS = Site("exit", "")


class Sensor(NamedTuple):
    """What reads one `quantity` at a site: a count, or a speed in km/h."""

    site: Site
    quantity: str


class Series(NamedTuple):
    """A sensor's readings in order of time, and the time of the measurement that brought the latest."""

    times_min: Floats
    values: Floats
    heard_min: float


Log: TypeAlias = Mapping[Sensor, Series]


def logged(log: Log, measurement: Measurement, case: Case) -> Log:
    """The log with a measurement's readings. Travel times become speeds."""
    now_min, changed = measurement.time_min, defaultdict[Sensor, dict[float, float]](dict)
    counts = (Reading(now_min, exit=name, count=count) for name, count in _usable(measurement.counted, case).items())
    for reading in (*measurement.readings, *counts):
        site = Site.of(reading)
        site.check(case)
        speed_kmh = 60 * site.length_km(case) / reading.travel_min if reading.travel_min else reading.speed_kmh
        for sensor, value in ((Sensor(site, COUNT), reading.count), (Sensor(site, SPEED), speed_kmh)):
            if value is not None:
                changed[sensor][reading.time_min] = value
    whole = dict(log)
    for sensor, values in changed.items():
        earlier = dict(zip(*log[sensor][:2], strict=True)) if sensor in log else {}
        times_min, in_order = np.array(sorted((earlier | values).items()), dtype=np.float64).T
        is_repeating = sensor in log and times_min[-1] == log[sensor].times_min[-1]
        whole[sensor] = Series(times_min, in_order, log[sensor].heard_min if is_repeating else now_min)
    return dict(sorted(whole.items()))


def _usable(counted: Mapping[str, float], case: Case) -> Mapping[str, float]:
    """Where the demand does not say who takes which exit, only the sum over all of them means anything."""
    if case.streets is not None or len(case.exits) < 2 or all(row.exit for row in case.demand.rows):
        return counted
    for name in counted:
        Site("exit", name).check(case)
    if "" in counted:
        return {"": counted[""]}
    return {"": sum(counted.values())} if len(counted) == len(case.exits) else {}
