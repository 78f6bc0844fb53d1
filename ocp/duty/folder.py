"""A watch's folder. One file holds all its state, and the log and the alerts are only ever made from that."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from ocp.duty.ledger import Ledger, key_of
from ocp.duty.records import Note, Proposal, Standing
from ocp.errors import InputError
from ocp.files.io.documents import read_document, write_document
from ocp.files.io.text import located
from ocp.files.io.writing import write_csv, write_text
from ocp.files.results.controller_file import read_state, state_table, undamaged
from ocp.files.tables.count_file import Entry
from ocp.mpc.controller import Controller, resumed, state_of
from ocp.problem.case import Case
from ocp.problem.detours import with_detours
from ocp.report.orders.alerts import ALERTS_FOLDER, alert_name
from ocp.report.planner import clock

STATE_FILE, LOG_FILE, _LOCK_FILE = "watch.json", "log.csv", ".lock"
_KIND = "watch"


@dataclass(frozen=True)
class Kept:
    """`about` is the fingerprint of the result."""

    about: str
    start: datetime | None
    is_rehearsal: bool
    ledger: Ledger = field(default_factory=Ledger)
    standing: Standing | None = None
    log: tuple[Note, ...] = ()


def save(folder: Path, kept: Kept, controller: Controller) -> None:
    """The state goes first and in one piece, so that a stop at any moment leaves either the old step or the new."""
    state = state_of(controller)
    data = {
        "about": kept.about,
        "start_time": kept.start and kept.start.isoformat(),
        "is_rehearsal": kept.is_rehearsal,
        "entries": list(kept.ledger.entries.values()),
        "routes": kept.ledger.routes,
        "offers": kept.ledger.offers,
        "standing": kept.standing and dataclasses.asdict(kept.standing),
        "log": [dataclasses.astuple(note) for note in kept.log],
        "streams": state.case.demand.streams,
        "controller": state_table(state),
    }
    write_document(folder / STATE_FILE, _KIND, data)


def load(folder: Path, case: Case, about: str) -> tuple[Kept, Controller]:
    """The inverse of `save`, given the result's case and its fingerprint."""
    data = read_document(folder / STATE_FILE, _KIND)
    with located(folder / STATE_FILE), undamaged(_KIND):
        if data["about"] != about:
            raise InputError("belongs to another case or plan: give that result, or choose another folder with --out")
        # Routes are numbered in the order in which they were added.
        case = with_detours(case, map(tuple, data["streams"]))
        if list(map(list, case.demand.streams)) != data["streams"]:
            raise InputError("holds routes that the case's streets do not have")
        entries = [Entry._make(own) for own in data["entries"]]
        offers = tuple((float(time_min), zone, route) for time_min, zone, route in data["offers"])
        kept = Kept(
            about=about,
            start=clock.start_of(data["start_time"]),
            is_rehearsal=bool(data["is_rehearsal"]),
            ledger=Ledger({key_of(entry): entry for entry in entries}, dict(data["routes"]), offers),
            standing=data["standing"] and Standing.of(data["standing"]),
            log=tuple(Note(*own) for own in data["log"]),
        )
        kept.ledger.measurement(kept.ledger.time_min(0.0), entries)
        return kept, resumed(read_state(data["controller"], case))


def publish(folder: Path, kept: Kept, zones: Sequence[str]) -> list[str]:
    """Write the log, and leave a draft for just the orders that are due. Returns what could not be written.

    A file that a spreadsheet holds open must not stop the watch. It is written at the next step.
    """
    faults = []
    due = {proposal.zone: proposal for proposal in kept.standing.due} if kept.standing else {}
    for number, zone in enumerate(zones, 1):
        try:
            _publish_alert(folder / ALERTS_FOLDER / alert_name(number, len(zones), zone), due.get(zone))
        except (InputError, OSError) as error:
            faults.append(str(error))
    try:
        write_csv(folder / LOG_FILE, [own.name for own in dataclasses.fields(Note)], map(dataclasses.astuple, kept.log))
    except InputError as error:
        faults.append(str(error))
    return faults


def _publish_alert(path: Path, proposal: Proposal | None) -> None:
    if proposal is None:
        path.unlink(missing_ok=True)
    elif not path.is_file() or path.read_bytes() != proposal.alert.encode():
        write_text(path, proposal.alert)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second watch out. The system lets go of the lock however this one ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stream = (folder / _LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with stream:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{folder}: another watch is running here, and two would propose orders twice") from None
        yield
