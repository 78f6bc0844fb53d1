"""What text files and workbooks are both read as."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ocp.errors import InputError

MAX_SHEET_ROWS = 1_048_576


class Unusable(NamedTuple):
    """A workbook cell that is neither text nor a number, and why."""

    cause: str


Cell: TypeAlias = str | float | Unusable
Records: TypeAlias = Iterator[tuple[int, Sequence[Cell]]]


class Sheet(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one delimiter.

    The counts of rows are those that are known without reading them, or else zero.
    """

    title: str | None
    delimiter: str | None
    records: Callable[[], Records]
    most_rows: int = 0
    least_rows: int = 0


def too_long(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path}: has more rows than the limit of {max_rows:,}")
