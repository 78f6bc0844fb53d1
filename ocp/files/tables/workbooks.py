"""The sheets of an .xlsx workbook, row by row."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.io.archives import check_archive
from ocp.files.tables.cells import MAX_SHEET_ROWS, Cell, Records, Sheet, Unusable, too_long
from ocp.models import limits

_MAX_COLUMNS = 1_000
_MAX_TAGS_AT_ONCE = 1_000_000
_ROW_START = re.compile(rb"<(?:\w{1,9}:)?row[ />]")
_VALUE = re.compile(rb"<(?:\w{1,9}:)?[vt](?: [^<>]{0,60})?>\s*[^<\s]")
_NOT_CALCULATED = re.compile(
    rb"""<(?:\w{1,9}:)?calcPr\b[^<>]*\b(?:fullCalcOnLoad\s*=\s*["'](?:1|true)"""
    rb"""|(?:calcCompleted|calcOnSave)\s*=\s*["'](?:0|false))"""
)
# "Strict Open XML" differs from the usual form, as far as tables go, only in the names of its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_OTHER_KINDS = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "a binary .xlsb workbook"}


def workbook_sheets(path: Path, data: bytes, max_rows: int) -> list[Sheet]:
    """The visible sheets."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(path, archive, limits.MAX_FILE_BYTES)
            for part in _OTHER_KINDS.keys() & archive.namelist():
                raise InputError(f"{path}: is {_OTHER_KINDS[part]}, which is not read: save it as .xlsx or CSV")
            rows = {member.filename: _filled_rows(path, archive, member) for member in archive.infolist()}
            if min(filter(None, rows.values()), default=0) > max_rows + 1:
                raise too_long(path, max_rows)
            book = b"".join(archive.read(name) for name in rows if name.endswith("workbook.xml"))
            if _STRICT.search(book):
                data = _in_usual_form(archive)
        books = [_load_workbook(data, values) for values in (True, False)]
        is_stale = bool(_NOT_CALCULATED.search(book))
        return [
            Sheet(
                values.title,
                None,
                partial(_records, path, values, formulas, is_stale),
                least_rows=rows.get(getattr(values, "_worksheet_path", ""), 0),
            )
            for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True)
            if values.sheet_state == "visible"
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise _damaged(path, error) from None


def _filled_rows(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """How many rows of a part hold a value. A part that would not fit in memory is refused.

    Rows and shared texts are read one at a time. Anything else is held whole, at many times its size.
    """
    held = pieces = filled = 0
    last = b""
    with archive.open(member) as stream:
        while chunk := stream.read(1 << 20):
            starts = len(re.findall(rb"<(?:\w{1,9}:)?(?:row|si)[ />]", chunk))
            held, pieces = (0 if starts else held) + chunk.count(b"<"), pieces + starts
            if held > _MAX_TAGS_AT_ONCE or pieces > 4 * MAX_SHEET_ROWS:
                raise InputError(f"{path}: its part {member.filename!r} is over the size limit: save the table as CSV")
            _, *rows = _ROW_START.split(last + chunk)
            last = b"<row " + rows.pop()[: 1 << 20] if rows else b""
            filled += sum(1 for row in rows if _VALUE.search(row))
    return filled + bool(_VALUE.search(last))


def _in_usual_form(archive: zipfile.ZipFile) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, _STRICT.sub(_USUAL, archive.read(name)))
    return stream.getvalue()


def _load_workbook(data: bytes, values: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: is not an .xlsx workbook, or is damaged ({type(error).__name__}): save it again")


def _records(path: Path, values: Any, formulas: Any, is_stale: bool) -> Records:
    try:
        # Some programs state a sheet's size wrongly, which would cut rows off.
        values.reset_dimensions()
        formulas.reset_dimensions()
        rows = _quietly(zip(values.iter_rows(), formulas.iter_rows(), strict=True))
        for number, (row, typed) in enumerate(rows, 1):
            if number > MAX_SHEET_ROWS:
                raise InputError(f"{path}: has more rows than a workbook can hold")
            cells = [_cell(*pair, is_stale) for pair in zip(row[:_MAX_COLUMNS], typed, strict=False)]
            if any(not isinstance(cell, str) or cell.strip() for cell in cells):
                yield number, cells
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None


def _quietly(rows: Iterator[Any]) -> Iterator[Any]:
    """openpyxl warns of features that it would lose in saving, which does not matter to a reader."""
    while True:
        with warnings.catch_warnings(action="ignore"):
            some = list(islice(rows, 20))
        if not some:
            return
        yield from some


def _cell(cell: Any, typed: Any, is_stale: bool) -> Cell:
    value = cell.value
    if typed.data_type == "f" and value is None and cell.data_type != "str":
        return Unusable("its formula has no stored value: open the workbook in a spreadsheet and save it")
    if typed.data_type == "f" and is_stale:
        return Unusable(
            "the workbook says that its formulas have not been calculated, so the stored value cannot be trusted: "
            "open it in a spreadsheet, recalculate and save it"
        )
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, int | float):
        if re.fullmatch("0{2,}", cell.number_format) and value == int(value):
            return str(int(value)).zfill(len(cell.number_format))
        return f"{100 * value:.15g}%" if "%" in re.sub(r'".*?"|\\.', "", cell.number_format) else float(value)
    return Unusable(f"it holds the date or time {value}: format the cell as text or a number, and type it again")
