"""The relaxation as a linear programme on a coarse lattice. Only its multipliers are used."""

from __future__ import annotations

import logging
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.problem.costs import RoadTime
from ocp.solvers.bounds.linear_costs import LinearCost
from ocp.solvers.bounds.relaxed_problem import Prices, RelaxedLattice

_MOST_SECONDS = 60.0
_PARTS = 16
_SPEEDS = np.array([0, 0.25, 0.4, 0.5, 0.58, 2 / 3, 0.75, 0.85, 1])
# A coarse lattice may not meet a tight limit. To exceed one by 100% costs this many times the dearest trip.
_BREACH_PRICE = 30.0


class _Arcs(NamedTuple):
    """Sparse maps from the shares of all vehicles that take each arc of the lattice."""

    balance: Any  # to [stratum, step, outlet, node]: those who go from there, less those who come
    on_road: Any  # to [stratum, step]
    use: Any  # to [stratum, step]: the share of the road taken
    leaving: Any  # to [stratum, step, queue]
    overrun: Any  # to [stratum]: free-speed steps still to drive at the horizon


def speeds_of(lattice: RelaxedLattice) -> Floats:
    """The shares of the free speed to drive at: all but those that a mix of their neighbours can replace."""
    steepness = np.diff(lattice.road_use(_SPEEDS)) / np.diff(_SPEEDS)
    return np.append(_SPEEDS[1:-1][np.diff(steepness) > 0.02 * steepness[1:]], 1.0)


def find_prices(lattice: RelaxedLattice) -> Prices | None:
    """Good prices for the road, the exits, the caps and the limits. None if HiGHS finds no solution.

    The variables are the arcs; the shares of a stream or zone that are `ordered`, `departing` or `held` back at each
    edge; and the breach of each density cap and limit.
    """
    from scipy import sparse as sp

    case, demand, step_min, steps = lattice.case, lattice.case.demand, lattice.step_min, lattice.steps
    strata, streams, zones = len(lattice.merged), len(demand.streams), len(demand.zones)
    caps, limits, arcs, placement, eye = lattice.caps, lattice.limits, _arcs(lattice), lattice.placement(), sp.eye_array
    factors = np.broadcast_to(lattice.merged.at(lattice.edges_min), (strata, zones, steps + 1))[:, demand.stream_zone]
    placed, releases = placement.tocoo(), streams * (steps + 1)
    stratum, step, entry = (index.ravel() for index in np.indices((strata, steps, placed.nnz)))
    places = (stratum * steps + step) * placed.shape[1] + placed.col[entry], placed.row[entry] * (steps + 1) + step
    loads = placed.data[entry] * factors[stratum, placed.row[entry], step]
    loading = sp.coo_array((loads, places), shape=(arcs.balance.shape[0], releases))
    lags, unprompted = lattice.lag_shares(0.5), case.behaviour.unprompted_share
    lagging = np.zeros((steps + 1, steps + 1))
    ordered_at, lag = np.indices(lagging.shape)
    np.add.at(lagging, (np.minimum(ordered_at + lag, steps), ordered_at), lags[lag])
    zone_of = sp.coo_array((np.ones(streams), (demand.stream_zone, np.arange(streams))))
    mass = demand.zone_vehicles[demand.stream_zone] / demand.vehicles
    trip_steps = placement @ (np.arange(placed.shape[1]) % lattice.nodes)
    finer = lattice.divided(_PARTS)

    def coefficients(cost: LinearCost) -> tuple[Floats, Floats]:
        """Those of the arcs and of the departures. Past the horizon the road is free."""
        (so_far, rate), road = cost.until_out(finer.edges_min), step_min * cost.weight_of(RoadTime)
        waiting = finer.waiting_costs(cost, lattice.merged.at(finer.edges_min + finer.step_min / 2))
        so_far, departing = _chords_under(so_far), _chords_under(waiting)[demand.stream_zone]
        last = step_min * rate[:, -1] + road
        departing[:, -1] += last @ factors[..., -1] * trip_steps
        return (np.diff(so_far) + road[:, None]).ravel() @ arcs.on_road + last @ arcs.overrun, departing.ravel()

    breaches, held = eye(len(caps) + len(limits), format="csr"), eye(steps + 1) - eye(steps + 1, k=-1)
    rows = [
        [arcs.balance, None, -loading, None, None],
        [None, -(1 - unprompted) * _kron(eye(streams), lagging), eye(releases), None, None],
        [None, _kron(zone_of, eye(steps + 1)), None, _kron(eye(zones), held), None],
        [arcs.use, None, None, None, sp.csr_array((strata * steps, breaches.shape[0]))],
        [arcs.leaving, None, None, None, None],
        [None, _kron(mass[None], eye(steps, steps + 1)), None, None, None],
    ]
    for i, cap in enumerate(caps):
        weighted = _kron(cap.weights[None], eye(steps)) @ arcs.on_road
        rows.append([weighted, None, None, None, -cap.at_most * breaches[[i] * steps]])
    for i, limit in enumerate(limits, len(caps)):
        by_arc, by_departure = (sp.csr_array(part[None]) for part in coefficients(limit.cost))
        rows.append([by_arc, None, by_departure, None, -max(abs(limit.at_most), 0.01) * breaches[[i]]])
    is_usual = np.isin(np.arange(streams), demand.usual_stream)
    equals = _flat(np.zeros(loading.shape[0]), unprompted * np.outer(is_usual, lags), lattice.freed(0.5))
    room = lattice.room()
    by_arc, by_departure = coefficients(lattice.cost)
    scale = max(float(by_departure.reshape(streams, -1).max(axis=1).sum()), float(by_arc.max()), 1e-300)
    costs = _flat(by_arc, np.zeros(releases), by_departure, np.zeros(zones * (steps + 1))) / scale
    in_time = lattice.edges_min <= case.windows_min[1][demand.stream_zone, None] + step_min / 2
    all_go = np.tile(np.append(np.full(steps, math.inf), 0.0), zones)
    upper = _flat(by_arc + math.inf, np.where(in_time, math.inf, 0.0), by_departure + math.inf, all_go)
    by_row = _multipliers(
        np.append(costs, np.full(breaches.shape[0], _BREACH_PRICE)),
        sp.block_array(rows, format="csr"),
        equals,
        _flat(*room),
        np.append(upper, np.full(breaches.shape[0], math.inf)),
    )
    if by_row is None:
        return None
    parts = np.split(scale * by_row, np.cumsum([part.size for part in room])[:-1])
    prices = Prices._make(part.reshape(like.shape) for part, like in zip(parts, room, strict=True))
    # Where the inflow row only stands in for a cap that is absent or cannot bind, it has no price.
    return prices._replace(ordering=prices.ordering * (room.ordering < 1 + 1e-9))


def _arcs(lattice: RelaxedLattice) -> _Arcs:
    """Getting out from node 0, standing for a step, and driving one node at each speed."""
    from scipy import sparse as sp

    steps, nodes, outlets, eye = lattice.steps, lattice.nodes, lattice.case.outlet_capacity_vpm.size, sp.eye_array
    strata, queues, way_out = (
        eye(len(lattice.merged)),
        len(lattice.case.queue_names),
        lattice.way_out(lattice.edges_min[:-1]).ravel(),
    )
    (queued,) = np.nonzero(way_out < queues)
    places, shape = (
        (queued // outlets * queues + way_out[queued], queued),
        (strata.shape[0] * steps * queues, way_out.size),
    )
    out = _kron(strata, eye(steps * outlets), eye(nodes, 1))
    nothing, leaving = (
        sp.csr_array((strata.shape[0] * steps, out.shape[1])),
        sp.csr_array((np.ones(queued.size), places), shape=shape),
    )
    kinds = [_Arcs(out, nothing, nothing, leaving, nothing[: strata.shape[0]])]
    speeds, since = np.append(0.0, speeds_of(lattice)), np.subtract.outer(np.arange(steps), np.arange(steps))
    for speed, use in zip(speeds, lattice.road_use(speeds), strict=True):
        moved, takes = (1, 1 / speed) if speed else (0, 1.0)
        # An arc that ends between two edges is shared between them.
        arriving, during = np.maximum(1 - np.abs(since - takes), 0), np.clip(takes - since, 0, 1) * (since >= 0)
        balance = _kron(strata, eye(steps * outlets), eye(nodes, nodes - moved, k=-moved))
        balance -= _kron(strata, arriving, eye(outlets), eye(nodes, nodes - moved))
        to_go = np.tile(np.arange(nodes - moved), outlets)[None]
        on_road = _kron(strata, during, np.ones(to_go.shape))
        overrun = _kron(strata, 1 - arriving.sum(axis=0)[None], to_go)
        kinds.append(
            _Arcs(balance, on_road, use * on_road, sp.csr_array((leaving.shape[0], balance.shape[1])), overrun)
        )
    return _Arcs._make(sp.hstack(blocks, format="csr") for blocks in zip(*kinds, strict=True))


def _chords_under(curves: Floats) -> Floats:
    """Values at every `_PARTS`th point of each curve, whose chords stay under it.

    Prices run straight between edges. If a cost dipped below its chord, as before a deadline, all would go just then.
    """
    values, part = [curves[:, 0]], np.arange(1, _PARTS + 1) / _PARTS
    for first in range(1, curves.shape[1], _PARTS):
        values.append(values[-1] + ((curves[:, first : first + _PARTS] - values[-1][:, None]) / part).min(axis=1))
    return np.column_stack(values)


def ignore_option_warning() -> None:
    """SciPy warns as it hands `run_crossover` to HiGHS. Call this before starting a thread that finds prices, too.

    A filter that the thread adds is lost if the main one is inside `catch_warnings`, as Numba is while it compiles.
    """
    warnings.filterwarnings("ignore", ".*run_crossover", UserWarning)


def _multipliers(costs: Floats, matrix: Any, equals: Floats, at_most: Floats, upper: Floats) -> Floats | None:
    """The prices of the inequalities, whose rows follow those of the equations."""
    from scipy.optimize import linprog

    ignore_option_warning()
    # Without crossover the multipliers are central, and carry over better to a finer lattice.
    options = {"run_crossover": "off", "presolve": False, "ipm_optimality_tolerance": 1e-5, "time_limit": _MOST_SECONDS}
    answer = linprog(
        *(costs, matrix[equals.size :], at_most, matrix[: equals.size], equals),
        bounds=np.column_stack([np.zeros(upper.size), upper]),
        method="highs-ipm",
        options=options,
    )
    if answer.status:
        logging.getLogger(__name__).info("The relaxation gives no bound: %s", answer.message)
    return None if answer.status else np.maximum(-answer.ineqlin.marginals, 0)


def _kron(first: Any, *rest: Any) -> Any:
    from scipy import sparse as sp

    return sp.kron(sp.csr_array(first), _kron(*rest), format="csr") if rest else sp.csr_array(first)


def _flat(*parts: Any) -> Any:
    return np.concatenate([np.ravel(part) for part in parts])
