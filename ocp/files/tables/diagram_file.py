"""The measured points of a diagram as a table."""

from __future__ import annotations

from pathlib import Path

from ocp.errors import check_number
from ocp.files.io.text import located
from ocp.files.tables.reader import Column, read_table
from ocp.models.tabulated import MOST_POINTS, TabulatedDiagram

_COLUMNS = (
    Column("density_vpkm", "density", ("densities_vpkm",)),
    Column("speed_kmh", "speed", ("speeds_kmh", "mean_speed_kmh")),
)


def load_diagram(path: str | Path, *, fit: bool) -> TabulatedDiagram:
    """Read densities per lane and speeds, in the units that their headers state."""
    table = read_table(path, _COLUMNS, MOST_POINTS)
    table.require_units(*table.columns)
    for row in table:
        with table.at(row):
            for name, value in row.items():
                check_number(name, value, at_least=0)
    with located(table.path):
        return TabulatedDiagram(table.columns["density_vpkm"], table.columns["speed_kmh"], fit=fit)
