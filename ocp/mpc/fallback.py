"""What to release when there is no plan to follow."""

from __future__ import annotations

import math

import numpy as np

from ocp.models.arrays import Bools, Floats
from ocp.models.gates import GateLimits
from ocp.models.schedule import Schedule
from ocp.mpc.allowed import through_bottlenecks
from ocp.mpc.situation import Situation, completed
from ocp.problem import gating
from ocp.solvers.heuristics.metering import capped_level, metering
from ocp.solvers.lineup import Lineup


def metered(situation: Situation, interval_min: float) -> Schedule:
    """Top each reservoir up to its critical level or its cap, and replace those who are due out of it."""
    layout, traffic = situation.case.layout, situation.traffic
    reservoirs, here = len(layout.names), layout.reservoir[traffic.outlet]
    cars = np.bincount(here, traffic.cars, reservoirs)
    speeds_kmh = np.array(
        [own.diagram.speed_kmh(n / own.lane_km) for own, n in zip(layout.reservoirs, cars, strict=True)]
    )
    is_due = traffic.distance_km <= speeds_kmh[here] / 60 * interval_min
    arriving = np.bincount(traffic.outlet, traffic.cars * is_due, layout.reservoir.size)
    leaving = np.bincount(layout.reservoir, np.minimum(arriving, layout.capacity_vpm * interval_min), reservoirs)
    room = capped_level(situation.case) * np.array([own.critical_vehicles for own in layout.reservoirs]) - cars

    # Those who are still on their way to a reservoir will need its room.
    visits = np.array([np.isin(np.arange(reservoirs), layout.reservoir[chain[1:]]) for chain in layout.chains])
    free = (room - traffic.cars @ visits[traffic.outlet]) / layout.demand.mean_pce
    free -= float(situation.pending.vehicles(layout.demand).sum())
    releases = _releases(
        situation, interval_min, float(free.min()), float((free + leaving / layout.demand.mean_pce).min())
    )
    if not situation.has_gates_to_set:
        return releases
    beyond = layout.beyond_gates
    flows_vph = 60 * np.maximum(room + leaving, 0)[beyond] / np.bincount(beyond)[beyond] / interval_min
    until_min = situation.now_min + interval_min
    rows = [(name, situation.now_min, until_min, own) for name, own in zip(layout.gates, flows_vph, strict=True)]
    return releases.with_gates(GateLimits.of(rows))


def metered_later(situation: Situation, going: Schedule, until_min: float) -> Schedule:
    """Roughly what metering will release after this interval: the case's own curve, from where as many have gone."""
    case, issued = situation.case, Schedule.joined([situation.issued, going])
    whole = metering(case, capped_level(case))
    times_min = np.linspace(0, whole.end_min.max(), 200)
    released = whole._replace(share=whole.vehicles(case.demand)).total_before(times_min + 1e-9)
    reached_min = float(np.interp(issued.vehicles(case.demand).sum(), released, times_min))
    return completed(case, issued, whole.split_at(reached_min + 1e-9)[1].delayed(until_min - reached_min), until_min)


def _passing(situation: Situation, is_ready: Bools, until_min: float) -> Floats:
    """The part of each ready zone's rest that the bottlenecks let go by a time. The room goes to other zones."""
    demand = situation.case.demand
    if not situation.case.bottlenecks:
        return np.ones(is_ready.size)
    ready = Schedule.pulses(demand.usual_stream, situation.now_min, situation.unordered).select(is_ready)
    passing = through_bottlenecks(situation, ready).split_at(until_min)[0].zone_totals(demand)
    return np.minimum(passing / np.maximum(situation.unordered, 1e-300), 1.0)


def _releases(situation: Situation, interval_min: float, room: float, room_later: float) -> Schedule:
    """Nearest zones first: as many vehicles as there is room for at once, and by the end of the interval."""
    case, now_min = situation.case, situation.now_min
    demand = case.demand
    earliest_min, latest_min = case.windows_min
    inflow_vpm = (case.caps.max_inflow_vph or math.inf) / 60
    # Under caps, zones with a deadline take time to empty, and cannot go in one pulse.
    timed_vehicles = (situation.unordered * demand.zone_vehicles)[np.isfinite(latest_min)].sum()
    needs_min = timed_vehicles / inflow_vpm + gating.emptying_min(case)
    is_due = (latest_min < now_min + interval_min * (1 + bool(case.caps)) + needs_min) & (situation.unordered > 0)
    is_pulsed, is_open = is_due & (not case.caps), earliest_min <= now_min
    due = Schedule.pulses(
        demand.usual_stream[is_pulsed], np.maximum(now_min, earliest_min[is_pulsed]), situation.unordered[is_pulsed]
    )
    is_open &= ~is_pulsed
    empty = np.flatnonzero(is_open & (situation.vehicles_to_order == 0) & (situation.unordered > 0))
    due = Schedule.joined([due, Schedule.pulses(demand.usual_stream[empty], now_min, situation.unordered[empty])])
    vehicles = situation.vehicles_to_order * is_open
    if is_urgent := bool(vehicles[is_due].any()):
        vehicles = vehicles * is_due
    until_min = now_min + interval_min
    passing = _passing(situation, vehicles > 0, until_min)
    vehicles = vehicles * passing
    if not vehicles.any():
        return due

    at_once, in_all = max(room, 0.0), max(room_later, 0.0)
    if case.caps:
        at_once, in_all = 0.0, math.inf if is_urgent else in_all
    lineup = Lineup(case.layout.whole_trips, vehicles)
    released = np.minimum(np.array([0.0, at_once, in_all, math.inf]) / lineup.vehicles, 1.0)
    schedule = lineup.following(np.array([now_min, now_min, until_min, until_min]), released).split_at(until_min)[0]
    zone = demand.stream_zone[schedule.stream]
    schedule = schedule._replace(share=schedule.share * (passing * situation.unordered)[zone])
    if case.caps:
        most = gating.gate_share(case, interval_min) * (situation.unordered[zone] + gating.SLIVER)
        share = schedule.share * np.minimum(most / np.bincount(zone, schedule.share)[zone], 1.0)
        share *= min(1.0, inflow_vpm * interval_min / max(float(share @ demand.zone_vehicles[zone]), 1e-9))
        schedule = Schedule(schedule.stream, np.full(zone.size, now_min), np.full(zone.size, until_min), share)
    return Schedule.joined([due, schedule])
