"""`Lattice.roll_out` as a compiled loop, with its reverse sweep. Tests hold the two equal."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.compiled import inlined, reordering_kernel


class Chain(NamedTuple):
    """A lattice and its state at time 0."""

    nodes: int
    branch_paces: Floats  # [branch, point], at 0, 1, 2, ... times `table_share` on the road
    table_share: float
    to_go_min: Floats
    served: Floats  # [step, queue]
    capacity_per_min: Floats
    queue_smoothing: Floats
    smoothing: float
    road: Floats
    queue: Floats
    load_node: Ints
    load_group: Ints


class Series(NamedTuple):
    """Each scenario's series, or in the reverse sweep the gradient with respect to them."""

    driving: Floats
    queue: Floats  # [scenario, queue, step]
    pace: Floats
    overrun_min: Floats


@inlined
def _positive_part(value: float, smoothing: float) -> tuple[float, float]:
    root = math.sqrt(value * value + smoothing * smoothing) + 1e-300
    return (value + root) / 2, (1 + value / root) / 2


@reordering_kernel
def sweep(
    chain: Chain, loads: Floats, factors: Floats, series: Series, reverse: bool, by_load: Floats, by_road: Floats
) -> None:
    """Run `loads[step, entry]`, scaled by `factors[scenario, group, step]`.

    Forward, this fills `series`. In reverse, `series` holds a gradient, and the gradients with respect to the loads
    and to the road at each step are added to `by_load` and `by_road`.
    """
    table, to_go_min, served, load_node, load_group = (
        chain.branch_paces,
        chain.to_go_min,
        chain.served,
        chain.load_node,
        chain.load_group,
    )
    driving_of, queue_of, pace_of, overrun_of = series
    steps, queues, size, nodes = loads.shape[0], served.shape[1], to_go_min.size, chain.nodes
    # With one group the entries are the nodes themselves, and the loops need no index.
    shared = factors.shape[1] == 1
    road, adjoint, earlier = np.zeros((steps + 1, size + 1)), np.zeros(size + 1), np.zeros(size + 1)
    paces, pace_slopes, queue_slopes = np.zeros(steps), np.zeros(steps), np.zeros((steps, queues))
    queue, queue_adjoint = np.zeros(queues), np.zeros(queues)

    for scenario in range(factors.shape[0]):
        for node in range(size):
            road[0, node] = chain.road[node]
        for outlet in range(queues):
            queue[outlet] = chain.queue[outlet]
        for step in range(steps):
            if shared:
                factor = factors[scenario, 0, step]
                for node in range(size):
                    road[step, node] += factor * loads[step, node]
            else:
                for entry in range(load_node.size):
                    road[step, load_node[entry]] += factors[scenario, load_group[entry], step] * loads[step, entry]
            queued = driving = 0.0
            for outlet in range(queues):
                backlog = queue[outlet] + road[step, outlet * nodes] - served[step, outlet]
                queue[outlet], queue_slopes[step, outlet] = _positive_part(backlog, chain.queue_smoothing[outlet])
                queued += queue[outlet]
            for node in range(0, size, nodes):
                road[step, node] = 0.0
            for node in range(size):
                driving += road[step, node]

            place = max(driving + queued, 0.0) / chain.table_share
            point = int(min(place, table.shape[1] - 2.0))
            pace, slope = 1.0, 0.0
            for branch in range(table.shape[0]):
                rise = table[branch, point + 1] - table[branch, point]
                cut, binding = _positive_part(pace - table[branch, point] - (place - point) * rise, chain.smoothing)
                pace, slope = pace - cut, slope - binding * (slope - rise / chain.table_share)
            pace, moving = _positive_part(pace, chain.smoothing)
            paces[step], pace_slopes[step] = pace, slope * moving
            for node in range(size):
                road[step + 1, node] = road[step, node] + pace * (road[step, node + 1] - road[step, node])
            if not reverse:
                driving_of[scenario, step], pace_of[scenario, step] = driving, pace
                for outlet in range(queues):
                    queue_of[scenario, outlet, step] = queue[outlet]

        if not reverse:
            overrun_min = 0.0
            for node in range(size):
                overrun_min += road[steps, node] * to_go_min[node]
            for outlet in range(queues):
                overrun_min += queue[outlet] ** 2 / (2 * chain.capacity_per_min[outlet])
            overrun_of[scenario] = overrun_min
            continue

        # `adjoint` is shifted up by one, so that the node below the first needs no special case.
        for node in range(size):
            adjoint[node + 1] = overrun_of[scenario] * to_go_min[node]
        for outlet in range(queues):
            queue_adjoint[outlet] = overrun_of[scenario] * queue[outlet] / chain.capacity_per_min[outlet]
        for step in range(steps - 1, -1, -1):
            pace, by_pace = paces[step], pace_of[scenario, step]
            for node in range(size):
                by_pace += adjoint[node + 1] * (road[step, node + 1] - road[step, node])
            by_count = by_pace * pace_slopes[step]
            by_driving = by_count + driving_of[scenario, step]
            for node in range(size):
                earlier[node + 1] = adjoint[node + 1] + pace * (adjoint[node] - adjoint[node + 1]) + by_driving
            for node in range(0, size, nodes):
                earlier[node + 1] = 0.0
            for outlet in range(queues):
                by_queue = queue_adjoint[outlet] + by_count + queue_of[scenario, outlet, step]
                queue_adjoint[outlet] = earlier[outlet * nodes + 1] = by_queue * queue_slopes[step, outlet]
            for node in range(size):
                adjoint[node + 1] = earlier[node + 1]
            if by_road.size:
                for node in range(size):
                    by_road[step, node] += earlier[node + 1]
            if shared:
                factor = factors[scenario, 0, step]
                for node in range(size):
                    by_load[step, node] += factor * earlier[node + 1]
            else:
                for entry in range(load_node.size):
                    by_load[step, entry] += factors[scenario, load_group[entry], step] * earlier[load_node[entry] + 1]
