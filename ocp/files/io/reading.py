"""What holds for all the files that are read for one purpose, such as a case or a build."""

from __future__ import annotations

import codecs
import dataclasses
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ocp.errors import InputError

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Reading:
    encoding: str | None = None  # of text that is not Unicode
    is_stored: bool = False  # figures were saved with these files, so their names must stay exactly as they are
    notes: list[str] | None = None  # None sends them to the log

    def __post_init__(self) -> None:
        try:
            codecs.decode(b"a" * 4, self.encoding or "ascii", "replace").isprintable()
        except (LookupError, ValueError, TypeError, AttributeError, AssertionError):
            raise InputError(f"{self.encoding!r} is not a known encoding: give one such as cp1250") from None


_CURRENT: ContextVar[Reading | None] = ContextVar("reading", default=None)


def current() -> Reading:
    return _CURRENT.get() or Reading()


@contextmanager
def reading(**changes: Any) -> Iterator[None]:
    """Change some fields of the current `Reading` within the block."""
    token = _CURRENT.set(dataclasses.replace(current(), **changes))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def note(text: str) -> None:
    """Tell the user what a reader had to assume."""
    notes = current().notes
    if notes is None:
        _log.warning("%s", text)
    elif text not in notes:
        notes.append(text)


def listed(names: list[str], most: int = 8) -> str:
    """A few names for a message."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")
