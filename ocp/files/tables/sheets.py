"""The cells of a delimited text file or a workbook, row by row."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ocp.errors import InputError
from ocp.files.io.archives import check_archive
from ocp.files.io.text import decode, read_bytes
from ocp.models import limits

_MAX_LINE = 1_000_000
_MAX_COLUMNS = 1_000
_MAX_SHEET_ROWS = 1_048_576
_MAX_TAGS_AT_ONCE = 1_000_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class Unusable(NamedTuple):
    """A workbook cell that is neither text nor a number, and why."""

    cause: str


Cell: TypeAlias = str | float | Unusable
Records: TypeAlias = Iterator[tuple[int, Sequence[Cell]]]


class Sheet(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    title: str | None
    delimiter: str | None
    records: Callable[[], Records]
    most_rows: int


def open_sheets(path: Path, max_rows: int) -> list[Sheet]:
    """Each way to read the file. What it is shows in its content, whatever its name."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls file or has a password: save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(path, data)
    text = decode(data, path)
    stated = re.match(r'"?sep=([^\r\n"])"?[,;\t ]*[\r\n]', text, re.IGNORECASE)
    lines = max(text.count("\n"), text.count("\r")) + 1
    # A spreadsheet may save all its empty rows, and line endings may be doubled.
    if lines > 2 * (max_rows + _MAX_SHEET_ROWS):
        raise InputError(f"{path}: has more rows than the limit of {max_rows:,}")
    return [
        Sheet(None, mark, partial(_text_records, path, text, mark), lines)
        for mark in (stated[1] if stated else ",;\t|")
    ]


def _text_records(path: Path, text: str, delimiter: str) -> Records:
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for line in _LINE.finditer(text):
            if line.end() - line.start() > _MAX_LINE:
                raise InputError(f"{path}, row {number}: is longer than the limit of {_MAX_LINE:,} characters")
            taken.append(line[0])
            yield line[0]

    number = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=delimiter != " "):
            if len(taken) > 1:
                # A stray quote would swallow the rows after it, so a cell of several lines must be well formed.
                list(csv.reader(taken, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True))
            if "".join(cells).strip():
                yield number, cells
            number += len(taken)
            taken.clear()
    except csv.Error:
        raise InputError(f"{path}, row {number}: a quote is not closed, or a cell is too long") from None


def _workbook_sheets(path: Path, data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(path, archive, limits.MAX_FILE_BYTES)
            for member in archive.infolist():
                _check_tags(path, archive, member)
        books = [_load_workbook(data, values) for values in (True, False)]
        pairs = zip(books[0].worksheets, books[1].worksheets, strict=True)
        return [
            Sheet(values.title, None, partial(_sheet_records, path, values, formulas), 0)
            for values, formulas in pairs
            if values.sheet_state == "visible"
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise _damaged(path, error) from None


def _check_tags(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Rows and shared texts are read one at a time. Anything else is held whole, at many times its size."""
    held = pieces = 0
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 20):
            starts = len(re.findall(rb"<(?:\w{1,9}:)?(?:row|si)[ />]", chunk))
            held, pieces = (0 if starts else held) + chunk.count(b"<"), pieces + starts
            if held > _MAX_TAGS_AT_ONCE or pieces > 4 * _MAX_SHEET_ROWS:
                raise InputError(f"{path}: its part {member.filename!r} is over the size limit: save the table as CSV")


def _load_workbook(data: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: is not an .xlsx workbook, or is damaged ({type(error).__name__}): save it again")


def _sheet_records(path: Path, values: Any, formulas: Any) -> Records:
    try:
        # Some programs state a sheet's size wrongly, which would cut rows off.
        values.reset_dimensions()
        formulas.reset_dimensions()
        for number, (row, typed) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            if number > _MAX_SHEET_ROWS:
                raise InputError(f"{path}: has more rows than a workbook can hold")
            cells = [_cell(*pair) for pair in zip(row[:_MAX_COLUMNS], typed, strict=False)]
            if any(not isinstance(cell, str) or cell.strip() for cell in cells):
                yield number, cells
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None


def _cell(cell: Any, typed: Any) -> Cell:
    value = cell.value
    if value is None:
        if typed.data_type == "f" and cell.data_type != "str":
            return Unusable("its formula has no stored value: open the workbook in a spreadsheet and save it")
        return ""
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, int | float):
        if re.fullmatch("0{2,}", cell.number_format) and value == int(value):
            return str(int(value)).zfill(len(cell.number_format))
        return f"{100 * value:.15g}%" if "%" in re.sub(r'".*?"|\\.', "", cell.number_format) else float(value)
    return Unusable(f"it holds the date or time {value}: format the cell as text or a number, and type it again")
