"""Plans driven on the street simulator, and read off as the same trajectories that the reservoir gives."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.compiled import in_threads
from ocp.models.schedule import Schedule
from ocp.models.uncertainty import Scenarios
from ocp.problem.case import Case
from ocp.problem.risk import quantile
from ocp.problem.scoring import sampling
from ocp.problem.scoring.figures import Recording, figures_of, joined, recording_edges_min
from ocp.problem.scoring.gridlock import STANDING_SCALES
from ocp.problem.scoring.peaks import peak_present
from ocp.problem.scoring.reservoir import BANDED, Score, Scorer, StreetUse
from ocp.streets.loading import Fleet
from ocp.streets.simulator import Run, StreetSimulator

_AT_A_TIME = 16


class _Driven(NamedTuple):
    figures: dict[str, Floats]
    series: dict[str, Floats]
    used: int
    use: StreetUse


def scorer_of(case: Case) -> Scorer | StreetScorer:
    """The simulator that has the last word on a case."""
    return Scorer(case) if case.streets is None else StreetScorer(case)


class StreetScorer:
    """Scores schedules of one case with streets.

    A vehicle is on the road from when it wants to leave, even while a full street keeps it in its driveway. It counts
    as driving for as long as its trip takes on empty roads, and after that as queueing for its exit.
    """

    def __init__(self, case: Case) -> None:
        self.case, self._loading, self._edges_min = case, case.loading, recording_edges_min(case)
        self._simulator = StreetSimulator(case.loading.router, case.loading.exit_capacity_vph)
        self._fleets: dict[tuple[tuple[int, int], int | None], Fleet] = {}
        graph = self._loading.graph
        self._queue = np.full(graph.size, len(case.queue_names))
        self._queue[[graph.first_exit + graph.exit_names.index(name) for name in case.queue_names]] = range(
            len(case.queue_names)
        )

    def fleet(self, sample: sampling.Sample) -> Fleet:
        if (key := (sample.draw, sample.most_units)) not in self._fleets:
            self._fleets[key] = self._loading.fleet(sampling.generator(*sample.draw, sampling.FLEET), sample.most_units)
        return self._fleets[key]

    def __call__(
        self, schedule: Schedule, sample: sampling.Sample, *, keep_series: int = 0, self_routed: bool = False
    ) -> Score:
        """Drive the orders. With `self_routed`, drivers ignore their routes and follow live traffic."""
        case, loading, fleet = self.case, self._loading, self.fleet(sample)
        time_min, leg = loading.assign(fleet, schedule.departures(case.demand, case.behaviour))
        legs, zone = None if self_routed else (leg, *loading.legs[1:]), loading.zone[fleet.origin]
        knots_min = self._edges_min[: int(np.searchsorted(self._edges_min, time_min.max(), side="right")) + 1]

        def drive(scenario: Scenarios) -> _Driven:
            factors = np.broadcast_to(scenario.at(self._edges_min)[0], (len(case.demand.zones), self._edges_min.size))
            interval, part = self._place(time_min)
            weight = fleet.vehicles * (factors[zone, interval] * (1 - part) + factors[zone, interval + 1] * part)
            run = self._simulator.drive(loading.driveway[fleet.origin], time_min, weight, legs)
            return self._read(run, fleet, time_min, weight, factors, keep_series > 0)

        # Noise touches only those who wait, so if nobody does, every scenario is the same.
        alike = not time_min.any() and case.uncertainty.is_sampled and not case.uncertainty.initial_sigma
        drawn = (block(knots_min[-1]) for block in sample.blocks[: 1 if alike else None])
        scenarios = [Scenarios(part.times_min, factors[None]) for part in drawn for factors in part.factors]
        scenarios, weights = (scenarios[:1], np.ones(1)) if alike else (scenarios, sample.weights)
        # Platoons serve a search, which spreads its own trials over the cores.
        workers = 1 if sample.most_units else case.solver.workers
        parts, means, deadlock = [], [np.zeros(())] * 3, tuple[int, ...]()
        for first in range(0, len(scenarios), _AT_A_TIME):
            some = in_threads(drive, scenarios[first : first + _AT_A_TIME], workers)
            for part, share in zip(some, weights[first:], strict=False):
                means = [mean + share * own for mean, own in zip(means, part.use[:3], strict=True)]
                deadlock = deadlock or part.use.deadlock
                parts.append(part[:3])
        copies, used = sample.weights.size if alike else 1, max(part[2] for part in parts)
        figures = joined([part[0] for part in parts], copies)
        series = {name: np.concatenate([p[1][name][:, :used] for p in parts[:keep_series]]) for name in parts[0][1]}
        use = StreetUse(means[0], means[1], means[2], deadlock)
        return Score(case, schedule, sample.weights, figures, self._edges_min[: used + 1], series, use)

    def _place(self, time_min: Floats) -> tuple[Ints, Floats]:
        """The interval of each time, and how far into it the time lies. Never is at the end of the last."""
        edges_min = self._edges_min
        interval = np.minimum(np.searchsorted(edges_min, time_min, side="right"), edges_min.size - 1) - 1
        return interval, np.minimum((time_min - edges_min[interval]) / np.diff(edges_min)[interval], 1.0)

    def _so_far(self, time_min: Floats, weight: Floats, group: Ints | int = 0, groups: int = 1) -> Floats:
        """The mean over each interval of the weight whose time has come, as [group, interval]."""
        (interval, part), count = self._place(time_min), self._edges_min.size - 1
        whole, early = (
            np.bincount(group * count + interval, values, groups * count).reshape(groups, count)
            for values in (weight, weight * part)
        )
        return np.asarray(np.cumsum(whole, axis=1) - early)

    def _read(
        self, run: Run, fleet: Fleet, time_min: Floats, weight: Floats, factors: Floats, keep_series: bool
    ) -> _Driven:
        case, loading, queues = self.case, self._loading, len(self.case.queue_names)
        zone, zones, is_out = loading.zone[fleet.origin], len(case.demand.zones), np.isfinite(run.out_min)
        due_min, queue = np.minimum(time_min + run.free_min, run.out_min), self._queue[run.last_section]
        middle = (factors[:, :-1] + factors[:, 1:]) / 2

        def at_home(left_min: Floats) -> Floats:
            gone = self._so_far(left_min, fleet.vehicles, zone, zones)
            return np.asarray(middle * np.maximum(np.bincount(zone, fleet.vehicles, zones)[:, None] - gone, 0))

        def most(come_min: Floats, go_min: Floats, who: np.ndarray | slice = slice(None)) -> Floats:
            return peak_present(self._edges_min, come_min[who], go_min[who], weight[who])

        @cache
        def whole(name: str) -> Floats:
            match name:
                case "zone_waiting":
                    return at_home(time_min)
                case "zone_at_home":
                    blocked = [self._so_far(times, weight, zone, zones) for times in (time_min, run.entered_min)]
                    return np.asarray(whole("zone_waiting") + blocked[0] - blocked[1])
                case "waiting":
                    return np.asarray(whole("zone_waiting").sum(axis=0))
                case "departed":
                    return np.asarray(self._so_far(time_min, weight)[0])
                case "by_exit":
                    return self._so_far(run.out_min, weight, queue, queues + 1)
                case "exit_queue":
                    return np.maximum(self._so_far(due_min, weight, queue, queues + 1) - whole("by_exit"), 0)[:queues]
                case "on_road":
                    return np.asarray(np.maximum(whole("departed") - whole("by_exit").sum(axis=0), 0))
                case "driving":
                    return np.asarray(np.maximum(whole("on_road") - whole("exit_queue").sum(axis=0), 0))
                case "peak_on_road":
                    return most(time_min, run.out_min)
                case "peak_driving":
                    return most(time_min, np.where(queue < queues, due_min, run.out_min))
                case "peak_queued":
                    return most(due_min, run.out_min, queue < queues)
                case "peak_exit_queue":
                    peaks = [most(due_min, run.out_min, queue == own) for own in range(queues)]
                    return np.reshape(peaks, (queues, self._edges_min.size - 1))
                case "least_speed_kmh":
                    # Streets have no one speed at a moment.
                    return whole("speed_kmh")
            # Each trip's kilometres are spread evenly over its time on the road.
            pace = weight * 60 * run.length_km / np.maximum(run.out_min - time_min, 1e-6)
            covered = (self._so_far(time_min, pace) - self._so_far(run.out_min, pace))[0]
            is_empty = whole("on_road") < 1e-6 * weight.mean()
            speed_kmh = np.maximum(covered, 0) / np.maximum(whole("on_road"), 1e-300)
            return np.where(is_empty, case.network.diagram.free_speed_kmh, speed_kmh)

        hazard_min = loading.hazard_min[fleet.origin]
        # Leaving at the very moment counts as having left.
        is_caught = run.entered_min > hazard_min + 1e-9 * case.time_scale_min
        interval, part = self._place(np.minimum(hazard_min, time_min)[is_caught])
        then = factors[zone[is_caught], interval] * (1 - part) + factors[zone[is_caught], interval + 1] * part
        scalars = {"overrun_veh_min": np.zeros(1), "caught_vehicles": np.array([fleet.vehicles[is_caught] @ then])}

        def read(name: str, used: int) -> Floats:
            return scalars[name] if name in scalars else whole(name)[None, ..., :used]

        cleared, end_min = bool(is_out.all()), float(run.out_min[is_out & (weight > 0)].max(initial=0.0))
        # A jam is shown for as long again as it took to form.
        shown_min = max(end_min if cleared else 2 * end_min + case.time_scale_min, float(time_min.max()))
        used = min(int(np.searchsorted(self._edges_min, shown_min)) + 1, self._edges_min.size - 1)
        clear90_min = quantile(run.out_min, weight / (weight.sum() or math.inf), 0.9 - 1e-9) if weight.any() else 0.0
        recording = Recording(case, self._edges_min, read, *(np.array([x]) for x in (cleared, clear90_min, end_min)))
        # Streets can lock long after the last departure.
        stands_from_min = max(float(time_min.max()), 0.0 if cleared else end_min)
        figures = figures_of(recording, used, stands_from_min + STANDING_SCALES * case.time_scale_min)
        figures["caught_vehicles"] = scalars["caught_vehicles"]
        series = {}
        if keep_series:
            # It takes a sort of all vehicles, which a search can do without.
            figures["peak_queue"] = read("peak_exit_queue", used).max(axis=-1)
            series = {name: getattr(recording.views(self._edges_min.size - 1)[0], name) for name in BANDED}
        queueing = np.bincount(zone, weight * np.where(is_out, run.out_min - due_min, 0.0), zones)
        queueing_min = queueing / np.maximum(np.bincount(zone, weight, zones), 1e-300)
        return _Driven(figures, series, used, StreetUse(run.passed, run.busy_min, queueing_min, run.deadlock))
