"""Orders, let through as fast as the release caps and the bottlenecks allow."""

from __future__ import annotations

import math

import numpy as np

from ocp import tolerances
from ocp.models.arrays import Floats
from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.problem.case import Case

# A cap on the rate per waiting vehicle would never quite empty a zone, so it applies to this share more than wait.
SLIVER = 1e-4


def emptying_min(case: Case) -> float:
    """How long the cap on the gate takes to empty a zone."""
    return math.log(1 + 1 / SLIVER) / (case.caps.max_rate_per_min or math.inf)


def gate_share(case: Case, width_min: Floats | float) -> Floats:
    """The most that the cap on the gate lets go in an interval, as a share of those waiting at its start."""
    return np.asarray(-np.expm1(-(case.caps.max_rate_per_min or math.inf) * width_min))


def gated(case: Case, schedule: Schedule, given: Schedule = NO_RELEASES) -> Schedule:
    """The releases that follow when gates open at these orders. Zones that are open together share the inflow.

    `given` are earlier releases, which have taken their room.
    """
    if not case.caps and (not case.bottlenecks or keeps_caps(case, Schedule.joined([given, schedule]))):
        return schedule
    slack_min = emptying_min(case) + 60 * case.demand.vehicles / (case.caps.max_inflow_vph or math.inf)
    if case.bottlenecks:
        # At worst, one bottleneck works at a time.
        share = np.bincount(schedule.stream, schedule.share, len(case.demand.streams)).astype(np.float64)
        slack_min += float(case.crossings.needs_min(share).sum()) + case.time_scale_min
    step_min = max(min(slack_min / 60, case.time_scale_min / 100), (schedule.end_min.max() + slack_min) / 2000)
    edges_min = np.arange(0, schedule.end_min.max() + 2 * slack_min + 2 * step_min, step_min)
    # With an edge at every order, nobody is let go early.
    edges_min = np.unique(np.concatenate([edges_min, schedule.start_min, schedule.end_min]))
    edges_min = edges_min[np.append(np.diff(edges_min) > 1e-9 * step_min, True)]
    # With many bottlenecks that worst case is far too long to hold their windows for, so those grow as needed.
    until_min = 2 * float(schedule.end_min.max() + case.time_scale_min) if case.bottlenecks else math.inf
    while (releases := _gated_until(case, schedule, given, edges_min, min(until_min, edges_min[-1]))) is None:
        until_min *= 4
    return releases.with_gates(schedule.gates)


def _gated_until(
    case: Case, schedule: Schedule, given: Schedule, edges_min: Floats, until_min: float
) -> Schedule | None:
    """None if someone is still held back at `until_min`, and that is not the last edge."""
    demand, streams = case.demand, len(case.demand.streams)
    vehicles, inflow_vpm = demand.zone_vehicles[demand.stream_zone], (case.caps.max_inflow_vph or math.inf) / 60
    windows = case.crossings.windows(case.bottleneck_window_min, until_min) if case.bottlenecks else None
    if windows is not None:
        windows.room -= windows.loads(given)
    at_home = 1 + SLIVER - given.zone_totals(demand)
    ordered, released, parts = schedule.before(edges_min, streams), np.zeros(streams), []
    for step, width_min in enumerate(np.diff(edges_min)):
        ready = np.maximum(ordered[:, step + 1] - released, 0)
        if not (ready > 1e-14).any():
            continue
        if edges_min[step + 1] > until_min:
            return None
        zone_ready = np.bincount(demand.stream_zone, ready)[demand.stream_zone]
        most = gate_share(case, width_min) * (at_home - np.bincount(demand.stream_zone, released))
        going = ready * np.minimum(most[demand.stream_zone] / np.maximum(zone_ready, 1e-300), 1)
        going *= min(1.0, inflow_vpm * width_min / max(float(going @ vehicles), 1e-9))
        if windows is not None:
            going = windows.let_through(going, edges_min[step], edges_min[step + 1])
        released += going
        (stream,) = np.nonzero(going > 1e-14)
        start_min = np.full(stream.size, edges_min[step])
        parts.append(Schedule(stream, start_min, np.full(stream.size, edges_min[step + 1]), going[stream]))
    # Those whose road has closed for good go as they were told. The plan then fails its check, but leaves nobody out.
    meant = np.bincount(schedule.stream, schedule.share, streams)
    held = ((meant - released) / np.maximum(meant, 1e-300))[schedule.stream]
    parts.append(schedule._replace(share=schedule.share * held).select(held > 1e-9))
    return Schedule.joined(parts).merged()


def no_control(case: Case) -> Schedule:
    """Every gate wide open from time 0, and everyone on their first route."""
    return gated(case, Schedule.pulses(case.demand.usual_stream, 0.0))


def cap_use(case: Case, schedule: Schedule) -> dict[str, float]:
    """The peak use of each cap, where 1 is the cap. The gate is averaged from each change of rate to the next."""
    demand, caps, use = case.demand, case.caps, {}
    zone = demand.stream_zone[schedule.stream]
    vehicles = schedule.vehicles(demand)
    if caps.max_inflow_vph:
        step_min, released = _curve(schedule._replace(share=vehicles).select(vehicles > 0), case)
        use["max_inflow_vph"] = float(60 * (np.diff(released) / step_min).max() / caps.max_inflow_vph)
    if caps.max_rate_per_min:
        curves = (_curve(schedule.select((zone == z) & (vehicles > 0)), case) for z in np.unique(zone[vehicles > 0]))
        peak_per_min = max((-np.diff(np.log(1 + SLIVER - released)) / step_min).max() for step_min, released in curves)
        use["max_rate_per_min"] = float(peak_per_min / caps.max_rate_per_min)
    at_once = ((schedule.start_min == schedule.end_min) & (vehicles > 0)).any()
    return dict.fromkeys(use, math.inf) if at_once else use


def _curve(schedule: Schedule, case: Case) -> tuple[Floats, Floats]:
    """The spells between changes of rate, and the total released at their ends."""
    edges_min = np.unique(np.concatenate([schedule.start_min, schedule.end_min, [-1.0]]))
    edges_min = edges_min[np.append(np.diff(edges_min) > 1e-9 * case.time_scale_min, True)]
    return np.diff(edges_min), schedule.total_before(edges_min)


def bottleneck_use(case: Case, schedule: Schedule) -> Floats:
    """The peak use of each bottleneck, where 1 is its capacity."""
    if not case.bottlenecks:
        return np.zeros(0)
    windows = case.crossings.windows(case.bottleneck_window_min, float(schedule.end_min.max()))
    return np.asarray(1 + (windows.loads(schedule) - windows.room).max(axis=1))


def keeps_caps(case: Case, schedule: Schedule) -> bool:
    """Whether these releases are within every cap and bottleneck."""
    return all(map(within_caps, (*cap_use(case, schedule).values(), *bottleneck_use(case, schedule))))


def within_caps(use: float) -> bool:
    return use <= 1 + tolerances.CAP
