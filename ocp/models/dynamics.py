"""The discrete dynamics, in plain arithmetic, for NumPy arrays and solver symbols alike.

Vehicles sit on nodes of remaining distance, one free-speed step apart, with one chain of nodes for each outlet. In a
step the share `pace`, speed over free speed, of each node moves one node down. Node 0 holds those who have just
arrived. Every quantity is the mean over its step, which makes free flow exact in the mean and congestion first order.
All counts are shares of the nominal vehicles, and arrays are [step or scenario, node].
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.models.arrays import Expr, Floats
from ocp.models.network import Network


def positive_part(value: Expr, smoothing: Expr) -> Expr:
    """max(value, 0), rounded over a width of about `smoothing`."""
    return (value + (value * value + smoothing * smoothing) ** 0.5) / 2


@dataclass(frozen=True)
class Lattice:
    """The nodes and the step. The first `queues` outlets have a capacity."""

    network: Network
    vehicles: float
    step_min: float
    nodes: int
    outlets: int
    queues: int

    @property
    def size(self) -> int:
        return self.outlets * self.nodes

    @property
    def node_km(self) -> float:
        return self.network.free_speed_kmpm * self.step_min

    @cached_property
    def _node(self) -> Floats:
        return np.tile(np.arange(self.nodes, dtype=np.float64), self.outlets)

    @cached_property
    def to_go_min(self) -> Floats:
        """The time that each node still needs, at the speed of a road at capacity."""
        diagram = self.network.diagram
        return self._node * self.step_min * diagram.free_speed_kmh / diagram.speed_kmh(diagram.critical_density_vpkm)

    def advance(self, road: Expr, pace: Expr, rows: Expr) -> Expr:
        """The road one step later. `rows(vector)` repeats a vector over the rows of `road`."""
        moving = road * rows(self._node > 0)
        behind = moving[:, [*range(1, self.size), 0]]
        return moving + pace * (behind - moving)

    def driving(self, road: Expr) -> Expr:
        return road @ (self._node[:, None] > 0).astype(np.float64)

    def backlog(self, queue: Expr, road: Expr, served: Expr) -> Expr:
        """Last step's queue plus arrivals less service. The new queue is its positive part."""
        return queue + road[:, list(range(0, self.queues * self.nodes, self.nodes))] - served

    def served(self, capacity_per_min: Floats, steps: int) -> Floats:
        """What each exit can serve between the middles of successive steps, as [step, queue]."""
        return np.outer(np.append(0.5, np.ones(steps - 1)) * self.step_min, capacity_per_min)

    def density_vpkm(self, on_road: Expr) -> Expr:
        return on_road * (self.vehicles / self.network.lane_km)

    def overrun_min(self, road: Expr, queue: Expr, capacity_per_min: Floats) -> Expr:
        """The time still to be spent on the road after the last step."""
        driving_min = road @ self.to_go_min[:, None]
        return driving_min + queue**2 @ (0.5 / capacity_per_min[:, None]) if self.queues else driving_min

    def pace(self, on_road: Floats, smoothing: float) -> Floats:
        """Speed over free speed, with the diagram's kinks rounded."""
        pace = np.ones_like(on_road)
        for branch in self.branch_paces(self.density_vpkm(on_road)):
            pace = pace - positive_part(pace - branch, smoothing)
        return np.asarray(positive_part(pace, smoothing))

    def branch_paces(self, density_vpkm: Floats) -> Floats:
        """Each branch of the diagram over free speed. Past jam density they fall on in a straight line."""
        diagram = self.network.diagram
        jam_vpkm = diagram.jam_density_vpkm
        inside, at_jam, near_jam = (
            np.array(diagram.branch_speeds_kmh(np.minimum(density_vpkm, limit) if clip else 0 * density_vpkm + limit))
            for limit, clip in ((jam_vpkm, True), (jam_vpkm, False), (jam_vpkm * (1 - 1e-6), False))
        )
        beyond = (at_jam - near_jam) * 1e6 * np.maximum(density_vpkm / jam_vpkm - 1, 0)
        # A branch far above free speed never binds, and would only spoil interpolation.
        return np.asarray(np.minimum((inside + beyond) / diagram.free_speed_kmh, 10.0))

    def roll_out(self, loads: Floats, queue: Floats, capacity_per_min: Floats, smoothing: float) -> dict[str, Floats]:
        """Run `loads[scenario, step, node]` from the given queues. Each series is [scenario, step, ...]."""
        road, steps = np.zeros_like(loads[:, 0]), loads.shape[1]
        history: dict[str, list[Floats]] = {"road": [], "queue": [], "driving": [], "pace": []}
        for step, served in enumerate(self.served(capacity_per_min, steps)):
            road = road + loads[:, step]
            queue = positive_part(self.backlog(queue, road, served), smoothing * capacity_per_min * self.step_min)
            driving = self.driving(road)
            pace = self.pace(driving + queue.sum(axis=1, keepdims=True), smoothing)
            for name, value in zip(history, (road, queue, driving, pace), strict=True):
                history[name].append(value)
            road = self.advance(road, pace, np.asarray)
        series = {name: np.stack(values, axis=1) for name, values in history.items()}
        return series | {"overrun_min": self.overrun_min(road, queue, capacity_per_min)}
