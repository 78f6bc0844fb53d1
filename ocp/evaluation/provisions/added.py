"""A replay with its buses, refuges and engines."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ocp.evaluation.provisions.buses import Dispatch, Driven
from ocp.evaluation.provisions.day import Day
from ocp.evaluation.provisions.engines import engine_times
from ocp.evaluation.provisions.refuges import Sheltered, sheltered
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.outcome import Replay
from ocp.problem.plan import Plan
from ocp.problem.provisions import BusTotals, PickupTimes


class _Found(NamedTuple):
    """In one scenario. A dispatcher knows the day, so each has bus routes of its own."""

    day: Day
    at_once: Day
    driven: Driven | None
    fewest: tuple[int, int] | None
    refuges: Sheltered


class Provisions:
    """Those of one case. Everyone at once is driven only once, however many plans stand beside that."""

    def __init__(self, case: Case, seed: int) -> None:
        self._case = case
        self._at_once = [Day(case, own, orders_for(case, None), seed) for own in case.scenarios.possible]

    def added(self, plan: Plan | None, replay: Replay, is_hurried: Callable[[], bool] = lambda: False) -> Replay:
        """Once it `is_hurried`, the fewest buses are no longer looked for."""
        case, paths = self._case, self._case.uncertainty.scenarios
        if not (case.pickups or case.refuges or case.stations):
            return replay
        found = {own.scenario.number: self._found(plan, own, is_hurried) for own in self._at_once}
        by_scenario = dict(replay.by_scenario)
        if paths and by_scenario:
            for name, number in zip(paths.names, case.scenarios.of(paths).tolist(), strict=True):
                if number in found:
                    by_scenario[name] = _added(case, by_scenario[name], [found[number]])
        return replace(_added(case, replay, list(found.values())), by_scenario=by_scenario)

    def _found(self, plan: Plan | None, at_once: Day, is_hurried: Callable[[], bool]) -> _Found:
        case = self._case
        day = at_once if plan is None else replace(at_once, orders=orders_for(case, plan))
        dispatch = Dispatch(day) if case.pickups else None
        driven = dispatch.driven(case.buses.count) if dispatch and case.buses else None
        fewest = dispatch.fewest(day.end_min) if dispatch and not is_hurried() else None
        return _Found(day, at_once, driven, fewest, sheltered(day) if case.refuges else Sheltered())


def _added(case: Case, replay: Replay, found: Sequence[_Found]) -> Replay:
    parts: dict[str, Any] = {}
    if case.pickups:
        parts |= _bus_figures(case, replay, found)
    if case.stations:
        parts["engines"] = engine_times(case, [own.day for own in found], [own.at_once for own in found])
    parts["refuges"] = max((own.refuges for own in found), key=lambda own: own.lost_vehicles).loads
    return replace(replay, **parts)


def _bus_figures(case: Case, replay: Replay, found: Sequence[_Found]) -> dict[str, Any]:
    assert case.buses is not None
    fleets = [own.driven for own in found if own.driven is not None]
    pickups = []
    for pickup in case.pickups:
        stops = [[stop for stop in fleet.stops if stop.pickup == pickup.name] for fleet in fleets]
        missed = round(pickup.people - min(sum(stop.people for stop in own) for own in stops), 6) + 0.0
        out_min = math.inf if missed else max((stop.out_min for own in stops for stop in own), default=0.0)
        pickups.append(PickupTimes(pickup.name, pickup.people, out_min, missed))
    worst = min(fleets, key=lambda fleet: (fleet.people, -fleet.last_out_min))
    people, fewest = sum(pickup.people for pickup in case.pickups), [own.fewest for own in found if own.fewest]
    in_time, with_cars = map(max, zip(*fewest, strict=True)) if len(fewest) == len(found) else (None, None)
    totals = BusTotals(
        count=case.buses.count,
        people=people,
        not_reached_people=round(people - worst.people, 6) + 0.0,
        last_out_min=max(fleet.last_out_min for fleet in fleets),
        clear100_min=max(replay.clear100_min, *(pickup.out_min for pickup in pickups)),
        fewest_in_time=in_time,
        fewest_with_cars=with_cars,
    )
    return {"pickups": tuple(pickups), "buses": totals, "bus_stops": worst.stops}
