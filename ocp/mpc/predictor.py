"""The controller's programme. It is built once, and each situation only moves its data and bounds."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np

from ocp import tolerances
from ocp.models import noise
from ocp.models.schedule import Schedule
from ocp.mpc.situation import Situation
from ocp.problem.case import Case
from ocp.problem.constraints import ReleaseWindow
from ocp.problem.costs import Delay, RoadTime, terms_of
from ocp.problem.scoring import sampling
from ocp.problem.scoring.reservoir import Score, Scorer
from ocp.solvers.line_search import Ranked
from ocp.solvers.nlp.controls import Shares, open_slots
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.nlp.optimiser import RAGGED, Attempt, Optimiser, output_scales
from ocp.solvers.nlp.quantity import Quantity
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Transcription, place_on_nodes
from ocp.solvers.watch import Watch

_SCENARIOS = 48
# A step is soon followed by another, so it may stop once the objective moves by less than 0.01% an iteration.
_IPOPT = RAGGED | {"acceptable_obj_change_tol": 1e-4, "acceptable_iter": 3}


class _Rank(NamedTuple):
    rank: tuple[float, float, float]


class Predictor:
    """Plans ahead from a situation, on a grid that starts at its time."""

    def __init__(self, case: Case, grid: Grid, size: float, seed: int, backend: str) -> None:
        # Demand is measured, so only the noise still to come is uncertain.
        uncertainty = dataclasses.replace(case.uncertainty, initial_sigma=0.0, scenarios=None)
        self._model_case = case.replace(uncertainty=uncertainty).with_solver(ipopt={**_IPOPT, **case.solver.ipopt})
        count = case.solver.scenarios or int(np.clip(2 / (1 - case.alpha), _SCENARIOS, 4 * _SCENARIOS))
        scenarios = sampling.designed(self._model_case, count, seed, sampling.OPTIMISE, grid.horizon_min)
        self.problem = Transcription(self._model_case, grid, scenarios)
        self._formulation = ReducedSpace(self.problem, Shares, output_scales(case, size))
        self._optimiser = Optimiser(self._formulation, backend)
        self._case: Case | None = None

    def warm_up(self, *, with_solver: bool) -> None:
        self._formulation.outputs_of(self.problem.unprompted_gone)
        for start in ("seed", "shifted") if with_solver else ():
            self._optimiser.solver(start)

    def fits(self, case: Case) -> bool:
        """Whether news changed only data, and not the programme's shape."""
        built = self.problem.case
        same_roads = case.network == built.network and case.queue_names == built.queue_names
        return same_roads and np.array_equal(case.row_outlet, built.row_outlet)

    def move_to(self, situation: Situation) -> None:
        problem, model, case = self.problem, self._formulation.shooting, situation.case
        lattice, traffic, now_min = problem.lattice, situation.traffic, situation.now_min
        self._situation, vehicles = situation, lattice.vehicles
        distance_km = np.minimum(traffic.distance_km, lattice.node_km * (lattice.nodes - 1))
        spreads = Schedule(traffic.outlet, distance_km, distance_km, traffic.vehicles / vehicles)
        model.road = place_on_nodes(lattice, spreads, 1)[0]
        model.capacity_per_min = case.queue_capacity_vpm / vehicles
        model.zone_share = situation.waiting * (case.demand.zone_vehicles > 0) / vehicles
        model.departed_share = max(1 - model.zone_share.sum(), model.road.sum())
        model.unprompted_gone = situation.pending.mean_released(now_min + problem.edges_min, problem.streams)
        if case is not self._case:
            self._case, problem.case = case, self._model_case.replace(exits=case.exits, demand=case.demand)
            self._scorer = Scorer(problem.case)
            self._gated = case.replace(constraints=[c for c in case.constraints if isinstance(c, ReleaseWindow)])
        if case.limits or not all(isinstance(term, Delay | RoadTime) for _, term in terms_of(case.cost)):
            # These may read the clock or the hazard. Only their weights change, and not the programme around them.
            functions = [case.cost, *(limit.quantity for limit in case.limits)]
            self._formulation.quantities = [Quantity("cost", f, problem, now_min) for f in functions]
            model.set_quantities(self._formulation.quantities, self._formulation.scales)

    def optimise(self, start: Schedule, watch: Watch, kind: str) -> tuple[Schedule, Attempt]:
        """Solve from these future orders. Also returns the solution as it is, slivers and all, for the next start."""
        problem, situation = self.problem, self._situation
        allowed = open_slots(situation.case, situation.now_min + problem.slots_min)
        # A window may have closed, or open only beyond the grid.
        is_overdue = situation.case.windows_min[0] <= situation.now_min
        allowed[~allowed.any(axis=1) & is_overdue, int(bool(situation.case.caps))] = True
        allowed[~allowed.any(axis=1), -1] = True
        cast(Shares, self._formulation.controls).restrict(allowed, situation.to_optimise)
        programme = self._formulation.programme
        if inflow := programme.constraints.get("inflow_cap"):
            # The cap is on nominal vehicles, and the shares here stand for measured ones.
            nominal = situation.unordered * situation.case.demand.zone_vehicles * (situation.to_optimise > 0)
            inflow.read(programme.ceiling)[:] = np.average(situation.scale, weights=nominal)
        attempt = self._optimiser.run(problem.shares_of(start.delayed(-situation.now_min)), watch, start=kind)
        shares = programme.variables["share"].read(attempt.solution.x)
        return problem.schedule_of(np.nan_to_num(shares), 0.0).delayed(situation.now_min), attempt

    def is_cramped(self, future: Schedule) -> bool:
        """Whether future orders press against the end of the grid."""
        situation, problem = self._situation, self.problem
        last = future.split_at(situation.now_min + problem.slots_min[-1, 1] - problem.grid.step_min)[1]
        zone = problem.case.demand.stream_zone[last.stream]
        return bool(last.share * situation.scale[zone] @ problem.mass[last.stream] > 5e-3)

    def score(self, future: Schedule) -> Ranked:
        """How future orders would do: on the exact simulator if nothing is uncertain, and else on the grid."""
        situation, problem = self._situation, self.problem
        departures, schedule = situation.departures(future), Schedule.joined([situation.issued, future])
        if not problem.case.uncertainty.is_sampled:
            certain = sampling.in_blocks(noise.CERTAIN)
            return self._scorer(schedule, certain, midway=(situation.traffic, departures))
        gone = departures.mean_released(situation.now_min + problem.edges_min, problem.streams)
        objective, *limits = np.nan_to_num(self._formulation.outputs_of(gone), nan=math.inf)
        excess = (np.array(limits) - [limit.at_most for limit in problem.case.limits]) / self._formulation.scales[1:]
        # Windows and caps are checked on the orders alone.
        gates = Score(self._gated, schedule, problem.weights, {}, problem.edges_min, {})
        return _Rank((0.0, float(excess[excess > tolerances.LIMIT].sum()) + gates.violation, objective))
