"""An ensemble as an `Estimate`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.scenarios.events import Event
from ocp.mpc.assessment import Alarm, Estimate, Range
from ocp.mpc.estimation.alarms import road_alarm, unasked_alarm
from ocp.mpc.estimation.days import DROP, UNASKED, Day, Days, Story
from ocp.mpc.estimation.outcomes import range_of
from ocp.mpc.estimation.sensors import Site
from ocp.problem.case import Case
from ocp.problem.plan import Release

# A road's own factor is worth planning for once it is this far from 1.
_NOTABLE = 0.03


def estimate_of(days: Days, members: Floats, story: Story, now_min: float, alarms: Sequence[Alarm]) -> Estimate:
    """`alarms` are those of the sensors. The estimate adds its own."""
    case, demand, drawn = days.case, days.case.demand, [days.day(member, story) for member in members]
    zones, capacity = np.array([day.zones for day in drawn]), np.array([day.capacity for day in drawn])
    alarms, best = list(alarms), list[float]()
    roads: dict[str, Range] = {}
    events: list[Event] = []
    for site in days.closable:
        own = [incident for incident in story.incidents if incident.site == site]
        factors = np.array([_factor(days, day, story, site, now_min) for day in drawn])
        if site not in days.outline.sites and not own:
            continue
        roads[site.name if site.kind != "link" else site.label(case)] = range_of(capacity * factors)
        since_min = max((each.from_min for each in own if each.until_min > now_min), default=0.0)
        # What all roads have lost has an alarm of its own, which even the best exit must bear out.
        alarms += road_alarm(case, site, range_of(np.maximum(capacity, 1.0) * factors), since_min)
        best += [float(factors[0])] * (site.kind == "exit")
        events += _events(days, drawn[0], story, site)
    alarms += road_alarm(case, None, range_of(capacity * max(best, default=1.0)), 0.0)
    unasked = []
    for incident in (own for own in story.incidents if own.kind == UNASKED):
        zone, share = incident.site.name, float(drawn[0].sizes[incident.slot])
        alarms.append(unasked_alarm(zone, share, incident.from_min))
        unasked += [Release(zone, incident.from_min, incident.from_min, share)] if zone else []
    return Estimate(
        demand=range_of(zones @ demand.zone_vehicles / demand.vehicles),
        zones={zone: range_of(own) for zone, own in zip(demand.zones, zones.T, strict=True)},
        response_min=range_of([day.behaviour.mean_lag_min for day in drawn]),
        unprompted_share=range_of([day.behaviour.unprompted_share for day in drawn]),
        capacity=range_of(capacity),
        roads=roads,
        events=events,
        unasked=unasked,
        alarms=alarms,
    )


def in_scenario(estimate: Estimate, case: Case, number: int, now_min: float) -> Estimate:
    """With the events of the one scenario that is left, as far as they have begun and nobody has reported them."""
    name = case.scenarios[number].name
    reported = {(event.place, event.at_min) for event in case.events if not event.scenario}
    own = (event for event in case.events if name and event.scenario == name and event.at_min <= now_min)
    begun = [dataclasses.replace(event, scenario=None) for event in own if (event.place, event.at_min) not in reported]
    alarms = [
        Alarm(
            "road", Site.of(event).name, f"The readings fit only scenario {name}, in which {event}. Have someone look."
        )
        for event in begun
        if (event.until_min or math.inf) > now_min and (event.factor or 0.0) < 1
    ]
    return dataclasses.replace(estimate, events=(*estimate.events, *begun), alarms=(*estimate.alarms, *alarms))


def _events(days: Days, day: Day, story: Story, site: Site) -> Iterator[Event]:
    """One for each spell in which a site's own factor is not about 1."""
    own = [incident for incident in story.incidents if incident.site == site]
    times_min = sorted({0.0, math.inf, *(each.from_min for each in own), *(each.until_min for each in own)})
    has_capacity = np.isfinite(days.case.scenarios[0].capacities.usual_vph[site.places(days.case)]).all()
    for from_min, until_min in pairwise(times_min):
        factor = _factor(days, day, story, site, from_min)
        if not factor or (has_capacity and abs(factor - 1) > _NOTABLE):
            yield site.event(from_min, factor, until_min if until_min < math.inf else None)


def _factor(days: Days, day: Day, story: Story, site: Site, time_min: float) -> float:
    """A site's own factor at a time."""
    factor = float(day.sites[days.outline.sites.index(site)]) if site in days.outline.sites else 1.0
    for incident in story.incidents:
        if incident.site == site and incident.from_min <= time_min < incident.until_min:
            factor *= float(day.sizes[incident.slot]) if incident.kind == DROP else 0.0
    return factor
