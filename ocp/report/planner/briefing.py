"""What a report is about: a plan beside no control, from a solve or a plain replay."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.models.demand import Demand
from ocp.models.schedule import Schedule
from ocp.models.streets import directions
from ocp.models.streets.departures import Course
from ocp.problem.case import Case
from ocp.problem.detours import orders_for, routed
from ocp.problem.outcome import Replay, Result
from ocp.problem.plan import Plan
from ocp.report.maps.triggers import TriggerLine, trigger_lines
from ocp.report.planner.zone_streets import zone_streets

if TYPE_CHECKING:
    from ocp.report.planner.follow_ups import FollowUp

NO_CONTROL = "No control"
ANY_TIME, NOT_SEARCHED = "any time", "not searched"


@dataclass(frozen=True)
class ZoneOrder:
    """When one zone is released and where it goes. `exits` and `routes` give shares, largest first."""

    zone: str
    vehicles: float
    first_min: float
    mean_min: float
    last_min: float
    exits: dict[str, float]
    routes: dict[str, float]

    @property
    def is_single(self) -> bool:
        return self.first_min == self.last_min and len(self.routes) <= 1


class ClearTimes(NamedTuple):
    """When a zone's last vehicle leaves home and, on streets, when it is out: on average, and in the worst scenario."""

    left_min: float
    out_min: float | None = None
    worst_out_min: float | None = None


class ZoneOutcome(NamedTuple):
    """One zone in one scenario."""

    latest_order: float | str
    out_min: float
    lost_vehicles: float


@dataclass(frozen=True)
class Briefing:
    """`plan` and `replay` are None where only no control was replayed, or no valid plan was found.

    `start` is time 0 on the clock, if it is known.
    """

    case: Case
    plan: Plan | None
    replay: Replay | None
    no_control: Replay
    result: Result | None = None
    seed: int = 0
    start: datetime | None = None
    follow_ups: Mapping[str, FollowUp] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Result | Briefing) -> Briefing:
        if isinstance(source, Briefing):
            return source
        if not isinstance(source, Result):
            raise InputError(f"expected the Result of a solve, not {type(source).__name__}")
        return cls(source.case, source.plan, source.replay, source.no_control, source, source.seed)

    @classmethod
    def of_replay(
        cls,
        case: Case,
        plan: Plan | None,
        replay: Replay,
        no_control: Replay | None,
        seed: int,
        start: datetime | None = None,
    ) -> Briefing:
        """`replay` is that of the plan or, without one, of no control."""
        return cls(
            case, plan and routed(case, plan), replay if plan else None, no_control or replay, seed=seed, start=start
        )

    @cached_property
    def demand(self) -> Demand:
        """The case's, with the plan's detours among its routes."""
        return self.plan.widened(self.case.demand) if self.plan else self.case.demand

    @property
    def shown(self) -> Replay:
        """The plan's replay, or that of no control if there is no plan."""
        return self.replay or self.no_control

    @property
    def label(self) -> str:
        """What to call the plan. Only a converged solve of the general policy is called the optimum."""
        if self.result is None:
            return "Plan"
        if self.result.status != "optimal":
            return "Best found"
        return {"general": "Optimum"}.get(self.result.policy, self.result.policy.replace("-", " ").capitalize())

    @cached_property
    def runs(self) -> dict[str, Replay]:
        """Every replay by its label, the plan's last."""
        runs: dict[str, Replay | None] = {NO_CONTROL: self.no_control, "Self-routed": self.shown.self_routed}
        if self.result is not None:
            is_own = self.result.policy == "single-switch" and self.replay is not None
            is_hidden = is_own or self.case.streets is not None
            runs |= {"Single switch": None if is_hidden else self.result.single_switch, "General": self.result.general}
        return {label: run for label, run in (runs | {self.label: self.replay}).items() if run is not None}

    @cached_property
    def schedule(self) -> Schedule | None:
        """The releases that hold vehicles."""
        if self.plan is None:
            return None
        schedule = self.plan.schedule(self.demand)
        return schedule.select(schedule.vehicles(self.demand) > 0)

    @cached_property
    def orders(self) -> list[ZoneOrder]:
        """Each zone that has vehicles, earliest first."""
        if self.schedule is None:
            return []
        demand, rows = self.demand, self.demand.columns
        only_exit = self.case.exits[0].name if len(self.case.exits) == 1 else None
        loads: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for stream, name, vehicles in zip(rows.stream.tolist(), rows.exit, rows.vehicles.tolist(), strict=True):
            if way_out := name or only_exit:
                loads[stream][way_out] += vehicles
        for course in self.courses:
            # The streets may have been edited since the table was made.
            loads[self._stream(course)] = directions.exit_vehicles(self.case.loading, course)
        releases: dict[int, list[tuple[int, float, float, float]]] = defaultdict(list)
        for release in zip(*(column.tolist() for column in self.schedule), strict=True):
            releases[int(demand.stream_zone[release[0]])].append(release)
        orders = []
        for zone, own in releases.items():
            total = float(demand.zone_vehicles[zone])
            exits: dict[str, float] = defaultdict(float)
            routes: dict[str, float] = defaultdict(float)
            for stream, _, _, share in own:
                if route := demand.streams[stream][1]:
                    routes[route] += share
                for name, vehicles in loads[stream].items():
                    exits[name] += share * vehicles / total
            first_min, last_min = min(release[1] for release in own), max(release[2] for release in own)
            mean_min = sum(share * (start_min + end_min) / 2 for _, start_min, end_min, share in own)
            mean_min = min(max(mean_min, first_min), last_min)
            orders.append(
                ZoneOrder(demand.zones[zone], total, first_min, mean_min, last_min, _ranked(exits), _ranked(routes))
            )
        distance_km = dict(zip(demand.zones, demand.zone_distance_km.tolist(), strict=True))
        return sorted(orders, key=lambda order: (order.mean_min, distance_km[order.zone]))

    @cached_property
    def ways(self) -> dict[tuple[str, str | None], tuple[list[directions.Way], Course]]:
        """On streets, the ways of each zone on each route. Where they change with time, the last, which avoid most."""
        last = {self.demand.streams[self._stream(course)]: course for course in self.courses}
        return {stream: (directions.directions(self.case.loading, own), own) for stream, own in last.items()}

    @cached_property
    def courses(self) -> list[Course]:
        """On streets, how each zone drives."""
        return self.case.street_model.courses(orders_for(self.case, self.plan)) if self.case.streets else []

    def _stream(self, course: Course) -> int:
        return self._streams.get(
            (self.demand.zones[course.zone], course.name), int(self.demand.usual_stream[course.zone])
        )

    @cached_property
    def _streams(self) -> dict[tuple[str, str | None], int]:
        return {stream: i for i, stream in enumerate(self.demand.streams)}

    @cached_property
    def zone_times(self) -> dict[str, ClearTimes]:
        if self.shown.zones:
            return {z.name: ClearTimes(z.left_min, z.clear100_min, z.worst_clear100_min) for z in self.shown.zones}
        return {order.zone: ClearTimes(order.last_min + self.case.behaviour.longest_lag_min) for order in self.orders}

    def latest_order(self, zone: str, run: Replay | None = None) -> float | str:
        """In the replay shown, or in another. Where there is no such minute, the reason."""
        run = run or self.shown
        time_min = run.latest_order_min.get(zone, NOT_SEARCHED if zone in run.not_searched else ANY_TIME)
        return "too late" if time_min is None else time_min

    @cached_property
    def trigger_lines(self) -> list[TriggerLine]:
        return trigger_lines(self.case, self.shown)

    @property
    def has_latest_orders(self) -> bool:
        return bool(self.shown.latest_order_min or self.shown.not_searched)

    @cached_property
    def in_scenarios(self) -> dict[str, dict[str, ZoneOutcome]]:
        """On streets, what becomes of each zone in each named scenario."""
        found: dict[str, dict[str, ZoneOutcome]] = defaultdict(dict)
        for name, run in self.shown.by_scenario.items():
            lost = {loss.name: loss.vehicles for loss in run.losses_by_zone}
            for zone in run.zones:
                outcome = ZoneOutcome(self.latest_order(zone.name, run), zone.clear100_min, lost.get(zone.name, 0.0))
                found[zone.name][name] = outcome
        return found

    @cached_property
    def people(self) -> dict[str, float]:
        """Each zone's. Only the homes of a case with streets tell."""
        people: dict[str, float] = defaultdict(float)
        if (streets := self.case.streets) is not None:
            for zone, own in zip(streets.homes.zone, streets.homes.people.tolist(), strict=True):
                people[zone] += own
        return people

    @cached_property
    def streets(self) -> dict[str, str]:
        """Each zone's streets in words, for the zones that have any with a name."""
        return zone_streets(self.case)

    @cached_property
    def lost(self) -> dict[str, float]:
        """The vehicles that are caught or trapped, for each zone that has any."""
        return {loss.name: loss.vehicles for loss in self.shown.losses_by_zone}

    @cached_property
    def usual_routes(self) -> dict[str, str | None]:
        """The route that each zone takes unprompted."""
        return dict(self.demand.streams[stream] for stream in self.demand.usual_stream)

    @property
    def is_staged(self) -> bool:
        """Whether the plan holds anyone back."""
        return any(order.last_min > 0 for order in self.orders)

    @property
    def has_single_orders(self) -> bool:
        """Whether the plan gives each zone one time and one route."""
        return bool(self.orders) and all(order.is_single for order in self.orders)

    @cached_property
    def bands_km(self) -> np.ndarray | None:
        """Each zone's least and greatest distance, where the zones are many bands of distance and not districts."""
        demand, rows = self.case.demand, self.case.demand.columns
        near_km, far_km = np.full(len(demand.zones), np.inf), np.zeros(len(demand.zones))
        np.minimum.at(near_km, rows.zone, rows.near_km)
        np.maximum.at(far_km, rows.zone, rows.far_km)
        order = np.argsort(near_km)[: np.isfinite(near_km).sum()]
        abut = np.allclose(near_km[order][1:], far_km[order][:-1], rtol=1e-6)
        is_banded = order.size > 8 and abut and (far_km > near_km)[order].all() and self.case.place is None
        return np.column_stack([near_km, far_km]) if is_banded else None


def _ranked(shares: dict[str, float]) -> dict[str, float]:
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
