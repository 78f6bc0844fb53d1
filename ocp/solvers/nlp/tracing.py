"""Costs, limits and diagrams, written for NumPy, traced into CasADi expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import InputError, OcpError
from ocp.models.arrays import Expr
from ocp.problem.costs import name_of

_ELEMENTWISE: dict[str, Callable[..., Expr]] = {
    "maximum": ca.fmax,
    "fmax": ca.fmax,
    "minimum": ca.fmin,
    "fmin": ca.fmin,
    "absolute": ca.fabs,
    "fabs": ca.fabs,
    "square": lambda x: x * x,
    "power": operator.pow,
    "clip": lambda x, low, high: ca.fmin(ca.fmax(x, low), high),
    "logaddexp": lambda x, y: ca.fmax(x, y) + ca.log(1 + ca.exp(-ca.fabs(x - y))),
    "log1p": lambda x: ca.log(1 + x),
    "expm1": lambda x: ca.exp(x) - 1,
    "arctan": ca.atan,
    **{name: getattr(ca, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "sinh", "cosh")},
}
_PEAK_SIGNS = {"maximum": 1, "fmax": 1, "minimum": -1, "fmin": -1}
# While this holds a symbol, a series' largest or smallest value is rounded over that share of its size.
_ROUNDING: ContextVar[Expr] = ContextVar("rounding", default=None)


def rounded_peak(values: Expr, size: Expr, smoothing: Expr) -> Expr:
    """The largest of a column of values of about this size, without the kink."""
    width = size * (0.3 * smoothing + 1e-12)
    return ca.mmax(values) + width * ca.log(ca.sum1(ca.exp((values - ca.mmax(values)) / width)))


class Symbols(np.ndarray):
    """An array of CasADi scalars on which NumPy's functions work. A result without axes stays one of these."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        operands = [_objects(value) for value in inputs]
        if "out" in options:
            options["out"] = tuple(np.asarray(value) for value in options["out"])
        if ufunc.__name__ == "matmul" and operands[0].dtype != operands[1].dtype:
            return _wrap(_product(*operands))
        sign, is_whole = _PEAK_SIGNS.get(ufunc.__name__), method == "reduce" and operands[0].ndim == 1
        if sign and is_whole and not options.get("keepdims") and _ROUNDING.get() is not None:
            values = sign * column(operands[0])
            size = ca.sqrt(ca.sumsqr(values) / values.numel() + 1e-18)
            return _wrap(sign * rounded_peak(values, size, _ROUNDING.get()))
        if ufunc.__name__ in _ELEMENTWISE:
            ufunc = np.frompyfunc(_ELEMENTWISE[ufunc.__name__], ufunc.nin, 1, identity=None)
        return _wrap(getattr(ufunc, method)(*operands, **options))

    def __getitem__(self, key: Any) -> Any:
        return _wrap(super().__getitem__(key))

    def __float__(self) -> float:
        # CasADi would answer NaN, which hides the cause.
        raise TypeError("a solver's symbol has no value yet")


def _objects(value: Any) -> np.ndarray:
    return np.asarray(_wrap(value) if isinstance(value, ca.SX) else value)


def _wrap(value: Any) -> Symbols:
    if not isinstance(value, np.ndarray):
        box = np.empty((), dtype=object)
        box[()] = value
        value = box
    return value.view(Symbols)  # type: ignore[no-any-return]


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Symbols times numbers in one CasADi call where the shapes allow: far quicker than element by element."""
    if right.ndim != 1 or right.dtype == object or left.ndim > 2 or not left.size:
        return np.asarray(_wrap(left @ right))
    matrix = ca.reshape(column(left), right.size, left.size // right.size).T
    return np.asarray(symbols(matrix @ right.astype(np.float64), left.shape[:-1]))


def symbols(values: Expr, shape: tuple[int, ...]) -> Symbols:
    """A CasADi column as an array of this shape."""
    array = np.empty(values.numel(), dtype=object)
    for i, value in enumerate(ca.vertsplit(ca.densify(values)) if array.size else ()):
        array[i] = value
    return array.reshape(shape).view(Symbols)


def column(values: Any) -> Expr:
    """Symbols or numbers as one CasADi column."""
    flat = _objects(values).ravel().tolist()
    return ca.SX(ca.vertcat(*(np.asarray(value).item() if isinstance(value, np.ndarray) else value for value in flat)))


def traced(kind: str, function: Callable[..., Any], *arguments: Any, name: str | None = None) -> Any:
    """Call a user's function on symbols. If it cannot take them, say which function and what to write instead."""
    try:
        return function(*arguments)
    except OcpError:
        raise
    except (TypeError, RuntimeError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"the {kind} {name or name_of(function)!r} cannot be given to the solver. Use arithmetic and NumPy "
            "functions such as np.exp and np.maximum, with no `if`, comparison, sorting or math module on the series "
            f"({str(error).splitlines()[-1]})"
        ) from error


def rounding_peaks(smoothing: Expr, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on symbols, with the largest or smallest value of a series rounded."""
    context = copy_context()
    context.run(_ROUNDING.set, smoothing)
    return context.run(function, *arguments)
