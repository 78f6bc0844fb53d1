"""How the orders policy plans again, for the zones that have no order yet."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ocp.models.demand import Demand
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.uncertainty import Scenarios, Uncertainty
from ocp.models.schedule import Schedule
from ocp.mpc.assessment import Estimate, Forecast
from ocp.mpc.believed import believed
from ocp.mpc.memory import Tuning
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.constraints import ReleaseWindow
from ocp.problem.detours import case_for
from ocp.problem.plan import Plan, schedule_of
from ocp.solvers.heuristics.order_search import reordered
from ocp.solvers.orders.replanning import replanned
from ocp.solvers.watch import Watch

# A step searches this share as long as a solve does, since it starts from a plan and someone is waiting for it.
_EFFORT = 0.25


def paced(model: Case, demand: Demand, issued: Schedule, orders: Schedule) -> Schedule:
    """The releases that follow from orders, behind those issued. They differ only at stated bottlenecks."""
    if not model.bottlenecks or not orders.share.size:
        return orders
    return gating.gated(model.replace(demand=demand), orders, issued)


def whole_plan(model: Case, demand: Demand, issued: Schedule, future: Schedule) -> Plan:
    """The orders issued and those to come, over the routes of this demand."""
    return Plan.from_schedule(demand, Schedule.joined([issued, paced(model, demand, issued, future)]))


def planned_again(
    case: Case,
    model: Case,
    estimate: Estimate,
    issued: Schedule,
    future: Schedule,
    now_min: float,
    tuning: Tuning,
    watch: Watch,
) -> tuple[Case, Schedule]:
    """The case with any new routes, and new future orders. `model` is the case with the news in it."""
    demand, is_given = case.demand, issued.zone_totals(case.demand) > 0
    # A zone that has mostly left unasked is planned for as if ordered then. Its order stays, for those who waited.
    left = schedule_of(demand, [dataclasses.replace(own, share=1.0) for own in estimate.unasked if own.share > 0.5])
    left = left.select(~is_given[demand.stream_zone[left.stream]])
    has_left = left.zone_totals(demand) > 0
    to_come = future.select(~has_left[demand.stream_zone[future.stream]])
    plan, is_fixed = whole_plan(model, demand, Schedule.joined([issued, left]), to_come), is_given | has_left
    expected = _with_scenarios(case, believed(model, estimate), now_min)
    if case.streets is not None:
        # Where all closures are news, those who are on their way drive up to them.
        unwarned = not case.street_model.route_book.has_closures
        plan = replanned(expected, plan, is_fixed, now_min, watch, _EFFORT, unwarned=unwarned)
    elif ~is_fixed @ demand.zone_vehicles:
        plan = reordered(expected, plan, is_fixed, now_min, tuning.seed, watch)
    case = case_for(case, plan)
    whole = plan.schedule(case.demand)
    kept = future.select(is_fixed[demand.stream_zone[future.stream]])
    return case, for_the_rest(case.demand, issued, Schedule.joined([kept, whole]), now_min).with_gates(future.gates)


def for_the_rest(demand: Demand, issued: Schedule, meant: Schedule, now_min: float) -> Schedule:
    """The first of these orders for each zone, for whatever of it has none. One that is overdue is due now."""
    left = 1 - issued.zone_totals(demand)
    meant = Schedule.joined([meant, Schedule.pulses(demand.usual_stream, now_min)])
    first = meant.select(np.unique(demand.stream_zone[meant.stream], return_index=True)[1])
    return Schedule.pulses(first.stream, np.maximum(first.start_min, now_min), left).select(left > 1e-6)


def no_sooner(case: Case, future: Schedule) -> Case:
    """The case in which no zone may be ordered before its time in these orders."""
    zone = case.demand.stream_zone[future.stream]
    times_min = np.minimum(future.start_min, case.windows_min[1][zone]).tolist()
    windows = (ReleaseWindow(case.demand.zones[own], time_min) for own, time_min in zip(zone, times_min, strict=True))
    return case.replace(constraints=(*case.constraints, *windows))


def with_margin(case: Case, forecast: Forecast | None) -> Case:
    """A plan is made for the likeliest day. So its margin to the hazard also covers half the way to a bad day's."""
    margins = [own for own in forecast.margins_min.values() if math.isfinite(own.value)] if forecast else []
    if case.streets is None or not margins:
        return case
    # A margin stops at 0, so the zones that are in most danger show the least of the doubt.
    margin_min = case.streets.hazard_margin_min + max(own.value - own.low for own in margins) / 2
    return case.replace(streets=dataclasses.replace(case.streets, hazard_margin_min=min(margin_min, MAX_TIME_MIN)))


def _with_scenarios(case: Case, model: Case, now_min: float) -> Case:
    """The model with the hazards of the case's scenarios, and those of their events that may yet come."""
    own = case.uncertainty.scenarios
    ahead = [event for event in case.events if event.scenario and event.at_min > now_min]
    scenarios = None
    if own and (ahead or (case.streets and case.streets.hazards)):
        scenarios = Scenarios(np.zeros(1), np.ones((len(own), 1)), own.weights, own.names)
    return model.replace(uncertainty=Uncertainty(scenarios=scenarios), events=(*model.events, *ahead))
