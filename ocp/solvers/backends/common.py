"""What every back end offers, and how a solve is watched."""

from __future__ import annotations

import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeAlias

from ocp.models.arrays import Floats
from ocp.solvers.programme import Programme, Solution

Options: TypeAlias = Mapping[str, str | int | float]

QUIET: Options = {"print_level": 0, "sb": "yes"}


class Watch:
    """The clock and the progress line of one solve."""

    def __init__(self, limit_s: float | None = None, progress: Callable[[str], None] | None = None) -> None:
        self._started_s, self._limit_s, self._progress = time.perf_counter(), limit_s or math.inf, progress
        self._stage, self.interrupted = "", False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started_s

    @property
    def left_s(self) -> float:
        return self._limit_s - self.seconds

    @property
    def is_late(self) -> bool:
        return self.left_s <= 0

    def say(self, stage: str) -> None:
        self._stage = stage
        if self._progress:
            self._progress(stage)

    def should_stop(self, iteration: int) -> bool:
        """Called by a back end once an iteration."""
        if self._progress and iteration % 10 == 0:
            self._progress(f"{self._stage}, iteration {iteration}")
        return self.interrupted or self.is_late

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Hold Ctrl-C until the solver's next iteration. Raised inside IPOPT, it would be taken for a failed solve."""
        if threading.current_thread() is not threading.main_thread() or (
            signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.interrupted:
            raise KeyboardInterrupt


class Backend(ABC):
    """A programme set up once with IPOPT's options, to be solved many times. Its bounds are read at each solve."""

    takes_reduced_space = True

    def __init__(self, programme: Programme, options: Options) -> None:
        self.programme, self.options = programme, {**QUIET, **options}
        if not programme.exact_hessian:
            self.options["hessian_approximation"] = "limited-memory"

    @classmethod  # noqa: B027
    def check_installed(cls) -> None:
        """Raise InputError, saying how to get it, if the back end cannot run here."""

    def solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None = None) -> Solution:
        """Solve from `x`, and from the multipliers of `warm` if the options ask for a warm start."""
        with watch.deferring_interrupts():
            solution = self._solve(x, smoothing, watch, warm)
        if self.programme.errors:
            error = self.programme.errors[0]
            self.programme.errors.clear()
            raise error
        return solution

    @abstractmethod
    def _solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None) -> Solution: ...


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
