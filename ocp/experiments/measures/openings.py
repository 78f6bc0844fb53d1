"""Gates, closed roads and missed exits, in order of what the traffic could save by them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ocp.experiments.measures.changes import Change, ClosedRoad, LockedGate, NewExit
from ocp.geo import haversine_km
from ocp.models.arrays import Floats
from ocp.models.findings import Use
from ocp.models.streets.spots import spot_near
from ocp.places.naming import distinct
from ocp.problem.case import Case

# Both ends of a gate lie where the map has it.
_AT_GATE_KM = 0.001
# And a missed exit lies on its road.
_ON_ROAD_KM = 0.005
# An opening is judged for the roads that carry at least this share of the traffic.
_MAIN_SHARE = 0.02


class Openings:
    """Each section is priced at the time that its traffic needs to pass, so that a way round a bottleneck is cheap."""

    def __init__(self, case: Case, use: Use) -> None:
        self._case, router, graph = case, case.loading.router, case.loading.graph
        self._streets = graph.streets
        priced_s = router.free_cost_s + 60 * use.busy_min[graph.source]
        # Those who are lost gain by any other way out.
        is_shut = np.any([own.ever_closed for own in case.street_model.conditions], axis=0)
        priced_s += is_shut[graph.source] * (use.zone_losses.any() * 60 * case.time_scale_min)
        out_s = router.tree(graph.outside, priced_s).cost
        is_main = (use.passed >= _MAIN_SHARE * case.demand.vehicles) & np.isfinite(out_s)
        is_main[case.loading.driveway] |= use.zone_losses.any()
        (main,) = np.nonzero(is_main)
        # The most that any main section could save, if the way out were free from the end of each other section.
        saved_s = router.savings_from(main, out_s[main], priced_s)
        self._saved_s = np.full(len(self._streets.nodes.id), -np.inf)
        self._out_s = np.full(len(self._streets.nodes.id), np.inf)
        (ending,) = np.nonzero(graph.end_node >= 0)
        np.maximum.at(self._saved_s, graph.end_node[ending], saved_s[ending])
        links = self._streets.links
        (leaving,) = np.nonzero(links.is_open)
        np.minimum.at(self._out_s, links.tail[leaving], (graph.free_s + out_s)[leaving])
        self._out_s[list(self._streets.exit_nodes.values())] = 0.0

    def gates(self) -> Iterator[Change]:
        return _best_first([*self._locked_gates(), *self._closed_roads()])

    def exits(self) -> Iterator[Change]:
        return _best_first(list(self._missed_exits()))

    def _gaps_km(self, lon: float, lat: float) -> Floats:
        return haversine_km(self._streets.nodes.lonlat, np.array([lon, lat]))

    def _locked_gates(self) -> Iterator[tuple[float, Change]]:
        streets, record = self._streets, self._case.provenance
        links, nodes = streets.links, streets.nodes
        for lon, lat in record.locked_gates if record else ():
            (ends,) = np.nonzero(self._gaps_km(lon, lat) <= _AT_GATE_KM)
            if ends.size < 2 or (np.isin(links.tail, ends) & np.isin(links.head, ends)).any():
                continue
            near = ends[self._saved_s[ends].argmax()]
            far = min(ends[ends != near], key=self._out_s.__getitem__)
            (beside,) = np.nonzero(links.is_open & (links.head == near))
            if beside.size:
                link = int(beside[0])
                change = LockedGate(
                    place=streets.label(link),
                    lon=lon,
                    lat=lat,
                    links=(links.id[link],),
                    nodes=(nodes.id[near], nodes.id[far]),
                    beside=links.id[link],
                )
                yield float(self._saved_s[near] - self._out_s[far]), change

    def _closed_roads(self) -> Iterator[tuple[float, Change]]:
        """Closed links that touch each other are opened together."""
        streets = self._streets
        links, size = streets.links, len(streets.nodes.id)
        (closed,) = np.nonzero(~links.is_open[: self._case.loading.graph.link_of_row.size])
        joined = coo_array((np.ones(closed.size), (links.tail[closed], links.head[closed])), shape=(size, size))
        road = connected_components(joined, directed=False)[1][links.tail[closed]]
        for own in (closed[road == number] for number in np.unique(road)):
            longest = int(own[links.length_km[own].argmax()])
            lon, lat = streets.nodes.lonlat[links.tail[longest]].tolist()
            change = ClosedRoad(
                place=streets.label(longest),
                lon=lon,
                lat=lat,
                links=tuple(links.id[link] for link in own),
                length_km=float(np.where(np.isin(links.head[own], links.tail[own]), 0.5, 1) @ links.length_km[own]),
            )
            yield float(self._saved_s[links.tail[own]].max() - self._out_s[links.head[own]].min()), change

    def _missed_exits(self) -> Iterator[tuple[float, Change]]:
        streets, record = self._streets, self._case.provenance
        links, nodes = streets.links, streets.nodes
        for missed in record.missed_exits if record else ():
            # The exit goes to the next node outward, so that nobody counts as safe before the place itself.
            spot, _ = spot_near(self._case.loading.graph, missed.lon, missed.lat, _ON_ROAD_KM)
            ends = np.where(spot.along > 0, links.head[spot.sections], links.tail[spot.sections])
            ends = ends[np.isfinite(self._saved_s[ends])]
            if not ends.size:
                continue
            node = int(ends[self._saved_s[ends].argmin()])
            (arriving,) = np.nonzero(links.is_open & (links.head == node))
            if nodes.exit[node] or not arriving.size:
                continue
            lon, lat = nodes.lonlat[node].tolist()
            change = NewExit(
                place=missed.name,
                lon=lon,
                lat=lat,
                links=tuple(links.id[link] for link in arriving),
                name=distinct([missed.name], [*streets.exit_nodes])[0],
                node=nodes.id[node],
                capacity_vph=missed.capacity_vph or float(links.capacity_vph[arriving].max()),
            )
            yield float(self._saved_s[node]), change


def _best_first(rated: list[tuple[float, Change]]) -> Iterator[Change]:
    return (change for saved_s, change in sorted(rated, key=lambda pair: -pair[0]) if saved_s > 0)
