"""The files that go to a planner: the report and, if the plan gives each zone one order, the orders."""

from __future__ import annotations

import dataclasses
import json
from datetime import datetime
from pathlib import Path

from ocp.errors import InputError
from ocp.files.io.documents import read_document, write_document
from ocp.files.io.writing import output_folder, write_csv, write_records, write_text
from ocp.files.results.result_file import RESULT_FILES, load_replay, load_result, write_replay
from ocp.problem.case import Case
from ocp.problem.outcome import Replay, Result, plain
from ocp.problem.plan import Plan
from ocp.report.orders.rows import order_rows
from ocp.report.planner import clock
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.follow_ups import fingerprint, read_follow_ups
from ocp.report.planner.junction_checks import JUNCTIONS_FILE, junction_rows
from ocp.report.planner.provisions import BUSES_FILE
from ocp.report.planner.warning import TRIGGERS_FILE, write_triggers

REPORT_FILE, START_FILE = "report.html", "start.json"
_ORDER_FILES = ("orders.csv", "orders.geojson", "orders.xlsx", START_FILE)
# Every name that may be written, for `check_output`. The alerts are named after their zones.
PLANNER_FILES = (REPORT_FILE, JUNCTIONS_FILE, TRIGGERS_FILE, BUSES_FILE, *_ORDER_FILES, "alerts/001.xml")


def write_orders(result: Result, out: str | Path, *, start_time: str | datetime | None = None) -> None:
    """Write a result's report into a folder and, if the plan gives each zone one order, the orders.

    These come as orders.csv and orders.xlsx. Where the zones have outlines, they also come as orders.geojson, and as
    one draft alert for each zone in the Common Alerting Protocol (CAP) 1.2. Nothing is sent.

    Args:
        result: What `solve` or `load_result` returned. Solve with `policy="orders"` to get one order for each zone.
        out: The folder. It may be the one in which `save_result` has put this result.
        start_time: When minute 0 is, as for `write_report`.
    """
    briefing = dataclasses.replace(Briefing.of(result), start=clock.start_of(start_time))
    with output_folder(out, _existing(Path(out), RESULT_FILES)) as staging:
        write_planner_files(briefing, staging)


def write_replayed(
    case: Case, plan: Plan | None, replay: Replay, no_control: Replay | None, folder: Path, seed: int
) -> None:
    """A replay with its case and plan, and the planner's files for it."""
    write_replay(case, plan, replay, folder, seed)
    write_planner_files(Briefing.of_replay(case, plan, replay, no_control, seed), folder)


def write_planner_files(briefing: Briefing, folder: Path) -> None:
    """The same into a staging folder."""
    _write_report(briefing, folder)
    if briefing.start is not None:
        write_document(folder / START_FILE, "start", {"start_time": briefing.start.isoformat()})
    if not briefing.has_single_orders:
        return
    from ocp.report.orders.alerts import write_alerts
    from ocp.report.orders.workbook import write_workbook

    rows, place = order_rows(briefing), briefing.case.place
    write_csv(folder / "orders.csv", list(rows[0]), (row.values() for row in rows))
    write_workbook(briefing, folder / "orders.xlsx")
    if place is not None:
        features = [{"type": "Feature", "properties": row, "geometry": place.outlines.get(row["zone"])} for row in rows]
        layer = plain({"type": "FeatureCollection", "features": features})
        write_text(folder / "orders.geojson", json.dumps(layer, ensure_ascii=False) + "\n")
        write_alerts(briefing, folder)


def _write_report(briefing: Briefing, folder: Path) -> None:
    from ocp.report.planner.pages import report_page

    report_page(briefing).write(folder / REPORT_FILE)
    if rows := junction_rows(briefing):
        write_csv(folder / JUNCTIONS_FILE, list(rows[0]), (row.values() for row in rows))
    if briefing.trigger_lines:
        write_triggers(briefing.shown, briefing.trigger_lines, folder / TRIGGERS_FILE)
    if stops := briefing.shown.bus_stops:
        write_records(folder / BUSES_FILE, vars(stops[0]), stops)


def stored_briefing(folder: Path) -> Briefing:
    """What a solve or a replay left in a folder, with its start and with what has been found out about it since."""
    is_solved = (folder / "result.json").exists()
    briefing = Briefing.of(load_result(folder)) if is_solved else Briefing.of_replay(*load_replay(folder))
    start = None
    if (folder / START_FILE).is_file():
        if not isinstance(given := read_document(folder / START_FILE, "start").get("start_time"), str):
            raise InputError(f"{folder / START_FILE}: holds no start_time: delete it")
        start = clock.start_of(given, f"{folder / START_FILE}: start_time")
    return dataclasses.replace(briefing, start=start, follow_ups=read_follow_ups(folder, fingerprint(folder)))


def rewrite(briefing: Briefing, folder: Path, *, report_only: bool = False) -> None:
    """Write a stored result's report again, and its orders unless `report_only`. Its other files stay as they are."""
    kept = _existing(folder, RESULT_FILES)
    if report_only:
        kept += [*_existing(folder, _ORDER_FILES), *folder.glob("alerts/*.xml")]
    with output_folder(folder, kept) as staging:
        (_write_report if report_only else write_planner_files)(briefing, staging)


def _existing(folder: Path, names: tuple[str, ...]) -> list[Path]:
    return [folder / name for name in names if (folder / name).is_file()]
