"""Each vehicle's cheapest trip at given prices: a shortest path through time and the distance still to go.

The lattice loses no real trip. Add a random fraction of a node to the trip's distance to go, and round it down at
every edge. In each step this moves one of the two whole numbers of nodes around the real distance, and on average
just that distance. Each charge below runs straight between whole numbers and lies under the real one, so on average
the rounded trip pays no more.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.compiled import kernel
from ocp.problem.costs import RoadTime
from ocp.solvers.bounds.linear_costs import LinearCost
from ocp.solvers.bounds.relaxed_problem import RelaxedLattice


class _Charges(NamedTuple):
    """What one stratum pays in each step. The last edge stands for all later time, when the road is free."""

    moving: Floats  # [step, nodes moved], on the road throughout the step
    starting: Floats  # [step], per node moved in the step of departure
    ending: Floats  # [edge, outlet], per node moved in the step of exit
    leaving: Floats  # [edge, outlet], to get out in that step


def trip_costs(fine: RelaxedLattice, cost: LinearCost, road: Floats, present: Floats, leaving: Floats) -> Floats:
    """The least cost from each step's start, of each stream that departs within it, as [stratum, stream, edge].

    Per minute, `road[stratum, step]` is the price of the whole road and `present` that of being on it.
    `leaving[stratum, outlet, edge]` is per vehicle, and runs straight between edges.
    """
    use, step_min, gears, placement = fine.road_use, fine.step_min, fine.gears, fine.placement()
    so_far, rate = cost.until_out(fine.edges_min)
    road_rate = cost.weight_of(RoadTime)
    starts, places = placement.indptr.astype(np.int64), placement.indices.astype(np.int64)
    costs = np.empty((len(road), fine.steps + 1, placement.shape[0]))

    def per_node(price: Floats, staying: Floats) -> Floats:
        """A trip may use part of a step, and pays for each node at least what the thriftiest speed does."""
        at_corners = (staying[..., None] + price[..., None] * use(use.corners)) / use.corners
        return np.asarray(at_corners.min(axis=-1) / gears)

    for stratum, price in enumerate(step_min * road):
        staying = step_min * (road_rate[stratum] + present[stratum])
        # Where getting out grows cheaper within a step, the step's best is taken. Where dearer, that is a rate.
        rise = step_min * rate[stratum, :-1, None] + np.diff(leaving[stratum]).T
        free = np.full(rise.shape[1], step_min * (road_rate[stratum] + rate[stratum, -1]) / gears)
        charges = _Charges(
            moving=staying[:, None] + np.outer(price, use.by_gear),
            starting=per_node(price, staying),
            ending=np.vstack([per_node(price[:, None], staying[:, None] + np.maximum(rise, 0)), free]),
            leaving=so_far[stratum, :, None]
            + np.vstack([leaving[stratum, :, :-1].T + np.minimum(rise, 0), np.zeros(free.size)]),
        )
        # With one layout of arrays, the kernel is compiled once.
        charges = _Charges._make(map(np.ascontiguousarray, charges))
        _step_back(charges, starts, places, placement.data, fine.nodes, costs[stratum])
    return np.asarray(costs.transpose(0, 2, 1) - placement.sum(axis=1)[:, None] * so_far[:, None])


@kernel
def _step_back(charges: _Charges, starts: Ints, places: Ints, shares: Floats, nodes: int, costs: Floats) -> None:
    """Fill `costs[edge, stream]`. A stream has `shares` on `places`, from its entry in `starts` to the next."""
    moving, starting, ending, leaving = charges
    steps, gears, size = moving.shape[0], moving.shape[1] - 1, leaving.shape[1] * nodes
    to_go, on_road, departing = np.empty(size), np.empty(size), np.empty(size)
    for step in range(steps, -1, -1):
        on_road[:] = np.inf
        departing[:] = np.inf
        for outlet in range(leaving.shape[1]):
            first, last = outlet * nodes, (outlet + 1) * nodes
            for node in range(nodes if step == steps else min(gears + 1, nodes)):
                on_road[first + node] = departing[first + node] = leaving[step, outlet] + node * ending[step, outlet]
            for moved in range(0 if step == steps else min(gears + 1, nodes)):
                whole, part = moving[step, moved], moved * starting[step]
                later, driving, new = to_go[first:last], on_road[first + moved : last], departing[first + moved : last]
                for node in range(driving.size):
                    driving[node] = min(driving[node], later[node] + whole)
                    new[node] = min(new[node], later[node] + part)
        for stream in range(costs.shape[1]):
            total = 0.0
            for entry in range(starts[stream], starts[stream + 1]):
                total += shares[entry] * departing[places[entry]]
            costs[step, stream] = total
        to_go, on_road = on_road, to_go
