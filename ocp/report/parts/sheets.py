"""Rows as a sheet of an Excel workbook."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from openpyxl.styles import Alignment, Font, PatternFill

from ocp.files.io.writing import write_bytes
from ocp.report.parts.blocks import printable

WIDEST, _LONGEST_CELL = 60, 32_000
_LINE_POINTS, _TALLEST_POINTS = 15, 400
_NUMBER_FORMATS = {"People": "#,##0", "Vehicles": "#,##0", "Vehicles lost": "#,##0.0"}


def save(book: Any, path: Path) -> None:
    data = io.BytesIO()
    book.save(data)
    write_bytes(path, data.getvalue())


def fill(sheet: Any, rows: Sequence[Sequence[Any]], widest: int = WIDEST) -> None:
    """The first row is the heading."""
    for column, values in enumerate(zip(*rows, strict=True), 1):
        longest = max(len(value) if isinstance(value, str) else 17 * isinstance(value, datetime) for value in values)
        sheet.column_dimensions[sheet.cell(1, column).column_letter].width = min(longest + 4, widest)
        for row, value in enumerate(values, 1):
            cell = sheet.cell(row, column, _escaped(value) if isinstance(value, str) else value)
            cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
            if isinstance(value, str):
                # Text stays text, also after someone has edited the cell: "=1+1" is a name, and so is "3-4".
                cell.data_type, cell.number_format, cell.quotePrefix = "s", "General", True
            elif isinstance(value, datetime):
                cell.number_format = "yyyy-mm-dd hh:mm" + ":ss" * bool(value.second)
            else:
                cell.number_format = _NUMBER_FORMATS.get(values[0], "General")
    for row, own in enumerate(rows, 1):
        # Not every program grows a row to fit its wrapped text.
        lines = max(len(textwrap.wrap(str(value), widest - 4)) for value in own)
        sheet.row_dimensions[row].height = min(_LINE_POINTS * lines + 2, _TALLEST_POINTS)
    for cell in sheet[1]:
        cell.font, cell.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="0D3349")
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _escaped(text: str) -> str:
    """Excel reads _x0041_ as a character's code, unless its first underscore is written as one."""
    return re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", printable(text[:_LONGEST_CELL]))
