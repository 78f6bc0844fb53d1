"""A study file to begin with: regions round the middle of a case, and the standard conditions with their sources."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.files.io.noted_toml import noted_text
from ocp.geo import Plane, haversine_km
from ocp.problem.case import Case
from ocp.problem.regions import ALL, Region, zones_of

_GUIDE = "NUREG/CR-7002, Rev. 1"
_HEADING = [
    "An evacuation study. Edit freely, and run it with: ocp study CASE THIS_FILE --out DIR",
    "Check each figure against the edition of the guidance that you must follow.",
    'Where a source says "assumed", put in your own figure.',
    f"{_GUIDE} has 20% of those outside the region leave unasked.",
]
_TO_FILL_IN = f"""
# These need your own figures. {_GUIDE} asks for summer and winter, midweek and weekend, day and evening,
# and for the largest special event.
#
# [[conditions]]
# name = "Midweek day"
# population = "day.csv"                  # as for ocp build, or by zone: {{"Old Town" = 1200}}
# other_traffic = {{initial_vehicles = 300, background_vph = 600}}
#
# [[conditions]]
# name = "Special event"
# added_population = {{"Old Town" = 5000}}
"""
_QUARTERS = {"North": (315, 45), "East": (45, 135), "South": (135, 225), "West": (225, 315)}


def starter_text(case: Case) -> str:
    document = {"shadow_share": 0.2, "regions": _regions(case), "conditions": _conditions(case)}
    return noted_text(document, _HEADING) + _TO_FILL_IN


def _regions(case: Case) -> list[dict[str, Any]]:
    """The whole place, and each quarter of it that holds other zones."""
    regions: list[dict[str, Any]] = [{"name": "Whole area", "zones": ALL}]
    if case.streets is None:
        return regions
    lonlat, seen = case.streets.homes.lonlat, [case.demand.zones]
    middle = Plane.around(lonlat)
    radius_km = float(np.ceil(haversine_km(lonlat, np.array([middle.lon, middle.lat])).max() + 0.1))
    ring = {"lon": round(middle.lon, 5), "lat": round(middle.lat, 5), "radius_km": radius_km}
    for name, sector_deg in _QUARTERS.items():
        table: dict[str, Any] = {"name": name, **ring, "sector_deg": sector_deg}
        try:
            zones = zones_of(case, Region(**table))
        except InputError:
            continue
        if zones not in seen and case.demand.zone_vehicles[np.isin(case.demand.zones, zones)].any():
            seen.append(zones)
            regions.append(table)
    return regions


def _conditions(case: Case) -> list[dict[str, Any]]:
    weather = f"{_GUIDE}, table 3-1"
    curve = [[1.5 * time_min, share] for time_min, share in case.behaviour.mobilisation] or [[0, 0], [20, 1]]
    conditions: list[dict[str, Any]] = [
        {"name": "Normal weather", "source": "the case as it is"},
        {"name": "Rain", "capacity_factor": 0.9, "speed_factor": 0.9, "source": weather},
        {"name": "Heavy snow", "capacity_factor": 0.75, "speed_factor": 0.85, "source": weather},
        {"name": "Night", "mobilisation": curve, "source": "assumed: people are slower to leave"},
        {"name": "Peak season", "vehicles_factor": 1.2, "source": "assumed: 20% more vehicles"},
    ]
    rows = case.demand.columns
    if len(case.exits) > 1 and all(rows.exit):
        busiest = max(case.exits, key=lambda own: rows.vehicles @ (rows.usual & (np.array(rows.exit) == own.name)))
        source = f"{_GUIDE} asks for a roadway impact, and AB 747 for a range of emergencies; assumed: the busiest exit"
        closed = [{"at_min": 0, "exit": busiest.name, "factor": 0}]
        conditions.append({"name": f"Exit {busiest.name} closed", "source": source, "events": closed})
    return conditions
