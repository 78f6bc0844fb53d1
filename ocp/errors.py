"""The exceptions that callers may catch, and the checks that raise them."""

from __future__ import annotations

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

Item = TypeVar("Item")


class OcpError(Exception):
    """The base of every error that this package raises on purpose. Catch it to catch both kinds."""


class InputError(OcpError, ValueError):
    """A case, plan, file or argument is wrong. The message names the place and the cause. It is a `ValueError` too."""


class SolveError(OcpError):
    """A solve ended without an optimum.

    Args:
        message: What went wrong, and the remedy.
        result: The `Result`, with its status and the best valid plan if there is one. It is kept as `error.result`, and
            is None if no result was made.
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> None:
    """Refuse anything but a finite number in the given range."""
    if isinstance(value, bool) or not isinstance(value, float | Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    number = float(value)
    if above is not None and number <= above:
        raise InputError(f"{name} must be above {above:g}, not {number:g}")
    if at_least is not None and number < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {number:g}")
    if below is not None and number >= below:
        raise InputError(f"{name} must be below {below:g}, not {number:g}")
    if at_most is not None and number > at_most:
        raise InputError(f"{name} must be at most {at_most:g}, not {number:g}")


def check_count(name: str, value: object, *, at_least: int = 1, at_most: int | None = None) -> None:
    """Refuse anything but a whole number in the given range."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < at_least:
        raise InputError(f"{name} must be at least {at_least:,}, not {int(value):,}")
    if at_most is not None and int(value) > at_most:
        raise InputError(f"{name} is {int(value):,}, over the limit of {at_most:,}")


def check_text(name: str, value: object) -> None:
    """Refuse anything but text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{name} must be text that is not empty, not {value!r}")


def check_distinct(kinds: str, names: Iterable[object]) -> None:
    """Refuse a name that comes twice. `kinds` is what bears the names, in the plural."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} {kinds} are named {name!r}: give each a name of its own")


def checked_list(name: str, items: object, kind: type[Item]) -> tuple[Item, ...]:
    """The items as a tuple, once they are known to be a list of this kind."""
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{name} must be a list of {kind.__name__}")
    return tuple(items)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the known ones, pointing to the nearest."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.0)
    hint = f"; the nearest known one is {nearest[0]!r}" if nearest else "; there are none"
    listing = f" (known: {', '.join(names)})" if 1 < len(names) <= 8 else ""
    return InputError(f"unknown {kind} {name!r}{hint}{listing}")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones."""
    names = list(known)
    if name not in names:
        raise unknown(kind, name, names)
