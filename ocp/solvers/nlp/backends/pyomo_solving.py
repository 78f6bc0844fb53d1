"""Solve any continuous Pyomo model: Pyomo writes it as an .nl file, and IPOPT reads that."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.repn.plugins.nl_writer import NLWriter

from ocp.errors import InputError
from ocp.solvers.nlp.backends import executable
from ocp.solvers.nlp.backends.casadi_ipopt import Ipopt
from ocp.solvers.nlp.backends.common import stopped
from ocp.solvers.nlp.backends.options import Options
from ocp.solvers.nlp.programme import Solution
from ocp.solvers.watch import Watch


@dataclass(frozen=True)
class Answer:
    """A solution in the order of the file, which leaves out fixed and unused variables and constant rows."""

    solution: Solution
    variables: list[Any]
    constraints: list[Any]

    def values(self) -> Any:
        return ComponentMap(zip(self.variables, self.solution.x.tolist(), strict=True))

    def multipliers(self) -> Any:
        """The rise in the objective per unit by which each variable's or constraint's bounds are raised."""
        prices = np.append(self.solution.by_bound, self.solution.by_constraint).tolist()
        return ComponentMap(zip([*self.variables, *self.constraints], prices, strict=True))


def solve_model(model: Any, options: Options, watch: Watch, duals: Any = None) -> Answer:
    """Solve from the model's values, and from `duals` as `Answer.multipliers` gives them. The model is not changed."""
    objective = _only_objective(model)
    with tempfile.TemporaryDirectory(prefix="ocp-") as folder:
        path = Path(folder, "model.nl")
        try:
            variables, constraints = _write(model, path)
        except InfeasibleConstraintException as error:
            return Answer(replace(stopped("Infeasible_Problem_Detected", np.zeros(0), 0), reason=str(error)), [], [])
        x = np.array([variable.value or 0.0 for variable in variables], dtype=np.float64)
        if watch.is_late:
            solution = stopped("User_Requested_Stop", x, len(constraints))
        elif program := shutil.which("ipopt"):
            solution = executable.solve(program, path, x, len(constraints), options, watch)
        else:
            warm = {
                name: [-objective.sense * duals.get(part, 0.0) for part in parts]
                for name, parts in (("lam_x0", variables), ("lam_g0", constraints))
                if duals
            }
            solution = _solve_here(path, int(objective.sense), options, watch, x0=x, **warm)
    return Answer(solution, variables, constraints)


def _only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(objective.name for objective in objectives) or "none"
        raise InputError(f"the model must have one active objective, but has {names}: use activate and deactivate")
    return objectives[0]


def _write(model: Any, path: Path) -> tuple[list[Any], list[Any]]:
    for special in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError(f"{special.name} is a special ordered set, and IPOPT solves only continuous problems")
    try:
        with _without_suffixes(model), path.open("w", newline="") as stream:
            info = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    except InfeasibleConstraintException:
        raise
    except (ValueError, PyomoException) as error:
        raise InputError(f"Pyomo cannot write the model for IPOPT: {error}") from error
    if not info.variables:
        raise InputError("the model has no free variable left to solve for")
    for variable in info.variables:
        if not variable.is_continuous():
            raise InputError(
                f"{variable.name} is an integer variable, and IPOPT would treat it as continuous. Fix it, or solve the "
                "model with a mixed-integer solver and then call plan()"
            )
        if variable.has_lb() and variable.has_ub() and variable.lb > variable.ub:
            raise InfeasibleConstraintException(f"the bounds of {variable.name} cross")
    return info.variables, info.constraints


@contextlib.contextmanager
def _without_suffixes(model: Any) -> Iterator[None]:
    """CasADi's reader refuses a file that holds any."""
    with contextlib.ExitStack() as stack:
        for suffix in list(model.component_objects(pyo.Suffix, active=True)):
            suffix.deactivate()
            stack.callback(suffix.activate)
        yield


def _solve_here(path: Path, sense: int, options: Options, watch: Watch, **start: Any) -> Solution:
    """Solve with the IPOPT inside CasADi, whose reader turns a maximum into a minimum."""
    nl, errors = ca.NlpBuilder(), list[BaseException]()
    with watch.deferring_interrupts():
        try:
            nl.import_nl(str(path))
        except RuntimeError as error:
            raise InputError(
                "without an ipopt executable, the model cannot hold Expr_if, external functions, asinh, acosh or "
                f"atanh ({str(error).splitlines()[-1].split(': ', 1)[-1]})"
            ) from None
        ipopt = Ipopt({"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}, options, errors, expand=True)
    found = ipopt.solve(watch, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub, **start)
    if errors:
        raise errors[0]
    signed: dict[str, Any] = {name: sense * getattr(found, name) for name in ("objective", "by_bound", "by_constraint")}
    return replace(found, **signed)
