"""CasADi's instructions keep their values in Pyomo, and on the way back through an .nl file."""

import functools

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from backend_cases import BACKENDS

import ocp
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.nlp.backends.pyomo_model import Mirror
from ocp.solvers.nlp.programme import Programme
from ocp.solvers.watch import Watch


def every_operation(x):
    a, b = x[0], x[1]
    unary = "exp log log10 log1p expm1 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"
    shared = a
    for _ in range(8):
        shared = ca.sin(shared) * ca.cos(shared) + b
    return ca.vertcat(
        *(getattr(ca, name)(a) for name in unary.split()),
        *(ca.acosh(1 + a), ca.hypot(a, b), a**b, a**2.5, a * a, 1 / a, 2 * a, -a, a / b, ca.fabs(a - b), 3.0, shared),
        *(ca.fmax(a, b), ca.fmin(a, b), ca.fmin(ca.fmax(a, 0.4), np.inf), ca.fmax(ca.fmin(a, b), ca.fmax(x[2], a / 2))),
        # Written naively, these two would have 2**60 terms.
        *(functools.reduce(extreme, ca.vertsplit(x)) for extreme in (ca.fmax, ca.fmin)),
    )


@pytest.mark.parametrize("seed", range(3))
def test_values_survive(seed):
    point, programme = np.random.default_rng(seed).uniform(0.1, 0.9, 60), Programme(ca.SX, exact_hessian=True)
    x = programme.variable("x", (60,), point, point)
    rows = every_operation(x)
    expected = ca.Function("rows", [x], [rows])(point).full().ravel()
    y = programme.variable("y", (rows.numel(),))
    programme.constrain("rows", rows - y, 0.0, 0.0)
    programme.constrain("idle", ca.vertcat(y[0], 0.5), [-np.inf, 0.0], [np.inf, 1.0])
    programme.objective = ca.sum1(y)
    start = np.append(point, 0 * expected)
    mirror = Mirror(programme, pyo.ConcreteModel())
    mirror.update(start, 0.0)
    assert [pyo.value(row.body) for row in mirror.model.rows.values()] == pytest.approx(expected, abs=1e-12)
    assert backend_class("pyomo")(programme, {}).solve(start, 0.0, Watch()).x[60:] == pytest.approx(expected, abs=1e-8)


def test_an_operation_that_pyomo_lacks_is_named():
    programme = Programme(ca.SX, exact_hessian=True)
    programme.objective = ca.erf(programme.variable("x", (1,)))
    with pytest.raises(ocp.InputError, match="uses erf, which Pyomo lacks"):
        Mirror(programme, pyo.ConcreteModel())


@pytest.mark.parametrize("backend", BACKENDS)
def test_bounds_are_read_at_each_solve_and_priced_by_hand(backend):
    """Minimise x² + (y - 3)² + (z - 1)² with x >= a, y <= b and z >= c, the last as a row."""
    programme = Programme(ca.SX, exact_hessian=True)
    v = programme.variable("v", (3,))
    programme.objective = ca.sumsqr(v - ca.DM([0, 3, 1]))
    programme.constrain("row", v[2], 0.0, np.inf)
    solver = backend_class(backend)(programme, {})
    for a, b, c in ((1.0, 2.0, 4.0), (2.0, 1.0, 1.5)):
        programme.lower[0], programme.upper[1], programme.floor[0] = a, b, c
        solution = solver.solve(np.zeros(3), 0.0, Watch())
        assert solution.objective == pytest.approx(a**2 + (b - 3) ** 2 + (c - 1) ** 2)
        assert solution.by_bound == pytest.approx([2 * a, 2 * (b - 3), 0], abs=1e-5)
        assert solution.by_constraint == pytest.approx([2 * (c - 1)], abs=1e-5)
