"""A table of counts, news and orders that grows while it is read. Each line stands alone, so one spoils no other."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ocp.errors import InputError, check_number
from ocp.files.io.names import respelt, unguarded
from ocp.files.io.text import decode, located, read_bytes
from ocp.files.tables.columns import Column, Found, match_cell, match_header, spellings
from ocp.files.tables.numbers import Marks, parse_number
from ocp.models.limits import MAX_ROWS, MAX_TIME_MIN
from ocp.problem.case import Case

PLACES = ("exit", "road", "link", "zone")
READINGS, CHANGES = ("count", "speed_kmh", "travel_min"), ("factor", "capacity_vph")
HAZARD, ORDERED, CLOCK = "hazard_min", "ordered", "clock"
# As the name of an exit, it stands for all exits together.
ALL = "all"
_COLUMNS = (
    Column("time_min", "time", ("clock", "timestamp", "minute", "when")),
    *(Column(name, required=False) for name in (*PLACES, ORDERED, "route")),
    Column("count", "number", ("counted", "vehicles"), required=False),
    Column("speed_kmh", "speed", required=False),
    Column("travel_min", "time", ("travel_time_min",), required=False),
    Column("factor", "share", required=False),
    Column("capacity_vph", "flow", required=False),
    Column(HAZARD, "time", required=False),
)
_KINDS = {column.name: column.kind for column in _COLUMNS}
_ANSWERS = dict.fromkeys(("yes", "y", "true", "x", "1"), 1.0) | dict.fromkeys(("no", "n", "false", "0"), 0.0)
_MISSING = {"", "-", "na", "n/a", "nan", "null", "none"}
_CLOCK_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?")
_MOST_BYTES, _LONGEST_LINE, _MOST_TITLES = 50_000_000, 100_000, 20
# Without a date, the first row is taken to lie within half a day of this many minutes after the start.
_FIRST_GUESS_MIN = 11 * 60.0


class Entry(NamedTuple):
    """One figure of one row. `what` is its column, or `CLOCK` for a row that only tells the time."""

    row: int
    time_min: float
    what: str
    kind: str = ""
    name: str = ""
    value: float = 0.0
    route: str | None = None


class Counts(NamedTuple):
    """The entries in the order of their rows, and what is wrong with each row that was skipped."""

    entries: list[Entry]
    problems: dict[int, str]


def read_counts(path: Path, case: Case, start: datetime | None, known_min: float, leap_min: float) -> Counts:
    """All whole lines so far. A file that is not there yet has none.

    A reading or an order that is later than `known_min`, and more than `leap_min` after all rows above it, needs the
    next row to bear it out. A slip in typing would otherwise move the clock for good.
    """
    *lines, unfinished = _lines(path)
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;|")]
    problems = {len(lines) + 1: "has no line end yet, so it is not read"} if unfinished.strip() else {}
    if not numbered:
        return Counts([], problems)
    if len(numbered) > MAX_ROWS:
        raise InputError(f"{path}: has over {MAX_ROWS:,} rows: go on in a new file of the same name")
    # A title may stand above the header, which is the first line that names a time.
    top = next((i for i, (_, line) in enumerate(numbered[:_MOST_TITLES]) if _names_a_time(line)), 0)
    (first, header), *body = numbered[top:]
    with located(f"{path}, row {first}"):
        layout = _Layout(header, case, start)
    rows, near_min = list[list[Entry]](), None
    for number, line in (pair for pair in body if pair[1] != header):
        try:
            rows.append(layout.entries(number, line, _FIRST_GUESS_MIN if near_min is None else near_min))
        except InputError as error:
            problems[number] = str(error)
            continue
        near_min = max(rows[-1][0].time_min, 0.0)
    entries, now_min = list[Entry](), 0.0
    timed = [row for row in rows if moves_clock(row[0])]
    following_min = {row[0].row: after[0].time_min for row, after in pairwise(timed)}
    for row in rows:
        number, time_min = row[0][:2]
        is_leap = moves_clock(row[0]) and time_min > max(now_min + leap_min, known_min)
        if is_leap and following_min.get(number, 0.0) < time_min - leap_min:
            problems[number] = (
                f"minute {time_min:g} is far ahead, and the next row does not agree: repeat it if it is right"
            )
            continue
        entries += row
        now_min = max(now_min, time_min) if moves_clock(row[0]) else now_min
    return Counts(entries, dict(sorted(problems.items())))


def moves_clock(entry: Entry) -> bool:
    """News may tell of what is to come. All else has happened."""
    return entry.what not in (*CHANGES, HAZARD)


def _names_a_time(line: str) -> bool:
    known = spellings(_COLUMNS[:1])
    return any(match_cell(cell, known) for cell in re.split("[,;\t|]", line[:_LONGEST_LINE]))


def _lines(path: Path) -> list[str]:
    """The last is whatever follows the last line end."""
    data = read_bytes(path, _MOST_BYTES) if path.exists() else b""
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: is a workbook, which cannot be read while it grows: save it as CSV")
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = decode(data[: len(data) // 2 * 2], path).encode()
    return [_decoded(line) for line in re.split(rb"\r*\n|\r", data.removeprefix(b"\xef\xbb\xbf"))]


def _decoded(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


class _Layout:
    """What the header says. A column that is named after an exit holds that exit's count."""

    def __init__(self, header: str, case: Case, start: datetime | None) -> None:
        self._start, self._delimiter = start, max(",;\t|", key=header.count)
        links = case.streets.links if case.streets else None
        self._known = {
            "exit": [way_out.name for way_out in case.layout.ways_out],
            "road": [*(links.by_name if links else ()), *(own.name for own in case.bottlenecks)],
            "zone": list(case.demand.zones),
        }
        cells = self._cells(header)
        exits = [way_out.name for way_out in case.exits]
        names = respelt([unguarded(cell) for cell in cells], exits)
        self._exit_columns = {position: name for position, name in enumerate(names) if name in exits}
        others = ["" if position in self._exit_columns else cell for position, cell in enumerate(cells)]
        self._found, self._width = match_header(others, _COLUMNS), len(cells)
        if not self._exit_columns and self._found.keys() <= {"time_min", "route", *PLACES}:
            raise InputError("the header has no column of figures: give count and exit, or one column for each exit")

    def _cells(self, line: str) -> list[str]:
        if len(line) > _LONGEST_LINE:
            raise InputError(f"is longer than {_LONGEST_LINE:,} characters")
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            raise InputError("has a quote that is not closed, or is not text") from None

    def entries(self, number: int, line: str, near_min: float) -> list[Entry]:
        """One for each figure, and at least one. A time without a date is the one nearest to `near_min`."""
        cells = self._cells(line)
        if "".join(cells[self._width :]).strip():
            raise InputError(f"has {len(cells)} cells, but the header has {self._width}")
        cells += [""] * self._width
        given = {name: cells[found.position].strip() for name, found in self._found.items()}
        time_min = self._minutes(given["time_min"], self._found["time_min"], near_min)
        places = [(kind, self._name(kind, given[kind])) for kind in PLACES if given.get(kind)]
        if len(places) > 1:
            raise InputError(f"names both {places[0][0]} and {places[1][0]}: give each a row of its own")
        at = Entry(number, time_min, CLOCK, *(places[0] if places else ("exit", "")))
        entries = [*self._figures(at, given), *self._exit_counts(at, cells)]
        return entries or [Entry(number, time_min, CLOCK)]

    def _name(self, kind: str, cell: str) -> str:
        return str(respelt([unguarded(cell)], self._known.get(kind, ()))[0])

    def _figures(self, at: Entry, given: dict[str, str]) -> Iterator[Entry]:
        filled = [
            name for name in (*READINGS, *CHANGES, HAZARD, ORDERED) if given.get(name, "").lower() not in _MISSING
        ]
        if set(CHANGES) <= set(filled):
            raise InputError("gives both a factor and a capacity_vph: keep one")
        for name in filled:
            kinds = {HAZARD: ("zone", "road"), ORDERED: ("zone",)}.get(name, PLACES[:3])
            # A count without a place is that of all exits, but only in a table that never names one.
            is_total = name == "count" and self._found.keys().isdisjoint(PLACES[:3])
            if name == "count" and at[3:5] == ("exit", ALL) and ALL not in self._known["exit"]:
                at, is_total = at._replace(name=""), True
            if at.kind not in kinds or not (at.name or is_total):
                raise InputError(f"gives {name}, which needs the name of its {' or '.join(kinds)}")
            if name == ORDERED:
                if given[name].lower() not in _ANSWERS:
                    raise InputError(f"ordered must be yes or no, not {given[name][:40]!r}")
                route = unguarded(given.get("route", "")) or None
                yield at._replace(what=name, value=_ANSWERS[given[name].lower()], route=route)
            elif name == HAZARD:
                yield at._replace(what=name, value=self._minutes(given[name], self._found[name], at.time_min))
            else:
                yield at._replace(what=name, value=self._number(given[name], name, self._found[name].unit))

    def _exit_counts(self, at: Entry, cells: Sequence[str]) -> Iterator[Entry]:
        for position, name in self._exit_columns.items():
            if cells[position].strip().lower() not in _MISSING:
                yield at._replace(what="count", kind="exit", name=name, value=self._number(cells[position], "count"))

    def _number(self, cell: str, column: str, unit: str | None = None) -> float:
        # Rows are read one by one, so only the delimiter can say what 1.234 means.
        marks = Marks()
        if column == "factor":
            marks = Marks(frozenset(".,"))
        elif self._delimiter == ",":
            marks = Marks(frozenset("."), frozenset("," if column in ("count", "capacity_vph") else ""))
        with located(column):
            value = parse_number(cell, _KINDS[column], unit, marks)
        check_number(column, value, at_least=0)
        return value

    def _minutes(self, cell: str, found: Found, near_min: float) -> float:
        """Minutes from the start, from those, a time of day, or a date and a time."""
        if not cell:
            raise InputError("has no time")
        time_min = self._on_the_clock(cell, near_min) if ":" in cell else self._number(cell, "time_min", found.unit)
        if not 0 <= time_min <= MAX_TIME_MIN:
            raise InputError(f"{cell[:40]!r} is {'before' if time_min < 0 else 'too long after'} the start")
        return round(time_min, 6)

    def _on_the_clock(self, cell: str, near_min: float) -> float:
        if (start := self._start) is None:
            raise InputError(f"{cell[:40]!r} is a time on the clock: say when minute 0 was with --start-time")
        try:
            if parts := _CLOCK_TIME.fullmatch(cell):
                of_day, near = (
                    time(int(parts[1]), int(parts[2]), int(parts[3] or 0)),
                    start + timedelta(minutes=near_min),
                )
                moments = [datetime.combine(near.date() + timedelta(days), of_day) for days in (-1, 0, 1)]
            else:
                moments = [datetime.fromisoformat(cell)]
            # In UTC, since the clocks may change meanwhile.
            aware = (own.replace(tzinfo=own.tzinfo or start.tzinfo).astimezone(UTC) for own in moments)
            times_min = [(own - start.astimezone(UTC)) / timedelta(minutes=1) for own in aware]
        except (ValueError, OverflowError, OSError):
            raise InputError(f"{cell[:40]!r} is not a time: write it as 14:05 or 2030-06-01 14:05") from None
        return min(times_min, key=lambda time_min: abs(time_min - near_min))
