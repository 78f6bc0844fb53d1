"""What a replay on streets says about places: the busiest links, a deadlock, losses, and the tightest cut."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ocp.models.arrays import Floats, group_sums
from ocp.models.findings import Loss, StreetLoad, Use
from ocp.models.streets.graph import Graph
from ocp.models.streets.max_flow import Cut

_BUSIEST = 10
# A main route carries at least this share of the traffic. Two links lie on one if neither has under this share of the
# other's.
_MAIN_SHARE, _SAME_TRAFFIC = 0.04, 0.8


def load_at(graph: Graph, section: int, vehicles: float, capacity_vph: float) -> StreetLoad:
    nodes, node = graph.streets.nodes, graph.end_node[section]
    link = None if graph.is_exit(section) else graph.streets.links.id[graph.link_of[section]]
    place = float(nodes.lon[node]), float(nodes.lat[node])
    return StreetLoad(graph.name(section), link, *place, vehicles, capacity_vph, 60 * vehicles / capacity_vph)


def _used(graph: Graph, use: Use, section: int) -> StreetLoad:
    passed, busy_min = float(use.passed[section]), float(use.busy_min[section])
    capacity_vph = 60 * passed / busy_min if busy_min else float(graph.capacity_vph[section])
    return load_at(graph, section, passed, capacity_vph)


def busiest(graph: Graph, use: Use) -> tuple[StreetLoad, ...]:
    """The links and exits with the most work. Of those on one road, or with the same traffic, only one."""
    whole = np.append(graph.original, np.arange(graph.first_exit, graph.size))
    use = use._replace(passed=group_sums(whole, use.passed), busy_min=group_sums(whole, use.busy_min))
    work_min: Floats = use.busy_min[: graph.first_driveway].round(6)
    loads: list[StreetLoad] = []
    # Of equals, the exit comes first, which a planner knows.
    for section in np.argsort(work_min, kind="stable")[::-1][: np.count_nonzero(work_min)].tolist():
        load = _used(graph, use, section)
        is_known = any(other.name == load.name or abs(other.vehicles / load.vehicles - 1) < 0.01 for other in loads)
        if not is_known or load.link is None:
            loads.append(load)
        if len(loads) == _BUSIEST:
            break
    return tuple(loads)


def main_links(graph: Graph, use: Use) -> list[str]:
    """The link with the most work on each stretch that carries much the same traffic, the busiest first.

    A stretch that ends at an exit is left out, unless one of its links has more work than that exit.
    """
    passed = use.passed
    is_main = passed >= _MAIN_SHARE * passed[graph.first_exit : graph.first_reverse].sum()
    is_main[graph.first_reverse :] = False
    ends = passed[[graph.source, graph.target]]
    is_joined = is_main[graph.source] & is_main[graph.target] & (ends.min(axis=0) >= _SAME_TRAFFIC * ends.max(axis=0))
    joins = np.ones(is_joined.sum()), (graph.source[is_joined], graph.target[is_joined])
    stretch = connected_components(coo_array(joins, shape=(graph.size, graph.size)), directed=False)[1]
    (main,) = np.nonzero(is_main & (passed > 0))
    main = main[np.argsort(use.busy_min[main].round(6), kind="stable")[::-1]]
    busiest_of_each = main[np.sort(np.unique(stretch[main], return_index=True)[1])]
    return list(dict.fromkeys(graph.streets.links.id[at] for at in busiest_of_each if at < graph.first_exit))


def deadlock(graph: Graph, use: Use) -> tuple[StreetLoad, ...]:
    return tuple(_used(graph, use, section) for section in use.deadlock)


def zone_losses(zones: Sequence[str], use: Use) -> tuple[Loss, ...]:
    """The zones that lose any vehicles, the worst first."""
    losses = (Loss(zone, *own) for zone, own in zip(zones, use.zone_losses.T.tolist(), strict=True) if any(own))
    return tuple(sorted(losses, key=lambda loss: -loss.vehicles))


def place_losses(graph: Graph, use: Use) -> tuple[Loss, ...]:
    """The same by road. Those at home count on the road that they would have driven first."""
    lost, roads = np.atleast_2d(use.losses).sum(axis=0), dict[str, tuple[StreetLoad, Floats]]()
    for section in np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)].tolist():
        street = section if section < graph.first_driveway else int(graph.target[graph.first_movement[section]])
        place, so_far = roads.get(graph.name(street), (load_at(graph, street, 0.0, 1.0), np.zeros(len(use.losses))))
        roads[place.name] = place, so_far + use.losses[:, section]
    losses = (
        Loss(at.name, own[0].item(), own[1].item(), own[2].item(), at.link, at.lon, at.lat)
        for at, own in roads.values()
    )
    return tuple(sorted(losses, key=lambda loss: -loss.vehicles))


def cut_loads(graph: Graph, cut: Cut) -> tuple[StreetLoad, ...]:
    """The cut's links, widest first, each with its mean capacity and the vehicles that keep it busy to the end."""
    end_min = min(cut.work_min, float(cut.timetable.closed_from_min.max(initial=0.0)))
    passed = cut.timetable.served(np.array([0.0, end_min]))[0].tolist()
    loads = (
        load_at(graph, at, own, 60 * own / end_min)
        for at, own in zip(cut.sections.tolist(), passed, strict=True)
        if own
    )
    return tuple(sorted(loads, key=lambda load: -load.capacity_vph))
