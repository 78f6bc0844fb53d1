"""The IPOPT that ships inside CasADi."""

from __future__ import annotations

import contextlib
import io
from typing import Any

import casadi as ca

from ocp.errors import InputError
from ocp.models.arrays import Floats
from ocp.solvers.backends.common import Backend, Options, Watch, outcome_of
from ocp.solvers.programme import Programme, Solution


class CasadiBackend(Backend):
    def __init__(self, programme: Programme, options: Options) -> None:
        super().__init__(programme, options)
        nlp = {"x": programme.x, "p": programme.smoothing, "f": programme.objective, "g": programme.g}
        self._ipopt = Ipopt(nlp, self.options, programme.errors)

    def _solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None) -> Solution:
        programme = self.programme
        bounds = {"lbx": programme.lower, "ubx": programme.upper, "lbg": programme.floor, "ubg": programme.ceiling}
        duals = {"lam_x0": -warm.by_bound, "lam_g0": -warm.by_constraint} if warm else {}
        return self._ipopt.solve(watch, x0=x, p=smoothing, **bounds, **duals)


class Ipopt:
    """A CasADi solver that a watch can stop."""

    def __init__(self, nlp: Any, options: Options, errors: list[BaseException], **casadi_options: Any) -> None:
        self._each_iteration = _EachIteration(errors)
        casadi_options |= {
            "ipopt": dict(options),
            "iteration_callback": self._each_iteration,
            "print_time": False,
            "error_on_fail": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        try:
            # IPOPT answers a bad option with its whole manual entry on standard output.
            with contextlib.redirect_stdout(io.StringIO()):
                self._solver = ca.nlpsol("solver", "ipopt", nlp, casadi_options)
        except RuntimeError as error:
            if "option" not in str(error).splitlines()[-1].lower() and "Invalid options" not in str(error):
                raise
            raise InputError(
                f"solver.ipopt: IPOPT refused an option ({str(error).split(': ', 1)[-1].splitlines()[-1].split(': ', 1)[-1]})"
            ) from None

    def solve(self, watch: Watch, **arguments: Any) -> Solution:
        self._each_iteration.watch, self._each_iteration.count = watch, 0
        answer = {name: value.full().ravel() for name, value in self._solver(**arguments).items()}
        stats = self._solver.stats()
        status, iterations = stats["return_status"], max(self._each_iteration.count - 1, 0)
        return Solution(
            outcome_of(status),
            status,
            answer["x"],
            float(answer["f"][0]),
            -answer["lam_x"],
            -answer["lam_g"],
            iterations,
        )


class _EachIteration(ca.Callback):  # type: ignore[misc]
    def __init__(self, errors: list[BaseException]) -> None:
        super().__init__()
        self._errors, self.watch, self.count = errors, Watch(), 0
        self.construct("each_iteration", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, i: int) -> Any:
        # Empty inputs: the iterate is not needed, and copying it would cost time.
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        self.count += 1
        try:
            return [int(self.watch.should_stop(self.count) or bool(self._errors))]
        except BaseException as error:
            self._errors.append(error)
            return [1]


BACKEND = CasadiBackend
