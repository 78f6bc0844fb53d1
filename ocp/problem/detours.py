"""A case with the detours that a plan names. On streets, a route's name is all that is needed to drive it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np

from ocp.models.demand import Demand, Trips
from ocp.problem.case import Case
from ocp.problem.plan import Plan


def with_detours(case: Case, streams: Iterable[tuple[str, str | None]]) -> Case:
    """The case with each of these zones and routes that its streets can drive. Other names are passed over."""
    if case.streets is None:
        return case
    demand, loading, rows, usual = case.demand, case.loading, [], dict[str, str]()
    router, known = loading.router, set(demand.streams)
    index = {zone: i for i, zone in enumerate(demand.zones) if demand.zone_vehicles[i]}
    for zone, name in dict.fromkeys(streams):
        route = router.named(name) if name and zone in index and (zone, name) not in known else None
        if route is None:
            continue
        if (zone, None) in known:
            # A zone that gets a choice needs a name for the route that it had.
            usual[zone] = router.name(loading.routes[demand.usual_stream[index[zone]]])
        if name == usual.get(zone):
            continue
        paths, vehicles = loading.paths(index[zone], route), loading.vehicles[loading.origins(index[zone])]
        distance_km, way_out = router.total(paths, loading.graph.length_km), router.exit_of(paths)
        for section in np.unique(way_out).tolist():
            own_km, own = distance_km[way_out == section], vehicles[way_out == section]
            mean_km = float(np.average(own_km, weights=own))
            half_km = min(float(np.sqrt(3 * np.average((own_km - mean_km) ** 2, weights=own))), mean_km)
            near_km, far_km = round(mean_km - half_km, 9), round(mean_km + half_km, 9)
            rows.append(Trips(zone, float(own.sum()), near_km, far_km, loading.graph.name(section), route=name))
    named = [dataclasses.replace(row, route=usual[row.zone]) if row.zone in usual else row for row in demand.rows]
    return case.replace(demand=Demand([*named, *rows])) if rows or usual else case


def with_named_routes(case: Case) -> Case:
    """A case with streets in which every zone's route has a name, so that others can be added."""
    names = map(case.loading.router.name, case.loading.routes)
    return with_detours(
        case, ((zone, name) for (zone, own), name in zip(case.demand.streams, names, strict=True) if not own)
    )


def case_for(case: Case, plan: Plan | None) -> Case:
    """The case with this plan's detours."""
    return with_detours(case, ((release.zone, release.route) for release in plan or ()))
