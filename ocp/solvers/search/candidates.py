"""Candidate plans, judged on the exact simulator."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp import tolerances
from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.problem.scoring import sampling
from ocp.problem.scoring.reservoir import Score
from ocp.problem.scoring.streets import scorer_of
from ocp.solvers.watch import Watch

_JUDGE_SCENARIOS = 384
_JUDGE_ROWS = 200_000
_QUICK_SCENARIOS = 24
# On streets, searches move the vehicles in this many platoons.
_PLATOONS, _QUICK_STREET_SCENARIOS, _JUDGE_STREET_SCENARIOS = 4000, 4, 8


@dataclass(frozen=True)
class Candidate:
    """A scored plan, where it came from, and the simplest class that it belongs to."""

    source: str
    structure: str
    score: Score
    is_seed: bool = False

    @property
    def schedule(self) -> Schedule:
        return self.score.schedule


class CandidatePool:
    """Every plan found for a case, all scored on the same scenarios."""

    def __init__(self, case: Case, seed: int, watch: Watch) -> None:
        self.case, self.seed, self.watch = case, seed, watch
        self.scorer = scorer_of(case)
        self.candidates: list[Candidate] = []

    def _sample(self, count: int) -> sampling.Sample:
        case = self.case
        return sampling.in_blocks(sampling.designed(case, count, self.seed, sampling.JUDGE, 10 * case.time_scale_min))

    @cached_property
    def _samples(self) -> list[sampling.Sample]:
        if self.case.streets is not None:
            sizes = (1, _PLATOONS), (_QUICK_STREET_SCENARIOS, _PLATOONS), (_JUDGE_STREET_SCENARIOS, None)
            draw = self.seed, sampling.JUDGE
            return [self._sample(count)._replace(draw=draw, most_units=units) for count, units in sizes]
        # A replay's work grows with the rows, so a large table is judged on fewer scenarios.
        judged = int(np.clip(_JUDGE_ROWS // len(self.case.demand.rows), 2 * _QUICK_SCENARIOS, _JUDGE_SCENARIOS))
        return [self._sample(count) for count in (1, _QUICK_SCENARIOS, judged)]

    @property
    def quick_sample(self) -> sampling.Sample:
        return self._samples[1]

    def nominal(self, schedule: Schedule) -> Score:
        """The score without sampled noise, for wide searches."""
        return self.scorer(schedule, self._samples[0])

    def quick(self, schedule: Schedule) -> Score:
        """The score on a few scenarios, for narrow searches."""
        return self.scorer(schedule, self.quick_sample)

    def judge(self, schedule: Schedule) -> Score:
        return self.scorer(schedule, self._samples[2])

    def enter(self, source: str, structure: str, schedule: Schedule, *, is_seed: bool = False) -> Candidate:
        self.candidates.append(Candidate(source, structure, self.judge(schedule), is_seed))
        return self.candidates[-1]

    def enter_hastened(self, source: str, structure: str, schedule: Schedule, step_min: float) -> list[Candidate]:
        """Enter the plan brought forward a little, if that helps.

        A grid can feed an exit exactly at its capacity. Real arrivals are less even, and need a short queue in hand.
        """
        if not self.case.queue_names or self.case.caps or self.case.bottlenecks:
            return []
        leads_min = step_min * np.array([0.0, 0.25, 0.5, 1.0, 2.0, 4.0])
        scores = [self.quick(hastened(schedule, lead_min)) for lead_min in leads_min]
        best = min(score.rank for score in scores)
        # The shortest leads that gain nearly all there is to gain.
        good = [
            s
            for s in scores[1:]
            if s.rank[:2] == best[:2] and s.objective <= best[2] + tolerances.RESOLUTION * abs(best[2])
        ]
        return [self.enter(f"{source}, brought forward", structure, score.schedule) for score in good[:2]]

    def within(self, policy: Container[str] | None) -> list[Candidate]:
        """The candidates whose structure a policy holds, or all of them."""
        return [candidate for candidate in self.candidates if policy is None or candidate.structure in policy]

    def best(self, policy: Container[str] | None = None) -> Candidate:
        return min(self.within(policy), key=lambda candidate: candidate.score.rank)


def stretched(schedule: Schedule, factor: float) -> Schedule:
    """The same releases on a slower or faster clock."""
    return schedule._replace(start_min=schedule.start_min * factor, end_min=schedule.end_min * factor)


def hastened(schedule: Schedule, lead_min: float) -> Schedule:
    """The same releases, this much earlier. What would fall before time 0 goes at time 0."""
    overdue, later = schedule.delayed(-lead_min).split_at(0.0)
    return Schedule.joined([Schedule.pulses(overdue.stream, 0.0, overdue.share), later]).merged()


def late_clearance_min(score: Score) -> float:
    """When all but the worst 1% of scenarios have cleared."""
    order = np.argsort(score.figures["clear100_min"])
    place = min(int(np.searchsorted(np.cumsum(score.weights[order]), 0.99)), order.size - 1)
    return float(score.figures["clear100_min"][order[place]])
