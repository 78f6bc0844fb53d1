"""Shortest paths inside a shape to its nearest exit.

The last straight leg of a path, seen from the traveller, starts at a hub: an exit or an inward corner. The places
that share a hub form a star round it, so thin wedges from the hubs tile the shape, and along a wedge the distance
is the hub's own plus the radius. Integrals over the shape are then exact in distance.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError, check_count
from ocp.models.arrays import Floats, Ints, runs_of
from ocp.models.geometry.wedges import Wedges
from ocp.models.limits import MAX_EXITS
from ocp.models.network import Exit
from ocp.models.shapes import ROUNDING, Shape, View, directions

# An exit typed with rounded numbers may miss the boundary by this share of the shape's width.
_SNAP = 0.005
_WIDEST_RAD, _NARROWEST_RAD = math.pi / 360, 1e-7


class _Hub(NamedTuple):
    place_km: Floats
    distance_km: float
    exit: int
    onward_rad: float  # the direction in which the path from the exit arrives
    view: View


class DistanceField:
    """The distance from every place in a shape to the nearest exit, without leaving the shape."""

    def __init__(self, shape: Shape, exits: Sequence[Exit]) -> None:
        if not isinstance(shape, Shape):
            raise InputError(f"the shape must be a Disc or a Polygon, not {type(shape).__name__}")
        self.shape, self.exits = shape, tuple(exits)
        self._hubs = _hubs(shape, _exit_places_km(shape, self.exits))

    def distance_km(self, x_km: ArrayLike, y_km: ArrayLike) -> Floats:
        """The distance at these places, or NaN outside the shape."""
        places_km = np.stack(np.broadcast_arrays(x_km, y_km), axis=-1).astype(np.float64)
        least_km = np.full(places_km.shape[:-1], np.nan)
        for hub in self._hubs:
            through_km = hub.distance_km + np.linalg.norm(places_km - hub.place_km, axis=-1)
            least_km = np.fmin(least_km, np.where(self._sees(hub, places_km), through_km, np.nan))
        return least_km

    def wedges(self, resolution: float = 1e-3) -> Wedges:
        """The shape cut so finely that a wedge's far end varies in distance by about this share."""
        # The errors of many exits average out, so each can be cut more coarsely.
        resolution *= min(max(1.0, len(self.exits) / 4), 10.0)
        return Wedges.joined([self._wedges_of(hub, resolution) for hub in self._hubs])

    def _sees(self, hub: _Hub, places_km: Floats) -> np.ndarray:
        east_km, north_km = np.moveaxis(places_km - hub.place_km, -1, 0)
        reach_km = hub.view.reach_km(np.arctan2(north_km, east_km))
        return np.asarray(np.hypot(east_km, north_km) <= reach_km + ROUNDING * self.shape.width_km)

    def _own_reach_km(self, hub: _Hub, angle_rad: Floats) -> Floats:
        """How far each ray runs before it meets the boundary, or a place that another hub serves better."""
        reach_km, rays, width_km = hub.view.reach_km(angle_rad), directions(angle_rad), self.shape.width_km
        for rival in self._hubs:
            if rival is hub:
                continue
            apart_km, lead_km = hub.place_km - rival.place_km, hub.distance_km - rival.distance_km
            # The rival draws level at the t for which lead + t = |apart + t * ray|.
            gap = float(apart_km @ apart_km) - lead_km**2
            gap = gap if gap > 1e-12 * width_km**2 else 0.0
            closing_km = 2 * (lead_km - rays @ apart_km)
            met = np.flatnonzero((closing_km > 1e-13 * width_km) & (gap < reach_km * closing_km))
            if met.size:
                level_km = gap / closing_km[met]
                just_past_km = np.minimum(level_km + 1e-6 * width_km, reach_km[met])
                seen = self._sees(rival, hub.place_km + just_past_km[:, None] * rays[met])
                reach_km[met[seen]] = level_km[seen]
        return reach_km

    def _wedges_of(self, hub: _Hub, resolution: float) -> Wedges:
        even_rad = np.linspace(-math.pi, math.pi, round(2 * math.pi / _WIDEST_RAD) + 1)
        edges_rad = np.unique(np.concatenate([even_rad, hub.view.breaks_rad, [hub.onward_rad]]))
        start_rad, width_rad = edges_rad[:-1], np.diff(edges_rad)
        start_rad, width_rad = start_rad[width_rad > 1e-9], width_rad[width_rad > 1e-9]
        done, longest_km = [], 0.0
        while start_rad.size:
            # Just inside each edge, since the reach may jump there.
            probes_rad = start_rad + np.array([[1e-3], [0.5], [1 - 1e-3]]) * width_rad
            reach_km = self._own_reach_km(hub, probes_rad.ravel()).reshape(3, -1)
            tip_km = reach_km.max(axis=0)
            longest_km = max(longest_km, float(tip_km.max()))
            allowed_km = resolution * (hub.distance_km + longest_km) + 1e-300
            # The farthest wedges set the longest trip and the thin last rows, so they are cut finer.
            parts = np.ptp(reach_km, axis=0) / np.where(tip_km > longest_km - allowed_km, allowed_km / 16, allowed_km)
            rough = (parts > 1) & (width_rad > _NARROWEST_RAD)
            # Simpson's rule gives the radius of the sector with the wedge's area.
            radius_km = np.sqrt(np.array([1, 4, 1]) @ reach_km**2 / 6)
            kept = ~rough & (radius_km > ROUNDING * self.shape.width_km)
            done.append(np.stack([probes_rad[1], width_rad, radius_km, tip_km])[:, kept])
            start_rad, width_rad = _cut(
                start_rad[rough], width_rad[rough], np.minimum(parts[rough], 15).astype(int) + 1
            )
        angle_rad, width_rad, radius_km, tip_km = np.concatenate(done, axis=1)
        ones = np.ones(angle_rad.size)
        return Wedges(
            x_km=hub.place_km[0] * ones,
            y_km=hub.place_km[1] * ones,
            angle_rad=angle_rad,
            width_rad=width_rad,
            near_km=hub.distance_km * ones,
            far_km=hub.distance_km + radius_km,
            tip_km=hub.distance_km + tip_km,
            exit=np.full(angle_rad.size, hub.exit),
        )


def _cut(start: Floats, width: Floats, parts: Ints) -> tuple[Floats, Floats]:
    whole, part = runs_of(parts)
    narrow = (width / parts)[whole]
    return start[whole] + part * narrow, narrow


def _exit_places_km(shape: Shape, exits: tuple[Exit, ...]) -> Floats:
    if not exits or not all(isinstance(way_out, Exit) for way_out in exits):
        raise InputError("demand from a shape needs at least one exit, with x_km and y_km")
    check_count("the number of exits", len(exits), at_most=MAX_EXITS)
    places_km: list[Floats] = []
    for way_out in exits:
        if way_out.x_km is None or way_out.y_km is None:
            raise InputError(f"exit {way_out.name!r} needs x_km and y_km, since the demand comes from a shape")
        given_km = np.array([way_out.x_km, way_out.y_km], dtype=np.float64)
        place_km = shape.nearest_km(np.clip(given_km, -1e9, 1e9))
        if (miss_km := math.dist(place_km, given_km)) > _SNAP * shape.width_km:
            raise InputError(
                f"exit {way_out.name!r} is {miss_km:.3g} km outside the shape: the nearest point of the shape is "
                f"x_km = {place_km[0]:.6g}, y_km = {place_km[1]:.6g}"
            )
        for other, other_km in zip(exits, places_km, strict=False):
            if math.dist(place_km, other_km) < 1e-5 * shape.width_km:
                raise InputError(
                    f"exits {other.name!r} and {way_out.name!r} are at the same place: make them one exit, "
                    "with the sum of their capacities"
                )
        places_km.append(place_km)
    return np.array(places_km)


def _hubs(shape: Shape, exits_km: Floats) -> list[_Hub]:
    corners_km = shape.corners_km
    corners_km = corners_km[np.linalg.norm(corners_km[:, None] - exits_km, axis=-1).min(axis=1) > 1e-7 * shape.width_km]
    if not corners_km.size:
        return [_Hub(place_km, 0.0, i, 0.0, shape.view(place_km)) for i, place_km in enumerate(exits_km)]
    from scipy.sparse.csgraph import dijkstra

    places_km = np.concatenate([exits_km, corners_km])
    distance_km, previous, way_out = dijkstra(
        shape.sight_lines_km(places_km), indices=np.arange(len(exits_km)), min_only=True, return_predecessors=True
    )
    legs_km = places_km - places_km[np.maximum(previous, 0)]
    onward_rad = np.arctan2(legs_km[:, 1], legs_km[:, 0])
    return [
        _Hub(place_km, float(distance_km[i]), int(way_out[i]), float(onward_rad[i]), shape.view(place_km))
        for i, place_km in enumerate(places_km)
    ]
