"""What the full-space and reduced-space programmes have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import casadi as ca
import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Expr, Floats
from ocp.problem.costs import name_of
from ocp.problem.outcome import Multipliers
from ocp.problem.risk import Helpers, Risk
from ocp.problem.scoring.estimates import risk_value
from ocp.solvers.nlp.controls import Controls
from ocp.solvers.nlp.programme import Programme, Solution, flat
from ocp.solvers.nlp.quantity import Quantity
from ocp.solvers.nlp.tracing import column, symbols, traced
from ocp.solvers.nlp.transcription import Transcription


class Formulation(ABC):
    """A transcription as a programme.

    Output 0 is the objective and the others are the case's limits. Each is divided by its entry of `scales`, a
    typical value, so that the programme's numbers are near 1.
    """

    name: str
    # The widths over which kinks are rounded, in successive solves.
    smoothings: tuple[float, ...]

    def __init__(self, problem: Transcription, programme: Programme, controls: type[Controls], scales: Floats) -> None:
        case = problem.case
        self.problem, self.programme, self.scales = problem, programme, scales
        self.quantities = [Quantity("cost", case.cost, problem)]
        self.quantities += [Quantity("limit", limit.quantity, problem) for limit in case.limits]
        self.risks = [case.risk, *(limit.risk for limit in case.limits)]
        self.controls = controls(problem, programme)

    @property
    def has_peaks(self) -> bool:
        """Whether any limit is on a whole series, or any quantity takes the peak of one."""
        return any(quantity.has_peak for quantity in self.quantities)

    def _add_bottlenecks(self, shares: Expr) -> None:
        """A row for each bottleneck in each window in which the releases could overload it."""
        case, slots_min = self.problem.case, self.problem.slots_min
        if not case.bottlenecks:
            return
        windows = case.crossings.windows(case.bottleneck_window_min, float(slots_min[-1, 1]))
        matrix, room = windows.matrix(slots_min), windows.room.ravel()
        (rows,) = np.nonzero(matrix.sum(axis=1) > room)
        self.row_bottleneck, self.row_window = np.divmod(rows, windows.room.shape[1])
        if rows.size:
            kept = matrix[rows].tocsc()
            loads = ca.DM(ca.Sparsity(*kept.shape, kept.indptr.tolist(), kept.indices.tolist()), kept.data)
            self.programme.constrain("bottlenecks", loads @ flat(shares), -math.inf, room[rows])

    def _set_outputs(self, outputs: list[Expr]) -> None:
        self.programme.objective = outputs[0] / self.scales[0]
        if len(outputs) > 1:
            self.programme.constrain("limits", ca.vertcat(*outputs[1:]) / self.scales[1:], -math.inf, 0.0)
            self.set_limits(np.array([limit.at_most for limit in self.problem.case.limits]))

    def set_limits(self, at_most: Floats) -> None:
        """Move the limits' bounds."""
        self.programme.constraints["limits"].read(self.programme.ceiling)[:] = at_most / self.scales[1:]

    def start(self, shares: Floats) -> Floats:
        """A consistent point near these shares."""
        x = np.zeros(self.programme.lower.size)
        self._set_states(x, self.controls.set_start(x, shares))
        x = self.programme.completed(x, self.smoothings[0])
        self._check_finite(x)
        return x

    def multipliers(self, solution: Solution) -> Multipliers | None:
        """Costates and multipliers in the case's own units. The threshold class has no shares of its own to price."""
        programme, problem, scale = self.programme, self.problem, self.scales[0]
        if "all_leave" not in programme.constraints:
            return None
        lattice, by_constraint = problem.lattice, scale * solution.by_constraint
        zone = programme.constraints["all_leave"].read(by_constraint)
        by_share = programme.variables["share"].read(scale * solution.by_bound)
        limits = programme.constraints["limits"].read(by_constraint) if self.scales.size > 1 else np.zeros(0)
        by_capacity = np.zeros(len(problem.case.bottlenecks))
        if block := programme.constraints.get("bottlenecks"):
            np.add.at(by_capacity, self.row_bottleneck, block.read(by_constraint))
        return Multipliers(
            times_min=problem.edges_min[:-1],
            distances_km=lattice.node_km * np.arange(lattice.nodes, dtype=np.float64),
            slots_min=problem.slots_min,
            shares=programme.variables["share"].read(solution.x),
            costate=self._costate(solution).T.reshape(lattice.outlets, lattice.nodes, -1) * scale / lattice.vehicles,
            release=zone[problem.case.demand.stream_zone, None] + by_share,
            zone=zone,
            limits=limits / self.scales[1:],
            bottlenecks=by_capacity / [bottleneck.capacity_vph for bottleneck in problem.case.bottlenecks],
        )

    @abstractmethod
    def outputs(self, x: Floats) -> Floats:
        """The objective and the limits at a point, with no kink rounded."""

    @abstractmethod
    def _set_states(self, x: Floats, shares: Floats) -> None: ...

    @abstractmethod
    def _costate(self, solution: Solution) -> Floats:
        """The rise in the scaled objective per share placed on each node, as [step, node]."""

    @abstractmethod
    def _points(self, x: Floats, quantity: int) -> Floats:
        """What a quantity reads at a point, as [scenario, entry]."""

    def _check_finite(self, x: Floats) -> None:
        for i, quantity in enumerate(self.quantities):
            if quantity.is_linear:
                continue
            point = ca.SX.sym("point", quantity.values.numel_in(0))
            total = ca.sum1(quantity.values(point))
            check = ca.Function("check", [point], [total, ca.gradient(total, point)])
            for part, values in zip(("value", "gradient"), check(self._points(x, i).T), strict=True):
                if not np.isfinite(values.full()).all():
                    raise InputError(
                        f"the {part} of {quantity.name!r} is NaN or infinite at the start point: look for a log, "
                        "root or division at zero, or a function from the math module"
                    )


def expressed(risk: Risk, costs: Expr, weights: Floats, helpers: Helpers) -> Expr:
    """A risk measure of a CasADi column of costs."""
    express = getattr(risk, "express", None)
    if express is not None and weights.size == 1:
        at_0, at_1, at_2 = (risk_value(risk, np.array([cost]), weights) for cost in (0.0, 1.0, 2.0))
        if math.isclose(at_0 + at_2, 2 * at_1):
            # One scenario has no tail, so helper variables would only add a kink.
            return at_0 + (at_1 - at_0) * costs
    arguments = symbols(costs, (weights.size,)), weights
    if express is None:
        return column(traced("risk measure", risk, *arguments))
    return column(traced("risk measure", express, *arguments, helpers, name=name_of(risk)))
