"""Plans that clear early, among the near-optimal ones."""

from __future__ import annotations

from ocp import tolerances
from ocp.problem.constraints import Limit
from ocp.problem.costs import Clearance
from ocp.problem.risk import Expectation
from ocp.solvers.heuristics.metering import metering
from ocp.solvers.search.candidates import CandidatePool
from ocp.solvers.search.refinement import PlanClass, Refinement
from ocp.solvers.search.selection import Selection, tie_tolerance
from ocp.solvers.search.state import Search

_POWER = 12.0


def enter_earliest(search: Search, policy: PlanClass) -> None:
    """Minimise a clearance measure while the objective stays within the tolerance."""
    case, pool = search.case, search.pool
    best = pool.best(policy).score.objective
    ceiling = best + abs(best) * tie_tolerance(case)
    if "general" in policy:
        pool.enter("metering, its last roadful reversed", "general", metering(case, last_reversed=True))
    # A limit counts as met a little above its value, so it is set that much lower.
    at_most = max(best, ceiling - tolerances.LIMIT * abs(ceiling))
    near_optimal = Limit(case.cost, at_most, case.risk, "near-optimal objective")
    goal = case.replace(cost=Clearance(_POWER), risk=Expectation(), constraints=(*case.constraints, near_optimal))
    second = CandidatePool(goal, pool.seed, search.watch)
    start = second.enter("start", policy.name, Selection(search, case).preferred(policy).schedule)
    search.iterations += Refinement(second, policy, search.backend).from_plan(start.score).iterations
    for candidate in second.candidates[1:]:
        pool.enter("IPOPT, for the earliest clearance", candidate.structure, candidate.schedule)
