"""Writing a built case, with a comment on each value that says where it came from."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from ocp.files.case.outline_file import write_outlines
from ocp.files.case.spread_file import SPREAD_FILE, write_spread
from ocp.files.case.street_tables import write_streets
from ocp.files.io.writing import write_csv
from ocp.files.maps.report import COPIES_FILE, PEOPLE_FILE
from ocp.files.maps.roads.road_file import COPY_COLUMNS, RoadFile
from ocp.files.maps.site import EXITS_FILE
from ocp.files.tables.demand_file import save_demand
from ocp.places.hazards import spread_of
from ocp.places.polygons import repaired
from ocp.places.survey import Site, Survey
from ocp.problem.hazards import hazard_of
from ocp.problem.place import Place

DEMAND_FILE, ZONES_FILE = "demand.csv", "zones.geojson"
_OUTLINE_DEGREES = 1e-7


def write_tables(folder: Path, site: Site, found: Survey, road_file: RoadFile) -> None:
    """The demand, the streets, the outlines, any proposed exits, and the people and links that need a look."""
    save_demand(found.demand, folder / DEMAND_FILE)
    write_streets(found.streets, folder)
    outlines = {}
    for name, outline_km in found.outlines.items():
        outline = repaired(site.plane.shape_to_lonlat(outline_km))
        rounded = shapely.set_precision(outline, _OUTLINE_DEGREES)
        outlines[name] = shapely.geometry.mapping(outline if rounded.is_empty else rounded)
    write_outlines(Place(outlines), found.demand.zones, folder / ZONES_FILE)
    if site.hazards:
        hazards = [hazard_of(found.demand, found.streets, own) for own in found.streets.hazards or [None]]
        write_spread(spread_of(list(site.hazards.values()), hazards, site.plane, site.homes_km), folder / SPREAD_FILE)
    write_csv(folder / PEOPLE_FILE, ("lon", "lat", "people", "cause"), homes_to_check(site, found))
    write_csv(folder / COPIES_FILE, COPY_COLUMNS, road_file.copies)
    if site.are_exits_proposed:
        rows = [(way_out.name, way_out.lon, way_out.lat, way_out.capacity_vph) for way_out in site.exits]
        write_csv(folder / EXITS_FILE, ("name", "lon", "lat", "capacity_vph"), rows)


def homes_to_check(site: Site, found: Survey) -> list[tuple[float, float, float, str]]:
    """The longitude, latitude, people and cause of each home that needs the planner's attention."""
    homes = np.column_stack([site.plane.to_lonlat(site.homes_km).round(7), site.people])
    rows = ((home, cause) for cause, among in found.homes.items() for home in homes[among].tolist())
    return [(lon, lat, people, cause) for (lon, lat, people), cause in rows]
