"""GeoJSON features, on the plane."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from ocp.errors import InputError, unknown
from ocp.files.io.text import check_file, located, read_json
from ocp.files.maps.coordinates import Frame, parse_crs
from ocp.files.tables.columns import Kind, squashed
from ocp.files.tables.numbers import marks_in, parse_number, settle_marks
from ocp.places.polygons import repaired


class Features(NamedTuple):
    """Shapes in km, with polygons made valid, and their properties."""

    path: Path
    shapes: list[Any]
    properties: list[dict[str, Any]]

    def where(self, index: int) -> str:
        """The place of a feature, for messages."""
        return f"{self.path}, feature {index + 1}"

    @property
    def keys(self) -> list[str]:
        """Every property that some feature has a value for."""
        return list(dict.fromkeys(k for own in self.properties for k, value in own.items() if value is not None))

    def key(self, usual: Sequence[str], asked: str | None = None) -> str | None:
        """The property that was asked for, or else the first of the usual ones, in any case or spacing."""
        known = {squashed(key): key for key in self.keys}
        if asked is not None and squashed(asked) not in known:
            raise InputError(f"{self.path}: {unknown('property', asked, self.keys)}")
        return next((known[name] for name in map(squashed, [asked] if asked else usual) if name in known), None)

    def texts(self, key: str | None) -> list[str]:
        """A property as text, empty where a feature has none."""
        values = (own.get(key) if key else None for own in self.properties)
        return ["" if v is None else f"{v:.15g}" if isinstance(v, float) else str(v).strip() for v in values]

    def numbers(self, key: str | None, kind: Kind) -> list[float | None]:
        """A property as numbers, which may be written as text. None where a feature has none."""
        values = [own.get(key) if key else None for own in self.properties]
        marks = settle_marks(kind, marks_in(values), marks_in(values), comma_separated=False)
        numbers: list[float | None] = []
        for index, value in enumerate(values):
            with located(f"{self.where(index)}, property {key!r}"):
                cell = value if isinstance(value, float) else str(value)
                numbers.append(None if value in (None, "") else parse_number(cell, kind, None, marks))
        return numbers


def is_geojson(path: Path) -> bool:
    """Whether a file is GeoJSON and not a table. Formats that are neither are refused."""
    if check_file(path).suffix.lower() in (".shp", ".gpkg", ".kml", ".kmz", ".gml", ".zip", ".tif", ".tiff"):
        raise InputError(f"{path}: this format is not read here: export it as GeoJSON")
    return path.suffix.lower() in (".geojson", ".json")


def read_features(path: Path, frame: Frame, crs: Any = None) -> Features:
    """Read a feature collection, a feature or a bare geometry. `crs` overrules the file's own."""
    is_geojson(path)
    data = read_json(path)
    if not isinstance(data, dict) or "type" not in data:
        raise InputError(f"{path}: is not GeoJSON: it has no type")
    items = data.get("features") if data["type"] == "FeatureCollection" else [data]
    if not isinstance(items, list) or not items:
        raise InputError(f"{path}: holds no features")
    features = Features(path, [], [])
    for index, item in enumerate(items):
        with located(features.where(index)):
            if not isinstance(item, dict):
                raise InputError("is not a GeoJSON feature")
            features.shapes.append(_shape(item.get("geometry", item if item.get("type") != "Feature" else None)))
        features.properties.append(item["properties"] if isinstance(item.get("properties"), dict) else {})
    with located(path):
        declared = crs or _declared_crs(data.get("crs"))
    shapes = np.array(features.shapes, dtype=object)
    polygonal = shapely.get_dimensions(shapes) == 2
    if invalid := np.flatnonzero(polygonal & ~shapely.is_valid(shapes)).tolist():
        reason = shapely.is_valid_reason(shapes[invalid[0]]).partition("[")[0].lower()
        frame.warnings.append(
            f"{path.name}: repaired {len(invalid):,} invalid polygon(s), first feature {invalid[0] + 1} ({reason})."
        )
    shapes = frame.place(shapes, declared, path, features.where)
    for index in np.flatnonzero(polygonal).tolist():
        ground = repaired(shapes[index])
        shapes[index] = shapes[index].centroid if ground.is_empty else ground
    return features._replace(shapes=list(shapes))


def _shape(geometry: Any) -> Any:
    if geometry is None:
        raise InputError("has no geometry: give it one, or remove it")
    try:
        with np.errstate(invalid="ignore"):
            found = shape(_flat(geometry))
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"its geometry is not valid GeoJSON: {error}") from None
    if found.is_empty or not np.isfinite(shapely.get_coordinates(found)).all():
        raise InputError("its geometry is empty, or has a coordinate that is not a number")
    return found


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
    name = details.get("name", details.get("code")) if isinstance(details, dict) else member
    return parse_crs(re.sub(r"^https?://.*/EPSG/\w+/", "EPSG:", str(name)))
