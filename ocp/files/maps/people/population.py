"""Homes, with their people and vehicles, from whatever the planner has."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.errors import InputError, check_number
from ocp.files.io.reading import note
from ocp.files.maps import formats
from ocp.files.maps.coordinates import Frame
from ocp.files.maps.people.counts import PEOPLE, RATE, people_in, rates_in
from ocp.files.maps.people.grid import read_grid
from ocp.files.maps.people.joining import matched_rows, note_unplaced
from ocp.files.maps.sources import opened
from ocp.files.maps.vectors.features import Features
from ocp.files.maps.vectors.reader import POINTS, POLYGONS, placed, read_features
from ocp.files.tables.columns import Column
from ocp.models import limits
from ocp.models.arrays import Floats
from ocp.places.polygons import spread

# People are read, and spread finely, this far beyond the roads and the area.
_AROUND_KM = 5.0


@dataclass(frozen=True)
class PopulationOptions:
    """The flags that say how to read the file."""

    field: str | None = None
    table: str | Path | None = None
    join: str | None = None
    total: float | None = None
    rate_field: str | None = None
    rate: float | None = None  # vehicles a person, for everyone

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_number("vehicles_per_person", self.rate, at_least=1e-6, at_most=100)
        if self.total is not None:
            check_number("--population-total", self.total, above=0, at_most=limits.MAX_VEHICLES)


class Population(NamedTuple):
    homes_km: Floats
    people: Floats
    vehicles_per_person: Floats | None = None


def read_population(file: str | Path, frame: Frame, area: Any, options: PopulationOptions) -> Population:
    """The homes in a file. Polygons and large cells are spread into several."""
    extent_km = np.vstack([frame.plane.to_km(frame.roads_lonlat), *([shapely.get_coordinates(area)] if area else [])])
    bounds_km = *(extent_km.min(axis=0) - _AROUND_KM), *(extent_km.max(axis=0) + _AROUND_KM)
    rates = None
    with opened(file, "population") as source:
        if source.format != formats.RASTER:
            hints = [PEOPLE, *(Column(name) for name in (options.field, options.rate_field) if name)]
            features = placed(read_features(source, "population", [POINTS, POLYGONS], hints), frame)
            shapes, (people, rates) = features.shapes, _counted(features, options)
        elif stray := options.field or options.table or options.rate_field:
            raise InputError(f"{source.shown}: is a raster, which has no columns or ids: leave out {str(stray)!r}")
        else:
            shapes, people = read_grid(source, frame, bounds_km, has_total=options.total is not None)
    if not people.any():
        raise InputError(f"{source.shown}: holds no people")
    lived_in = np.flatnonzero(people > 0)
    homes_km, owner = spread(shapes[lived_in], shapely.box(*bounds_km))
    people, rates = (people[lived_in] / np.bincount(owner))[owner], None if rates is None else rates[lived_in][owner]
    if options.total is not None:
        within = people[shapely.intersects_xy(area, *homes_km.T)].sum() if area else 0
        people = people * options.total / (within or people.sum())
        where = " inside the area" if within else ""
        note(f"The population is assumed: {options.total:,.0f} people{where}, shared out over {source.shown.name}.")
    return Population(homes_km, people, rates)


def _counted(features: Features, options: PopulationOptions) -> tuple[Floats, Floats | None]:
    """The people of each feature, and their vehicles a person if a column gives them."""
    area_km2, has_total = shapely.area(features.shapes), options.total is not None
    if options.table is not None:
        return _joined(features, options)
    if set(features.keys) <= {"id"} and not area_km2.any() and not has_total and not features.is_table:
        note(f"{features.path.name} gives no numbers of people, so each point is one person.")
        has_total = True
    people = people_in(features, options.field, has_total=has_total)
    if people is None:
        people = area_km2 if area_km2.all() else np.ones(len(features))
    return people, _rates(features, people, options)


def _joined(features: Features, options: PopulationOptions) -> tuple[Floats, Floats | None]:
    assert options.table is not None
    names = options.field, options.rate_field, (options.join or "").rpartition("=")[2], *features.keys[:200]
    with opened(options.table, "population-table") as source:
        table = read_features(source, "population-table", [], [PEOPLE, *(Column(name) for name in names if name)])
    rows = matched_rows(features, table, options.join)
    used, row = np.unique(rows[rows >= 0], return_inverse=True)
    matched = table.only(np.isin(np.arange(len(table)), used))
    counts = people_in(matched, options.field, has_total=False)
    assert counts is not None
    note_unplaced(table, rows, matched.find(PEOPLE, options.field)[0])
    # Shapes with the same id share its people by area.
    weight = np.maximum(shapely.area(features.shapes[rows >= 0]), 1e-12)
    people, rates = np.zeros((2, len(features)))
    people[rows >= 0] = counts[row] * weight / np.bincount(row, weight)[row]
    if options.rate_field in features.keys or (own := _rates(matched, counts, options)) is None:
        return people, _rates(features, people, options)
    rates[rows >= 0] = own[row]
    return people, rates


def _rates(rows: Features, people: Floats, options: PopulationOptions) -> Floats | None:
    key = None if options.rate else rows.find(RATE, options.rate_field)[0]
    return None if key is None else rates_in(rows, key, people)
