"""A case with the detours that a plan names. On streets, a route's name is all that is needed to drive it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ocp.models.demand import Demand, Trips
from ocp.problem.case import Case
from ocp.problem.plan import Plan


def with_detours(case: Case, streams: Iterable[tuple[str, str | None]]) -> Case:
    """The case with each of these zones and routes that is a detour on its streets. Other names are passed over."""
    if case.streets is None:
        return case
    demand, loading, rows = case.demand, case.loading, []
    router, known = loading.router, set(demand.streams)
    routed = {zone: int(demand.stream_zone[i]) for i, (zone, route) in enumerate(demand.streams) if route}
    for zone, name in dict.fromkeys(streams):
        route = router.named(name) if name and zone in routed and (zone, name) not in known else None
        if route is None or not route.via or not demand.zone_vehicles[routed[zone]]:
            continue
        paths, vehicles = loading.paths(routed[zone], route), loading.vehicles[loading.origins(routed[zone])]
        distance_km, way_out = router.total(paths, loading.graph.length_km), router.exit_of(paths)
        for section in np.unique(way_out).tolist():
            own_km, own = distance_km[way_out == section], vehicles[way_out == section]
            mean_km = float(np.average(own_km, weights=own))
            half_km = min(float(np.sqrt(3 * np.average((own_km - mean_km) ** 2, weights=own))), mean_km)
            near_km, far_km = round(mean_km - half_km, 9), round(mean_km + half_km, 9)
            rows.append(Trips(zone, float(own.sum()), near_km, far_km, loading.graph.name(section), route=name))
    return case.replace(demand=Demand([*demand.rows, *rows])) if rows else case


def case_for(case: Case, plan: Plan | None) -> Case:
    """The case with this plan's detours."""
    return with_detours(case, ((release.zone, release.route) for release in plan or ()))
