"""The reduced-space programme: only the releases and the risk levels are variables, so work is linear in scenarios.

The dynamics are a black box with a reverse sweep, IPOPT builds its own Hessian by L-BFGS, and kinks are rounded over
a width that shrinks from one solve to the next.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from ocp.models.arrays import Expr, Floats
from ocp.models.dynamics import positive_part
from ocp.problem.risk import quantile
from ocp.problem.scoring.estimates import risk_value
from ocp.solvers.nlp.controls import Controls
from ocp.solvers.nlp.formulation import Formulation, expressed
from ocp.solvers.nlp.programme import Programme, Solution, flat
from ocp.solvers.nlp.shooting import Shooting
from ocp.solvers.nlp.tracing import column, symbols
from ocp.solvers.nlp.transcription import Transcription

_EXCESS_SMOOTHING = 0.3
_MANY_SCENARIOS = 24


class ReducedSpace(Formulation):
    name = "reduced"

    def __init__(self, problem: Transcription, controls: type[Controls], scales: Floats) -> None:
        super().__init__(problem, Programme(ca.MX, exact_hessian=False), controls, scales)
        programme, count = self.programme, problem.weights.size
        self.smoothings = _smoothings(problem, self.has_peaks)
        self._add_bottlenecks(self.controls.shares)
        self.shooting = Shooting(problem, self.quantities, scales)
        self._callback = _CostCallback(self.shooting, programme.errors)
        costs = ca.vertsplit(self._callback(flat(self.controls.shares), programme.smoothing), count)
        self._risks: list[tuple[Any, Expr]] = []
        self._set_outputs([self._add_output(i, own) for i, own in enumerate(costs)])
        self._shares = ca.Function("shares", [programme.x, programme.smoothing], [self.controls.shares])

    def _add_output(self, i: int, costs: Expr) -> Expr:
        programme, weights = self.programme, self.problem.weights
        helpers, each = _RoundedHelpers(self.scales[i]), ca.SX.sym("cost", weights.size)
        value = expressed(self.risks[i], each, weights, helpers)
        risk = ca.Function("risk", [each, ca.vertcat(ca.SX(0, 1), *helpers.levels), helpers.smoothing], [value])
        levels = ca.MX(0, 1)
        if helpers.levels:
            name = f"limit_{i - 1}_eta" if i else "cost_eta"
            levels = programme.variable(name, (len(helpers.levels),))
            programme.start_from(name, costs / self.scales[i], partial(_quantiles, weights, helpers.quantiles))
        self._risks.append((risk, levels))
        return risk(costs, levels, programme.smoothing)

    def _gone(self, x: Floats) -> Floats:
        return self.shooting.gone(self._shares(x, self.smoothings[-1]).full())

    def outputs(self, x: Floats) -> Floats:
        return self.outputs_of(self._gone(x))

    def outputs_of(self, gone: Floats) -> Floats:
        """The objective and the limits for any departures."""
        costs = self.shooting.costs(gone, 0.0)
        if not np.isfinite(costs).all():
            return np.full(len(costs), np.nan)
        return np.array(
            [risk_value(risk, own, self.problem.weights) for risk, own in zip(self.risks, costs, strict=True)]
        )

    def _set_states(self, x: Floats, shares: Floats) -> None:
        self._callback.forget()

    def _points(self, x: Floats, quantity: int) -> Floats:
        return self.shooting.points(self._gone(x), self.smoothings[0], quantity)

    def _costate(self, solution: Solution) -> Floats:
        programme, gone, smoothing = self.programme, self._gone(solution.x), self.smoothings[-1]
        limits = programme.constraints.get("limits")
        prices = np.append(1.0, -limits.read(solution.by_constraint) if limits else []) / self.scales
        costs, seeds = ca.MX.sym("costs", self.problem.weights.size), []
        for (risk, levels), own, price in zip(self._risks, self.shooting.costs(gone, smoothing), prices, strict=True):
            slope = ca.Function("slope", [costs, programme.x], [ca.gradient(risk(costs, levels, smoothing), costs)])
            seeds.append(price * slope(own, solution.x).full().ravel())
        return self.shooting.gradient(gone, smoothing, np.array(seeds), costate=True)


def _smoothings(problem: Transcription, has_peaks: bool) -> tuple[float, ...]:
    if has_peaks:
        # A sharper peak stalls L-BFGS. What the rounding costs a limit is corrected against the replay.
        return 3e-2, 1e-2
    factors = problem.leaving_factors[:, 0, problem.steps // 4]
    spread = np.sqrt(problem.weights @ (factors - problem.weights @ factors) ** 2)
    # Many scenarios, spread wider than the rounding, blur the kinks by themselves.
    return (1e-2,) if spread > 2e-2 and factors.size >= _MANY_SCENARIOS else (1e-2, 2e-3)


def _quantiles(weights: Floats, levels: list[float], costs: Floats) -> list[float]:
    return [quantile(costs, weights, level) for level in levels]


class _RoundedHelpers:
    """Levels as variables, and excesses as rounded kinks."""

    def __init__(self, scale: float) -> None:
        self._scale, self.smoothing = scale, ca.SX.sym("smoothing")
        self.levels: list[Expr] = []
        self.quantiles: list[float] = []

    def level(self, at_quantile: float) -> Expr:
        self.levels.append(ca.SX.sym("eta"))
        self.quantiles.append(at_quantile)
        return symbols(self._scale * self.levels[-1], ())

    def excess(self, values: Expr) -> Expr:
        return symbols(
            positive_part(column(values), _EXCESS_SMOOTHING * self._scale * self.smoothing), np.shape(values)
        )


class _NumpyCallback(ca.Callback):  # type: ignore[misc]
    """A CasADi function that runs in NumPy, on CasADi's own memory."""

    def __init__(
        self, name: str, inputs: list[Any], outputs: list[Any], work: Callable[..., Floats], errors: list[BaseException]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._work, self._errors = inputs, outputs, work, errors
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        if outputs[0] is not None:
            arrays = (
                np.zeros(pattern.nnz()) if buffer is None or not pattern.nnz() else np.frombuffer(buffer)
                for buffer, pattern in zip(inputs, self._inputs, strict=True)
            )
            try:
                np.frombuffer(outputs[0])[:] = self._work(*arrays).ravel()
            except BaseException as error:
                self._errors.append(error)
                np.frombuffer(outputs[0])[:] = 0.0
        return 0


class _CostCallback(_NumpyCallback):
    """Shares and smoothing in, each quantity in each scenario out."""

    def __init__(self, shooting: Shooting, errors: list[BaseException]) -> None:
        self._shooting, problem = shooting, shooting.problem
        self._shape, self._costs_shape = (problem.streams, problem.slots), (len(shooting.peaks), problem.weights.size)
        self._reverses: list[_NumpyCallback] = []
        self.forget()
        inputs = [ca.Sparsity.dense(problem.streams * problem.slots), ca.Sparsity.scalar()]
        super().__init__("costs", inputs, [ca.Sparsity.dense(int(np.prod(self._costs_shape)))], self._costs, errors)

    def forget(self) -> None:
        self._last: tuple[bytes, Floats] = (b"", np.zeros(0))

    def _costs(self, shares: Floats, smoothing: Floats) -> Floats:
        # IPOPT asks for the objective, the constraints and their gradients at one point in separate calls.
        key = shares.tobytes() + smoothing.tobytes()
        if key != self._last[0]:
            self._last = key, self._shooting.costs(self._shooting.gone(shares.reshape(self._shape)), smoothing[0])
        return self._last[1]

    def _gradients(self, shares: Floats, smoothing: Floats, _: Floats, seeds: Floats) -> Floats:
        gone, seeds = self._shooting.gone(shares.reshape(self._shape)), seeds.reshape(-1, *self._costs_shape)
        gradients = np.zeros((len(seeds), *self._shape))
        for i in np.flatnonzero(seeds.any(axis=(1, 2))):
            gradients[i] = self._shooting.gradient(gone, smoothing[0], seeds[i]) @ self._shooting.problem.slot_gone.T
        return gradients

    def has_reverse(self, directions: int) -> bool:
        return True

    def get_reverse(self, directions: int, name: str, *_: Any) -> Any:
        shares, costs = self._inputs[0].size1(), self._outputs[0].size1()
        inputs = [*self._inputs, ca.Sparsity(costs, 1), ca.Sparsity.dense(costs, directions)]
        outputs = [ca.Sparsity.dense(shares, directions), ca.Sparsity(1, directions)]
        # CasADi keeps no reference to the Python side.
        self._reverses.append(_NumpyCallback(name, inputs, outputs, self._gradients, self._errors))
        return self._reverses[-1]
