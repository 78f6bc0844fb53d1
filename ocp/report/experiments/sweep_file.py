"""The files of a sweep."""

from __future__ import annotations

from pathlib import Path

from ocp.experiments.parameter_sweep import Sweep
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.files.tables.plan_file import save_plan

SWEEP_FILES = ("summary.json", "sweep.csv", "plans/point-1.csv")


def write_sweep(sweep: Sweep, folder: Path) -> None:
    """Write the table and each point's plan into a staging folder. Points count from 1."""
    table = sweep.table()
    write_json(folder / "summary.json", {"format": FORMAT} | sweep.summary())
    write_csv(folder / "sweep.csv", ["point", *table[0]], ([i, *row.values()] for i, row in enumerate(table, 1)))
    for number, point in enumerate(sweep, 1):
        if point.result and point.result.plan:
            save_plan(point.result.plan, folder / "plans" / f"point-{number}.csv")
