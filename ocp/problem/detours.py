"""Routes that a plan names, and its case's demand does not. On streets, a route's name is enough to drive it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from ocp.models.demand import Demand, Trips
from ocp.models.traffic import Orders
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.plan import Plan, Release, orders_of

Streams = Iterable[tuple[str, str | None]]


def detours_of(case: Case, streams: Streams) -> list[Trips]:
    """The trips of these zones on these routes. Those that the demand has, or the streets lack, are passed over."""
    if case.streets is None:
        return []
    demand, known = case.demand, set(case.demand.streams)
    index = {zone: i for i, zone in enumerate(demand.zones) if demand.zone_vehicles[i]}
    new = ((zone, name) for zone, name in dict.fromkeys(streams) if zone in index and (zone, name) not in known)
    return [row for zone, name in new if name for row in _trips(case, index[zone], name)]


def _trips(case: Case, zone: int, name: str) -> Iterator[Trips]:
    """A row for each exit, whose even spread of distances has the homes' own mean and variance."""
    loading, router = case.loading, case.loading.router
    if (route := router.named(name)) is None:
        return
    paths, vehicles = loading.paths(zone, route), loading.vehicles[loading.origins(zone)]
    distance_km, way_out = router.total(paths, loading.graph.length_km), router.exit_of(paths)
    for section in np.unique(way_out).tolist():
        own_km, own = distance_km[way_out == section], vehicles[way_out == section]
        mean_km = float(np.average(own_km, weights=own))
        half_km = min(float(np.sqrt(3 * np.average((own_km - mean_km) ** 2, weights=own))), mean_km)
        near_km, far_km = round(mean_km - half_km, 9), round(mean_km + half_km, 9)
        yield Trips(case.demand.zones[zone], float(own.sum()), near_km, far_km, loading.graph.name(section), route=name)


def routed(case: Case, plan: Plan) -> Plan:
    """The plan with its detours as this case's streets have them. Without streets, it keeps those that it has."""
    if case.streets is None:
        return plan
    return dataclasses.replace(plan, detours=detours_of(case, ((release.zone, release.route) for release in plan)))


def orders_for(case: Case, plan: Plan | None) -> Orders:
    """What a traffic model is told of a plan or, without one, of no control."""
    if plan is None:
        return Orders(gating.no_control(case), is_planned=False)
    case.layout.check_gated(row.border for row in plan.gates)
    return routed(case, plan).orders(case.demand)


def reservoir_for(case: Case, plan: Plan | None) -> Case:
    """The bathtub knows a route only by its trips, so it needs a demand that lists the plan's."""
    demand = case.demand if plan is None else routed(case, plan).widened(case.demand)
    return case.reservoir if demand is case.demand else case.reservoir.replace(demand=demand)


def usual_names(case: Case) -> dict[str, str]:
    """What the streets call the route of each zone whose rows name none."""
    pairs = zip(case.demand.streams, case.loading.routes, strict=True)
    return {zone: case.loading.router.name(route) for (zone, name), route in pairs if not name}


def with_detours(case: Case, streams: Streams) -> Case:
    """A search's own copy of a case, whose demand lists these routes too, so that its arrays can number them."""
    rows = detours_of(case, streams)
    if not rows:
        return case
    zones = {row.zone for row in rows}
    usual = {zone: name for zone, name in usual_names(case).items() if zone in zones}
    named = [dataclasses.replace(row, route=usual[row.zone]) if row.zone in usual else row for row in case.demand.rows]
    return case.replace(demand=Demand([*named, *(row for row in rows if row.route != usual.get(row.zone))]))


def with_named_routes(case: Case) -> Case:
    """Such a copy in which every zone's route has a name, so that others can be added."""
    return with_detours(case, usual_names(case).items())


def case_for(case: Case, plan: Plan | None) -> Case:
    """Such a copy with a plan's detours."""
    return with_detours(case, ((release.zone, release.route) for release in plan or ()))


def plan_for(case: Case, plan: Plan) -> Plan:
    """A plan that was found on such a copy, as one for the case itself."""
    if case.streets is None:
        return plan
    usual, releases = usual_names(case), [as_driven(case, release) for release in plan]
    releases = [dataclasses.replace(own, route=None) if own.route == usual.get(own.zone) else own for own in releases]
    return routed(case, Plan(releases))


def as_driven(case: Case, release: Release, *, is_explicit: bool = False) -> Release:
    """A route's name holds no exit or link that a closure keeps the whole release from.

    If it `is_explicit`, then "nearest" gives way to the one exit that is left, for drivers who know of no closure.
    """
    if not case.street_model.route_book.has_closures:
        return release
    detours = detours_of(case, [(release.zone, release.route)])
    router, orders = case.loading.router, orders_of(case.demand, [release], detours)
    for course in case.street_model.courses(orders):
        driven = router.graph.target[course.paths.movement[course.has_way[course.paths.trip]]]
        route, exits = course.route, router.exit_of(course.paths)[course.has_way]
        if is_explicit and route.exit < 0 and course.avoided and np.unique(exits).size == 1:
            return dataclasses.replace(release, route=router.name(route._replace(exit=int(exits[0]))))
        if route.exit >= 0 and exits.size and not np.isin([*route.via, route.exit], driven).all():
            way_out = route.exit if route.exit in exits else int(np.bincount(exits).argmax())
            return dataclasses.replace(release, route=router.name(route._replace(exit=way_out, via=())))
    return release
