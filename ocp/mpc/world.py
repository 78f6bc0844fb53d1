"""One run of a case's traffic model, which takes orders as they come and goes on from each measurement to the next."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from ocp.errors import InputError, check_choice, check_number
from ocp.evaluation import sampling
from ocp.models.scenarios.events import Event, Surprise
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.models.traffic import Observation, Orders, Setup
from ocp.mpc.messages import Measurement
from ocp.problem.case import Case
from ocp.problem.detours import detours_of, plan_for, with_detours
from ocp.problem.plan import GateLimit, Plan, Release, gate_limits_of, orders_of, schedule_of

Row = Release | GateLimit


def with_closures(case: Case, closures: Mapping[str, float]) -> Case:
    """The case in which these exits close for good at these minutes."""
    for name, time_min in closures.items():
        check_choice("exit to close", name, (way_out.name for way_out in case.exits))
        check_number(f"the time at which exit {name!r} closes", time_min, at_least=0)
    if closures and len(closures) == len(case.exits):
        raise InputError("every exit is closed, so nobody can leave")
    events = [Surprise(time_min, exit=name, capacity_vph=0) for name, time_min in closures.items()]
    return case.replace(events=(*case.events, *events)) if events else case


class World:
    """`sample` places the vehicles, and `roads` have detectors, as in a `Setup`."""

    def __init__(
        self, case: Case, sample: sampling.Sample, demand: Scenarios, roads: tuple[tuple[int, ...], ...] = ()
    ) -> None:
        edges_min = np.unique(np.concatenate([sampling.clock_min(case), demand.times_min]))
        setup = Setup(edges_min[edges_min >= 0], (*sample.draw, sampling.FLEET), sample.most_units, roads=roads)
        self.case, (self._scenario,) = case, case.scenarios.with_demand(demand)
        self._run = case.model.start(self._scenario, setup)
        self._run.order(Orders(NO_RELEASES))
        self._given: list[Row] = []
        self._coming: list[Row] = []
        self._time_min = 0.0

    def order(self, rows: Sequence[Row]) -> None:
        """Add orders. One that should have begun already begins now. Nothing is added unless all are sound."""
        rows = [own for own in map(self._from_now, rows) if own]
        releases = [own for own in (*self._given, *self._coming, *rows) if isinstance(own, Release)]
        self._orders([own for own in rows if isinstance(own, Release)])
        self.case.layout.check_gated(own.border for own in rows if isinstance(own, GateLimit))
        for zone in np.flatnonzero(self._by_zone(releases).zone_totals(self.case.demand) > 1 + 1e-6):
            raise InputError(f"the orders release more than the whole of zone {self.case.demand.zones[zone]!r}")
        self._coming = sorted([*self._coming, *rows], key=lambda own: own.start_min)

    def _from_now(self, row: Row) -> Row | None:
        if row.start_min >= self._time_min:
            return row
        if isinstance(row, GateLimit) and row.end_min <= self._time_min:
            return None
        return dataclasses.replace(row, start_min=self._time_min, end_min=max(row.end_min, self._time_min))

    def _orders(self, releases: Sequence[Release]) -> Orders:
        detours = detours_of(self.case, ((own.zone, own.route) for own in releases))
        return orders_of(self.case.demand, releases, detours)

    def _by_zone(self, rows: Sequence[Row]) -> Schedule:
        """The releases without their routes, which the demand may lack."""
        releases = [dataclasses.replace(own, route=None) for own in rows if isinstance(own, Release)]
        return schedule_of(self.case.demand, releases)

    def observe(self, now_min: float, *, counts_only: bool) -> Observation | None:
        """Go on to just before a time, and look at the road. None in gridlock."""
        due = [own for own in self._coming if own.start_min < now_min]
        # Each order is given at its own time, so that it makes no difference when the world was measured.
        for start_min, group in groupby(due, key=lambda own: own.start_min):
            rows = list(group)
            gates = gate_limits_of([own for own in rows if isinstance(own, GateLimit)])
            orders = self._orders([own for own in rows if isinstance(own, Release)])
            self._run.advance(start_min)
            self._run.order(Orders(orders.schedule.with_gates(gates), orders.detours, with_unprompted=False))
        self._run.advance(now_min)
        self._given, self._coming, self._time_min = [*self._given, *due], self._coming[len(due) :], now_min
        return self._run.observe(counts_only=counts_only)

    def begun(self, now_min: float) -> list[Event]:
        """The events so far, as news."""
        names = (None, *self._scenario.demand.names)
        begun = (event for event in self.case.events if event.at_min <= now_min and event.scenario in names)
        return [dataclasses.replace(Event(**vars(event)), scenario=None) for event in begun]

    def measure(self, now_min: float, *, counts_only: bool = False) -> Measurement | None:
        """The same look as an exact measurement, with the events that have begun."""
        if (seen := self.observe(now_min, counts_only=counts_only)) is None:
            return None
        counts = Measurement(now_min, counted=seen.counted, events=self.begun(now_min))
        if counts_only:
            return counts
        demand = self.case.demand
        departures = self._by_zone(self._given).departures(demand, self.case.behaviour)
        gone = departures.split_at(now_min)[0].zone_totals(demand)
        share = np.where(gone < 1 - 1e-12, 1 - gone, 0.0) * self._scenario.demand.at(np.array([now_min]))[0, :, 0]
        waiting = dict(zip(demand.zones, (share * demand.zone_vehicles).tolist(), strict=True))
        return dataclasses.replace(
            counts, waiting=waiting, driving=seen.driving, queues=seen.queues, other_vehicles=seen.other_vehicles
        )

    def plan(self, now_min: float) -> Plan:
        """The orders so far. A plan has to release everyone, so whoever has had none goes at this time."""
        rows = [*self._given, *self._coming]
        releases = [own for own in rows if isinstance(own, Release)]
        demand = with_detours(self.case, ((release.zone, release.route) for release in releases)).demand
        schedule = schedule_of(demand, releases)
        schedule = schedule.with_gates(gate_limits_of([own for own in rows if isinstance(own, GateLimit)]))
        left = 1 - schedule.zone_totals(demand)
        rest = Schedule.pulses(demand.usual_stream, now_min, left).select(left > 1e-6)
        return plan_for(self.case, Plan.from_schedule(demand, Schedule.joined([schedule, rest]).merged()))
