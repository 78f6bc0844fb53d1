"""The case as an estimate has it, for the controller to plan on."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from ocp.errors import check_choice
from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.scenarios.events import Event, Surprise
from ocp.mpc.assessment import Estimate
from ocp.mpc.estimation.days import responding
from ocp.mpc.estimation.sensors import Site
from ocp.problem.case import Case


def zone_factors(demand: Demand, estimate: Estimate) -> Floats:
    """Each zone's vehicles, as a multiple of the case's."""
    for zone in estimate.zones.keys() - set(demand.zones):
        check_choice("zone in the estimate", zone, demand.zones)
    return np.array([estimate.zones.get(zone, estimate.demand).value for zone in demand.zones], dtype=np.float64)


def believed(case: Case, estimate: Estimate) -> Case:
    """To scale demand and all capacities alike changes no time. So less capacity is put in as more demand."""
    loads = zone_factors(case.demand, estimate) / estimate.capacity.value
    load_of = dict(zip(case.demand.zones, loads.tolist(), strict=True))
    rows = [dataclasses.replace(row, vehicles=row.vehicles * load_of[row.zone]) for row in case.demand.rows]
    behaviour = case.behaviour
    if estimate.response_min is not None:
        behaviour = responding(behaviour, estimate.response_min.value)
    if estimate.unprompted_share is not None:
        behaviour = dataclasses.replace(behaviour, unprompted_share=estimate.unprompted_share.value)
    return case.replace(demand=Demand(rows), behaviour=behaviour, events=(*case.events, *_added(case, estimate)))


def with_closures_believed(case: Case, estimate: Estimate) -> Case:
    """The case with only those inferred events that routes go round."""
    closures = [event for event in _added(case, estimate) if not isinstance(event, Surprise)]
    return case.replace(events=(*case.events, *closures)) if closures else case


def _added(case: Case, estimate: Estimate) -> Iterator[Event]:
    """What is inferred never gives back what a reported event took. Routes go round an inferred closure."""
    reported = {place for scenario in case.scenarios for place in scenario.capacities.place.tolist()}
    # No sensor is at a bottleneck or a border, but a scenario's events can be.
    stated = {f"road {own.name!r}" for own in case.bottlenecks} | {f"exit {own.name!r}" for own in case.layout.borders}
    taken: set[tuple[float, int]] = set()
    for event in sorted(estimate.events, key=lambda event: event.factor or 0.0):
        if event.place in stated:
            yield Surprise.of(event)
            continue
        Site.of(event).check(case)
        places = Site.of(event).places(case).tolist()
        is_reported = not reported.isdisjoint(places)
        # Of two that begin together on one link, the lower holds.
        if taken.isdisjoint(starts := {(event.at_min, place) for place in places}):
            taken |= starts
            if not is_reported and not event.factor:
                yield event
            elif not is_reported or (event.factor or 0.0) < 1:
                yield Surprise.of(event)
