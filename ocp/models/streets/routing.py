"""Routes that can be announced, and the path that each home takes on them.

A route is an exit and up to a few links to pass on the way. Between those, drivers take the fastest path on empty
roads. So a route's name fixes every path, and a plan needs to store no more than the name.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import dijkstra

from ocp.errors import InputError, unknown
from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.compiled import kernel
from ocp.models.streets.graph import Graph
from ocp.models.streets.network import Streets

NEAREST = "nearest"
# Drivers use minor roads to get in and out, or to save ten times their length.
MINOR_COST = 10.0
# A banned turn, or a link that the hazard holds from the start, is taken only where there is no other way out.
BANNED_COST = 1e7
# A second of driving the wrong way costs more than any way that keeps to the rules.
WRONG_WAY_COST = 1e9
_DETOUR = re.compile(r"(.+) via links? (\S+(?: \S+)*)", re.DOTALL)
_PENALTY_KM_PER_S = 0.003


def nearest_name(exits: Sequence[str]) -> str:
    """What to call the route to each home's nearest exit, so that it is no exit's name."""
    name = NEAREST
    while name in exits:
        name += " exit"
    return name


class Route(NamedTuple):
    """The section of an exit, or -1 for each home's nearest, and the links to pass in order."""

    exit: int
    via: tuple[int, ...] = ()


class Tree(NamedTuple):
    """From the end of each section to a target: the next section (-1 if there is none), and the cost of the way."""

    onward: NDArray[np.int32]
    cost: Floats


class Paths(NamedTuple):
    """The movements of several trips, one trip after another. Each ends with the step out of its exit."""

    trip: Ints
    movement: Ints


class Router:
    """Shortest paths on one graph. Those on empty roads are kept."""

    def __init__(self, streets: Streets, reversible: Ints | None = None) -> None:
        self.graph = graph = Graph(streets, reversible)
        streets = graph.streets
        self.nearest = nearest_name(graph.exit_names)
        self.exits = np.arange(graph.first_exit, graph.first_reverse)
        self._weight = graph.padded(np.where(streets.links.is_minor, MINOR_COST, 1.0))[graph.target] * graph.part
        self._banned_cost = BANNED_COST * (
            graph.is_banned | (graph.padded(streets.links.hazard_min, 1.0) <= 0)[graph.target]
        )
        self._banned_cost[graph.wrong_way.movement] = np.inf
        self.free_cost_s = self._weight * graph.free_s[graph.target] + graph.penalty_s + self._banned_cost
        self._by_target = np.argsort(graph.target, kind="stable")
        first = np.searchsorted(graph.target[self._by_target], np.arange(graph.size + 1))
        self._reversed = graph.source[self._by_target].astype(np.int32), first.astype(np.int32)
        self._fastest: dict[int, Tree] = {}

    @staticmethod
    def of(streets: Streets, reversible: Ints | None = None) -> Router:
        """The one router of these streets that has these reverse lanes."""
        key = "router" if reversible is None or not reversible.size else f"router {reversible.tobytes().hex()}"
        if key not in streets.derived:
            streets.derived[key] = Router(streets, reversible)
        router: Router = streets.derived[key]
        return router

    def share_paths(self, other: Router) -> None:
        """Use another router's paths on empty roads if they must be the same, as after a change of lanes or zones."""
        own_map, other_map = (
            (router.graph.source, router.graph.target, router.graph.length_km, router.free_cost_s)
            for router in (self, other)
        )
        if all(map(np.array_equal, own_map, other_map)):
            self._fastest = other._fastest
            self.distance_km = other.distance_km

    def costs_s(self, is_closed: Bools, is_overrun: Bools) -> Floats:
        """Each movement's cost while these sections are closed or overrun. The wrong way is a last resort."""
        graph, wrong = self.graph, self.graph.wrong_way
        is_shut = is_closed | is_overrun
        is_allowed = np.where(is_shut[wrong.link], (wrong.also_closed >= 0) & is_shut[wrong.also_closed], wrong.if_open)
        allowed = wrong.movement[is_allowed]
        cost_s: Floats = self.free_cost_s.copy()
        cost_s[allowed] = WRONG_WAY_COST * (1 + graph.part[allowed] * graph.free_s[graph.target[allowed]])
        cost_s[(is_closed | is_overrun[graph.link_of])[graph.source]] = np.inf
        return cost_s

    def tree(self, targets: Ints | int, cost: Floats) -> Tree:
        """The cheapest way to any of the targets, at this cost of each movement."""
        total, onward, _ = dijkstra(self._backward(cost), indices=targets, return_predecessors=True, min_only=True)
        return Tree(np.where(np.isfinite(total), np.maximum(onward, -1), -1), total)

    def costs_from(self, sections: Ints, cost: Floats) -> Floats:
        """The same cost from the nearest of some sections to each other."""
        return np.asarray(dijkstra(self._backward(cost).T, indices=np.unique(sections), min_only=True))

    def savings_from(self, sections: Ints, worth: Floats, cost: Floats) -> Floats:
        """For each section, the most that is left of the worth of any of these, after the cost of the way from it."""
        size, most = self.graph.size, worth.max(initial=0.0)
        # One more section leads to them all, at a cost that makes up the difference in their worth.
        start = csr_array((most - worth + 1e-9, (0 * sections, sections)), shape=(1, size))
        ways = block_array([[self._backward(cost).T, csr_array((size, 1))], [start, None]], format="csr")
        return np.asarray(most - dijkstra(ways, indices=size)[:size])

    def _backward(self, cost: Floats) -> csr_array:
        # A sparse matrix has no edge where its entry is zero.
        return csr_array((cost[self._by_target] + 1e-9, *self._reversed), shape=(self.graph.size,) * 2)

    def fastest(self, target: int) -> Tree:
        if target not in self._fastest:
            onward, cost = self.tree(target, self.free_cost_s)
            self._fastest[target] = Tree(onward, cost.astype(np.float32))
        return self._fastest[target]

    def forget(self, routes_kept: list[Route]) -> None:
        """Drop the trees that were only tried."""
        kept = {self.graph.outside, *self.exits.tolist(), *(link for route in routes_kept for link in route.via)}
        self._fastest = {target: tree for target, tree in self._fastest.items() if target in kept}

    @cached_property
    def distance_km(self) -> Floats:
        """The shortest distance from each driveway to each exit. It is infinite where there is no way."""
        graph = self.graph
        cost = self._weight * graph.length_km[graph.target] + _PENALTY_KM_PER_S * graph.penalty_s
        driveways = np.arange(graph.first_driveway, graph.outside)
        distance_km, bans = np.full((2, driveways.size, self.exits.size), np.inf)
        for i, way_out in enumerate(self.exits.tolist()):
            tree = self.tree(way_out, cost + self._banned_cost)
            (reached,) = np.nonzero(np.isfinite(tree.cost[driveways]))
            paths = self.walk(driveways[reached], 0 * reached, tree.onward[None], np.array([-1]))
            distance_km[reached, i] = self.total(paths, graph.length_km)
            bans[reached, i] = tree.cost[driveways[reached]] // BANNED_COST
        return np.where(bans == bans.min(axis=1, keepdims=True), distance_km, np.inf)

    def total(self, paths: Paths, by_section: Floats) -> Floats:
        """A length or a time, summed over the sections that each trip drives."""
        graph, movement = self.graph, paths.movement
        return np.bincount(paths.trip, graph.part[movement] * by_section[graph.target[movement]]).astype(np.float64)

    def elapsed_min(self, paths: Paths) -> Floats:
        """For each movement, the time from home to the end of the section that it enters, on empty roads."""
        step_min = self.graph.part[paths.movement] * self.graph.free_s[self.graph.target[paths.movement]] / 60
        trip_min = np.bincount(paths.trip, step_min)
        return np.asarray(np.cumsum(step_min) - (np.cumsum(trip_min) - trip_min)[paths.trip])

    def exit_of(self, paths: Paths) -> Ints:
        """The section of the exit that each trip ends at."""
        return np.asarray(self.graph.source[paths.movement[self.graph.target[paths.movement] == self.graph.outside]])

    def walk(self, start: Ints, leg: Ints, onward: NDArray[np.int32], then: Ints) -> Paths:
        """The paths from these sections. A trip follows row `leg` of `onward`, and at its end row `then[leg]`."""
        arguments = start, leg, onward, then, self.graph.first_movement, self.graph.target
        count = _walk(*arguments, np.zeros((2, 0), dtype=np.int64))
        steps = np.empty((2, count), dtype=np.int64)
        _walk(*arguments, steps)
        return Paths(*steps)

    def name(self, route: Route) -> str:
        """The name that `named` reads."""
        if route.exit < 0:
            return self.nearest
        ids = " ".join(self.graph.streets.links.id[link] for link in route.via)
        return self.graph.name(route.exit) + (f" via link{'s' * (len(route.via) > 1)} {ids}" if ids else "")

    def named(self, name: str) -> Route | None:
        """The route that a name spells out, if it does."""
        graph, links = self.graph, self.graph.streets.links
        if name in graph.exit_names:
            return Route(graph.first_exit + graph.exit_names.index(name))
        if name == self.nearest:
            return Route(-1)
        if not (parts := _DETOUR.fullmatch(name)) or parts[1] not in graph.exit_names:
            return None
        way_out, via = graph.first_exit + graph.exit_names.index(parts[1]), []
        for link_id in parts[2].split():
            if link_id not in links.by_id:
                raise unknown(f"link in route {name!r}:", link_id, links.id)
            via.append(links.by_id[link_id])
        for link, target in zip(via, [*via[1:], way_out], strict=True):
            if not np.isfinite(self.fastest(target).cost[link]):
                raise InputError(f"route {name!r} cannot be driven: link {links.id[link]!r} is closed or leads nowhere")
        return Route(way_out, tuple(via))


class Legs:
    """The trees that some routes need. A leg leads to the next link to pass, or to the exit."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._index: dict[Route, int] = {}
        self._onward = np.zeros((0, router.graph.size), dtype=np.int32)
        self._then: list[int] = []

    def first(self, route: Route, driveways: Ints) -> Ints:
        """The leg on which each driveway starts. Those who cannot follow a route drop its detour, then its exit."""
        router = self._router
        distance_km = router.distance_km[driveways - router.graph.first_driveway]
        way_out = router.exits[distance_km.argmin(axis=1)]
        if route.exit >= 0:
            way_out[np.isfinite(distance_km[:, route.exit - router.graph.first_exit])] = route.exit
        used, which = np.unique(way_out, return_inverse=True)
        leg = np.array([self._leg(Route(int(each))) for each in used], dtype=np.int64)[which]
        if route.via:
            can_pass = router.fastest(route.via[0]).cost[driveways] < BANNED_COST
            leg[(way_out == route.exit) & can_pass] = self._leg(route)
        return leg

    def _leg(self, route: Route) -> int:
        if route not in self._index:
            then = self._leg(route._replace(via=route.via[1:])) if route.via else -1
            self._index[route] = self.add(self._router.fastest((*route.via, route.exit)[0]).onward, then)
        return self._index[route]

    def add(self, onward: NDArray[np.int32], then: int) -> int:
        """A new leg that follows a tree."""
        leg = len(self._then)
        if leg == len(self._onward):
            # The spare rows take no memory until they are written.
            larger = np.empty((2 * leg + 1, onward.size), np.int32)
            larger[:leg] = self._onward
            self._onward = larger
        self._onward[leg] = onward
        self._then.append(then)
        return leg

    def tables(self) -> tuple[NDArray[np.int32], Ints]:
        """Each leg's next section from each section, and the leg that follows it or -1. Legs keep their numbers."""
        return self._onward[: len(self._then)], np.array(self._then, dtype=np.int64)


def paths_on(router: Router, route: Route, driveways: Ints) -> Paths:
    """The path from each of these driveways."""
    legs = Legs(router)
    return router.walk(driveways, legs.first(route, driveways), *legs.tables())


@kernel
def _walk(
    start: Ints, first_leg: Ints, onward: NDArray[np.int32], then: Ints, first_movement: Ints, target: Ints, steps: Ints
) -> int:
    """Count the steps, and write them if `steps` has room."""
    count = 0
    for trip in range(start.size):
        section, leg, following = start[trip], first_leg[trip], 0
        while following >= 0:
            while onward[leg, section] < 0 and then[leg] >= 0:
                leg = then[leg]
            following, movement = onward[leg, section], first_movement[section]
            while following >= 0 and target[movement] != following:
                movement += 1
            if steps.shape[1]:
                steps[0, count], steps[1, count] = trip, movement
            count, section = count + 1, following
    return count
