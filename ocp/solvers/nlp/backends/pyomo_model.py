"""A full-space programme as a Pyomo model, with one Var or Constraint for each named block."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from ocp.models.arrays import Floats
from ocp.solvers.nlp.backends.pyomo_expressions import translated
from ocp.solvers.nlp.programme import Programme

# From a block's name and shape to the sets that index it, in row-major order, and what it means.
Labeller: TypeAlias = Callable[[str, tuple[int, ...]], tuple[list[Any], str | None]]


def by_position(name: str, shape: tuple[int, ...]) -> tuple[list[Any], None]:
    return [range(size) for size in shape], None


class Mirror:
    """Fills a model from a programme. `variables` and `constraints` list its entries in the programme's order."""

    def __init__(self, programme: Programme, model: Any, label: Labeller = by_position) -> None:
        self.model, self._programme = model, programme
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        for name, block in programme.variables.items():
            sets, doc = label(name, block.shape)
            model.add_component(name, variable := pyo.Var(*sets, doc=doc))
            self.variables += variable.values()
        model.smoothing = pyo.Param(mutable=True, initialize=0.0, doc="The width over which kinks are rounded")
        model.shared = pyo.Expression(pyo.NonNegativeIntegers, doc="Long terms that are used more than once")
        outputs = [ca.densify(programme.objective), programme.g]
        function = ca.Function("nlp", [programme.x, programme.smoothing], outputs)
        (objective,), self._rows = translated(function, [self.variables, [model.smoothing]], self._named)
        model.objective = pyo.Objective(expr=objective, sense=pyo.minimize)

        for name, block in programme.constraints.items():
            sets, doc = label(name, block.shape)
            model.add_component(name, constraint := pyo.Constraint(*sets, doc=doc))
            for row, index in enumerate(itertools.product(*sets), block.where.start):
                constraint[index or None] = self._relation(row)
                self.constraints.append(constraint[index or None])
        self._floor, self._ceiling = programme.floor.copy(), programme.ceiling.copy()

    def _named(self, expression: Any) -> Any:
        index = len(self.model.shared)
        self.model.shared[index] = expression
        return self.model.shared[index]

    def _relation(self, row: int) -> tuple[Any, ...]:
        floor, ceiling, body = self._programme.floor[row], self._programme.ceiling[row], self._rows[row]
        if isinstance(body, float | int):
            # Pyomo refuses a row without variables, unless it has a name.
            body = self._rows[row] = self._named(body)
        if floor == ceiling:
            return body, float(floor)
        # Pyomo refuses None on both sides, but takes infinity.
        return _finite(floor), body, _finite(ceiling) if math.isfinite(floor) else float(ceiling)

    def update(self, x: Floats, smoothing: float) -> None:
        """Give the model this point, and the programme's present bounds."""
        programme = self._programme
        self.model.smoothing = smoothing
        for variable, value, lower, upper in zip(self.variables, x, programme.lower, programme.upper, strict=True):
            variable.bounds = _finite(lower), _finite(upper)
            variable.set_value(float(value), skip_validation=True)
        for row in np.flatnonzero((programme.floor != self._floor) | (programme.ceiling != self._ceiling)).tolist():
            self.constraints[row].set_value(self._relation(row))
        self._floor, self._ceiling = programme.floor.copy(), programme.ceiling.copy()


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
