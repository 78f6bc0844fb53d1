"""What has been reported of the roads and the hazard, and the case with that put in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ocp.errors import InputError, check_choice
from ocp.models.demand import Demand
from ocp.models.linked import LinkedReservoirs
from ocp.models.network import Network
from ocp.models.scenarios.events import Event
from ocp.mpc.messages import Measurement
from ocp.problem.case import Case

if TYPE_CHECKING:
    from ocp.models.streets.network import Streets


@dataclass(frozen=True)
class News:
    """Where the world has turned out to differ from the case."""

    capacity_vph: Mapping[str, float] = field(default_factory=dict)
    hazard_min: Mapping[str, float] = field(default_factory=dict)
    network: Network | LinkedReservoirs | None = None
    events: tuple[Event, ...] = ()

    def after(self, measurement: Measurement, case: Case) -> News:
        """With what a measurement adds to this and to the case."""
        known = [*self.events, *case.events]
        events = [event for event in dict.fromkeys(measurement.events) if event not in known]
        # An event that is told again with other figures replaces the first telling.
        retold = {(event.place, event.at_min) for event in events}
        # What is known of when an exit changed says more than its last capacity does.
        stated = {name: vph for name, vph in self.capacity_vph.items() if all(event.exit != name for event in events)}
        return News(
            {**stated, **measurement.capacity_vph},
            {**self.hazard_min, **measurement.hazard_min},
            measurement.network or self.network,
            (*(event for event in self.events if (event.place, event.at_min) not in retold), *events),
        )

    def dated(self, measurement: Measurement, case: Case) -> News:
        """The same with an event for each new capacity, since a model that runs from time 0 must know when it came."""
        changed = sorted(measurement.capacity_vph.items() - self.capacity_vph.items())
        events = [Event(measurement.time_min, exit=name, capacity_vph=capacity_vph) for name, capacity_vph in changed]
        return self.after(dataclasses.replace(measurement, events=[*measurement.events, *events]), case)

    @property
    def closed(self) -> set[str]:
        return {name for name, capacity_vph in self.capacity_vph.items() if not capacity_vph}


def diversion(case: Case, closed: set[str]) -> str:
    """The exit that takes the traffic of closed ones: the largest still open."""
    still_open = [way_out for way_out in case.exits if way_out.name not in closed]
    if not still_open:
        raise InputError("every exit is closed, so nobody can leave")
    return max(still_open, key=lambda way_out: way_out.capacity_vph or math.inf).name


def updated(case: Case, news: News) -> Case:
    """The case with the news put in, which overrides its events. Those of one scenario count once they are news."""
    capacity_vph, hazard_min = news.capacity_vph, news.hazard_min
    for name in capacity_vph:
        check_choice("exit", name, (way_out.name for way_out in case.layout.ways_out))
    if news.network is not None and len(case.layout.names) > 1 and isinstance(news.network, Network):
        raise InputError("the case has several reservoirs, so news of its network must be LinkedReservoirs")
    for name in hazard_min.keys() - set(case.streets.links.by_name if case.streets else ()):
        check_choice("zone", name, case.demand.zones)
    exits = [dataclasses.replace(e, capacity_vph=capacity_vph.get(e.name) or e.capacity_vph) for e in case.exits]
    retold = {(event.place, event.at_min) for event in news.events}
    events = [*(e for e in case.events if not e.scenario and (e.place, e.at_min) not in retold), *news.events]
    events = [event for event in events if event.exit not in capacity_vph]
    if case.layout.borders:
        # The largest exit may lie in another reservoir, so traffic is turned away as under any closure.
        events += [Event(0, exit=name, capacity_vph=own_vph) for name, own_vph in capacity_vph.items()]
    case = case.replace(exits=exits, network=news.network or case.network, events=events)
    rows = case.demand.rows
    if hazard_min and case.streets is not None:
        case = case.replace(streets=_with_hazard(case.streets, hazard_min))
    if (closed := news.closed) and not case.layout.borders:
        instead = diversion(case, closed)
        rows = [dataclasses.replace(row, exit=instead) if row.exit in closed else row for row in rows]
    if hazard_min:
        rows = [dataclasses.replace(row, hazard_min=hazard_min.get(row.zone, row.hazard_min)) for row in rows]
    return case if rows is case.demand.rows else case.replace(demand=Demand(rows))


def _with_hazard(streets: Streets, hazard_min: Mapping[str, float]) -> Streets:
    """These times take the place of every scenario's. A name that a zone has means the zone."""
    zones = set(streets.homes.zone)
    home_min = np.array([hazard_min.get(zone, math.nan) for zone in streets.homes.zone])
    link_min = np.array([math.nan if road in zones else hazard_min.get(road, math.nan) for road in streets.links.name])
    is_old_home, is_old_link = np.isnan(home_min), np.isnan(link_min)
    hazards = tuple(
        dataclasses.replace(
            own,
            home_min=np.where(is_old_home, own.home_min, np.inf),
            link_min=np.where(is_old_link, own.link_min, np.inf),
        )
        for own in streets.hazards
    )
    return dataclasses.replace(
        streets,
        homes=dataclasses.replace(streets.homes, hazard_min=np.where(is_old_home, streets.homes.hazard_min, home_min)),
        links=dataclasses.replace(streets.links, hazard_min=np.where(is_old_link, streets.links.hazard_min, link_min)),
        hazards=hazards,
    )
