"""Minutes from the start as times on the clock."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta

from ocp.errors import InputError
from ocp.report.parts.blocks import minutes


def start_of(given: str | datetime | None, name: str = "start_time") -> datetime | None:
    """A start as it was typed. A time alone is today's, and one without an offset is in this computer's time zone."""
    if given is None or (isinstance(given, str) and given.strip().lower() in ("", "none")):
        return None
    try:
        if isinstance(given, datetime):
            start = given
        elif ":" in given.strip()[:3]:
            text = given.strip()
            start = datetime.combine(date.today(), time.fromisoformat("0" * (text[1] == ":") + text))
        elif ":" in given:
            start = datetime.fromisoformat(given.strip())
        else:
            raise ValueError
        if not 1971 <= start.year < 3000:
            raise ValueError
    except (ValueError, AttributeError):
        raise InputError(
            f"{name} {given!r} is not a time: write it as 14:00, 2030-06-01 14:00 or 2030-06-01 14:00+02:00"
        ) from None
    return start.replace(microsecond=0)


def moment(start: datetime, time_min: float) -> datetime:
    """So many minutes after the start, to the second. They are added in UTC, since the clocks may change meanwhile."""
    return (start.astimezone(UTC) + timedelta(seconds=round(60 * time_min))).astimezone(start.tzinfo)


def on_the_clock(start: datetime, time_min: float) -> str:
    """As in "14:05", with the seconds and the day only where they are needed."""
    then = moment(start, time_min)
    day = "" if then.date() == start.date() else f" on {then.date().isoformat()}"
    return then.strftime("%H:%M:%S" if then.second else "%H:%M") + day


def when(start: datetime | None, time_min: float, rounded: Callable[[float], float] = float) -> str:
    """A time in minutes and, given a start, on the clock too. Round up a promise, and round down a deadline."""
    if start is None or not math.isfinite(time_min):
        return minutes(time_min)
    return f"{on_the_clock(start, rounded(round(time_min, 6)))} ({minutes(time_min)})"


def stated(start: datetime) -> str:
    """The start in full, with its offset from UTC."""
    return moment(start, 0).isoformat(" ", "seconds" if start.second else "minutes")
