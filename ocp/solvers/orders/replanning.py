"""Planning again from orders in hand: after news, or on changed roads."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.evaluation import sampling
from ocp.evaluation.replay import summarise
from ocp.evaluation.score import Rank
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Bools
from ocp.models.findings import Use
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.detours import as_driven, case_for, orders_for, plan_for, routed
from ocp.problem.outcome import Replay
from ocp.problem.plan import Plan
from ocp.solvers.heuristics.order_search import from_now
from ocp.solvers.orders.problem import OrderProblem
from ocp.solvers.orders.search import Method, OrderSearch
from ocp.solvers.watch import Watch


class Outcome(NamedTuple):
    """A plan, or None for no control, and how it did on fresh scenarios."""

    plan: Plan | None
    replay: Replay
    rank: Rank
    use: Use


def replayed(case: Case, plan: Plan | None, seed: int) -> Outcome:
    score = Scorer(case)(orders_for(case, plan), sampling.fresh(case, seed), keep_series=1)
    assert score.use is not None
    return Outcome(plan, summarise(score), score.rank, score.use)


def planned_briefly(case: Case, start: Plan | None, effort: float, seed: int) -> Outcome:
    """Orders for all zones from this share of a solve's search, which starts from a plan or from no control.

    The search moves platoons, so its start may yet do better in the replay. It is then kept, if it is a set of orders.
    """
    start = _drivable(case, start or Plan.from_schedule(case.demand, gating.no_control(case)))
    is_given = np.zeros(len(case.demand.zones), dtype=bool)
    found = replayed(
        case, plan_for(case, replanned(case_for(case, start), start, is_given, 0.0, Watch(), effort)), seed
    )
    if len(start) > len(case.demand.zones) or any(release.end_min > release.start_min for release in start):
        return found
    return min(found, replayed(case, routed(case, start), seed), key=lambda outcome: outcome.rank)


def _drivable(case: Case, plan: Plan) -> Plan:
    """A route that changed streets no longer have gives way to the usual one."""

    def can_be_driven(route: str) -> bool:
        try:
            case.loading.router.named(route)
        except InputError:
            return False
        return True

    return Plan([own if can_be_driven(own.route or "") else replace(own, route=None) for own in plan])


def replanned(
    case: Case, plan: Plan, is_given: Bools, now_min: float, watch: Watch, effort: float, *, unwarned: bool = False
) -> Plan:
    """A plan of single orders that differs from this one only in the zones not given theirs yet.

    `case` holds the detours of the orders given. An `effort` of 1 searches as long as a solve does. `unwarned` is
    that of the orders given.
    """
    if not np.any(~is_given & (case.demand.zone_vehicles > 0)):
        return plan
    schedule = plan.schedule(case.demand)
    given = schedule.select(is_given[case.demand.stream_zone[schedule.stream]])
    problem = OrderProblem(
        from_now(case, is_given, now_min), watch, given if given.share.size else None, now_min, unwarned=unwarned
    )
    found = problem.plan(OrderSearch(problem, [problem.choice_of(plan)], Method(effort)).best())
    given_zones = set(compress(case.demand.zones, is_given))
    return Plan([own if own.zone in given_zones else as_driven(case, own, is_explicit=now_min > 0) for own in found])
