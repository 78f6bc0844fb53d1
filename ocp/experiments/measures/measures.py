"""`measures`: what to do on the streets, ranked by the gain that a replay shows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice, zip_longest
from typing import Any

from ocp.errors import InputError, check_count, check_number
from ocp.evaluation.replay import no_control_beside, simulate
from ocp.experiments.measures.candidates import Reversing, fixed_links
from ocp.experiments.measures.changes import Change
from ocp.experiments.measures.openings import Openings
from ocp.experiments.measures.search import LEAST_GAIN, Search, State, Trial, is_gain
from ocp.experiments.workers import check_workers
from ocp.models.limits import MAX_TIME_MIN
from ocp.problem.case import Case
from ocp.problem.display import html_table
from ocp.problem.outcome import Replay, about, by_scenario, main_times_min, plain
from ocp.problem.plan import Plan
from ocp.solvers.solve import checked_case

# Each trial is planned for with this share of a solve's search.
_EFFORT = 0.1
_MOST_MEASURES = 20
# So many of each kind are tried alone: more in a small place, where a trial takes a moment. Later rounds try one.
_FEW, _MANY, _SMALL_VEHICLES = 2, 5, 10_000


@dataclass(frozen=True)
class Measures:
    """`alone` holds each change by itself, best first, and `chosen` the best set, each on top of the last.

    `case` has that set made, and `plan` is for it. `unchanged` is the case without any, and `before` its replay.
    """

    unchanged: Case = field(repr=False)
    case: Case = field(repr=False)
    plan: Plan | None = field(repr=False)
    before: Replay = field(repr=False)
    alone: tuple[Trial, ...] = field(repr=False)
    chosen: tuple[Trial, ...] = field(repr=False)
    officers: int
    lanes: int
    reversing: Reversing
    seed: int

    @property
    def after(self) -> Replay:
        """The replay with the best set."""
        return self.chosen[-1].after.replay if self.chosen else self.before

    @cached_property
    def replays(self) -> tuple[Replay, Replay | None]:
        """The whole replay with the best set, and that of no control on the same streets."""
        return simulate(self.case, self.plan, seed=self.seed), no_control_beside(self.case, self.plan, self.seed)

    def table(self) -> list[dict[str, Any]]:
        """One row for each measure alone, best first, as `pandas.DataFrame` takes it."""
        return [row_of(trial) for trial in self.alone]

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        together = {"measures": [row_of(trial) for trial in self.chosen], **gains(self.before, self.after)}
        own = {"officers": self.officers, "lanes": self.lanes, "seed": self.seed, "before": with_scenarios(self.before)}
        own |= {"measures": self.table(), "best_set": together | with_scenarios(self.after)}
        return dict(plain(about(self.case) | own))

    def _repr_html_(self) -> str:
        return html_table([{key: row[key] for key in row if key != "links"} for row in self.table()], "Measures")


def figures_of(replay: Replay) -> dict[str, Any]:
    times = main_times_min(replay)
    return {"status": replay.status, "objective": replay.objective, **times, "lost_vehicles": replay.lost_vehicles}


def with_scenarios(replay: Replay) -> dict[str, Any]:
    return figures_of(replay) | ({"by_scenario": by_scenario(replay)} if replay.by_scenario else {})


def gains(before: Replay, after: Replay) -> dict[str, float]:
    """The falls in the mean time, the objective, the last vehicle's time and the vehicles lost. NaN under gridlock."""

    def fall(old: float, new: float) -> float:
        return old - new if math.isfinite(old + new) else math.nan

    mean_min, last_min = (fall(before.time_min(key), after.time_min(key)) for key in ("mean_delay_min", "clear100_min"))
    return {
        "gain_min": mean_min,
        "gain_pct": 100 * fall(before.objective, after.objective) / (abs(before.objective) or math.inf),
        "clear100_gain_min": last_min,
        "saved_vehicles": before.lost_vehicles - after.lost_vehicles,
    }


def row_of(trial: Trial) -> dict[str, Any]:
    change, replay = trial.change, trial.after.replay
    where = {"lon": change.lon, "lat": change.lat, "length_km": change.length_km, "links": " ".join(change.links)}
    named = {"kind": change.kind, "place": change.place, **gains(trial.before.replay, replay)}
    return dict(plain(named | figures_of(replay) | where | {"change": change.words}))


def check_reversing(case: Case, plan: Plan | None, how: Reversing, seed: int) -> None:
    if checked_case(case).streets is None:
        raise InputError(f"case {case.name!r} has no streets to reverse or change: make one from a map with ocp build")
    if not isinstance(plan, Plan | None):
        raise InputError(f"plan must be a Plan, such as result.plan, not {type(plan).__name__}")
    check_number("setup_min", how.setup_min, at_least=0, at_most=MAX_TIME_MIN)
    check_number("lane_share", how.lane_share, at_least=0.01, at_most=1)
    check_count("the seed", seed, at_least=0)
    fixed_links(case, how.keep)


def measures(
    case: Case,
    plan: Plan | None,
    *,
    officers: int = 2,
    lanes: int = 2,
    setup_min: float = 30.0,
    lane_share: float = 0.7,
    keep: Collection[str] = (),
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Measures:
    """Try officers, reversed roads, added lanes, and opened gates and exits. Replay the gain of each, and of a set.

    Args:
        case: An evacuation with streets.
        plan: The orders to improve on. Each measure then gets new ones. With None, everyone leaves at once throughout.
        officers: How many the set may use, up to 20. A junction, a gate or a new exit takes one.
        lanes: How many stretches of road the set may widen or reverse, up to 20.
        setup_min: The minute at which reversed lanes open. They close to inbound traffic at time 0.
        lane_share: What a reversed lane carries, as a share of its usual capacity.
        keep: Names of roads or exits, or ids of links, that must stay open inward.
        seed: Seeds the scenarios.
        workers: How many processes to use. None means the case's setting, or else one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        progress: Is called with a line of text at each stage.

    Returns:
        The measures. `table()` has a row for each alone, best first, and `summary()` is plain data for JSON that also
            holds the best set. `case` has that set made, and `plan` is for that case. `before` and `after` are the
            replays without and with it.

    Raises:
        InputError: If the case has no streets.
    """
    how, budget = Reversing(setup_min, lane_share, keep), Counter(officers=officers, lanes=lanes)
    check_reversing(case, plan, how, seed)
    check_workers(workers)
    for name, count in budget.items():
        check_count(name, count, at_least=0, at_most=_MOST_MEASURES)
    if not budget.total():
        raise InputError("with no officers and no lanes there is nothing to try")
    most = _MANY if case.demand.vehicles <= _SMALL_VEHICLES else _FEW

    def propose(state: State) -> list[Change]:
        left, kinds = budget - Counter(own.change.needs for own in state.chosen), list[Iterable[Change]]()
        candidates = state.candidates
        if left["lanes"]:
            kinds += [candidates.lanes(), candidates.reversals(how, math.inf)]
        if left["officers"]:
            openings = Openings(state.case, state.outcome.use)
            kinds += [candidates.officers(), openings.gates(), openings.exits()]
        firsts = [list(islice(kind, most // 2 if state.chosen else most)) for kind in kinds]
        return list(filter(None, chain.from_iterable(zip_longest(*firsts))))

    workers = case.solver.workers if workers is None else workers
    search = Search(seed, _EFFORT, workers, cluster, progress or (lambda _: None), patience=True)
    first, best, trials = search.run(case, plan, propose)
    alone = tuple(trial for trial in trials if trial.round == 1)
    return Measures(case, best.case, best.outcome.plan, first.replay, alone, best.chosen, officers, lanes, how, seed)


def is_worthwhile(trial: Trial) -> bool:
    return is_gain(trial.after.rank, trial.before.rank, LEAST_GAIN)
