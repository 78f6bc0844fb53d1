"""The search for the best plan of a policy class: seeds first, then programmes started from the best so far."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ocp.problem.case import Case
from ocp.solvers.bounds.closed_form import closed_form_bound
from ocp.solvers.heuristics import seeds
from ocp.solvers.heuristics.linear_seed import linear_seed, needs_linear_seed
from ocp.solvers.nlp.optimiser import output_scales
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.search.candidates import Candidate, CandidatePool
from ocp.solvers.search.refinement import Refinement, Run, grid_around, is_in_full_space, transcribe
from ocp.solvers.watch import Watch

_ROUGH_STEPS = 48


class Search:
    """Finds plans for one case. Classes may be asked for one after another, and share their seeds."""

    def __init__(self, case: Case, backend: str, seed: int, watch: Watch) -> None:
        self.case, self.backend, self.watch = case, backend, watch
        self.pool, self.bound = CandidatePool(case, seed, watch), closed_form_bound(case)
        watch.say("Simulating no control")
        self.no_control = seeds.enter_no_control(self.pool)
        switch, search = seeds.best_switch(self.pool)
        self.switch_details: dict[str, Any] = {"switch_min": switch.time_min, "cutoff_km": search.cutoff_km(switch)}
        self._switch_evaluations = search.evaluations
        self.single_switch = Candidate("single switch", "single-switch", self.pool.judge(search.schedule(switch)), True)
        self._is_seeded = False
        self.iterations = 0

    def optimise(self, policy: str) -> Run:
        """Fill the contest with plans of this class. Returns how its own last programme ended."""
        if policy in ("single-switch", "metering"):
            return self._closed_form(policy)
        if self.case.solver.start == "neutral":
            return self.from_neutral(policy)
        if not self._is_seeded:
            self._is_seeded = True
            self.pool.candidates.append(self.single_switch)
            seeds.enter_metering(self.pool)
        if policy == "general" and needs_linear_seed(self.case):
            self._enter_linear_seed()
        is_quick = policy != "threshold" and not is_in_full_space(self.case, self.backend)
        if is_quick and self.pool.best(policy).structure != "general" and not self._is_settled():
            # The threshold class has few variables, so it is a quick way to a better start.
            self._refine("threshold", once=True)
        return self._refine(policy)

    def from_neutral(self, policy: str) -> Run:
        """Optimise from an even release, with no help from the closed forms."""
        start = self.pool.judge(seeds.even_release(self.pool))
        run = Refinement(self.pool, policy, self.backend).from_plan(start, neutral=True)
        self.iterations += run.iterations
        return run

    def _is_settled(self) -> bool:
        best = self.pool.best("general").score
        return self.bound is not None and best.is_valid and best.objective <= 1.001 * self.bound

    def _refine(self, policy: str, *, once: bool = False) -> Run:
        start = self.pool.best(policy).score
        if start.gridlock_share:
            start = min(start, self.pool.judge(seeds.even_release(self.pool)), key=lambda score: score.rank)
        run = Refinement(self.pool, policy, self.backend, self.bound).from_plan(start, once=once)
        self.iterations += run.iterations
        return run

    def _enter_linear_seed(self) -> None:
        self.watch.say("Solving the linear programme")
        best = self.pool.best("general").score
        grid = grid_around(self.case, best)
        size = best.objective if math.isfinite(best.objective) else self.case.time_scale_min
        if self.case.demand.has_routes:
            # Better routes can shorten the evacuation many times over, so a rough pass sizes the grid.
            rough = linear_seed(self.case, replace(grid, step_min=grid.horizon_min / _ROUGH_STEPS), size, self.watch)
            if rough is not None:
                grid = grid_around(self.case, self.pool.enter("linear programme", "general", rough).score)
        for trial in (grid, grid.extended()):
            if (schedule := linear_seed(self.case, trial, size, self.watch)) is not None:
                self.pool.enter("linear programme", "general", schedule)
                self.pool.enter_hastened("linear programme", "general", schedule, trial.step_min)
                return

    def _closed_form(self, policy: str) -> Run:
        if policy == "metering":
            candidate = self.pool.enter("metering", "metering", seeds.steady_metering(self.pool))
        else:
            self.pool.candidates.append(candidate := self.single_switch)
            self.iterations += self._switch_evaluations
        run = Run("time", "the time limit was reached") if self.watch.is_late else Run("converged", "")
        if not candidate.score.gridlock_share:
            grid = grid_around(self.case, candidate.score)
            problem = transcribe(self.case, grid, self.pool.seed, "casadi", "general")
            model = ReducedSpace(problem, "general", output_scales(self.case, candidate.score.objective))
            run.nlp_objective = float(model.outputs_of(problem.gone_of(candidate.schedule))[0])
        return run
