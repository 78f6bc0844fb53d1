"""A case's sites on its streets, and the ways in that its buses and engines need."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ocp.errors import InputError
from ocp.geo import haversine_km
from ocp.models.arrays import Bools
from ocp.models.streets.loading import Loading
from ocp.models.streets.sites import Buses, Pickup, Refuge, Station
from ocp.models.streets.spots import Spot, spot_near, spot_of
from ocp.models.streets.threats import exit_sections
from ocp.models.streets.travel import Travel


class Sites:
    """The spots of the pickups, refuges and stations, and as `depot` that of the buses' exit."""

    def __init__(
        self,
        loading: Loading,
        buses: Buses | None,
        pickups: Sequence[Pickup],
        refuges: Sequence[Refuge],
        stations: Sequence[Station],
    ) -> None:
        self._loading, graph = loading, loading.graph
        self.pickups = [spot_of(graph, own) for own in pickups]
        self.refuges = [spot_of(graph, own) for own in refuges]
        self.stations = [spot_of(graph, own) for own in stations]
        self.depot = Spot.at_exit(int(exit_sections(graph, [buses.exit])[0])) if buses else None
        if buses and self.depot:
            self._check_reached(buses, self.depot, pickups)

    def _check_reached(self, buses: Buses, depot: Spot, pickups: Sequence[Pickup]) -> None:
        travel = Travel(self._loading.router)
        inward = travel.reach(depot, 0.0)
        for pickup, spot in zip(pickups, self.pickups, strict=True):
            road = self._loading.graph.name(int(spot.sections[0]))
            if math.isinf(inward.arrival_s(spot)):
                cause = f"no road leads from exit {buses.exit!r} to {road}"
            elif math.isinf(travel.reach(spot, 0.0).arrival_s(depot)):
                cause = f"no road leads back from {road} to exit {buses.exit!r}"
            else:
                continue
            raise InputError(
                f"no bus can reach pickup {pickup.name!r} and return: {cause}. Move the pickup, give the buses another "
                "exit, or add the missing direction to link.csv"
            )

    @cached_property
    def zones(self) -> dict[str, Spot]:
        """For each zone that has vehicles, the spot of the home that lies nearest to its middle."""
        loading, homes, spots = self._loading, self._loading.graph.streets.homes, {}
        for zone in np.flatnonzero(loading.demand.zone_vehicles).tolist():
            lonlat = homes.lonlat[(loading.home_zone == zone) & (loading.home_vehicles > 0)]
            lon, lat = lonlat[haversine_km(lonlat, np.median(lonlat, axis=0)).argmin()]
            spots[loading.demand.zones[zone]] = spot_near(loading.graph, lon, lat)[0]
        return spots

    def ways_in(self, is_closed: Bools) -> dict[tuple[int, int], list[int]]:
        """The quickest paths that are left round these sections, for engines to zones and for buses to pickups."""
        travel, paths = Travel(self._loading.router, is_closed=is_closed), {}
        trips = [(station, list(self.zones.values())) for station in self.stations]
        trips += [(self.depot, self.pickups)] if self.depot else []
        for number, (start, ends) in enumerate(trips):
            reach = travel.reach(start, 0.0)
            for end_number, end in enumerate(ends):
                if math.isfinite(reach.arrival_s(end)):
                    paths[number, end_number] = reach.path(end)
        return paths
