"""Floods that come in from a straight shore."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError, check_count, check_number
from ocp.models.arrays import Floats
from ocp.models.hazards.field import Hazard
from ocp.models.hazards.shallow_water import GRAVITY_MPS2, flow
from ocp.models.limits import MAX_DISTANCE_KM, MAX_TIME_MIN
from ocp.models.shapes import Shape, directions

MAX_CELLS = 10_000
_MOST_STEPS = 200_000


@dataclass(frozen=True, kw_only=True)
class Flood(ABC):
    """A sea `depth_m` deep at the shore, let in at time 0 on land that rises by `rise_m` over `length_km`."""

    length_km: float
    depth_m: float = 3.0
    rise_m: float = 10.0

    def __post_init__(self) -> None:
        check_number("length_km", self.length_km, at_least=1e-6, at_most=MAX_DISTANCE_KM)
        check_number("depth_m", self.depth_m, at_least=1e-3, at_most=1000)
        check_number("rise_m", self.rise_m, at_least=0, at_most=10_000)

    @abstractmethod
    def arrival_min(self, inland_km: ArrayLike) -> Floats:
        """The minute at which the water arrives. It is infinite for never.

        Args:
            inland_km: Distances from the shore, in km.
        """

    def over(self, shape: Shape, *, from_deg: float = 0.0, floor_min: float = 1.0) -> Hazard:
        """The flood as a `Hazard`, with a straight shore that touches a shape.

        Args:
            shape: The area that people live in.
            from_deg: Where the sea lies, in degrees. 0 is the east, and 90 the north.
            floor_min: Earlier arrival times are raised to this many minutes.
        """
        seaward, _, shore_km = span_km(shape, from_deg)
        return Hazard(partial(self._at_place, seaward, shore_km), floor_min=floor_min)

    def _at_place(self, seaward: Floats, shore_km: float, x_km: Floats, y_km: Floats) -> Floats:
        return self.arrival_min(shore_km - seaward[0] * x_km - seaward[1] * y_km)

    @property
    def _wave_mps(self) -> float:
        return math.sqrt(GRAVITY_MPS2 * self.depth_m)


def span_km(shape: Shape, from_deg: float) -> tuple[Floats, float, float]:
    """The unit vector toward the sea, and the least and most that the shape extends along it."""
    check_number("from_deg", from_deg, at_least=-360, at_most=360)
    seaward = directions(np.radians(np.array(from_deg, dtype=np.float64)))
    along_km = shape.outline_km @ seaward
    return seaward, float(along_km.min()), float(along_km.max())


@dataclass(frozen=True, kw_only=True)
class Surge(Flood):
    """A storm surge by the closed forms of Hammerl et al., as printed.

    They do not solve the shallow-water equations. `ShallowWater` does.

    Args:
        length_km: How far the land reaches from the shore, in km.
        depth_m: The depth of the sea at the shore, in metres. It is let in at time 0.
        rise_m: How many metres the land rises over that length. It must be above 0.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rise_m == 0:
            raise InputError("rise_m must be above 0: on flat land the closed form floods everything at once")

    def arrival_min(self, inland_km: ArrayLike) -> Floats:
        inland_km = np.maximum(np.asarray(inland_km, dtype=np.float64), 0)
        height_m = self.rise_m * inland_km / self.length_km
        return np.asarray(1000 * inland_km / self._wave_mps * (np.sqrt(1 + 2 * height_m / self.depth_m) - 1) / 60)

    def front_km(self, time_min: ArrayLike) -> Floats:
        """How many km inland the front is, by the printed formula. It is not the inverse of `arrival_min`.

        Args:
            time_min: Minutes since the sea was let in.
        """
        time_s, slope = 60 * np.asarray(time_min, dtype=np.float64), self.rise_m / (1000 * self.length_km)
        growth = np.sqrt(1 + 2 * slope * GRAVITY_MPS2 * time_s / self._wave_mps) - 1
        return np.asarray(self._wave_mps * time_s * growth / 1000)


@dataclass(frozen=True, kw_only=True)
class ShallowWater(Flood):
    """A flood from a straight shore, as a dam break in the shallow-water equations, solved by finite volumes.

    Args:
        length_km: How far the land reaches from the shore, in km.
        depth_m: The depth of the sea at the shore, in metres. It is let in at time 0.
        rise_m: How many metres the land rises, evenly, over that length.
        bed: Points of (km inland, height in metres), starting at the shore. They replace the even rise.
        manning: The ground's roughness as Manning's n, in SI units. 0 means no friction.
        wet_m: The water has arrived where it is this many metres deep.
        cells: How many cells the land is divided into.
        duration_min: How many minutes to simulate. None means until the water has filled the low land and stopped.
    """

    bed: Sequence[tuple[float, float]] = ()
    manning: float = 0.0
    wet_m: float = 0.01
    cells: int = 800
    duration_min: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("manning", self.manning, at_least=0, at_most=1)
        check_number("wet_m", self.wet_m, at_least=1e-6, below=self.depth_m)
        check_count("cells", self.cells, at_least=10, at_most=MAX_CELLS)
        if self.duration_min is not None:
            check_number("duration_min", self.duration_min, above=0, at_most=MAX_TIME_MIN)
        try:
            object.__setattr__(self, "bed", tuple((km, m) for km, m in self.bed))
        except (TypeError, ValueError):
            raise InputError("bed must be a list of [km inland, height in m] pairs") from None
        before_km = -math.inf
        for number, (inland_km, height_m) in enumerate(self.bed, 1):
            check_number(f"the distance of point {number} of bed", inland_km, above=before_km, at_most=MAX_DISTANCE_KM)
            check_number(f"the height of point {number} of bed", height_m, at_least=-10_000, at_most=10_000)
            before_km = inland_km
        if self.bed and (self.bed[0][0] != 0 or len(self.bed) < 2):
            raise InputError("bed must start at the shore, 0 km inland, and have at least two points")

    def arrival_min(self, inland_km: ArrayLike) -> Floats:
        centres_km, times_min = self._arrivals
        inland_km = np.asarray(inland_km, dtype=np.float64)
        reached = np.isfinite(times_min)
        between_min = np.interp(inland_km, np.append(0, centres_km[reached]), np.append(0, times_min[reached]))
        cell = np.clip(inland_km / self.length_km * self.cells, 0, self.cells - 1).astype(int)
        return np.where(reached[cell], between_min, math.inf)

    def _bed_m(self, edges_km: Floats) -> Floats:
        """Heights above the shore. A crest sets the height of its whole cell, so that a thin dike still holds."""
        inland_km, height_m = np.array(self.bed or ((0, 0), (self.length_km, self.rise_m)), dtype=np.float64).T
        bed_m = np.interp((edges_km[:-1] + edges_km[1:]) / 2, inland_km, height_m)
        crest = 1 + np.flatnonzero((height_m[1:-1] >= height_m[:-2]) & (height_m[1:-1] > height_m[2:]))
        crest = crest[inland_km[crest] < self.length_km]
        np.maximum.at(bed_m, np.searchsorted(edges_km, inland_km[crest]) - 1, height_m[crest])
        return np.asarray(bed_m - height_m[0])

    @cached_property
    def _arrivals(self) -> tuple[Floats, Floats]:
        edges_km = np.linspace(0, self.length_km, self.cells + 1)
        bed_m, times_s = self._bed_m(edges_km), np.full(self.cells, math.inf)
        must_flood = np.maximum.accumulate(bed_m) < self.depth_m - 2 * self.wet_m
        crossing_s, last_s = 1000 * self.length_km / self._wave_mps, 0.0
        # One cell of sea comes first, so that the land may start with a dike.
        states = flow(
            np.append(0, bed_m),
            np.append(self.depth_m, np.zeros(self.cells)),
            1000 * self.length_km / self.cells,
            until_s=60 * (self.duration_min or math.inf),
            manning=self.manning,
            sea_depth_m=self.depth_m,
        )
        for step, water in enumerate(states):
            if (fresh := (water.depth_m[1:] >= self.wet_m) & np.isinf(times_s)).any():
                times_s[fresh] = last_s = water.time_s
            quiet = self.duration_min is None and water.time_s > last_s + crossing_s
            if np.isfinite(times_s[must_flood] if quiet else times_s).all():
                break
            if step == _MOST_STEPS:
                raise InputError(
                    f"the flood has not settled after {_MOST_STEPS:,} steps and {water.time_s / 60:,.0f} min: "
                    "set a duration_min below that, or fewer cells"
                )
        return (edges_km[:-1] + edges_km[1:]) / 2, times_s / 60
