"""Keeping names as text in a CSV file that a spreadsheet may open.

A name that would be run as a formula, or changed into a number or date, is written behind an apostrophe.
"""

from __future__ import annotations

import re

TOTAL = re.compile(
    r"(grand |sub ?-?)?(totals?|sum|summe|summa|suma|gesamt|insgesamt|i ?alt|totalt|totaal|totale)"
    r"( (of )?(all|all zones|vehicles|cars|people|population))?( ?\(.*\))? ?:?",
    re.IGNORECASE,
)
NOT_A_VALUE = re.compile(r"NaN|nan|#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")

_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|nov(ember)?"
    "|dec(ember)?)"
)
_CONVERTED = re.compile(
    rf"true|false|(?=.*\d)[\d\s.,:/%$€£()-]*(e[+-]?\d+|[ap]m|{_MONTH}[\d\s.,/-]*|t\d\d:[\d:.]+z?)?", re.IGNORECASE
)
# A spreadsheet shows and saves these exactly as they are.
_PLAIN_INTEGER = re.compile(r"0|[1-9][0-9]{0,10}")
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def _is_at_risk(name: str) -> bool:
    name = name.lstrip("'")
    if name.startswith(_FORMULA_STARTS) or name != name.strip():
        return True
    if len(name) > 400 or _PLAIN_INTEGER.fullmatch(name):
        return False
    return any(pattern.fullmatch(name) for pattern in (_CONVERTED, TOTAL, NOT_A_VALUE))


class IdList(str):
    """Ids with spaces between them. Programs read these, so a list of whole numbers is written as it is."""


def guarded(name: str) -> str:
    """The cell to write for a name."""
    if isinstance(name, IdList) and re.fullmatch(r"[-\d ]*", name):
        return name
    return f"'{name}" if _is_at_risk(name) else name


def unguarded(cell: str) -> str:
    """The name in a cell. An apostrophe that belongs to the name, as in 's-Hertogenbosch, stays."""
    return cell[1:] if cell.startswith("'") and _is_at_risk(cell) else cell.strip()
