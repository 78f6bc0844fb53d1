"""A case's demand on its streets: where each zone's vehicles start, and which way each route takes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError, unknown
from ocp.models.arrays import Floats, Ints, group_sums
from ocp.models.demand import Demand
from ocp.models.network import Exit
from ocp.models.streets.routing import NEAREST, Paths, Route, Router, paths_on

GOLDEN = (5**0.5 - 1) / 2
# Beyond this many, vehicles move in small platoons.
MOST_UNITS = 2_000_000
_STRAGGLER_VEHICLES = 1e-6


class Fleet(NamedTuple):
    """What the simulator moves. A unit is one vehicle, give or take a home's fraction, or a platoon of several."""

    origin: Ints
    vehicles: Floats
    quantile: Floats  # its place among its zone's departures, the same under every plan


class Loading:
    """An origin is the homes of one zone on one driveway. Origins are in order of zone."""

    def __init__(self, router: Router, demand: Demand, exits: Sequence[Exit]) -> None:
        self.router, self.demand = router, demand
        self.graph = graph = self.router.graph
        given_vph = {way_out.name: way_out.capacity_vph or np.inf for way_out in exits}
        self.exit_capacity_vph = np.array([given_vph[name] for name in graph.exit_names], dtype=np.float64)

        homes, zones = graph.streets.homes, len(demand.zones)
        self.home_zone = homes.zone_numbers(demand.zones)
        counted = np.flatnonzero((self.home_zone >= 0) & (homes.weight > 0))
        counted = counted[demand.zone_vehicles[self.home_zone[counted]] > 0]
        people = group_sums(self.home_zone[counted], homes.weight[counted], zones)
        for zone in np.flatnonzero((people == 0) & (demand.zone_vehicles > 0)):
            raise InputError(f"zone {demand.zones[zone]!r} has vehicles but no homes on the streets: give it some")
        self.home_vehicles = np.zeros(len(homes.zone))
        self.home_vehicles[counted] = (
            homes.weight[counted] * (demand.zone_vehicles / np.maximum(people, 1e-300))[self.home_zone[counted]]
        )
        keys, origin = np.unique((self.home_zone * graph.size + graph.home_section)[counted], return_inverse=True)
        self.zone, self.driveway = np.divmod(keys, graph.size)
        self.vehicles = group_sums(origin, self.home_vehicles[counted])
        # The homes do not say who drives the lorries, so all of a zone's vehicles are of its mean size.
        self.pce = demand.zone_pce[self.zone]
        self.first_origin = np.searchsorted(self.zone, np.arange(zones + 1))
        self._counted, self._origin = counted, origin

        is_cut_off = np.isinf(self.router.distance_km[self.driveway - graph.first_driveway]).all(axis=1)
        for zone in self.zone[is_cut_off]:
            raise InputError(f"some homes of zone {demand.zones[zone]!r} reach no exit on these streets")
        self.routes = self._routes()
        # The origins with their zones in order of place, which the order of a table's rows cannot change.
        first = self.first_origin[self.zone]
        self.by_place = np.lexsort([self.driveway, self.zone, demand.zone_vehicles[self.zone], self.driveway[first]])

    def earliest_min(self, by_home_min: Floats) -> Floats:
        """The earliest of some times among each origin's homes."""
        earliest_min = np.full(self.zone.size, np.inf)
        np.minimum.at(earliest_min, self._origin, by_home_min[self._counted])
        return earliest_min

    def _routes(self) -> list[Route]:
        """Each stream's route: the one that its name spells, or else the way to the exit that its rows name."""
        exits: dict[tuple[str, str | None], set[str | None]] = defaultdict(set)
        for row in self.demand.rows:
            exits[row.zone, row.route].add(row.exit)
        routes = []
        for zone, name in self.demand.streams:
            only, *others = exits[zone, name]
            route = self.router.named(name) if name else None
            if name == NEAREST and (others or only != NEAREST):
                # An exit has that name too, but these rows do not lead there.
                route = Route(-1)
            if route is None and name and others:
                raise unknown(
                    f"route of zone {zone!r} on the streets:", name, (self.router.nearest, *self.graph.exit_names)
                )
            routes.append(route or (None if others or not only else self.router.named(only)) or Route(-1))
        return routes

    def origins(self, zone: int) -> slice:
        return slice(self.first_origin[zone], self.first_origin[zone + 1])

    def paths(self, zone: int, route: Route) -> Paths:
        """The path from each origin of a zone that has vehicles."""
        return paths_on(self.router, route, self.driveway[self.origins(zone)])

    def route_of(self, stream: int, detour: str | None = None) -> Route:
        """The route of a release on a stream, which may name a detour."""
        return (detour and self.router.named(detour)) or self.routes[stream]

    def with_stragglers(self, fleet: Fleet) -> Fleet:
        """With one more unit at each origin, which holds nobody up, and leaves when the last of its zone does."""
        count = self.zone.size
        added = self.by_place, np.full(count, _STRAGGLER_VEHICLES), np.ones(count)
        return Fleet._make(map(np.append, fleet, added))

    def fleet(self, rng: np.random.Generator, most_units: int | None = None) -> Fleet:
        """Every origin's own vehicles or, if those are too many, platoons spread evenly over each zone."""
        own, most_units = self.vehicles[self.by_place], most_units or MOST_UNITS
        count = np.maximum(np.round(own), 1).astype(np.int64)
        is_first = np.diff(self.zone[self.by_place], prepend=-1) != 0
        if count.sum() <= most_units:
            place, vehicles = np.repeat(np.arange(count.size), count), np.repeat(own / count, count)
        else:
            zone_vehicles = self.demand.zone_vehicles[self.zone[self.by_place[is_first]]]
            count = np.ceil(zone_vehicles * most_units / zone_vehicles.sum()).astype(np.int64)
            vehicles = np.repeat(zone_vehicles / count, count)
            place = np.searchsorted(np.cumsum(own), np.cumsum(vehicles) - vehicles / 2)
        zone = (np.cumsum(is_first) - 1)[place]
        # Stepping by the golden ratio spreads each home's departures over its zone's more evenly than chance would.
        order = np.lexsort([(GOLDEN * np.arange(place.size) + rng.random()) % 1, zone])
        origin, vehicles = self.by_place[place[order]], vehicles[order]
        passed = np.cumsum(vehicles) - vehicles * rng.random(origin.size)
        totals = np.bincount(zone, vehicles)
        return Fleet(origin, vehicles, np.clip((passed - (np.cumsum(totals) - totals)[zone]) / totals[zone], 0, 1))
