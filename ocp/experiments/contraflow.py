"""Which roads to reverse within a budget, each judged by planning again and driving the streets."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from ocp.errors import check_count, check_number
from ocp.evaluation.replay import replay_alone, simulate
from ocp.experiments.measures import changes
from ocp.experiments.measures.candidates import Reversing
from ocp.experiments.measures.measures import check_reversing, figures_of, with_scenarios
from ocp.experiments.measures.search import Search, State, Trial
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.problem.display import html_table
from ocp.problem.outcome import Replay, about, plain
from ocp.problem.plan import Plan

# Each reversal is planned for with this share of a solve's search.
_EFFORT = 0.25
_TRIED_A_ROUND = 6


@dataclass(frozen=True)
class Reversal:
    """A stretch of road with its inbound lanes turned outward, and the replay with it and those chosen before it.

    `links` are outbound, in order, and `lon` and `lat` are where they end. `exit` is the exit that it widens, if any.
    `gain_pct` is the fall in the objective that it adds, as a share of that with no reversal.
    """

    name: str
    round: int
    is_chosen: bool
    length_km: float
    exit: str | None
    lon: float
    lat: float
    gain_pct: float | None
    links: tuple[str, ...] = field(repr=False)
    replay: Replay = field(repr=False)


@dataclass(frozen=True)
class Contraflow:
    """`case` has the chosen reversals as events, and `plan` is made for it.

    `before` is the replay with none, after as long a search. `tried` holds every reversal that was replayed. Round 1
    tries each alone, and later rounds add to the best so far.
    """

    case: Case = field(repr=False)
    plan: Plan = field(repr=False)
    before: Replay = field(repr=False)
    tried: tuple[Reversal, ...]
    budget_km: float
    setup_min: float
    lane_share: float
    seed: int

    @property
    def chosen(self) -> tuple[Reversal, ...]:
        """The proposal, best first."""
        return tuple(reversal for reversal in self.tried if reversal.is_chosen)

    @property
    def after(self) -> Replay:
        """The replay with all chosen reversals."""
        return self.chosen[-1].replay if self.chosen else self.before

    @cached_property
    def replays(self) -> tuple[Replay, Replay]:
        """The whole replay of the new plan, and that of no control on the new roads."""
        return simulate(self.case, self.plan, seed=self.seed), replay_alone(self.case, None, self.seed)

    def table(self) -> list[dict[str, Any]]:
        """One row for each reversal that was tried, as `pandas.DataFrame` takes it."""
        return [
            plain(
                {key: value for key, value in vars(each).items() if key not in ("links", "replay")}
                | figures_of(each.replay)
                | {"links": " ".join(each.links)}
            )
            for each in self.tried
        ]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        asked = {key: getattr(self, key) for key in ("budget_km", "setup_min", "lane_share", "seed")}
        figures = {"table": self.table(), "before": with_scenarios(self.before), "after": with_scenarios(self.after)}
        return dict(plain(about(self.case) | asked | figures))

    def _repr_html_(self) -> str:
        return html_table([{k: v for k, v in row.items() if k != "links"} for row in self.table()], "Reversals")


def contraflow(
    case: Case,
    plan: Plan | None,
    *,
    budget_km: float,
    most_reversals: int = 3,
    setup_min: float = 30.0,
    lane_share: float = 0.7,
    keep: Collection[str] = (),
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Contraflow:
    """Propose roads whose inbound lanes should be turned outward, and replay the gain of each.

    Args:
        case: An evacuation with streets.
        plan: The plan to improve on. None means no control.
        budget_km: The most road to reverse in all, in km.
        most_reversals: The most stretches of road to propose, up to 20.
        setup_min: The minute at which reversed lanes open. They close to inbound traffic at time 0.
        lane_share: What a reversed lane carries, as a share of its usual capacity.
        keep: Names of roads or exits, or ids of links, that must stay open inward.
        seed: Seeds the scenarios and the search.
        workers: How many processes to use. None means the case's setting, or else one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        progress: Is called with a line of text at each stage.

    Returns:
        The proposal. Its `case` has the chosen reversals as events, and its `plan` is made for that case. `before` and
            `after` are the replays without and with them. `table()` has a row for each reversal that was tried, and
            `summary()` is plain data for JSON.

    Raises:
        InputError: If the case has no streets.
    """
    how = Reversing(setup_min, lane_share, keep)
    check_reversing(case, plan, how, seed)
    check_number("budget_km", budget_km, above=0)
    check_count("most_reversals", most_reversals, at_most=20)

    def propose(state: State) -> list[changes.Change]:
        if len(state.chosen) == most_reversals:
            return []
        left_km = budget_km - sum(own.change.length_km for own in state.chosen)
        return list(islice(state.candidates.reversals(how, left_km), _TRIED_A_ROUND))

    workers = case.solver.workers if workers is None else workers
    search = Search(seed, _EFFORT, workers, cluster, progress or (lambda _: None))
    start = plan or Plan.from_schedule(case.demand, gating.no_control(case))
    first, best, trials = search.run(case, start, propose)
    assert best.outcome.plan is not None
    tried = tuple(_described(trial, first.replay.objective, best) for trial in trials)
    return Contraflow(best.case, best.outcome.plan, first.replay, tried, budget_km, setup_min, lane_share, seed)


def _described(trial: Trial, objective: float, best: State) -> Reversal:
    change, replay = trial.change, trial.after.replay
    assert isinstance(change, changes.Contraflow)
    gain_pct = 100 * (trial.before.replay.objective - replay.objective) / (abs(objective) or math.inf)
    return Reversal(
        name=change.roads,
        round=trial.round,
        is_chosen=any(trial is own for own in best.chosen),
        length_km=change.length_km,
        exit=change.exit,
        lon=change.lon,
        lat=change.lat,
        gain_pct=gain_pct if math.isfinite(gain_pct) else None,
        links=change.links,
        replay=replay,
    )
