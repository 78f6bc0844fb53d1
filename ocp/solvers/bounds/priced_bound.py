"""The bound that a set of prices gives: the least that all zones can pay, less the worth of all the room."""

from __future__ import annotations

import numpy as np

from ocp.models.arrays import Floats
from ocp.solvers.bounds.cheapest_trips import trip_costs
from ocp.solvers.bounds.relaxed_problem import Prices, RelaxedLattice
from ocp.solvers.bounds.strata import least_factors

_FINE_STEPS = 4000
_MOST_ENTRIES = 4_000_000
_MOST_MOVES = 300_000_000


def priced_bound(coarse: RelaxedLattice, prices: Prices) -> float:
    """A lower bound on the objective, at any prices that are not negative."""
    case, demand, fine = coarse.case, coarse.case.demand, _refined(coarse)
    parts, cost = fine.steps // coarse.steps, coarse.cost
    for price, limit in zip(prices.limits, coarse.limits, strict=True):
        cost = cost.plus(price, limit.cost)
    refund = sum(float(np.vdot(price, room)) for price, room in zip(prices, coarse.room(), strict=True))
    present = np.zeros((len(fine.merged), fine.steps))
    for by_step, cap in zip(prices.caps, coarse.caps, strict=True):
        present += np.outer(cap.weights, by_step.repeat(parts) / coarse.step_min)
    unqueued = case.outlet_capacity_vpm.size - len(case.queue_names)
    leaving = _between(np.pad(prices.leaving.transpose(0, 2, 1), ((0, 0), (0, unqueued), (0, 1))), parts)
    # Those whose exit has closed pay the next one's price. In the step in which it closes, they pay the lower.
    before, after = (fine.way_out(fine.edges_min + shift * fine.step_min).transpose(0, 2, 1) for shift in (-1, 1))
    leaving = np.minimum(np.take_along_axis(leaving, before, 1), np.take_along_axis(leaving, after, 1))
    trips = trip_costs(fine, cost, prices.road.repeat(parts, axis=1) / coarse.step_min, present, leaving)
    # No charge on a real trip is negative, so the least factor makes it cheapest.
    least = least_factors(fine.merged, fine.edges_min)
    departing = (least[:, demand.stream_zone if least.shape[1] > 1 else [0]] * trips).sum(axis=0)
    ordered = _lagged(fine, departing + fine.waiting_costs(cost, least)[demand.stream_zone])

    unprompted, charge = case.behaviour.unprompted_share, _between(np.append(prices.ordering, 0.0), parts)
    by_zone = np.full((len(demand.zones), fine.steps + 1), np.inf)
    np.minimum.at(by_zone, demand.stream_zone, (1 - unprompted) * ordered)
    by_zone += np.outer(demand.zone_vehicles / demand.vehicles, np.minimum(charge, np.append(charge[1:], 0.0)))
    by_zone[fine.edges_min > case.windows_min[1][:, None] + 1e-6 * fine.step_min] = np.inf
    # A share that may go from some step on takes the cheapest step that is left.
    cheapest, freed = np.minimum.accumulate(by_zone[:, ::-1], axis=1)[:, ::-1], fine.freed(1.0)
    is_used = (freed > 0) & np.isfinite(cheapest)
    return float(cheapest[is_used] @ freed[is_used] + unprompted * ordered[demand.usual_stream, 0].sum() - refund)


def _refined(coarse: RelaxedLattice) -> RelaxedLattice:
    """The lattice with each step cut into as many parts as time and memory allow."""
    case, strata, gears = coarse.case, len(coarse.merged), coarse.road_use.by_gear.size - 1
    moves = strata * case.outlet_capacity_vpm.size * coarse.steps * coarse.nodes * gears * (gears + 1)
    steps = min(_FINE_STEPS, _MOST_ENTRIES // (strata * len(case.demand.streams)))
    parts = max(min(steps // coarse.steps, int((_MOST_MOVES / moves) ** 0.5)), 1)
    return coarse.divided(parts, gears)


def _lagged(fine: RelaxedLattice, departing: Floats) -> Floats:
    """The least cost of an order within each step. An order's step plus a lag's step ends in one of two steps."""
    if not fine.case.behaviour.longest_lag_min:
        return departing
    lags = np.trim_zeros(fine.lag_shares(0.0), "b")
    padded = np.pad(departing, ((0, 0), (0, lags.size)), mode="edge")
    return np.array([np.correlate(row, lags) for row in np.minimum(padded[:, :-1], padded[:, 1:])])


def _between(values: Floats, parts: int) -> Floats:
    """Values at edges, joined by straight lines and read at `parts` times as many."""
    inside = values[..., :-1, None] + np.diff(values)[..., None] * np.arange(parts) / parts
    return np.concatenate([inside.reshape(*values.shape[:-1], -1), values[..., -1:]], axis=-1)
