"""The convex relaxation, in which each vehicle has its own speed, laid out on a lattice of time and distance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.uncertainty import Scenarios
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.costs import Caught, Delay, Exposure, RoadTime, terms_of

_DIAGRAM_SAMPLES = 50_001
_TANGENTS = 14
# The replay lets a plan pass a cap by this share, so the bound must too.
CAP_SLACK = 1.001


class Prices(NamedTuple):
    """Charges that stand in for the shared constraints, and the worth of all the capacity that they charge for.

    `driving[stratum, step]` is per minute of free-speed driving, and `on_road` per minute on the road.
    `leaving[stratum, outlet, edge]` and `ordering[edge]` are per vehicle, and run straight between edges.
    """

    driving: Floats
    on_road: Floats
    leaving: Floats
    ordering: Floats
    worth: float


def cost_weights(case: Case) -> dict[type, float] | None:
    """The weight of each kind of cost that the relaxation can express, or None if there is another kind."""
    weights: dict[type, float] = dict.fromkeys((Delay, RoadTime, Exposure, Caught), 0.0)
    for weight, term in terms_of(case.cost):
        if type(term) not in weights:
            return None
        weights[type(term)] += weight
    return weights


def flow_ceilings(case: Case) -> tuple[Floats, Floats]:
    """Lines (intercepts, slopes) above the free-speed driving that the road delivers, against the vehicles on it.

    Both are shares of all vehicles.
    """
    diagram, scale = case.network.diagram, case.network.lane_km / case.demand.vehicles
    density_vpkm = np.linspace(0, diagram.jam_density_vpkm, _DIAGRAM_SAMPLES)
    count, pace = scale * density_vpkm, diagram.speed_kmh(density_vpkm) / diagram.free_speed_kmh
    flow = count * pace
    peak = int(flow.argmax())
    touching = np.append(np.linspace(0, peak, _TANGENTS - 4)[1:-1], np.linspace(peak, count.size, 6)[1:-1]).astype(int)
    slopes = np.append(np.gradient(flow, count)[touching], -flow[peak] / (count[-1] - count[peak]))
    slopes = np.unique(np.append(slopes[slopes < 1 - 1e-6], 0.0).round(6))
    # Speed never rises with density, so between two samples it is at most the earlier one's.
    margins = pace[:-1] - slopes[:, None]
    return np.maximum(margins * count[:-1], margins * count[1:]).max(axis=1), slopes


@dataclass(frozen=True)
class RelaxedLattice:
    """A case's strata on `steps` even steps. Neighbouring nodes are one step of free-speed driving apart."""

    case: Case
    merged: Scenarios
    risk_weights: Floats
    cost_weights: dict[type, float]
    step_min: float
    steps: int

    @property
    def edges_min(self) -> Floats:
        return self.step_min * np.arange(self.steps + 1.0)

    @property
    def nodes(self) -> int:
        return int(self.case.demand.columns.far_km.max() / self.case.network.free_speed_kmpm / self.step_min) + 2

    @property
    def road_rates(self) -> Floats:
        """The cost of a minute on the road, in each stratum."""
        return self.risk_weights * (self.cost_weights[Delay] + self.cost_weights[RoadTime])

    def placement(self) -> Any:
        """Each stream's share of all vehicles, as a sparse [stream, outlet and node].

        A trip is shared between the nodes on either side of it, so as to keep its length.
        """
        from scipy.sparse import coo_array

        case, rows = self.case, self.case.demand.columns
        near, far = (km / case.network.free_speed_kmpm / self.step_min for km in (rows.near_km, rows.far_km))
        counts = far.astype(np.int64) - near.astype(np.int64) + 1
        row = np.repeat(np.arange(counts.size), counts)
        node = near.astype(np.int64)[row] + np.arange(row.size) - np.repeat(np.cumsum(counts) - counts, counts)
        low, high, width = np.maximum(near[row], node), np.minimum(far[row], node + 1), (far - near)[row]
        mass = (
            rows.vehicles[row] / case.demand.vehicles * np.divide(high - low, width, where=width > 0, out=0 * low + 1)
        )
        upper, column = (low + high) / 2 - node, case.row_outlet[row] * self.nodes + node
        places = np.tile(rows.stream[row], 2), np.append(column, column + 1)
        shape = len(case.demand.streams), case.outlet_capacity_vpm.size * self.nodes
        return coo_array((np.append(mass * (1 - upper), mass * upper), places), shape=shape).tocsr()

    def waiting_costs(self, factors: Floats) -> Floats:
        """The cost of keeping a zone at home until each edge, as [zone, edge], at `factors[stratum, group, step]`."""
        demand, rows, weights = self.case.demand, self.case.demand.columns, self.cost_weights
        mass = rows.vehicles * rows.usual / demand.vehicles
        rates = np.bincount(
            rows.zone, mass * (weights[Delay] + weights[Exposure] * rows.hazard_weight), len(demand.zones)
        )
        per_step = np.repeat(rates[:, None] * self.step_min, self.steps, axis=1)
        reached = rows.hazard_min < self.edges_min[-1]
        step = np.minimum((rows.hazard_min[reached] / self.step_min).astype(np.int64), self.steps - 1)
        np.add.at(per_step, (rows.zone[reached], step), weights[Caught] * mass[reached])
        factor = np.tensordot(self.risk_weights, factors, 1)[:, : self.steps]
        return np.pad(np.cumsum(per_step * factor, axis=1), ((0, 0), (1, 0)))

    def lag_shares(self, shift: float) -> Floats:
        """The share who leave each whole number of steps after their order, after adding `shift` and rounding down."""
        ends_min = self.edges_min[1:] - shift * self.step_min
        gone = sum(
            share * (np.clip((ends_min - start) / (end - start), 0, 1) if end > start else ends_min > start)
            for start, end, share in self.case.behaviour.lags
        )
        return np.diff(gone, prepend=0.0, append=1.0)

    def freed(self, shift: float) -> Floats:
        """The share of each zone that its window and the gate's cap first let go at each edge, as [zone, edge]."""
        open_min = self.edges_min[:-1] + shift * self.step_min - self.case.windows_min[0][:, None]
        gone = (open_min > 0).astype(np.float64)
        if self.case.caps.max_rate_per_min:
            gone = (1 + gating.SLIVER) * gating.gate_share(self.case, CAP_SLACK * np.maximum(open_min, 0))
        return np.diff(np.minimum(gone, 1), prepend=0.0, append=1.0)

    def served(self) -> Floats:
        """What each queue can serve from its first arrival on, shared between nearby edges, as [edge, queue]."""
        case, first_km = self.case, np.full(self.case.outlet_capacity_vpm.size, math.inf)
        np.minimum.at(first_km, case.row_outlet, case.demand.columns.near_km)
        first_min = first_km[: len(case.queue_names)] / case.network.free_speed_kmpm + case.behaviour.lags[0][0]
        early = np.clip((first_min - self.edges_min[:-1, None]) / self.step_min, -1, 1)
        open_min = self.step_min * (0.5 - early + early * np.abs(early) / 2)
        return np.asarray(open_min * case.queue_capacity_vpm / case.demand.vehicles)

    @property
    def inflow_per_min(self) -> float:
        return CAP_SLACK * (self.case.caps.max_inflow_vph or math.inf) / 60 / self.case.demand.vehicles
