"""A case whose hazard comes at another time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.limits import MAX_TIME_MIN
from ocp.problem.case import Case


def hazard_delayed(case: Case, by_min: float) -> Case:
    """Every hazard comes this much later, or sooner if that is negative. Orders and routes know of it."""

    def moved(times_min: Floats) -> Floats:
        return np.maximum(times_min + by_min, 0.0)

    rows = [
        row if row.hazard_min is None else replace(row, hazard_min=max(row.hazard_min + by_min, 0.0))
        for row in case.demand.rows
    ]
    streets = case.streets and replace(
        case.streets,
        links=replace(case.streets.links, hazard_min=moved(case.streets.links.hazard_min)),
        homes=replace(case.streets.homes, hazard_min=moved(case.streets.homes.hazard_min)),
        hazards=tuple(
            replace(own, home_min=moved(own.home_min), link_min=moved(own.link_min)) for own in case.streets.hazards
        ),
    )
    return case.replace(demand=Demand(rows), streets=streets)


def started_sooner(case: Case, by_min: float) -> Case:
    """The case on a clock that starts this much sooner. An event of minute 0 is in force from the new start."""

    def moved(time_min: float | None) -> float | None:
        return time_min and min(time_min + by_min, MAX_TIME_MIN)

    events = [replace(own, at_min=moved(own.at_min) or 0.0, until_min=moved(own.until_min)) for own in case.events]
    return hazard_delayed(case, by_min).replace(events=events)
