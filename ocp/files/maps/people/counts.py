"""Which column of a file holds the people, and which their vehicles."""

from __future__ import annotations

import re

import numpy as np

from ocp.errors import InputError
from ocp.files.io.reading import listed, note
from ocp.files.maps.vectors.features import Features
from ocp.files.tables.columns import Column, squashed
from ocp.models import limits
from ocp.models.arrays import Floats

PEOPLE = Column("people", "number", ("population", "pop", "persons", "residents", "inhabitants", "total_population"))
RATE = Column("vehicles_per_person", "share", ("cars_per_person", "veh_per_person"))
_TOTAL = "(tot|total)?"
_CENSUS = re.compile(rf"{_TOTAL}(pop|population|people|residents|einwohner|befolkning|poblacion){_TOTAL}\d{{0,4}}")
_ID = re.compile(r".*id\d*|no|nr|index|code|unnamed\d*|shape\w*")


def people_in(rows: Features, field: str | None, *, has_total: bool) -> Floats | None:
    """The people in each row. None if no column counts them and none is needed."""
    key = rows.find(PEOPLE, field)[0]
    alike = [other for other in rows.keys if other != key and _CENSUS.fullmatch(squashed(other))]
    if key is None:
        # A "count" may as well be of homes, points or cells.
        count = rows.key(["count"])
        options = [*([count] if count else []), *alike]
        if count and not alike:
            options += [other for other in rows.keys if other != count and _could_count(rows, other)]
        if len(options) > 1:
            raise InputError(f"{rows.path}: which of {listed(options)} counts people? Name it with --population-field")
        key, alike = next(iter(options), None), []
    if key is None:
        if has_total:
            return None
        raise InputError(
            f"{rows.path}: nothing says how many people there are: call a column population, name it with "
            f"--population-field (it has: {rows.shown_keys}), or give --population-total"
        )
    others = f", and not from {listed(alike)}" if alike and not field else ""
    note(f"People are counted from the {rows.called(key)} of {rows.path.name}{others}.")
    return rows.values(key, "number", needed=True, at_least=0, at_most=limits.MAX_VEHICLES)


def _could_count(rows: Features, key: str) -> bool:
    if _ID.fullmatch(squashed(key)) or squashed(key) in RATE.stems:
        return False
    try:
        return bool(np.isfinite(rows.values(key, "number", at_least=0)).any())
    except InputError:
        return False


def rates_in(rows: Features, key: str, people: Floats) -> Floats:
    """The vehicles a person in each row. It may be left out where nobody lives."""
    rates = rows.values(key, "share", at_least=0, at_most=100)
    for index in np.flatnonzero(np.isnan(rates) & (people > 0)).tolist():
        raise InputError(f"{rows.where(index, key)}: it is empty, but people live there")
    note(f"Vehicles a person are from the {rows.called(key)} of {rows.path.name}.")
    return np.nan_to_num(rates)
