"""The orders as an Excel workbook."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from openpyxl import Workbook

from ocp.report.orders.rows import tenths_up
from ocp.report.parts import sheets
from ocp.report.parts.blocks import Alert
from ocp.report.planner import clock, findings, opening, order_table, provisions
from ocp.report.planner.briefing import Briefing, ZoneOrder


def write_workbook(briefing: Briefing, path: Path) -> None:
    """One sheet has the orders, with numbers and times that sort as such. Another has what limits them."""
    book, rows = Workbook(), [_row(briefing, order) for order in briefing.orders]
    orders = book.active
    orders.title = "Orders"
    sheets.fill(orders, [list(rows[0]), *(list(row.values()) for row in rows)])
    orders.freeze_panes, orders.print_title_rows, orders.auto_filter.ref = "B2", "1:1", orders.dimensions
    sheets.fill(book.create_sheet("Read first"), _cautions(briefing), widest=2 * sheets.WIDEST)
    if briefing.in_scenarios:
        sheets.fill(book.create_sheet("Scenarios"), _scenarios(briefing))
    sheets.save(book, path)


def _row(briefing: Briefing, order: ZoneOrder) -> dict[str, Any]:
    start, times = briefing.start, briefing.zone_times[order.zone]
    row: dict[str, Any] = {"Zone": order.zone}

    def add(heading: str, time_min: float | str, whole_min: Any = float) -> None:
        row[f"{heading}, min"] = time_min
        if start is not None:
            # A cell has no time zone, so it holds the time on the local clock.
            is_time = not isinstance(time_min, str)
            row[heading] = clock.moment(start, whole_min(time_min)).replace(tzinfo=None) if is_time else time_min

    add("Order at", order.first_min)
    if briefing.has_latest_orders:
        add("Latest order", briefing.latest_order(order.zone), math.floor)
    if briefing.people:
        row["People"] = briefing.people[order.zone]
    row |= {"Vehicles": order.vehicles, "Route": order_table.route(briefing, order)}
    add("Homes clear", tenths_up(times.left_min), math.ceil)
    if times.out_min is not None:
        add("All out", tenths_up(times.out_min), math.ceil)
    if briefing.lost:
        row["Vehicles lost"] = briefing.lost.get(order.zone, 0)
    if briefing.streets:
        row["Streets"] = briefing.streets.get(order.zone, "")
    return row


def _scenarios(briefing: Briefing) -> list[list[Any]]:
    rows = [
        [name, order.zone, own.latest_order, tenths_up(own.out_min), own.lost_vehicles]
        for order in briefing.orders
        for name, own in briefing.in_scenarios[order.zone].items()
    ]
    return [["Scenario", "Zone", "Latest order, min", "All out, min", "Vehicles lost"], *rows]


def _cautions(briefing: Briefing) -> list[list[str]]:
    rows = [[briefing.case.name, findings.size_of(briefing.case)]]
    rows += [["Minute 0", clock.stated(briefing.start)]] if briefing.start else []
    for block in opening.who(briefing):
        if isinstance(block, Alert | str):
            rows.append([block.title, block.text] if isinstance(block, Alert) else ["Note", block])
    rows += [["Buses", line] for line in provisions.coverage(briefing.shown)]
    rows += [["Assumed", line] for line in opening.assumptions(briefing.case)]
    rows.append(["Columns", order_table.note(briefing)])
    return [*rows, ["Checks", "This is a planning aid. report.html has the map, and says whether SUMO has checked it."]]
