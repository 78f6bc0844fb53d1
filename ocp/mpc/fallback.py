"""What to release when there is no plan to follow."""

from __future__ import annotations

import math

import numpy as np

from ocp.models.schedule import Schedule
from ocp.mpc.situation import Situation
from ocp.problem import pacing
from ocp.solvers.threshold import Lineup


def metered(situation: Situation, interval_min: float) -> Schedule:
    """Top the road up to its critical level, nearest zones first, and replace those who are due out in the interval."""
    case, traffic, now_min = situation.case, situation.traffic, situation.now_min
    demand, network = case.demand, case.network
    earliest_min, latest_min = case.windows_min
    is_due = (latest_min < now_min + interval_min) & (situation.unordered > 0)
    due = Schedule.pulses(
        demand.usual_stream[is_due], np.maximum(now_min, earliest_min[is_due]), situation.unordered[is_due]
    )
    is_open = (earliest_min <= now_min) & ~is_due
    empty = np.flatnonzero(is_open & (situation.vehicles_to_order == 0) & (situation.unordered > 0))
    due = Schedule.joined([due, Schedule.pulses(demand.usual_stream[empty], now_min, situation.unordered[empty])])
    vehicles = situation.vehicles_to_order * is_open
    if not vehicles.any():
        return due

    on_road = float(traffic.vehicles.sum())
    reach_km = float(network.diagram.speed_kmh(on_road / network.lane_km)) / 60 * interval_min
    arriving = np.bincount(
        traffic.outlet, traffic.vehicles * (traffic.distance_km <= reach_km), case.outlet_capacity_vpm.size
    )
    coming = float(situation.pending.vehicles(demand).sum())
    room = network.critical_vehicles - on_road - coming
    at_once = max(room, 0.0)
    in_all = max(room + np.minimum(arriving, case.outlet_capacity_vpm * interval_min).sum(), 0.0)
    if case.caps:
        at_once, in_all = 0.0, min(in_all, (case.caps.max_inflow_vph or math.inf) / 60 * interval_min)
    lineup, until_min = Lineup(demand, vehicles), now_min + interval_min
    released = np.minimum(np.array([0.0, at_once, in_all, math.inf]) / lineup.vehicles, 1.0)
    orders = lineup.following(np.array([now_min, now_min, until_min, until_min]), released).split_at(until_min)[0]
    zone = demand.stream_zone[orders.stream]
    if case.caps.max_rate_per_min:
        most = pacing.gate_share(case, interval_min) * (1 + pacing.SLIVER / situation.unordered[zone])
        total = np.bincount(zone, orders.share)[zone]
        start_min, end_min = np.full(zone.size, now_min), np.full(zone.size, until_min)
        orders = Schedule(orders.stream, start_min, end_min, orders.share * np.minimum(most / total, 1.0))
    return Schedule.joined([due, orders._replace(share=orders.share * situation.unordered[zone])])
