"""The earliest clearance among near-optimal plans."""

from __future__ import annotations

from ocp import tolerances
from ocp.problem.constraints import Limit
from ocp.problem.costs import Clearance
from ocp.problem.risk import Expectation
from ocp.solvers.driver import Search
from ocp.solvers.heuristics.metering import metering
from ocp.solvers.search.candidates import Candidate, CandidatePool
from ocp.solvers.search.refinement import Refinement

_TOLERANCE_PCT = 0.4
_POWER = 12.0


def earliest_clearance(search: Search, policy: str, optimum: Candidate) -> Candidate:
    """Minimise a clearance measure while the objective stays within the tolerance, and judge by the last vehicle."""
    case, pool = search.case, search.pool
    tolerance_pct = _TOLERANCE_PCT if case.solver.tie_tolerance_pct is None else case.solver.tie_tolerance_pct
    best = pool.best(policy).score.objective
    ceiling = best + abs(best) * tolerance_pct / 100

    def earliest() -> Candidate:
        tied = (c for c in pool.within(policy) if c.score.is_valid and c.score.objective <= ceiling)
        return min(tied, key=lambda candidate: candidate.score.mean("clear100_min"), default=optimum)

    if policy == "general":
        pool.enter("metering, its last roadful reversed", "general", metering(case, last_reversed=True))
    # A limit counts as met a little above its value, so it is set that much lower.
    near_optimal = Limit(
        case.cost, max(best, ceiling - tolerances.LIMIT * abs(ceiling)), case.risk, "near-optimal objective"
    )
    goal = case.replace(cost=Clearance(_POWER), risk=Expectation(), constraints=(*case.constraints, near_optimal))
    second = CandidatePool(goal, pool.seed, search.watch)
    start = second.enter("start", policy, earliest().schedule)
    search.iterations += Refinement(second, policy, search.backend).from_plan(start.score).iterations
    for candidate in second.candidates[1:]:
        pool.enter("IPOPT, for the earliest clearance", candidate.structure, candidate.schedule)
    return earliest()
