"""The discrete dynamics, along the characteristics.

All traffic shares one odometer, so a vehicle arrives once the odometer has gone its distance past the reading at which
it left. Departures are interpolated against the odometer, and arrivals are read off that curve, so nothing diffuses.
Every quantity is taken at the middle of its step, which is second order in the step and exact in free flow.
Counts are shares of the nominal vehicles, and distances are in free steps: what a step covers at free speed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ocp.models.arrays import Expr, Floats, Ints
from ocp.models.network import Network


def positive_part(value: Expr, smoothing: Expr) -> Expr:
    """max(value, 0), rounded over a width of about `smoothing`."""
    return (value + (value * value + smoothing * smoothing) ** 0.5) / 2


class Bands(NamedTuple):
    """Ranges of distance, each filled evenly, with one outlet and one noise group."""

    near: Floats
    far: Floats
    outlet: Ints
    group: Ints


class Knots(NamedTuple):
    """The bands' ends. `slopes[band, knot]` is the rise in the density of distances there, per share in the band."""

    distance: Floats
    outlet: Ints
    group: Ints
    slopes: csr_array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The first `queues` outlets have a capacity. `trip_min` and `jam_min` size the time left after the last step."""

    network: Network
    vehicles: float
    step_min: float
    bands: Bands
    outlets: int
    queues: int
    trip_min: float
    jam_min: float

    @property
    def step_km(self) -> float:
        return self.network.free_speed_kmpm * self.step_min

    @cached_property
    def knots(self) -> Knots:
        near, far, outlet, group = self.bands
        ends = np.column_stack([np.tile(outlet, 2), np.tile(group, 2), np.append(near, far).round(9)])
        unique, knot = np.unique(ends, axis=0, return_inverse=True)
        rise = 1 / np.diff(ends[:, 2].reshape(2, -1), axis=0)[0]
        slopes = csr_array((np.append(rise, -rise), (np.tile(np.arange(near.size), 2), knot.ravel())))
        return Knots(unique[:, 2].copy(), unique[:, 0].astype(np.int64), unique[:, 1].astype(np.int64), slopes)

    def served(self, capacity_per_min: Floats, steps: int) -> Floats:
        """What each exit can serve between the middles of successive steps, as [step, queue]."""
        return np.outer(np.append(0.5, np.ones(steps - 1)) * self.step_min, capacity_per_min)

    def density_vpkm(self, on_road: Expr) -> Expr:
        return on_road * (self.vehicles / self.network.lane_km)

    def overrun_min(self, driving: Expr, queue: Expr, pace: Expr, capacity_per_min: Floats) -> Expr:
        """The time still to be spent on the road after the last step: a mean trip each, or `jam_min` in a jam."""
        driving_min = driving * self.trip_min / (pace + self.trip_min / self.jam_min)
        return driving_min + queue**2 @ (0.5 / capacity_per_min[:, None]) if self.queues else driving_min

    def pace(self, on_road: Floats, smoothing: float) -> Floats:
        """Speed over free speed, with the diagram's kinks rounded."""
        pace = np.ones_like(on_road)
        for branch in self._branch_paces(self.density_vpkm(on_road)):
            pace = pace - positive_part(pace - branch, smoothing)
        return np.asarray(positive_part(pace, smoothing))

    def _branch_paces(self, density_vpkm: Floats) -> Floats:
        """Each branch of the diagram over free speed. Past jam density they fall on in a straight line."""
        diagram = self.network.diagram
        jam_vpkm = diagram.jam_density_vpkm
        inside, at_jam, near_jam = (
            np.array(diagram.branch_speeds_kmh(np.minimum(density_vpkm, limit) if clip else 0 * density_vpkm + limit))
            for limit, clip in ((jam_vpkm, True), (jam_vpkm, False), (jam_vpkm * (1 - 1e-6), False))
        )
        beyond = (at_jam - near_jam) * 1e6 * np.maximum(density_vpkm / jam_vpkm - 1, 0)
        # A branch far above free speed never binds, and would only cost digits.
        return np.asarray(np.minimum((inside + beyond) / diagram.free_speed_kmh, 1e3))
