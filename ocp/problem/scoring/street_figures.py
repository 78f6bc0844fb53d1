"""What a replay on streets says about places: the busiest links, a deadlock, and the tightest cut."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from ocp.models.arrays import Floats
from ocp.problem.outcome import StreetLoad
from ocp.problem.scoring.reservoir import StreetUse
from ocp.streets.graph import Graph
from ocp.streets.max_flow import Cut

_BUSIEST = 10
# A link is listed beside a busier one like it if it has this share of the highest price.
_NOTABLE = 0.25


def load_at(graph: Graph, section: int, vehicles: float, capacity_vph: float) -> StreetLoad:
    nodes, node = graph.streets.nodes, graph.end_node(section)
    link = graph.streets.links.id[section] if section < graph.first_exit else None
    place = float(nodes.lon[node]), float(nodes.lat[node])
    return StreetLoad(graph.name(section), link, *place, vehicles, capacity_vph, 60 * vehicles / capacity_vph)


def _used(graph: Graph, use: StreetUse, section: int) -> StreetLoad:
    passed, busy_min = float(use.passed[section]), float(use.busy_min[section])
    capacity_vph = 60 * passed / busy_min if busy_min else float(graph.streets.links.capacity_vph[section])
    return load_at(graph, section, passed, capacity_vph)


def busiest(graph: Graph, use: StreetUse, lane_worth: Mapping[int, float] | None) -> tuple[StreetLoad, ...]:
    """The links and exits with the most work. Of those on one road, or with the same traffic, only one."""
    work_min: Floats = use.busy_min[: graph.first_driveway].round(6)
    loads: list[StreetLoad] = []
    # Of equals, the one with a price comes first, and then the exit, which a planner knows.
    worth = np.array([(lane_worth or {}).get(section, 0.0) for section in range(work_min.size)])
    for section in np.lexsort([worth, work_min])[::-1][: np.count_nonzero(work_min)].tolist():
        load = _used(graph, use, section)
        is_known = any(other.name == load.name or abs(other.vehicles / load.vehicles - 1) < 0.01 for other in loads)
        if not is_known or load.link is None or worth[section] > _NOTABLE * worth.max():
            loads.append(dataclasses.replace(load, lane_worth=None if lane_worth is None else float(worth[section])))
        if len(loads) == _BUSIEST:
            break
    return tuple(loads)


def deadlock(graph: Graph, use: StreetUse) -> tuple[StreetLoad, ...]:
    return tuple(_used(graph, use, section) for section in use.deadlock)


def cut_loads(graph: Graph, cut: Cut) -> tuple[StreetLoad, ...]:
    """The cut's links, widest first, with its vehicles shared so that all finish together."""
    loads = (
        load_at(graph, section, capacity_vpm * cut.work_min, 60 * capacity_vpm)
        for section, capacity_vpm in zip(cut.sections.tolist(), cut.capacity_vpm.tolist(), strict=True)
    )
    return tuple(sorted(loads, key=lambda load: -load.capacity_vph))
