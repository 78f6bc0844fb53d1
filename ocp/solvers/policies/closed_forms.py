"""The policies that need no nonlinear solver."""

from __future__ import annotations

from ocp.solvers.heuristics import seeds
from ocp.solvers.policies.base import Policy
from ocp.solvers.search.refinement import SolveRun, programme_value
from ocp.solvers.search.state import Search


class _ClosedForm(Policy):
    def optimise(self, search: Search) -> SolveRun:
        self.seed(search)
        run = SolveRun("time", "the time limit was reached") if search.watch.is_late else SolveRun("converged", "")
        run.nlp_objective = programme_value(search.pool, search.pool.best((self.name,)).score)
        return run


class SingleSwitch(_ClosedForm):
    """Distances up to a cut-off at time 0, and the rest at one later time."""

    name = "single-switch"

    def _enter_seeds(self, search: Search) -> None:
        search.pool.candidates.append(search.single_switch)

    def optimise(self, search: Search) -> SolveRun:
        search.iterations += search.switch_evaluations
        return super().optimise(search)


class Metering(_ClosedForm):
    """One plan: the road is held at its critical level, nearest first."""

    name = "metering"

    def __contains__(self, structure: object) -> bool:
        return structure == self.name

    def _enter_seeds(self, search: Search) -> None:
        search.pool.enter("metering", self.name, seeds.steady_metering(search.pool))
