"""The relaxation as a linear programme on a coarse lattice. Only its multipliers are used."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from ocp.solvers.bounds.relaxed_problem import Prices, RelaxedLattice, flow_ceilings

_MOST_SECONDS = 60.0


def find_prices(lattice: RelaxedLattice) -> Prices | None:
    """Good prices for the road, the exits and the inflow cap. None if HiGHS finds no solution.

    The variables are shares of all vehicles: those that `stay` on a node or `move` one nearer (from node 0, out), as
    [stratum, step, outlet, node]; those `on_road` and `driving`, as [stratum, step]; and shares of a stream or zone
    that are `ordered`, `departing` or `held` back, at each edge.
    """
    from scipy import sparse as sp
    from scipy.optimize import OptimizeWarning, linprog

    case, demand, step_min, steps = lattice.case, lattice.case.demand, lattice.step_min, lattice.steps
    strata, outlets, nodes = len(lattice.merged), case.outlet_capacity_vpm.size, lattice.nodes
    streams, zones, cells = len(demand.streams), len(demand.zones), strata * steps
    queues = len(case.queue_names)
    shape, eye, to_go = (strata, steps, outlets, nodes), sp.eye_array, np.arange(nodes)

    def kron(first: Any, *rest: Any) -> Any:
        return sp.kron(first, kron(*rest), format="csr") if rest else sp.csr_array(first)

    factors = np.broadcast_to(lattice.merged.at(lattice.edges_min), (strata, zones, steps + 1))[:, demand.stream_zone]
    placement = lattice.placement()
    placed = placement.tocoo()
    stratum, step, entry = (index.ravel() for index in np.indices((strata, steps, placed.nnz)))
    places = (stratum * steps + step) * outlets * nodes + placed.col[entry], placed.row[entry] * (steps + 1) + step
    size = math.prod(shape), streams * (steps + 1)
    loading = sp.coo_array((placed.data[entry] * factors[stratum, placed.row[entry], step], places), shape=size)
    lags, unprompted = lattice.lag_shares(0.5), case.behaviour.unprompted_share
    lagging = np.zeros((steps + 1, steps + 1))
    ordered_at, lag = np.indices(lagging.shape)
    np.add.at(lagging, (np.minimum(ordered_at + lag, steps), ordered_at), lags[lag])
    zone_of = sp.coo_array((np.ones(streams), (demand.stream_zone, np.arange(streams))))
    earlier, here = kron(eye(strata), eye(steps, k=-1), eye(outlets)), eye(size[0])
    everyone, moving = (kron(eye(cells), np.tile(to_go >= least, outlets)[None] * 1.0) for least in (0, 1))
    intercepts, slopes = flow_ceilings(case)
    mass = demand.zone_vehicles[demand.stream_zone] / demand.vehicles

    held = kron(eye(zones), eye(steps + 1) - eye(steps + 1, k=-1))
    stay, move = here - kron(earlier, eye(nodes)), here - kron(earlier, eye(nodes, k=1))
    rows = [
        [stay, move, None, None, None, -loading, None],
        [everyone, moving, -eye(cells), None, None, None, None],
        [None, moving, None, -eye(cells), None, None, None],
        [None, None, None, None, -(1 - unprompted) * kron(eye(streams), lagging), eye(size[1]), None],
        [None, None, None, None, kron(zone_of, eye(steps + 1)), None, held],
        [None, None, kron(eye(cells), -slopes[:, None]), kron(eye(cells), np.ones((slopes.size, 1))), None, None, None],
        [None, None, None, None, kron(mass[None], eye(steps, steps + 1)), None, None],
        [None, kron(eye(cells), eye(queues, outlets), eye(1, nodes)), None, None, None, None, None],
    ]
    is_usual = np.isin(np.arange(streams), demand.usual_stream)
    equals = _flat(np.zeros(size[0] + 2 * cells), unprompted * np.outer(is_usual, lags), lattice.freed(0.5))
    # What happens at an edge stands for half a step on either side of it.
    span_min = step_min * np.append(0.5, np.ones(steps - 1))
    served = np.tile(lattice.served(), (strata, 1))
    at_most = _flat(np.tile(intercepts, cells), np.minimum(lattice.inflow_per_min * span_min, 2.0), served)

    # Past the horizon the road is free.
    rates, last = step_min * lattice.road_rates, (np.arange(steps) == steps - 1)[:, None, None]
    left = [np.broadcast_to(np.multiply.outer(rates, last * np.maximum(to_go - done, 0)), shape) for done in (0, 1)]
    departing = lattice.waiting_costs(lattice.merged.at(lattice.edges_min + step_min / 2))[demand.stream_zone]
    departing[:, -1] += rates @ factors[..., -1] * (placement @ np.tile(to_go, outlets))
    costs = _flat(*left, rates.repeat(steps), np.zeros(cells + size[1]), departing, np.zeros(held.shape[0]))
    in_time = lattice.edges_min <= case.windows_min[1][demand.stream_zone, None] + step_min / 2
    all_go = np.tile(np.append(np.full(steps, math.inf), 0.0), zones)
    upper = _flat(
        np.full(2 * (size[0] + cells), math.inf), np.where(in_time, math.inf, 0.0), np.full(size[1], math.inf), all_go
    )

    matrix, scale = sp.block_array(rows, format="csr"), max(float(np.abs(costs).max()), 1e-300)
    with warnings.catch_warnings():
        # SciPy hands the option to HiGHS with a warning. Central multipliers carry over better to a finer lattice.
        warnings.simplefilter("ignore", OptimizeWarning)
        answer = linprog(
            *(costs / scale, matrix[equals.size :], at_most, matrix[: equals.size], equals),
            bounds=np.column_stack([np.zeros(upper.size), upper]),
            method="highs-ipm",
            options={
                "run_crossover": "off",
                "presolve": False,
                "ipm_optimality_tolerance": 1e-5,
                "time_limit": _MOST_SECONDS,
            },
        )
    if answer.status:
        return None
    by_row = np.maximum(-scale * answer.ineqlin.marginals, 0)
    by_line, ordering, leaving = np.split(by_row, [cells * slopes.size, cells * slopes.size + steps])
    # Where the inflow row only stands in for a cap that is absent or cannot bind, it has no price.
    ordering *= lattice.inflow_per_min * span_min <= 2.0
    by_line, leaving = by_line.reshape(strata, steps, -1), leaving.reshape(strata, steps, queues)
    return Prices(
        driving=by_line.sum(axis=-1) / step_min,
        on_road=-(by_line @ slopes) / step_min,
        leaving=np.pad(leaving.transpose(0, 2, 1), ((0, 0), (0, outlets - queues), (0, 1))),
        ordering=np.append(ordering, 0.0),
        worth=float(_flat(by_line, ordering, leaving) @ at_most),
    )


def _flat(*parts: Any) -> Any:
    return np.concatenate([np.ravel(part) for part in parts])
