"""A nonlinear programme in named blocks, which every back end takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, issparse

from ocp.models.arrays import Expr, Floats


class Block(NamedTuple):
    """A named run of variables or constraints. Its entries are in row-major order of `shape`."""

    where: slice
    shape: tuple[int, ...]

    def read(self, values: Floats) -> Floats:
        """This block's part of a vector, as a view."""
        return values[self.where].reshape(self.shape)


@dataclass(frozen=True)
class Solution:
    """Where a back end stopped.

    Multipliers follow one convention: `by_bound[i]` and `by_constraint[i]` are the rise in the optimal objective per
    unit by which that variable's or constraint's bounds are raised.
    """

    outcome: str  # "converged", "infeasible", "iterations", "time" or "failed"
    reason: str
    x: Floats
    objective: float
    by_bound: Floats
    by_constraint: Floats
    iterations: int
    smoothing: float = 0.0


class Programme:
    """Minimise `objective` over bounded variables and constraints. `kind` is casadi.SX or casadi.MX."""

    def __init__(self, kind: Any, *, exact_hessian: bool) -> None:
        self.kind, self.exact_hessian = kind, exact_hessian
        self.variables: dict[str, Block] = {}
        self.constraints: dict[str, Block] = {}
        self.objective: Expr = kind(0)
        # The only parameter: the width over which kinks are rounded.
        self.smoothing = kind.sym("smoothing")
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.floor, self.ceiling = np.zeros(0), np.zeros(0)
        # An error inside a Python callback cannot cross the solver, so it waits here.
        self.errors: list[BaseException] = []
        self._symbols: list[Expr] = []
        self._rows: list[Expr] = []
        self._starts: list[tuple[str, Expr, Callable[[Floats], ArrayLike]]] = []

    def variable(
        self, name: str, shape: tuple[int, ...], lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Expr:
        """New variables, as a matrix whose columns are the last axis of `shape`; a column if it has only one."""
        count = math.prod(shape)
        self.variables[name] = Block(slice(self.lower.size, self.lower.size + count), shape)
        self.lower = np.append(self.lower, np.broadcast_to(lower, shape))
        self.upper = np.append(self.upper, np.broadcast_to(upper, shape))
        self._symbols.append(self.kind.sym(name, count))
        return (
            self._symbols[-1] if len(shape) < 2 else ca.reshape(self._symbols[-1], shape[-1], math.prod(shape[:-1])).T
        )

    def constrain(
        self, name: str, rows: Expr, floor: ArrayLike, ceiling: ArrayLike, shape: tuple[int, ...] | None = None
    ) -> None:
        """Require floor <= rows <= ceiling."""
        shape = shape or ((rows.shape[0],) if rows.shape[1] == 1 else tuple(rows.shape))
        self.constraints[name] = Block(slice(self.floor.size, self.floor.size + rows.numel()), shape)
        self.floor = np.append(self.floor, np.broadcast_to(floor, shape))
        self.ceiling = np.append(self.ceiling, np.broadcast_to(ceiling, shape))
        self._rows.append(ca.densify(flat(rows)))

    def start_from(self, name: str, source: Expr, rule: Callable[[Floats], ArrayLike]) -> None:
        """Start a helper variable at `rule` of an expression in the variables made before it."""
        self._starts.append((name, source, rule))

    def completed(self, x: Floats, smoothing: float) -> Floats:
        """A point with its helper variables set to match the rest."""
        x = x.copy()
        for (name, _, rule), source in zip(self._starts, self._start_sources, strict=True):
            x[self.variables[name].where] = rule(source(x, smoothing).full().ravel())
        return x

    @cached_property
    def _start_sources(self) -> list[Any]:
        return [ca.Function("start", [self.x, self.smoothing], [source]) for _, source, _ in self._starts]

    def slopes(self, constraint: str, variable: str) -> Any:
        """The SciPy matrix of a linear block of constraints in one block of variables."""
        symbol = self._symbols[list(self.variables).index(variable)]
        jacobian = ca.jacobian(self._rows[list(self.constraints).index(constraint)], symbol)
        return ca.Function("slopes", [self.x, self.smoothing], [jacobian])(0, 0).sparse()

    @property
    def x(self) -> Expr:
        return ca.vertcat(*self._symbols)

    @property
    def g(self) -> Expr:
        return ca.vertcat(*self._rows)


def flat(matrix: Expr) -> Expr:
    """A CasADi matrix as a column, row after row."""
    return ca.vec(matrix.T)


def sparse(matrix: Any) -> Expr:
    """A constant matrix whose zeros, and rounding errors about them, are structural. It may be SciPy's."""
    entries = coo_array(matrix if issparse(matrix) else np.atleast_2d(matrix), dtype=np.float64, copy=True)
    entries.data *= np.abs(entries.data) > 1e-12 * np.abs(entries.data).max(initial=0.0)
    columns = entries.tocsc()
    columns.eliminate_zeros()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data)
