"""Tables as features: with a column of WKT, or with columns for longitude and latitude."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ocp.errors import InputError
from ocp.files.io.text import located
from ocp.files.maps.coordinates import parse_crs
from ocp.files.maps.vectors.features import Features
from ocp.files.tables.numbers import marks_in
from ocp.files.tables.reader import Column, read_cells
from ocp.models import limits

_POSITION = (
    Column("lon", "degrees", ("longitude", "lng", "long", "origin_lon", "home_lon", "x", "easting", "x_m", "x_coord")),
    Column("lat", "degrees", ("latitude", "origin_lat", "home_lat", "y", "northing", "y_m", "y_coord")),
)
_GEOMETRY = Column("geometry", aliases=("wkt", "geom", "the_geom", "shape"))
_WKT = re.compile(r"\s*(SRID=\d+;)?\s*((MULTI)?(POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)[ ZM]*(\(|EMPTY)", re.I)


def plain_table(
    path: Path, shown: Path, hints: Sequence[Column], max_rows: int | None = None, is_summed: bool = False
) -> Features:
    """A table's rows, with no shapes. `hints` are columns that it may have, which help to find its header."""
    table, delimiter = read_cells(path, hints, max_rows, is_summed=is_summed)
    shapes = np.full(len(table), None)
    return Features(shown, shapes, table.columns, table.numbers, is_table=True, is_comma_separated=delimiter == ",")


def from_table(path: Path, shown: Path, hints: Sequence[Column], may_be_points: bool) -> Features:
    """A table's rows with their shapes."""
    most = None if may_be_points else limits.MAX_FEATURES
    rows = plain_table(path, shown, [*_POSITION, _GEOMETRY, *hints], most, is_summed=True)
    lon, lat = (rows.find(column)[0] for column in _POSITION) if may_be_points else (None, None)
    key = wkt_column(rows)
    if lon and lat:
        x, y = (rows.values(axis, "degrees", needed=True) for axis in (lon, lat))
        others = {key: values for key, values in rows.columns.items() if key not in (lon, lat)}
        marks = marks_in([*rows.columns[lon], *rows.columns[lat]])
        return rows.replace(shapes=shapely.points(x, y), columns=others, marks=marks)
    if key is None:
        wanted = "the columns lon and lat, or a column" if may_be_points else "a column"
        raise InputError(f"{shown}: does not say where things are: it needs {wanted} of WKT, and has {rows.shown_keys}")
    return with_wkt(rows, key)


def wkt_column(rows: Features) -> str | None:
    """The column that holds shapes as WKT, whatever it is called."""
    first = {key: next((cell for cell in cells if str(cell).strip()), "") for key, cells in rows.columns.items()}
    keys = [key for key, cell in first.items() if isinstance(cell, str) and _WKT.match(cell)]
    return min(keys, key=lambda key: key.lower() not in (_GEOMETRY.name, *_GEOMETRY.aliases), default=None)


def with_wkt(rows: Features, key: str) -> Features:
    """The rows with that column as their shapes."""
    texts = rows.texts(key)
    codes = {found[1] for text in texts if (found := re.match(r"SRID=(\d+);", text, re.I))}
    if len(codes) > 1:
        raise InputError(f"{rows.path}: mixes the projections {', '.join(sorted(codes))}: export it in one")
    with located(rows.path):
        crs = parse_crs(f"EPSG:{codes.pop()}") if codes else rows.crs
    shapes = parse_wkt([text.rpartition(";")[2] for text in texts])
    for index in np.flatnonzero(shapely.is_missing(shapes) & np.array(list(map(bool, texts)))).tolist():
        raise InputError(f"{rows.where(index, key)}: {texts[index][:40]!r} is not valid WKT, or has been cut short")
    return rows.replace(shapes=shapes, columns={k: v for k, v in rows.columns.items() if k != key}, crs=crs)


def parse_wkt(texts: Sequence[str]) -> Any:
    """Flat shapes, with None for text that is not a point, line or polygon."""
    # GEOS overflows its stack on deep nesting, and shapely cannot hold curves.
    known = [
        text if _WKT.match(text) and not re.search("(?i)(collection.*){2}|curve|circ", text) else None for text in texts
    ]
    with np.errstate(all="ignore"):
        return shapely.force_2d(shapely.from_wkt(np.array(known, dtype=object), on_invalid="fix"))
