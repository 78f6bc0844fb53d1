"""From a case with streets to a plan that the street simulator has driven."""

from __future__ import annotations

import dataclasses

from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.problem.detours import case_for, with_detours
from ocp.problem.outcome import Replay, Result
from ocp.problem.plan import Plan
from ocp.problem.scoring import sampling
from ocp.problem.scoring.replay import BAND_SCENARIOS, replay_alone, summarise, with_rivals
from ocp.problem.scoring.reservoir import Score
from ocp.problem.scoring.streets import StreetScorer
from ocp.solvers.bounds.closed_form import closed_form_bound
from ocp.solvers.heuristics import seeds
from ocp.solvers.heuristics.single_switch import SwitchSearch
from ocp.solvers.line_search import line_search
from ocp.solvers.search.candidates import TIE_TOLERANCE_PCT, Candidate, CandidatePool, stretched
from ocp.solvers.search.refinement import Run
from ocp.solvers.search.verdict import verdict
from ocp.solvers.streets.generation import Flows, generate
from ocp.solvers.streets.orders import StreetOrders
from ocp.solvers.streets.programme import StreetProgramme
from ocp.solvers.streets.routes import Routes
from ocp.solvers.watch import Watch

# Junctions can carry a little more or less than their rows say, so a plan is also tried on a faster and a slower clock.
_PACES = (1.0, 0.9, 1.1, 1.4, 2.0)


def street_programme(case: Case, policy: str, seed: int, watch: Watch) -> tuple[Routes, Flows, StreetProgramme]:
    """The routes and bottlenecks of a case, and the programme that they make."""
    routes = Routes(case, usual_only=policy not in ("general", "orders"))
    flows = generate(routes, case.flow_limits.clearance_min, seed, watch)
    return routes, flows, StreetProgramme(routes, flows)


def solve_on_streets(case: Case, policy: str, backend: str, seed: int, watch: Watch) -> Result:
    routes, flows, programme = street_programme(case, policy, seed, watch)
    pool = CandidatePool(with_detours(case, routes.streams), seed, watch)
    watch.say("Driving no control")
    no_control = seeds.enter_no_control(pool)
    single_switch, details = _enter_single_switch(pool, flows.end_min, is_asked=policy == "single-switch")
    run, general = Run("converged", ""), None
    if policy == "metering":
        metered = Plan.from_schedule(
            programme.case.demand, seeds.steady_metering(CandidatePool(programme.case, seed, watch))
        )
        pool.enter("metering", "metering", metered.schedule(pool.case.demand))
    elif policy != "single-switch":
        run, plans = programme.solve("general" if policy == "orders" else policy, backend, seed, watch)
        general = _enter_plans(pool, plans)
    if policy in ("general", "orders"):
        _enter_orders(pool, StreetOrders(pool, routes, flows), general, no_control)
    run.outcome = "time" if watch.is_late else run.outcome

    watch.say("Driving the plan on fresh scenarios")
    replays = _Replays(case, seed)
    chosen = pool.candidates[-1] if policy == "metering" else _chosen(pool, policy, replays, no_control)
    plan, score = replays.of(chosen)
    shown = score.case if score.is_valid else case
    replay, base = summarise(score, programme.lane_worth(run.multipliers)), replays.summary(no_control)
    watch.say("Driving everyone at once, by live traffic")
    if score.is_valid:
        replay = with_rivals(shown, plan, replay, seed)
        base = dataclasses.replace(base, reservoir=replay_alone(case.reservoir, None, seed))
    else:
        base = with_rivals(case, None, base, seed)
    bound = closed_form_bound(case)
    status, message = verdict(policy, run, replay, bound, is_certain=case.uncertainty.is_certain)
    freest = None
    if policy == "orders":
        freest = replays.summary(min(pool.best("general"), chosen, key=lambda other: replays.of(other)[1].rank))
    return Result(
        case=shown,
        status=status,
        message=message,
        plan=plan if score.is_valid else None,
        replay=replay if score.is_valid else None,
        no_control=base,
        single_switch=replays.summary(single_switch),
        general=freest,
        policy=policy,
        backend=backend,
        source=chosen.source,
        structure="threshold" if policy == "metering" else chosen.structure,
        nlp_objective=run.nlp_objective,
        lower_bound=bound,
        iterations=run.iterations,
        seconds=watch.seconds,
        seed=seed,
        details=run.details | details,
        multipliers=programme.by_streams_of(shown, run.multipliers),
    )


def _enter_single_switch(pool: CandidatePool, end_min: float, *, is_asked: bool) -> tuple[Candidate, dict[str, float]]:
    """Searched in full only where it is the policy: each trial is a drive."""
    pool.watch.say("Searching single switches")
    search = SwitchSearch(pool.case)
    switch = search.rough(pool.nominal, pool.watch, None if is_asked else end_min / 4)
    candidate = pool.enter("single switch", "single-switch", search.schedule(switch), is_seed=True)
    return candidate, {"switch_min": switch.time_min, "cutoff_km": search.cutoff_km(switch)}


def _enter_plans(pool: CandidatePool, plans: list[tuple[str, str, Plan]]) -> Schedule | None:
    """Enter the best of the programme's plans on the streets, and give it."""
    scored = [(pool.quick(plan.schedule(pool.case.demand)), source, structure) for source, structure, plan in plans]
    if not scored:
        return None
    score, source, structure = min(scored, key=lambda entry: entry[0].rank)
    pool.enter(source, structure, score.schedule)
    pace, gated = line_search(lambda pace: pool.quick(stretched(score.schedule, pace)), _PACES, 1)
    if pace != 1:
        pool.enter(f"{source}, {'slowed down' if pace > 1 else 'sped up'}", structure, gated.schedule)
    return score.schedule


def _enter_orders(pool: CandidatePool, search: StreetOrders, general: Schedule | None, no_control: Candidate) -> None:
    source = "orders, improved on the streets"
    search.start(general)
    if not pool.watch.is_late:
        search.improve()
    found = pool.enter(source, "orders", search.schedule())
    if _padded(found.score, 0.5) > no_control.score.rank and not pool.watch.is_late:
        search.hasten()
        pool.enter(source, "orders", search.schedule())


def _padded(score: Score, part: float = 1.0) -> tuple[float, float, float]:
    """A rank that gives a plan the benefit of the tie tolerance."""
    settings = score.case.solver
    tolerance_pct = TIE_TOLERANCE_PCT if settings.tie_tolerance_pct is None else settings.tie_tolerance_pct
    return *score.rank[:2], score.objective * (
        1 - part * tolerance_pct / 100
    ) if score.objective > 0 else score.objective


class _Replays:
    """Replays candidates, each at most once, as `simulate` would replay their saved plans."""

    def __init__(self, case: Case, seed: int) -> None:
        self._case, self._sample = case, sampling.fresh(case, seed)
        self._done: dict[int, tuple[Plan, Score]] = {}

    def of(self, candidate: Candidate) -> tuple[Plan, Score]:
        if id(candidate) not in self._done:
            plan = Plan.from_schedule(candidate.score.case.demand, candidate.schedule)
            case = case_for(self._case, plan)
            score = StreetScorer(case)(plan.schedule(case.demand), self._sample, keep_series=BAND_SCENARIOS)
            self._done[id(candidate)] = plan, score
        return self._done[id(candidate)]

    def summary(self, candidate: Candidate) -> Replay:
        return summarise(self.of(candidate)[1])


def _chosen(pool: CandidatePool, policy: str, replays: _Replays, no_control: Candidate) -> Candidate:
    """The best plan of the class that is valid on fresh scenarios. Among those that tie, the least time on the road."""
    ranked = sorted(pool.within(policy), key=lambda candidate: candidate.score.rank)
    tied = [candidate for candidate in ranked if _padded(candidate.score) <= ranked[0].score.rank]
    # A plan has to keep people off the road for notably longer to be worth more than no plan.
    first = min(tied, key=lambda candidate: candidate.score.mean("road_min") * (0.95 if candidate is no_control else 1))
    for candidate in (first, *ranked):
        score = replays.of(candidate)[1]
        if score.is_valid and _padded(score) <= replays.of(no_control)[1].rank:
            return candidate
    return first
