"""CasADi expressions rewritten as Pyomo expressions, one instruction at a time."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import pyomo.environ as pyo

from ocp.errors import InputError
from ocp.models.arrays import Expr

# Pyomo writes an expression out wherever it is used, unless it has a name. Shared ones this large get one.
_NAMED_SIZE = 40

_OPERATIONS: dict[int, Callable[..., Expr]] = {
    ca.OP_ASSIGN: lambda x: x,
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda x: x**2,
    ca.OP_TWICE: lambda x: 2 * x,
    ca.OP_INV: lambda x: 1 / x,
    ca.OP_LOG1P: lambda x: pyo.log(1 + x),
    ca.OP_EXPM1: lambda x: pyo.exp(x) - 1,
    ca.OP_HYPOT: lambda x, y: pyo.sqrt(x**2 + y**2),
    # CasADi's .nl reader lacks these three.
    ca.OP_ASINH: lambda x: pyo.log(x + pyo.sqrt(x**2 + 1)),
    ca.OP_ACOSH: lambda x: pyo.log(x + pyo.sqrt(x**2 - 1)),
    ca.OP_ATANH: lambda x: pyo.log((1 + x) / (1 - x)) / 2,
    **{
        getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name)
        for name in (
            *("exp", "log", "sqrt", "floor", "ceil"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        )
    },
}
_EXTREMES = {ca.OP_FMAX: 1, ca.OP_FMIN: -1}


def translated(function: Any, inputs: Sequence[Sequence[Expr]], name: Callable[[Expr], Expr]) -> list[list[Expr]]:
    """The nonzeros of each output of an SX function of these inputs. `name` turns a shared part into a named one."""
    steps, results = _single_assignment(function)
    uses = Counter(i for operation, operands in steps if operation not in (ca.OP_CONST, ca.OP_INPUT) for i in operands)
    uses.update(i for result in results for i in result)
    values: list[Expr] = []
    sizes: list[int] = []
    # The operands of a run of maxima, or of minima, that nothing else reads.
    runs: dict[int, list[int]] = {}
    continued = {i for op, operands in steps if op in _EXTREMES for i in operands if steps[i][0] == op and uses[i] == 1}
    for step, (operation, operands) in enumerate(steps):
        if operation == ca.OP_CONST:
            value, size = operands[0], 1
        elif operation == ca.OP_INPUT:
            value, size = inputs[operands[0]][operands[1]], 1
        elif operation in _EXTREMES:
            runs[step] = [j for i in operands for j in (runs.pop(i) if i in continued else [i])]
            parts = [] if step in continued else [(values[i], sizes[i]) for i in runs.pop(step)]
            value, size = _extreme(_EXTREMES[operation], parts, name)
        elif operation in _OPERATIONS:
            value, size = _OPERATIONS[operation](*[values[i] for i in operands]), 1 + sum(sizes[i] for i in operands)
        else:
            word = next(key[3:].lower() for key in dir(ca) if key.startswith("OP_") and getattr(ca, key) == operation)
            raise InputError(f"a cost, limit or diagram uses {word}, which Pyomo lacks: use the casadi back end")
        if uses[step] > 1 and size > _NAMED_SIZE:
            value, size = name(value), 1
        values.append(value)
        sizes.append(size)
    return [[values[i] for i in result] for result in results]


def _single_assignment(function: Any) -> tuple[list[tuple[int, Any]], list[list[int]]]:
    """The instructions, reading earlier steps in place of registers, and the step behind each output's nonzeros."""
    steps: list[tuple[int, Any]] = []
    results = [[0] * function.nnz_out(i) for i in range(function.n_out())]
    held: dict[int, int] = {}
    kind, reads, writes = function.instruction_id, function.instruction_input, function.instruction_output
    for k in range(function.n_instructions()):
        operation = kind(k)
        if operation == ca.OP_OUTPUT:
            output, place = writes(k)
            results[output][place] = held[reads(k)[0]]
            continue
        if operation == ca.OP_CONST:
            operands = [function.instruction_constant(k)]
        else:
            operands = reads(k) if operation == ca.OP_INPUT else [held[i] for i in reads(k)]
        held[writes(k)[0]] = len(steps)
        steps.append((operation, operands))
    return steps, results


def _extreme(sign: int, parts: list[tuple[Expr, int]], name: Callable[[Expr], Expr]) -> tuple[Expr, int]:
    """The largest part, or with sign -1 the least, and its size.

    Pyomo has only abs to say it with, which reads each operand twice. Halving keeps that from doubling at every part.
    """
    parts = [part for part in parts if not (isinstance(part[0], float) and part[0] == -sign * math.inf)]
    if len(parts) < 2:
        return parts[0] if parts else (-sign * math.inf, 1)
    halves = (_extreme(sign, half, name) for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :]))
    (a, a_size), (b, b_size) = ((name(value), 1) if size > _NAMED_SIZE else (value, size) for value, size in halves)
    return (a + b + sign * abs(a - b)) / 2, 2 * (a_size + b_size) + 4
