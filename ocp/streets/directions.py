"""A zone's route in words."""

from __future__ import annotations

import numpy as np

from ocp.streets.loading import Loading
from ocp.streets.routing import Route

_MOST_ROADS = 3
# A road is named if this share of those who take the exit drive on it.
_COMMON = 0.6


def directions(loading: Loading, zone: int, route: Route) -> dict[str, list[str]]:
    """For each exit that the zone uses, the busiest first: the few main roads to it, in driving order."""
    graph, streets = loading.graph, loading.graph.streets
    paths, vehicles = loading.paths(zone, route), loading.vehicles[loading.origins(zone)]
    way_out, section = loading.router.exit_of(paths), graph.target[paths.movement]
    step = np.arange(section.size) - np.searchsorted(paths.trip, paths.trip)
    # A detour is always named, by its link if its road has no name.
    passed = {link: streets.label(link) for link in route.via}
    used, which = np.unique(section, return_inverse=True)
    labels = [
        passed.get(link) or (streets.links.name[link] if link < graph.first_exit else "") for link in used.tolist()
    ]
    names, road = np.unique(labels, return_inverse=True)
    road, found = road[which], {}
    for own in sorted(np.unique(way_out).tolist(), key=lambda own: -vehicles[way_out == own].sum()):
        on = way_out[paths.trip] == own
        weight = vehicles[paths.trip] * on
        driven_km = np.bincount(road, weight * graph.length_km[section], names.size)
        pairs = np.unique(np.column_stack([road, paths.trip])[on], axis=0)
        users = np.bincount(pairs[:, 0], vehicles[pairs[:, 1]], names.size)
        is_passed = np.isin(names, list(passed.values())) & (own == route.exit)
        (common,) = np.nonzero(is_passed | ((users >= _COMMON * vehicles[way_out == own].sum()) & (names != "")))
        main = common[np.lexsort([-driven_km[common], ~is_passed[common]])][:_MOST_ROADS]
        to_go = np.bincount(paths.trip)[paths.trip] - step
        main_to_go = np.bincount(road, weight * to_go)[main] / np.maximum(np.bincount(road, weight)[main], 1e-300)
        found[graph.name(own)] = names[main[np.argsort(-main_to_go)]].tolist()
    return found


def in_words(found: dict[str, list[str]]) -> str:
    """As in "to Kalvebod by Ring Road, then Coast Road"."""
    ways = [f"to {name}" + (f" by {', then '.join(roads)}" if roads else "") for name, roads in found.items()]
    return ways[0] if len(ways) == 1 else f"to the nearest exit: {'; or '.join(ways)}"
