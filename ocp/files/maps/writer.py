"""Writing a built case, with a comment on each value that says where it came from."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import tomli_w

from ocp.files.case.outline_file import write_outlines
from ocp.files.case.street_tables import write_streets
from ocp.files.io.writing import write_csv
from ocp.files.maps.report import COPIES_FILE, PEOPLE_FILE
from ocp.files.maps.roads.road_file import COPY_COLUMNS, RoadFile
from ocp.files.maps.site import EXITS_FILE
from ocp.files.tables.demand_file import save_demand
from ocp.places.polygons import repaired
from ocp.places.survey import Site, Survey
from ocp.problem.place import Place

DEMAND_FILE, ZONES_FILE = "demand.csv", "zones.geojson"
_OUTLINE_DEGREES = 1e-7


class Noted(dict[str, Any]):
    """A TOML table that keeps a remark for each key, for as long as that key keeps its value."""

    def __init__(self, **entries: tuple[Any, str]) -> None:
        super().__init__((key, value) for key, (value, _) in entries.items())
        self._entries = entries

    def remark(self, key: str) -> str:
        """Where the key's value came from."""
        value, remark = self._entries.get(key, (None, ""))
        return remark if value == self[key] else "set with --set"


def case_text(document: Mapping[str, Any], notes: list[str]) -> str:
    """The document as TOML, under the notes as comments."""
    lines = [*map(_comment, notes), "", *_entries({k: v for k, v in document.items() if not _tables(v)})]
    for key, value in document.items():
        for table in _tables(value):
            lines += ["", f"[{_key(key)}]" if table is value else f"[[{_key(key)}]]", *_entries(table)]
    return "\n".join(lines) + "\n"


def _tables(value: Any) -> list[Any]:
    tables = value if isinstance(value, list) else [value]
    return tables if all(isinstance(table, dict) for table in tables) else []


def _entries(table: Mapping[str, Any]) -> list[str]:
    remarks = {key: table.remark(key) if isinstance(table, Noted) else "" for key in table}
    return [f"{_inline({key: table[key]})[1:-1]}  {_comment(remarks[key])}".rstrip() for key in table]


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _comment(text: str) -> str:
    """A line break in someone's name must not end the comment."""
    return "# " + "".join(sign if sign.isprintable() else " " for sign in text) if text else ""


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
