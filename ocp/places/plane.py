"""From the globe to a flat local map in km, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
