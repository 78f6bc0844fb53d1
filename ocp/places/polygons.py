"""Repairing polygons, and spreading people over them."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ocp.models.arrays import Floats, Ints

_GRID = 1e-9
_SPACING_KM = 0.1
_MOST_PER_POLYGON = 2_500
_MOST_IN_ALL = 200_000


def repaired(shape: Any) -> Any:
    """The ground that a shape covers, as a valid polygon or multipolygon. Points and lines cover none."""
    if shape.is_valid and shape.geom_type in ("Polygon", "MultiPolygon"):
        return shape
    if shape.geom_type in ("MultiPolygon", "GeometryCollection"):
        return united([repaired(part) for part in shape.geoms])
    if shape.geom_type != "Polygon":
        return shapely.Polygon()
    # The default method would turn ground that a ring circles twice into a hole.
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def united(polygons: list[Any]) -> Any:
    """The ground that valid polygons cover together."""
    # Without a grid, GEOS can silently lose a whole polygon where borders all but coincide.
    parts = shapely.get_parts(shapely.union_all(polygons, grid_size=_GRID))
    parts = parts[shapely.area(parts) > 0]
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))


def spread(shapes_km: Any, near: Any) -> tuple[Floats, Ints]:
    """Points that stand for each shape in equal shares, and the shape that each belongs to.

    A polygon that does not touch `near` gets one point.
    """
    is_polygon = shapely.area(shapes_km) > 0
    is_spread = is_polygon & shapely.intersects(near, shapes_km)
    most = min(_MOST_PER_POLYGON, max(1, _MOST_IN_ALL // max(int(is_spread.sum()), 1)))
    shapes = np.where(is_polygon & ~is_spread, shapely.point_on_surface(shapes_km), shapes_km)
    for index in np.flatnonzero(is_spread).tolist():
        shapes[index] = shapely.multipoints(_grid(shapes[index], most))
    points_km, owner = shapely.get_coordinates(shapes, return_index=True)
    return points_km, owner


def _grid(polygon: Any, most: int) -> Floats:
    """The middles of a grid's cells that lie in the polygon."""
    spacing_km = max(_SPACING_KM, np.sqrt(polygon.area / most))
    blocks = []
    for part in shapely.get_parts(polygon):
        west, south, east, north = part.bounds
        ticks = []
        for low, high in ((west, east), (south, north)):
            cells = int(np.clip(round((high - low) / spacing_km), 1, 500))
            ticks.append(low + (high - low) * (np.arange(cells) + 0.5) / cells)
        x, y = (axis.ravel() for axis in np.meshgrid(*ticks))
        blocks.append(np.column_stack([x, y])[shapely.intersects_xy(part, x, y)])
    points = np.vstack(blocks)
    return points if len(points) else np.asarray(shapely.get_coordinates(polygon.representative_point()))
