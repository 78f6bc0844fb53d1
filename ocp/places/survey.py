"""From roads, homes and exits on the plane to zones, trips and the figures that describe them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.errors import check_count, check_number
from ocp.geo import Plane
from ocp.models import limits
from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.models.network import Exit
from ocp.models.streets.network import LANE_CAPACITY_VPH, Streets
from ocp.models.streets.routing import Router
from ocp.places.access import measure_access
from ocp.places.exits import Proposal, roads_not_exits
from ocp.places.hazards import Arrival
from ocp.places.misfit import MisfitError
from ocp.places.network.layout import Layout
from ocp.places.network.roads import Roads, Surroundings
from ocp.places.network.snapping import pick, split
from ocp.places.trips import Homes, Stream, streams, tabulate
from ocp.places.zones.zoning import BORDER_KM, Neighbourhood, assign_zones
from ocp.problem.provenance import MissedExit

# The 135,447.6 vehicles for 225,746 people of Hammerl et al.
VEHICLES_PER_PERSON = 0.6
OUTSIDE, OFF_ROAD, NO_WAY, UNZONED = "outside the area", "far from any road", "no way to an exit", "in no given zone"
NO_VEHICLE, BEYOND, LONG_WALK = "no vehicle", "beyond an exit", "a long way from a road"
# People with these causes are in the case.
STILL_IN = (UNZONED, BEYOND, LONG_WALK)
LONG_WALK_KM = 0.3
_SURROUNDINGS_KM = 0.5
# A note names every road out, and the way to the greatest few.
_MOST_WITH_ROADS = 5
# A zone sets off all at once, so it holds no more than one lane at a signal passes in an hour.
_ZONE_VEHICLES = 1000
# With one route a zone, the exits can be balanced only if each of their lanes serves several zones in turn. That is
# not worth zones so small that they pass in a few minutes.
_ZONES_A_LANE, _LEAST_ZONE_VEHICLES = 5, 200
_LEAST_ZONES, _MOST_ZONES = 40, 1000


@dataclass(frozen=True)
class Site:
    """A place, with all coordinates in km on its plane. Only the exits keep their longitude and latitude."""

    plane: Plane
    roads: Roads
    homes_km: Floats
    people: Floats
    vehicles_per_person: float | Floats
    exits: Sequence[Exit]
    are_exits_proposed: bool = False
    zones: Mapping[str, Any] = field(default_factory=dict)
    area: Any = None
    hazards: Mapping[str, Arrival] = field(default_factory=dict)
    around: Surroundings = field(default_factory=Surroundings)


@dataclass(frozen=True)
class Choices:
    """How to turn a place into demand."""

    choose_exits: bool
    zone_count: int | None
    max_gap_km: float
    max_zone_people: float | None = None

    def __post_init__(self) -> None:
        if self.max_zone_people is not None:
            check_number("max_zone_people", self.max_zone_people, at_least=1)
        if self.zone_count is not None:
            check_count("the number of automatic zones", self.zone_count, at_most=limits.MAX_OPTIMISED_ROUTES)
        check_number("max_gap_km", self.max_gap_km, above=0)


class Survey(NamedTuple):
    """What was measured."""

    demand: Demand
    streets: Streets
    outlines: dict[str, Any]
    exits: list[Exit]  # each with a capacity
    homes: dict[str, np.ndarray]  # those that need the planner's attention, by cause
    lane_km: float
    speed_kmh: float | None
    band_km: float
    divided_zones: list[str]
    warnings: list[str]
    missed_exits: list[MissedExit]


def survey(site: Site, choices: Choices) -> Survey:
    """Measure a place. Everyone in the area who can reach an exit is in the demand."""
    names = [way_out.name for way_out in site.exits]
    exits_km = site.plane.to_km(np.array([[way_out.lon, way_out.lat] for way_out in site.exits]))
    inside = np.ones(len(site.people), dtype=bool)
    if site.area is not None:
        inside = shapely.intersects_xy(site.area.buffer(BORDER_KM), *site.homes_km.T)
    if not inside.any():
        raise MisfitError("nobody lives inside this area", "area")
    lane_km = site.roads.lane_km(site.area)
    if lane_km.sum() <= 0:
        raise MisfitError("no road counts toward lane-km: check --area, --exclude and --min-speed-kmh", "roads")
    check_count("homes times exits", len(inside) * len(names), at_most=limits.MAX_ARRAY_ENTRIES)
    access = measure_access(site.roads, site.homes_km, site.people * inside, exits_km, names, choices.max_gap_km)
    layout = Layout(access.roads, site.plane, access.exit_nodes, site.exits)
    rates = np.broadcast_to(site.vehicles_per_person, site.people.shape)
    off_road = inside & (access.spots.gap_km > choices.max_gap_km) & ~access.on_closed_road
    driving = inside & ~off_road & (rates > 0)
    if not driving.any() and not rates[inside].any():
        raise MisfitError("nobody has a vehicle: check --vehicles-per-person", "population")
    streets = layout.streets(access.spots, site.homes_km, site.people * driving, rates, site.hazards)
    router = Router(streets)
    columns = [router.graph.exit_names.index(name) for name in names]
    distance_km = router.distance_km[router.graph.home_section - router.graph.first_driveway][:, columns]
    leaving = driving & ~access.on_closed_road & np.isfinite(distance_km).any(axis=1)
    if not leaving.any():
        raise MisfitError("nobody can reach an exit: check that they are on roads that lead from the homes", "exits")

    people, homes_km, distance_km = site.people[leaving], site.homes_km[leaving], distance_km[leaving]
    place = Neighbourhood(*split(access.roads, pick(access.spots, leaving)), homes_km, people, site.around)
    earlier_vph = {way_out.name: way_out.capacity_vph for way_out in site.roads.exits}
    exits = [
        dataclasses.replace(
            own, capacity_vph=own.capacity_vph or earlier_vph.get(own.name) or round(road_vph or LANE_CAPACITY_VPH, 1)
        )
        for own, road_vph in zip(site.exits, access.road_capacity_vph, strict=True)
    ]
    zone_count = choices.zone_count or _zones_needed(float(people @ rates[leaving]), exits)
    zoning = assign_zones(place, site.zones, zone_count, site.area, choices.max_zone_people)
    hazard_min = streets.earliest_hazard.home_min[leaving] if site.hazards else None
    homes = Homes(zoning.zone, people * rates[leaving], distance_km, hazard_min)
    routes = list(streams(homes, names, choices.choose_exits))
    rows, band_km = tabulate(homes, routes, zoning.names, names)
    unzoned = leaving.copy()
    unzoned[leaving] = zoning.unzoned

    warnings = [*access.warnings, *layout.warnings, *_route_warnings(homes, routes, names)]
    missed = []
    if not site.are_exits_proposed:
        missed = roads_not_exits(access.roads, access.exit_nodes, homes_km, people, site.area, site.around.bounds)
        warnings += _missed_warnings(missed, site.plane)
    if zoning.overlapped.any():
        warnings.append(
            f"{people[zoning.overlapped].sum():,.0f} people live where zones overlap. Each is in the first of them."
        )
    if site.area is None:
        lived_in = shapely.multipoints(np.vstack([homes_km, exits_km])).convex_hull.buffer(_SURROUNDINGS_KM)
        if (near_km := site.roads.lane_km(lived_in).sum()) < 0.75 * lane_km.sum():
            warnings.append(
                f"Only {near_km:,.0f} of the {lane_km.sum():,.0f} lane-km lie among the homes and exits. Roads that "
                "nobody uses make congestion look lighter than it is: give --area to leave them out."
            )
    return Survey(
        demand=Demand(rows),
        streets=_with_zones(streets, leaving, [zoning.names[zone] for zone in zoning.zone]),
        outlines=dict(zip(zoning.names, zoning.outlines, strict=True)),
        exits=exits,
        homes={
            NO_WAY: driving & ~leaving,
            OFF_ROAD: off_road,
            NO_VEHICLE: inside & ~off_road & ~driving,
            OUTSIDE: ~inside,
            UNZONED: unzoned,
            BEYOND: leaving & access.beyond_exit,
            LONG_WALK: leaving & (access.spots.gap_km > LONG_WALK_KM),
        },
        lane_km=float(lane_km.sum()),
        speed_kmh=site.roads.mean_speed_kmh(lane_km),
        band_km=band_km,
        divided_zones=zoning.divided,
        warnings=warnings,
        missed_exits=[_missed_exit(own, site.plane) for own in missed],
    )


def _missed_exit(road: Proposal, plane: Plane) -> MissedExit:
    lon, lat = plane.to_lonlat(road.at_km[None])[0].round(7).tolist()
    return MissedExit(road.name, lon, lat, road.most_vph)


def _missed_warnings(missed: Sequence[Proposal], plane: Plane) -> list[str]:
    described = []
    for rank, road in enumerate(missed):
        lon, lat = plane.to_lonlat(road.at_km[None])[0]
        words = f"{road.name} at {lon:.4f}, {lat:.4f}"
        others = [name for name in road.by_roads if not road.name.startswith(name)]
        if others and rank < _MOST_WITH_ROADS:
            words += f", by {' and '.join(others)}"
        described.append(words)
    warning = f"These main roads seem to lead out too, but are not among the exits: {'; '.join(described)}."
    return [warning] if missed else []


def _zones_needed(vehicles: float, exits: Sequence[Exit]) -> int:
    lanes = sum(way_out.capacity_vph or 0.0 for way_out in exits) / LANE_CAPACITY_VPH
    to_balance = min(_ZONES_A_LANE * lanes, vehicles / _LEAST_ZONE_VEHICLES)
    return round(min(max(_LEAST_ZONES, vehicles / _ZONE_VEHICLES, to_balance), _MOST_ZONES))


def _with_zones(streets: Streets, leaving: np.ndarray, zones: list[str]) -> Streets:
    """The streets with only the homes that are in the case."""
    kept = {name: column[leaving] for name, column in vars(streets.homes).items() if name != "zone"}
    hazards = tuple(dataclasses.replace(own, home_min=own.home_min[leaving]) for own in streets.hazards)
    return dataclasses.replace(
        streets, homes=dataclasses.replace(streets.homes, zone=tuple(zones), **kept), hazards=hazards
    )


def _route_warnings(homes: Homes, routes: Sequence[Stream], exits: Sequence[str]) -> list[str]:
    reached = np.isfinite(homes.distance_km.min(axis=0))
    warnings = [
        f"Nobody can reach exit {name!r} without passing another exit or driving the wrong way, so it is unused."
        for name, used in zip(exits, reached, strict=True)
        if not used
    ]
    partial = sum(route.route in exits and any(exits[i] != route.route for i in set(route.exit)) for route in routes)
    if partial:
        warnings.append(f"On {partial} route(s), a few homes cannot reach the route's exit and keep to their nearest.")
    return warnings
