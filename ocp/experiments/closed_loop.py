"""The controller run against a simulator, beside the fixed plan and no control on the same scenarios."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError, SolveError, check_count
from ocp.evaluation import sampling
from ocp.evaluation.estimates import half_width
from ocp.evaluation.figures import joined
from ocp.evaluation.replay import summarise
from ocp.evaluation.score import Score
from ocp.evaluation.scorer import Scorer
from ocp.experiments.workers import Store, check_workers, run_all
from ocp.models.findings import Use
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.models.schedule import Schedule
from ocp.mpc.controller import Controller, controlled, resumed, state_of
from ocp.mpc.memory import State
from ocp.mpc.world import World, with_closures
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.outcome import Replay, about, plain
from ocp.problem.plan import Plan
from ocp.solvers.solve import checked_case, solve

_RUNS = 20
_MOST_RUNS = 10_000
_MOST_STEPS = 5000


class Step(NamedTuple):
    """What is logged of one decision."""

    time_min: float
    status: str
    message: str
    iterations: int
    seconds: float
    switch_min: float | None
    cutoff_km: float | None


class Run(NamedTuple):
    """One scenario in closed loop: the plan that the decisions added up to, and their log."""

    plan: Plan
    steps: tuple[Step, ...]


@dataclass(frozen=True, kw_only=True)
class ClosedLoop:
    """Closed loop, the fixed plan and no control, on the same scenarios of the plant.

    `open_loop` is None if no valid fixed plan exists. `lead_ci95` is half the 95% confidence interval of the
    difference between the two objectives.
    """

    case: Case = field(repr=False)
    plant: Case = field(repr=False)
    policy: str
    interval_min: float
    replay: Replay
    open_loop: Replay | None = field(repr=False)
    no_control: Replay = field(repr=False)
    lead_ci95: float | None
    runs: tuple[Run, ...] = field(repr=False)

    @property
    def failures(self) -> dict[tuple[str, str], int]:
        """How many steps fell back, by fallback and cause, commonest first."""
        steps = (step for run in self.runs for step in run.steps if step.status not in ("solved", "breach"))
        return dict(Counter((step.status, step.message) for step in steps).most_common())

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        steps = [step for run in self.runs for step in run.steps]
        is_breached = not self.replay.is_gridlocked and not all(check.satisfied for check in self.replay.checks)
        figures = {
            **about(self.case),
            "status": "breach" if is_breached else self.replay.status,
            "policy": self.policy,
            "interval_min": self.interval_min,
            "open_loop": self.open_loop and self.open_loop.summary(),
            "no_control": self.no_control.summary(),
            "lead_ci95": self.lead_ci95,
            "steps": len(steps),
            "failed_steps": sum(self.failures.values()),
            "breach_steps": sum(step.status == "breach" for step in steps),
            "failures": [{"fallback": f, "cause": cause, "steps": n} for (f, cause), n in self.failures.items()],
            "median_step_seconds": np.median([step.seconds for step in steps]),
            "median_step_iterations": np.median([step.iterations for step in steps]),
        }
        return dict(plain(self.replay.summary() | figures))


def run_closed_loop(
    case: Case,
    *,
    plant: Case | None = None,
    closures: Mapping[str, float] | None = None,
    runs: int | None = None,
    policy: str = "general",
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    store: Store[Run] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **tuning: Any,
) -> ClosedLoop:
    """Run a controller for `case` against `plant`, which is the case itself unless given.

    `closures` maps exits to the minute at which they close. Other keywords go to the Controller, and its `plan`,
    if given, is the fixed plan too.
    """
    given, plan = checked_case(case), tuning.pop("plan", None)
    case, plant = (controlled(each, plan, "orders") for each in (given, plant or given))
    limited = [[way_out.name for way_out in each.exits if way_out.capacity_vph] for each in (case, plant)]
    if plant.demand.streams != case.demand.streams or limited[0] != limited[1]:
        raise InputError("the plant must have the same zones, routes and exits with a capacity as the case")
    check_workers(workers)
    if runs is not None:
        check_count("runs", runs, at_most=_MOST_RUNS)
    plant = with_closures(plant, closures or {})
    # Bad settings are found before any solve.
    stand_in = plan or (
        Plan.from_schedule(case.demand, Schedule.pulses(case.demand.usual_stream, 0.0)) if policy == "orders" else None
    )
    controller = Controller(case, policy=policy, seed=seed, plan=stand_in, **tuning)
    if case.time_scale_min / controller.interval_min > _MOST_STEPS:
        raise InputError(f"an interval of {controller.interval_min:g} min would take over {_MOST_STEPS:,} updates")
    if (fixed := plan) is None:
        fixed = solve(sampling.with_short_replay(case), policy=policy, seed=seed, strict=False).plan
        controller = Controller(case, policy=policy, seed=seed, plan=fixed, **tuning) if fixed else controller
    sample = sampling.fresh(plant, seed, count=runs or _RUNS)
    scenarios = [one for block in sample.blocks for one in block(math.inf).each()]
    state, workers = state_of(controller), workers or case.solver.workers
    # Several runs fill the cores. A single one may use them itself.
    state = state._replace(case=state.case.with_solver(workers=1 if scenarios[1:] else workers))
    work = partial(_run, state, plant, sample.draw)
    done = run_all(work, scenarios, workers=workers, cluster=cluster, store=store, progress=progress)

    scorer = Scorer(plant)
    scores = [
        scorer(orders_for(plant, run.plan), sampling.in_blocks(one)._replace(draw=sample.draw), keep_series=1)
        for run, one in zip(done, scenarios, strict=True)
    ]
    closed, kept = _together(scores, sample), sample.weights.size
    opened = fixed and scorer(orders_for(plant, fixed), sample, keep_series=kept)
    lead_ci95 = None
    if opened and plant.uncertainty.is_sampled and not closed.is_gridlocked and not opened.is_gridlocked:
        lead_ci95 = plain(half_width(plant.risk, closed.charged(), opened.charged()))
    return ClosedLoop(
        case=given,
        plant=plant,
        policy=policy,
        interval_min=controller.interval_min,
        replay=summarise(closed),
        open_loop=summarise(opened) if opened else None,
        no_control=summarise(scorer(orders_for(plant, None), sample, keep_series=kept)),
        lead_ci95=lead_ci95,
        runs=tuple(done),
    )


def _run(state: State, plant: Case, draw: tuple[int, int], scenario: Scenarios) -> Run:
    controller, is_orders = resumed(state), state.tuning.policy == "orders"
    world = World(plant, sampling.in_blocks(scenario)._replace(draw=draw), scenario)
    bottlenecks = {bottleneck.name for bottleneck in state.case.bottlenecks}
    steps, now_min = list[Step](), 0.0
    while (measurement := world.measure(now_min, counts_only=is_orders)) is not None:
        if len(steps) == _MOST_STEPS:
            raise SolveError(f"vehicles were still held after {_MOST_STEPS:,} updates: use a longer interval_min")
        # A controller that has no streets cannot be told of their links.
        events = [own for own in measurement.events if own.exit or own.road in bottlenecks or state.case.streets]
        others = measurement.other_vehicles if state.case.other_traffic else None
        decision = controller.step(dataclasses.replace(measurement, events=events, other_vehicles=others))
        steps.append(Step(*(getattr(decision, name) for name in Step._fields)))
        world.order([*decision.releases, *decision.gates])
        now_min = decision.until_min
        if decision.is_last:
            break
    return Run(world.plan(now_min), tuple(steps))


def _together(scores: Sequence[Score], sample: sampling.Sample) -> Score:
    """One score from each scenario's own. Its orders are their weighted mean."""
    longest = max(scores, key=lambda score: score.edges_min.size)
    parts = (
        s.schedule._replace(share=s.schedule.share * weight) for s, weight in zip(scores, sample.weights, strict=True)
    )
    figures, series = joined([score.figures for score in scores]), joined([score.series for score in scores])
    by_name = {name: own for score in scores for name, own in score.by_name.items()}
    use = longest.use and Use.total([score.use for score in scores if score.use], sample.weights)
    return Score(
        longest.case, Schedule.joined(parts), sample.weights, figures, longest.edges_min, series, use, None, by_name
    )
