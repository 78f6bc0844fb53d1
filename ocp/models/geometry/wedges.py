"""A shape as thin wedges, and the quadrature points that they give."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints, runs_of


class Points(NamedTuple):
    """Small pieces that tile a shape, each at its centre."""

    x_km: Floats
    y_km: Floats
    distance_km: Floats
    area_km2: Floats
    exit: Ints  # index of the nearest exit
    interval: Ints  # which interval of distance the piece lies in


class Wedges(NamedTuple):
    """Sectors with their apex at (`x_km`, `y_km`), along which the distance to the exit runs from near to far."""

    x_km: Floats
    y_km: Floats
    angle_rad: Floats
    width_rad: Floats
    near_km: Floats
    far_km: Floats
    tip_km: Floats  # the longest distance in the true wedge, whose end is slanted
    exit: Ints

    @classmethod
    def joined(cls, parts: Iterable[Wedges]) -> Wedges:
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    def select(self, which: np.ndarray) -> Wedges:
        return Wedges(*(column[which] for column in self))

    @property
    def longest_km(self) -> float:
        """The longest trip."""
        return float(self.tip_km.max())

    def points(self, edges_km: Floats | None = None) -> Points:
        """The wedges cut at these rising distances: by default, into 200 equal intervals."""
        edges_km = np.linspace(0, self.longest_km, 201) if edges_km is None else edges_km
        first = np.maximum(np.searchsorted(edges_km, self.near_km, side="right") - 1, 0)
        counts = np.maximum(np.minimum(np.searchsorted(edges_km, self.far_km), edges_km.size - 1) - first, 0)
        wedge, piece = runs_of(counts)
        interval = first[wedge] + piece
        near_km = self.near_km[wedge]
        inner_km = np.maximum(edges_km[interval] - near_km, 0)
        outer_km = np.minimum(edges_km[interval + 1], self.far_km[wedge]) - near_km
        sum_km = inner_km + outer_km
        centre_km = 2 / 3 * (sum_km - inner_km * outer_km / sum_km)
        return Points(
            x_km=self.x_km[wedge] + centre_km * np.cos(self.angle_rad)[wedge],
            y_km=self.y_km[wedge] + centre_km * np.sin(self.angle_rad)[wedge],
            distance_km=near_km + centre_km,
            area_km2=self.width_rad[wedge] * sum_km * (outer_km - inner_km) / 2,
            exit=self.exit[wedge],
            interval=interval,
        )
