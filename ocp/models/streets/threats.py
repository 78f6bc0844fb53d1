"""What any scenario of a case can close, and so where its streets need reverse lanes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Floats, Ints, matching_pairs
from ocp.models.network import Exit
from ocp.models.scenarios.scenario import Scaling, Scenario, ScenarioSet
from ocp.models.streets.beyond import ways_beyond
from ocp.models.streets.conditions import UNLIMITED_VPH, Conditions, Steps, seconds
from ocp.models.streets.graph import Graph
from ocp.models.streets.loading import Loading
from ocp.models.streets.network import Streets
from ocp.models.streets.routing import Router


def exit_sections(graph: Graph, names: Sequence[str]) -> Ints:
    return np.array([graph.first_exit + graph.exit_names.index(name) for name in names], dtype=np.int64)


class Threats:
    """The scenarios' places are these exits, so many bottlenecks, and the links. `router` has the reverse lanes.

    Any one of the sets of places `closable` may close too.
    """

    def __init__(
        self,
        streets: Streets,
        scenarios: ScenarioSet,
        exits: Sequence[Exit],
        bottlenecks: int,
        closable: Sequence[Ints] = (),
    ) -> None:
        self.exits = exits
        self.also_closing = partial(Threats, streets, scenarios, exits, bottlenecks)
        exit_names = [way_out.name for way_out in exits]
        router = Router.of(streets)
        graph = router.graph
        for name in set(exit_names) ^ set(graph.exit_names):
            raise InputError(f"exit {name!r} must be both among the case's exits and in the exit column of a node")
        sections = exit_sections(graph, exit_names), np.full(bottlenecks, -1), graph.link_of_row
        self._section = np.concatenate(sections)
        # A bottleneck is no section, and marks the last one in vain.
        self._may_change, may_close = np.zeros((2, graph.size + 1), dtype=bool)
        rooms = {way_out.name: way_out.room_vehicles for way_out in exits if way_out.room_vehicles is not None}
        self._exit_room = np.array([rooms.get(name, np.inf) for name in graph.exit_names], dtype=np.float64)
        may_close[router.exits] = np.isfinite(self._exit_room)
        for scenario in (*scenarios, *scenarios.foreseen):
            capacities = scenario.capacities
            self._may_change[self._section[capacities.place]] = True
            may_close[self._section[capacities.place[capacities.capacity_vph == 0]]] = True
            may_close[: graph.first_exit] |= np.isfinite(scenario.hazard.link_min[graph.link_rows])
        closings = np.tile(may_close, (max(len(closable), 1), 1))
        for marks, places in zip(closings, closable, strict=False):
            marks[self._section[places]] = self._may_change[self._section[places]] = True
        for marks in (self._may_change, *closings):
            marks[: graph.first_exit] = marks[graph.original]
        self._ways_beyond, self.router = [], router
        if not closings[:, :-1].any():
            return
        may_close = np.asarray(closings.any(axis=0))
        self._ways_beyond = [way for way in ways_beyond(router) if not way.is_open(way.links[may_close[way.links]])]
        for way in self._ways_beyond:
            self._may_change[way.exit] = closings[:, way.exit] = True
        is_cut_off = np.zeros(graph.first_exit, dtype=bool)
        for marks in closings:
            onward = router.tree(graph.outside, np.where(marks[graph.source], np.inf, router.free_cost_s)).onward
            is_cut_off |= onward[: graph.first_exit] < 0
        self.router = Router.of(streets, np.flatnonzero(is_cut_off & graph.streets.links.is_open))

    def factors(self, scaling: Scaling, time_min: float) -> Floats:
        """The factor on each section at a time."""
        graph, by_place = self.router.graph, scaling.at(time_min, self._section.size)
        factors = np.full(graph.size + 1, scaling.everywhere)
        factors[self._section] = by_place
        factors[: graph.first_exit] = factors[graph.original]
        return factors[:-1]

    def conditions(self, loading: Loading, scenario: Scenario) -> Conditions:
        graph, capacities, exit_vph = self.router.graph, scenario.capacities, loading.exit_capacity_vph
        exit_vph = np.where(self._may_change[self.router.exits], np.minimum(exit_vph, UNLIMITED_VPH), exit_vph)
        section = self._section[capacities.place]
        usual_vph = np.append(graph.streets.links.capacity_vph, exit_vph)
        # What happens to a link happens to its copies.
        change, section = matching_pairs(section, np.append(graph.original, self.router.exits))
        capacity_vph = capacities.capacity_vph[change]
        factor = np.where(np.isinf(capacity_vph), 1.0, capacity_vph / usual_vph[section])
        steps = Steps.of(seconds(capacities.time_min[change]), section, factor)
        hazard_min = scenario.hazard.link_min[graph.link_rows]
        return Conditions(graph, exit_vph, steps, hazard_min, self._ways_beyond, self._exit_room)
