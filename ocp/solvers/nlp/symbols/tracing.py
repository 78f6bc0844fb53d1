"""Costs, limits, risk measures and diagrams, written for NumPy, traced into CasADi expressions."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Expr
from ocp.models.own_functions import OwnFunctionError, called, cause_of
from ocp.solvers.nlp.symbols import smooth
from ocp.solvers.nlp.symbols.arrays import STAND_IN, Symbols, as_array, by_column, column, symbols, wrap

__all__ = ["Symbols", "column", "rounding_peaks", "symbols", "traced"]

# What stands in for NumPy's functions, on whole columns. A condition is a number from 0 to 1.
_ROUNDED: dict[str, Callable[..., Expr]] = {
    **dict.fromkeys(("maximum", "fmax"), smooth.larger),
    **dict.fromkeys(("minimum", "fmin"), smooth.smaller),
    **dict.fromkeys(("absolute", "fabs"), lambda x: smooth.larger(x, -x)),
    "clip": lambda x, low, high: smooth.smaller(smooth.larger(x, low), high),
    "sqrt": lambda x: smooth.power(x, 1 / 2),
    "cbrt": lambda x: smooth.power(x, 1 / 3),
    "greater": smooth.exceeds,
    "less": lambda x, y: smooth.exceeds(y, x),
    "greater_equal": lambda x, y: 1 - smooth.exceeds(y, x),
    "less_equal": lambda x, y: 1 - smooth.exceeds(x, y),
    "not_equal": lambda x, y: smooth.exceeds(x, y) + smooth.exceeds(y, x),
    "equal": lambda x, y: 1 - smooth.exceeds(x, y) - smooth.exceeds(y, x),
    **dict.fromkeys(("logical_and", "bitwise_and"), operator.mul),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda x, y: x + y - x * y),
    **dict.fromkeys(("logical_not", "invert"), lambda x: 1 - x),
}
_MARGIN_SIGNS = {"greater": 1, "greater_equal": 1, "less": -1, "less_equal": -1}
_PEAK_SIGNS = {"maximum.reduce": 1, "fmax.reduce": 1, "minimum.reduce": -1, "fmin.reduce": -1}
# The largest term of a list is rounded in every formulation, since an optimum makes the terms equal if it can.
_LIST_SMOOTHING = 3e-3
_REPLACING = threading.RLock()


def traced(kind: str, function: Callable[..., Any], *arguments: Any, name: str | None = None) -> Any:
    """Call a user's function on symbols. If it cannot take them, say which function and what to write instead."""
    try:
        with _standing_in(None):
            return called(kind, function, *arguments, name=name)
    except OwnFunctionError as error:
        if not isinstance(cause := error.__cause__, TypeError | RuntimeError | AttributeError):
            raise
        raise InputError(
            f"the {kind} {error.name!r} cannot be given to the solver. Use arithmetic and NumPy functions on the "
            "series: np.where for `if`, np.max([a, b]) for max(a, b), np.exp for math.exp, and no sorting "
            f"({cause_of(cause)})"
        ) from cause


def rounding_peaks(smoothing: Expr, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on symbols, with the largest or smallest value of a series rounded."""
    with _standing_in(smoothing):
        return function(*arguments)


def rounded_peak(values: Expr, size: Expr, smoothing: Expr) -> Expr:
    """The largest of a column of values of about this size, without the kink."""
    width = size * (0.3 * smoothing + 1e-12)
    return ca.mmax(values) + width * ca.log(ca.sum1(ca.exp((values - ca.mmax(values)) / width)))


@contextmanager
def _standing_in(smoothing: Expr) -> Iterator[None]:
    """Round what NumPy is asked to do to symbols, and with a smoothing the peaks of series too.

    NumPy lets an array take over a call, but not a list of arrays. So np.max and np.min are replaced for the moment,
    by functions that hand anything but a list of symbols to the real ones.
    """
    with _REPLACING:
        usual = {name: getattr(np, name) for name in ("max", "amax", "min", "amin")}
        token = STAND_IN.set(partial(_stand_in, smoothing))
        try:
            for name, function in usual.items():
                setattr(np, name, partial(_extreme, function, 1 if "max" in name else -1, smoothing))
            yield
        finally:
            STAND_IN.reset(token)
            for name, function in usual.items():
                setattr(np, name, function)


def _stand_in(smoothing: Expr, name: str, /, *operands: Any, **options: Any) -> Any:
    if name in _ROUNDED:
        found = by_column(_ROUNDED[name], *operands)
        if name in _MARGIN_SIGNS:
            found.margin = _MARGIN_SIGNS[name] * by_column(operator.sub, *operands)
        return found
    if name in _PEAK_SIGNS and smoothing is not None:
        return _peak(_PEAK_SIGNS[name], operands[0], smoothing)
    return _FUNCTIONS[name](*operands, **options) if name in _FUNCTIONS else None


def _power(base: np.ndarray, exponent: np.ndarray) -> Any:
    is_root = exponent.dtype != object and not exponent.ndim and exponent > 0 and exponent % 1
    return by_column(partial(smooth.power, exponent=float(exponent)), base) if is_root else None


def _where(condition: Any, *choices: Any) -> Any:
    if len(choices) != 2:
        raise TypeError("np.where needs a condition and two choices")
    margin = getattr(condition, "margin", None)
    found = None if margin is None else by_column(smooth.hinged, margin, *choices)
    return by_column(smooth.chosen, condition, *choices) if found is None else found


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    knots, heights = as_array(xp), as_array(fp)
    if knots.dtype == object or (np.diff(knots) <= 0).any():
        raise TypeError("the second argument of np.interp must be numbers that rise")
    if heights.dtype != object:
        found = by_column(partial(smooth.interpolated, knots=1.0 * knots, heights=1.0 * heights), x)
    elif isinstance(x, Symbols):
        raise TypeError("np.interp takes a series as its first or its third argument, and not as both")
    else:
        weights = np.array([np.interp(np.ravel(x), knots, row) for row in np.eye(knots.size)])
        found = symbols(ca.sparsify(ca.DM(weights.T)) @ column(heights), np.shape(x))
    found = found if left is None else _where(np.less(x, knots[0]), left, found)
    return found if right is None else _where(np.greater(x, knots[-1]), right, found)


_FUNCTIONS: dict[str, Callable[..., Any]] = {"power": _power, "float_power": _power, "where": _where, "interp": _interp}


def _peak(sign: int, terms: Any, smoothing: Expr) -> Symbols:
    values = sign * column(terms)
    return wrap(sign * rounded_peak(values, ca.sqrt(ca.sumsqr(values) / values.numel() + 1e-18), smoothing))


def _extreme(usual: Callable[..., Any], sign: int, smoothing: Expr, /, *arguments: Any, **options: Any) -> Any:
    """np.max or np.min, which also takes a list that holds symbols."""
    terms = arguments[0] if arguments else None
    if not isinstance(terms, list | tuple) or not any(isinstance(term, Symbols) for term in terms):
        return usual(*arguments, **options)
    stacked = np.stack([as_array(term) for term in terms])
    axis = arguments[1] if arguments[1:] else options.get("axis")
    if arguments[2:] or options.keys() - {"axis"} or axis not in (None, 0, -stacked.ndim):
        return usual(wrap(stacked), *arguments[1:], **options)
    if axis is None or stacked.ndim == 1:
        return _peak(sign, stacked, _LIST_SMOOTHING if smoothing is None else smoothing)
    return reduce(partial(by_column, smooth.larger if sign > 0 else smooth.smaller), wrap(stacked))
