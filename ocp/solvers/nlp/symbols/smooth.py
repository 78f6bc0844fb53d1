"""Roots, comparisons, choices and tables on CasADi columns, rounded just enough to keep derivatives finite.

An optimum often sits exactly where a series reaches zero or a threshold, and IPOPT stalls on a kink there. Only the
programme sees the rounding: the replay runs the user's function as it is written.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.models.arrays import Expr, Floats

# The change in a symbol that counts as small. A series' symbols are shares of all vehicles.
_SMALL = 1e-4
_PROBES = 16
# A kink is rounded over this share of its threshold, or of the pieces of a table beside it. At a third of this the
# full space stalls. A jump needs a wider band for IPOPT to find it.
_KINK_WIDTH = 5e-3
_JUMP_WIDTH = 2e-2
# The operand at which each of these is infinite or undefined for some values.
_SINGULAR = {ca.OP_DIV: 1, ca.OP_INV: 0, ca.OP_LOG: 0, ca.OP_SQRT: 0, ca.OP_POW: 0, ca.OP_CONSTPOW: 0}


def _probed(values: Expr) -> Floats:
    """Each value where all symbols are zero, and then after some small changes in them, as [value, probe]."""
    inputs = ca.symvar(values)
    count = len(inputs)
    probes = np.zeros((count, 2 + min(count, _PROBES)))
    # Uneven, so that a difference of two symbols moves too.
    probes[:, 1] = _SMALL * (0.5 + np.arange(count) * (5**0.5 - 1) / 2 % 1)
    probes[np.linspace(0, count - 1, min(count, _PROBES)).astype(int), np.arange(2, probes.shape[1])] = _SMALL
    function = ca.Function("probe", [ca.vertcat(ca.SX(0, 1), *inputs)], [values])
    return np.asarray(function.map(probes.shape[1])(probes).full())


def _resolution(probed: Floats) -> Floats:
    """The least move of each value. Rounding over it does not depend on the unit that the user chose."""
    with np.errstate(invalid="ignore"):
        moves = np.abs(probed[:, 1:] - probed[:, :1])
    least = np.where(moves > 0, moves, np.inf).min(axis=1)
    return np.where(np.isfinite(least), np.maximum(least, 1e-40), 1e-12)


def _width(left: Expr, right: Expr, share: float) -> Expr:
    """How near two columns count as equal: a share of the threshold between them, if there is one."""
    sides = np.split(_probed(ca.vertcat(left, right)), 2)
    margin = np.subtract(*np.nan_to_num(sides, nan=0.0, posinf=0.0, neginf=0.0))
    # A side that divides by a series is infinite at zero, and its moves from there say nothing.
    least = np.where(np.isfinite(sides).all(axis=(0, 2)), _resolution(margin), 1e-12)
    return ca.DM(np.maximum(share * np.abs(margin[:, 0]), least))


def _rounding(margin: Expr, width: Expr) -> Expr:
    """What turns max(margin, 0) into its softplus. It fades fast, so a far threshold changes nothing."""
    return width * ca.log(1 + ca.exp(-ca.fabs(margin) / width))


def power(values: Expr, exponent: float) -> Expr:
    """A positive power that is smooth through zero, and odd, so that it keeps rising where a count is below zero."""
    return values * (values * values + ca.DM(_resolution(_probed(values)) ** 2)) ** ((exponent - 1) / 2)


def larger(left: Expr, right: Expr) -> Expr:
    """The larger of each pair."""
    if any(side.is_constant() and not side.is_regular() for side in (left, right)):
        return ca.fmax(left, right)  # an infinite bound
    return ca.fmax(left, right) + _rounding(left - right, _width(left, right, _KINK_WIDTH))


def smaller(left: Expr, right: Expr) -> Expr:
    return -larger(-left, -right)


def interpolated(values: Expr, knots: Floats, heights: Floats) -> Expr:
    """Straight lines between points whose knots rise, and level outside them."""
    turns = np.diff(np.diff(heights) / np.diff(knots), prepend=0.0, append=0.0)
    # Rounding leaves a point on a straight line with a turn that is not quite zero.
    (corners,) = np.nonzero(np.abs(turns) > 1e-9 * np.ptp(heights) / (np.ptp(knots) or 1.0))
    gaps = np.diff(knots[corners], prepend=-np.inf, append=np.inf)
    total = heights[0] + ca.SX.zeros(values.shape)
    for i, gap in zip(corners, np.minimum(gaps[:-1], gaps[1:]), strict=True):
        margin = values - knots[i]
        total += turns[i] * (ca.fmax(margin, 0) + _rounding(margin, _KINK_WIDTH * gap))
    return total


def exceeds(left: Expr, right: Expr) -> Expr:
    """0 where left <= right, rising smoothly to 1 just above that."""
    rise = ca.fmin(ca.fmax((left - right) / _width(left, right, _JUMP_WIDTH), 0), 1)
    return rise * rise * (3 - 2 * rise)


def hinged(margin: Expr, if_above: Expr, if_below: Expr) -> Expr | None:
    """A choice by the sign of `margin` between straight lines that meet where it is zero. None for any other.

    Such a choice is a maximum or a minimum. Blending the lines instead would leave a dip that can trap IPOPT.
    """
    both = ca.vertcat(margin, if_above - if_below)
    if not ca.is_linear(both, ca.vertcat(ca.SX(0, 1), *ca.symvar(both))):
        return None
    margins, gaps = np.split(_probed(both), 2)
    slopes = (gaps * margins).sum(axis=1) / np.maximum((margins * margins).sum(axis=1), 1e-300)
    if not np.allclose(gaps, slopes[:, None] * margins, rtol=1e-12, atol=0):
        return None
    return if_below + ca.DM(slopes) * larger(margin, ca.SX.zeros(margin.shape))


def chosen(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """One column or the other, by conditions from 0 to 1. An entry that is not chosen may be undefined."""
    return ca.vertcat(*map(_chosen, *map(ca.vertsplit, (condition, if_true, if_false))))


def _chosen(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    if condition.is_constant():
        return if_true if float(condition) else if_false
    return condition * _defined(if_true, condition) + (1 - condition) * _defined(if_false, 1 - condition)


def _defined(value: Expr, weight: Expr) -> Expr:
    """A scalar that divides by 1, or takes its log or power, while its weight is 0: 0 times infinity would be NaN."""
    is_used = ca.ceil(weight - 1e-9)
    done: dict[int, Expr] = {}
    pending = [value]
    while pending:
        node = pending[-1]
        operands = [node.dep(i) for i in range(node.n_dep())] if not node.is_leaf() else []
        if missing := [operand for operand in operands if operand.element_hash() not in done]:
            pending += missing
            continue
        safe = [done[operand.element_hash()] for operand in operands]
        if (i := _SINGULAR.get(node.op())) is not None and not safe[i].is_constant():
            safe[i] = is_used * safe[i] + (1 - is_used)
        if any(new.element_hash() != old.element_hash() for new, old in zip(safe, operands, strict=True)):
            node = (ca.SX.unary if len(safe) == 1 else ca.SX.binary)(node.op(), *safe)
        done[pending.pop().element_hash()] = node
    return done[value.element_hash()]
