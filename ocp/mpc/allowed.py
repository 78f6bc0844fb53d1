"""Orders that ignore windows, caps and bottlenecks, made to keep them."""

from __future__ import annotations

import dataclasses

import numpy as np

from ocp.models.demand import Demand
from ocp.models.schedule import Schedule
from ocp.mpc.situation import Situation
from ocp.problem import gating
from ocp.problem.case import Case


def in_windows(case: Case, schedule: Schedule, now_min: float = 0.0) -> Schedule:
    """Each release moved into its zone's window. If that has closed, the release is due now."""
    zone = case.demand.stream_zone[schedule.stream]
    earliest_min, latest_min = (np.maximum(times_min[zone], now_min) for times_min in case.windows_min)
    start_min, end_min = (np.clip(times, earliest_min, latest_min) for times in (schedule.start_min, schedule.end_min))
    return schedule._replace(start_min=start_min, end_min=end_min)


def overloaded(case: Case, schedule: Schedule) -> list[str]:
    """The bottlenecks that these releases overload, as the names of their checks."""
    uses = gating.bottleneck_use(case, schedule).tolist() if schedule.share.size else [0.0] * len(case.bottlenecks)
    return [
        f"flow at {own.name}" for own, use in zip(case.bottlenecks, uses, strict=True) if not gating.within_caps(use)
    ]


def through_bottlenecks(situation: Situation, future: Schedule) -> Schedule:
    """Future releases, held back for as long as a bottleneck has no room beside those that were issued."""
    case = situation.case
    if not future.share.size or not overloaded(case, Schedule.joined([situation.issued, future])):
        return future
    return gating.gated(case, future, situation.issued)


class Gates:
    """Turns orders for those who are left, timed from now, into the future releases that the case allows."""

    def __init__(self, situation: Situation) -> None:
        self._situation, self._rest = situation, situation.case
        if self._rest.caps:
            # The caps apply to what is left of each zone.
            demand = self._rest.demand
            left = dict(zip(demand.zones, situation.unordered.tolist(), strict=True))
            rows = [dataclasses.replace(row, vehicles=row.vehicles * left[row.zone]) for row in demand.rows]
            self._rest = self._rest.replace(demand=Demand(rows), bottlenecks=(), events=())

    def __call__(self, schedule: Schedule) -> Schedule:
        return through_bottlenecks(self._situation, self._within_caps(schedule))

    def _within_caps(self, schedule: Schedule) -> Schedule:
        situation, case, now_min = self._situation, self._situation.case, self._situation.now_min
        future = in_windows(case, situation.completed(schedule.delayed(now_min)), now_min)
        if not case.caps:
            return future
        left = situation.unordered[case.demand.stream_zone[future.stream]]
        # Paced anew at every step, a zone's last sliver would never end.
        is_last = (left <= gating.SLIVER) & bool(case.caps.max_rate_per_min)
        needs_min = np.log1p(left / gating.SLIVER) / (case.caps.max_rate_per_min or 1.0)
        parts = [future._replace(end_min=future.end_min + needs_min).select(is_last)]
        if not is_last.all():
            rest = future._replace(share=future.share / left).select(~is_last).delayed(-now_min)
            parts.append(gating.gated(self._rest, rest).delayed(now_min))
        return situation.completed(Schedule.joined(parts).with_gates(future.gates))
