"""A measurement and the orders given so far, in the model's terms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.errors import InputError, check_choice
from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.reservoir.model import Traffic
from ocp.models.schedule import Schedule
from ocp.mpc.messages import Measurement
from ocp.mpc.news import diversion
from ocp.problem.case import Case

# A zone with less than this share left to order counts as done.
DONE = 1e-9
_REMNANT = 1e-3


def waiting_of(demand: Demand, measurement: Measurement) -> Floats:
    """The vehicles at home, by zone."""
    waiting = measurement.waiting or {}
    for zone in waiting.keys() - set(demand.zones):
        check_choice("zone", zone, demand.zones)
    for zone, vehicles in zip(demand.zones, demand.zone_vehicles, strict=True):
        if vehicles and zone not in waiting:
            raise InputError(f"the measurement gives no waiting vehicles for zone {zone!r}: give 0 if it is empty")
        if not vehicles and waiting.get(zone):
            raise InputError(f"vehicles wait in zone {zone!r}, but the case has none there, so no distances either")
    return np.array([waiting.get(zone, 0.0) for zone in demand.zones], dtype=np.float64)


def _unordered(demand: Demand, issued: Schedule) -> Floats:
    unordered = 1 - issued.zone_totals(demand)
    return np.where(unordered > DONE, unordered, 0.0)


def completed(case: Case, issued: Schedule, future: Schedule, now_min: float) -> Schedule:
    """Future orders scaled to cover just what the issued ones leave. A zone that they leave out goes now."""
    demand, unordered = case.demand, _unordered(case.demand, issued)
    zone = demand.stream_zone[future.stream]
    planned = np.bincount(zone, future.share, len(demand.zones))
    missed = np.flatnonzero((planned <= 0) & (unordered > 0))
    future = future._replace(share=future.share * unordered[zone] / np.maximum(planned[zone], 1e-300))
    now = Schedule.pulses(
        demand.usual_stream[missed], np.maximum(now_min, case.windows_min[0][missed]), unordered[missed]
    )
    return Schedule.joined([future.select(future.share > 0), now])


@dataclass(frozen=True)
class Situation:
    """Where things stand. The arrays run over zones.

    `unordered` is the share of each zone that has no order yet, and `scale` its measured vehicles over what the orders
    so far should have left. `pending` are the departures still to come from those orders, and from the unprompted.
    """

    case: Case
    traffic: Traffic
    issued: Schedule
    waiting: Floats
    unordered: Floats
    scale: Floats
    pending: Schedule

    @classmethod
    def of(cls, case: Case, measurement: Measurement, issued: Schedule, closed: set[str]) -> Situation:
        demand, now_min = case.demand, measurement.time_min
        waiting = waiting_of(demand, measurement)
        unordered = _unordered(demand, issued)
        pending = issued.departures(demand, case.behaviour).split_at(now_min)[1]
        held = pending.zone_totals(demand)
        held = demand.zone_vehicles * (held + (1 - case.behaviour.unprompted_share) * unordered)
        is_held = held > DONE * demand.zone_vehicles
        scale = np.where(is_held, waiting / np.maximum(held, 1e-300), 0.0)
        # Those still at home after their last order are expected to leave at once.
        late = np.flatnonzero(~is_held & (waiting > 0) & (demand.zone_vehicles > 0))
        pending = Schedule.joined(
            [
                pending._replace(share=pending.share * scale[demand.stream_zone[pending.stream]]),
                Schedule.pulses(demand.usual_stream[late], now_min, waiting[late] / demand.zone_vehicles[late]),
            ]
        )
        return cls(case, _traffic(case, measurement, closed), issued, waiting, unordered, scale, pending)

    @property
    def now_min(self) -> float:
        return self.traffic.time_min

    @property
    def to_order(self) -> Floats:
        """What is left to order in each zone, as a share of its nominal vehicles."""
        return self.unordered * self.scale

    @property
    def to_optimise(self) -> Floats:
        """The same without remnants too small to plan for, which go at once."""
        return np.where(self.to_order > (DONE if self.case.caps else _REMNANT), self.to_order, 0.0)

    @property
    def vehicles_to_order(self) -> Floats:
        return self.to_order * self.case.demand.zone_vehicles * (1 - self.case.behaviour.unprompted_share)

    @property
    def has_gates_to_set(self) -> bool:
        """Whether anyone may still come to a gate."""
        layout = self.case.layout
        if not layout.gates:
            return False
        leads_to_gate = np.array([not set(chain).isdisjoint(layout.gates.values()) for chain in layout.chains])
        return bool(
            self.waiting.any() or self.traffic.cars @ leads_to_gate[self.traffic.outlet] > DONE * layout.demand.cars
        )

    def completed(self, future: Schedule) -> Schedule:
        """Future orders scaled to cover just what is unordered. A zone that they leave out goes now."""
        return completed(self.case, self.issued, future, self.now_min)

    def departures(self, future: Schedule) -> Schedule:
        """All departures still to come under these future orders, as shares of the nominal vehicles."""
        behaviour, zone = self.case.behaviour, self.case.demand.stream_zone[future.stream]
        prompted = future._replace(share=future.share * self.scale[zone] * (1 - behaviour.unprompted_share))
        return Schedule.joined([self.pending, prompted.lagged(behaviour.lags)])


def _traffic(case: Case, measurement: Measurement, closed: set[str]) -> Traffic:
    entries = [*measurement.driving, *((0.0, vehicles, name) for name, vehicles in measurement.queues.items())]
    layout, pce = case.layout, case.demand.mean_pce
    known = [*(way_out.name for way_out in layout.ways_out), *filter(None, layout.outlet_names[len(layout.queues) :])]
    outlet_of: dict[str | None, int] = {}
    for name in {entry[-1] for entry in entries}:
        assert isinstance(name, str | None)
        if name is not None:
            check_choice("exit", name, known)
        outlet_of[name] = layout.outlet_named(
            diversion(case, closed) if name in closed and not layout.borders else name
        )
        if outlet_of[name] < 0:
            cause = (
                "name no exit"
                if name is None
                else f"head for {name!r}, which no zone uses, or those of several reservoirs"
            )
            choices = list(filter(None, layout.outlet_names))
            raise InputError(f"vehicles in driving {cause}: write (km to go, vehicles, exit) with one of {choices}")
    distance_km, vehicles = np.array([entry[:2] for entry in entries], dtype=np.float64).reshape(-1, 2).T
    outlets = np.array([outlet_of[entry[-1]] for entry in entries], dtype=np.int64)  # type: ignore[index]
    others = measurement.other_vehicles
    if others is None:
        others = case.other_traffic.vehicles_at(measurement.time_min, float(layout.free_speed_kmpm.mean()))
    elif others and not case.other_traffic:
        raise InputError("other_vehicles are measured, but the case has no other_traffic to say how far they go")
    sheltered = np.array([measurement.counted.get(name or "", 0.0) for name in layout.outlet_names])
    return Traffic(float(measurement.time_min), outlets, distance_km, pce * vehicles, others, pce * sheltered)
