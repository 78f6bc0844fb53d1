"""When a hazard reaches the homes and the roads of a place."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import shapely

from ocp.models.arrays import Floats

# Roads are read this many times a cell, and at most at this many points in all.
_POINTS_A_CELL, _MOST_POINTS = 4, 4_000_000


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


def _earliest(count: int, owner: np.ndarray, times_min: Floats) -> Floats:
    earliest_min = np.full(count, np.inf)
    np.minimum.at(earliest_min, owner, times_min)
    return earliest_min
