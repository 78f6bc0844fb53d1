"""Population, exits, zones and the area, each on the plane."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ocp.errors import InputError, check_count, check_number
from ocp.files.io.text import located
from ocp.files.maps.coordinates import Frame
from ocp.files.maps.features import Features, is_geojson, read_features
from ocp.files.tables.reader import Column, Table, read_table
from ocp.models import limits
from ocp.models.arrays import Floats
from ocp.models.network import Exit
from ocp.places.polygons import spread, united
from ocp.places.zoning import distinct
from ocp.streets.routing import NEAREST

_POSITION = (
    Column("lon", "degrees", ("longitude", "lng", "long", "origin_lon", "home_lon", "x", "easting", "x_m")),
    Column("lat", "degrees", ("latitude", "origin_lat", "home_lat", "y", "northing", "y_m")),
)
_PEOPLE = ("people", "population", "pop", "persons", "residents", "inhabitants", "total_population", "count")
_NAMES = ("name", "navn", "namn", "naam", "nom", "nombre", "nome", "label", "title")
_ZONE_NAMES = ("zone", "zone_name", *_NAMES, "district")
_CAPACITY = Column("capacity_vph", "flow", required=False)


def read_population(path: Path, frame: Frame, field: str | None) -> tuple[Floats, Floats]:
    """Homes, and the people in each. Polygons are spread into several homes."""
    counts: list[float | None]
    if is_geojson(path):
        features = read_features(path, frame)
        key = features.key(_PEOPLE, field)
        if key is None and (features.keys or shapely.area(features.shapes).any()):
            raise InputError(
                f"{path}: no property says how many people there are: call it population, or name it with "
                f"--population-field (it has: {', '.join(features.keys[:12]) or 'none'})"
            )
        if key is None:
            frame.warnings.append(f"{path.name} gives no numbers of people, so each point is one person.")
        counts = features.numbers(key, "number") if key else [1.0] * len(features.shapes)
        for index, count in enumerate(counts):
            with located(features.where(index)):
                check_number(f"property {key!r}", count, at_least=0, at_most=limits.MAX_VEHICLES)
        homes_km, owner = spread(features.shapes)
        people = (np.array(counts) / np.bincount(owner))[owner]
    else:
        column = Column(field, "number") if field else Column("people", "number", _PEOPLE[1:])
        table = read_table(path, [*_POSITION, column])
        for row in table:
            with table.at(row, column.name):
                check_number("the number of people", row[column.name], at_least=0, at_most=limits.MAX_VEHICLES)
        homes_km, people = _points_km(table, frame), np.array(table.columns[column.name])
    if not people.any():
        raise InputError(f"{path}: holds no people")
    return homes_km[people > 0], people[people > 0]


def read_exits(path: Path, frame: Frame) -> list[Exit]:
    """The exits, with different names, and with a capacity where the file gives one."""
    if is_geojson(path):
        features = read_features(path, frame)
        for index, point in enumerate(features.shapes):
            if shapely.get_num_coordinates(point) != 1:
                raise InputError(f"{features.where(index)}: an exit must be a point, not a {point.geom_type}")
        names = features.texts(features.key((*_NAMES, "exit", "id")))
        capacities = features.numbers(features.key(("capacity_vph", "capacity")), "flow")
        xy_km, places = shapely.get_coordinates(features.shapes), [features.where(i) for i in range(len(names))]
    else:
        named = Column("name", aliases=("exit", "exit_name", *_NAMES[1:], "id"), required=False)
        table = read_table(path, [named, *_POSITION, _CAPACITY])
        names, capacities = [name or "" for name in table.columns["name"]], list(table.columns["capacity_vph"])
        xy_km, places = _points_km(table, frame), [f"{path}, row {number}" for number in table.numbers]
    with located(path):
        check_count("the number of exits", len(names), at_most=limits.MAX_EXITS)
    names = _named(names, "Exit", path, frame, taken=[NEAREST])
    exits = []
    for name, capacity_vph, (lon, lat), place in zip(
        names, capacities, frame.plane.to_lonlat(xy_km).round(7).tolist(), places, strict=True
    ):
        with located(place):
            exits.append(Exit(name, capacity_vph, lon=lon, lat=lat))
    return exits


def read_zones(path: Path, frame: Frame, field: str | None) -> dict[str, Any]:
    """Each zone's polygon, by name."""
    features = read_features(path, frame)
    for index, polygon in enumerate(features.shapes):
        if not polygon.area:
            raise InputError(f"{features.where(index)}: a zone must be a polygon that covers some ground")
    with located(path):
        check_count("the number of zones", len(features.shapes), at_most=limits.MAX_ZONES)
    key = features.key(_ZONE_NAMES, field)
    if key is None:
        key = _likely_name(features)
        source = f"by the property {key!r}" if key else "by their order"
        frame.warnings.append(f"The zones of {path.name} are named {source}. Choose a property with --zone-field.")
    return dict(zip(_named(features.texts(key), "District", path, frame), features.shapes, strict=True))


def read_area(path: Path, frame: Frame) -> Any:
    """The ground that the file's polygons cover together."""
    polygons = [polygon for polygon in read_features(path, frame).shapes if polygon.area]
    if not polygons:
        raise InputError(f"{path}: holds no polygon, so it cannot be the area")
    return united(polygons)


def _points_km(table: Table, frame: Frame) -> Floats:
    points = shapely.points(table.columns["lon"], table.columns["lat"])
    placed = frame.place(points, None, table.path, lambda i: f"{table.path}, row {table.numbers[i]}")
    return np.asarray(shapely.get_coordinates(placed))


def _likely_name(features: Features) -> str | None:
    """Of the properties that tell all the features apart, the first that looks most like a name."""
    keys = [key for key in features.keys if len(set(features.texts(key)) - {""}) == len(features.shapes)]
    ranks = {
        key: ("name" in key.lower(), any(map(str.isalpha, features.texts(key)[0])), key.lower().endswith("id"))
        for key in keys
    }
    return max((key for key in keys if any(ranks[key])), key=ranks.__getitem__, default=None)


def _named(names: list[str], kind: str, path: Path, frame: Frame, taken: list[str] | None = None) -> list[str]:
    names = [name or f"{kind} {number}" for number, name in enumerate(names, 1)]
    for number, name in enumerate(names, 1):
        # JSON can spell these, but no text file can hold them.
        if broken := re.search("[\0\ud800-\udfff]", name):
            raise InputError(f"{path}, feature {number}: the name {name!r} holds {broken[0]!r}, which is not text")
    unique = distinct(names, taken or [])
    if changed := [new for old, new in zip(names, unique, strict=True) if new != old]:
        frame.warnings.append(f"{path.name} has names that are already in use; they became {listed(changed)}.")
    return unique


def listed(names: list[str], most: int = 8) -> str:
    """A few names for a message."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")
