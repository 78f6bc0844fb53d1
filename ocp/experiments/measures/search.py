"""Changes are added one at a time, each round the one whose replay gains most on top of those before."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ocp import tolerances
from ocp.evaluation.score import Rank
from ocp.experiments.measures.candidates import Candidates
from ocp.experiments.measures.changes import Change
from ocp.experiments.workers import run_all
from ocp.problem.case import Case
from ocp.problem.plan import Plan
from ocp.solvers.orders.replanning import Outcome, planned_briefly, replayed

# A smaller gain may be the search's own luck.
LEAST_GAIN = 0.01


class Trial(NamedTuple):
    """A change in a round, counted from 1, and the outcome before and with it."""

    change: Change
    round: int
    before: Outcome
    after: Outcome


class State(NamedTuple):
    """The case with the chosen changes, and its outcome."""

    case: Case
    outcome: Outcome
    chosen: tuple[Trial, ...] = ()

    def after(self, trial: Trial) -> State:
        return State(trial.change.applied(self.case), trial.after, (*self.chosen, trial))

    @property
    def candidates(self) -> Candidates:
        return Candidates(self.case, self.outcome.plan, self.outcome.use)


class Found(NamedTuple):
    """The outcome with no change, the best state, and every trial, round by round and best first."""

    first: Outcome
    best: State
    trials: list[Trial]


@dataclass(frozen=True)
class Search:
    """Each trial gets orders of its own, with this share of a solve's `effort`.

    Two bottlenecks in a row gain nothing until both are widened. So with `patience`, a round that gains nothing still
    takes its first harmless change. That is kept only if the next round gains, and would not without it.
    """

    seed: int
    effort: float
    workers: int | None
    cluster: str | None
    say: Callable[[str], None]
    patience: bool = False

    def run(self, case: Case, plan: Plan | None, propose: Callable[[State], list[Change]]) -> Found:
        """It ends once nothing is proposed, or nothing gains."""
        self.say("Planning with no change")
        first, every = _outcome(case, plan, self.seed, self.effort, None), list[Trial]()
        best = state = State(case, first)
        while changes := propose(state):
            trials = self._tried(state, changes)
            every += sorted(trials, key=lambda trial: _merit(trial.after.rank))
            if winner := _winner(trials, best.outcome):
                if state is not best:
                    (alone,) = self._tried(best, [winner.change])
                    if not is_gain(winner.after.rank, alone.after.rank, LEAST_GAIN):
                        state, winner = best, alone
                best = state = state.after(winner)
                continue
            harmless = [own for own in trials if not is_gain(best.outcome.rank, own.after.rank, LEAST_GAIN)]
            if not (self.patience and state is best and harmless):
                break
            state = state.after(harmless[0])
        return Found(first, best, every)

    def _tried(self, state: State, changes: Sequence[Change]) -> list[Trial]:
        number = len(state.chosen) + 1
        outcomes = run_all(
            partial(_outcome, state.case.with_solver(workers=1), state.outcome.plan, self.seed, self.effort),
            changes,
            workers=self.workers,
            cluster=self.cluster,
            progress=partial(self._counted, number),
        )
        return [Trial(change, number, state.outcome, own) for change, own in zip(changes, outcomes, strict=True)]

    def _counted(self, number: int, done: int, total: int) -> None:
        self.say(f"Round {number}: {done} of {total} tried")


def _winner(trials: Sequence[Trial], to_beat: Outcome) -> Trial | None:
    """The shortest of those that gain most, if any gains."""
    best = min((trial.after.rank for trial in trials), key=_merit)
    gaining = (trial for trial in trials if is_gain(trial.after.rank, to_beat.rank, LEAST_GAIN))
    tied = (trial for trial in gaining if not is_gain(best, trial.after.rank, tolerances.TIE))
    return min(tied, key=lambda trial: trial.change.length_km, default=None)


def is_gain(new: Rank, old: Rank, least: float) -> bool:
    """Fewer jams, breaches or losses, or else an objective that is lower by this share."""
    return _merit(new._replace(objective=new.objective + least * abs(new.objective))) < _merit(old)


def _merit(rank: Rank) -> tuple[float, ...]:
    return rank.gridlock, rank.violation, rank.lost, rank.objective


def _outcome(case: Case, plan: Plan | None, seed: int, effort: float, change: Change | None) -> Outcome:
    case = case if change is None else change.applied(case)
    return replayed(case, None, seed) if plan is None else planned_briefly(case, plan, effort, seed)
