"""`solve`: from a case to a replayed plan."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

from ocp.errors import InputError, SolveError, check_choice, check_count
from ocp.models.compiled import in_background
from ocp.models.diagrams import CustomDiagram, Greenshields
from ocp.models.limits import MAX_OPTIMISED_ROUTES
from ocp.problem import sampling
from ocp.problem.case import Case
from ocp.problem.constraints import Constraint
from ocp.problem.costs import Cost
from ocp.problem.outcome import Replay, Result
from ocp.problem.plan import Plan
from ocp.problem.replay import BAND_SCENARIOS, summarise
from ocp.problem.risk import Risk
from ocp.problem.scoring import Score
from ocp.problem.settings import POLICIES
from ocp.solvers.backends import backend_class
from ocp.solvers.backends.common import Watch
from ocp.solvers.contest import NESTED, Candidate
from ocp.solvers.linear_seed import needs_linear_seed
from ocp.solvers.orders import enter_orders
from ocp.solvers.relaxation import relaxation_bound
from ocp.solvers.search import Search
from ocp.solvers.seeds import with_more_margin
from ocp.solvers.tie_break import earliest_clearance
from ocp.solvers.verdict import verdict


def solve(
    case: Case,
    *,
    cost: Cost | None = None,
    risk: Risk | None = None,
    constraints: Sequence[Constraint] | None = None,
    policy: str = "general",
    backend: str = "casadi",
    seed: int = 0,
    strict: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Find the best plan of a policy class, and replay it on fresh scenarios.

    `cost` and `risk` replace the case's own, and `constraints` are added to its own. Without an optimum this raises
    SolveError, whose `result` holds the best valid plan; with `strict=False` that result is returned instead.
    `progress` is called with a line of text at each stage.
    """
    case = posed(case, cost, risk, constraints)
    check_choice("policy", policy, POLICIES)
    backend_class(backend).check_installed()
    search = Search(case, backend, seed, Watch(case.solver.time_limit_s, progress))
    result = _solved(search, policy)
    if strict and result.status != "optimal":
        raise SolveError(result.message, result)
    return result


def posed(
    case: Case, cost: Cost | None = None, risk: Risk | None = None, constraints: Sequence[Constraint] | None = None
) -> Case:
    """The case with these parts put in, checked for size."""
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, not {type(case).__name__}: read a file or a bundled name with load_case")
    check_count("the number of zones and routes to optimise", len(case.demand.streams), at_most=MAX_OPTIMISED_ROUTES)
    if constraints is not None and not isinstance(constraints, Sequence):
        raise InputError("constraints must be a list")
    return case.replace(
        cost=case.cost if cost is None else cost,
        risk=case.risk if risk is None else risk,
        constraints=(*case.constraints, *(constraints or ())),
    )


def _solved(search: Search, policy: str) -> Result:
    case, contest, watch = search.case, search.contest, search.watch
    # The relaxation is worth its seconds unless the closed form is exact. It runs beside the search.
    is_exact = (
        case.uncertainty.is_certain
        and not needs_linear_seed(case)
        and not isinstance(case.network.diagram, Greenshields | CustomDiagram)
    )
    relaxed = None if is_exact else in_background(lambda: relaxation_bound(case))
    run = search.optimise("general" if policy == "orders" else policy)
    if policy == "orders":
        enter_orders(contest)
    chosen = contest.candidates[-1] if policy == "metering" else contest.simplest(policy)
    if (
        case.solver.tie_break == "clearance"
        and policy in ("general", "isotonic", "threshold")
        and chosen.score.is_valid
    ):
        chosen = earliest_clearance(search, policy, chosen)
    if watch.is_late and policy == "orders":
        run.outcome = "time"

    watch.say("Replaying on fresh scenarios")
    sample, replays = sampling.fresh(case, contest.seed), dict[int, tuple[Plan, Score, Replay]]()

    def replayed(candidate: Candidate) -> tuple[Plan, Score, Replay]:
        # By way of the plan, so that the figures are those of the very rows that are saved.
        if id(candidate) not in replays:
            plan = Plan.from_schedule(case.demand, candidate.orders)
            score = contest.scorer(plan.schedule(case.demand), sample, keep_series=BAND_SCENARIOS)
            replays[id(candidate)] = plan, score, summarise(score)
        return replays[id(candidate)]

    if replayed(chosen)[1].gridlock_share and not chosen.score.gridlock_share and policy in NESTED[2:]:
        chosen = with_more_margin(contest, chosen)
    if replayed(chosen)[1].violation and chosen.score.is_valid and policy != "metering":
        # The judging sample was kind to a limit, so the next best plans get their turn.
        others = sorted((c for c in contest.within(policy) if c.score.is_valid), key=lambda c: c.score.rank)
        chosen = next((other for other in others if replayed(other)[1].is_valid), chosen)
    if policy != "metering" and case.solver.tie_break != "clearance":
        # Sampling error must not leave the plan behind one that it is shown beside.
        for rival in (c for c in contest.within(policy) if c is search.no_control or c is search.single_switch):
            *faults, objective = replayed(rival)[1].rank
            if (*faults, rival.ceiling(objective)) < replayed(chosen)[1].rank:
                chosen = rival
    plan, score, replay = replayed(chosen)
    bounds = [search.bound]
    with contextlib.suppress(TimeoutError):
        watch.say("Bounding the optimum")
        bounds.append(relaxed and relaxed.result(None if math.isinf(watch.left_s) else max(watch.left_s, 0.0)))
    bound = max((value for value in bounds if value), default=None)
    status, message = verdict(policy, run, replay, bound, is_certain=case.uncertainty.is_certain)
    return Result(
        case=case,
        status=status,
        message=message,
        plan=plan if score.is_valid else None,
        replay=replay if score.is_valid else None,
        no_control=replayed(search.no_control)[2],
        single_switch=replayed(search.single_switch)[2],
        general=replayed(contest.best("general"))[2] if policy == "orders" else None,
        policy=policy,
        backend=search.backend,
        source=chosen.source,
        structure="threshold" if policy == "metering" else chosen.structure,
        nlp_objective=run.nlp_objective,
        lower_bound=bound,
        iterations=search.iterations,
        seconds=watch.seconds,
        seed=contest.seed,
        details=run.details | search.switch_details,
        multipliers=run.multipliers,
    )
