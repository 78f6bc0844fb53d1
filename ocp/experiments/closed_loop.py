"""The controller run against the exact simulator, beside the fixed plan and no control on the same scenarios."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError, SolveError, check_count
from ocp.experiments.workers import Store, check_workers, run_all
from ocp.models.schedule import Schedule
from ocp.models.uncertainty import Scenarios
from ocp.mpc.controller import Controller, controlled, resumed, state_of
from ocp.mpc.memory import NO_RELEASES, State
from ocp.mpc.plant import Plant, plant_scorer
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.outcome import Replay, about, plain
from ocp.problem.plan import Plan
from ocp.problem.scoring import sampling
from ocp.problem.scoring.estimates import half_width
from ocp.problem.scoring.figures import joined
from ocp.problem.scoring.replay import summarise
from ocp.problem.scoring.reservoir import Score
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
    given, closures = checked_case(case), dict(closures or {})
    case, plant = (controlled(each, tuning.get("plan")) for each in (given, plant or given))
    if plant.demand.streams != case.demand.streams or plant.queue_names != case.queue_names:
        raise InputError("the plant must have the same zones, routes and exits with a capacity as the case")
    check_workers(workers)
    if runs is not None:
        check_count("runs", runs, at_most=_MOST_RUNS)
    scorer, controller = plant_scorer(plant, closures), Controller(case, policy=policy, seed=seed, **tuning)
    if case.time_scale_min / controller.interval_min > _MOST_STEPS:
        raise InputError(f"an interval of {controller.interval_min:g} min would take over {_MOST_STEPS:,} updates")
    if (fixed := tuning.pop("plan", None)) is None:
        # Its own replay is not shown, so a small one will do.
        fixed = solve(case.with_solver(replay_scenarios=500), policy=policy, seed=seed, strict=False).plan
        controller = Controller(case, policy=policy, seed=seed, plan=fixed, **tuning) if fixed else controller
    sample = sampling.fresh(plant, seed, count=runs or _RUNS)
    blocks = [block(math.inf) for block in sample.blocks]
    scenarios = [Scenarios(block.times_min, factors[None]) for block in blocks for factors in block.factors]
    work = partial(_run, state_of(controller), plant, closures)
    done = run_all(
        work, scenarios, workers=workers or case.solver.workers, cluster=cluster, store=store, progress=progress
    )

    scores = [
        scorer(run.plan.schedule(plant.demand), sampling.in_blocks(scenario), keep_series=1)
        for run, scenario in zip(done, scenarios, strict=True)
    ]
    closed, kept = _together(scores, sample), sample.weights.size
    opened = fixed and scorer(fixed.schedule(plant.demand), sample, keep_series=kept)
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
        no_control=summarise(scorer(gating.no_control(plant), sample, keep_series=kept)),
        lead_ci95=lead_ci95,
        runs=tuple(done),
    )


def _run(state: State, plant_case: Case, closures: Mapping[str, float], scenario: Scenarios) -> Run:
    # Runs already fill the cores.
    controller = resumed(state._replace(case=state.case.with_solver(workers=1)))
    plant, demand = Plant(plant_case, scenario, closures), plant_case.demand
    index = {stream: i for i, stream in enumerate(demand.streams)}
    schedule, steps, now_min = NO_RELEASES, list[Step](), 0.0
    while (measurement := plant.measure(schedule, now_min)) is not None:
        if len(steps) == _MOST_STEPS:
            raise SolveError(f"vehicles were still held after {_MOST_STEPS:,} updates: use a longer interval_min")
        decision = controller.step(measurement)
        steps.append(Step(*(getattr(decision, name) for name in Step._fields)))
        stream = np.array([index[release.zone, release.route] for release in decision.releases], dtype=np.int64)
        columns = np.array([(r.start_min, r.end_min, r.share) for r in decision.releases]).reshape(-1, 3).T
        schedule, now_min = Schedule.joined([schedule, Schedule(stream, *columns)]), decision.until_min
        if decision.is_last:
            break
    # After gridlock nothing matters, but a plan has to release everyone.
    left = 1 - schedule.zone_totals(demand)
    rest = Schedule.pulses(demand.usual_stream, now_min, left).select(left > 1e-6)
    return Run(Plan.from_schedule(demand, Schedule.joined([schedule, rest]).merged()), tuple(steps))


def _together(scores: Sequence[Score], sample: sampling.Sample) -> Score:
    """One score from each scenario's own. Its orders are their weighted mean."""
    longest = max(scores, key=lambda score: score.edges_min.size)
    parts = (
        s.schedule._replace(share=s.schedule.share * weight) for s, weight in zip(scores, sample.weights, strict=True)
    )
    figures, series = joined([score.figures for score in scores]), joined([score.series for score in scores])
    return Score(longest.case, Schedule.joined(parts), sample.weights, figures, longest.edges_min, series)
