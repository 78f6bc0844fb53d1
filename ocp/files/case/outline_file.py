"""Zone outlines as GeoJSON."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ocp.errors import InputError, unknown
from ocp.files.io.names import respelt
from ocp.files.io.text import located, read_json
from ocp.files.io.writing import write_text
from ocp.problem.outcome import plain
from ocp.problem.place import Place

# How many lists hold each position.
_DEPTHS = {"Point": 0, "MultiPoint": 1, "LineString": 1, "MultiLineString": 2, "Polygon": 2, "MultiPolygon": 3}


def load_outlines(path: Path, zones: Sequence[str]) -> Place:
    """Read one feature for each of some or all of these zones."""
    document = read_json(path)
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise InputError(f"{path}: is not a GeoJSON FeatureCollection")
    outlines: dict[str, Any] = {}
    known = set(zones)
    for number, feature in enumerate(features, 1):
        with located(f"{path}, feature {number}"):
            zone = _zone_of(feature)
            zone = zone if zone in known else respelt([zone], zones)[0]
            if zone not in known:
                raise unknown("zone", zone, zones)
            if zone in outlines:
                raise InputError(f"zone {zone!r} already has an outline: join its parts into one MultiPolygon")
            _check_geometry(feature.get("geometry"))
            outlines[zone] = feature["geometry"]
    return Place(outlines)


def _zone_of(feature: Any) -> str:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    named = {key.strip().lower(): value for key, value in properties.items()} if isinstance(properties, dict) else {}
    zone = named.get("zone")
    if not isinstance(zone, str | int | float):
        raise InputError("it has no zone property")
    return f"{zone:.15g}" if isinstance(zone, float) else str(zone)


def _check_geometry(geometry: Any) -> None:
    if not isinstance(geometry, dict) or str(geometry.get("type")) not in _DEPTHS:
        raise InputError(f"its geometry must be one of {', '.join(_DEPTHS)}")
    positions = [geometry.get("coordinates")]
    for _ in range(_DEPTHS[geometry["type"]]):
        if not all(isinstance(part, list) for part in positions):
            raise InputError(f"its coordinates are not those of a {geometry['type']}")
        positions = [inner for part in positions if part for inner in part]
    for position in positions:
        if not isinstance(position, list) or len(position) < 2 or any(type(x) not in (int, float) for x in position):
            raise InputError(f"its coordinates are not those of a {geometry['type']}")
        if not (abs(position[0]) <= 360 and abs(position[1]) <= 90):
            raise InputError(f"{position[:2]} is not a longitude and latitude: export the outlines in WGS 84")


def write_outlines(place: Place, zones: Sequence[str], path: Path) -> None:
    """Write the outlines of these zones."""
    known = set(zones)
    features = [
        {"type": "Feature", "properties": {"zone": zone}, "geometry": plain(geometry)}
        for zone, geometry in place.outlines.items()
        if zone in known
    ]
    write_text(path, json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False) + "\n")
