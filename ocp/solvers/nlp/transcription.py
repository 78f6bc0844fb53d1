"""A case on a grid: the linear maps from shares to loads on the road, and from shares back to a schedule."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from ocp.errors import check_count
from ocp.models.arrays import Expr, Floats
from ocp.models.dynamics import Lattice
from ocp.models.limits import MAX_ARRAY_ENTRIES
from ocp.models.schedule import Schedule
from ocp.models.uncertainty import Scenarios
from ocp.problem.case import Case
from ocp.solvers.nlp.grid import Grid

_GATE_SPELLS = 12


class Transcription:
    """Everything that both formulations share. Counts are shares of the nominal vehicles.

    The decision is `shares[stream, slot]`. With `gate_lag`, a share is an order to open the gate, and the vehicles
    follow at the capped rate.
    """

    def __init__(self, case: Case, grid: Grid, scenarios: Scenarios, *, gate_lag: bool = False) -> None:
        self.case, self.grid, self.scenarios, self.weights = case, grid, scenarios, scenarios.weights
        demand, behaviour = case.demand, case.behaviour
        self.edges_min, self.slots_min = grid.edges_min, grid.slots_min
        self.streams, self.slots, self.steps = len(demand.streams), len(self.slots_min), grid.steps
        nodes = math.ceil(demand.columns.far_km.max() / (case.network.free_speed_kmpm * grid.step_min) - 1e-9) + 1
        outlets, queues = case.outlet_capacity_vpm.size, len(case.queue_names)
        self.lattice = Lattice(case.network, demand.vehicles, grid.step_min, max(nodes, 2), outlets, queues)
        groups = scenarios.factors.shape[1]
        for name, entries in (
            ("steps times distance nodes times exits", max(self.steps, self.streams) * self.lattice.size),
            ("steps times scenarios times zones", self.steps * len(scenarios) * groups),
            ("steps times zones", self.steps * self.streams),
        ):
            check_count(
                f"{name} (raise solver.step_min, or lower solver.scenarios)", entries, at_most=MAX_ARRAY_ENTRIES
            )

        self.capacity_per_min = case.queue_capacity_vpm / demand.vehicles
        self.mass = demand.zone_vehicles[demand.stream_zone] / demand.vehicles
        self.zone_of = (demand.stream_zone == np.arange(len(demand.zones))[:, None]).astype(np.float64)
        self.group_of = self.zone_of if groups > 1 else np.ones((1, self.streams))
        # Departures take the factor at a step's start, and those who wait take its middle.
        self.leaving_factors = scenarios.at(self.edges_min[:-1])
        self.waiting_factors = scenarios.at(self.edges_min[:-1] + grid.step_min / 2)

        slots = grid.slot_schedule()
        if gate_lag and case.caps.max_rate_per_min:
            ends_min = -np.log(1 - 0.99 * np.linspace(0, 1, _GATE_SPELLS + 1)) / case.caps.max_rate_per_min
            slots = slots.lagged([(a, b, 1 / _GATE_SPELLS) for a, b in pairwise(ends_min)])
        self.slot_gone = (1 - behaviour.unprompted_share) * slots.lagged(behaviour.lags).mean_released(
            self.edges_min, self.slots
        )
        unprompted = Schedule.pulses(demand.usual_stream, 0.0, behaviour.unprompted_share).lagged(behaviour.lags)
        self.unprompted_gone = unprompted.mean_released(self.edges_min, self.streams)
        self._place_streams(groups)

    def _place_streams(self, groups: int) -> None:
        """Put each stream on the nodes. An entry is one node in one noise group, and `placement` is [stream, entry]."""
        rows, size = self.case.demand.columns, self.lattice.size
        by_outlet = rows.stream * self.lattice.outlets + self.case.row_outlet
        stream_vehicles = self.mass[rows.stream] * self.lattice.vehicles
        placed = place_on_nodes(
            self.lattice, Schedule(by_outlet, rows.near_km, rows.far_km, rows.vehicles / stream_vehicles), self.streams
        )
        if groups == 1:
            self.load_group, self.load_node = np.zeros(size, dtype=np.int64), np.arange(size)
            self.placement = placed
        else:
            self.load_group, self.load_node = (np.array(i) for i in np.nonzero(self.group_of @ placed))
            self.placement = placed[:, self.load_node] * self.group_of[self.load_group].T

    def gone(self, shares: Floats) -> Floats:
        """The mean share of each stream that has left, as [stream, step]."""
        return np.asarray(shares @ self.slot_gone + self.unprompted_gone)

    def gone_of(self, schedule: Schedule) -> Floats:
        """The same for any schedule, on the slots or off them."""
        return schedule.departures(self.case.demand, self.case.behaviour).mean_released(self.edges_min, self.streams)

    def shares_of(self, schedule: Schedule) -> Floats:
        """The nearest shares to a schedule. What falls after the last slot goes into it."""
        start_min, end_min = self.slots_min.T
        instant_min = 1e-9 * self.grid.step_min
        released = schedule.before(
            np.append(np.where(start_min == end_min, end_min + instant_min, end_min)[:-1], 1e18), self.streams
        )
        return np.diff(released, prepend=0.0)

    def schedule_of(self, shares: Floats, smallest: float) -> Schedule:
        """The schedule of a solution, without the slivers that an interior point leaves in every slot."""
        zone_largest = (self.zone_of * shares.max(axis=1)).max(axis=1)[self.case.demand.stream_zone]
        stream, slot = np.nonzero(shares > smallest * zone_largest[:, None])
        zone, kept = self.case.demand.stream_zone[stream], shares[stream, slot]
        return Schedule(
            stream, self.slots_min[slot, 0], self.slots_min[slot, 1], kept / np.bincount(zone, kept)[zone]
        ).merged()

    def loads(self, gone: Floats, factors: Floats, mass: Floats) -> Floats:
        """What joins each node at each step, as [scenario, step, node]."""
        entries = np.diff(mass[:, None] * gone, prepend=0.0).T @ self.placement
        to_nodes = self.load_node[:, None] == np.arange(self.lattice.size)
        return np.asarray((factors[:, self.load_group].transpose(0, 2, 1) * entries) @ to_nodes)

    def units(self, name: str) -> Expr:
        """What turns a series of the lattice into the unit that `Trajectories` states."""
        return self.case.network.diagram.free_speed_kmh if name == "speed_kmh" else self.lattice.vehicles


def place_on_nodes(lattice: Lattice, spreads: Schedule, streams: int) -> Floats:
    """Share evenly spread distances between their neighbouring nodes, keeping the mean, as [stream, node].

    `spreads` holds distances in place of times, and its streams count `stream * outlets + outlet`.
    """
    edges_km = lattice.node_km * np.arange(lattice.nodes, dtype=np.float64)
    within = spreads.mean_released(edges_km, streams * lattice.outlets)
    total = np.bincount(spreads.stream, spreads.share, streams * lattice.outlets)
    placed = np.diff(within, prepend=0.0, append=total[:, None]).reshape(streams, lattice.size)
    return np.where(placed > 1e-12 * total.max(initial=0.0), placed, 0.0)
