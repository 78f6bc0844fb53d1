"""One step's look ahead, for each policy."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.mpc.allowed import Gates, through_bottlenecks
from ocp.mpc.memory import Memory, Tuning
from ocp.mpc.predictor import Predictor
from ocp.mpc.situation import DONE, Situation
from ocp.problem.constraints import ReleaseCaps
from ocp.solvers.heuristics.seeds import even_gates
from ocp.solvers.heuristics.single_switch import Switch, SwitchSearch
from ocp.solvers.line_search import Ranked
from ocp.solvers.lineup import Lineup
from ocp.solvers.nlp.optimiser import LIMIT_NOT_MET
from ocp.solvers.watch import Watch


class Outlook(NamedTuple):
    """Orders for everyone who has none yet, or why they cannot be used."""

    future: Schedule
    iterations: int = 0
    failure: str = ""
    switch_min: float | None = None
    cutoff_km: float | None = None
    guess: Schedule = NO_RELEASES
    opened: Schedule = NO_RELEASES


def plan_general(predictor: Predictor, situation: Situation, memory: Memory, tuning: Tuning, watch: Watch) -> Outlook:
    """The general optimum."""
    return _plan_optimum(predictor, situation, memory, tuning, watch, lambda future: future)


def plan_threshold(predictor: Predictor, situation: Situation, memory: Memory, tuning: Tuning, watch: Watch) -> Outlook:
    """As many as the general optimum releases, nearest first."""
    demand = situation.case.demand

    def in_line(future: Schedule) -> Schedule:
        if not situation.vehicles_to_order.any():
            return future
        zone = demand.stream_zone[future.stream]
        vehicles = future.share * situation.scale[zone] * demand.zone_vehicles[zone]
        lined_up = Lineup(situation.case.layout.whole_trips, situation.vehicles_to_order).keeping_pace_with(
            future, vehicles
        )
        return Gates(situation)(lined_up.delayed(-situation.now_min))

    return _plan_optimum(predictor, situation, memory, tuning, watch, in_line)


def _plan_optimum(
    predictor: Predictor,
    situation: Situation,
    memory: Memory,
    tuning: Tuning,
    watch: Watch,
    shaped: Callable[[Schedule], Schedule],
) -> Outlook:
    demand, now_min = situation.case.demand, situation.now_min
    if not situation.to_optimise.any() and not situation.has_gates_to_set:
        return Outlook(situation.completed(NO_RELEASES))
    start, kind = memory.future, "plan"
    if memory.guess.rows:
        start, kind = situation.completed(memory.guess.split_at(now_min)[1]), "solution"
    # No gradient leads out of a jam, so IPOPT cannot start from one.
    if not tuning.warm_start or predictor.headroom.jams(start):
        even = Schedule.pulses(np.arange(len(demand.streams)), now_min)
        even = even._replace(end_min=even.end_min + memory.grid.release_min)
        start, kind = situation.completed(even.with_gates(even_gates(situation.case).delayed(now_min))), "neutral"
    guess, attempt = predictor.optimise(start, watch, kind)
    # Where a limit cannot be met, the solution is the one that breaks it least.
    if attempt.solution.outcome != "converged" and attempt.solution.reason != LIMIT_NOT_MET:
        return Outlook(memory.future, attempt.iterations, f"IPOPT did not converge ({attempt.solution.reason})")
    future = shaped(situation.completed(attempt.tidy_schedule.delayed(now_min)))
    # The plan in hand may be finer than the grid, and near the end everyone may as well go. Ties go to the first.
    rivals = [situation.completed(NO_RELEASES), memory.future, future]
    if situation.case.caps:
        # The programme keeps the inflow cap exactly only if all zones' counts are off by one factor.
        rivals = [memory.future, future, Gates(situation)(future.delayed(-now_min))]
    rivals = [through_bottlenecks(situation, rival) for rival in rivals]
    return Outlook(min(rivals, key=lambda schedule: predictor.prospect(schedule).rank), attempt.iterations, guess=guess)


def plan_switch(predictor: Predictor, situation: Situation, memory: Memory, tuning: Tuning, watch: Watch) -> Outlook:
    """The cut-off is chosen once, as in the paper. Later steps move the switch time."""
    demand, now_min, last = situation.case.demand, situation.now_min, memory.future
    # The gates pace its releases afterwards.
    exit_events = [event for event in situation.case.events if event.exit]
    search = SwitchSearch(
        situation.case.replace(caps=ReleaseCaps(), bottlenecks=(), events=exit_events), situation.vehicles_to_order
    )
    gates = Gates(situation)

    def score(schedule: Schedule) -> Ranked:
        return predictor.prospect(gates(schedule))

    last_min = float(last.start_min.max()) - now_min
    if situation.issued.share.size:
        # Caps and windows can hold back some of those whose gate is already open.
        held = np.maximum(memory.opened.zone_totals(demand) - 1 + situation.unordered, 0.0)
        held_share = np.average(held / np.maximum(situation.unordered, DONE), weights=situation.vehicles_to_order)
        last_min = last_min if memory.switch_min is None else max(memory.switch_min - now_min, 0.0)
        first_share = min(round(float(held_share), 6), 1.0)
        switch = search.timed(score, watch, first_share, last_min if tuning.warm_start else None)
        fresh = search.rough(score, watch, switch.time_min if tuning.warm_start else None)
    elif tuning.warm_start and np.unique(last.end_min).size == 2 and last.start_min.min() == now_min:
        first = last.select(last.start_min == now_min)
        # About as many vehicles fit on the road, however many turn out to be waiting.
        first_share = min(float(first.vehicles(demand).sum() / situation.waiting.sum()), 0.97)
        switch = fresh = search.near(score, Switch(first_share, last_min), watch)[0]
    else:
        switch = fresh = search.anywhere(score, watch)[0]
    schedule = search.schedule(switch)
    opened = situation.completed(schedule.delayed(now_min)).split_at(now_min + tuning.interval_min)[0]
    return Outlook(
        gates(schedule),
        search.evaluations,
        switch_min=switch.time_min,
        cutoff_km=search.cutoff_km(fresh),
        opened=Schedule.joined([situation.issued, opened]).merged(),
    )


class Planner(NamedTuple):
    """A closed-loop policy. Without `plan` it only meters."""

    plan: Callable[[Predictor, Situation, Memory, Tuning, Watch], Outlook] | None
    uses_ipopt: bool = False


PLANNERS = {
    "general": Planner(plan_general, uses_ipopt=True),
    "threshold": Planner(plan_threshold, uses_ipopt=True),
    "single-switch": Planner(plan_switch),
    "metering": Planner(None),
}
