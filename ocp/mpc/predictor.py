"""The controller's programme. It is built once, and each situation only moves its data and bounds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ocp import tolerances
from ocp.evaluation import sampling
from ocp.evaluation.order_checks import order_checks
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.mpc.headroom import Headroom
from ocp.mpc.situation import Situation
from ocp.problem.bottlenecks import CLOSED_ROOM
from ocp.problem.case import Case
from ocp.problem.constraints import DensityCap, ReleaseWindow
from ocp.problem.costs import Delay, RoadTime, terms_of
from ocp.solvers.nlp.controls import Shares, open_slots
from ocp.solvers.nlp.departures import leaving_of
from ocp.solvers.nlp.formulation import quantities_of
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.nlp.optimiser import COARSE, FINE, ROUGH, Attempt, Optimiser, output_scales
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Origin, Transcription
from ocp.solvers.watch import Watch

_SCENARIOS = 48
# The dynamics take up to this many steps, and this many scenarios times knots times steps.
_MOST_STEPS, _MOST_WORK = 400, 40_000
# A step is soon followed by another, so it may stop once the objective moves by less than 0.01% an iteration.
_IPOPT = {"acceptable_obj_change_tol": 1e-4, "acceptable_iter": 3}
_LAST = FINE._replace(rounds=4)
STAGES_FROM = {"neutral": (ROUGH, COARSE, _LAST), "plan": (COARSE, _LAST), "solution": (_LAST,)}
_ROAD_SERIES = {"driving", "exit_queue", "speed_kmh", "reservoir_cars", "reservoir_speed_kmh"}


class Prospect(NamedTuple):
    """How some future orders would do. `broken` names the limits that they miss, apart from those on traffic."""

    rank: tuple[float, float, float]
    broken: list[str]


class Predictor:
    """Plans ahead from a situation, on a grid that starts at its time."""

    def __init__(self, case: Case, grid: Grid, size: float, seed: int, backend: str) -> None:
        # Demand is measured, so only the noise still to come is uncertain.
        uncertainty = dataclasses.replace(case.uncertainty, initial_sigma=0.0, scenarios=None)
        model_case = case.replace(uncertainty=uncertainty).with_solver(ipopt={**_IPOPT, **case.solver.ipopt})
        count = case.solver.scenarios or int(np.clip(2 / (1 - case.alpha), _SCENARIOS, 4 * _SCENARIOS))
        scenarios = sampling.designed(model_case, count, seed, sampling.OPTIMISE, grid.horizon_min)
        problem = Transcription(model_case, grid, scenarios)
        steps = min(_MOST_WORK // (len(scenarios) * problem.dynamics.knots.distance.size), _MOST_STEPS)
        if steps >= 2 * grid.steps and not case.solver.step_min:
            problem = Transcription(model_case, dataclasses.replace(grid, split=steps // grid.steps), scenarios)
        self._problem, self._formulation = problem, ReducedSpace(problem, Shares, output_scales(case, size))
        self._optimiser = Optimiser(self._formulation, backend)
        limits = self._formulation.quantities[1 : 1 + len(case.limits)]
        self._traffic_limits = [
            i
            for i, limit in enumerate(limits)
            if limit.size % problem.steps == 0 and limit.reads.keys() <= _ROAD_SERIES
        ]
        self._reads_clock = not all(isinstance(term, Delay | RoadTime) for _, term in terms_of(case.cost))
        self._reads_clock |= not all(isinstance(each, DensityCap | ReleaseWindow) for each in case.constraints)
        self._case: Case | None = None

    def warm_up(self, *, with_solver: bool) -> None:
        self._formulation.outputs_of(self._problem.origin.pending)
        for stage in STAGES_FROM["plan"] if with_solver else ():
            self._optimiser.solver(stage)

    def fits(self, case: Case) -> bool:
        """Whether news changed only data, and not the programme's shape."""
        built = self._problem.case
        same_roads = case.network == built.network and case.queue_names == built.queue_names
        return same_roads and case.events == built.events and np.array_equal(case.row_outlet, built.row_outlet)

    def move_to(self, situation: Situation) -> None:
        problem, formulation, case = self._problem, self._formulation, situation.case
        if case is not self._case:
            self._case, self._scorer = case, Scorer(problem.case.replace(exits=case.exits, demand=case.demand))
        self._situation, self.headroom = situation, Headroom(situation, self._scorer, self._traffic_limits)
        origin, quantities = self._origin(), None
        if self._reads_clock:
            # Only their weights change, and not the programme around them.
            quantities = quantities_of(self._scorer.case, problem, situation.now_min)
        formulation.move_to(origin, quantities)
        if (rows := formulation.programme.constraints.get("bottlenecks")) is not None:
            rows.read(formulation.programme.ceiling)[:] = self._room()[
                formulation.row_bottleneck, formulation.row_window
            ]
        for i in self._traffic_limits:
            # Where a limit is out of reach, the programme may not add to the breach.
            unavoidable = formulation.entries(i, origin.pending).max(axis=0)
            formulation.set_offsets(i, np.minimum(case.limits[i].at_most - unavoidable, 0.0))

    def _room(self) -> Floats:
        """What the orders so far leave of each bottleneck in each of the programme's windows, which count from now."""
        situation, window_min = self._situation, self._problem.case.bottleneck_window_min
        edges = situation.now_min / window_min + np.arange(self._formulation.row_window.max() + 2)
        windows = situation.case.crossings.windows(window_min, edges[-1] * window_min)
        left = np.cumsum(np.pad(windows.room - windows.loads(situation.issued), ((0, 0), (1, 0))), axis=1)
        room = np.diff([np.interp(edges, np.arange(own.size), own) for own in left])
        return np.asarray(np.maximum(room, CLOSED_ROOM))

    def _origin(self) -> Origin:
        situation, dynamics = self._situation, self._problem.dynamics
        case, traffic, vehicles = situation.case, situation.traffic, dynamics.vehicles
        steps = np.minimum(traffic.distance_km / dynamics.step_km, self._problem.steps + 1)
        arrivals = Schedule(traffic.outlet, steps, steps, traffic.cars / vehicles)
        ahead = arrivals.mean_released(np.arange(math.ceil(steps.max(initial=0.0)) + 2.0), dynamics.outlets)
        home = situation.waiting * (case.demand.zone_vehicles > 0) / vehicles
        departed = max(1 - home.sum(), ahead[:, -1].sum() / case.demand.mean_pce)
        grid = self._problem.steps, situation.now_min
        return Origin(
            home=home,
            departed=departed,
            ahead=ahead,
            pending=self._leaving(situation.pending),
            service=dynamics.service(case.outlets, *grid),
            others=traffic.others / vehicles,
            others_joining=dynamics.others_joining(*grid),
            room=dynamics.room(traffic.sheltered),
        )

    def _leaving(self, departures: Schedule) -> Floats:
        return leaving_of(departures, self._situation.now_min + self._problem.edges_min, self._problem.streams)

    def optimise(self, start: Schedule, watch: Watch, kind: str) -> tuple[Schedule, Attempt]:
        """Solve from these future orders. Also returns the solution as it is, slivers and all, for the next start."""
        problem, situation = self._problem, self._situation
        allowed = open_slots(situation.case, situation.now_min + problem.slots_min)
        # A window may have closed, or open only beyond the grid.
        is_overdue = situation.case.windows_min[0] <= situation.now_min
        allowed[~allowed.any(axis=1) & is_overdue, int(bool(situation.case.caps))] = True
        allowed[~allowed.any(axis=1), -1] = True
        # The inflow cap is on nominal vehicles, and the shares here stand for measured ones.
        nominal = situation.unordered * situation.case.demand.zone_vehicles * (situation.to_optimise > 0)
        inflow_factor = float(np.average(situation.scale, weights=nominal)) if nominal.any() else 1.0
        cast(Shares, self._formulation.controls).restrict(allowed, situation.to_optimise, inflow_factor)
        attempt = self._optimiser.run(start.delayed(-situation.now_min), watch, STAGES_FROM[kind])
        shares = np.nan_to_num(self._formulation.programme.variables["share"].read(attempt.solution.x))
        guess = problem.schedule_of(shares, problem.slots_min, 0.0).with_gates(attempt.schedule.gates)
        return guess.delayed(situation.now_min), attempt

    def is_cramped(self, future: Schedule) -> bool:
        """Whether future orders press against the end of the grid."""
        situation, problem = self._situation, self._problem
        last = future.split_at(situation.now_min + problem.slots_min[-1, 1] - problem.grid.step_min)[1]
        zone = problem.case.demand.stream_zone[last.stream]
        return bool(last.share * situation.scale[zone] @ problem.mass[last.stream] > 5e-3)

    def prospect(self, future: Schedule) -> Prospect:
        """On the exact simulator if nothing is uncertain, and else on the grid."""
        situation, limits, jammed, excess = self._situation, self._problem.case.limits, 0.0, 0.0
        values: Sequence[float]
        if self._problem.case.uncertainty.is_sampled:
            gates = self._problem.gates_of(future.gates.delayed(-situation.now_min))
            outputs = self._formulation.outputs_of(self._leaving(situation.departures(future)), gates)
            objective, *values = np.nan_to_num(outputs, nan=math.inf)
        else:
            score = self.headroom.replay(future)
            jammed, objective, excess = score.rank.gridlock, score.objective, self.headroom.excess(score)
            values = [-math.inf if i in self.headroom else score.checks[i].value for i in range(len(limits))]
        over = (np.array(values) - [limit.at_most for limit in limits]) / self._formulation.scales[1:]
        (broken,) = np.nonzero(over > tolerances.LIMIT)
        checks = order_checks(situation.case, Schedule.joined([situation.issued, future]))
        excess += float(over[broken].sum()) + sum(check.excess for check in checks)
        return Prospect(
            (jammed, excess, objective), [limits[i].name for i in broken.tolist() if i not in self.headroom]
        )
