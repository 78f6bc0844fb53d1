"""What the policies of one solve share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ocp import tolerances
from ocp.problem.case import Case
from ocp.solvers.search.candidates import Candidate, CandidatePool
from ocp.solvers.search.refinement import PlanClass, Refinement, SolveRun
from ocp.solvers.watch import Watch


@dataclass
class Search:
    """The plans found so far, and the two that every result is compared with. `bound` is the closed form's."""

    pool: CandidatePool
    backend: str
    bound: float | None
    no_control: Candidate
    single_switch: Candidate
    # The single switch's time and cut-off, and the simulations that it took to find them.
    switch_details: dict[str, Any]
    switch_evaluations: int = 0
    iterations: int = 0
    # The user's own plan to start from.
    start: Candidate | None = None
    seeded: set[str] = field(default_factory=set)

    @property
    def case(self) -> Case:
        return self.pool.case

    @property
    def watch(self) -> Watch:
        return self.pool.watch

    def is_certified(self, policy: PlanClass) -> bool:
        """Whether a class's best plan so far all but meets the lower bound."""
        best = self.pool.best(policy).score
        return self.bound is not None and best.is_valid and best.objective <= self.bound * (1 + tolerances.CERTIFIED)

    def refine(self, policy: PlanClass, start: Candidate, **options: Any) -> SolveRun:
        """Optimise a class from a plan, with the options of `Refinement.from_plan`."""
        run = Refinement(self.pool, policy, self.backend).from_plan(start.score, **options)
        self.iterations += run.iterations
        return run
