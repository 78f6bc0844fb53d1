"""One region under one condition: everyone at once, beside staged orders."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ocp.evaluation.provisions.added import Provisions
from ocp.evaluation.replay import replay_alone, replay_rival
from ocp.evaluation.warning import warnings
from ocp.experiments.evacuation_study import on_reservoir
from ocp.geo import haversine_km
from ocp.problem.case import Case
from ocp.problem.conditions import Condition, under
from ocp.problem.outcome import Replay, plain
from ocp.problem.plan import Plan
from ocp.problem.populations import with_vehicles, zone_people
from ocp.solvers.orders.replanning import planned_briefly

# Each cell's orders get this share of a solve's search.
_EFFORT = 0.1
# A link counts as queued from this look on, which is half of its length.
_QUEUED_LOOK = 6
# What a cell does not work out.
_NOT_GIVEN = ("latest_order_min", "not_searched", "reservoir", "live_routed", "clearance_bound_min", "minimum_cut")


@dataclass(frozen=True)
class Cell:
    """`at_once` and `orders` are the figures of replays as plain data, or None if the cell failed with an `error`.

    `counts` holds the `people` and `vehicles` that are ordered out, the `shadow_vehicles`, and the
    `unordered_people_at_risk`, whom the hazard reaches outside the region. `queues_min` gives, for each of the two
    replays, the minutes for which each link was at least half full of queue.
    """

    region: str
    conditions: str
    counts: Mapping[str, float] = field(default_factory=dict)
    at_once: Mapping[str, Any] | None = field(default=None, repr=False)
    orders: Mapping[str, Any] | None = field(default=None, repr=False)
    plan: Plan | None = field(default=None, repr=False)
    queues_min: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    error: str | None = None


@dataclass(frozen=True)
class Job:
    """What one cell is made from."""

    region: str
    zones: Sequence[str]
    condition: Condition
    shadow_share: float

    def case(self, whole: Case) -> Case:
        """The case of the cell. On streets, the zones outside the region keep only their shadow."""
        return self._of_day(under(whole, self.condition)[0])

    def _of_day(self, day: Case) -> Case:
        demand, is_ordered = day.demand, np.isin(day.demand.zones, self.zones)
        day = day.replace(name=f"{day.name}: {self.region}, {self.condition.name}")
        if day.streets is None:
            return on_reservoir.with_shadow(day, is_ordered, self.shadow_share)
        unasked = self.shadow_share * demand.zone_vehicles * ~is_ordered
        homes = day.streets.homes
        # A pickup belongs to the zone of the nearest home.
        nearest = (int(haversine_km(homes.lonlat, np.array([own.lon, own.lat])).argmin()) for own in day.pickups)
        return day.replace(
            demand=with_vehicles(demand, demand.zone_vehicles * is_ordered),
            shadow={zone: day.shadow.get(zone, 0.0) + own for zone, own in zip(demand.zones, unasked, strict=True)},
            pickups=[own for own, home in zip(day.pickups, nearest, strict=True) if homes.zone[home] in self.zones],
        )

    def worked(self, whole: Case, seed: int) -> Cell:
        day = under(whole.with_solver(workers=1), self.condition)[0]
        case, is_ordered = self._of_day(day), np.isin(day.demand.zones, self.zones)
        counts = {
            "people": float(zone_people(day) @ is_ordered * self.condition.vehicles_factor),
            "vehicles": float(day.demand.zone_vehicles @ is_ordered),
            "shadow_vehicles": float(self.shadow_share * day.demand.zone_vehicles @ ~is_ordered),
            "unordered_people_at_risk": _people_reached(day, ~is_ordered) * self.condition.vehicles_factor,
        }
        cell = Cell(self.region, self.condition.name, counts)
        if case.streets is None:
            plan, at_once, orders = on_reservoir.compared(case, is_ordered, seed)
            return replace(cell, at_once=_figures(at_once), orders=_figures(orders), plan=plan)
        return _on_streets(cell, case, seed)


def worked(case: Case, seed: int, job: Job) -> Cell:
    """A cell that fails says why, and so loses no other."""
    try:
        return job.worked(case, seed)
    except Exception as error:
        return Cell(job.region, job.condition.name, error=f"{type(error).__name__}: {error}")


def _on_streets(cell: Cell, case: Case, seed: int) -> Cell:
    plan, orders, _, _ = planned_briefly(case, None, _EFFORT, seed)
    orders = replace(orders, **warnings(case, plan, seed, None, lambda: False)._asdict())
    at_once = replace(replay_alone(case, None, seed), self_routed=replay_rival(case, seed))
    provisions = Provisions(case, seed)
    orders = provisions.added(plan, orders)
    # The engines of the orders already stand beside those of everyone at once.
    at_once = replace(provisions.added(None, at_once, is_hurried=lambda: True), engines=())
    queues_min = {"at_once": _queues_min(case, at_once), "orders": _queues_min(case, orders)}
    return replace(cell, at_once=_figures(at_once), orders=_figures(orders), plan=plan, queues_min=queues_min)


def _figures(replay: Replay) -> dict[str, Any]:
    """Zones that are not ordered out have no times."""
    lived_in = tuple(zone for zone in replay.zones if zone.vehicles)
    figures = {key: own for key, own in replace(replay, zones=lived_in).summary().items() if key not in _NOT_GIVEN}
    figures["by_scenario"] = {name: _figures(own) for name, own in replay.by_scenario.items()}
    figures["self_routed"] = replay.self_routed and _figures(replay.self_routed)
    return dict(plain(figures | {"lost_vehicles": replay.lost_vehicles}))


def _queues_min(case: Case, replay: Replay) -> dict[str, float]:
    """The longest in any scenario whose queues were kept, until the last vehicle that gets out has done so."""
    assert case.streets is not None
    ids, queued_min = case.streets.links.id, np.zeros(len(case.streets.links))
    for frames in filter(None, [replay.frames, *(own.frames for own in replay.by_scenario.values())]):
        is_going_on = frames.out[:-1] < frames.out[-1]
        own_min = (np.diff(frames.times_min) * is_going_on) @ (frames.looks[:-1] >= _QUEUED_LOOK)
        np.maximum.at(queued_min, frames.links, own_min)
    return {ids[link]: float(queued_min[link]) for link in np.flatnonzero(queued_min)}


def _people_reached(case: Case, is_counted: np.ndarray) -> float:
    """Those of some zones whose homes the hazard reaches, in any scenario."""
    if case.streets is None:
        rows = case.demand.columns
        is_reached = rows.usual & is_counted[rows.zone] & (rows.hazard_min < math.inf)
        return float((rows.vehicles * rows.occupancy) @ is_reached)
    homes = case.streets.homes
    is_reached = np.isfinite([own.hazard.home_min for own in case.scenarios.possible]).any(axis=0)
    return float(homes.people @ (is_reached & np.append(is_counted, False)[homes.zone_numbers(case.demand.zones)]))
