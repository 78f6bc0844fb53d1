"""Planning again from orders in hand: after news, or on changed roads."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ocp.models.arrays import Bools
from ocp.problem.case import Case
from ocp.problem.detours import as_driven
from ocp.problem.plan import Plan
from ocp.solvers.heuristics.order_search import from_now
from ocp.solvers.orders.problem import OrderProblem
from ocp.solvers.orders.search import Method, OrderSearch
from ocp.solvers.watch import Watch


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
