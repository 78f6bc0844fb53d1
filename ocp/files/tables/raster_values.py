"""What the values of a raster mean: their unit, and the marks that stand for no data."""

from __future__ import annotations

import dataclasses
import re

import numpy as np

from ocp.errors import InputError
from ocp.files.io.rasters import Raster
from ocp.files.tables.columns import UNITS, Kind, ending_unit

# The largest values of the whole-number types, and rows of nines.
_FILLS = (9_999, 32_767, 65_535, 99_999, 999_999, 9_999_999, 99_999_999, 2**31 - 1, 2**32 - 1)
_HUGE = 1e15


def stated_unit(raster: Raster, kind: Kind) -> str | None:
    """The unit of this kind that the band names, or else that ends its description, as in "Arrival (h)"."""
    if not raster.unit:
        return ending_unit(raster.description, kind)
    unit = re.split(r"\s+(?:after|since|from|above)\b", raster.unit.casefold())[0].strip(" .()[]")
    return unit if unit in UNITS[kind] else None


def check_holds_times(raster: Raster, remedy: str) -> None:
    """Refuse a raster that says it holds something else."""
    if stated_unit(raster, "time") is None:
        if stated_unit(raster, "distance") or re.search("depth", raster.description, re.IGNORECASE):
            label = ", ".join(filter(None, [raster.description[:60], raster.unit[:20]]))
            raise InputError(f"it holds depths ({label}), not times of arrival: {remedy}")
        if raster.unit:
            raise InputError(f"its unit is {raster.unit[:40]!r}, which is no unit of time: {remedy}")


def without_fill(raster: Raster) -> tuple[Raster, list[float]]:
    """The raster without the usual marks for no data that it has not declared, and those marks.

    A mark counts as one only if it stands well clear of all other values.
    """
    values, fills = np.unique(raster.values[np.isfinite(raster.values)]).tolist(), list[float]()
    while values and (values[-1] >= _HUGE or (values[-1] in _FILLS and values[-1] > 2 * max(values[-2:-1] or [0]))):
        fills.append(values.pop())
    if fills:
        raster = dataclasses.replace(raster, values=np.where(raster.values >= fills[-1], np.nan, raster.values))
    return raster, fills
