"""Measures for the worst cell of a study."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study
from ocp.experiments.measures.measures import Measures, measures
from ocp.report.evacuation_study.tables import worst_first
from ocp.report.experiments import measures as report
from ocp.report.parts.blocks import Block, Heading

MEASURES_FOLDER = "measures"


class CellMeasures(NamedTuple):
    cell: Cell
    found: Measures

    @property
    def blocks(self) -> list[Block]:
        where = f"These were tried in the worst cell, {self.cell.region} under {self.cell.conditions}"
        blocks: list[Block] = [f"{where}. Their files are in the folder {MEASURES_FOLDER}."]
        for heading, own in report.sections(self.found):
            blocks += [*[Heading(heading)] * bool(heading and own), *own]
        return blocks


def measures_in(
    study: Study, workers: int | None, cluster: str | None, say: Callable[[str], None]
) -> CellMeasures | None:
    """None if every cell has failed."""
    cell = next(iter(worst_first(study)), None)
    if cell is None:
        return None
    found = measures(study.case_of(cell), cell.plan, seed=study.seed, workers=workers, cluster=cluster, progress=say)
    return CellMeasures(cell, found)
