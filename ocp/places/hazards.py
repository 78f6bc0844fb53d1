"""When a hazard reaches the homes and the roads of a place."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import shapely

from ocp.geo import Box, Plane
from ocp.models.arrays import Floats
from ocp.models.hazards.spread import Spread, totals_of
from ocp.models.scenarios.scenario import Hazard

# Roads are read this many times a cell, and at most at this many points in all.
_POINTS_A_CELL, _MOST_POINTS = 4, 4_000_000
# The grid for trigger lines has so many points each way. It reaches this far beyond the homes, which is an hour or two
# of a fast fire.
_GRID_POINTS, _AROUND_KM = 300, 10.0


class Arrival(Protocol):
    """For an array of points or lines in km, the minutes until the hazard first touches each. Infinite for never."""

    def __call__(self, shapes: Any) -> Floats: ...


class Perimeters(NamedTuple):
    """Polygons, each covered from its own time on. Where they overlap, the earliest holds."""

    polygons: list[Any]
    times_min: Floats

    def __call__(self, shapes: Any) -> Floats:
        polygon, touched = shapely.STRtree(shapes).query(self.polygons, "intersects")
        return _earliest(len(shapes), touched, self.times_min[polygon])


class Gridded(NamedTuple):
    """Times that can be looked up at any rows of (east, north), and that change every `cell_km`."""

    at: Callable[[Floats], Floats]
    cell_km: float

    def __call__(self, shapes: Any) -> Floats:
        step_km = max(self.cell_km / _POINTS_A_CELL, shapely.length(shapes).sum() / _MOST_POINTS)
        points_km, owner = shapely.get_coordinates(shapely.segmentize(shapes, step_km), return_index=True)
        return _earliest(len(shapes), owner, self.at(points_km))


def spread_of(arrivals: Sequence[Arrival], hazards: Sequence[Hazard], plane: Plane, homes_km: Floats) -> Spread:
    """Each hazard on a grid round the homes. A first grid finds the ground that is reached, and a second fits it."""
    box = Box.around(plane.to_lonlat(homes_km)).widened(_AROUND_KM)
    for _ in range(2):
        lon, lat = np.linspace(box[:2], box[2:], _GRID_POINTS).T
        lonlat = np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)
        points = shapely.points(plane.to_km(lonlat))
        times_min = np.array([arrival(points) for arrival in arrivals])
        if (is_reached := np.isfinite(times_min).any(axis=0)).any():
            cell = np.array([lon[1] - lon[0], lat[1] - lat[0]])
            box = Box(*(lonlat[is_reached].min(axis=0) - cell), *(lonlat[is_reached].max(axis=0) + cell))
    totals = np.array([totals_of(hazard) for hazard in hazards])
    return Spread(lon, lat, times_min.reshape(-1, lat.size, lon.size).astype(np.float32), totals)


def _earliest(count: int, owner: np.ndarray, times_min: Floats) -> Floats:
    earliest_min = np.full(count, np.inf)
    np.minimum.at(earliest_min, owner, times_min)
    return earliest_min
