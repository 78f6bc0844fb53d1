"""Names in files: keeping them as text in a spreadsheet, and knowing one that is spelt in two ways.

A name that would be run as a formula, or changed into a number or date, is written behind an apostrophe.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from ocp.files.io.reading import current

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
_FORMULA_STARTS = "=+-@\uff1d\uff0b\uff0d\uff20"
# A spreadsheet that expects another separator takes these places for the start of a cell, whatever the quotes say.
_INNER_FORMULA = re.compile(rf"""(?<=[;\t|\r\n])('?)(?=[ "']{{0,400}}[{re.escape(_FORMULA_STARTS)}])""")
# Joiners are not among these, because they change how Persian and Indic words are drawn.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]")


def _is_at_risk(name: str) -> bool:
    name = name.lstrip("'")
    if name.startswith(tuple(_FORMULA_STARTS)) or name != name.strip() or _INNER_FORMULA.search(name):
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
    return "'" + _INNER_FORMULA.sub(r"'\1", name) if _is_at_risk(name) else name


def unguarded(cell: str) -> str:
    """The name in a cell. An apostrophe that belongs to the name, as in 's-Hertogenbosch, stays."""
    return _INNER_FORMULA.sub("", cell[1:]) if cell.startswith("'") and _is_at_risk(cell) else cell.strip()


def as_seen(name: str) -> str:
    """What a name looks like: with one kind of space, one way to write each accent, and nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", name)).split())


def respelt(names: Sequence[Any], known: Iterable[str] = ()) -> list[Any]:
    """The names, where those that look alike take a known spelling or else the plainest. None stays None."""
    if current().is_stored:
        return list(names)
    exact = dict.fromkeys(known)
    # Only a guarded name can have spaces at its ends, and then they are meant.
    typed = {name for name in set(names) if name and name not in exact and name == name.strip()}
    spelling: dict[str, str] = {}
    for name in (*exact, *sorted(typed, key=lambda name: (name != as_seen(name), name))) if typed else ():
        spelling.setdefault(as_seen(name), name)
    changed = {name: spelling[as_seen(name)] for name in typed}
    return [changed.get(name, name) for name in names]
