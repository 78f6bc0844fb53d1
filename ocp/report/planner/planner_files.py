"""The files that go to a planner: the report, and the orders as a table and a map layer."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from ocp.files.io.writing import write_csv, write_text
from ocp.problem.outcome import plain
from ocp.report.planner.briefing import Briefing

HANDOUT_FILES = ("report.html", "orders.csv", "orders.geojson")
_COLUMNS = ("zone", "order_min", "exit", "route", "vehicles")


def write_planner_files(briefing: Briefing, folder: Path) -> None:
    """Write the report and, if the plan gives each zone one order, the orders."""
    from ocp.report.planner.pages import write_report

    write_report(briefing, folder / "report.html")
    if not briefing.has_single_orders:
        return
    rows: list[tuple[Any, ...]] = [
        (
            order.zone,
            order.first_min,
            "; ".join(order.exits) or None,
            next(iter(order.routes), None),
            round(order.vehicles, 6),
        )
        for order in briefing.orders
    ]
    columns: tuple[str, ...] = _COLUMNS
    if briefing.directions:
        columns, rows = (*columns, "directions"), [(*row, briefing.directions[row[0]]) for row in rows]
    if latest_min := briefing.shown.latest_order_min:
        late = {zone: "too late" if time_min is None else time_min for zone, time_min in latest_min.items()}
        columns, rows = (*columns, "latest_order_min"), [(*row, late.get(row[0])) for row in rows]
    write_csv(folder / "orders.csv", columns, rows)
    if briefing.case.place is not None:
        outlines = briefing.case.place.outlines
        features = [
            {"type": "Feature", "properties": dict(zip(columns, row, strict=True)), "geometry": outlines.get(row[0])}
            for row in rows
        ]
        layer = plain({"type": "FeatureCollection", "features": features})
        write_text(folder / "orders.geojson", json.dumps(layer, ensure_ascii=False) + "\n")
