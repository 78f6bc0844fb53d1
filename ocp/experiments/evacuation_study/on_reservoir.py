"""A cell without streets. There the shadow is demand that leaves at once, and is taken out of the times."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ocp.evaluation import sampling
from ocp.evaluation.estimates import risk_value
from ocp.evaluation.figures import Reading
from ocp.evaluation.replay import replay_alone
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Bools, Floats
from ocp.models.demand import Demand
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.constraints import ReleaseWindow
from ocp.problem.detours import orders_for
from ocp.problem.outcome import Replay
from ocp.problem.plan import Plan
from ocp.problem.populations import with_vehicles
from ocp.problem.risk import AVaR
from ocp.solvers.heuristics.order_search import reordered
from ocp.solvers.watch import Watch

# Times by zone take extra work, so with a shadow they come from this many designed scenarios.
_SCENARIOS = 16


def with_shadow(case: Case, is_ordered: Bools, shadow_share: float) -> Case:
    demand = with_vehicles(case.demand, case.demand.zone_vehicles * np.where(is_ordered, 1.0, shadow_share))
    outside = {zone for zone, own in zip(demand.zones, is_ordered, strict=True) if not own}
    rows = [replace(row, hazard_min=None) if row.zone in outside else row for row in demand.rows]
    kept = [own for own in case.constraints if not (isinstance(own, ReleaseWindow) and own.zone in outside)]
    return case.replace(demand=Demand(rows), constraints=kept)


def compared(case: Case, is_ordered: Bools, seed: int) -> tuple[Plan, Replay, Replay]:
    """The orders, then the replays of everyone at once and of those orders."""
    at_once = Plan.from_schedule(case.demand, gating.no_control(case))
    plan = reordered(case, at_once, ~is_ordered, 0.0, seed, Watch())
    before, after = (_of_the_ordered(case, own, is_ordered, seed) for own in (at_once, plan))
    # The search also weighs the shadow's time, so its orders may not serve the region.
    if _rank(before) < _rank(after):
        return at_once, before, before
    return plan, before, after


def _rank(replay: Replay) -> tuple[float, ...]:
    return replay.is_gridlocked, sum(check.excess for check in replay.checks), replay.objective


def _of_the_ordered(case: Case, plan: Plan, is_ordered: Bools, seed: int) -> Replay:
    """With a shadow, the objective is the risk measure of the mean time until out."""
    replay = replay_alone(case, plan, seed)
    if not case.demand.zone_vehicles[~is_ordered].any():
        return replay
    zones = tuple(zone for zone, own in zip(replay.zones, is_ordered, strict=False) if own and zone.vehicles)
    replay = replace(replay, zones=zones, ci95={}, by_scenario={}, mean_person_delay_min=None)
    end_min = max((zone.clear100_min for zone in zones), default=math.inf)
    if replay.is_gridlocked or math.isinf(end_min):
        return replay
    paths = sampling.designed(case, _SCENARIOS, seed, sampling.REPLAY, 10 * case.time_scale_min)
    times_min, weights = _times_min(case, plan, is_ordered, paths)
    delay_min, road_min, clear90_min = times_min
    return replace(
        replay,
        objective=risk_value(case.risk, delay_min, weights),
        mean_delay_min=float(delay_min @ weights),
        avar_delay_min=risk_value(AVaR(case.alpha), delay_min, weights),
        mean_road_min=float(road_min @ weights),
        clear90_min=min(float(clear90_min @ weights), end_min),
        clear100_min=end_min,
        when_clear={},
    )


def _times_min(case: Case, plan: Plan, is_ordered: Bools, paths: Scenarios) -> tuple[Floats, Floats]:
    """The mean time until out, that on the road and the 90% time in each scenario that clears, and their weights."""
    setup = Scorer(case).setup(sampling.in_blocks(paths))._replace(in_detail=True, zone_paths=1)
    vehicles, found, weights = float(case.demand.zone_vehicles @ is_ordered), [], []
    for path, weight in zip(paths.each(), paths.weights.tolist(), strict=True):
        run = case.model.start(case.scenarios.with_demand(path)[0], setup)
        run.order(orders_for(case, plan))
        run.advance(math.inf)
        recording = run.record()
        if recording.is_jammed[0]:
            continue
        used = min(int(np.searchsorted(setup.edges_min, recording.end_min[0])) + 1, setup.edges_min.size - 1)
        view = Reading(case, setup.edges_min, recording).views(used)[0]
        waiting, left, out = (is_ordered @ own[0] for own in (view.zone_waiting, view.zone_remaining, view.zone_out))
        clear90_min = np.interp(0.9 * out[-1], np.maximum.accumulate(out), view.time_min)
        found.append([view.integral(left) / vehicles, view.integral(left - waiting) / vehicles, clear90_min])
        weights.append(weight)
    return np.array(found, dtype=np.float64).T, np.divide(weights, sum(weights))
