"""A study's buses, refuges, engines and warnings, cell by cell, under the staged orders."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study
from ocp.report.evacuation_study import tables
from ocp.report.orders.rows import tenths_up
from ocp.report.parts.blocks import Block, Heading, Table, count, minutes, plural
from ocp.report.parts.page import Section
from ocp.report.planner import provisions, warning

# So many regions fit across a printed page.
_ACROSS = 6


def grid(study: Study, text: Callable[[Cell], str]) -> list[Block]:
    """A row for each condition, and a column for each region."""
    columns = tables.by_region(study, lambda cell: "failed" if cell.error else text(cell))
    names = ["Conditions", *(condition.name for condition in study.conditions)]
    parts = (
        list(zip(names, *columns[first : first + _ACROSS], strict=True)) for first in range(0, len(columns), _ACROSS)
    )
    return [Table(header, rows) for header, *rows in parts]


def time_grid(study: Study, label: str, key: str) -> list[Block]:
    return grid(study, lambda cell: tables.clock(tables.time_of(cell, label, key)))


def sections(study: Study) -> list[Section]:
    case, found = study.case, []
    if any(cell.orders and cell.orders["warning_needed_min"] for cell in study.cells):
        text = (
            "How much sooner the staged orders must start for every zone to get out. The workbook has each zone's own."
        )
        found.append(Section(warning.HEADING, [text, *grid(study, _warning)]))
    if case.buses and case.pickups:
        fleet = case.buses
        text = (
            f"{fleet.count:,} buses of {fleet.seats:,} seats are ready at exit {fleet.exit} after "
            f"{minutes(fleet.ready_min)}, and take {minutes(fleet.unload_min)} to unload. They serve the pickups in "
            "each region."
        )
        rows = [
            [own.name, count(own.people), minutes(own.load_min), f"{own.lon:.5f}, {own.lat:.5f}"]
            for own in case.pickups
        ]
        blocks: list[Block] = [text, Table(["Pickup", "People", "Loading", "Place"], rows)]
        for label in (tables.AT_ONCE, tables.ORDERS):
            blocks += [Heading(f"Last bus out, with {label.lower()}"), *grid(study, partial(_last_bus, label))]
        blocks += [Heading("Fewest buses: to be in time / to keep up with the cars"), *grid(study, _fewest)]
        found.append(Section(provisions.BUSES, blocks))
    if case.refuges:
        rooms = ", ".join(f"{own.name} holds {count(own.room_vehicles)} cars" for own in case.refuges)
        text = (
            f"{rooms}. These are the vehicles that the staged orders lose and that could reach one. They are not out."
        )
        found.append(Section(provisions.REFUGES, [text, *grid(study, _sheltered)]))
    if case.stations:
        text = (
            "The longest drive in minutes to any zone of the region from its nearest station: with everyone at once / "
            f"with staged orders. The stations are: {', '.join(own.name for own in case.stations)}. The workbook has "
            "each zone's own."
        )
        found.append(Section(provisions.ENGINES, [text, *grid(study, _engines)]))
    return found


def _warning(cell: Cell) -> str:
    assert cell.orders is not None
    needed_min = [math.inf if own is None else own for own in cell.orders["warning_needed_min"].values()]
    is_threatened = cell.orders["trigger_min"] or cell.orders["simulator"] != "streets" or math.inf in needed_min
    return warning.in_words(max(needed_min)) if needed_min and is_threatened else "not threatened"


def _last_bus(label: str, cell: Cell) -> str:
    if not (buses := tables.runs_of(cell)[label]["buses"]):
        return "no pickup"
    missed = f"{count(buses['not_reached_people'])} not reached" * bool(buses["not_reached_people"])
    out = tables.clock(buses["last_out_min"]) * bool(buses["last_out_min"])
    return tables.OTHERS.join(filter(None, [missed, out]))


def _fewest(cell: Cell) -> str:
    buses = cell.orders and cell.orders["buses"]
    return f"{buses['fewest_in_time']} / {buses['fewest_with_cars']}" if buses and buses["fewest_in_time"] else "-"


def _sheltered(cell: Cell) -> str:
    assert cell.orders is not None
    lost = max(
        (own["lost_vehicles"] for own in cell.orders["by_scenario"].values()), default=cell.orders["lost_vehicles"]
    )
    sheltered = sum(own["vehicles"] for own in cell.orders["refuges"])
    if cell.orders["status"] == "gridlock":
        return f"{count(sheltered)}, in gridlock"
    return f"{count(sheltered)} of {count(lost)}" if lost else "not needed"


def _engines(cell: Cell) -> str:
    assert cell.orders is not None
    trips = sorted(
        cell.orders["engines"], key=lambda own: -(math.inf if own["empty_min"] is None else own["empty_min"])
    )
    nearest = {own["zone"]: own for own in trips}.values()

    def longest(run: str) -> str:
        cut_off = sum(own[f"{run}_cut_off_min"] is not None for own in nearest)
        drives_min = [own[f"{run}_min"] for own in nearest if own[f"{run}_min"] is not None]
        if not drives_min:
            return "no way in"
        return f"{tenths_up(max(drives_min)):.1f}" + f" ({plural(cut_off, 'zone')} cut off)" * bool(cut_off)

    return f"{longest('at_once')} / {longest('orders')}"
