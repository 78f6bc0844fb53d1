"""Solve, replay, compare, and mend the grid, the horizon and the limits until the two agree."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ocp import tolerances
from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.outcome import Multipliers
from ocp.problem.scoring import sampling
from ocp.problem.scoring.reservoir import Score
from ocp.solvers.line_search import line_search
from ocp.solvers.lineup import Lineup, one_spell_each
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.nlp.controls import Controls, Shares
from ocp.solvers.nlp.full_space import FullSpace, state_count
from ocp.solvers.nlp.grid import Grid, first_grid
from ocp.solvers.nlp.optimiser import Attempt, Optimiser, formulation_class, output_scales
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Transcription
from ocp.solvers.search.candidates import Candidate, CandidatePool, late_clearance_min, stretched

_REDUCED_SCENARIOS = 128
_FULL_SCENARIOS = 6
_MOST_REFINEMENTS, _MOST_EXTENSIONS, _MOST_CORRECTIONS = 2, 3, 3
# Node-steps over all scenarios, beyond which a finer grid costs more than it is likely to gain.
_MOST_STATES = {"full": 16_000, "reduced": 2_000_000}
_MOST_SHARES = 8000


class PlanClass(Protocol):
    """A policy, as far as its programme needs to know it."""

    @property
    def name(self) -> str: ...
    @property
    def controls(self) -> type[Controls]: ...

    def __contains__(self, structure: object) -> bool: ...


@dataclass
class Run:
    """What the solves of one policy class came to."""

    outcome: str = "time"
    reason: str = "no time was left to start"
    nlp_objective: float | None = None
    iterations: int = 0
    multipliers: Multipliers | None = None
    details: dict[str, Any] = field(default_factory=dict)


def grid_around(case: Case, score: Score) -> Grid:
    """A first grid for plans like this one."""
    clear_min = late_clearance_min(score)
    if not math.isfinite(clear_min):
        return first_grid(case, 2 * case.time_scale_min, 3 * case.time_scale_min)
    schedule = score.schedule
    last_min = float(schedule.end_min[schedule.share > 0].max())
    if case.queue_names or case.limits:
        # The seed may park people in queues, or break a limit, where the optimum keeps them at home.
        last_min = max(last_min, clear_min / 1.2 if case.queue_names else 0.7 * clear_min)
    return first_grid(case, max(last_min, gating.emptying_min(case)), clear_min)


def is_in_full_space(case: Case, backend: str) -> bool:
    """Whether the settings or the back end rule out the reduced formulation."""
    return case.solver.formulation == "full" or not backend_class(backend).takes_reduced_space


def transcribe(case: Case, grid: Grid, seed: int, backend: str, controls: type[Controls]) -> Transcription:
    # A thin tail needs more scenarios to fill it.
    reduced_count = int(np.clip(5 / (1 - case.alpha), _REDUCED_SCENARIOS, 4 * _REDUCED_SCENARIOS))
    count = case.solver.scenarios or (_FULL_SCENARIOS if is_in_full_space(case, backend) else reduced_count)
    scenarios = sampling.designed(case, count, seed, sampling.OPTIMISE, grid.horizon_min)
    return Transcription(case, grid, scenarios, gate_lag=controls.in_line)


def programme_value(pool: CandidatePool, score: Score) -> float | None:
    """What the programme makes of a plan that did not come from it."""
    if score.is_gridlocked:
        return None
    problem = transcribe(pool.case, grid_around(pool.case, score), pool.seed, "casadi", Shares)
    model = ReducedSpace(problem, Shares, output_scales(pool.case, score.objective))
    return float(model.outputs_of(problem.gone_of(score.schedule))[0])


class Refinement:
    """Optimises one policy class, and enters what it finds into the pool. A `bound` can end the work early."""

    def __init__(self, pool: CandidatePool, policy: PlanClass, backend: str, bound: float | None = None) -> None:
        self._pool, self._policy, self._backend, self._bound = pool, policy, backend, bound
        self._case, self._watch, self.run = pool.case, pool.watch, Run()
        self._formulation: type[FullSpace | ReducedSpace] | None = None

    def from_plan(self, start: Score, *, neutral: bool = False, once: bool = False) -> Run:
        """Start from a plan. With `once`, stay on the first grid."""
        grid, schedule = grid_around(self._case, start), start.schedule
        refinements = extensions = 0
        last_objective, kind = math.inf, "neutral" if neutral else "seed"
        while not self._watch.is_late:
            attempt, score, optimiser = self._solve_on(grid, schedule, kind, start.objective)
            if once or attempt.solution.outcome == "time":
                break
            gained = not score.is_valid or last_objective - score.objective > tolerances.WORTHWHILE * abs(
                score.objective
            )
            if score.is_valid:
                schedule, kind, last_objective = score.schedule, "seed", min(last_objective, score.objective)
            problem = optimiser.formulation.problem
            is_cramped = self._is_cramped(problem, attempt, score)
            is_stuck = attempt.solution.outcome == "infeasible" or self._pool.best(self._policy).score.is_gridlocked
            if gained and is_cramped and score.is_valid and extensions == _MOST_EXTENSIONS:
                self.run.outcome = "horizon" if self.run.outcome == "converged" else self.run.outcome
                break
            wants_longer = (is_cramped and extensions < _MOST_EXTENSIONS) or (is_stuck and not extensions)
            if gained and wants_longer and not self._case.solver.horizon_min and not self._is_certified():
                grid, extensions = grid.extended(), extensions + 1
            elif gained and refinements < _MOST_REFINEMENTS and self._wants_finer(optimiser, attempt):
                grid, refinements = grid.refined(), refinements + 1
            else:
                break
        self.run.details |= {"refinements": refinements, "extensions": extensions}
        return self.run

    def _solve_on(self, grid: Grid, schedule: Schedule, kind: str, size: float) -> tuple[Attempt, Score, Optimiser]:
        case, run = self._case, self.run
        self._watch.say(f"Optimising the {self._policy.name} plan on {grid.steps} steps")
        problem = transcribe(case, grid, self._pool.seed, self._backend, self._policy.controls)
        scales = output_scales(case, size if math.isfinite(size) else case.time_scale_min)
        # Finer grids keep the first one's formulation: L-BFGS would lose what the finer grid gains.
        self._formulation = self._formulation or formulation_class(problem, self._backend, self._policy.controls)
        optimiser = Optimiser(self._formulation(problem, self._policy.controls, scales), self._backend)
        attempt = self._attempt(optimiser, problem.shares_of(schedule), kind)
        can_switch = case.solver.formulation == "auto" and backend_class(self._backend).takes_reduced_space
        if attempt.solution.outcome in ("failed", "iterations") and optimiser.formulation.name == "full" and can_switch:
            self._formulation = ReducedSpace
            optimiser = Optimiser(ReducedSpace(problem, self._policy.controls, scales), self._backend)
            attempt = self._attempt(optimiser, problem.shares_of(schedule), kind)
        attempt, candidate = self._within_limits(optimiser, attempt)

        solution = attempt.solution
        # A finer grid that fails takes nothing away from a coarser one that converged.
        if solution.outcome in ("converged", "time") or run.outcome != "converged":
            run.outcome, run.reason = solution.outcome, solution.reason
            run.nlp_objective = float(attempt.outputs[0]) if np.isfinite(attempt.outputs[0]) else None
            run.multipliers = optimiser.formulation.multipliers(solution) if solution.outcome == "converged" else None
            run.details = {
                "formulation": optimiser.formulation.name,
                "step_min": float(grid.step_min),
                "steps": grid.steps,
                "horizon_min": float(problem.slots_min[-1, 1]),
                "variables": int(solution.x.size),
                "optimised_scenarios": int(problem.weights.size),
                "ipopt_status": solution.reason,
            }
        return attempt, candidate.score, optimiser

    def _attempt(self, optimiser: Optimiser, shares: Floats, kind: str) -> Attempt:
        attempt = optimiser.run(shares, self._watch, start=kind)
        self.run.iterations += attempt.iterations
        return attempt

    def _within_limits(self, optimiser: Optimiser, attempt: Attempt) -> tuple[Attempt, Candidate]:
        """Shift each limit by what the replay says the grid gets wrong, and solve again."""
        wanted = np.array([limit.at_most for limit in self._case.limits])
        step_min = optimiser.formulation.problem.grid.step_min
        asked, found = wanted, [(attempt, self._enter(attempt, step_min))]
        for _ in range(_MOST_CORRECTIONS if wanted.size else 0):
            attempt, candidate = found[-1]
            replayed = np.array([check.value for check in candidate.score.checks[: wanted.size]])
            if attempt.solution.outcome != "converged" or not np.isfinite(replayed).all():
                break
            scales = optimiser.formulation.scales[1:]
            binds = -optimiser.formulation.programme.constraints["limits"].read(attempt.solution.by_constraint) > 1e-3
            miss = replayed - wanted
            is_slack = binds & (miss < -3 * tolerances.LIMIT * scales) & (wanted != 0)
            is_broken = ~np.array([check.satisfied for check in candidate.score.checks[: wanted.size]])
            if not (is_slack | is_broken).any():
                break
            asked = np.where(is_slack | is_broken, np.where(binds, asked, attempt.outputs[1:]) - miss, asked)
            asked -= is_broken * tolerances.LIMIT * np.abs(wanted)
            optimiser.formulation.set_limits(asked)
            attempt = self._attempt(optimiser, optimiser.formulation.problem.shares_of(attempt.schedule), "seed")
            found.append((attempt, self._enter(attempt, step_min)))
        return min(found, key=lambda pair: (pair[0].solution.outcome != "converged", pair[1].score.rank))

    def _enter(self, attempt: Attempt, step_min: float) -> Candidate:
        """Enter a solution, and its simpler and safer relatives. Returns the best of them."""
        pool, policy, schedule = self._pool, self._policy, attempt.schedule
        entered = [pool.enter("IPOPT", self._class_of(plan), plan) for plan in (schedule, attempt.tidy_schedule)]
        lined_up = [attempt.tidy_schedule]
        if not policy.controls.in_line:
            lined_up = [] if self._case.demand.has_routes else [self._in_line(attempt.tidy_schedule)]
            entered += [pool.enter("IPOPT, put in order of distance", "threshold", plan) for plan in lined_up]
        for plan in lined_up:
            simpler = gating.gated(self._case, one_spell_each(plan))
            entered.append(pool.enter(entered[-1].source, "threshold", simpler))
        score = entered[0].score
        if score.is_gridlocked or score.objective - attempt.outputs[0] > 1e-3 * abs(attempt.outputs[0]):
            # On the kink, a small error of the grid can start a jam that a slightly slower clock avoids.
            factors = (1.0, 1.005, 1.02, 1.06, *((1.15, 1.4, 2.0) if score.is_gridlocked else ()))
            scored = pool.judge if score.is_gridlocked else pool.quick
            factor, slower = line_search(lambda factor: scored(stretched(schedule, factor)), factors, 3)
            if factor != 1:
                entered.append(pool.enter("IPOPT, slowed down", entered[0].structure, slower.schedule))
        entered += pool.enter_hastened("IPOPT", entered[0].structure, schedule, step_min)
        return min(entered, key=lambda candidate: candidate.score.rank)

    def _class_of(self, schedule: Schedule) -> str:
        """The class that a solution really belongs to: a failed solve need not respect the isotonic constraints."""
        is_stray = (
            self._policy.name == "isotonic" and Lineup(self._case.demand).overtaking(schedule) > tolerances.ISOTONIC
        )
        return "general" if is_stray else self._policy.name

    def _in_line(self, schedule: Schedule) -> Schedule:
        """The threshold plan that releases as many vehicles at each time."""
        demand = self._case.demand
        return gating.gated(self._case, Lineup(demand).keeping_pace_with(schedule, schedule.vehicles(demand)))

    def _is_certified(self) -> bool:
        best = self._pool.best(self._policy).score
        return self._bound is not None and best.is_valid and best.objective <= self._bound * (1 + tolerances.AGREEMENT)

    def _is_cramped(self, problem: Transcription, attempt: Attempt, score: Score) -> bool:
        """Whether the plan presses against the end of the grid."""
        if self._case.solver.horizon_min:
            return False
        at_the_end = problem.mass @ problem.shares_of(attempt.schedule)[:, -1]
        return bool(at_the_end > 2e-3 or problem.grid.horizon_min < score.mean("clear90_min") < math.inf)

    def _wants_finer(self, optimiser: Optimiser, attempt: Attempt) -> bool:
        problem = optimiser.formulation.problem
        if self._case.solver.step_min or self._is_certified() or attempt.solution.outcome != "converged":
            return False
        if 4 * state_count(problem) > _MOST_STATES[optimiser.formulation.name]:
            return False
        if problem.weights.size == 1 and self._pool.best(self._policy).score.objective <= attempt.outputs[0] * (
            1 + tolerances.AGREEMENT
        ):
            # Some plan already does what this grid promises.
            return False
        if 1.5 * problem.streams * problem.slots > _MOST_SHARES:
            return False
        replayed = self._pool.scorer(attempt.schedule, sampling.in_blocks(problem.scenarios))
        return not replayed.is_valid or abs(replayed.objective - attempt.outputs[0]) > tolerances.AGREEMENT * abs(
            attempt.outputs[0]
        )
