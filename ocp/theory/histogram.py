"""A demand table's trip distances on first routes, pooled over zones, exits and hazards."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.schedule import Schedule

# Fewer single distances than this are cohorts. More stand for a spread that was sampled or rounded.
_FEW_POINTS = 8
_LEAST_COHORT = 0.02
_MANY_CELLS, _MOST_CELLS = 12, 120
_MEDIAN_SQUARED_NORMAL = 0.455


class Histogram(NamedTuple):
    """The share of trips `beyond` each edge.

    The table scatters like a random sample of `sample_size` trips, and says nothing finer than `resolution_km`.
    """

    edges_km: Floats
    beyond: Floats
    sample_size: float
    resolution_km: float

    @property
    def rates_per_km(self) -> Floats:
        """The mean hazard rate in each cell, which is infinite in the last.

        The rate increases if and only if -log(beyond) is convex, so these means need no model of the inside of a row.
        """
        return np.append(-np.diff(np.log(self.beyond[:-1])) / np.diff(self.edges_km[:-1]), math.inf)


def _rows(demand: Demand) -> tuple[Floats, Floats, Floats]:
    rows = demand.columns
    return rows.near_km[rows.usual].round(9), rows.far_km[rows.usual].round(9), rows.vehicles[rows.usual]


def cohorts(demand: Demand) -> tuple[Floats, Floats, float] | None:
    """The distances and shares of a few single distances that decide the matter, and the longest trip."""
    near_km, far_km, vehicles = _rows(demand)
    is_point = near_km == far_km
    points_km, which = np.unique(near_km[is_point], return_inverse=True)
    share = np.bincount(which, vehicles[is_point]) / demand.vehicles
    is_decided = is_point.all() or ((share >= _LEAST_COHORT) & (points_km < far_km.max())).any()
    return (points_km, share, float(far_km.max())) if is_decided and points_km.size < _FEW_POINTS else None


def histogram(demand: Demand) -> Histogram:
    near_km, far_km, vehicles = _rows(demand)
    is_point, size = near_km == far_km, math.inf
    resolution_km = 0.0 if is_point.all() else 0.99 * float(np.median((far_km - near_km)[~is_point]))
    if is_point.any():
        # A single distance stands for the stretch halfway to its neighbours.
        marks_km = np.unique(np.append(near_km, far_km))
        gaps_km = np.diff(marks_km)
        steps = gaps_km / gaps_km.min()
        is_rounded = np.allclose(steps, steps.round(), rtol=0, atol=1e-3) and np.median(steps) < 1.5
        halves_km = np.full(marks_km.size + 1, gaps_km.min() / 2) if is_rounded else np.pad(gaps_km / 2, 1, "edge")
        place = np.searchsorted(marks_km, near_km)
        near_km = (near_km - is_point * halves_km[place]).round(9)
        far_km = (far_km + is_point * halves_km[place + 1]).round(9)
        if not is_rounded:
            size = demand.vehicles**2 / float((vehicles[is_point] ** 2).sum())
    elif vehicles.size > _MANY_CELLS and np.isin(far_km, near_km).mean() < 0.5:
        # Rows that do not follow on from each other are no histogram: each is one draw.
        size = demand.vehicles**2 / float((vehicles**2).sum())

    edges_km = np.unique(np.append(near_km, far_km))
    cutting = np.searchsorted(np.sort(near_km), edges_km) - np.searchsorted(np.sort(far_km), edges_km, side="right")
    if not cutting.any() or np.count_nonzero(cutting == 0) > _MANY_CELLS:
        # Edges that cut no row are exact, whatever the spread within the rows.
        edges_km, resolution_km = edges_km[cutting == 0], 0.0
    if edges_km.size > _MOST_CELLS:
        edges_km = edges_km[np.linspace(0, edges_km.size - 1, _MOST_CELLS * 2 // 3).round().astype(int)]
    # Summed from the far end, which keeps a thin tail accurate.
    backward = Schedule(np.zeros(vehicles.size, np.int64), -far_km, -near_km, vehicles / demand.vehicles)
    table = Histogram(edges_km, backward.before(-edges_km, 1)[0], size, resolution_km)
    if edges_km.size > _MANY_CELLS:
        counts = vehicles / vehicles.min()
        is_counted = np.allclose(counts, counts.round(), rtol=0, atol=1e-6) and counts.max() > 1.5
        size = min(size, _sample_size(table), float(counts.sum()) if is_counted else math.inf)
    if (vehicles == vehicles.round()).all():
        size = min(size, demand.vehicles)
    return table._replace(sample_size=size)


def _sample_size(table: Histogram) -> float:
    """The size of a random sample that scatters as much from cell to cell. The median overlooks true kinks."""
    share, rates = -np.diff(table.beyond)[:-1], table.rates_per_km[:-1]
    is_filled = (share > 1e-12) & (rates > 0)
    share, rates = share[is_filled], rates[is_filled]
    if share.size < _MANY_CELLS // 2:
        return math.inf
    variance = 1 / share[:-2] + 4 / share[1:-1] + 1 / share[2:]
    scatter = np.quantile(np.diff(np.log(rates), 2) ** 2 / variance, 0.5, weights=variance**-0.5, method="inverted_cdf")
    # Halved, since a few dozen cells give only a rough estimate.
    return _MEDIAN_SQUARED_NORMAL / float(scatter) / 2 if scatter > 1e-15 else math.inf
