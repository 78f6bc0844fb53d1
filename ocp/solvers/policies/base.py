"""What every policy is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from ocp.solvers.search.refinement import PlanClass, SolveRun
from ocp.solvers.search.state import Search


class Policy(ABC):
    """A class of plans. `structure in policy` says whether it holds the plans of that structure."""

    name: ClassVar[str]
    # The classes that it holds whole. Their seeds are its seeds too.
    narrower: tuple[Policy, ...] = ()
    # A wider class whose optimum is reported beside this one's.
    priced_against: Policy | None = None

    def __contains__(self, structure: object) -> bool:
        return structure in (self.name, "no-control") or any(structure in policy for policy in self.narrower)

    @property
    def programme(self) -> PlanClass | None:
        """The class whose nonlinear programme this policy solves, if it solves any."""
        return None

    def seed(self, search: Search) -> None:
        """Enter the plans that need no nonlinear solver, once in a search."""
        if self.name not in search.seeded:
            search.seeded.add(self.name)
            for policy in self.narrower:
                policy.seed(search)
            self._enter_seeds(search)

    def _enter_seeds(self, search: Search) -> None:  # noqa: B027
        """This class's own."""

    @abstractmethod
    def optimise(self, search: Search) -> SolveRun:
        """Enter the best plans of this class that can be found, and say how the search for them ended."""
