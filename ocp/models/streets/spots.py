"""Where a point meets the streets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely

from ocp.errors import InputError
from ocp.geo import offsets_km
from ocp.models.arrays import Floats, Ints
from ocp.models.streets.graph import Graph
from ocp.models.streets.sites import Site

# Links that lie this little further than the nearest are its other direction, or meet it at a junction.
_SAME_PLACE_KM = 0.002
_MOST_GAP_KM = 0.5


class Spot(NamedTuple):
    """The sections that pass one place, and how far along each it lies."""

    sections: Ints
    along: Floats

    @classmethod
    def at_exit(cls, section: int) -> Spot:
        return cls(np.array([section]), np.ones(1))


def spot_near(graph: Graph, lon: float, lat: float, within_km: float | None = None) -> tuple[Spot, float]:
    """The open links within a distance, or else the nearest at which one can stop. Then the distance to the nearest."""
    streets = graph.streets
    point = shapely.points(offsets_km([lon, lat], streets.middle))
    gap_km = np.where(streets.links.is_open, shapely.distance(streets.lines_km, point), np.inf)
    if within_km is None:
        is_motorway = np.equal(streets.links.facility, "motorway")
        if np.isfinite(gap_km[~is_motorway]).any():
            gap_km[is_motorway] = np.inf
        within_km = gap_km.min(initial=1e9) + _SAME_PLACE_KM
    (links,) = np.nonzero(gap_km <= within_km)
    along = np.nan_to_num(shapely.line_locate_point(streets.lines_km[links], point, normalized=True))
    return Spot(links, along.round(4)), float(gap_km.min(initial=np.inf))


def spot_of(graph: Graph, site: Site) -> Spot:
    spot, gap_km = spot_near(graph, site.lon, site.lat)
    if gap_km > _MOST_GAP_KM:
        raise InputError(
            f"{type(site).__name__.lower()} {site.name!r} lies {gap_km:,.1f} km from the nearest road: check its lon "
            f"and lat, or move it to within {_MOST_GAP_KM:g} km of one"
        )
    return spot
