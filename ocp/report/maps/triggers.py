"""Trigger lines: where the hazard stands at the last minute at which a zone can be ordered out."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.geo import km_per_degree, unwrapped
from ocp.models.arrays import Floats
from ocp.models.scenarios.scenario import Scenario
from ocp.problem.case import Case
from ocp.problem.outcome import Replay

# A home is drawn as a ring of this radius.
_HOME_KM = 0.02
# The hazard reaches all of a line within this time.
_FRESH_MIN = 15.0
# A stretch of the front is long if it has this share of the longest one's length.
_LONG_SHARE = 1 / 3


class TriggerLine(NamedTuple):
    """Once the hazard touches any part of `lines`, the zone has to be ordered out.

    `share` is the weight of the scenarios in which that is in time, or the zone is in no danger. `fails_in` names the
    others: there the hazard comes in view too late.
    """

    zone: str
    lines: Any
    share: float
    fails_in: tuple[str, ...]


def trigger_lines(case: Case, replay: Replay) -> list[TriggerLine]:
    """One for each zone that any scenario threatens. It joins the fronts of all, since nobody knows which will come."""
    if case.streets is None:
        return []
    paths = case.uncertainty.scenarios
    days = [(scenario.name or "", scenario.weight, scenario, replay) for scenario in case.scenarios.possible]
    if paths and replay.by_scenario:
        named = zip(paths.names, paths.weights.tolist(), case.scenarios.of(paths).tolist(), strict=True)
        days = [(name, weight, case.scenarios[number], replay.by_scenario[name]) for name, weight, number in named]
    found = []
    for zone, needed_min in replay.warning_needed_min.items():
        if zone not in replay.trigger_min and needed_min < np.inf:
            continue
        lines, failed = list[Any](), dict[str, float]()
        for name, weight, scenario, run in days:
            front = _front(case, scenario, zone, run.trigger_min[zone]) if zone in run.trigger_min else []
            lines += front
            if not front and (zone in run.trigger_min or run.warning_needed_min[zone] == np.inf):
                failed[name] = failed.get(name, 0.0) + weight
        share = round(1 - sum(failed.values()) / sum(weight for _, weight, _, _ in days), 6) + 0.0
        found.append(TriggerLine(zone, shapely.MultiLineString(lines), share, tuple(filter(None, failed))))
    return found


def _front(case: Case, scenario: Scenario, zone: str, time_min: float) -> list[Any]:
    """Lines that the hazard has reached by then, and as late as can be. There are none if it has reached nothing."""
    spread = case.place.spread if case.place else None
    grid_min = spread.grid_of(scenario.hazard) if spread else None
    front = [] if spread is None or grid_min is None else _on_grid(spread.lon, spread.lat, grid_min, time_min)
    if not front:
        return _on_roads(case, scenario, time_min)
    # A real front is ragged. A lookout needs one stretch of it: a long one that faces the zone.
    assert case.streets is not None
    homes = case.streets.homes
    lonlat = unwrapped(homes.lonlat[np.equal(homes.zone, zone)], front[0].coords[0][0])
    least = _LONG_SHARE * max(line.length for line in front)
    return [min((line for line in front if line.length >= least), key=shapely.multipoints(lonlat).distance)]


def _on_grid(lon: Floats, lat: Floats, grid_min: Floats, time_min: float) -> list[Any]:
    """Through the last points that it has reached, wherever it is moving on from them."""
    from contourpy import contour_generator

    # A flank that has long stood still was touched far too early to be a signal.
    last_min = grid_min[grid_min <= time_min].max(initial=-np.inf)
    is_left_out = np.isinf(grid_min) | (grid_min < last_min - _FRESH_MIN)
    is_ahead = np.ma.masked_where(is_left_out, grid_min > time_min).astype(np.float64)
    lines: Any = contour_generator(lon, lat, is_ahead, line_type="Separate").lines(1e-6)
    drawn = (shapely.simplify(shapely.LineString(np.round(line, 6)), 1e-7) for line in lines)
    return [line for line in drawn if line.length]


def _on_roads(case: Case, scenario: Scenario, time_min: float) -> list[Any]:
    """Where the case holds no grid: the roads and homes that it reaches last."""
    assert case.streets is not None
    home_min, link_min = scenario.hazard
    times_min = np.append(home_min, link_min)
    if not (times_min <= time_min).any():
        return []
    last_min = times_min[times_min <= time_min].max()
    turn = np.radians(np.linspace(0, 360, 13))
    ring = _HOME_KM * np.column_stack([np.cos(turn), np.sin(turn)]) / km_per_degree(case.streets.middle[1])
    rings = [shapely.LineString(home + ring) for home in case.streets.homes.lonlat[home_min == last_min]]
    return [*case.streets.lines[link_min == last_min], *rings]
