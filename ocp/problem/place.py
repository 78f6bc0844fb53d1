"""Where a case is, for maps. The model itself never looks at it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from ocp.models.hazards.spread import Spread


@dataclass(frozen=True)
class Place:
    """Each zone's outline, by name, as a GeoJSON geometry in longitude and latitude. `spread` is for trigger lines."""

    outlines: Mapping[str, Mapping[str, Any]] = field(repr=False)
    spread: Spread | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "outlines", {zone: _wound(outline) for zone, outline in self.outlines.items()})


def _wound(geometry: Mapping[str, Any]) -> Mapping[str, Any]:
    """As RFC 7946 asks: rings are closed, and run anticlockwise round the ground and clockwise round its holes."""

    def rings(polygon: Any) -> list[Any]:
        return [_ring(list(map(list, ring)), is_hole=i > 0) for i, ring in enumerate(polygon) if len(ring)]

    if geometry.get("type") == "Polygon":
        return {**geometry, "coordinates": rings(geometry["coordinates"])}
    if geometry.get("type") == "MultiPolygon":
        return {**geometry, "coordinates": list(map(rings, geometry["coordinates"]))}
    return geometry


def _ring(points: list[list[float]], is_hole: bool) -> list[list[float]]:
    points += [points[0]] * max(points[0] != points[-1], 4 - len(points))
    x, y = points[0][:2]
    area = sum((a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y) for a, b in pairwise(points))
    return points[::-1] if (area > 0 if is_hole else area < 0) else points
