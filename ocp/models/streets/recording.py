"""A run on the streets, read off as the same series that the reservoir gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.models.arrays import Floats, Ints, quantile
from ocp.models.findings import LOSSES, Frames, Use
from ocp.models.streets.loading import Fleet, Loading
from ocp.models.streets.others import Units
from ocp.models.streets.queues import OVERRUN, WRONG_WAY
from ocp.models.streets.simulator import Outcome
from ocp.models.traffic import Recording, interval_means, place_on

# A search moves vehicles in platoons, which blurs their times. So it keeps this much more than the hazard's margin.
_GUARD_MIN = 0.5


class Trips(NamedTuple):
    """The units, when each wanted to leave, the vehicles that it stood for, and what became of it."""

    fleet: Fleet
    time_min: Floats
    weight: Floats
    factors: Floats  # on demand, as [zone, edge]
    outcome: Outcome


def factor_at(edges_min: Floats, factors: Floats, zone: Ints, time_min: Floats) -> Floats:
    interval, part = place_on(edges_min, time_min)
    return np.asarray(factors[zone, interval] * (1 - part) + factors[zone, interval + 1] * part)


def peak_present(edges_min: Floats, come_min: Floats, go_min: Floats, vehicles: Floats) -> Floats:
    """The most vehicles present at once in each interval, of some that come and go at these times."""
    times_min, event = np.unique(np.concatenate([[-np.inf], come_min, go_min]), return_inverse=True)
    present = np.cumsum(np.bincount(event, np.concatenate([[0.0], vehicles, -vehicles])))
    peaks = present[np.searchsorted(times_min, edges_min[:-1], side="right") - 1]
    within = (times_min >= edges_min[0]) & (times_min < edges_min[-1])
    np.maximum.at(peaks, np.searchsorted(edges_min, times_min[within], side="right") - 1, present[within])
    return np.maximum(peaks, 0.0)


class TripRecorder:
    """A vehicle is on the road from when it wants to leave, even while a full street keeps it in its driveway.

    It counts as driving for as long as its trip takes on empty roads, and after that as queueing for its exit.
    `exits` are in the case's order, and `queues` are those whose queues have a series. `others` is other traffic, and
    when each unit of it left.
    """

    def __init__(
        self, loading: Loading, trips: Trips, edges_min: Floats, exits: Ints, queues: Ints, free_speed_kmh: float
    ) -> None:
        self._exits = exits
        self._loading, self._trips, self._edges_min, self._free_speed_kmh = loading, trips, edges_min, free_speed_kmh
        self._zone, self._zones = loading.zone[trips.fleet.origin], len(loading.demand.zones)
        self._is_out = np.isfinite(trips.outcome.out_min)
        self._due_min = np.minimum(trips.time_min + trips.outcome.free_min, trips.outcome.out_min)
        queue_of_section = np.full(loading.graph.size, queues.size)
        queue_of_section[queues] = range(queues.size)
        self._queue, self._queues = queue_of_section[trips.outcome.last_section], queues.size
        self._is_caught_at_home = np.zeros(self._zone.size, dtype=bool)
        self._spare_min = np.full(self._zone.size, np.inf)
        self._series: dict[str, Floats | None] = {}
        self.others: tuple[Units, Floats] | None = None

    def recording(self, hazard_min: Floats | None, instant_min: float, *, in_detail: bool) -> Recording:
        """`hazard_min` is by origin, and None where neither a hazard nor an event touches the streets."""
        _, time_min, weight, _, run = self._trips
        is_out, out, zone = self._is_out, weight * self._is_out, self._zone
        counts, zone_losses, losses = dict[str, Floats](), np.zeros((len(LOSSES), self._zones)), np.zeros(())
        if hazard_min is not None:
            counts, zone_losses, losses = self._losses(hazard_min, instant_min, by_place=in_detail)
        end_min = float(run.out_min[is_out & (weight > 0)].max(initial=0.0))
        clear90_min = quantile(run.out_min, out / out.sum(), 0.9 - 1e-9) if out.any() else 0.0
        if not run.deadlock and not is_out.all():
            for name, since_min in (("delay_min", 0.0), ("road_min", time_min)):
                counts[name] = np.array([out[is_out] @ (run.out_min - since_min)[is_out] / (out.sum() or 1.0)])
        queueing = np.bincount(
            zone[is_out], weight[is_out] * (run.out_min[is_out] - self._due_min[is_out]), self._zones
        )
        queueing_min = queueing / np.maximum(np.bincount(zone, weight, self._zones), 1e-300)
        use = Use(run.passed, run.busy_min, queueing_min, zone_losses, losses, run.deadlock)

        def series(name: str, used: int) -> Floats | None:
            if name == "caught_vehicles":
                return counts.get(name, np.zeros(1))
            whole = self._optional(name)
            return None if whole is None else whole[None, ..., :used]

        is_jammed, is_all_out = np.array([bool(run.deadlock)]), np.array([is_out.all()])
        times = np.array([clear90_min]), np.array([end_min]), float(time_min.max()), end_min * bool(run.deadlock)
        return Recording(series, is_jammed, is_all_out, *times, counts, use)

    def details(self) -> dict[str, Floats]:
        """After `recording`: the vehicles out by each exit, and each zone's times.

        Those caught at home still drive, so that their loss clears the road for nobody. But they count at no exit.
        """
        _, _, weight, _, run = self._trips
        counts, zone = weight > 0, self._zone
        last_min = np.zeros((2, self._zones))
        for own_min, times_min in zip(last_min, (run.entered_min, run.out_min), strict=True):
            np.maximum.at(own_min, zone[counts], times_min[counts])
        vehicle_min = np.bincount(zone[counts], weight[counts] * run.out_min[counts], self._zones)
        spare_min = np.full(self._zones, np.inf)
        np.minimum.at(spare_min, zone[counts], self._spare_min[counts])
        figures = {
            "zone_spare_min": spare_min,
            "exit_vehicles": np.bincount(
                run.last_section, weight * self._is_out * ~self._is_caught_at_home, self._loading.graph.size
            )[self._exits],
            "zone_delay_min": vehicle_min / np.maximum(self._loading.demand.zone_vehicles, 1e-300),
            "zone_left_min": last_min[0],
            "zone_out_min": last_min[1],
        }
        return {name: values[None] for name, values in figures.items()}

    def frames(self, looks: Sequence[NDArray[np.uint8]], step_min: float) -> Frames:
        _, time_min, weight, _, run = self._trips
        moments = len(looks)

        def before(times_min: Floats, group: Ints | int, groups: int) -> Floats:
            moment = np.minimum(times_min / step_min + 1, moments).astype(np.int64)
            counts = np.bincount(moment * groups + group, weight, (moments + 1) * groups).reshape(-1, groups)
            return np.asarray(counts.cumsum(axis=0)[:moments])

        gone, out = before(time_min, self._zone, self._zones), before(run.out_min, 0, 1)[:, 0]
        at_home = np.maximum(np.bincount(self._zone, weight, self._zones) - gone, 0)
        every, graph = np.array(looks), self._loading.graph
        for copy in range(graph.link_of_row.size, graph.first_exit):
            every[:, graph.original[copy]] = every[:, [graph.original[copy], copy]].max(axis=1)
            every[:, copy] = 0
        (used,) = np.nonzero(every.any(axis=0))
        rows = graph.link_rows[used]
        on_road = np.maximum(gone.sum(axis=1) - out, 0)
        return Frames(step_min * np.arange(moments, dtype=np.float64), rows, every[:, used], at_home, on_road, out)

    def _optional(self, name: str) -> Floats | None:
        if name not in self._series:
            self._series[name] = self._made(name)
        return self._series[name]

    def _whole(self, name: str) -> Floats:
        series = self._optional(name)
        assert series is not None
        return series

    def _made(self, name: str) -> Floats | None:
        fleet, time_min, weight, factors, run = self._trips
        zone, zones, queue, queues, due_min = self._zone, self._zones, self._queue, self._queues, self._due_min
        whole, edges_min = self._whole, self._edges_min

        def so_far(times_min: Floats, group: Ints | int = 0, groups: int = 1) -> Floats:
            return interval_means(edges_min, times_min, weight, group, groups)

        def most(come_min: Floats, go_min: Floats, who: np.ndarray | slice = slice(None)) -> Floats:
            return peak_present(edges_min, come_min[who], go_min[who], weight[who])

        match name:
            case "zone_waiting":
                gone = interval_means(edges_min, time_min, fleet.vehicles, zone, zones)
                middle = (factors[:, :-1] + factors[:, 1:]) / 2
                return np.asarray(middle * np.maximum(np.bincount(zone, fleet.vehicles, zones)[:, None] - gone, 0))
            case "zone_at_home":
                return whole("zone_waiting") + so_far(time_min, zone, zones) - so_far(run.entered_min, zone, zones)
            case "departed":
                return np.asarray(so_far(time_min)[0])
            case "zone_out":
                return so_far(run.out_min, zone, zones)
            case "zone_on_road":
                return so_far(time_min, zone, zones) - whole("zone_out")
            case "people_on_road":
                return np.asarray(self._loading.demand.zone_occupancy @ whole("zone_on_road"))
            case "exit_out":
                exit_of = np.zeros(self._loading.graph.size, dtype=np.int64)
                exit_of[self._exits] = range(self._exits.size)
                return so_far(run.out_min, exit_of[run.last_section], self._exits.size)
            case "by_exit":
                return so_far(run.out_min, queue, queues + 1)
            case "exit_queue":
                return np.maximum(so_far(due_min, queue, queues + 1) - whole("by_exit"), 0)[:queues]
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
                return np.reshape(peaks, (queues, edges_min.size - 1))
            case "others" if self.others is not None:
                others, left_min = self.others
                come_min = np.where(others.section < self._loading.graph.first_exit, 0.0, others.time_min)
                come, left = (interval_means(edges_min, times, others.weight)[0] for times in (come_min, left_min))
                return np.asarray(np.maximum(come - left, 0))
            case "peak_all_traffic":
                return whole("peak_on_road") + (0.0 if self.others is None else whole("others"))
            case "speed_kmh":
                # Each trip's kilometres are spread evenly over its time on the road.
                pace = weight * 60 * run.length_km / np.maximum(run.out_min - time_min, 1e-6)
                covered = (interval_means(edges_min, time_min, pace) - interval_means(edges_min, run.out_min, pace))[0]
                speed_kmh = np.maximum(covered, 0) / np.maximum(whole("on_road"), 1e-300)
                return np.where(whole("on_road") < 1e-6 * weight.mean(), self._free_speed_kmh, speed_kmh)
        return None

    def _losses(
        self, origin_hazard_min: Floats, instant_min: float, *, by_place: bool
    ) -> tuple[dict[str, Floats], Floats, Floats]:
        """The counts of those whom a hazard or a closure touches. Then the lost, by zone and by section."""
        fleet, time_min, weight, factors, run = self._trips
        loading, graph, zone = self._loading, self._loading.graph, self._zone
        hazard_min = origin_hazard_min[fleet.origin]
        # Leaving at the very moment counts as having left.
        at_home = self._is_caught_at_home = run.entered_min > hazard_min + instant_min
        never = np.isinf(run.out_min) & (run.last_state > WRONG_WAY)
        on_road = never & ~at_home & (run.last_state == OVERRUN)
        then = fleet.vehicles * factor_at(self._edges_min, factors, zone, np.minimum(hazard_min, time_min))
        lost = then * at_home, weight * on_road, weight * (never & ~at_home & ~on_road)
        spare_min = np.minimum(run.spare_min, hazard_min - np.where(np.isinf(hazard_min), 0.0, run.entered_min))
        self._spare_min = np.where(never, np.minimum(spare_min, 0.0), spare_min)
        short_min, saved = graph.streets.hazard_margin_min - spare_min, weight * ~(never | at_home)
        counts = dict(zip(LOSSES, lost, strict=True)) | {
            "never_out_vehicles": weight * never,
            "turned_vehicles": weight * run.has_turned,
            "close_call_vehicles": saved * (short_min > instant_min),
            "short_veh_min": saved * np.clip(short_min + _GUARD_MIN, 0, graph.streets.hazard_margin_min + _GUARD_MIN),
        }
        places = np.where(at_home, loading.driveway[fleet.origin], run.last_section)
        return (
            {name: values.sum(keepdims=True) for name, values in counts.items()},
            np.array([np.bincount(zone, own, self._zones) for own in lost]),
            np.array([np.bincount(places, own, graph.size) for own in lost]) if by_place else np.zeros(()),
        )
