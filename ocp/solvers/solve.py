"""`solve`: from a case to a replayed plan."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from ocp.errors import InputError, SolveError, check_choice, check_count
from ocp.models.compiled import in_background
from ocp.models.diagrams import Trapezoidal, Triangular
from ocp.models.limits import MAX_OPTIMISED_ROUTES
from ocp.problem.case import Case
from ocp.problem.constraints import Constraint
from ocp.problem.costs import Cost
from ocp.problem.outcome import Result
from ocp.problem.risk import Risk
from ocp.problem.settings import POLICIES
from ocp.solvers.bounds.relaxation import relaxation_bound
from ocp.solvers.driver import Search
from ocp.solvers.final import Final
from ocp.solvers.heuristics.linear_seed import needs_linear_seed
from ocp.solvers.heuristics.orders import enter_orders
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.search.candidates import NESTED
from ocp.solvers.search.verdict import verdict
from ocp.solvers.tie_break import earliest_clearance
from ocp.solvers.watch import Watch

_SIMULATOR_ERROR = 2e-4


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
    case = checked_case(case, cost, risk, constraints)
    check_choice("policy", policy, POLICIES)
    backend_class(backend).check_installed()
    watch = Watch(case.solver.time_limit_s, progress)
    if case.streets is None:
        result = _solved(Search(case, backend, seed, watch), policy)
    else:
        from ocp.solvers.streets.solve import solve_on_streets

        result = solve_on_streets(case, policy, backend, seed, watch)
    if strict and result.status != "optimal":
        raise SolveError(result.message, result)
    return result


def checked_case(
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


def _start_relaxation(case: Case) -> Future[float | None] | None:
    """The convex relaxation's bound, found beside the search. None where the closed form is exact already."""
    is_kinked = isinstance(case.network.diagram, Triangular | Trapezoidal)
    if is_kinked and case.uncertainty.is_certain and not needs_linear_seed(case):
        return None
    return in_background(lambda: relaxation_bound(case))


def _solved(search: Search, policy: str) -> Result:
    case, pool, watch = search.case, search.pool, search.watch
    relaxed = _start_relaxation(case)
    run = search.optimise("general" if policy == "orders" else policy)
    if policy == "orders":
        enter_orders(pool)
        run.outcome = "time" if watch.is_late else run.outcome
    chosen = pool.candidates[-1] if policy == "metering" else pool.simplest(policy)
    if case.solver.tie_break == "clearance" and policy in NESTED[2:] and chosen.score.is_valid:
        chosen = earliest_clearance(search, policy, chosen)

    watch.say("Replaying on fresh scenarios")
    final = Final(search)
    chosen, plan, score, replay = final.confirmed(chosen, policy)
    no_control, single_switch = (final.replayed(c).replay for c in (search.no_control, search.single_switch))
    general = final.replayed(pool.best("general")).replay if policy == "orders" else None
    bounds = [search.bound]
    if relaxed is not None:
        watch.say("Bounding the optimum")
        with contextlib.suppress(TimeoutError):
            bounds.append(relaxed.result(None if math.isinf(watch.left_s) else max(watch.left_s, 0.0)))
    bound = max((value for value in bounds if value is not None), default=None)
    if bound is not None and replay.objective < bound <= replay.objective * (1 + _SIMULATOR_ERROR):
        # The plan meets the bound as closely as the simulator can tell, and a lower bound is still a bound.
        bound = replay.objective
    status, message = verdict(policy, run, replay, bound, is_certain=case.uncertainty.is_certain)
    return Result(
        case=case,
        status=status,
        message=message,
        plan=plan if score.is_valid else None,
        replay=replay if score.is_valid else None,
        no_control=no_control,
        single_switch=single_switch,
        general=general,
        policy=policy,
        backend=search.backend,
        source=chosen.source,
        structure="threshold" if policy == "metering" else chosen.structure,
        nlp_objective=run.nlp_objective,
        lower_bound=bound,
        iterations=search.iterations,
        seconds=watch.seconds,
        seed=pool.seed,
        details=run.details | search.switch_details,
        multipliers=run.multipliers,
    )
