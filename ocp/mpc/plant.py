"""The exact simulator as the world that a controller acts on."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ocp.errors import InputError, check_choice, check_number
from ocp.models import simulator
from ocp.models.characteristics import GRIDLOCKED
from ocp.models.schedule import Schedule
from ocp.models.uncertainty import Scenarios
from ocp.mpc.messages import Measurement
from ocp.mpc.situation import diversion
from ocp.problem.case import Case
from ocp.problem.scoring.reservoir import Scorer
from ocp.problem.scoring.sampling import clock_min


def plant_scorer(case: Case, closures: Mapping[str, float]) -> Scorer:
    """A scorer in which exits close at these minutes, and their traffic joins the largest that stays open."""
    changes = []
    for name, time_min in closures.items():
        check_choice("exit to close", name, (way_out.name for way_out in case.exits))
        check_number(f"the time at which exit {name!r} closes", time_min, at_least=0)
        instead = diversion(case, set(closures))
        if name not in case.queue_names or instead not in case.queue_names:
            raise InputError(
                f"closing exit {name!r} needs a capacity_vph on it and on {instead!r}, which would take its traffic"
            )
        changes.append(
            simulator.OutletChange(case.queue_names.index(name), time_min, math.inf, case.queue_names.index(instead))
        )
    return Scorer(case, changes)


class Plant:
    """One scenario of a case. It replays all orders from time 0 for each measurement, so it keeps no state."""

    def __init__(self, case: Case, scenario: Scenarios, closures: Mapping[str, float]) -> None:
        self._case, self._scenario, self._closures = case, scenario, closures
        self._simulator = plant_scorer(case, closures).simulator

    def measure(self, schedule: Schedule, now_min: float) -> Measurement | None:
        """What is seen just before `now_min`, or None in gridlock."""
        case, demand = self._case, self._case.demand
        departures = schedule.departures(demand, case.behaviour).split_at(now_min)[0]
        gone = departures.zone_totals(demand)
        waiting = (
            np.where(gone < 1 - 1e-12, 1 - gone, 0.0)
            * demand.zone_vehicles
            * self._scenario.at(np.array([now_min]))[0, :, 0]
        )
        driving, queues = [], {}
        if departures.share.size:
            edges_min = np.unique(np.concatenate([clock_min(case), self._scenario.times_min, [now_min]]))
            edges_min = edges_min[(edges_min >= 0) & (edges_min <= now_min)]
            factors = self._scenario.at(edges_min)
            bookings, road = self._simulator.prepare(departures, zone_noise=factors.shape[1] > 1)
            record = simulator.run(bookings, road, edges_min, factors, np.ones(1), snapshot=True)
            if record.state[0] == GRIDLOCKED:
                return None
            names, (vehicles, vehicle_km) = (*case.queue_names, None), record.final_road[0].transpose(2, 0, 1)
            outlets, cells = np.nonzero(vehicles > 1e-10 * demand.vehicles)
            distances_km = np.maximum(vehicle_km[outlets, cells] / vehicles[outlets, cells], 0.0)
            driving = list(
                zip(distances_km.tolist(), vehicles[outlets, cells].tolist(), (names[o] for o in outlets), strict=True)
            )
            queues = dict(zip(case.queue_names, record.final_queue[0].tolist(), strict=False))
        closed = {name: 0.0 for name, time_min in self._closures.items() if time_min <= now_min}
        return Measurement(
            now_min, dict(zip(demand.zones, waiting.tolist(), strict=True)), driving, queues, capacity_vph=closed
        )
