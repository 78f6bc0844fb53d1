"""The mobilisation curve as a table."""

from __future__ import annotations

from pathlib import Path

from ocp.errors import check_choice, check_number
from ocp.files.tables.columns import UNITS
from ocp.files.tables.reader import Column, read_table
from ocp.models.behaviour import Behaviour
from ocp.models.limits import MAX_TIME_MIN

_SHARE_NAMES = ("share departed", "cumulative share", "cumulative probability", "departed", "cumulative", "probability")
_COLUMNS = (Column("time_min", "time", ("lag_min",)), Column("share", "share", _SHARE_NAMES))


def load_mobilisation(path: str | Path, unit: str | None = None) -> tuple[tuple[float, float], ...]:
    """Read (minutes, cumulative share) points. `unit`, such as "s", is for a time header that states none."""
    table = read_table(path, _COLUMNS)
    units, stated = UNITS["time"], table.unit("time_min")
    if unit is not None:
        check_choice("unit of time", unit, units)
    if stated is None and unit is None:
        cause = 'the header gives no unit: write time_s or time_min, or set behaviour.mobilisation_unit to "s" or "min"'
        raise table.error(table.header_row, "time_min", cause)
    if stated and unit and units[stated] != units[unit]:
        raise table.error(table.header_row, "time_min", f"the header's unit is not {unit!r}, the one given for it")
    factor = units[unit if unit and not stated else "min"]
    points: list[tuple[float, float]] = []
    for row in table:
        point = row["time_min"] * factor.numerator / factor.denominator, row["share"]
        with table.at(row):
            check_number("time_min", point[0], at_least=0, at_most=MAX_TIME_MIN)
            check_number("share", point[1], at_least=0, at_most=1)
        for column, now, before in zip(_COLUMNS, point, points[-1] if points else point, strict=True):
            if now < before:
                raise table.error(row, column.name, "it is less than in the row above, but the curve is cumulative")
        points.append(point)
    with table.at(table.numbers[-1], "share"):
        Behaviour(points)
    return tuple(points)
