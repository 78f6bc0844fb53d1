"""A place's hazards on a grid, which also covers the ground between its roads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.models.arrays import ArrayData, Floats
from ocp.models.scenarios.scenario import Hazard


@dataclass(frozen=True, eq=False)
class Spread(ArrayData):
    """`times_min` is [hazard, latitude, longitude], and infinite for never.

    The times that count are those of the homes and links, which a planner may edit. So each grid keeps the `totals` of
    those that it was made with, and is used only while they hold.
    """

    lon: Floats
    lat: Floats
    times_min: Floats
    totals: Floats

    def grid_of(self, hazard: Hazard) -> Floats | None:
        (same,) = np.nonzero(np.isclose(self.totals, totals_of(hazard), rtol=1e-6).all(axis=1))
        return self.times_min[same[0]] if same.size else None


def totals_of(hazard: Hazard) -> list[float]:
    """How many homes and links it reaches, and the sums of their times."""
    reached_min = [times_min[np.isfinite(times_min)] for times_min in hazard]
    return [*(float(own.size) for own in reached_min), *(float(own.sum()) for own in reached_min)]
