"""From a case with streets to a plan that the street simulator has driven."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocp.evaluation.replay import replay_alone, with_rivals, without_frames
from ocp.evaluation.score import Score
from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.problem.detours import case_for, with_detours
from ocp.problem.outcome import Result
from ocp.problem.plan import Plan
from ocp.solvers import street_messages
from ocp.solvers.bounds.closed_form import closed_form_bound
from ocp.solvers.conclusion import concluded
from ocp.solvers.heuristics import seeds
from ocp.solvers.heuristics.single_switch import SwitchSearch
from ocp.solvers.line_search import line_search
from ocp.solvers.orders import lanes, splits, waves
from ocp.solvers.orders.generation import Generation, Solved
from ocp.solvers.orders.problem import OrderProblem
from ocp.solvers.orders.search import OrderSearch
from ocp.solvers.policies.base import Policy
from ocp.solvers.policies.closed_forms import SingleSwitch
from ocp.solvers.policies.single_orders import Orders
from ocp.solvers.search.candidates import Candidate, CandidatePool
from ocp.solvers.search.refinement import SolveRun
from ocp.solvers.search.state import Search
from ocp.solvers.street_reservoir import StreetReservoir
from ocp.solvers.watch import Watch

# Junctions can carry a little more or less than their rows say, so a plan's times are also scaled by these.
_PACES = (1.0, 0.9, 1.1, 1.4, 2.0)
_HEAD_START = 0.01


class _Found(NamedTuple):
    source: str
    structure: str
    plan: Plan


def solve_on_streets(case: Case, policy: Policy, start: Plan | None, backend: str, seed: int, watch: Watch) -> Result:
    """The programme for orders serves every policy: the others take their routes and bottlenecks from it."""
    if case.pickups or case.refuges or case.stations:
        case.sites  # noqa: B018 (refuses a wrong one before the search)
    problem, found, search = OrderProblem(case, watch), list[_Found](), None
    if "orders" in policy:
        starts = [] if start is None else [problem.choice_of(start)]
        if starts and isinstance(policy, Orders):
            problem.in_hand = starts[0]
        search = OrderSearch(problem, starts)
        relaxed, choice = search.relaxed, search.best()
        found.append(_Found("orders, improved on the streets", "orders", problem.plan(choice)))
    else:
        relaxed = Generation(problem, np.arange(problem.zones.size), may_reroute=False).relax()
    run, reservoir = SolveRun("converged", "", relaxed.flows.objective), None
    if isinstance(policy, Orders):
        found.append(_Found("linear programme", "general", relaxed.plan()))
    elif policy.programme is not None:
        reservoir = StreetReservoir(relaxed)
        run, plans = reservoir.solve(policy.programme, backend, seed, watch)
        found += map(_Found._make, plans)
        # The bathtub knows nothing of the hazard, nor of links in other scenarios.
        found += [_Found("linear programme", "general", relaxed.plan())] * ("general" in policy)
    else:
        run = SolveRun("converged", "")
        found += [_metering(relaxed, seed, watch)] if "metering" in policy else []

    routes = ((release.zone, release.route) for plan in [start or (), *(own.plan for own in found)] for release in plan)
    pool = CandidatePool(with_detours(case, routes), seed, watch)
    if start is not None:
        pool.enter_own(start)
    watch.say("Driving no control")
    no_control = seeds.enter_no_control(pool)
    single_switch, details = _enter_single_switch(pool, relaxed, is_asked=isinstance(policy, SingleSwitch))
    _enter(pool, found)
    run.outcome = "time" if watch.is_late else run.outcome
    state = Search(
        pool, backend, closed_form_bound(case), no_control, single_switch, details, iterations=run.iterations
    )
    result = _with_rivals(concluded(case, state, policy, run), watch)
    if reservoir is not None:
        result = replace(result, multipliers=reservoir.by_streams_of(case_for(case, result.plan), run.multipliers))
    if result.plan is not None and result.replay is not None and policy.programme is not None:
        loads = lanes.with_worth(case, result.plan, result.replay, seed, watch)
        result = replace(result, replay=replace(result.replay, bottlenecks=loads))
        if search is not None and isinstance(policy, Orders):
            result = replace(result, by_waves=waves.table(search, result), splits=splits.advice(search, result))
    return replace(result, message=street_messages.message(result), seconds=watch.seconds)


def _with_rivals(result: Result, watch: Watch) -> Result:
    case, replay, base, seed = result.case, result.replay, result.no_control, result.seed
    watch.say("Driving by live traffic")
    if case.street_model.route_book.has_closures:
        # As a plan, it was warned of closures to come.
        base = replay_alone(case, None, seed)
        base = base if replay is None else without_frames(base)
    if replay is None:
        return replace(result, no_control=with_rivals(case, None, base, seed, lambda: watch.is_late))
    replay = with_rivals(case, result.plan, replay, seed, lambda: watch.is_late)
    return replace(result, replay=replay, no_control=replace(base, reservoir=replay_alone(case.reservoir, None, seed)))


def _metering(relaxed: Solved, seed: int, watch: Watch) -> _Found:
    case = StreetReservoir(relaxed).case
    schedule = seeds.steady_metering(CandidatePool(case, seed, watch))
    return _Found("metering", "metering", Plan.from_schedule(case.demand, schedule))


def _enter_single_switch(pool: CandidatePool, relaxed: Solved, *, is_asked: bool) -> tuple[Candidate, dict[str, float]]:
    """Searched in full only where it is the policy: each trial is a drive."""
    pool.watch.say("Searching single switches")
    search = SwitchSearch(pool.case)
    switch = search.rough(pool.nominal, pool.watch, None if is_asked else float(relaxed.time_min(0.99).max()) / 4)
    candidate = pool.enter("single switch", "single-switch", search.schedule(switch), is_seed=True)
    return candidate, {"switch_min": switch.time_min, "cutoff_km": search.cutoff_km(switch)}


def _enter(pool: CandidatePool, found: list[_Found]) -> None:
    """Enter the best plan from each source. One that a programme has timed is also tried at other paces."""
    for source in dict.fromkeys(own.source for own in found):
        schedules = [(own.structure, own.plan.schedule(pool.case.demand)) for own in found if own.source == source]
        if schedules[0][0] in ("orders", "metering"):
            pool.enter(source, *schedules[0])
            continue
        scored = [(structure, pool.quick(schedule)) for structure, schedule in schedules]
        _enter_paced(pool, source, *min(scored, key=lambda entry: entry[1].rank))


def _enter_paced(pool: CandidatePool, source: str, structure: str, score: Score) -> None:
    pool.enter(source, structure, score.schedule)
    pace, paced = line_search(lambda pace: pool.quick(score.schedule.stretched(pace)), _PACES, 1)
    if pace != 1:
        pool.enter(f"{source}, {'slowed down' if pace > 1 else 'sped up'}", structure, paced.schedule)
    # A bottleneck that is fed at exactly its capacity loses every chance gap. A short queue from the start fills them.
    early, rest = score.schedule.delayed(-_HEAD_START * score.schedule.end_min.max()).split_at(0.0)
    ahead = pool.quick(Schedule.joined([Schedule.pulses(early.stream, 0.0, early.share), rest]))
    if ahead.rank < paced.rank:
        pool.enter(f"{source}, with a head start", structure, ahead.schedule)
