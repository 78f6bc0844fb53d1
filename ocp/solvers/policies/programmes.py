"""The policies that IPOPT optimises. Each holds the one before it."""

from __future__ import annotations

from typing import ClassVar

from ocp import tolerances
from ocp.solvers.heuristics import seeds
from ocp.solvers.heuristics.linear_seed import enter_linear_seed, needs_linear_seed
from ocp.solvers.nlp.controls import Controls, IsotonicShares, LineupShares, Shares
from ocp.solvers.policies.base import Policy
from ocp.solvers.policies.closed_forms import SingleSwitch
from ocp.solvers.search.candidates import Candidate
from ocp.solvers.search.refinement import Run, is_in_full_space
from ocp.solvers.search.state import Search


class Programmed(Policy):
    """A class whose plans are the values of some `controls`."""

    controls: ClassVar[type[Controls]]

    @property
    def programme(self) -> Programmed:
        return self

    def optimise(self, search: Search) -> Run:
        if search.case.solver.start == "neutral":
            return self.from_neutral(search)
        self.seed(search)
        self._prepare(search)
        return self.from_best(search)

    def from_neutral(self, search: Search, *, once: bool = False) -> Run:
        """Optimise from an even release, with no help from the closed forms."""
        return search.refine(self, _neutral(search), neutral=True, once=once)

    def from_best(self, search: Search, *, once: bool = False) -> Run:
        start = search.pool.best(self)
        if start.score.is_gridlocked:
            start = min(start, _neutral(search), key=lambda candidate: candidate.score.rank)
        return search.refine(self, start, once=once)

    def _prepare(self, search: Search) -> None:
        """The threshold class has few variables, so it is a quick way to a better start."""
        best = search.pool.best(self)
        is_settled = search.bound is not None and best.score.is_valid
        is_settled = is_settled and best.score.objective <= (1 + tolerances.CERTIFIED) * (search.bound or 0.0)
        if not is_in_full_space(search.case, search.backend) and best.structure != "general" and not is_settled:
            Threshold().from_best(search, once=True)


class Threshold(Programmed):
    """Nearest first, each zone on its first route."""

    name, narrower, controls = "threshold", (SingleSwitch(),), LineupShares

    def _enter_seeds(self, search: Search) -> None:
        seeds.enter_metering(search.pool)

    def _prepare(self, search: Search) -> None:
        pass


class Isotonic(Programmed):
    """A nearer zone is never behind a farther one."""

    name, narrower, controls = "isotonic", (Threshold(),), IsotonicShares


class General(Programmed):
    """Any share of any zone, on any route, at any time."""

    name, narrower, controls = "general", (Isotonic(),), Shares

    def __contains__(self, structure: object) -> bool:
        return True

    def _enter_seeds(self, search: Search) -> None:
        if needs_linear_seed(search.case):
            enter_linear_seed(search.pool)


def _neutral(search: Search) -> Candidate:
    return Candidate("even release", "general", search.pool.judge(seeds.even_release(search.pool)))
