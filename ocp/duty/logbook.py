"""The lines that one step adds to the log: what came in, what was made of it, and what was proposed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime

from ocp.duty import board
from ocp.duty.ledger import Ledger, event_of
from ocp.duty.records import Note, Standing
from ocp.files.tables.count_file import CHANGES, HAZARD, ORDERED, READINGS, Entry
from ocp.report.parts.blocks import minutes, plural

_Line = tuple[str, str, str]


def noted(time_min: float, lines: Sequence[_Line]) -> tuple[Note, ...]:
    """Lines of (kind, place, text), stamped with the time now."""
    made = datetime.now().astimezone().isoformat(timespec="seconds")
    return tuple(Note(time_min, made, *line) for line in lines)


def step_notes(new: Sequence[Entry], ledger: Ledger, before: Standing | None, now: Standing) -> tuple[Note, ...]:
    lines = [*_input(new, ledger), *_alarms(before, now)]
    lines += [("estimate", "", board.estimate_sentence(now)), ("forecast", "", board.forecast_sentence(now, None))]
    lines += [("decision", "", now.reason), *_orders(ledger, before, now)]
    return noted(now.time_min, lines)


def _input(new: Sequence[Entry], ledger: Ledger) -> Iterator[_Line]:
    if rows := sorted({entry.row for entry in new if entry.what in READINGS}):
        yield "readings", "", f"{plural(len(rows), 'new or corrected row')}, from row {rows[0]} to row {rows[-1]}."
    for entry in new:
        if entry.what in CHANGES:
            yield "news", entry.name, f"Row {entry.row}: {event_of(entry)}."
        elif entry.what == HAZARD:
            yield "news", entry.name, f"Row {entry.row}: the hazard is now expected at {minutes(entry.value)}."
        elif entry.what == ORDERED and entry.value:
            route = f", by route {ledger.routes[entry.name]}" * bool(ledger.routes[entry.name])
            yield "ordered", entry.name, f"Row {entry.row}: ordered out at {minutes(entry.time_min)}{route}."
        elif entry.what == ORDERED:
            yield "not ordered", entry.name, f"Row {entry.row}: it has had no order."


def _alarms(before: Standing | None, now: Standing) -> Iterator[_Line]:
    old, new = ({(own.kind, own.place): own for own in each} for each in (before.alarms if before else (), now.alarms))
    yield from (("alarm", own.place, own.text) for key, own in new.items() if key not in old)
    places = {own.place for own in now.alarms}
    yield from (("alarm over", own.place, f"No longer: {own.text}") for key, own in old.items() if key[1] not in places)


def _orders(ledger: Ledger, before: Standing | None, now: Standing) -> Iterator[_Line]:
    earlier = {own.zone: own for own in before.due} if before else {}
    for own in (own for own in now.due if own.zone not in earlier or own.alert != earlier[own.zone].alert):
        text = f"Order it out at {minutes(own.time_min)}. {own.directions}".strip() + f". {own.caution}" * bool(
            own.caution
        )
        yield "revised" if own.zone in earlier else "proposed", own.zone, text
    for zone in sorted(earlier.keys() - {own.zone for own in now.due} - ledger.routes.keys()):
        yield "withdrawn", zone, "Its order is no longer due. If it has been given, record that."
