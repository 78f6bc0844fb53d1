"""The `ocp watch` command."""

from __future__ import annotations

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ocp.cli import options, terminal
from ocp.errors import InputError, check_number

if TYPE_CHECKING:
    from ocp.duty.rehearsal import Rehearsal
    from ocp.duty.watch import Watch

Counts = Annotated[
    Path, typer.Argument(metavar="COUNTS", help="A CSV table of counts, news and orders.", show_default=False)
]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Keep the watch here, and not in a folder beside COUNTS.")
]
Interval = Annotated[
    float | None, typer.Option("--interval", metavar="MIN", help="The time between updates. By default, 5.")
]
Once = Annotated[bool, typer.Option("--once", help="Read the table as it is now, and stop.")]
Clock = Annotated[bool, typer.Option("--clock", help="Go by this computer's clock too, even if no rows come.")]
Json = Annotated[bool, typer.Option("--json", help="Print each update as one line of JSON, and nothing else.")]
Rehearse = Annotated[bool, typer.Option("--rehearse", help="Let a simulated day write COUNTS.")]
Day = Annotated[Path | None, typer.Option("--day", metavar="FILE", help="Rehearse the first stress of this TOML file.")]
Dead = Annotated[
    list[str] | None, typer.Option("--dead", metavar="EXIT@MIN", help="Rehearse a counter that fails. Repeatable.")
]
ByHand = Annotated[
    float | None,
    typer.Option(
        "--by-hand", metavar="SECONDS", help="Record a rehearsal's orders yourself, with so long an interval."
    ),
]

_POLL_S = 0.5


def watch(
    source: options.ResultFolder,
    table: Counts,
    start_time: options.StartTime = None,
    interval_min: Interval = None,
    out: Out = None,
    once: Once = False,
    has_clock: Clock = False,
    as_json: Json = False,
    rehearse: Rehearse = False,
    day: Day = None,
    dead: Dead = None,
    by_hand_s: ByHand = None,
) -> None:
    """Follow counts on the day. Shows alarms, a forecast and the orders now due, and sends nothing."""
    from ocp.duty.folder import locked
    from ocp.duty.watch import Watch

    if not rehearse and (day or dead or by_hand_s is not None):
        raise InputError("--day, --dead and --by-hand belong to a rehearsal: add --rehearse")
    if rehearse and has_clock:
        raise InputError("a rehearsal keeps its own time: leave out --clock")
    if by_hand_s is not None:
        check_number("--by-hand", by_hand_s, above=0)
    if once and not rehearse and not table.exists():
        raise InputError(f"{table}: no such file")
    folder = out or table.parent / f"{table.stem}-watch"
    if folder.resolve() == source.resolve():
        raise InputError(f"{out}: holds the plan and its alerts: choose another folder")
    with locked(folder):
        with terminal.working("Reading the result"):
            duty = Watch(
                source, table, folder, start=_start(start_time), interval_min=interval_min, is_rehearsal=rehearse
            )
            rehearsal = _rehearsal(duty, day, dead or [], by_hand=by_hand_s is not None) if rehearse else None
        if has_clock and duty.kept.start is None:
            raise InputError("--clock needs to know when minute 0 was: give --start-time")
        _look(duty, _clock_min(duty) if has_clock else 0.0, as_json, is_forced=True)
        while not once and not (rehearsal and rehearsal.is_over):
            _follow(duty, as_json, has_clock=has_clock, for_s=(by_hand_s or 0.0) if rehearsal else None)
            if rehearsal:
                rehearsal.go_on()
                _look(duty, 0.0, as_json, is_forced=True)


def _start(typed: str | None) -> datetime | None:
    """A time of day that lies most of a day ahead was yesterday's."""
    start = options.start_of(typed)
    if start and typed and ":" in typed.strip()[:3] and start.astimezone(UTC) > datetime.now(UTC) + timedelta(hours=18):
        return start - timedelta(days=1)
    return start


def _clock_min(duty: Watch) -> float:
    """The start of the interval that the computer's clock is in."""
    assert duty.kept.start is not None
    passed_min = max((datetime.now(UTC) - duty.kept.start.astimezone(UTC)) / timedelta(minutes=1), 0.0)
    return passed_min // duty.interval_min * duty.interval_min


def _rehearsal(duty: Watch, day: Path | None, dead: list[str], *, by_hand: bool) -> Rehearsal:
    from ocp.duty.rehearsal import Rehearsal
    from ocp.files.case.stress_file import load_stresses
    from ocp.mpc.plant import Plant

    stress = load_stresses(day)[0] if day else None
    plant = Plant(duty.briefing.case, stress=stress, dead=options.timed_names("--dead", dead))
    return Rehearsal(duty, plant, by_hand=by_hand)


def _follow(duty: Watch, as_json: bool, *, has_clock: bool, for_s: float | None) -> None:
    """Look whenever the table has changed and come to rest, or the clock has moved on."""
    ends_s, before, seen = time.monotonic() + (for_s or 0.0), None, None
    waited = 0
    while for_s is None or time.monotonic() < ends_s:
        time.sleep(_POLL_S)
        now = _stamp(duty.table), _clock_min(duty) if has_clock else 0.0
        waited = waited + 1 if now != seen else 0
        # A table that never rests is read anyway.
        if now != seen and (now == before or waited > 10):
            seen, waited = now, 0
            try:
                _look(duty, now[1], as_json, is_forced=False)
            except InputError as error:
                terminal.complain(f"Error: {error}. The watch goes on, and reads the table again when it changes.")
        before = now


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _look(duty: Watch, clock_min: float, as_json: bool, *, is_forced: bool) -> None:
    from ocp.duty import board
    from ocp.report.planner import clock

    known = duty.problems
    with terminal.working("Updating the estimate and the orders"):
        has_stepped = duty.look(clock_min, is_eager=is_forced)
    for problem in (own for own in duty.problems if own not in known):
        terminal.complain(f"Skipped: {problem}")
    kept, standing = duty.kept, duty.kept.standing
    if standing is None or not (has_stepped or is_forced):
        return
    if as_json:
        extra = {"problems": duty.problems, "is_rehearsal": kept.is_rehearsal, "out": str(duty.folder)}
        terminal.show_json(board.summary(standing, kept.ledger.orders) | extra, indent=None)
        return
    terminal.say()
    title = f"{duty.briefing.case.name} at {clock.when(kept.start, standing.time_min)}"
    terminal.say(f"REHEARSAL. {title}" if kept.is_rehearsal else title, "bold reverse")
    for heading, blocks in board.sections(standing, kept.ledger.orders, kept.start):
        terminal.show(heading, blocks)
    terminal.say()
    skipped = f" Skipped rows or files: {len(duty.problems):,}." * bool(duty.problems)
    missing = f" {duty.table} is not there yet." * (not duty.table.exists() and not kept.is_rehearsal)
    terminal.say(f"The log and the drafts are in {duty.folder}.{skipped}{missing}", "dim")
