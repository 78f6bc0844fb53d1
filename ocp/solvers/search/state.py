"""What the policies of one solve share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ocp.problem.case import Case
from ocp.solvers.search.candidates import Candidate, CandidatePool
from ocp.solvers.search.refinement import PlanClass, Refinement, Run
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
    seeded: set[str] = field(default_factory=set)

    @property
    def case(self) -> Case:
        return self.pool.case

    @property
    def watch(self) -> Watch:
        return self.pool.watch

    def refine(self, policy: PlanClass, start: Candidate, *, neutral: bool = False, once: bool = False) -> Run:
        """Optimise a class from a plan."""
        refinement = Refinement(self.pool, policy, self.backend, None if neutral else self.bound)
        run = refinement.from_plan(start.score, neutral=neutral, once=once)
        self.iterations += run.iterations
        return run
