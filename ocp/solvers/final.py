"""The last word on which plan is returned: its replay on fresh scenarios."""

from __future__ import annotations

from typing import NamedTuple

from ocp.problem.outcome import Replay
from ocp.problem.plan import Plan
from ocp.problem.scoring import sampling
from ocp.problem.scoring.replay import BAND_SCENARIOS, summarise
from ocp.problem.scoring.reservoir import Score
from ocp.solvers.driver import Search
from ocp.solvers.heuristics.seeds import with_more_margin
from ocp.solvers.search.candidates import NESTED, Candidate

_MOST_RUNNERS_UP = 4


class Replayed(NamedTuple):
    candidate: Candidate
    plan: Plan
    score: Score
    replay: Replay


class Final:
    """Replays candidates, each at most once, on one fresh sample."""

    def __init__(self, search: Search) -> None:
        self._search, self._sample = search, sampling.fresh(search.case, search.pool.seed)
        self._done: dict[int, Replayed] = {}

    def replayed(self, candidate: Candidate) -> Replayed:
        if id(candidate) not in self._done:
            # By way of the plan, so that the figures are those of the very rows that are saved.
            demand = self._search.case.demand
            plan = Plan.from_schedule(demand, candidate.schedule)
            score = self._search.pool.scorer(plan.schedule(demand), self._sample, keep_series=BAND_SCENARIOS)
            self._done[id(candidate)] = Replayed(candidate, plan, score, summarise(score))
        return self._done[id(candidate)]

    def confirmed(self, chosen: Candidate, policy: str) -> Replayed:
        """The chosen plan, or another of its class if the replay shows what the judging sample did not."""
        search, pool, best = self._search, self._search.pool, self.replayed(chosen)
        if policy == "metering":
            return best
        if best.score.gridlock_share and not chosen.score.gridlock_share and policy in NESTED[2:]:
            best = self.replayed(with_more_margin(pool, chosen))
        if not best.score.is_valid:
            valid = sorted((c for c in pool.within(policy) if c.score.is_valid), key=lambda c: c.score.rank)
            best = next((other for other in map(self.replayed, valid[:_MOST_RUNNERS_UP]) if other.score.is_valid), best)
        # The tie-break may give up a little to the single switch on purpose, but nothing to no control.
        rivals = [search.no_control] + [search.single_switch] * (search.case.solver.tie_break != "clearance")
        for rival in (c for c in pool.within(policy) if any(c is shown for shown in rivals)):
            gridlock, violation, objective = self.replayed(rival).score.rank
            if (gridlock, violation, rival.ceiling(objective)) < best.score.rank:
                best = self.replayed(rival)
        return best
