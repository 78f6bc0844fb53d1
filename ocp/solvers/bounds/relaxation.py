"""A lower bound on the objective of every plan that is fixed in advance, in continuous time.

1. Give each vehicle its own speed, up to the free speed. All together they drive no more than some straight lines
   above the diagram allow, and each exit serves no more than its capacity. A real run that clears meets all that.
2. The constraints and costs are now linear, and the plan is the same in every scenario. So the mean run of a stratum
   meets them at its mean demand (Jensen), and the risk measure is at least a weighted sum of the strata's mean costs.
3. Charge prices for the shared constraints, and refund the worth of all the capacity. At any prices that are not
   negative, no feasible run pays more than before. HiGHS only proposes the prices: its grid and its tolerances can
   make the bound loose, but not wrong.
4. Each vehicle now finds its own cheapest trip, which is a shortest path on a fine lattice. That loses no real trip:
   lay the distances driven in successive steps end to end, drop marks one node apart at a random offset, and drive a
   whole node in each step that gets a mark. Round the departure and the exit by the same marks. On average this
   lattice trip drives and stays as long in every step as the real one, and so pays the same.
5. Within a step of that lattice, the waiting cost, the demand factor and the trip's cost each take their best value.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ocp.models.arrays import Floats
from ocp.problem.case import Case
from ocp.solvers.bounds.closed_form import closed_form_bound
from ocp.solvers.bounds.relaxed_prices import find_prices
from ocp.solvers.bounds.relaxed_problem import Prices, RelaxedLattice, cost_weights
from ocp.solvers.bounds.strata import factor_range, risk_weights, strata

_STEPS = (40, 30, 22, 16)
_MOST_ENTRIES = 400_000
_MOST_ZONES = 1000
_FINE_STEPS = 4000
_MOST_FINE_ENTRIES = 4_000_000


@dataclass(frozen=True)
class Bound:
    """A value that the objective cannot go below. `meaning` says for which plans."""

    value: float
    method: str
    meaning: str


def lower_bound(case: Case) -> Bound | None:
    """The better of the closed form and the convex relaxation. None where neither covers the cost and risk measure."""
    found = {"closed form" if case.streets is None else "maximum flow": closed_form_bound(case)}
    if case.streets is None:
        found["convex relaxation"] = relaxation_bound(case)
    values = {method: value for method, value in found.items() if value is not None and value > 0}
    if not values:
        return None
    method = max(values, key=lambda method: values[method])
    return Bound(values[method], method, _meaning(case))


def relaxation_bound(case: Case) -> float | None:
    """The relaxation's bound. None if it cannot express the objective, is too large, or has no solution."""
    lattice = _coarse_lattice(case)
    prices = None if lattice is None else find_prices(lattice)
    return None if lattice is None or prices is None else priced_bound(lattice, prices)


def priced_bound(coarse: RelaxedLattice, prices: Prices) -> float:
    """The least that all zones can pay at these prices, less the refund."""
    case, demand = coarse.case, coarse.case.demand
    steps = min(_FINE_STEPS, _MOST_FINE_ENTRIES // (len(coarse.merged) * len(demand.streams)))
    parts = max(steps // coarse.steps, 1)
    fine = replace(coarse, step_min=coarse.step_min / parts, steps=coarse.steps * parts)
    least, most = factor_range(fine.merged, fine.edges_min)
    group = demand.stream_zone if least.shape[1] > 1 else [0]
    trips = _trip_costs(fine, prices, parts)
    departing = np.minimum(least[:, group] * trips, most[:, group] * trips).sum(axis=0)
    ordered = _lagged(fine, departing + fine.waiting_costs(least)[demand.stream_zone])

    unprompted, charge = case.behaviour.unprompted_share, _between(prices.ordering, parts)
    by_zone = np.full((len(demand.zones), fine.steps + 1), np.inf)
    np.minimum.at(by_zone, demand.stream_zone, (1 - unprompted) * ordered)
    by_zone += np.outer(demand.zone_vehicles / demand.vehicles, np.minimum(charge, np.append(charge[1:], 0.0)))
    by_zone[fine.edges_min > case.windows_min[1][:, None] + 1e-6 * fine.step_min] = np.inf
    # A share that may go from some step on takes the cheapest step that is left.
    cheapest, freed = np.minimum.accumulate(by_zone[:, ::-1], axis=1)[:, ::-1], fine.freed(1.0)
    is_used = (freed > 0) & np.isfinite(cheapest)
    return float(cheapest[is_used] @ freed[is_used] + unprompted * ordered[demand.usual_stream, 0].sum() - prices.worth)


def _trip_costs(fine: RelaxedLattice, prices: Prices, parts: int) -> Floats:
    """The least cost on the road of each stream that leaves within each step, as [stratum, stream, step]."""
    placement, rates = fine.placement(), fine.step_min * fine.road_rates
    leaving, count = _between(prices.leaving, parts).T, rates.size
    staying, driving = rates + fine.step_min * prices.on_road.T, fine.step_min * prices.driving.T
    to_go = np.tile(np.arange(fine.nodes)[:, None] * rates, (leaving.shape[1], 1, 1))
    costs = np.empty((fine.steps + 1, placement.shape[0], count))
    costs[-1] = placement @ to_go.reshape(-1, count)
    # Strata lead while stepping, so that NumPy's inner loops run along the long axis.
    to_go = np.ascontiguousarray(to_go.transpose(2, 0, 1))
    for step in range(fine.steps - 1, -1, -1):
        stay, drive = staying[step // parts, :, None, None], driving[step // parts, :, None, None]
        now = to_go + stay
        np.minimum(now[..., 1:], now[..., :-1] + drive, out=now[..., 1:])
        np.minimum(now[..., 0], leaving[step].T, out=now[..., 0])
        costs[step], to_go = placement @ np.minimum(now, to_go).reshape(count, -1).T, now
    return costs.T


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


def _coarse_lattice(case: Case) -> RelaxedLattice | None:
    costs = cost_weights(case)
    if costs is None or len(case.demand.zones) > _MOST_ZONES:
        return None
    merged = strata(case)
    weights = risk_weights(case, merged.weights)
    if weights is None:
        return None
    heaviest = float(np.clip(merged.factors[-1].mean(axis=0).max(), 1, 3))
    horizon_min = 1.05 * heaviest * case.time_scale_min + float(case.windows_min[0].max())
    for steps in _STEPS:
        lattice = RelaxedLattice(case, merged, weights, costs, horizon_min / steps, steps)
        per_step = lattice.placement().nnz + 6 * lattice.nodes * case.outlet_capacity_vpm.size
        lagging = len(case.demand.streams) * np.count_nonzero(lattice.lag_shares(0.5))
        if lattice.nodes <= 4 * steps and steps * (len(merged) * per_step + lagging) <= _MOST_ENTRIES:
            return lattice
    return None


def _meaning(case: Case) -> str:
    kept = "that keeps to the case's caps and windows " if case.caps or case.constraints else ""
    if case.uncertainty.is_certain:
        return f"No plan {kept}has a lower objective, in continuous time and on any routes."
    over = "the case's own scenarios"
    if case.uncertainty.is_sampled:
        over = "the whole distribution of demand (a replay differs from that by its sampling error)"
    return (
        f"No plan fixed in advance {kept}has a lower objective over {over}, in continuous time and on any routes. "
        "Closed-loop control can do better."
    )
