"""Model predictive control: measure, plan ahead, and release the first interval of that plan."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ocp.errors import InputError, check_number
from ocp.evaluation import sampling
from ocp.evaluation.scorer import Scorer
from ocp.models.scenarios import noise
from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.mpc.allowed import in_windows, overloaded, through_bottlenecks
from ocp.mpc.assessment import Estimate, checked
from ocp.mpc.believed import believed
from ocp.mpc.estimation.estimator import Estimating, Estimator
from ocp.mpc.estimation.measured import measured_estimate, measured_forecast
from ocp.mpc.fallback import metered, metered_later
from ocp.mpc.memory import Memory, State, Tuning
from ocp.mpc.messages import Decision, Measurement, with_findings
from ocp.mpc.news import News, updated
from ocp.mpc.order_control import first_orders, given_orders, next_orders
from ocp.mpc.planners import PLANNERS, Outlook, Planner
from ocp.mpc.predictor import Predictor
from ocp.mpc.situation import DONE, Situation, completed
from ocp.mpc.world import World
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.detours import case_for, reservoir_for
from ocp.problem.plan import Plan, gate_rows_of, releases_of, rows_of
from ocp.solvers.heuristics.metering import capped_level, metering
from ocp.solvers.heuristics.single_switch import Switch, SwitchSearch
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.nlp.grid import Grid, round_minutes
from ocp.solvers.search.ladder import grid_around
from ocp.solvers.solve import checked_case
from ocp.solvers.watch import Watch

# After this many failures in a row the last plan is too stale to follow.
_MOST_STALE_STEPS = 3
_MOST_EXTENSIONS = 3


class Controller:
    """Model predictive control (MPC): it turns each `Measurement` into the releases of the next interval.

    A step that fails or runs out of time follows the previous plan, and failing that, meters. Either way it holds back
    what would break a limit on traffic.

    Args:
        case: The controller's model of the evacuation.
        policy: "general", "threshold", "single-switch", "metering" or "orders". The last gives each zone one order,
            never takes one back, and plans on the case's streets if it has them. The others see only the reservoir.
        plan: A plan to start from. Without one, "orders" first solves for one, and the others start from metering.
        interval_min: The minutes between updates. By default a round time, at most a sixteenth of the time that the
            evacuation should take.
        horizon_min: Plan in detail only this many minutes ahead. The rest is planned coarsely until everyone is out,
            and is the terminal cost. None means all in detail.
        time_limit_s: The seconds that one step may take. By default half the interval, and at least 10.
        warm_start: Whether each step starts from the last solution, shifted in time.
        backend: "casadi" or "cyipopt".
        seed: Seeds the scenarios that it plans on.
        estimator: What turns counts and speeds into an `Estimate` and a `Forecast`. By default an `Estimator` for the
            case. Only "orders" asks it when a measurement gives `waiting`.
    """

    def __init__(
        self,
        case: Case,
        *,
        policy: str = "general",
        plan: Plan | None = None,
        interval_min: float | None = None,
        horizon_min: float | None = None,
        time_limit_s: float | None = None,
        warm_start: bool = True,
        backend: str = "casadi",
        seed: int = 0,
        estimator: Estimating | None = None,
    ) -> None:
        self._case = case = controlled(case, plan, policy)
        interval_min = round_minutes(case.time_scale_min / 16) if interval_min is None else interval_min
        check_number("interval_min", interval_min, above=0)
        self._tuning = Tuning(
            policy=policy,
            backend=backend,
            interval_min=interval_min,
            horizon_min=horizon_min,
            time_limit_s=max(30 * interval_min, 10.0) if time_limit_s is None else time_limit_s,
            warm_start=warm_start,
            seed=seed,
        )
        if not isinstance(plan, Plan | None):
            raise InputError(f"plan must be a Plan, such as result.plan, not {type(plan).__name__}")
        if not isinstance(estimator, Estimating | None):
            raise InputError(f"an estimator needs the methods update and forecast, unlike {type(estimator).__name__}")
        estimator = estimator or Estimator(case, interval_min=interval_min, seed=seed)
        if policy == "orders":
            self._case, self._memory = first_orders(case, plan, self._tuning, estimator)
            return
        case.layout.check_gated(row.border for row in (plan.gates if plan else ()))
        start = metering(case, capped_level(case)) if plan is None else plan.schedule(case.demand)
        if not all(map(np.array_equal, start, allowed := in_windows(case, start))):
            start = gating.gated(case, allowed)
        score = Scorer(case)(start, sampling.in_blocks(noise.CERTAIN))
        grid = _receding(grid_around(case, score), self._tuning, 1.15 + 1.5 * case.uncertainty.initial_sigma)
        self._memory = Memory(grid, score.objective if score.is_valid else case.time_scale_min, estimator, future=start)
        self._current = updated(case, self._memory.news)
        self._build(self._memory.news)

    def __reduce__(self) -> tuple[Callable[[State], Controller], tuple[State]]:
        return resumed, (state_of(self),)

    @property
    def interval_min(self) -> float:
        """The time that each decision covers."""
        return self._tuning.interval_min

    @property
    def failed_steps(self) -> int:
        """How many steps so far fell back."""
        return self._memory.failed_steps

    @property
    def plan(self) -> Plan:
        """The orders so far, and those that it means to give."""
        memory = self._memory
        return _whole(self._case, memory.issued, memory.future, memory.time_min)

    def step(self, measurement: Measurement) -> Decision:
        """Decide the releases for the interval that starts at a measurement.

        They replace those decided for that time on, except under the orders policy.

        Args:
            measurement: The state now. Its time may not be before that of the last one.

        Returns:
            What to release until the next update.

        Raises:
            InputError: If the measurement is wrong. The controller is then unchanged.
        """
        watch, memory = Watch(self._tuning.time_limit_s), self._memory
        if not isinstance(measurement, Measurement):
            raise InputError(f"step takes a Measurement, not {type(measurement).__name__}")
        if measurement.time_min < memory.time_min:
            raise InputError(f"time_min {measurement.time_min:g} is before the last measurement's {memory.time_min:g}")
        if self._tuning.policy == "orders":
            self._case, self._memory, decision = next_orders(self._case, memory, self._tuning, measurement)
            return decision
        situation, estimate = self._observe(measurement)
        status, outlook = "solved", Outlook(memory.future)
        self._move_to(situation)
        sets_gates = self._planner.uses_ipopt and situation.has_gates_to_set
        if self._planner.plan and (situation.vehicles_to_order.any() or sets_gates):
            outlook = self._look_ahead(situation, watch)
        headroom, until_min = self._predictor.headroom, situation.now_min + self.interval_min
        memory.stale_steps = memory.stale_steps + 1 if outlook.failure else 0
        if outlook.failure:
            memory.failed_steps += 1
            is_usable = memory.stale_steps <= _MOST_STALE_STEPS and not headroom.jams(memory.future)
            status = "previous_plan" if is_usable else "metering"
        future = memory.future if outlook.failure else outlook.future
        broken = headroom.out_of_reach
        is_metering = status == "metering" or not self._planner.plan
        if is_metering:
            going = through_bottlenecks(situation, metered(situation, self.interval_min))
            going = going.split_at(until_min)[0] if situation.case.bottlenecks else going
            # The plan is kept, a step later, as the start for the next solve.
            memory.future = future.delayed(self.interval_min)
        else:
            going, memory.future = through_bottlenecks(situation, future).split_at(until_min)
            broken += self._predictor.prospect(future).broken if situation.case.limits else []
        going = headroom.kept(going, until_min)
        memory.issued = Schedule.joined([situation.issued, going])
        broken += overloaded(situation.case, memory.issued)
        memory.time_min, memory.guess = situation.now_min, NO_RELEASES if outlook.failure else outlook.guess
        if outlook.switch_min is not None and not outlook.failure:
            memory.opened, memory.switch_min = outlook.opened, situation.now_min + outlook.switch_min
        later = metered_later(situation, going, until_min) if is_metering else memory.future
        if measurement.waiting is None:
            forecast = memory.estimator.forecast(_whole(self._case, memory.issued, later, until_min))
        else:
            later = completed(situation.case, memory.issued, later, until_min)
            forecast = measured_forecast(situation, Schedule.joined([going, later]))
        decision = self._decision(situation, going.merged(), status, outlook, watch.seconds)
        return with_findings(decision, estimate, forecast, broken)

    @property
    def _planner(self) -> Planner:
        return PLANNERS[self._tuning.policy]

    def _observe(self, measurement: Measurement) -> tuple[Situation, Estimate]:
        """Take in a measurement. Nothing is remembered unless all of it is sound."""
        memory, news, now_min = self._memory, self._memory.news.after(measurement, self._case), measurement.time_min
        case = self._current if news == memory.news else updated(self._case, news)
        issued, undone = memory.issued.split_at(now_min)
        if measurement.ordered is not None:
            issued = given_orders(case, measurement).split_at(now_min)[0].with_gates(issued.gates)
        if measurement.waiting is None:
            meant = Schedule.joined([undone, memory.future]).split_at(now_min)[1]
            # The estimator has not heard the news that came with a whole state.
            told = dataclasses.replace(measurement, **vars(news))
            estimate = checked(memory.estimator.update(told, _whole(self._case, issued, meant, now_min)))
            state = self._state(believed(case, estimate), issued, now_min)
            situation = Situation.of(case, state, issued, news.closed)
        else:
            if {e.name for e in case.exits if e.room_vehicles is not None} - measurement.counted.keys():
                expected = self._state(case, issued, now_min).counted
                measurement = dataclasses.replace(measurement, counted={**expected, **measurement.counted})
            situation = Situation.of(case, measurement, issued, news.closed)
            memory.census = memory.census.after(case, situation.waiting, issued, now_min)
            estimate = measured_estimate(situation, memory.census)
        self._current, memory.news = case, news
        # Whatever the last plan meant to release by now, and did not, is due at once.
        overdue, later = Schedule.joined([undone, memory.future]).split_at(situation.now_min)
        if case.caps and overdue.share.sum() > DONE:
            # Caps forbid catching up, so the whole plan slips.
            slip_min = situation.now_min - float(overdue.start_min.min())
            overdue, later = overdue.delayed(slip_min), later.delayed(slip_min)
        else:
            overdue = Schedule.pulses(overdue.stream, situation.now_min, overdue.share)
        memory.future, memory.issued = situation.completed(Schedule.joined([overdue, later])), issued
        return situation, estimate

    def _state(self, case: Case, issued: Schedule, now_min: float) -> Measurement:
        """Where a case's traffic is now, under these orders."""
        world = World(case, sampling.in_blocks(noise.CERTAIN), noise.CERTAIN)
        world.order(rows_of(case.demand, issued))
        if (state := world.measure(now_min)) is None:
            raise InputError("the model jams under the orders so far, so counts tell nothing: give waiting and driving")
        return state

    def _build(self, news: News) -> None:
        memory, tuning = self._memory, self._tuning
        backend_class(tuning.backend).check_installed()
        self._predictor = Predictor(updated(self._case, news), memory.grid, memory.size, tuning.seed, tuning.backend)
        memory.built_with = news
        # The first call of a kernel compiles or loads it, which must not count against a step's time limit.
        self._predictor.warm_up(with_solver=self._planner.uses_ipopt)

    def _move_to(self, situation: Situation) -> None:
        if not self._predictor.fits(situation.case):
            self._build(self._memory.news)
        self._predictor.move_to(situation)

    def _look_ahead(self, situation: Situation, watch: Watch) -> Outlook:
        memory, tuning = self._memory, self._tuning
        assert self._planner.plan
        try:
            outlook = self._planner.plan(self._predictor, situation, memory, tuning, watch)
        except (RuntimeError, ArithmeticError) as error:
            return Outlook(memory.future, failure=f"the solver raised {type(error).__name__}: {error}")
        if watch.is_late:
            return outlook._replace(failure=f"the step outlasted its limit of {tuning.time_limit_s:g} s")
        if outlook.failure:
            return outlook
        jams = self._predictor.headroom.jams(outlook.future)
        if memory.extensions < _MOST_EXTENSIONS and (jams or self._predictor.is_cramped(outlook.future)):
            memory.grid, memory.extensions = memory.grid.extended(), memory.extensions + 1
            self._build(memory.news)
            self._move_to(situation)
            longer = self._look_ahead(situation, watch)
            chosen = outlook if longer.failure and not jams else longer
            return chosen._replace(iterations=outlook.iterations + longer.iterations)
        return outlook._replace(failure="every plan that was found ends in gridlock") if jams else outlook

    def _decision(
        self, situation: Situation, going: Schedule, status: str, outlook: Outlook, seconds: float
    ) -> Decision:
        demand, memory = situation.case.demand, self._memory
        vehicles = defaultdict[str, float](float)
        prompted = situation.scale * demand.zone_vehicles * (1 - situation.case.behaviour.unprompted_share)
        for zone, share in zip(demand.stream_zone[going.stream].tolist(), going.share.tolist(), strict=True):
            vehicles[demand.zones[zone]] += share * float(prompted[zone])
        ordered = memory.issued.zone_totals(demand)
        # A fallback plans no further than its interval.
        later = memory.future if status == "solved" and self._planner.plan else going
        is_gating = bool(later.gates.border.size) and situation.has_gates_to_set
        switch_min, cutoff_km = outlook.switch_min, outlook.cutoff_km
        if self._planner.uses_ipopt:
            last_min = float(np.concatenate([going.end_min, memory.future.end_min]).max(initial=situation.now_min))
            switch_min, share = last_min - situation.now_min, float(ordered @ demand.zone_vehicles) / demand.vehicles
            cutoff_km = SwitchSearch(self._case).cutoff_km(Switch(min(share, 1.0), self.interval_min))
        return Decision(
            time_min=situation.now_min,
            until_min=situation.now_min + self.interval_min,
            releases=tuple(releases_of(demand, going)),
            vehicles=dict(vehicles),
            status=status,
            message=outlook.failure,
            is_last=bool(((ordered >= 1 - DONE) | (demand.zone_vehicles == 0)).all()) and not is_gating,
            gates=tuple(gate_rows_of(going.gates)),
            iterations=outlook.iterations,
            seconds=seconds,
            switch_min=None if outlook.failure else switch_min,
            cutoff_km=None if outlook.failure else cutoff_km,
        )


def _whole(case: Case, issued: Schedule, future: Schedule, now_min: float) -> Plan:
    return Plan.from_schedule(case.demand, Schedule.joined([issued, completed(case, issued, future, now_min)]))


def controlled(case: Case, plan: object, policy: str) -> Case:
    """What a controller works with: the case with the detours of its first plan. Only orders keep the streets."""
    plan = plan if isinstance(plan, Plan) else None
    case = case_for(checked_case(case), plan)
    return case if policy == "orders" else reservoir_for(case, plan)


def state_of(controller: Controller) -> State:
    """All that a controller needs to go on. The estimator is its own, so use the state before its next step."""
    return State(controller._case, controller._tuning, dataclasses.replace(controller._memory))


def resumed(state: State, estimator: Estimating | None = None) -> Controller:
    """A controller that goes on from this state, which stays as it is. Without an estimator, it copies the state's."""
    if estimator is None:
        # Ours never changes a belief in place.
        is_ours = type(state.memory.estimator) is Estimator
        estimator = (copy.copy if is_ours else copy.deepcopy)(state.memory.estimator)
    controller, memory = Controller.__new__(Controller), dataclasses.replace(state.memory, estimator=estimator)
    controller._case, controller._tuning, controller._memory = checked_case(state.case), state.tuning, memory
    if state.tuning.policy != "orders":
        controller._current = updated(controller._case, memory.news)
        controller._build(memory.built_with)
    return controller


def _receding(grid: Grid, tuning: Tuning, room: float) -> Grid:
    """A grid whose slots fit the update interval, so that a shifted solution falls on them again."""
    per_interval = max(round(tuning.interval_min / grid.step_min), 1)
    step_min = max(tuning.interval_min / per_interval, grid.step_min / 2)
    extra_min = (room - 1) * grid.release_min + 2 * tuning.interval_min
    return dataclasses.replace(
        grid,
        step_min=step_min,
        release_min=grid.release_min + extra_min,
        horizon_min=grid.horizon_min + extra_min,
        most_slots=48,
        cuts_min=(),
        pulses_min=(0.0,),
        detail_min=tuning.horizon_min or math.inf,
    )
