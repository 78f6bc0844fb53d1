"""IPOPT by way of a Pyomo model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from ocp.models.arrays import Floats
from ocp.solvers.nlp.backends.common import Backend
from ocp.solvers.nlp.backends.pyomo_model import Mirror
from ocp.solvers.nlp.backends.pyomo_solving import Answer, solve_model
from ocp.solvers.nlp.programme import Solution
from ocp.solvers.watch import Watch


class PyomoBackend(Backend):
    # The reduced space runs NumPy code, which an .nl file cannot hold.
    takes_reduced_space = False

    @cached_property
    def _mirror(self) -> Mirror:
        return Mirror(self.programme, pyo.ConcreteModel())

    def _solve(self, x: Floats, smoothing: float, watch: Watch, warm: Solution | None) -> Solution:
        mirror = self._mirror
        mirror.update(x, smoothing)
        duals = Answer(warm, mirror.variables, mirror.constraints).multipliers() if warm else None
        answer = solve_model(mirror.model, self.options, watch, duals)
        values, multipliers = answer.values(), answer.multipliers()
        return replace(
            answer.solution,
            x=np.array([values.get(variable, variable.value) for variable in mirror.variables]),
            by_bound=np.array([multipliers.get(variable, 0.0) for variable in mirror.variables]),
            by_constraint=np.array([multipliers.get(constraint, 0.0) for constraint in mirror.constraints]),
        )


BACKEND = PyomoBackend
