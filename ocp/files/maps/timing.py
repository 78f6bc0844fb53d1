"""How soon people respond, and the unit of a file of times that names none."""

from __future__ import annotations

from pathlib import Path

from ocp.files.io.reading import note
from ocp.files.tables.columns import UNITS
from ocp.files.tables.curve_file import load_mobilisation
from ocp.files.tables.reader import Column, read_table

# Past a day, the numbers are far more likely to be seconds.
_LONGEST_RESPONSE_MIN = 1_440


def read_response(path: Path, unit: str | None) -> tuple[list[list[float]], str]:
    """The mobilisation curve as [minutes, share], and a remark on where it came from."""
    table, remark = read_table(path, [Column("time_min", "time", ("lag_min",))]), f"from {path.name}"
    if unit is None and table.unit("time_min") is None:
        unit = likely_unit(path, max(table.columns["time_min"]), _LONGEST_RESPONSE_MIN, "mobilisation")
        remark = f"assumed: the times of {path.name} are in {unit}"
    return [[round(value, 9) for value in point] for point in load_mobilisation(path, unit)], remark


def likely_unit(path: Path, last: float, longest_min: float, flag: str) -> str:
    unit = "seconds" if last > longest_min else "minutes"
    note(
        f"{path.name} names no unit of time. Its values run to {last:,.0f}, so {unit} are assumed: "
        f"{last * UNITS['time'][unit] / 60:,.1f} hours. Set it with --{flag}-unit."
    )
    return unit
