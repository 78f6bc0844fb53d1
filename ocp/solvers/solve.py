"""`solve`: from a case to a replayed plan."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from ocp.errors import InputError, SolveError, check_count
from ocp.models.compiled import in_background
from ocp.models.diagrams import Trapezoidal, Triangular
from ocp.models.limits import MAX_OPTIMISED_ROUTES
from ocp.problem.case import Case
from ocp.problem.constraints import Constraint
from ocp.problem.costs import Cost
from ocp.problem.outcome import Result
from ocp.problem.risk import Risk
from ocp.solvers.bounds.relaxation import relaxation_bound
from ocp.solvers.conclusion import concluded
from ocp.solvers.heuristics import seeds
from ocp.solvers.heuristics.linear_seed import needs_linear_seed
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.policies import policy_named
from ocp.solvers.policies.base import Policy
from ocp.solvers.policies.earliest import enter_earliest
from ocp.solvers.policies.programmes import Programmed
from ocp.solvers.watch import Watch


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
    plans = policy_named(policy)
    backend_class(backend).check_installed()
    watch = Watch(case.solver.time_limit_s, progress)
    if case.streets is None:
        result = _solve_on_reservoir(case, plans, backend, seed, watch)
    else:
        from ocp.solvers.streets.solve import solve_on_streets

        result = solve_on_streets(case, plans, backend, seed, watch)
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


def _solve_on_reservoir(case: Case, policy: Policy, backend: str, seed: int, watch: Watch) -> Result:
    search, relaxed = seeds.new_search(case, backend, seed, watch), _start_relaxation(case)
    run = policy.optimise(search)
    if (
        case.solver.tie_break == "clearance"
        and isinstance(policy, Programmed)
        and search.pool.best(policy).score.is_valid
    ):
        enter_earliest(search, policy)

    def relaxed_bound() -> float | None:
        if relaxed is not None:
            watch.say("Bounding the optimum")
            with contextlib.suppress(TimeoutError):
                return relaxed.result(None if math.isinf(watch.left_s) else max(watch.left_s, 0.0))
        return None

    return concluded(case, search, policy, run, tighter_bound=relaxed_bound)
