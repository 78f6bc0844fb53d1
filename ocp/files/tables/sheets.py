"""The cells of a delimited text file or a workbook, row by row."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ocp.errors import InputError
from ocp.files.io.text import decode, read_bytes
from ocp.files.tables.cells import MAX_SHEET_ROWS, Records, Sheet, too_long
from ocp.files.tables.workbooks import workbook_sheets

_MAX_LINE = 1_000_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def open_sheets(path: Path, max_rows: int) -> list[Sheet]:
    """Each way to read the file. What it is shows in its content, whatever its name."""
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls file or has a password: save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return workbook_sheets(path, data, max_rows)
    text = decode(data, path)
    stated = re.match(r'"?sep=([^\r\n"])"?[,;\t ]*[\r\n]', text, re.IGNORECASE)
    lines = max(text.count("\n"), text.count("\r")) + 1
    # A spreadsheet may save all its empty rows, and line endings may be doubled.
    if lines > 2 * (max_rows + MAX_SHEET_ROWS):
        raise too_long(path, max_rows)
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

    # The outline of a zone as WKT can be longer than the default allows.
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_LINE))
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
