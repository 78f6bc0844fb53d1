"""Closed loop with one order a zone. Zones that have none yet are planned again, and no order is taken back."""

from __future__ import annotations

import dataclasses

import numpy as np

from ocp.errors import InputError
from ocp.evaluation.sampling import with_short_replay
from ocp.models.schedule import Schedule
from ocp.mpc.allowed import overloaded
from ocp.mpc.assessment import checked
from ocp.mpc.believed import zone_factors
from ocp.mpc.estimation.estimator import Estimating
from ocp.mpc.memory import Memory, Tuning
from ocp.mpc.messages import Decision, Measurement, with_findings
from ocp.mpc.news import updated
from ocp.mpc.order_causes import HELD, LOST, cause_of, drift_of, figures_of, with_first_dangers
from ocp.mpc.order_planning import for_the_rest, no_sooner, paced, planned_again, whole_plan, with_margin
from ocp.mpc.situation import DONE
from ocp.problem.case import Case
from ocp.problem.detours import case_for, orders_for, plan_for, with_detours
from ocp.problem.plan import Plan, gate_rows_of, releases_of, schedule_of
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.solve import solve
from ocp.solvers.watch import Watch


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


def next_orders(case: Case, memory: Memory, tuning: Tuning, measurement: Measurement) -> tuple[Case, Memory, Decision]:
    """One step. The case comes back with any new routes, and the memory as a changed copy."""
    watch, now_min = Watch(tuning.time_limit_s), measurement.time_min
    issued = memory.issued
    if measurement.ordered is not None:
        case = with_detours(case, ((release.zone, release.route) for release in measurement.ordered))
        issued = given_orders(case, measurement).with_gates(issued.gates)
    news = memory.news.dated(measurement, case)
    model = updated(case, dataclasses.replace(news, capacity_vph={}))
    future = for_the_rest(case.demand, issued, Schedule.joined([memory.future, memory.issued]), now_min)
    future = future.with_gates(memory.future.gates)
    plan = whole_plan(model, case.demand, issued, future)
    estimate = checked(memory.estimator.update(measurement, plan))
    forecast = memory.estimator.forecast(plan)

    factors = zone_factors(case.demand, estimate)
    loads, figures = factors / estimate.capacity.value, figures_of(case, estimate, forecast, now_min)
    cause = cause_of(case, memory, news, issued, now_min) or drift_of(case, memory, loads, figures, tuning.interval_min)
    failure, reason = "", "The plan stands, since the day looks like the one that it was made for."
    if not (issued.zone_totals(case.demand) == 0) @ case.demand.zone_vehicles:
        reason = "Every zone has had its order."
    elif cause:
        before, expected = plan, with_margin(model, forecast)
        # News and danger may bring an order forward even so.
        is_held = estimate.is_doubtful and news == memory.news and not figures[LOST]
        if is_held:
            expected = no_sooner(expected, future)
        try:
            case, future = planned_again(case, expected, estimate, issued, future, now_min, tuning, watch)
        except (RuntimeError, ArithmeticError) as error:
            failure = f"the search raised {type(error).__name__}: {error}"
        plan = whole_plan(model, case.demand, issued, future)
        moved = len({own.zone for own in set(plan_for(case, plan)) - set(plan_for(case, before))})
        outcome = "That failed, so the plan stands." if failure else f"That changed {moved} of the orders."
        reason = f"Planned again, since {cause}. {outcome}"
        reason += " None was brought forward, since some readings are in doubt." * is_held
        forecast = memory.estimator.forecast(plan)
        figures = figures_of(case, estimate, forecast, now_min)
        memory = dataclasses.replace(memory, planned_factors=loads, planned_figures=figures | {HELD: float(is_held)})

    # The gates keep the limits of the first plan.
    until_min = now_min + tuning.interval_min
    going, future = future.with_gates(memory.future.gates.split_at(now_min)[1]).split_at(until_min)
    going = paced(model, case.demand, issued, going)
    broken = overloaded(model.replace(demand=case.demand), Schedule.joined([issued, going])) if case.bottlenecks else []
    memory = dataclasses.replace(
        memory,
        issued=Schedule.joined([issued, going]),
        future=future,
        time_min=now_min,
        news=news,
        factors=factors,
        planned_figures=with_first_dangers(memory.planned_figures, figures),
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


def given_orders(case: Case, measurement: Measurement) -> Schedule:
    """The orders that a measurement reports."""
    issued = schedule_of(case.demand, measurement.ordered or ())
    for zone in np.flatnonzero(issued.zone_totals(case.demand) > 1 + 1e-6):
        raise InputError(f"ordered releases more than the whole of zone {case.demand.zones[zone]!r}")
    return issued
