"""A part of a place that is ordered out, while the rest is not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ocp.errors import InputError, check_choice, check_number, check_text, checked_list
from ocp.geo import Plane, offsets_km
from ocp.models.limits import MAX_DISTANCE_KM
from ocp.problem.case import Case

ALL = "all"
# A home on a region's very edge is inside.
_EDGE_KM = 0.001


@dataclass(frozen=True)
class Region:
    """The zones that a study orders out. A zone is in if it is listed, or if any home of it is in the area or the ring.

    Args:
        name: What the tables call it.
        zones: Names of zones, or "all".
        area: A GeoJSON polygon, or the corners of one, in longitude and latitude.
        lon: The longitude of the point that a ring goes round.
        lat: Its latitude.
        radius_km: How far the ring reaches from that point.
        inner_km: Where the ring starts. With 0 it is a disc.
        sector_deg: Two compass bearings, where 0 is north and 90 is east. Only the part of the ring that lies clockwise
            from the first to the second is in.
        core_km: All ground within this distance is in too, whatever its bearing. With a sector that makes a keyhole.
    """

    name: str
    _: KW_ONLY
    zones: Sequence[str] | str = ()
    area: Mapping[str, Any] | Sequence[tuple[float, float]] | None = field(default=None, repr=False)
    lon: float | None = None
    lat: float | None = None
    radius_km: float | None = None
    inner_km: float = 0.0
    sector_deg: tuple[float, float] | None = None
    core_km: float = 0.0

    def __post_init__(self) -> None:
        check_text("name", self.name)
        if isinstance(self.zones, str) and self.zones != ALL:
            raise InputError(f'zones must be a list, as in ["{self.zones}"], or "{ALL}"')
        if self.zones != ALL:
            object.__setattr__(self, "zones", checked_list("zones", self.zones, str))
        ring = self.lon, self.lat, self.radius_km, self.sector_deg, self.inner_km or None, self.core_km or None
        if any(part is not None for part in ring):
            if None in ring[:3]:
                raise InputError("a ring or a sector needs lon, lat and radius_km")
            check_number("lon", self.lon, at_least=-360, at_most=360)
            check_number("lat", self.lat, at_least=-90, at_most=90)
            check_number("inner_km", self.inner_km, at_least=0)
            check_number("core_km", self.core_km, at_least=0, at_most=MAX_DISTANCE_KM)
            check_number("radius_km", self.radius_km, above=self.inner_km, at_most=MAX_DISTANCE_KM)
        for bearing_deg in self.sector_deg or ():
            check_number("sector_deg", bearing_deg, at_least=-360, at_most=360)
        if self.sector_deg is not None and len(set(self.sector_deg)) != 2:
            raise InputError("sector_deg must be two different bearings, as in [315, 45] for the quarter to the north")


def zones_of(case: Case, region: Region) -> tuple[str, ...]:
    """In the case's order."""
    zones = case.demand.zones
    chosen = set(zones if region.zones == ALL else region.zones)
    for zone in sorted(chosen):
        check_choice("zone", zone, zones)
    if region.area is not None or region.radius_km is not None:
        chosen |= _touched(case, region)
    if not chosen:
        has_shape = region.area is not None or region.radius_km is not None
        cause = "no home lies in it: check that longitude comes before latitude" if has_shape else "it names no zone"
        raise InputError(f"is empty: {cause}")
    return tuple(zone for zone in zones if zone in chosen)


def _touched(case: Case, region: Region) -> set[str]:
    """By their homes or, without streets, by their outlines."""
    import shapely

    if case.streets is not None:
        homes = case.streets.homes
        (lived_in,) = np.nonzero(homes.weight > 0)
        names, shapes = [homes.zone[home] for home in lived_in], shapely.points(homes.lonlat[lived_in])
    elif case.place is not None:
        names = list(case.place.outlines)
        shapes = np.array([shapely.geometry.shape(outline) for outline in case.place.outlines.values()])
    else:
        raise InputError("the case has no map to find an area or a ring on: list the region's zones")
    middle = Plane.around(shapely.get_coordinates(shapes))
    origin = (middle.lon, middle.lat) if region.lon is None else (region.lon, region.lat)

    def in_km(shape: Any) -> Any:
        return shapely.transform(shape, lambda lonlat: offsets_km(lonlat, origin))

    parts = [] if region.area is None else [shapely.make_valid(in_km(_polygon(region.area)))]
    parts += [] if region.radius_km is None else _ring_km(region, region.radius_km)
    is_in = shapely.dwithin(shapely.union_all(parts), in_km(shapes), _EDGE_KM)
    return {name for name, own in zip(names, is_in, strict=True) if own}


def _polygon(area: Any) -> Any:
    import shapely

    try:
        shape = shapely.geometry.shape(area) if isinstance(area, Mapping) else shapely.Polygon(area)
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
        shape = shapely.Point()
    if not 0 < shape.convex_hull.area < np.inf:
        raise InputError("area must be a polygon, or three or more corners as [lon, lat]")
    return shape


def _ring_km(region: Region, radius_km: float) -> list[Any]:
    """The ring or its sector, and the core."""
    import shapely

    def arc(distance_km: float, from_deg: float = 0.0, span_deg: float = 360.0) -> Any:
        bearings = np.radians(from_deg + np.linspace(0, span_deg, 721))
        return distance_km * np.column_stack([np.sin(bearings), np.cos(bearings)])

    from_deg, to_deg = region.sector_deg or (0, 360)
    span_deg = (to_deg - from_deg) % 360
    outer = np.vstack([arc(radius_km, from_deg, span_deg), (0, 0)]) if span_deg else arc(radius_km)
    ring = shapely.Polygon(outer)
    if region.inner_km:
        ring = ring.difference(shapely.Polygon(arc(region.inner_km)))
    return [ring, shapely.Polygon(arc(region.core_km))] if region.core_km else [ring]
