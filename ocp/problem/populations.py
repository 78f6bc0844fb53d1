"""A case with other people in it: those of the day or the night, a season, or an event."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ocp.errors import InputError, check_choice, check_number
from ocp.geo import offsets_km
from ocp.models.arrays import Floats, group_sums
from ocp.models.demand import Demand
from ocp.models.limits import MAX_VEHICLES
from ocp.problem.case import Case

# People by zone, or as rows of longitude, latitude and people.
Population: TypeAlias = Mapping[str, float] | Sequence[tuple[float, float, float]]
# People start from the nearest of the case's homes. Those who are further than this from any are left out.
MOST_WALK_KM = 1.0


def repopulated(case: Case, population: Population, *, is_added: bool) -> tuple[Case, float]:
    """The case with these people in place of its own, or beside them. Then how many of them are left out.

    They have as many vehicles a person as those who live there. A table by zone leaves the other zones as they are.
    """
    if isinstance(population, Mapping):
        return _by_zone(case, population, is_added), 0.0
    if case.streets is None:
        raise InputError("a case without streets has no homes to put points on: give the people by zone")
    homes, loading = case.streets.homes, case.loading
    points = np.array(population, dtype=np.float64).reshape(-1, 3)
    if not np.isfinite(points).all() or (points[:, 2] < 0).any():
        raise InputError("each point must be [lon, lat, people], with no fewer than 0 people")
    from scipy.spatial import KDTree

    (lived_in,) = np.nonzero(loading.home_vehicles > 0)
    homes_km, points_km = (offsets_km(own, case.streets.middle) for own in (homes.lonlat[lived_in], points[:, :2]))
    gap_km, nearest = KDTree(homes_km).query(points_km)
    is_near = gap_km <= MOST_WALK_KM
    if not points[is_near, 2].any():
        raise InputError(f"none of these people are within {MOST_WALK_KM:g} km of a home of the case")
    people = np.bincount(lived_in[nearest[is_near]], points[is_near, 2], len(homes.zone)) + is_added * homes.people
    home_vehicles = loading.home_vehicles[lived_in] * people[lived_in] / homes.people[lived_in]
    vehicles = group_sums(loading.home_zone[lived_in], home_vehicles, len(case.demand.zones))
    streets = replace(case.streets, homes=replace(homes, people=people))
    return case.replace(demand=with_vehicles(case.demand, vehicles), streets=streets), float(points[~is_near, 2].sum())


def zone_people(case: Case) -> Floats:
    """By its homes or, without streets, by its vehicles' occupancy."""
    demand = case.demand
    if case.streets is None:
        return np.asarray(demand.zone_vehicles * demand.zone_occupancy)
    homes = case.streets.homes
    zone = homes.zone_numbers(demand.zones)
    return np.bincount(zone[zone >= 0], homes.people[zone >= 0], len(demand.zones)).astype(np.float64)


def _by_zone(case: Case, population: Mapping[str, float], is_added: bool) -> Case:
    zones, usual = case.demand.zones, zone_people(case)
    people = usual.copy()
    for zone, own in population.items():
        check_choice("zone", zone, zones)
        check_number(f"the people of zone {zone!r}", own, at_least=0, at_most=MAX_VEHICLES)
        if own and not usual[zones.index(zone)] * case.demand.zone_vehicles[zones.index(zone)]:
            raise InputError(f"zone {zone!r} has nobody in the case, so nothing says how its people would drive")
        people[zones.index(zone)] = own + is_added * usual[zones.index(zone)]
    factor = np.divide(people, usual, out=np.ones(usual.size), where=usual > 0)
    streets = case.streets
    if streets is not None:
        by_home = np.append(factor, 1.0)[streets.homes.zone_numbers(zones)]
        streets = replace(streets, homes=replace(streets.homes, people=by_home * streets.homes.people))
    return case.replace(demand=with_vehicles(case.demand, factor * case.demand.zone_vehicles), streets=streets)


def with_vehicles(demand: Demand, zone_vehicles: Floats) -> Demand:
    """The same trips, scaled to so many vehicles in each zone that has any."""
    if not zone_vehicles.any():
        raise InputError("nobody is left to evacuate")
    factors = dict(zip(demand.zones, (zone_vehicles / np.maximum(demand.zone_vehicles, 1e-300)).tolist(), strict=True))
    return Demand([replace(row, vehicles=row.vehicles * factors[row.zone]) for row in demand.rows])
