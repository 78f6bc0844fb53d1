"""When the hazard reaches each home, and how soon people respond. Such files often name no unit or projection."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_choice
from ocp.files.io.rasters import Raster, read_raster
from ocp.files.io.text import located
from ocp.files.maps.coordinates import LONLAT, Frame, parse_crs
from ocp.files.tables.columns import UNITS
from ocp.files.tables.curve_file import load_mobilisation
from ocp.files.tables.reader import Column, read_table
from ocp.models.arrays import Floats
from ocp.places.plane import reproject

# Past a day to respond, or a week for a hazard to arrive, the numbers are far more likely to be seconds.
_LONGEST_RESPONSE_MIN = 1_440
_LONGEST_HAZARD_MIN = 10_080
_WEB_MERCATOR = "EPSG:3857"
_SAME_PLACE_METRES = 10.0


def read_response(path: Path, unit: str | None, warnings: list[str]) -> tuple[list[list[float]], str]:
    """The mobilisation curve as [minutes, share], and a remark on where it came from."""
    table, remark = read_table(path, [Column("time_min", "time", ("lag_min",))]), f"from {path.name}"
    if unit is None and table.unit("time_min") is None:
        unit = _likely_unit(path, max(table.columns["time_min"]), _LONGEST_RESPONSE_MIN, "mobilisation", warnings)
        remark = f"assumed: the times of {path.name} are in {unit}"
    return [[round(value, 9) for value in point] for point in load_mobilisation(path, unit)], remark


def read_hazard(path: Path, homes_km: Floats, frame: Frame, crs: Any, unit: str | None) -> Floats:
    """Minutes until the hazard reaches each home; infinite where it never does."""
    raster, lonlat = read_raster(path), frame.plane.to_lonlat(homes_km)
    times = raster.values[np.isfinite(raster.values)]
    if (times < 0).any():
        raise InputError(
            f"{path}: an arrival time cannot be {times.min():g}: make it the no-data value if it means never"
        )
    if crs is None:
        with located(path):
            crs = parse_crs(raster.crs) if raster.crs else _likely_crs(raster, lonlat, frame)
        if not raster.crs:
            frame.warnings.append(
                f"{path.name} names no projection. It covers the homes in {crs.name}, so that is assumed. "
                "Set it with --hazard-crs."
            )
    points = reproject(lonlat, LONLAT, crs)
    covered = _covers(raster, points)
    if not covered.any():
        raise InputError(f"{path}: read as {crs.name}, it covers none of the homes: check it, or give --hazard-crs")
    if not covered.all():
        frame.warnings.append(f"{(~covered).sum():,} population point(s) lie off {path.name}, and are taken as safe.")
    if unit is None:
        unit = _likely_unit(path, times.max(initial=0), _LONGEST_HAZARD_MIN, "hazard", frame.warnings)
    check_choice("unit of time", unit, UNITS["time"])
    arrival = raster.sample(*points.T)
    return np.where(np.isnan(arrival), np.inf, arrival * float(UNITS["time"][unit]))


def _likely_unit(path: Path, last: float, longest_min: float, flag: str, warnings: list[str]) -> str:
    unit = "seconds" if last > longest_min else "minutes"
    warnings.append(
        f"{path.name} names no unit of time. Its values run to {last:,.0f}, so {unit} are assumed: "
        f"{last * UNITS['time'][unit] / 60:,.1f} hours. Set it with --{flag}-unit."
    )
    return unit


def _covers(raster: Raster, points: Floats) -> np.ndarray:
    extent = Raster(np.broadcast_to(0.0, raster.values.shape), raster.transform)
    return np.isfinite(extent.sample(*points.T))


def _likely_crs(raster: Raster, lonlat: Floats, frame: Frame) -> Any:
    """The one usual projection that puts homes on the grid. Countries often stretch a UTM zone over its neighbour."""
    zone, hemisphere = int((frame.plane.lon + 180) // 6), 32600 if frame.plane.lat >= 0 else 32700
    utm = [f"EPSG:{hemisphere + (zone + step) % 60 + 1}" for step in (0, -1, 1)]
    fits = []
    for crs in map(parse_crs, filter(None, [frame.given_crs, frame.roads_crs, LONLAT, *utm, _WEB_MERCATOR])):
        if _covers(raster, points := reproject(lonlat, LONLAT, crs)).any():
            fits.append((crs, points[np.isfinite(points).all(axis=1)][0]))
    rivals = [crs for crs, point in fits if np.abs(point - fits[0][1]).max() > _SAME_PLACE_METRES]
    if not fits or rivals:
        cause = f"both {fits[0][0].name} and {rivals[0].name} put" if fits else "none of the usual ones puts"
        raise InputError(f"it names no projection, and {cause} it over the homes: give it with --hazard-crs")
    return fits[0][0]
