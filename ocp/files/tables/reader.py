"""The one reader of tables."""

from __future__ import annotations

import dataclasses
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.io.names import NOT_A_VALUE, TOTAL, respelt, unguarded
from ocp.files.io.reading import current, note
from ocp.files.io.text import located
from ocp.files.tables.cells import Cell, Sheet, Unusable, too_long
from ocp.files.tables.columns import Column, Found, match_cell, match_header, spellings
from ocp.files.tables.numbers import Marks, marks_in, parse_number, settle_marks
from ocp.files.tables.sheets import open_sheets
from ocp.models import limits

__all__ = ["Column", "Row", "Table", "read_cells", "read_table"]

_TITLE_ROWS = 50
_MOST_COLUMNS = 1_000


class Row(dict[str, Any]):
    """A row's values by column name, with None where there is none. `number` is its row in the file."""

    number: int


@dataclass(frozen=True)
class Table:
    """Typed columns. Iterating gives its rows."""

    path: Path
    header_row: int
    found: Mapping[str, Found]
    numbers: list[int] = field(repr=False)
    columns: dict[str, list[Any]] = field(repr=False)

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Row]:
        for number, *values in zip(self.numbers, *self.columns.values(), strict=True):
            row = Row(zip(self.columns, values, strict=True))
            row.number = number
            yield row

    def has(self, column: str) -> bool:
        """Whether the file has this column."""
        return column in self.found

    def unit(self, column: str) -> str | None:
        """The unit that the header states, in which case the values have been converted. Otherwise None."""
        return self.found[column].unit if self.has(column) else None

    def respell(self, column: str, known: Iterable[str] = ()) -> None:
        """Give names that look the same one spelling, which is that of `known` where it has the name."""
        self.columns[column] = respelt(self.columns[column], known)

    def note_near_twins(self, column: str) -> None:
        """Point out names that differ only in case or a final stop, which may be a slip."""
        first: dict[str, str] = {}
        for name in filter(None, dict.fromkeys(self.columns[column])) if not current().is_stored else ():
            if (other := first.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)) != name:
                return note(f"{self.path.name} has both {other!r} and {name!r} as a {column}. They are kept apart.")
        return None

    def require_units(self, *columns: str) -> None:
        """Refuse any of these columns whose header does not state its unit."""
        for column in columns:
            if self.has(column) and not self.unit(column):
                raise self.error(self.header_row, column, f"the header gives no unit: add one, as in {column}")

    def error(self, row: Row | int, column: str | None, cause: object) -> InputError:
        """An error that names the file, row, column and cause."""
        place = f"{self.path}, row {row.number if isinstance(row, Row) else row}"
        if column is not None:
            place += f", column {self.found[column].header if self.has(column) else column!r}"
        return InputError(f"{place}: {cause}")

    def zone_error(self, error: InputError, column: str | None) -> InputError:
        """An error about the whole table, placed at the last row of the zone that it names, if it names one."""
        message = str(error)
        rows = [
            number
            for number, zone in zip(self.numbers, self.columns["zone"], strict=True)
            if f"zone {zone!r}" in message
        ]
        return self.error(rows[-1], column, error) if rows else InputError(f"{self.path}: {error}")

    @contextmanager
    def at(self, row: Row | int, column: str | None = None) -> Iterator[None]:
        """Place any InputError raised inside at this row, and by default at the column that its message starts with."""
        try:
            yield
        except InputError as error:
            first = str(error).partition(" ")[0]
            raise self.error(row, column or (first if first in self.columns else None), error) from None


def read_table(
    path: str | Path, columns: Sequence[Column], max_rows: int | None = None, *, may_be_empty: bool = False
) -> Table:
    """Read these columns from a delimited text file or an .xlsx workbook. Other columns are ignored."""
    path, most = Path(path), limits.MAX_ROWS if max_rows is None else max_rows
    sheet, header_row, header = _find_header(path, open_sheets(path, most), columns)
    with located(f"{path}, row {header_row}"):
        found = match_header(header, columns)
    table = Table(path, header_row, found, [], {column.name: [] for column in columns})
    _fill(table, sheet, len(header), most, list(found))
    if not table.numbers and not may_be_empty:
        raise InputError(f"{path}: has a header but no rows")

    cells = table.columns
    marks = {column.name: marks_in(cells[column.name]) for column in columns if column.kind != "text"}
    overall = Marks(frozenset().union(*(own.decimal for own in marks.values())))
    for column in columns:
        settled = settle_marks(column.kind, marks.get(column.name, Marks()), overall, sheet.delimiter == ",")
        cells[column.name] = _typed(table, column, settled) if table.has(column.name) else [None] * len(table)
    return table


def read_cells(
    path: Path, hints: Sequence[Column], max_rows: int | None, *, is_summed: bool
) -> tuple[Table, str | None]:
    """Every column's cells as they are, by header, and the delimiter. `hints` are columns that it may have.

    If the rows will be summed, one that looks like a total is refused.
    """
    most = limits.MAX_ROWS if max_rows is None else max_rows
    hints = [dataclasses.replace(hint, required=False) for hint in hints]
    sheet, header_row, header = _find_header(path, open_sheets(path, most), hints)
    found: dict[str, Found] = {}
    for position, name in enumerate(cell.strip() for cell in header[:_MOST_COLUMNS]):
        if name:
            # A repeated header stays, to be refused if that column is wanted.
            found[name + " " * position * (name in found)] = Found(position, name, None)
    table, known = Table(path, header_row, found, [], {key: [] for key in found}), spellings(hints)
    _fill(table, sheet, len(header), most, [key for key in found if match_cell(key, known)] if is_summed else None)
    if not table.numbers:
        raise InputError(f"{path}: has a header but no rows")
    return table, sheet.delimiter


def _fill(table: Table, sheet: Sheet, width: int, most: int, labelled: Sequence[str] | None) -> None:
    """Add the rows under the header. With `labelled`, a total's label in those columns or the first is refused."""
    path, header_row, numbers = table.path, table.header_row, table.numbers
    if sheet.least_rows - header_row > most:
        raise too_long(path, most)
    if sheet.most_rows > most and any(islice((1 for n, _ in sheet.records() if n > header_row), most, None)):
        raise too_long(path, most)
    for number, record in sheet.records():
        if number <= header_row:
            continue
        if len(numbers) == most:
            raise too_long(path, most)
        if sheet.delimiter and any(str(cell).strip() for cell in record[width:]):
            cause = f"it has {len(record)} cells but the header has {width}"
            raise table.error(
                number, None, f"{cause}: put quotes round a name or number that holds {sheet.delimiter!r}"
            )
        # A table of one row has nothing to add up, so there the label is a name.
        if labelled is not None and len(numbers) == 1:
            _refuse_totals(table, numbers[0], {name: table.columns[name][0] for name in labelled})
        values = {name: record[at.position] if at.position < len(record) else "" for name, at in table.found.items()}
        if labelled is not None and numbers:
            _refuse_totals(table, number, {name: values[name] for name in labelled}, record[0])
        numbers.append(number)
        for name, value in values.items():
            table.columns[name].append(value)


def _find_header(path: Path, sheets: Sequence[Sheet], columns: Sequence[Column]) -> tuple[Sheet, int, list[str]]:
    """The sheet or delimiter, and the row, that name the most columns."""
    known, required = spellings(columns), {column.name for column in columns if column.required}
    options, failure = [], InputError(f"{path}: is empty")
    for sheet in sheets:
        try:
            for number, record in islice(sheet.records(), _TITLE_ROWS):
                header = [cell if isinstance(cell, str) else "" for cell in record]
                named = {match[0].name for cell in header[:_MOST_COLUMNS] if (match := match_cell(cell, known))}
                # With nothing required, a title such as "Population" could pass for the header, but it stands alone.
                is_whole = required <= named if required else sum(map(bool, header)) > 1
                options.append(((is_whole, len(named), -number, len(header)), sheet, number, header))
                if is_whole and len(named) > (not required):
                    break
        except InputError as error:
            failure = error
    if not options:
        raise failure
    (_, count, *_), sheet, number, header = max(options, key=lambda option: option[0])
    least = 1 if required else max(count, 1)
    titles = dict.fromkeys(
        repr(own.title) for score, own, *_ in options if own.title and score[0] and score[1] >= least
    )
    if len(titles) > 1:
        raise InputError(f"{path}: sheets {' and '.join(titles)} each hold such a table: keep one, or hide the others")
    if required and not count:
        wanted = ", ".join(column.name for column in columns if column.required)
        raise InputError(f"{path}, row {number}: found no header: a row above the data must name the columns {wanted}")
    return sheet, number, header


def _refuse_totals(table: Table, number: int, values: Mapping[str, Cell], first: Cell = "") -> None:
    for name, cell in (*values.items(), (None, first)):
        if isinstance(cell, str) and TOTAL.fullmatch(cell.strip()):
            cause = f"{cell.strip()!r} looks like a totals row: delete it, or if it is a name write '{cell.strip()}"
            raise table.error(number, name, cause)


def _typed(table: Table, column: Column, marks: Marks) -> list[Any]:
    values: list[Any] = []
    unit = table.unit(column.name)
    try:
        for cell in table.columns[column.name]:
            values.append(_value(cell, column, unit, marks))
    except InputError as error:
        raise table.error(table.numbers[len(values)], column.name, error) from None
    return values


def _value(cell: Cell, column: Column, unit: str | None, marks: Marks) -> str | float | None:
    if isinstance(cell, Unusable):
        raise InputError(cell.cause)
    if isinstance(cell, str) and not cell.strip():
        if column.required:
            raise InputError("the cell is empty")
        return None
    if column.kind != "text":
        return parse_number(cell, column.kind, unit, marks)
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if NOT_A_VALUE.fullmatch(cell.strip()):
        raise InputError(f"{cell.strip()!r} marks a missing value, not a name")
    return unguarded(cell)
