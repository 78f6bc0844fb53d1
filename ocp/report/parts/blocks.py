"""The pieces that pages and terminal output are made of. A paragraph is a plain string, and no piece holds markup."""

from __future__ import annotations

import dataclasses
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of text. Columns are aligned as numbers, except for `text_columns`; `stressed` is shown in bold.

    On a page, a table with `folded` shows only that line until it is opened. One that `stacks` shows each row as a
    card on a narrow screen.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: Sequence[int] = (0,)
    stressed: int | None = None
    folded: str = ""
    stacks: bool = False

    def cut(self, most: int) -> Table:
        """The first rows only, with a note of how many are left out."""
        if len(self.rows) <= most:
            return self
        note = f"{len(self.rows) - most:,} more rows are not shown. {self.note}".strip()
        return dataclasses.replace(self, rows=self.rows[:most], note=note)


@dataclass(frozen=True)
class Alert:
    """Something that the reader must not miss."""

    title: str
    text: str


@dataclass(frozen=True)
class Heading:
    """A heading within a section."""

    text: str


@dataclass(frozen=True)
class Bullets:
    """A list in no order."""

    items: Sequence[str]


@dataclass(frozen=True)
class Steps:
    """Instructions, as (when, what)."""

    steps: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Cards:
    """Headline figures, as (label, value, remark)."""

    cards: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Picture:
    """A plot and what it shows."""

    figure: Figure
    caption: str


class Drawing:
    """The base of a piece that has a template and a script of its own, as the street map has."""


Block: TypeAlias = str | Table | Alert | Heading | Bullets | Steps | Cards | Picture | Drawing

# Characters that reorder the text after them, and two that XML cannot hold.
_UNSAFE = set(map(chr, (*range(0x202A, 0x202F), *range(0x2066, 0x206A), 0xFFFE, 0xFFFF)))


def printable(text: str) -> str:
    """The text with each control character replaced by a space."""
    barred = ("Cc", "Cs", "Zl", "Zp")
    return "".join(" " if sign in _UNSAFE or unicodedata.category(sign) in barred else sign for sign in text)


def shortened(name: str, most: int = 40) -> str:
    """A name that fits in a sentence or on an axis."""
    return printable(name if len(name) <= most else name[: most - 3] + "...")


def number(value: float | None, digits: int = 3, ci95: float | None = None) -> str:
    """A figure to so many significant digits, with its confidence interval. Whole digits are never rounded away."""
    if value is None or not math.isfinite(value):
        return "-"
    if abs(value) < 1e-9:
        return "0"
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9)
    text = f"{value:,.{decimals}f}"
    if ci95 is None or ci95 <= 1e-9 * abs(value):
        return text
    # Rounded up, so that an interval never shows as zero.
    return f"{text} ± {math.ceil(ci95 * 10**decimals) / 10**decimals:,.{decimals}f}"


def count(value: float) -> str:
    """Vehicles, whole unless the case is scaled to only a few."""
    return f"{value:,.0f}" if value >= 10 else f"{round(value, 4) + 0.0:.3g}"


def minutes(value: float) -> str:
    """A time with its unit. An infinite one never comes."""
    if not math.isfinite(value):
        return "never"
    text = number(value, 4 if value >= 100 and (2 * value) % 2 == 1 else 3)
    return f"{text.rstrip('0').rstrip('.') if '.' in text else text} min"


def percent(share: float) -> str:
    """A share, never rounded to none or all."""
    if 1e-9 < share < 0.01:
        return f"{100 * share:.2g}%" if share >= 1e-5 else "under 0.001%"
    return "over 99%" if 0.995 <= share < 1 - 1e-9 else f"{100 * share:.0f}%"


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
