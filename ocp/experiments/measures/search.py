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
    is_chosen: bool
    before: Outcome
    after: Outcome


class State(NamedTuple):
    """The case with the chosen changes, its outcome, and all trials so far."""

    case: Case
    outcome: Outcome
    chosen: Sequence[Change]
    trials: Sequence[Trial]

    @property
    def candidates(self) -> Candidates:
        return Candidates(self.case, self.outcome.plan, self.outcome.use)


@dataclass(frozen=True)
class Search:
    """Each trial gets orders of its own, with this share of a solve's `effort`.

    Two bottlenecks in a row gain nothing until both are widened. So with `patience`, a round that gains nothing still
    takes its first change, which is kept only if the next round gains.
    """

    seed: int
    effort: float
    workers: int | None
    cluster: str | None
    say: Callable[[str], None]
    patience: bool = False

    def run(self, case: Case, plan: Plan | None, propose: Callable[[State], list[Change]]) -> tuple[Outcome, State]:
        """The outcome with no change, and the best state. It ends once nothing is proposed."""
        self.say("Planning with no change")
        first = _outcome(case, plan, self.seed, self.effort, None)
        best = state = State(case, first, (), ())
        while changes := propose(state):
            number = len(state.chosen) + 1
            outcomes = run_all(
                partial(_outcome, state.case.with_solver(workers=1), state.outcome.plan, self.seed, self.effort),
                changes,
                workers=self.workers,
                cluster=self.cluster,
                progress=partial(self._counted, number),
            )
            order = sorted(range(len(changes)), key=lambda i: _merit(outcomes[i].rank))
            gaining = [i for i in order if is_gain(outcomes[i].rank, best.outcome.rank, LEAST_GAIN)]
            tied = (i for i in gaining if not is_gain(outcomes[order[0]].rank, outcomes[i].rank, tolerances.TIE))
            winner = min(tied, key=lambda i: (changes[i].length_km, i), default=None)
            if winner is None and self.patience and state.outcome is best.outcome:
                winner = next(
                    (i for i, own in enumerate(outcomes) if not is_gain(best.outcome.rank, own.rank, LEAST_GAIN)), None
                )
            trials = [Trial(changes[i], number, i == winner, state.outcome, outcomes[i]) for i in order]
            state = state._replace(trials=(*state.trials, *trials))
            if winner is None:
                break
            chosen = (*state.chosen, changes[winner])
            state = State(changes[winner].applied(state.case), outcomes[winner], chosen, state.trials)
            best = state if gaining else best
        kept = [trial._replace(is_chosen=trial.is_chosen and trial.round <= len(best.chosen)) for trial in state.trials]
        return first, best._replace(trials=tuple(kept))

    def _counted(self, number: int, done: int, total: int) -> None:
        self.say(f"Round {number}: {done} of {total} tried")


def is_gain(new: Rank, old: Rank, least: float) -> bool:
    """Fewer jams, breaches or losses, or else an objective that is lower by this share."""
    return _merit(new._replace(objective=new.objective + least * abs(new.objective))) < _merit(old)


def _merit(rank: Rank) -> tuple[float, ...]:
    return rank.gridlock, rank.violation, rank.lost, rank.objective


def _outcome(case: Case, plan: Plan | None, seed: int, effort: float, change: Change | None) -> Outcome:
    case = case if change is None else change.applied(case)
    return replayed(case, None, seed) if plan is None else planned_briefly(case, plan, effort, seed)
