"""What every back end offers, and how a solve is watched."""

from __future__ import annotations

import math
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ocp.models.arrays import Floats
from ocp.solvers.backends.options import QUIET, Options as Options, typed
from ocp.solvers.programme import Programme, Solution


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
        return solution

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
