"""A study's files: its document, its workbook, its figures as data, and the inputs that repeat it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from openpyxl import Workbook

from ocp.evaluation.replay import no_control_beside, simulate
from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study
from ocp.files.case.case_writer import CASE_FILES, write_case
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.files.results.result_file import REPLAY_FILES
from ocp.files.study_file import write_study
from ocp.models.scenarios.events import Surprise
from ocp.report.evacuation_study import document, tables
from ocp.report.evacuation_study.document import INPUTS_FOLDER, STUDY_FILE
from ocp.report.evacuation_study.worst_cell import MEASURES_FOLDER, CellMeasures
from ocp.report.experiments.measures import write_measures
from ocp.report.orders.files import PLANNER_FILES, write_replayed
from ocp.report.parts import sheets
from ocp.report.parts.blocks import Alert
from ocp.report.planner import opening

CELL_FOLDER = "cell"
STUDY_FILES = (
    *("summary.json", "cells.csv", "report.html", "study.xlsx"),
    *(f"{INPUTS_FOLDER}/{name}" for name in (*CASE_FILES, STUDY_FILE)),
    *(f"{CELL_FOLDER}/{name}" for name in (*REPLAY_FILES, *PLANNER_FILES)),
)
_SHORT = {tables.AT_ONCE: "at once", tables.LIVE: "live traffic", tables.ORDERS: "orders"}
# The sheets that list one of a replay's own tables for each cell.
_LISTED = {"Zones": "zones", "Exits": "exits", "Bottlenecks": "bottlenecks", "Losses": "losses_by_zone"}
_LISTED |= {"Pickups": "pickups", "Bus calls": "bus_stops", "Refuges": "refuges", "Engines": "engines"}
# A sheet with more takes minutes to write. summary.json has them all.
_MOST_ROWS = 20_000


def write_study_files(study: Study, folder: Path, measures: CellMeasures | None = None) -> None:
    """Into a staging folder. A study of one cell on streets also gets that cell's own result."""
    write_json(folder / "summary.json", {"format": FORMAT} | study.summary())
    table = study.table()
    write_csv(folder / "cells.csv", list(table[0]), (row.values() for row in table))
    document.study_page(study, measures.blocks if measures else ()).write(folder / "report.html")
    _write_workbook(study, measures, folder / "study.xlsx")
    if measures:
        write_measures(measures.found, folder / MEASURES_FOLDER)
    write_case(study.case, folder / INPUTS_FOLDER)
    write_study(study.zones, study.conditions, study.shadow_share, folder / INPUTS_FOLDER / STUDY_FILE)
    if len(study.cells) == 1 and study.case.streets is not None and study.cells[0].plan is not None:
        _write_cell(study, study.cells[0], folder / CELL_FOLDER)


def _write_cell(study: Study, cell: Cell, folder: Path) -> None:
    case, plan, seed = study.case_of(cell), cell.plan, study.seed
    # A case file cannot say that an event may only lower what another leaves.
    if not any(isinstance(event, Surprise) for event in case.events):
        replay = simulate(case, plan, seed=seed)
        write_replayed(case, plan, replay, no_control_beside(case, plan, seed), folder, seed)


def _write_workbook(study: Study, measures: CellMeasures | None, path: Path) -> None:
    book = Workbook()
    book.active.title = "Read first"
    sheets.fill(book.active, _read_first(study), widest=2 * sheets.WIDEST)
    names = ["Region, minutes", *(condition.name for condition in study.conditions)]
    found: dict[str, list[list[Any]]] = {
        f"{heading}, {_SHORT[label]}": [names, *tables.by_region(study, partial(tables.time_of, label=label, key=key))]
        for key, heading in tables.TIMES.items()
        for label in tables.labels_of(study)
    }
    found["Cells"] = _rows(study.table())
    found["Orders"] = _rows([own for cell in study.cells for own in _orders(study, cell)])
    found |= {title: _rows(list(_listed(study, key))) for title, key in _LISTED.items()}
    found["Measures"] = _rows(measures.found.table() if measures else [])
    for title, (header, rows) in (
        ("Regions", document.region_rows(study)),
        ("Conditions", document.condition_rows(study)),
    ):
        found[title] = [header, *rows]
    for title, rows in found.items():
        if rows:
            sheets.fill(sheet := book.create_sheet(title), rows)
            sheet.freeze_panes = "B2"
    sheets.save(book, path)


def _read_first(study: Study) -> list[list[str]]:
    rows = [[study.case.name, "Evacuation study"]]
    for block in document.findings(study):
        rows.append([block.title, block.text] if isinstance(block, Alert) else ["Note", str(block)])
    rows.append(["Units", "All times in the other sheets are in minutes. An empty time never comes."])
    rows += [["Assumed", line] for line in document.assumptions(study)]
    rows += [["Assumed in the case", line] for line in opening.assumptions(study.case)]
    return [*rows, ["To repeat a cell", " ".join(document.repeating(study))]]


def _orders(study: Study, cell: Cell) -> Iterator[dict[str, Any]]:
    for release in (own for own in cell.plan or () if own.zone in study.zones[cell.region]):
        assert cell.orders is not None
        row = {"region": cell.region, "conditions": cell.conditions, "zone": release.zone}
        needed = {key: cell.orders[key].get(release.zone) for key in ("warning_needed_min", "trigger_min")}
        yield row | {"order_min": release.start_min, "route": release.route} | needed


def _listed(study: Study, key: str) -> Iterator[dict[str, Any]]:
    for cell in study.cells:
        for label, figures in tables.runs_of(cell).items():
            for row in figures[key] if label != tables.LIVE else ():
                yield {"region": cell.region, "conditions": cell.conditions, "run": _SHORT[label], **row}


def _rows(records: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """With a header, unless there are none."""

    def shown(value: Any) -> Any:
        return ", ".join(value) if isinstance(value, list) else round(value, 5) if isinstance(value, float) else value

    rows = [[shown(value) for value in record.values()] for record in records[:_MOST_ROWS]]
    if len(records) > _MOST_ROWS:
        rows.append([f"{len(records) - _MOST_ROWS:,} more rows are in summary.json.", *[None] * (len(rows[0]) - 1)])
    return [list(records[0]), *rows] if records else []
