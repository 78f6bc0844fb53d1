"""The full-space programme: every state is a variable, Hessians are exact, and nothing is rounded.

Speed is a variable under each branch of the diagram, and a queue is a variable over its backlog and zero. Both come
to rest on their bounds wherever the cost prefers faster traffic.
"""

from __future__ import annotations

import math
from functools import cached_property

import casadi as ca
import numpy as np

from ocp.errors import check_count
from ocp.models.arrays import Expr, Floats
from ocp.models.diagrams import CustomDiagram
from ocp.problem.costs import name_of
from ocp.problem.risk import quantile
from ocp.solvers.nlp.controls import Controls
from ocp.solvers.nlp.formulation import Formulation, expressed
from ocp.solvers.nlp.programme import Programme, Solution, flat, sparse
from ocp.solvers.nlp.tracing import column, symbols, traced
from ocp.solvers.nlp.transcription import Transcription

_MOST_STATES = 1_000_000


def state_count(problem: Transcription) -> int:
    return int(problem.weights.size * problem.steps * problem.lattice.size)


class FullSpace(Formulation):
    name = "full"

    def __init__(self, problem: Transcription, controls: type[Controls], scales: Floats) -> None:
        remedy = "lower solver.scenarios, raise solver.step_min, or use the reduced formulation"
        check_count(f"the number of states in full space ({remedy})", state_count(problem), at_most=_MOST_STATES)
        super().__init__(problem, Programme(ca.SX, exact_hessian=True), controls, scales)
        programme, shares = self.programme, self.controls.shares
        self.smoothings = (1e-2,)
        if "share" not in programme.variables:
            # Variables of their own keep the threshold's curvature out of the dynamics.
            shares = programme.variable("share", (problem.streams, problem.slots))
            programme.constrain("threshold", shares - self.controls.shares, 0.0, 0.0)
        self._add_bottlenecks(shares)
        self._series = self._add_dynamics(shares)
        self._outputs = [self._add_output(i) for i in range(len(self.quantities))]
        self._set_outputs(self._outputs)

    def _add_dynamics(self, shares: Expr) -> list[dict[str, Expr]]:
        problem, programme, lattice = self.problem, self.programme, self.problem.lattice
        count, steps, queues = problem.weights.size, problem.steps, lattice.queues
        slot_leaving, unprompted = (np.diff(x, prepend=0.0) for x in (problem.slot_gone, problem.unprompted_gone))
        leaving = ca.DM(problem.mass) * (shares @ sparse(slot_leaving) + sparse(unprompted))
        if problem.case.behaviour.longest_lag_min > problem.grid.step_min:
            # A lag ties each step to many slots. Variables of their own keep that out of every node's equation.
            lagged, leaving = leaving, programme.variable("leaving", (problem.streams, steps))
            programme.constrain("leaving_definition", leaving - lagged, 0.0, 0.0)
        by_zone = problem.group_of.shape[0] > 1 or any("zone_waiting" in q.reads for q in self.quantities)
        self._pools = problem.zone_of if by_zone else problem.group_of
        pool_leaving = sparse(self._pools) @ leaving
        home = programme.variable("home", (len(self._pools), steps))
        zone_share = problem.case.demand.zone_vehicles / lattice.vehicles
        self._home_at_first = zone_share if by_zone else np.ones(1)
        programme.constrain(
            "home_balance", home - ca.horzcat(self._home_at_first, home[:, :-1]) + pool_leaving, 0.0, 0.0
        )

        road = programme.variable("road", (count, steps, lattice.size))
        driving = programme.variable("driving", (count, steps, 1))
        queue = programme.variable("queue", (count, steps, queues), 0.0)
        pace = programme.variable("pace", (count, steps, 1), 0.0, 1.0)
        entries = leaving.T @ sparse(problem.placement)
        to_nodes = sparse(problem.load_node[:, None] == np.arange(lattice.size))
        moved = lattice.advance(road, pace, lambda row: ca.repmat(sparse(row), count * steps, 1))
        served = lattice.served(problem.capacity_per_min, steps)
        inflows, backlogs, series = [], [], []
        for s in range(count):
            own, before = slice(s * steps, (s + 1) * steps), slice(s * steps, (s + 1) * steps - 1)
            loads = (entries * problem.leaving_factors[s, problem.load_group].T) @ to_nodes
            inflows.append(ca.vertcat(ca.SX(1, lattice.size), moved[before, :]) + loads)
            if queues:
                backlogs.append(lattice.backlog(ca.vertcat(ca.SX(1, queues), queue[before, :]), road[own, :], served))
            waiting = home * np.broadcast_to(problem.waiting_factors[s], home.shape)
            gone = ca.sum1(pool_leaving * np.broadcast_to(problem.leaving_factors[s], home.shape))
            last = own.stop - 1
            series.append(
                {
                    "waiting": ca.sum1(waiting),
                    "zone_waiting": waiting,
                    "departed": ca.cumsum(gone.T),
                    "driving": driving[own],
                    "exit_queue": queue[own, :].T,
                    "speed_kmh": pace[own],
                    "overrun_veh_min": lattice.overrun_min(moved[last, :], queue[last, :], problem.capacity_per_min),
                }
            )
        programme.constrain("road_balance", road - ca.vertcat(*inflows), 0.0, 0.0, (count, steps, lattice.size))
        programme.constrain("driving_total", driving - lattice.driving(road), 0.0, 0.0, (count, steps))
        if queues:
            programme.constrain("queue_balance", queue - ca.vertcat(*backlogs), 0.0, math.inf, (count, steps, queues))
        self.on_road = driving + ca.sum2(queue) if queues else driving
        self._add_diagram(lattice.density_vpkm(self.on_road), pace)
        return series

    def _add_diagram(self, density_vpkm: Expr, pace: Expr) -> None:
        diagram, density = self.problem.case.network.diagram, ca.SX.sym("density")
        name = name_of(diagram.speed if isinstance(diagram, CustomDiagram) else diagram)
        branches = traced("diagram", diagram.branches, symbols(density, ()), name=name)
        for i, (top, bottom) in enumerate(branches):
            branch = ca.Function("branch", [density], [column(top), column(bottom)])
            tops, bottoms = (values.T for values in branch(density_vpkm.T))
            scale = diagram.free_speed_kmh * float(branch(diagram.critical_density_vpkm)[1])
            rows = (diagram.free_speed_kmh * pace * bottoms - tops) / scale
            self.programme.constrain(
                f"diagram_{i}", rows, -math.inf, 0.0, (self.problem.weights.size, self.problem.steps)
            )

    def _point(self, quantity: int) -> Expr:
        reads = self.quantities[quantity].reads
        return ca.horzcat(
            *(ca.vertcat(ca.SX(0, 1), *(flat(series[name]) for name in reads)) for series in self._series)
        )

    def _add_output(self, i: int) -> Expr:
        programme, scale, count = self.programme, self.scales[i], self.problem.weights.size
        label = f"limit_{i - 1}" if i else "cost"
        values = self.quantities[i].values(self._point(i)).T / scale
        if i == 0 and count == 1:
            # Straight into the objective: as a constraint it would be a dense row, which slows every factorisation.
            helpers = _ExplicitHelpers(programme, label, values, scale, self.problem.weights)
            return expressed(self.risks[i], scale * values, self.problem.weights, helpers)
        # A variable for each scenario's cost keeps the risk measure's Hessian small.
        costs = programme.variable(label, (count,))
        ceiling = 0.0 if values.shape[1] == 1 else math.inf
        programme.constrain(f"{label}_definition", costs - values, 0.0, ceiling)
        programme.start_from(label, flat(values), lambda numbers: numbers.reshape(count, -1).max(axis=1))
        helpers = _ExplicitHelpers(programme, label, costs, scale, self.problem.weights)
        return expressed(self.risks[i], scale * costs, self.problem.weights, helpers)

    def _set_states(self, x: Floats, shares: Floats) -> None:
        problem, blocks = self.problem, self.programme.variables
        gone = problem.gone(shares)
        loads = problem.loads(gone, problem.leaving_factors, problem.mass)
        states = problem.lattice.roll_out(loads, np.zeros(problem.lattice.queues), problem.capacity_per_min, 0.0)
        states |= {"share": shares, "home": self._home_at_first[:, None] - self._pools @ (problem.mass[:, None] * gone)}
        states["leaving"] = np.diff(problem.mass[:, None] * gone, prepend=0.0)
        for name in states.keys() & blocks.keys():
            blocks[name].read(x)[:] = states[name]

    @cached_property
    def _evaluate(self) -> Expr:
        return ca.Function("outputs", [self.programme.x], [ca.vertcat(*self._outputs)])

    def outputs(self, x: Floats) -> Floats:
        # Helpers of a limit that does not bind are slack, so they are set afresh.
        return np.asarray(self._evaluate(self.programme.completed(x, 0.0)).full().ravel())

    def _points(self, x: Floats, quantity: int) -> Floats:
        return np.asarray(ca.Function("points", [self.programme.x], [self._point(quantity)])(x).full().T)

    def _costate(self, solution: Solution) -> Floats:
        return np.asarray(self.programme.constraints["road_balance"].read(solution.by_constraint).sum(axis=0))


class _ExplicitHelpers:
    """Levels and excesses as variables: the Rockafellar-Uryasev form as it is written."""

    def __init__(self, programme: Programme, label: str, costs: Expr, scale: float, weights: Floats) -> None:
        self._programme, self._label, self._costs, self._scale, self._weights = programme, label, costs, scale, weights

    def level(self, at_quantile: float) -> Expr:
        name = self._fresh("eta")
        level = self._programme.variable(name, (1,))
        self._programme.start_from(name, self._costs, lambda costs: quantile(costs, self._weights, at_quantile))
        return symbols(self._scale * level, ())

    def excess(self, values: Expr) -> Expr:
        name, scaled = self._fresh("excess"), column(values) / self._scale
        excess = self._programme.variable(name, (scaled.numel(),), 0.0)
        self._programme.constrain(f"{name}_definition", excess - scaled, 0.0, math.inf)
        self._programme.start_from(name, scaled, lambda numbers: np.maximum(numbers, 0))
        return symbols(self._scale * excess, np.shape(values))

    def _fresh(self, word: str) -> str:
        name = f"{self._label}_{word}"
        while name in self._programme.variables:
            name += "_next"
        return name
