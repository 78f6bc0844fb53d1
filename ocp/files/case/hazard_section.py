"""The [hazard] table of a case file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_choice, check_number, unknown
from ocp.files.case.sections import build, check_keys, file_beside, typed
from ocp.files.io.rasters import raster_files, read_raster
from ocp.files.io.text import located
from ocp.files.tables.columns import UNITS
from ocp.files.tables.raster_values import check_holds_times, stated_unit, without_fill
from ocp.files.tables.reader import Column, read_table
from ocp.models.arrays import Floats
from ocp.models.hazards.field import Hazard
from ocp.models.hazards.floods import ShallowWater, Surge, span_km
from ocp.models.hazards.scattered import NearestPoint
from ocp.models.shapes import Shape

_POINT_COLUMNS = (
    Column("x_km", "distance"),
    Column("y_km", "distance"),
    Column("hazard_min", "time", aliases=("arrival_min", "arrival_time"), required=False),
    Column("hazard_weight", "number", aliases=("weight",), required=False),
)


@dataclass(frozen=True)
class _Use:
    """The keys that go with every source."""

    mixture: float | None = None
    floor_min: float = 1.0

    def __post_init__(self) -> None:
        check_number("floor_min", self.floor_min, at_least=1e-6, at_most=1e6)
        if self.mixture is not None:
            check_number("mixture", self.mixture, at_least=0, at_most=1)


@dataclass(frozen=True)
class _Grid:
    """How a raster lies under the shape. A wrong unit would pass unseen, so that key has no default."""

    coordinate_unit: str
    origin: tuple[float, float] = (0.0, 0.0)
    holds: str = "arrival"
    time_unit: str | None = None

    def __post_init__(self) -> None:
        check_choice("coordinate_unit", self.coordinate_unit, ("m", "km", "ft"))
        if self.time_unit is not None:
            check_choice("time_unit", self.time_unit, ("s", "min", "h"))
        check_choice("value of holds", self.holds, ("arrival", "weight"))
        for value in self.origin:
            check_number("origin", value)


def _names(cls: type) -> list[str]:
    return [field.name for field in fields(cls) if field.name != "length_km"]


_KEYS = {
    "surge": ["from_deg", *_names(Surge)],
    "shallow-water": ["from_deg", *_names(ShallowWater)],
    "table": ["file"],
    "raster": ["file", *_names(_Grid)],
}


def load_hazard(table: Mapping[str, Any], shape: Shape, case_path: Path) -> tuple[Hazard, float | None]:
    """The hazard over this shape, and the mixture: None for true exposure."""
    where = f"{case_path}: hazard"
    known = ["source", *_names(_Use), *(key for keys in _KEYS.values() for key in keys)]
    values = check_keys(table, dict.fromkeys(known), where)
    if "source" not in values:
        raise InputError(f"{where}.source is missing: give one of {', '.join(_KEYS)}")
    source = typed(str, values.pop("source"), f"{where}.source")
    if source not in _KEYS:
        raise InputError(f"{where}.source: {unknown('source', source, _KEYS)}")
    use = build(_Use, {key: values.pop(key) for key in _names(_Use) if key in values}, where)
    for key in values:
        if key not in _KEYS[source]:
            raise InputError(f"{where}.{key} does not go with source = {source!r}: remove it")
    if "file" not in _KEYS[source]:
        return _flood(source, values, shape, use.floor_min, where), use.mixture
    if "file" not in values:
        raise InputError(f"{where}.file is missing")
    path = file_beside(case_path, values.pop("file"), f"{where}.file")
    if source == "table":
        return _from_points(path, shape, use.floor_min), use.mixture
    return _from_raster(path, build(_Grid, values, where), use.floor_min), use.mixture


def hazard_files(table: Mapping[str, Any] | None, case_path: str | Path) -> list[Path]:
    """Every file that the table makes the loader read."""
    if not isinstance(table, Mapping) or "file" not in table:
        return []
    path = file_beside(Path(case_path), table["file"], f"{case_path}: hazard.file")
    return raster_files(path) if table.get("source") == "raster" else [path]


def _flood(source: str, values: dict[str, Any], shape: Shape, floor_min: float, where: str) -> Hazard:
    if "bed" in values and "rise_m" in values:
        raise InputError(f"{where}: give bed or rise_m, not both")
    from_deg = typed(float, values.pop("from_deg", 0), f"{where}.from_deg")
    with located(where):
        _, back_km, shore_km = span_km(shape, from_deg)
    flood = build(Surge if source == "surge" else ShallowWater, values, where, length_km=shore_km - back_km)
    return flood.over(shape, from_deg=from_deg, floor_min=floor_min)


def _from_points(path: Path, shape: Shape, floor_min: float) -> Hazard:
    table = read_table(path, _POINT_COLUMNS)
    table.require_units("x_km", "y_km", "hazard_min")
    given = [name for name in ("hazard_min", "hazard_weight") if table.has(name)]
    if not given:
        raise table.error(table.header_row, None, "the header needs a column hazard_min or hazard_weight")
    first_at: dict[tuple[float, float], Any] = {}
    for row in table:
        for name in given:
            if row[name] is not None and row[name] < 0:
                raise table.error(row, name, f"must be 0 or more, not {row[name]:g}; leave it empty for a safe place")
        if (first := first_at.setdefault((row["x_km"], row["y_km"]), row)) != row:
            raise table.error(row, None, f"row {first.number} gives other values for the same place")
    x_km, y_km = (np.array(table.columns[name]) for name in ("x_km", "y_km"))
    west, south, east, north = shape.bounds_km
    if not (np.hypot(x_km - (west + east) / 2, y_km - (south + north) / 2) < 2 * shape.width_km).any():
        raise InputError(f"{path}: no point is near the shape: check that both use the same x_km and y_km")
    with located(path):
        at = {name: NearestPoint(x_km, y_km, table.columns[name]) for name in given}
    return Hazard(at.get("hazard_min"), at.get("hazard_weight"), floor_min)


def _from_raster(path: Path, grid: _Grid, floor_min: float) -> Hazard:
    raster = without_fill(read_raster(path))[0]
    if grid.holds == "arrival" and grid.time_unit is None:
        with located(path):
            check_holds_times(raster, 'give holds = "weight" to weigh places by it, or time_unit if they are times')
    if re.match(r"GEO(GCS|GCRS|DCRS)|Projection\s+GEOGRAPHIC", raster.crs or "", re.IGNORECASE):
        raise InputError(f"{path}: is in degrees, but a shape is flat: reproject the raster, for instance to UTM")
    if (raster.values < 0).any():
        raise InputError(
            f"{path}: holds the negative value {np.nanmin(raster.values):g}: "
            "if that marks a safe place, declare it as the raster's no-data value"
        )
    unit_km = float(UNITS["distance"][grid.coordinate_unit])
    unit_min = float(UNITS["time"][grid.time_unit or stated_unit(raster, "time") or "min"])

    def value(x_km: Floats, y_km: Floats) -> Floats:
        found = raster.sample(grid.origin[0] + x_km / unit_km, grid.origin[1] + y_km / unit_km)
        return found * unit_min if grid.holds == "arrival" else found

    return Hazard(value, floor_min=floor_min) if grid.holds == "arrival" else Hazard(weight=value)
