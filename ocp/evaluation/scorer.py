"""Orders run through a traffic model, and the case's cost and limits read off what it recorded."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ocp.evaluation import sampling
from ocp.evaluation.figures import Reading, charged_intervals, figures_of, joined, recording_edges_min, shown_intervals
from ocp.evaluation.gridlock import STANDING_SCALES
from ocp.evaluation.score import Score
from ocp.models.arrays import Bools, Floats
from ocp.models.compiled import in_threads
from ocp.models.findings import Frames, Use
from ocp.models.scenarios.scenario import Scenario
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.models.schedule import Schedule
from ocp.models.traffic import Orders, Run, Setup, TrafficModel
from ocp.problem.case import Case
from ocp.problem.trajectories import Trajectories

BANDED = ("waiting", "driving", "queued", "out", "density_vpkm", "speed_kmh")
# The use of the roads is large, so it is summed after every so many runs.
_AT_A_TIME = 16
# Up to so many named scenarios get figures of their own, and the first few get frames too.
MOST_NAMED, _MOST_PLAYED = 100, 6
# Of sampled scenarios, so many are enough to share the totals out among the zones.
_ZONE_PATHS = 32


class _Part(NamedTuple):
    """What is kept of one run."""

    figures: dict[str, Floats]
    series: dict[str, Floats]
    used: int
    use: Use | None
    frames: Frames | None
    names: Sequence[str]


class _Past:
    """The orders given before a time. They are run once in each scenario, and every trial goes on from there."""

    def __init__(self, case: Case, given: Schedule, now_min: float, unwarned: bool) -> None:
        self._unwarned = unwarned
        self._given, self._now_min, self._runs = given, now_min, dict[object, Run]()
        self._is_given = (given.zone_totals(case.demand) > 0)[case.demand.stream_zone]

    def run(self, model: TrafficModel, scenario: Scenario, setup: Setup) -> Run:
        key = scenario.number, scenario.demand.factors.tobytes(), setup[1:]
        if key not in self._runs:
            run = model.start(scenario, setup)
            run.order(Orders(self._given, unwarned=self._unwarned))
            run.advance(self._now_min)
            self._runs[key] = run
        return self._runs[key].copy()

    def rest_of(self, orders: Orders) -> Orders:
        is_new = ~self._is_given[orders.schedule.stream]
        return Orders(orders.schedule.select(is_new), list(compress(orders.detours, is_new)), with_unprompted=False)


class Scorer:
    """Scores the orders of one case, on its own traffic model unless given another."""

    def __init__(self, case: Case, model: TrafficModel | None = None) -> None:
        self.case, self.model, self._edges_min = case, model or case.model, recording_edges_min(case)
        self._workers = case.solver.workers
        self._past: _Past | None = None

    def __call__(
        self, orders: Orders | Schedule, sample: sampling.Sample, *, keep_series: int = 0, self_routed: bool = False
    ) -> Score:
        """Whole series are kept for about the first `keep_series` scenarios, and with them all other detail."""
        case, orders = self.case, orders if isinstance(orders, Orders) else Orders(orders)
        setup = self.setup(sample)._replace(is_self_routed=self_routed, in_detail=keep_series > 0)
        last_min = float(orders.departures(case.demand, case.behaviour).end_min.max(initial=0.0))
        are_alike = sampling.are_alike(case, last_min)
        blocks = self._blocks(sample, last_min, are_alike=are_alike)
        weights = np.ones(1) if are_alike else sample.weights
        kept = math.ceil(len(blocks) * min(1.0, keep_series / sample.weights.size))

        given = case.uncertainty.scenarios
        is_named = bool(keep_series and given and given.names and len(given) <= MOST_NAMED)
        kept = len(blocks) if is_named else kept
        zone_paths, zone_blocks = (_ZONE_PATHS, min(kept, 1)) if case.uncertainty.is_sampled else (keep_series, kept)

        def run_block(block: int) -> list[_Part]:
            own = setup._replace(with_frames=setup.in_detail and block < (_MOST_PLAYED if is_named else 1))
            own = own._replace(zone_paths=zone_paths if block < zone_blocks else 0)
            scenarios = case.scenarios.with_demand(blocks[block]())
            return [self._part(orders, scenario, own, block < kept) for scenario in scenarios]

        # Platoons serve a search, which spreads its own trials over the cores.
        workers = 1 if sample.most_units else self._workers
        at_a_time = _AT_A_TIME if self.model.moves_vehicles else len(blocks)
        parts, uses = list[_Part](), list[Use]()
        for first in range(0, len(blocks), at_a_time):
            numbers = range(first, min(first + at_a_time, len(blocks)))
            some = [part for own in in_threads(run_block, numbers, workers) for part in own]
            if own_uses := [part.use for part in some if part.use]:
                uses.append(Use.total(own_uses, weights[numbers]))
            parts += some if is_named else [part._replace(use=None) for part in some]
        used = max(part.used for part in parts)
        figures = joined([part.figures for part in parts], sample.weights.size // weights.size)
        series = {
            n: np.concatenate([part.series[n][:, :used] for part in parts if part.series]) for n in parts[0].series
        }
        use = Use.total(uses, np.ones(len(uses))) if uses else None
        score = Score(case, orders.schedule, sample.weights, figures, self._edges_min[: used + 1], series, use)
        if is_named:
            return replace(score, by_name=_by_name(score, parts))
        return replace(score, frames=parts[0].frames)

    def on(self, model: TrafficModel) -> Scorer:
        """The same scorer on another model of the case."""
        other = copy.copy(self)
        other.model = model
        return other

    def after(self, given: Schedule, now_min: float, *, unwarned: bool = False) -> Scorer:
        """The same scorer for schedules that differ only in zones without these orders, and from this time on."""
        other = copy.copy(self)
        other._past = _Past(self.case, given, now_min, unwarned) if now_min else None
        return other

    def alone(self) -> Scorer:
        """The same scorer for a caller that fills the cores itself."""
        other = copy.copy(self)
        other._workers = 1
        return other

    def setup(self, sample: sampling.Sample) -> Setup:
        seed = (*sample.draw, sampling.FLEET)
        return Setup(self._edges_min, seed, sample.most_units, with_stragglers=sample.with_stragglers)

    def _blocks(self, sample: sampling.Sample, last_min: float, *, are_alike: bool) -> list[Callable[[], Scenarios]]:
        """What draws the demand of each piece of work, as far as the last departure."""
        edges_min = self._edges_min
        until_min = edges_min[min(int(np.searchsorted(edges_min, last_min, side="right")), edges_min.size - 1)]
        if are_alike:
            return [lambda: sample.blocks[0](until_min).part(slice(1))]
        if self.model.moves_vehicles:
            return [partial(lambda one: one, one) for block in sample.blocks for one in block(until_min).each()]
        return [partial(block, until_min) for block in sample.blocks]

    def _part(self, orders: Orders, scenario: Scenario, setup: Setup, keeps_series: bool) -> _Part:
        run = self._past.run(self.model, scenario, setup) if self._past else self.model.start(scenario, setup)
        run.order(self._past.rest_of(orders) if self._past else orders)
        run.advance(math.inf)
        recording = run.record()
        case, edges_min, reading = self.case, self._edges_min, Reading(self.case, self._edges_min, recording)
        is_partial = ~recording.is_jammed & ~recording.is_all_out
        used = shown_intervals(case, edges_min, recording.is_all_out, recording.end_min, recording.last_departure_min)
        charged = charged_intervals(case, edges_min, used) if is_partial.any() else used
        stands_from_min = max(recording.last_departure_min, recording.locked_min)
        figures = figures_of(
            reading, charged, stands_from_min + STANDING_SCALES * case.time_scale_min, in_detail=setup.in_detail
        )
        figures["trapped_vehicles"] = figures["never_out_vehicles"] = np.zeros(is_partial.size)
        if is_partial.any() and "delay_min" not in recording.figures:
            figures |= _of_those_out(reading.views(charged)[0], is_partial, figures)
        if setup.in_detail:
            has_out = reading.views(used)[0].out[:, -1] > 1e-9 * case.demand.vehicles if is_partial.any() else True
            figures["is_anyone_out"] = (~is_partial | has_out).astype(np.float64)
            figures["peak_queue"] = reading.series("peak_exit_queue", used).max(axis=-1)
        series = {}
        if keeps_series:
            paths = reading.views(edges_min.size - 1)[0]
            series = {name: getattr(paths, name) for name in BANDED}
            if len(paths.reservoirs) > 1:
                series["reservoir_density_vpkm"] = paths.reservoir_density_vpkm.transpose(0, 2, 1)
        return _Part(
            figures | dict(recording.figures), series, used, recording.use, recording.frames, scenario.demand.names
        )


def _by_name(whole: Score, parts: Sequence[_Part]) -> dict[str, Score]:
    named = [(name, part) for part in parts for name in part.names]

    def alone(path: int, part: _Part) -> Score:
        figures, series = (
            {key: own[path : path + 1] for key, own in arrays.items()} for arrays in (whole.figures, whole.series)
        )
        return replace(whole, weights=np.ones(1), figures=figures, series=series, use=part.use, frames=part.frames)

    return {name: alone(path, part) for path, (name, part) in enumerate(named)}


def _of_those_out(paths: Trajectories, is_partial: Bools, figures: dict[str, Floats]) -> dict[str, Floats]:
    """Where some never get out: how many are trapped, and the times of the others, who left first."""
    out, trapped = paths.out[:, -1:], np.where(is_partial, paths.remaining[:, -1], 0.0)
    found = {"trapped_vehicles": trapped, "never_out_vehicles": trapped}
    if "person_delay_min" in figures:
        found["person_delay_min"] = np.where(is_partial, math.inf, figures["person_delay_min"])
    for name, ahead in (("delay_min", out), ("road_min", np.minimum(paths.departed, out))):
        own_min = paths.integral(np.maximum(ahead - paths.out, 0)) / np.maximum(out[:, 0], 1e-9 * paths.vehicles)
        found[name] = np.where(is_partial, own_min, figures[name])
    most_min = [np.interp(0.9 * own[-1], np.maximum.accumulate(own), paths.time_min) for own in paths.out]
    found["clear90_min"] = np.where(is_partial, np.minimum(most_min, figures["clear100_min"]), figures["clear90_min"])
    return found
