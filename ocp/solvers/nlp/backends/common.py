"""What every back end offers."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod

import numpy as np

from ocp.models.arrays import Floats
from ocp.solvers.nlp.backends.options import QUIET, Options as Options, typed
from ocp.solvers.nlp.programme import Programme, Solution
from ocp.solvers.watch import Watch


class Backend(ABC):
    """A programme set up once with IPOPT's options, to be solved many times. Its bounds are read at each solve."""

    takes_reduced_space = True

    def __init__(self, programme: Programme, options: Options) -> None:
        self.programme, self.options = programme, typed({**QUIET, **options})
        if not programme.exact_hessian:
            self.options["hessian_approximation"] = "limited-memory"

    @classmethod  # noqa: B027
    def check_installed(cls) -> None:
        """Raise InputError, saying how to get it, if the back end cannot run here."""

    def solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None = None) -> Solution:
        """Solve from `x`, and from the multipliers of `warm` if the options ask for a warm start."""
        solution = self._solve(x, smoothing, watch, warm)
        if self.programme.errors:
            error = self.programme.errors[0]
            self.programme.errors.clear()
            raise error
        return dataclasses.replace(solution, smoothing=smoothing)

    @abstractmethod
    def _solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None) -> Solution:
        """Run IPOPT. Within this process, that must happen under `watch.deferring_interrupts()`."""


class Iterations:
    """Counts IPOPT's iterations, and says when it must stop. An error waits in `errors`, as it cannot cross IPOPT."""

    def __init__(self, watch: Watch, errors: list[BaseException]) -> None:
        self._watch, self._errors, self._calls = watch, errors, 0

    @property
    def count(self) -> int:
        # IPOPT reports its start point too.
        return max(self._calls - 1, 0)

    def should_stop(self) -> bool:
        self._calls += 1
        try:
            return self._watch.should_stop(self._calls) or bool(self._errors)
        except BaseException as error:
            self._errors.append(error)
            return True


def outcome_of(ipopt_status: str) -> str:
    """What one of IPOPT's return statuses means here."""
    return {
        "Solve_Succeeded": "converged",
        "Solved_To_Acceptable_Level": "converged",
        "Feasible_Point_Found": "converged",
        "Infeasible_Problem_Detected": "infeasible",
        "Maximum_Iterations_Exceeded": "iterations",
        "Maximum_CpuTime_Exceeded": "time",
        "Maximum_WallTime_Exceeded": "time",
        "User_Requested_Stop": "time",
    }.get(ipopt_status, "failed")


def stopped(ipopt_status: str, x: Floats, rows: int) -> Solution:
    """The solution of a solve that ended with no point of its own."""
    return Solution(outcome_of(ipopt_status), ipopt_status, x, math.nan, np.zeros(x.size), np.zeros(rows), 0)
