"""Closed loop with one order a zone. Zones that have none yet are planned again, and no order is taken back."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ocp.errors import InputError
from ocp.evaluation.sampling import with_short_replay
from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.uncertainty import Scenarios, Uncertainty
from ocp.models.schedule import Schedule
from ocp.mpc.allowed import overloaded
from ocp.mpc.assessment import Estimate, Forecast, checked
from ocp.mpc.believed import believed, zone_factors
from ocp.mpc.estimation.estimator import Estimating
from ocp.mpc.memory import Memory, Tuning
from ocp.mpc.messages import Decision, Measurement, with_findings
from ocp.mpc.news import News, updated
from ocp.mpc.situation import DONE
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.constraints import ReleaseWindow
from ocp.problem.detours import case_for, orders_for, plan_for, with_detours
from ocp.problem.plan import Plan, gate_rows_of, releases_of, schedule_of
from ocp.solvers.heuristics.order_search import reordered
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.orders.replanning import replanned
from ocp.solvers.solve import solve
from ocp.solvers.watch import Watch

# A step searches this share as long as a solve does, since it starts from a plan and someone is waiting for it.
_EFFORT = 0.25
# The plan in hand stays until there is news, or the estimate of demand has moved by this share. A road's capacity and
# the share who do not wait must move twice as far, and the time to respond by the second share of an interval.
_DRIFT, _RESPONSE_DRIFT = 0.04, 0.2
_RESPONSE, _UNPROMPTED, _LOST, _HELD = "response_min", "the share who do not wait", "lost_vehicles", "held"


def first_orders(case: Case, plan: Plan | None, tuning: Tuning, estimator: Estimating) -> tuple[Case, Memory]:
    """The case with the routes of the plan to start from, and a memory that holds that plan."""
    if case.caps:
        raise InputError("the orders policy releases each zone at once, which caps forbid: remove them, or use general")
    if plan is None:
        quick = case if case.solver.replay_scenarios else with_short_replay(case)
        plan = solve(quick, policy="orders", backend=tuning.backend, seed=tuning.seed, strict=False).plan
    case = case_for(case, plan)
    future = orders_for(case, plan).schedule
    future = future.select(future.share > 0)
    is_split = (future.share < 1 - DONE) | (future.start_min < future.end_min)
    # At a stated bottleneck, a zone's one order lets it go only as fast as there is room.
    for stream in future.stream[is_split & (not case.bottlenecks)]:
        raise InputError(
            f"the orders policy needs one order for each zone, but the plan splits {case.demand.streams[stream][0]!r}"
        )
    # No programme is built, so the grid is only a placeholder.
    return case, Memory(Grid(1.0, 1.0, 1.0), case.time_scale_min, estimator, future=future)


def _paced(model: Case, demand: Demand, issued: Schedule, orders: Schedule) -> Schedule:
    """The releases that follow from orders, behind those issued. They differ only at stated bottlenecks."""
    if not model.bottlenecks or not orders.share.size:
        return orders
    return gating.gated(model.replace(demand=demand), orders, issued)


def _whole(model: Case, demand: Demand, issued: Schedule, future: Schedule) -> Plan:
    return Plan.from_schedule(demand, Schedule.joined([issued, _paced(model, demand, issued, future)]))


def next_orders(case: Case, memory: Memory, tuning: Tuning, measurement: Measurement) -> tuple[Case, Memory, Decision]:
    """One step. The case comes back with any new routes, and the memory as a changed copy."""
    watch, now_min = Watch(tuning.time_limit_s), measurement.time_min
    issued = memory.issued
    if measurement.ordered is not None:
        case = with_detours(case, ((release.zone, release.route) for release in measurement.ordered))
        issued = given_orders(case, measurement).with_gates(issued.gates)
    news = memory.news.dated(measurement, case)
    model = updated(case, dataclasses.replace(news, capacity_vph={}))
    future = _for_the_rest(case.demand, issued, Schedule.joined([memory.future, memory.issued]), now_min)
    future = future.with_gates(memory.future.gates)
    plan = _whole(model, case.demand, issued, future)
    estimate = checked(memory.estimator.update(measurement, plan))
    forecast = memory.estimator.forecast(plan)

    factors = zone_factors(case.demand, estimate)
    loads, figures = factors / estimate.capacity.value, _figures(case, estimate, forecast, now_min)
    cause = _cause(case, memory, news, issued, now_min) or _drift(case, memory, loads, figures, tuning.interval_min)
    failure, reason = "", "The plan stands, since the day looks like the one that it was made for."
    if not (issued.zone_totals(case.demand) == 0) @ case.demand.zone_vehicles:
        reason = "Every zone has had its order."
    elif cause:
        before, expected = plan, _with_margin(model, forecast)
        # News and danger may bring an order forward even so.
        is_held = estimate.is_doubtful and news == memory.news and not figures[_LOST]
        if is_held:
            expected = _no_sooner(expected, future)
        try:
            case, future = _planned_again(case, expected, estimate, issued, future, now_min, tuning, watch)
        except (RuntimeError, ArithmeticError) as error:
            failure = f"the search raised {type(error).__name__}: {error}"
        plan = _whole(model, case.demand, issued, future)
        moved = len({own.zone for own in set(plan_for(case, plan)) - set(plan_for(case, before))})
        reason = f"Planned again, since {cause}. That changed {moved} of the orders."
        reason += " None was brought forward, since some readings are in doubt." * is_held
        forecast = memory.estimator.forecast(plan)
        figures = _figures(case, estimate, forecast, now_min)
        memory = dataclasses.replace(memory, planned_factors=loads, planned_figures=figures | {_HELD: float(is_held)})
    # Losses that the first plan has anyway are no reason to search again.
    planned_figures = {_LOST: figures[_LOST], **memory.planned_figures}

    # The gates keep the limits of the first plan.
    until_min = now_min + tuning.interval_min
    going, future = future.with_gates(memory.future.gates.split_at(now_min)[1]).split_at(until_min)
    going = _paced(model, case.demand, issued, going)
    broken = overloaded(model.replace(demand=case.demand), Schedule.joined([issued, going])) if case.bottlenecks else []
    memory = dataclasses.replace(
        memory,
        issued=Schedule.joined([issued, going]),
        future=future,
        time_min=now_min,
        news=news,
        factors=factors,
        planned_figures=planned_figures,
        failed_steps=memory.failed_steps + bool(failure),
        # A search that was cut short goes on at the next step.
        stale_steps=(memory.stale_steps + 1) * bool(failure or watch.is_late),
    )
    releases, demand = releases_of(case.demand, going), case.demand
    vehicles = going.zone_totals(demand) * factors * demand.zone_vehicles * (1 - case.behaviour.unprompted_share)
    decision = Decision(
        time_min=now_min,
        until_min=until_min,
        releases=tuple(releases),
        vehicles={own.zone: float(vehicles[demand.zones.index(own.zone)]) for own in releases},
        status="previous_plan" if failure else "solved",
        message=failure,
        reason=reason,
        is_last=not future.vehicles(demand).any() and not future.gates.border.size,
        gates=tuple(gate_rows_of(going.gates)),
        iterations=0,
        seconds=watch.seconds,
    )
    return case, memory, with_findings(decision, estimate, forecast, broken)


def _figures(case: Case, estimate: Estimate, forecast: Forecast | None, now_min: float) -> dict[str, float]:
    """What is watched beside demand, each as its difference from the case."""
    figures = {_LOST: sum(forecast.lost_vehicles.values()) if forecast else 0.0, _HELD: float(estimate.is_doubtful)}
    if estimate.response_min is not None:
        figures[_RESPONSE] = estimate.response_min.value - case.behaviour.mean_lag_min
    if estimate.unprompted_share is not None:
        figures[_UNPROMPTED] = estimate.unprompted_share.value - case.behaviour.unprompted_share
    for event in sorted(estimate.events, key=lambda event: event.at_min):
        if (event.until_min or math.inf) > now_min:
            figures[event.place] = (event.factor or 0.0) - 1
    return figures | {f"zone {own.zone!r}": float(own.share > 0.5) for own in estimate.unasked}


def _cause(case: Case, memory: Memory, news: News, issued: Schedule, now_min: float) -> str:
    """What calls for a new plan, apart from the estimate."""
    if news != memory.news:
        return "there is news"
    demand = case.demand
    given, decided, due = (
        own.zone_totals(demand) for own in (issued, memory.issued, memory.issued.split_at(now_min)[0])
    )
    is_rerouted = ~np.isin(issued.stream, memory.issued.stream)
    if (given > decided + 1e-6).any() or (given < due - 1e-6).any() or is_rerouted.any():
        return "the orders given differ from those decided"
    return "the last search was not finished" if memory.stale_steps else ""


def _drift(case: Case, memory: Memory, loads: Floats, figures: dict[str, float], interval_min: float) -> str:
    """How the day now looks unlike the one that was planned for, if it does."""
    if memory.planned_factors.size and not memory.planned_figures:
        # It was saved in format 1 or 2. The orders that are due go as stored, while its new estimator starts up.
        return ""
    planned = {_LOST: figures[_LOST], **memory.planned_figures}
    moved = {name: figures.get(name, 0.0) - planned.get(name, 0.0) for name in sorted(figures.keys() | planned.keys())}
    if moved.pop(_LOST) > max(_DRIFT * planned[_LOST], 0.5):
        return "more vehicles would be lost"
    if moved.pop(_HELD) < 0:
        return "the readings are no longer in doubt"
    if abs(moved.pop(_RESPONSE, 0.0)) > _RESPONSE_DRIFT * interval_min:
        return "people respond sooner or later than was thought"
    for name in (name for name, change in moved.items() if abs(change) > 2 * _DRIFT):
        return f"the estimate of {name} has changed"
    planned_loads = memory.planned_factors if memory.planned_factors.size else 1.0
    has_moved = np.abs(loads / planned_loads - 1) @ case.demand.zone_vehicles > _DRIFT * case.demand.vehicles
    return "the estimate of demand against capacity has changed" if has_moved else ""


def _planned_again(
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
    plan, is_fixed = _whole(model, demand, Schedule.joined([issued, left]), to_come), is_given | has_left
    expected = _with_scenarios(case, believed(model, estimate), now_min)
    if case.streets is not None:
        plan = replanned(expected, plan, is_fixed, now_min, watch, _EFFORT)
    elif ~is_fixed @ demand.zone_vehicles:
        plan = reordered(expected, plan, is_fixed, now_min, tuning.seed, watch)
    case = case_for(case, plan)
    whole = plan.schedule(case.demand)
    kept = future.select(is_fixed[demand.stream_zone[future.stream]])
    return case, _for_the_rest(case.demand, issued, Schedule.joined([kept, whole]), now_min).with_gates(future.gates)


def given_orders(case: Case, measurement: Measurement) -> Schedule:
    """The orders that a measurement reports."""
    issued = schedule_of(case.demand, measurement.ordered or ())
    for zone in np.flatnonzero(issued.zone_totals(case.demand) > 1 + 1e-6):
        raise InputError(f"ordered releases more than the whole of zone {case.demand.zones[zone]!r}")
    return issued


def _for_the_rest(demand: Demand, issued: Schedule, meant: Schedule, now_min: float) -> Schedule:
    """The first of these orders for each zone, for whatever of it has none. One that is overdue is due now."""
    left, meant = (
        1 - issued.zone_totals(demand),
        Schedule.joined([meant, Schedule.pulses(demand.usual_stream, now_min)]),
    )
    first = meant.select(np.unique(demand.stream_zone[meant.stream], return_index=True)[1])
    return Schedule.pulses(first.stream, np.maximum(first.start_min, now_min), left).select(left > 1e-6)


def _no_sooner(case: Case, future: Schedule) -> Case:
    """The case in which no zone may be ordered before its time in these orders."""
    zone = case.demand.stream_zone[future.stream]
    times_min = np.minimum(future.start_min, case.windows_min[1][zone]).tolist()
    windows = (ReleaseWindow(case.demand.zones[own], time_min) for own, time_min in zip(zone, times_min, strict=True))
    return case.replace(constraints=(*case.constraints, *windows))


def _with_margin(case: Case, forecast: Forecast | None) -> Case:
    """A plan is made for the likeliest day. So its margin to the hazard also covers half the way to a bad day's."""
    margins = [own for own in forecast.margins_min.values() if math.isfinite(own.value)] if forecast else []
    if case.streets is None or not margins:
        return case
    tightest = min(margins, key=lambda own: own.value)
    margin_min = case.streets.hazard_margin_min + (tightest.value - tightest.low) / 2
    return case.replace(streets=dataclasses.replace(case.streets, hazard_margin_min=min(margin_min, MAX_TIME_MIN)))


def _with_scenarios(case: Case, model: Case, now_min: float) -> Case:
    """The model with the hazards of the case's scenarios, and those of their events that may yet come."""
    own = case.uncertainty.scenarios
    ahead = [event for event in case.events if event.scenario and event.at_min > now_min]
    scenarios = None
    if own and (ahead or (case.streets and case.streets.hazards)):
        scenarios = Scenarios(np.zeros(1), np.ones((len(own), 1)), own.weights, own.names)
    return model.replace(uncertainty=Uncertainty(scenarios=scenarios), events=(*model.events, *ahead))
