"""The vehicles on the road by distance to go, as Pyomo expressions. The dynamics need no such variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, IndexedExpression

from ocp.solvers.nlp.backends.pyomo_expressions import translated
from ocp.solvers.nlp.full_space import FullSpace


def node_count(formulation: FullSpace) -> int:
    """Nodes lie one free step apart, from 0 to the longest trip."""
    return math.ceil(float(formulation.problem.dynamics.bands.far.max()) - 0.5) + 1


class _Entry(ExpressionData):  # type: ignore[misc]
    __slots__ = ()

    @property
    def value(self) -> float:
        return float(pyo.value(self))


class Road(IndexedExpression):  # type: ignore[misc]
    """Each entry is a sum over all earlier departures, so a step's entries are only written out when one is read."""

    _ComponentDataClass = _Entry

    def __init__(self, formulation: FullSpace, *sets: Any, doc: str) -> None:
        super().__init__(*sets, initialize={}, doc=doc)
        # A function, which a clone of the model shares and does not copy.
        self._formulation: Callable[[], FullSpace] = lambda: formulation

    def keys(self, *args: Any, **options: Any) -> Any:
        for index in self.index_set():
            self[index]
        return super().keys(*args, **options)

    def __contains__(self, index: Any) -> bool:
        return bool(index in self.index_set())

    def _getitem_when_not_present(self, index: tuple[Any, ...]) -> Any:
        formulation, model, (scenario, step) = self._formulation(), self.parent_block(), index[:2]
        furthers = np.append(0.0, np.arange(1, len(model.nodes)) + 0.5)
        within = [formulation.arrived_within(scenario, step, further) for further in furthers.tolist()]
        before = formulation.arrived_within(scenario, step - 1, 0.0) if step else 0 * within[0]
        entries = ca.vec(ca.diff(ca.vertcat(before, *within), 1, 0))
        variables = [entry for name in formulation.programme.variables for entry in model.component(name).values()]
        function = ca.Function("road", [formulation.programme.x], [ca.densify(entries)])
        (expressions,) = translated(function, [variables], lambda expression: expression)
        outlets = [(outlet,) for outlet in model.outlets] if len(index) == 4 else [()]
        places = [(scenario, step, *outlet, node) for outlet in outlets for node in model.nodes]
        for place, expression in zip(places, expressions, strict=True):
            self._setitem_when_not_present(place, expression)
        return self._data[index]
