"""What to release when there is no plan to follow."""

from __future__ import annotations

import math

import numpy as np

from ocp.models.schedule import Schedule
from ocp.mpc.situation import Situation
from ocp.problem import gating
from ocp.solvers.heuristics.metering import capped_level
from ocp.solvers.lineup import Lineup


def metered(situation: Situation, interval_min: float) -> Schedule:
    """Top the road up to its critical level or its cap, nearest zones first, and replace those who are due out."""
    case, traffic, now_min = situation.case, situation.traffic, situation.now_min
    demand, network = case.demand, case.network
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
    if not vehicles.any():
        return due

    on_road = float(traffic.vehicles.sum())
    reach_km = float(network.diagram.speed_kmh(on_road / network.lane_km)) / 60 * interval_min
    arriving = np.bincount(
        traffic.outlet, traffic.vehicles * (traffic.distance_km <= reach_km), case.outlet_capacity_vpm.size
    )
    coming = float(situation.pending.vehicles(demand).sum())
    room = capped_level(case) * network.critical_vehicles - on_road - coming
    at_once = max(room, 0.0)
    in_all = max(room + np.minimum(arriving, case.outlet_capacity_vpm * interval_min).sum(), 0.0)
    if case.caps:
        at_once, in_all = 0.0, math.inf if is_urgent else in_all
    lineup, until_min = Lineup(demand, vehicles), now_min + interval_min
    released = np.minimum(np.array([0.0, at_once, in_all, math.inf]) / lineup.vehicles, 1.0)
    schedule = lineup.following(np.array([now_min, now_min, until_min, until_min]), released).split_at(until_min)[0]
    zone = demand.stream_zone[schedule.stream]
    schedule = schedule._replace(share=schedule.share * situation.unordered[zone])
    if case.caps:
        most = gating.gate_share(case, interval_min) * (situation.unordered[zone] + gating.SLIVER)
        share = schedule.share * np.minimum(most / np.bincount(zone, schedule.share)[zone], 1.0)
        share *= min(1.0, inflow_vpm * interval_min / max(float(share @ demand.zone_vehicles[zone]), 1e-9))
        schedule = Schedule(schedule.stream, np.full(zone.size, now_min), np.full(zone.size, until_min), share)
    return Schedule.joined([due, schedule])
