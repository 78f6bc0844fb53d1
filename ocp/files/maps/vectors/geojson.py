"""GeoJSON. GDAL is not used, because it fetches a projection that a file links to and skips broken features."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from ocp.errors import InputError
from ocp.files.io.text import located
from ocp.files.maps.coordinates import parse_crs
from ocp.files.maps.formats import not_read
from ocp.files.maps.vectors.features import Features, columns_of


def from_geojson(data: Any, path: Path, *, with_ids: bool) -> Features:
    """A feature collection, a feature or a bare geometry. `with_ids` makes a property of the features' own ids."""
    if isinstance(data, dict) and data.keys() & {"geometryType", "spatialReference"} and "type" not in data:
        raise not_read(path, "Esri JSON")
    if not isinstance(data, dict) or "type" not in data:
        raise InputError(f"{path}: is not GeoJSON: it has no type")
    if data["type"] == "Topology":
        raise not_read(path, "TopoJSON")
    if any(isinstance(part, dict) and part.get("exceededTransferLimit") for part in (data, data.get("properties"))):
        raise InputError(f"{path}: is only the first part of a layer (exceededTransferLimit): download all of it")
    items = data.get("features") if data["type"] == "FeatureCollection" else [data]
    items = items if isinstance(items, list) else []
    shapes = np.full(len(items), None)
    features = Features(path, shapes, {}, range(1, len(items) + 1))
    for index, item in enumerate(items):
        with located(features.where(index)):
            if not isinstance(item, dict):
                raise InputError("is not a GeoJSON feature")
            shapes[index] = _shape(item.get("geometry", item if item.get("type") != "Feature" else None))
    rows: list[Any] = [item["properties"] if isinstance(item.get("properties"), dict) else {} for item in items]
    with located(path):
        columns = {key: list(map(_value, values)) for key, values in columns_of(rows, "features").items()}
        if with_ids and any("id" in item for item in items):
            columns.setdefault("id", [item.get("id") for item in items])
        return features.replace(columns=columns, crs=_declared_crs(data.get("crs")))


def _value(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def _shape(geometry: Any) -> Any:
    if geometry is None:
        return None
    try:
        with np.errstate(invalid="ignore"):
            return shapely.force_2d(shape(_flat(geometry)))
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"its geometry is not valid GeoJSON: {error}") from None


def _flat(part: Any) -> Any:
    """A geometry without heights or measures, which some of its positions may have and others not."""
    if isinstance(part, dict):
        return {key: _flat(value) for key, value in part.items()}
    if not isinstance(part, list) or not part:
        return part
    return [_flat(inner) for inner in part] if isinstance(part[0], list | dict) else part[:2]


def _declared_crs(member: Any) -> Any:
    if member is None:
        return None
    details = member.get("properties") if isinstance(member, dict) else None
    name = details.get("name", details.get("code", details.get("href"))) if isinstance(details, dict) else member
    return parse_crs(re.sub(r"^https?://.*/EPSG/\w+/(?=\d+$)", "EPSG:", str(name)))
