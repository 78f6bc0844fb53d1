"""The latest time at which each zone's order still gets all of it out."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.evaluation import sampling
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Floats
from ocp.models.compiled import in_threads
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.models.schedule import Schedule
from ocp.models.traffic import Orders
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.plan import Plan

# A larger case is driven in this many platoons, and each of its answers is then checked vehicle by vehicle.
_MOST_UNITS = 8000
# Answers are whole multiples of this, and lie within it or this share of the true time.
_STEP_MIN, _SHARE = 0.1, 0.01
# A zone that is safe again once the hazard has passed is tried at so many times before.
_MEANWHILE = 16


class LatestOrders(NamedTuple):
    """By threatened zone, or None where no order is early enough. Then the zones that there was no time for."""

    latest_order_min: dict[str, float | None]
    not_searched: tuple[str, ...] = ()

    @classmethod
    def in_all(cls, scenarios: Collection[LatestOrders]) -> LatestOrders:
        """The times that hold in each of several scenarios."""
        not_searched = tuple(dict.fromkeys(zone for own in scenarios for zone in own.not_searched))
        earliest_min: dict[str, float] = {}
        for zone, time_min in (pair for own in scenarios for pair in own.latest_order_min.items()):
            earliest_min[zone] = min(earliest_min.get(zone, math.inf), -1.0 if time_min is None else time_min)
        return cls.of(
            (zone, math.nan if zone in not_searched else earliest_min[zone]) for zone in (*earliest_min, *not_searched)
        )

    @classmethod
    def of(cls, times_min: Iterable[tuple[str, float]]) -> LatestOrders:
        """From times that are negative for too late, infinite for any time, and NaN for unknown."""
        by_zone = dict(times_min)
        known = {zone: time_min if time_min >= 0 else None for zone, time_min in by_zone.items() if time_min < math.inf}
        return cls(known, tuple(zone for zone, time_min in by_zone.items() if math.isnan(time_min)))


def latest_orders(
    case: Case,
    plan: Plan | None,
    seed: int,
    paths: Scenarios | None,
    is_late: Callable[[], bool],
    threatened: Collection[str] = (),
) -> LatestOrders:
    """In the scenarios of these paths, or else in all. Sampled noise is left out.

    The `threatened` zones are known to lose vehicles at some start, even if they lose none once the hazard has passed.
    """
    last_min = case.model.last_deadline_min()
    if last_min is None:
        rows, hazard_min = case.demand.columns, np.full(len(case.demand.zones), math.inf)
        np.minimum.at(hazard_min, rows.zone[rows.usual], rows.hazard_min[rows.usual])
        latest_min = np.where(hazard_min > MAX_TIME_MIN, math.inf, hazard_min - case.behaviour.longest_lag_min).tolist()
    elif last_min < 0:
        return LatestOrders({})
    else:
        paths = paths or sampling.designed(case, 1, seed, sampling.JUDGE, 10 * case.time_scale_min)
        search = _Search(case, orders_for(case, plan), paths, seed, last_min)
        zones = case.demand.zones
        latest_min = in_threads(
            lambda zone: math.nan if is_late() else search.latest_min(zone, zones[zone] in threatened),
            range(len(zones)),
            case.solver.workers,
        )
    return LatestOrders.of(zip(case.demand.zones, latest_min, strict=True))


def trial_samples(case: Case, scenarios: Scenarios, seed: int) -> list[sampling.Sample]:
    """The replay's own vehicles in these scenarios. For a large case, the same in platoons comes first.

    In a replay it is chance whether the people in most danger are quick or slow to leave. A deadline must not rest on
    that, so here the slowest leave from every home.
    """
    has_slow = case.behaviour.longest_lag_min > 0
    whole = sampling.in_blocks(scenarios)._replace(draw=(seed, sampling.REPLAY), with_stragglers=has_slow)
    is_large = np.maximum(np.round(case.loading.vehicles), 1).sum() > _MOST_UNITS
    return [whole._replace(most_units=_MOST_UNITS), whole] if is_large else [whole]


class _Search:
    """One zone at a time is ordered all at once on its planned routes. It may cost no other zone a vehicle."""

    def __init__(self, case: Case, orders: Orders, scenarios: Scenarios, seed: int, last_change_min: float) -> None:
        self._case, self._orders, self._last_min = case, orders, last_change_min
        self._schedule = orders.schedule
        self._scorer = Scorer(case).alone()
        self._samples = trial_samples(case, scenarios, seed)

    @cached_property
    def _planned(self) -> list[Floats]:
        return [self._lost(self._schedule, sample) for sample in self._samples]

    def _lost(self, schedule: Schedule, sample: sampling.Sample) -> Floats:
        score = self._scorer(dataclasses.replace(self._orders, schedule=schedule), sample)
        assert score.use is not None
        return np.asarray(score.use.zone_losses.sum(axis=0) + (math.inf if score.is_gridlocked else 0.0))

    def _is_safe(self, zone: int, time_min: float, sample: int = 0) -> bool:
        schedule, planned = self._schedule, self._planned[sample]
        is_own = self._case.demand.stream_zone[schedule.stream] == zone
        start_min, end_min = (np.where(is_own, time_min, times) for times in (schedule.start_min, schedule.end_min))
        lost = self._lost(schedule._replace(start_min=start_min, end_min=end_min), self._samples[sample])
        # Where others are lost anyway, chance moves their number a little.
        return bool(not lost[zone] and lost.sum() <= 1.02 * np.delete(planned, zone).sum())

    def latest_min(self, zone: int, is_threatened: bool) -> float:
        """Infinite if any time will do, and negative if none will."""
        own = self._schedule.select(self._case.demand.stream_zone[self._schedule.stream] == zone)
        if not self._case.demand.zone_vehicles[zone]:
            return math.inf
        late_min = self._last_min + _STEP_MIN
        if self._is_safe(zone, max(self._last_min + 1, own.end_min.max())):
            meanwhile_min = np.linspace(own.start_min.min(), late_min, _MEANWHILE * is_threatened).round(1).tolist()
            late_min = next((t for t in meanwhile_min if not self._is_safe(zone, t)), math.inf)
            if math.isinf(late_min):
                return math.inf
        safe_min = first_min = next((t for t in (float(own.start_min.min()), 0.0) if self._is_safe(zone, t)), -1.0)
        while safe_min >= 0 and late_min - safe_min > max(1.5 * _STEP_MIN, _SHARE * safe_min):
            middle_min = round(_STEP_MIN * round((safe_min + late_min) / 2 / _STEP_MIN), 6)
            safe_min, late_min = (middle_min, late_min) if self._is_safe(zone, middle_min) else (safe_min, middle_min)
        if len(self._samples) == 1 or safe_min < 0:
            return safe_min
        earlier_min = sorted({round(max(safe_min - back, first_min), 6) for back in (0, 1, 4, 16, math.inf)})[::-1]
        return next((time_min for time_min in (*earlier_min, 0.0) if self._is_safe(zone, time_min, 1)), -1.0)
