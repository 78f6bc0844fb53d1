"""Numbers as people type them: decimal commas, thousands separators and units."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from ocp.errors import InputError
from ocp.files.tables.columns import UNITS, Kind, squashed

_WITH_UNIT = re.compile(r"([+-]?[\d.,][\d.,' ]*(?:[eE][+-]?\d+)?) ?(%|[A-Za-z/]+)?", re.ASCII)
_UNCLEAR = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


class Marks(NamedTuple):
    """The signs that some cells clearly use for decimals, and for thousands."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()


def _split(cell: str) -> tuple[str, str]:
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", cell).replace("\u2212", "-").replace("\u2019", "'")
        # Only spaces and wide forms are folded: folding everything would turn 10² into 102.
        cell = re.sub("[\\s\uff01-\uff5e]", lambda sign: unicodedata.normalize("NFKC", sign[0]), cell)
    parts = _WITH_UNIT.fullmatch(cell.strip().removeprefix("'")) if len(cell) < 400 else None
    return (parts[1].strip(), parts[2] or "") if parts else ("", "")


def marks_in(cells: Iterable[object]) -> Marks:
    """What the cells that can be read only one way say about the signs."""
    decimal, thousands = set(), set()
    for cell in cells:
        digits = _split(cell)[0] if isinstance(cell, str) and not cell.isdigit() else ""
        if not digits or _UNCLEAR.fullmatch(digits):
            continue
        if plain := _PLAIN.fullmatch(digits):
            decimal.add(plain[1] or plain[2] or "")
        elif grouped := _GROUPED.fullmatch(digits):
            thousands.add(grouped[1])
            decimal.add(grouped[2] or "")
    return Marks(frozenset(decimal - {""}), frozenset(thousands))


def settle_marks(kind: Kind, own: Marks, table: Marks, comma_separated: bool) -> Marks:
    """How to read 1,234 and 1.234 in a column. A sign that is in neither set is ambiguous."""
    if kind in ("share", "degrees"):
        return Marks(frozenset(".,"))
    decimal = set(own.decimal if len(own.decimal) == 1 else ())
    # A count of 1,234 is too likely to be a thousand for another column to decide it.
    if table.decimal == {"."} or (table.decimal == {","} and kind in ("distance", "time")):
        decimal |= table.decimal
    if comma_separated and "," not in own.decimal:
        decimal.add(".")
    return Marks(frozenset(decimal - own.thousands), own.thousands - own.decimal)


def parse_number(cell: str | float, kind: Kind, unit: str | None, marks: Marks) -> float:
    """A cell's value in the standard unit of its kind."""
    units = UNITS[kind]
    factor = units[unit] if unit else Fraction(1)
    if isinstance(cell, str):
        digits, suffix = _split(cell)
        own = units.get(squashed(suffix)) if suffix else factor
        if own is None or not (_PLAIN.fullmatch(digits) or _GROUPED.fullmatch(digits)):
            raise InputError(f"{cell.strip()[:40]!r} is not a number")
        if unit and own != factor:
            raise InputError(f"{cell.strip()!r} is not in the header's unit, {unit}")
        value, factor = _value(digits, marks), own
    else:
        value = cell
    value = value * factor.numerator / factor.denominator
    if not math.isfinite(value):
        raise InputError(f"{cell!r} is not a finite number")
    return value


def _value(digits: str, marks: Marks) -> float:
    if unclear := _UNCLEAR.fullmatch(digits):
        sign = unclear[1]
        if sign in marks.thousands:
            return float(digits.replace(sign, ""))
        if sign not in marks.decimal:
            raise InputError(
                f"{digits!r} is ambiguous: write {digits.replace(sign, '')} for thousands, or {digits}0 for a decimal"
            )
    elif grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return float(digits.replace(",", "."))
