"""Areas that people live in, and how far one can see inside them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError, check_count, check_number
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_DISTANCE_KM

MAX_VERTICES = 1_000
# Lengths below this share of a shape's width are rounding error.
ROUNDING = 1e-9


class View(NamedTuple):
    """The distance to the boundary in any direction from one point. It is smooth between `breaks_rad`."""

    reach_km: Callable[[Floats], Floats]
    breaks_rad: Floats


class Shape(ABC):
    """A flat area in one piece, with x to the east and y to the north."""

    @property
    @abstractmethod
    def bounds_km(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""

    @property
    @abstractmethod
    def outline_km(self) -> Floats:
        """A closed line round the shape, as [point, x or y], for drawing."""

    @abstractmethod
    def nearest_km(self, point_km: Floats) -> Floats:
        """The shape's nearest point to another, which is that point itself if it is inside.

        Args:
            point_km: Its x and y, in km.
        """

    @abstractmethod
    def view(self, origin_km: Floats) -> View:
        """The distance to the boundary in each direction from a point.

        Args:
            origin_km: The x and y in km of a point inside or on the boundary.
        """

    @property
    def corners_km(self) -> Floats:
        """The corners that point inward, as [corner, x or y]. Shortest paths bend only there."""
        return np.empty((0, 2))

    def sight_lines_km(self, points_km: Floats) -> Floats:
        """The distance in km between each pair of points, infinite where the straight line leaves the shape.

        Args:
            points_km: One row of x and y in km for each point.
        """
        return np.asarray(np.linalg.norm(points_km[:, None] - points_km, axis=-1))

    @property
    def width_km(self) -> float:
        """The longer side of the box round the shape."""
        west, south, east, north = self.bounds_km
        return max(east - west, north - south)


@dataclass(frozen=True)
class Disc(Shape):
    """A round area centred on (0, 0), for `demand_from_shape`.

    Args:
        radius_km: Its radius, in km.
    """

    radius_km: float

    def __post_init__(self) -> None:
        check_number("radius_km", self.radius_km, at_least=1e-3, at_most=MAX_DISTANCE_KM / 2)

    @property
    def bounds_km(self) -> tuple[float, float, float, float]:
        return -self.radius_km, -self.radius_km, self.radius_km, self.radius_km

    @property
    def outline_km(self) -> Floats:
        return self.radius_km * directions(np.linspace(0, 2 * math.pi, 361))

    def nearest_km(self, point_km: Floats) -> Floats:
        return point_km / max(1.0, math.hypot(*point_km) / self.radius_km)

    def view(self, origin_km: Floats) -> View:
        room = max(self.radius_km**2 - float(origin_km @ origin_km), 0.0)

        def reach_km(angle_rad: Floats) -> Floats:
            outward_km = directions(angle_rad) @ origin_km
            return np.asarray(np.sqrt(outward_km**2 + room) - outward_km)

        return View(reach_km, np.empty(0))


@dataclass(frozen=True)
class Polygon(Shape):
    """An area without holes, for `demand_from_shape`.

    Args:
        vertices_km: Its corners in order, either way round, as (km to the east, km to the north). Up to 1,000.
    """

    vertices_km: Sequence[tuple[float, float]]

    def __post_init__(self) -> None:
        import shapely

        try:
            vertices = tuple((x, y) for x, y in self.vertices_km)
        except (TypeError, ValueError):
            raise InputError("vertices_km must be a list of [x, y] pairs") from None
        check_count("the number of vertices in vertices_km", len(vertices), at_least=3, at_most=MAX_VERTICES)
        for number, vertex in enumerate(vertices, 1):
            for axis, value in zip("xy", vertex, strict=True):
                check_number(f"{axis} of vertex {number} in vertices_km", value, at_least=-1e5, at_most=1e5)
        object.__setattr__(self, "vertices_km", vertices)
        if not self._area.is_valid:
            raise InputError(
                "vertices_km must go once round an area, without crossing or touching itself "
                f"({shapely.is_valid_reason(self._area)})"
            )
        check_number("the polygon's width in km", self.width_km, at_least=1e-3, at_most=MAX_DISTANCE_KM / 2)

    @property
    def _area(self) -> Any:
        import shapely

        return shapely.Polygon(self.vertices_km)

    @cached_property
    def outline_km(self) -> Floats:
        import shapely

        # Anticlockwise, so that the inside is to the left of every side.
        return np.array(shapely.orient_polygons(shapely.remove_repeated_points(self._area)).exterior.coords)

    @cached_property
    def bounds_km(self) -> tuple[float, float, float, float]:
        west, south, east, north = self._area.bounds
        return west, south, east, north

    @property
    def corners_km(self) -> Floats:
        sides = np.diff(self.outline_km, axis=0)
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        return self.outline_km[:-1][_cross(np.roll(sides, 1, axis=0), sides) < -ROUNDING]

    def nearest_km(self, point_km: Floats) -> Floats:
        import shapely

        return np.array(shapely.shortest_line(self._area, shapely.Point(point_km)).coords[0])

    def sight_lines_km(self, points_km: Floats) -> Floats:
        import shapely

        # The margin lets a path run along a side.
        area = self._area.buffer(ROUNDING * self.width_km, join_style="mitre")
        shapely.prepare(area)
        lengths_km = super().sight_lines_km(points_km)
        one, other = np.triu_indices(len(points_km), 1)
        blocked = ~shapely.covers(area, shapely.linestrings(np.stack([points_km[one], points_km[other]], axis=1)))
        lengths_km[one[blocked], other[blocked]] = lengths_km[other[blocked], one[blocked]] = math.inf
        return lengths_km

    def view(self, origin_km: Floats) -> View:
        starts, sides = self.outline_km[:-1] - origin_km, np.diff(self.outline_km, axis=0)
        lever = _cross(starts, sides)
        # A side whose line passes through the origin is seen edge-on, and hides nothing.
        lever[np.abs(lever) < ROUNDING * self.width_km * np.linalg.norm(sides, axis=1)] = 0
        # The nearest side can change only in the direction of a vertex, so one ray settles each gap between them.
        breaks_rad = np.unique(np.append(np.arctan2(starts[:, 1], starts[:, 0]), [-math.pi, math.pi]))
        rays = directions((breaks_rad[:-1] + breaks_rad[1:]) / 2)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            slant = _cross(rays, sides)
            hit_km, along = lever / slant, _cross(starts, rays) / slant
        hit_km = np.where((hit_km > 0) & (along >= 0) & (along <= 1), hit_km, math.inf)
        nearest = hit_km.argmin(axis=1)
        # A ray that meets no side, or meets the back of one, set out from the boundary away from the shape.
        nearest[np.isinf(hit_km.min(axis=1)) | (lever[nearest] < 0)] = -1
        changes = np.flatnonzero(np.diff(nearest)) + 1
        seen, turns_rad = nearest[np.append(0, changes)], breaks_rad[changes]

        def reach_km(angle_rad: Floats) -> Floats:
            side = seen[np.searchsorted(turns_rad, angle_rad)]
            facing = _cross(directions(angle_rad), sides[side])
            reach = np.zeros_like(facing)
            np.divide(lever[side], facing, out=reach, where=(side >= 0) & (facing > 0))
            return reach

        return View(reach_km, turns_rad)


def directions(angle_rad: Floats) -> Floats:
    """Unit vectors, with x and y on a new last axis."""
    return np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1)


def _cross(one: Floats, other: Floats) -> Floats:
    return np.asarray(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])
