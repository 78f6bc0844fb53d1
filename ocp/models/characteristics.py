"""The simulator's inner loop: one scenario, followed along characteristics.

A vehicle that leaves with distance x arrives when the odometer has advanced by x, so its arrival is booked once, in
odometer space, and never moves. Vehicles that leave together with one distance are a cohort, booked on a heap and
exact to rounding. All others are booked into a ring of fine odometer cells, as differences, so that a booking of any
width costs four writes.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.compiled import inlined, kernel

CLEARED, GRIDLOCKED, STOPPED = 0, 1, 2
# The columns of `Record.peaks`. Each outlet's queue follows.
ON_ROAD, DRIVING, QUEUED, FIRST_QUEUE = 0, 1, 2, 3
# A step is halved until the speed changes by less than this share across it.
_SPEED_CHANGE = 0.02


class Bookings(NamedTuple):
    """Departures of demand rows, in order of their start."""

    start_min: Floats
    end_min: Floats
    near_km: Floats
    far_km: Floats
    vehicles: Floats
    outlet: Ints
    group: Ints


class Road(NamedTuple):
    """The network, and the resolution at which it is followed."""

    speed_kmpm: Floats  # at 0, 1, 2, ... times `table_vehicles` on the road
    table_vehicles: float
    jam_vehicles: float
    capacity_vpm: Floats
    change_min: Floats  # from then on an outlet has `later_vpm`, and its vehicles use `later_outlet`
    later_vpm: Floats
    later_outlet: Ints
    step_min: float
    span_min: float  # steps lengthen past this time
    cell_km: float
    cells: int  # a power of two


class Record(NamedTuple):
    """What is written for each scenario. Series are integrals over the intervals of the clock."""

    driving: Floats
    queue: Floats
    departed: Floats
    odometer_km: Floats
    peaks: Floats  # [scenario, interval, column]: the most vehicles at any moment
    clear90_min: Floats
    end_min: Floats
    state: Ints
    final_road: Floats  # [scenario, outlet, cell ahead, (vehicles, their km to go in all)]; empty unless wanted
    final_queue: Floats


@inlined
def _speed_kmpm(table: Floats, table_vehicles: float, vehicles: float) -> float:
    place = min(max(vehicles, 0.0) / table_vehicles, table.size - 1.000001)
    node = int(place)
    return max(float(table[node] + (place - node) * (table[node + 1] - table[node])), 0.0)


@inlined
def _book(ring: Floats, level: Floats, left: Floats, outlet: int, cell: int, at: float, per_cell: float) -> None:
    """Raise the arrivals per cell by `per_cell` from position `at` on."""
    mask = ring.shape[1] - 1
    node = int(at)
    later = per_cell * (at - node)
    ring[outlet, (node + 1) & mask] += later
    if node == cell:
        level[outlet] += per_cell - later
        left[outlet] += per_cell - later
    else:
        ring[outlet, node & mask] += per_cell - later


@inlined
def _sweep(
    ring: Floats, level: Floats, left: Floats, outlet: int, at: float, to: float, commit: bool
) -> tuple[float, float]:
    """The vehicles that arrive between two positions, and the sum of their positions past the first."""
    mask = ring.shape[1] - 1
    cell, here, rate, due = int(at), at, level[outlet], left[outlet]
    vehicles = moment = 0.0
    while cell + 1 <= to:
        vehicles += due
        moment += due * ((here + cell + 1) / 2 - at)
        cell += 1
        here = cell
        rate += ring[outlet, cell & mask]
        due = rate
        if commit:
            ring[outlet, cell & mask] = 0.0
    part = due * (to - here) / (cell + 1 - here)
    if commit:
        level[outlet], left[outlet] = rate, due - part
    return vehicles + part, moment + part * ((here + to) / 2 - at)


@inlined
def _note_peaks(peaks: Floats, scenario: int, interval: int, driving: float, queued: float, queue: Floats) -> None:
    peaks[scenario, interval, ON_ROAD] = max(peaks[scenario, interval, ON_ROAD], driving + queued)
    peaks[scenario, interval, DRIVING] = max(peaks[scenario, interval, DRIVING], driving)
    if queued > 0:
        peaks[scenario, interval, QUEUED] = max(peaks[scenario, interval, QUEUED], queued)
        for outlet in range(queue.size):
            column = FIRST_QUEUE + outlet
            peaks[scenario, interval, column] = max(peaks[scenario, interval, column], queue[outlet])


@kernel
def follow(plan: Bookings, road: Road, edges_min: Floats, factors: Floats, totals: Floats, record: Record) -> None:
    """Run each scenario of `factors[scenario, group, edge]` until all are out or the clock ends."""
    start_min, end_min, near_km, far_km, booked, outlet_of, group_of = plan
    table, table_vehicles, cell_km = road.speed_kmpm, road.table_vehicles, road.cell_km
    driving_sum, queue_sum, departed_sum, odometer_km, peaks = record[:5]
    change_min, free_kmpm = road.change_min, table[0]
    outlets, entries, last_factor = road.capacity_vpm.size, booked.size, factors.shape[2] - 1
    ring = np.zeros((outlets, road.cells))
    level, left, spread = np.zeros(outlets), np.zeros(outlets), np.zeros(outlets)
    queue, arrived, early = np.zeros(outlets), np.zeros(outlets), np.zeros(outlets)
    capacity_vpm, serves = np.zeros(outlets), np.zeros(outlets, dtype=np.int64)
    flowing = np.zeros(entries, dtype=np.int64)
    near_of, far_of, rate_vpm = near_km / cell_km, far_km / cell_km, booked / (end_min - start_min)

    for scenario in range(factors.shape[0]):
        for outlet in range(outlets):
            level[outlet] = left[outlet] = spread[outlet] = queue[outlet] = 0.0
            capacity_vpm[outlet], serves[outlet] = road.capacity_vpm[outlet], outlet
        cohorts = [(math.inf, 0.0, 0)]
        now_min = at = last_at = driving = departed = 0.0  # `at` is the odometer, in cells
        interval = upcoming = flows = 0
        has_spread, jammed, clear90_min = False, False, -1.0
        most_out = 0.9 * totals[scenario] * (1 - 1e-12)
        state, finish_min = STOPPED, edges_min[-1]

        while interval < edges_min.size - 1:
            edge_min, next_edge_min = edges_min[interval], edges_min[interval + 1]
            knot, next_knot = min(interval, last_factor), min(interval + 1, last_factor)
            while upcoming < entries and start_min[upcoming] <= now_min:
                if end_min[upcoming] > now_min:
                    flowing[flows] = upcoming
                    flows += 1
                else:
                    outlet, group = outlet_of[upcoming], group_of[upcoming]
                    factor = factors[scenario, group, knot]
                    slope = (factors[scenario, group, next_knot] - factor) / (next_edge_min - edge_min)
                    vehicles = booked[upcoming] * (factor + slope * (now_min - edge_min))
                    near, far = at + near_of[upcoming], at + far_of[upcoming]
                    driving += vehicles
                    departed += vehicles
                    if far - near < 1:
                        heapq.heappush(cohorts, ((near + far) / 2, vehicles, outlet))
                    else:
                        _book(ring, level, left, outlet, int(at), near, vehicles / (far - near))
                        _book(ring, level, left, outlet, int(at), far, -vehicles / (far - near))
                        spread[outlet] += vehicles
                        has_spread, last_at = True, max(last_at, far)
                upcoming += 1

            # A release timed to an arrival must not overlap it through rounding.
            reach = at * (1 + 1e-10) + 1e-7
            while cohorts[0][0] <= reach and not jammed:
                _, vehicles, outlet = heapq.heappop(cohorts)
                driving -= vehicles
                queue[outlet] += vehicles
            if has_spread and flows == 0 and last_at <= reach:
                # The last booked vehicle is in. What a cell still holds is the rounding of its position.
                has_spread = False
                for outlet in range(outlets):
                    driving -= spread[outlet]
                    queue[outlet] += max(spread[outlet], 0.0)
                    level[outlet] = left[outlet] = spread[outlet] = 0.0
                    for cell in range(int(at), int(at) + 4):
                        ring[outlet, cell & (road.cells - 1)] = 0.0

            until_min = next_edge_min if upcoming == entries else min(next_edge_min, start_min[upcoming])
            for outlet in range(outlets):
                if change_min[outlet] > now_min:
                    until_min = min(until_min, change_min[outlet])
                else:
                    capacity_vpm[outlet], serves[outlet] = road.later_vpm[outlet], road.later_outlet[outlet]
                    moved, queue[outlet] = queue[outlet], 0.0
                    queue[serves[outlet]] += moved
            queued, drained_min = 0.0, 0.0
            for outlet in range(outlets):
                if capacity_vpm[outlet] == math.inf:
                    queue[outlet] = 0.0
                elif queue[outlet] > 0:
                    queued += queue[outlet]
                    drained_min = max(drained_min, queue[outlet] / capacity_vpm[outlet])
            if not has_spread and len(cohorts) == 1:
                driving = 0.0
            on_road = driving + queued
            _note_peaks(peaks, scenario, interval, driving, queued, queue)
            if clear90_min < 0 and departed - on_road >= most_out:
                clear90_min = now_min
            if not jammed and on_road >= road.jam_vehicles * (1 - 1e-10):
                jammed, state, finish_min = True, GRIDLOCKED, now_min
            nobody_driving = flows == 0 and not has_spread and len(cohorts) == 1
            if nobody_driving and upcoming == entries and queued == 0 and not jammed:
                state, finish_min = CLEARED, now_min
                departed_sum[scenario, interval] += departed * (next_edge_min - now_min)
                odometer_km[scenario, interval] += free_kmpm * (next_edge_min - now_min)
                for later in range(interval + 1, edges_min.size - 1):
                    width_min = edges_min[later + 1] - edges_min[later]
                    departed_sum[scenario, later], odometer_km[scenario, later] = (
                        departed * width_min,
                        free_kmpm * width_min,
                    )
                break

            inflow_vpm = 0.0
            for i in range(flows):
                entry = flowing[i]
                until_min = min(until_min, end_min[entry])
                inflow_vpm += rate_vpm[entry] * factors[scenario, group_of[entry], knot]

            speed_kmpm = 0.0 if jammed else _speed_kmpm(table, table_vehicles, on_road)
            step_min, to = until_min - now_min, at
            if not jammed:
                stretch = max(1.0, now_min / road.span_min)
                if flows > 0 or has_spread:
                    slowness = free_kmpm / speed_kmpm
                    step_min = min(step_min, road.step_min * (min(stretch, slowness) if flows or queued else slowness))
                elif queued > 0:
                    step_min = min(step_min, road.step_min * stretch, drained_min)
                goal = min(cohorts[0][0], last_at if has_spread and flows == 0 else math.inf)
                step_min = min(step_min, (goal - at) * cell_km / speed_kmpm)
                if flows > 0 or has_spread or queued > 0:
                    while True:
                        ahead, gain = at + speed_kmpm * step_min / cell_km, inflow_vpm * step_min
                        for outlet in range(outlets):
                            due = _sweep(ring, level, left, outlet, at, ahead, False)[0] if has_spread else 0.0
                            gain -= min(queue[outlet] + due, capacity_vpm[serves[outlet]] * step_min)
                        final_kmpm = _speed_kmpm(table, table_vehicles, on_road + gain)
                        if abs(final_kmpm - speed_kmpm) <= _SPEED_CHANGE * max(speed_kmpm, 1e-4 * free_kmpm):
                            break
                        if step_min < 1e-7 * road.step_min:
                            break
                        step_min /= 2
                    middle_kmpm = _speed_kmpm(table, table_vehicles, on_road + gain / 2)
                    speed_kmpm = (speed_kmpm + 4 * middle_kmpm + final_kmpm) / 6
                    step_min = min(step_min, (goal - at) * cell_km / speed_kmpm)
                to = at + speed_kmpm * step_min / cell_km

            released, kept = 0.0, 0
            done_min = until_min if step_min >= until_min - now_min else now_min + step_min
            part = ((now_min + done_min) / 2 - edge_min) / (next_edge_min - edge_min)
            for outlet in range(outlets):
                arrived[outlet] = early[outlet] = 0.0
            for i in range(flows):
                entry = flowing[i]
                outlet, group = outlet_of[entry], group_of[entry]
                factor = factors[scenario, group, knot]
                factor += part * (factors[scenario, group, next_knot] - factor)
                vehicles = rate_vpm[entry] * factor * (done_min - now_min)
                released += vehicles
                if far_km[entry] == 0 and not jammed:
                    arrived[serves[outlet]] += vehicles
                else:
                    # An even booking with the mean and variance of the true, trapezoidal one.
                    centre = (at + to + near_of[entry] + far_of[entry]) / 2
                    width = math.sqrt((far_of[entry] - near_of[entry]) ** 2 + (to - at) ** 2)
                    half = max(min(max(width, 1.0) / 2, centre - at), 1e-3)
                    near = max(centre - half, at)
                    per_cell = vehicles / (2 * half)
                    _book(ring, level, left, outlet, int(at), near, per_cell)
                    _book(ring, level, left, outlet, int(at), near + 2 * half, -per_cell)
                    spread[outlet] += vehicles
                    has_spread, last_at = True, max(last_at, to + far_of[entry])
                if end_min[entry] > done_min:
                    flowing[kept] = entry
                    kept += 1
            flows = kept

            if has_spread and to > at:
                for outlet in range(outlets):
                    vehicles, moment = _sweep(ring, level, left, outlet, at, to, True)
                    spread[outlet] -= vehicles
                    arrived[serves[outlet]] += vehicles
                    early[serves[outlet]] += vehicles / 2 - moment / (to - at)
            mean_driving, was_out, queued = driving + released / 2, departed - on_road, 0.0
            for outlet in range(outlets):
                mean_driving -= arrived[outlet] / 2 + early[outlet]
                driving -= arrived[outlet]
                if capacity_vpm[outlet] < math.inf:
                    before, service = queue[outlet], 0.0 if jammed else capacity_vpm[outlet] * step_min
                    after = before + arrived[outlet] - service
                    mean_queue = (before + after) / 2 + early[outlet]
                    # Arrivals that come late in the step cannot use the service that was idle before them.
                    late = min(max(1 + 2 * early[outlet] / arrived[outlet], 0.0), 1.0) if arrived[outlet] > 0 else 1.0
                    if arrived[outlet] - late * service > max(after, 0.0):
                        after = arrived[outlet] - late * service
                        mean_queue = before**2 / (2 * service) + late * after / 2
                    elif after <= 1e-12 * departed:
                        mean_queue = before**2 / (before - min(after, 0)) / 2 if before > 0 else 0.0
                        after = 0.0
                    queue_sum[scenario, outlet, interval] += max(mean_queue, 0.0) * step_min
                    queue[outlet] = after
                    queued += after
            driving_sum[scenario, interval] += mean_driving * step_min
            departed_sum[scenario, interval] += (departed + released / 2) * step_min
            odometer_km[scenario, interval] += (to - at) * cell_km
            driving += released
            departed += released
            _note_peaks(peaks, scenario, interval, driving, queued, queue)
            is_out = departed - driving - queued
            if clear90_min < 0 and is_out >= most_out:
                clear90_min = now_min + step_min * (most_out - was_out) / (is_out - was_out)
            now_min, at = done_min, to
            if now_min >= next_edge_min:
                interval += 1

        record.state[scenario], record.end_min[scenario] = state, finish_min
        record.clear90_min[scenario] = clear90_min if clear90_min >= 0 else math.inf
        if state != CLEARED:
            if record.final_road.size:
                for outlet in range(outlets):
                    record.final_queue[scenario, outlet] = queue[outlet]
                    for cell in range(road.cells - 2):
                        due, moment = _sweep(ring, level, left, outlet, at + cell, at + cell + 1, True)
                        record.final_road[scenario, serves[outlet], cell, 0] += due
                        record.final_road[scenario, serves[outlet], cell, 1] += (due * cell + moment) * cell_km
                for position, vehicles, outlet in cohorts:
                    if position < math.inf:
                        ahead = max(position - at, 0.0)
                        record.final_road[scenario, serves[outlet], int(ahead), 0] += vehicles
                        record.final_road[scenario, serves[outlet], int(ahead), 1] += vehicles * ahead * cell_km
            ring.fill(0.0)
