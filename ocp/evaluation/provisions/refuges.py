"""How many of those who cannot get out could reach a refuge.

The plan is driven a second time. Each vehicle that was lost on the road now heads for the nearest refuge that still has
room, from the moment at which it sets off. It counts only if it gets there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ocp.evaluation.provisions.day import Day
from ocp.models.arrays import Floats, Ints
from ocp.models.streets.recording import Trips
from ocp.models.streets.routing import BANNED_COST, Paths
from ocp.problem.provisions import RefugeLoad

# The ways to the refuges are found anew for so many groups of departures. Each shuns what will close within the time
# that it takes to drive out, by this factor.
_GROUPS, _CLOSING_COST = 12, 1e3


class _Sent(NamedTuple):
    """Units, with the refuge of each, its row of `onward`, and the length of its way."""

    unit: Ints
    refuge: Ints
    tree: Ints
    range_km: Floats
    onward: NDArray[np.int32]


class Sheltered(NamedTuple):
    """The vehicles that never get out, and how many of them each refuge takes."""

    lost_vehicles: float = 0.0
    loads: tuple[RefugeLoad, ...] = ()


def sheltered(day: Day) -> Sheltered:
    case, run = day.case, day.start()
    again = run.copy()
    run.advance(math.inf)
    trips = run.trips()
    sent = _sent(day, trips)
    again.drive.redirect(sent.unit, sent.onward, sent.tree, sent.range_km)
    again.advance(math.inf)
    outcome = again.trips().outcome
    origin = trips.fleet.origin[sent.unit]
    home_min = case.street_model.origin_hazard_min[day.scenario.number][origin]
    has_stopped = np.isfinite(outcome.out_min[sent.unit]) & (outcome.entered_min[sent.unit] <= home_min)
    loads = []
    for number, (refuge, spot) in enumerate(zip(case.refuges, case.sites.refuges, strict=True)):
        has_come = has_stopped & (sent.refuge == number) & np.isin(outcome.last_section[sent.unit], spot.sections)
        cars = trips.weight[sent.unit] * case.loading.pce[origin]
        loads.append(
            RefugeLoad(
                refuge.name,
                refuge.room_vehicles,
                vehicles=float(trips.weight[sent.unit] @ has_come),
                is_full=bool(cars @ has_come + cars.max(initial=0.0) > refuge.room_vehicles + 1e-9),
                last_min=float(outcome.out_min[sent.unit[has_come]].max()) if has_come.any() else None,
                hazard_min=min(day.hazard_near_min(refuge), float(day.conditions.hazard_min[spot.sections].min())),
                zones=tuple(case.demand.zones[zone] for zone in np.unique(case.loading.zone[origin[has_come]])),
            )
        )
    return Sheltered(float(trips.weight @ np.isinf(trips.outcome.out_min)), tuple(loads))


def _sent(day: Day, trips: Trips) -> _Sent:
    """First come, first served."""
    case, loading = day.case, day.case.loading
    home_min = case.street_model.origin_hazard_min[day.scenario.number][trips.fleet.origin]
    (lost,) = np.nonzero(np.isinf(trips.outcome.out_min) & (trips.time_min <= home_min))
    lost = lost[np.argsort(trips.time_min[lost], kind="stable")]
    room = [refuge.room_vehicles for refuge in case.refuges]
    trees, rows = [np.zeros((0, loading.graph.size), dtype=np.int32)], [np.zeros(4)][:0]
    for group in filter(len, np.array_split(lost, _GROUPS)):
        origin, times_min = trips.fleet.origin[group], trips.time_min[group]
        first_tree = sum(map(len, trees))
        onward, cost, length_km = _ways(day, loading.driveway[origin], times_min[0], times_min[-1])
        trees.append(onward)
        for i, cars in enumerate((trips.weight[group] * loading.pce[origin]).tolist()):
            fits = (
                own for own in np.argsort(cost[:, i]).tolist() if cost[own, i] < np.inf and cars <= room[own] + 1e-9
            )
            if (refuge := next(fits, None)) is not None:
                room[refuge] -= cars
                rows.append(np.array([group[i], refuge, first_tree + refuge, length_km[refuge, i]]))
    table = np.reshape(rows, (-1, 4)).T
    unit, refuges, tree = table[:3].astype(np.int64)
    # A unit stops at the end of the link on which it passes its range.
    return _Sent(unit, refuges, tree, table[3] * (1 - 1e-6) - 1e-9, np.concatenate(trees))


def _ways(day: Day, driveways: Ints, first_min: float, last_min: float) -> tuple[NDArray[np.int32], Floats, Floats]:
    """For those who set off between two times: a tree to each refuge, and its cost and length from these driveways."""
    router, graph, spells = day.case.loading.router, day.case.loading.graph, day.conditions.spells
    is_shut = np.logical_or(*spells.at(60 * first_min, graph.size))
    trip_min = float(day.case.street_model.flow_limits[day.scenario.number].trip_min.max())
    is_closing = np.logical_or(*spells.at(60 * (last_min + trip_min), graph.size))
    cost_s = np.where(is_closing[graph.target], _CLOSING_COST, 1.0) * np.minimum(router.free_cost_s, BANNED_COST)
    cost_s[is_shut[graph.target] | np.isinf(router.free_cost_s)] = np.inf
    onward, cost, length_km = [], [], np.zeros((len(day.case.refuges), driveways.size))
    for own_km, spot in zip(length_km, day.case.sites.refuges, strict=True):
        # At a junction, the refuge lies at the end of the links that lead there.
        arriving = spot.sections[spot.along > 0]
        tree = router.tree(arriving if arriving.size else spot.sections, cost_s)
        (reached,) = np.nonzero(np.isfinite(tree.cost[driveways]))
        paths = router.walk(driveways[reached], 0 * reached, tree.onward[None], np.array([-1]))
        own_km[reached] = router.total(_without_last_steps(paths), graph.length_km)
        onward.append(tree.onward)
        cost.append(tree.cost[driveways])
    return np.array(onward, dtype=np.int32), np.array(cost), length_km


def _without_last_steps(paths: Paths) -> Paths:
    """A walk ends with a step out of its last section, which here is never taken."""
    is_last = np.diff(paths.trip, append=-1) != 0
    return Paths(paths.trip[~is_last], paths.movement[~is_last])
