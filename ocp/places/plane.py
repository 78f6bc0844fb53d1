"""From the globe to a flat local map in km, and back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.models.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def haversine_km(start: Floats, end: Floats) -> Floats:
    """Great-circle distance between rows of (longitude, latitude)."""
    start, end = np.radians(start), np.radians(end)
    half = np.sin((end - start) / 2) ** 2
    chord = half[..., 1] + np.cos(start[..., 1]) * np.cos(end[..., 1]) * half[..., 0]
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(chord, 0, 1))))


def reproject(points: Floats, source: Any, target: Any) -> Floats:
    """Rows of (east, north) from one coordinate system to another; infinite where the target has no such point."""
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


class Box(NamedTuple):
    """A range of longitude and latitude. East may be over 180, where it crosses the date line."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, lonlat: Floats) -> Box:
        middle = Plane.around(lonlat).lon
        lon = middle + (lonlat[:, 0] - middle + 180) % 360 - 180
        return cls(*map(float, (lon.min(), lonlat[:, 1].min(), lon.max(), lonlat[:, 1].max())))

    def widened(self, km: float) -> Box:
        up = math.degrees(km / EARTH_RADIUS_KM)
        out = up / max(math.cos(math.radians(max(abs(self.south), abs(self.north)))), 0.01)
        return Box(self.west - out, self.south - up, self.east + out, self.north + up)

    def holds(self, lon: float, lat: float) -> bool:
        return self.south <= lat <= self.north and (lon - self.west) % 360 <= self.east - self.west

    def outline(self) -> Floats:
        return np.asarray(shapely.get_coordinates(shapely.segmentize(shapely.box(*self), 0.1)))


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant projection about one point."""

    lon: float
    lat: float

    @classmethod
    def around(cls, lonlat: Floats) -> Plane:
        """The plane at the middle of some points, which may lie on both sides of the date line."""
        lon = np.angle(np.exp(1j * np.radians(lonlat[:, 0])).mean(), deg=True)
        return cls(float(lon), float(np.median(lonlat[:, 1])))

    @cached_property
    def _projection(self) -> Any:
        from pyproj import Proj

        return Proj(proj="aeqd", lon_0=self.lon, lat_0=self.lat, R=1000 * EARTH_RADIUS_KM)

    def to_km(self, lonlat: Floats) -> Floats:
        """Rows of (longitude, latitude) as (east, north)."""
        return np.asarray(np.column_stack(self._projection(*lonlat.T.tolist())) / 1000)

    def to_lonlat(self, xy_km: Floats) -> Floats:
        """Rows of (east, north) as (longitude, latitude)."""
        return np.column_stack(self._projection(*(1000 * xy_km).T.tolist(), inverse=True))

    def shape_to_lonlat(self, shape: Any) -> Any:
        """A shape, or an array of them, on the globe."""
        return shapely.transform(shape, self.to_lonlat)
