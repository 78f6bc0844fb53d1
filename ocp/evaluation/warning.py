"""How much sooner everything must start for each zone to get out, and the moment that should trigger its order."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from ocp.evaluation import sampling
from ocp.evaluation.latest_orders import trial_samples
from ocp.evaluation.score import Score
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Bools, Floats
from ocp.models.compiled import in_threads
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.plan import Plan
from ocp.problem.shifts import started_sooner

# Answers are whole multiples of this, and lie within it or this share of the true time, on the safe side.
_STEP_MIN, _SHARE = 0.5, 0.02
_FIRST_TRIALS = 9
# To start sooner takes a case on another clock. The first starts so much sooner, and the next this many times that.
_FIRST_LEAD_MIN, _GROWTH = 32.0, 4
# Nobody has more warning than about a day and a half.
_MOST_LEAD_MIN = 2048.0


class Warnings(NamedTuple):
    """By zone: the minutes of warning, infinite if none is enough. Then its trigger, for each zone that is threatened.

    A trigger is a minute on the hazard's clock. It is negative if the order has to come before that clock starts.
    """

    warning_needed_min: dict[str, float]
    trigger_min: dict[str, float]

    @property
    def threatened(self) -> set[str]:
        return {*self.trigger_min, *(zone for zone, own in self.warning_needed_min.items() if own > 0)}

    @classmethod
    def in_all(cls, scenarios: Collection[Warnings]) -> Warnings:
        """What holds in each of several scenarios. Nothing does, if there was no time to search one."""
        needed_min, trigger_min = dict[str, float](), dict[str, float]()
        for own in scenarios if all(own.warning_needed_min for own in scenarios) else ():
            needed_min |= {zone: max(t, needed_min.get(zone, t)) for zone, t in own.warning_needed_min.items()}
            trigger_min |= {zone: min(t, trigger_min.get(zone, t)) for zone, t in own.trigger_min.items()}
        return cls(needed_min, trigger_min)


def warnings(
    case: Case, plan: Plan | None, seed: int, paths: Scenarios | None, is_late: Callable[[], bool]
) -> Warnings:
    """In the scenarios of these paths, or else in all. Sampled noise is left out."""
    if not case.has_hazard or is_late():
        return Warnings({}, {})
    zones, is_lived_in = case.demand.zones, case.demand.zone_vehicles > 0
    if case.streets is None:
        return Warnings(_by_zone(zones, _at_home_min(case, plan), is_lived_in), {})
    if math.isinf(case.street_model.last_deadline_min()):
        # It reaches no road, and no home that anyone leaves.
        return Warnings(_by_zone(zones, np.zeros(len(zones)), is_lived_in), {})
    search = _Search(
        case, plan, seed, paths or sampling.designed(case, 1, seed, sampling.JUDGE, 10 * case.time_scale_min)
    )
    needed_min = search.needed_min(is_late)
    if is_late():
        return Warnings({}, {})
    is_triggered = is_lived_in & (needed_min > -search.last_min) & np.isfinite(needed_min)
    trigger_min = search.trigger_min(needed_min, is_triggered)
    return Warnings(_by_zone(zones, needed_min, is_lived_in), _by_zone(zones, trigger_min, is_triggered))


def _by_zone(zones: Collection[str], times_min: Floats, is_kept: Bools) -> dict[str, float]:
    return {zone: t + 0.0 for zone, t, kept in zip(zones, times_min.tolist(), is_kept, strict=True) if kept}


def _at_home_min(case: Case, plan: Plan | None) -> Floats:
    """A reservoir knows the hazard only at the homes."""
    demand, rows = case.demand, case.demand.columns
    departures = orders_for(case, plan).departures(demand, case.behaviour)
    left_min, hazard_min = np.zeros(len(demand.zones)), np.full(len(demand.zones), np.inf)
    np.maximum.at(left_min, demand.stream_zone[departures.stream], departures.end_min)
    np.minimum.at(hazard_min, rows.zone[rows.usual], rows.hazard_min[rows.usual])
    is_threatened = hazard_min <= MAX_TIME_MIN
    return np.asarray(np.where(is_threatened, left_min - hazard_min, -hazard_min[is_threatened].max(initial=0.0)))


class _Search:
    """Trials of the plan with each zone's orders sooner by some minutes, or later by a negative number."""

    def __init__(self, case: Case, plan: Plan | None, seed: int, paths: Scenarios) -> None:
        self._case, self._orders = case, orders_for(case, plan)
        self._samples = trial_samples(case, paths, seed)
        self._zone = case.demand.stream_zone[self._orders.schedule.stream]
        self._scorer = cache(lambda lead_min: Scorer(started_sooner(case, lead_min) if lead_min else case).alone())
        self._is_safe_together = cache(lambda sooner_min, sample: self._is_safe(self._all(sooner_min), sample))
        # From this late a start on, nothing changes any more.
        self.last_min = math.floor(case.street_model.last_deadline_min()) + 1.0

    def _all(self, sooner_min: float) -> Floats:
        return np.full(len(self._case.demand.zones), sooner_min)

    def _score(self, sooner_min: Floats, sample: int) -> Score:
        lead_min = 0.0 if sooner_min.max() <= 0 else _FIRST_LEAD_MIN
        while lead_min < sooner_min.max():
            lead_min *= _GROWTH
        schedule, delay_min = self._orders.schedule, (lead_min - sooner_min)[self._zone]
        schedule = schedule._replace(start_min=schedule.start_min + delay_min, end_min=schedule.end_min + delay_min)
        orders = dataclasses.replace(self._orders, schedule=schedule, begin_min=lead_min - float(sooner_min.max()))
        return self._scorer(lead_min)(orders, self._samples[sample])

    def _is_safe(self, sooner_min: Floats, sample: int) -> Bools:
        """Whether each zone loses nobody."""
        score = self._score(sooner_min, sample)
        assert score.use is not None
        return np.asarray((score.use.zone_losses.sum(axis=0) == 0) & (not score.is_gridlocked))

    def _may_help(self, lead_min: float) -> bool:
        """Whether more warning than this could: it cannot if all traffic has ended long before the hazard comes."""
        last_min = self._orders.schedule.end_min.max() + self._case.behaviour.longest_lag_min
        end_min = self._score(self._all(lead_min), 0).figures["clear100_min"].max()
        return bool(lead_min <= 2 * max(last_min, end_min) and lead_min < _MOST_LEAD_MIN)

    def needed_min(self, is_late: Callable[[], bool]) -> Floats:
        """All zones are bisected at once, since each trial tells of them all. No sooner start that was tried fails."""
        # A zone may be safe before the hazard and after it, and not while it passes.
        starts_min = np.unique(np.linspace(-self.last_min, 0, _FIRST_TRIALS).round()).tolist()
        tried = {sooner_min: self._is_safe_together(sooner_min, 0) for sooner_min in starts_min}
        while not tried[max(tried)].all() and self._may_help(max(tried)):
            sooner_min = _GROWTH * max(tried) or _FIRST_LEAD_MIN
            tried[sooner_min] = self._is_safe_together(sooner_min, 0)
        while True:
            times_min = np.array([*sorted(tried), np.inf])
            holds = np.logical_and.accumulate([tried[own] for own in times_min[-2::-1].tolist()])[::-1]
            first = (~holds).sum(axis=0)
            safe_min, late_min = times_min[first], times_min[np.maximum(first - 1, 0)]
            is_open = np.isfinite(safe_min) & (safe_min - late_min > np.maximum(_STEP_MIN, _SHARE * np.abs(safe_min)))
            if not is_open.any() or is_late():
                return np.array([self._confirmed_min(zone, own) for zone, own in enumerate(safe_min.tolist())])
            middles_min = np.unique(_STEP_MIN * np.round((safe_min + late_min)[is_open] / 2 / _STEP_MIN)).tolist()
            found = in_threads(lambda own: self._is_safe_together(own, 0), middles_min, self._case.solver.workers)
            tried |= dict(zip(middles_min, found, strict=True))

    def _confirmed_min(self, zone: int, safe_min: float) -> float:
        """What platoons found, checked vehicle by vehicle."""
        if len(self._samples) == 1 or math.isinf(safe_min):
            return safe_min
        sooner_min = (math.ceil(safe_min) + more_min for more_min in (0.0, 1.0, 4.0, 16.0, 64.0))
        return next((own for own in sooner_min if self._is_safe_together(own, 1)[zone]), math.inf)

    def trigger_min(self, needed_min: Floats, is_triggered: Bools) -> Floats:
        """Each zone's first order, as late as its warning and the hazard's margin allow.

        Zones that each wait for their own trigger can meet on the road. So those that then lose anyone go sooner, and
        at last all do, until the plan as a whole has the longest warning.
        """
        margin_min = self._case.loading.graph.streets.hazard_margin_min
        longest_min = needed_min[is_triggered].max(initial=-self.last_min) + margin_min
        sooner_min = np.where(is_triggered, needed_min + margin_min, longest_min)
        step_min = _STEP_MIN
        while (may_move := sooner_min < longest_min).any():
            is_lost = is_triggered & ~self._is_safe(sooner_min, -1)
            if not is_lost.any():
                break
            moved = is_lost if may_move[is_lost].all() else may_move
            sooner_min = np.minimum(sooner_min + step_min * moved, longest_min)
            step_min *= 1.5
        first_min = self._all(np.inf)
        np.minimum.at(first_min, self._zone, self._orders.schedule.start_min)
        return np.asarray(np.floor(10 * (first_min - sooner_min) + 1e-6) / 10)
