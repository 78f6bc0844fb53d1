"""Any build of IPOPT, through cyipopt. CasADi still supplies the values and derivatives."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Floats
from ocp.solvers.nlp.backends.common import Backend, Iterations, outcome_of
from ocp.solvers.nlp.backends.options import QUIET, Options, check_each
from ocp.solvers.nlp.programme import Programme, Solution
from ocp.solvers.watch import Watch

# IPOPT's ApplicationReturnStatus.
_STATUSES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small",
    4: "Diverging_Iterates",
    5: "User_Requested_Stop",
    6: "Feasible_Point_Found",
    -1: "Maximum_Iterations_Exceeded",
    -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation",
    -4: "Maximum_CpuTime_Exceeded",
    -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom",
    -11: "Invalid_Problem_Definition",
    -12: "Invalid_Option",
    -13: "Invalid_Number_Detected",
    -102: "Insufficient_Memory",
}


def _cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        raise InputError(
            f"the cyipopt back end needs the cyipopt package ({error}). With IPOPT and its headers installed, run "
            "`pip install cyipopt`; with conda, `conda install -c conda-forge cyipopt`; or in a checkout of "
            "bathtub-ocp, `python tools/build_cyipopt.py`, which needs only a C compiler. The casadi and pyomo back "
            "ends need none of this."
        ) from None
    return cyipopt


class CyipoptBackend(Backend):
    def __init__(self, programme: Programme, options: Options) -> None:
        super().__init__(programme, options)
        if not _accepts(self.options):
            check_each(self.options, _accepts)
        self._callbacks = _Callbacks(programme, self.options.get("hessian_approximation") != "limited-memory")

    @classmethod
    def check_installed(cls) -> None:
        _cyipopt()

    def _solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None) -> Solution:
        programme, callbacks = self.programme, self._callbacks
        callbacks.smoothing, callbacks.iterations = smoothing, Iterations(watch, programme.errors)
        duals = (-warm.by_constraint, np.maximum(warm.by_bound, 0), np.maximum(-warm.by_bound, 0)) if warm else ()
        # cyipopt copies the bounds, so each solve needs a problem of its own.
        bounds = programme.lower, programme.upper, programme.floor, programme.ceiling
        problem = _cyipopt().Problem(x.size, programme.floor.size, callbacks, *bounds)
        with contextlib.closing(problem), watch.deferring_interrupts():
            for name, value in self.options.items():
                problem.add_option(name, value)
            x, info = problem.solve(x, *duals)
        status = _STATUSES.get(info["status"], "Internal_Error")
        by_bound = info["mult_x_L"] - info["mult_x_U"]
        return Solution(
            outcome_of(status), status, x, info["obj_val"], by_bound, -info["mult_g"], callbacks.iterations.count
        )


class _Callbacks:
    """The programme under the method names that cyipopt calls."""

    def __init__(self, programme: Programme, exact_hessian: bool) -> None:
        self.smoothing, self.iterations = 0.0, Iterations(Watch(), programme.errors)
        parts = [programme.x, programme.smoothing], [programme.objective, programme.g]
        nlp = ca.Function("nlp", *parts, ["x", "p"], ["f", "g"])
        self._functions = {
            name: _Buffered(nlp.factory("part", ["x", "p"], [name])) for name in ("f", "g", "grad:f:x", "jac:g:x")
        }
        if exact_hessian:
            self._curvature = _Buffered(
                nlp.factory("hessian", ["x", "p", "lam:f", "lam:g"], ["triu:hess:gamma:x:x"], {"gamma": ["f", "g"]})
            )
            self.hessian = lambda x, prices, factor: self._curvature(x, self.smoothing, factor, prices)
            # cyipopt wants the lower triangle.
            self.hessianstructure = lambda: self._curvature.pattern[::-1]

    def objective(self, x: Floats) -> float:
        return float(self._functions["f"](x, self.smoothing).sum())

    def gradient(self, x: Floats) -> Floats:
        gradient = self._functions["grad:f:x"]
        return np.bincount(gradient.pattern[0], gradient(x, self.smoothing), x.size).astype(np.float64)

    def constraints(self, x: Floats) -> Floats:
        return self._functions["g"](x, self.smoothing)

    def jacobian(self, x: Floats) -> Floats:
        return self._functions["jac:g:x"](x, self.smoothing)

    def jacobianstructure(self) -> tuple[Any, ...]:
        return self._functions["jac:g:x"].pattern

    def intermediate(self, *_: Any) -> bool:
        return not self.iterations.should_stop()


class _Buffered:
    """The nonzeros of a function's only output. Going by CasADi's matrices would cost more than the evaluation."""

    def __init__(self, function: Any) -> None:
        self.pattern = tuple(np.array(part, dtype=np.int64) for part in function.sparsity_out(0).get_triplet())
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._output = np.zeros(function.nnz_out(0))
        self._buffer, self._evaluate = function.buffer()
        for i, values in enumerate(self._inputs):
            self._buffer.set_arg(i, values.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Floats | float) -> Floats:
        for values, argument in zip(self._inputs, arguments, strict=True):
            values[:] = argument
        self._evaluate()
        if self._buffer.ret() or not np.isfinite(self._output).all():
            # IPOPT then tries a shorter step.
            raise _cyipopt().CyIpoptEvaluationError
        return self._output


@contextlib.contextmanager
def _silenced_trial() -> Iterator[Any]:
    """A trivial problem. IPOPT heeds print_level only from its first solve on, and until then prints its manual."""
    square = SimpleNamespace(objective=lambda x: x @ x, gradient=lambda x: 2 * x)
    with contextlib.closing(_cyipopt().Problem(1, 0, square)) as problem:
        for name, value in QUIET.items():
            problem.add_option(name, value)
        problem.solve([0.0])
        yield problem


def _accepts(options: Options) -> bool:
    with _silenced_trial() as problem:
        try:
            for name, value in options.items():
                problem.add_option(name, value)
        except TypeError:
            return False
        problem.add_option("print_level", 0)
        problem.add_option("hessian_approximation", "limited-memory")
        status = problem.solve([0.0])[1]["status"]
    return bool(status != -12 and status > -100)


BACKEND = CyipoptBackend
