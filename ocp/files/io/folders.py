"""Publishing a folder of results all at once.

Files are written to a staging folder and then moved in. A hidden list records which files are ours and what they
held, so that a later run of the same command replaces those and keeps everything else.
"""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import shutil
import time
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ocp.errors import InputError
from ocp.files.io.reading import note
from ocp.files.io.swap import shown_meanwhile, taking_turns, undisturbed

_LIST = ".ocp-files.json"
_PENDING = ".ocp-pending"
_ASIDE = ".ocp-aside"
_STAGING = ".ocp-staging-"
_ABANDONED_S = 7 * 24 * 3600
_PLAN = "plan.csv"
# What tells each command's files from those of the commands after it. Folders of every release are told apart by these.
_MARKS = {
    "result.json": "solve",
    "people_to_check.csv": "build",
    "stress.csv": "stress",
    "cells.csv": "study",
    "measures.csv": "measures",
    "reversals.csv": "contraflow",
    "steps.csv": "mpc",
    "sweep.csv": "sweep",
    "sumo": "check",
    "table.csv": "reproduce",
    "trajectories.csv": "simulate",
    "plan-single-switch.csv": "verify",
    "plan-general.csv": "verify",
}


def check_output(out: str | Path, inputs: Iterable[str | Path] = (), names: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot be written, or in which one of `names` is one of `inputs`."""
    with _explained(out):
        folder = Path(os.path.realpath(out))
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{out}: cannot be the output folder, because {nearest} is a file")
        # Only trying shows it: permissions, access lists and read-only disks all have a say.
        _new_staging(nearest).rmdir()
        sources, names = list(inputs), list(names)
        for name in names:
            if _is_among(folder / name, sources):
                raise InputError(f"{Path(out) / name}: is an input and would be overwritten: choose another folder")
            if (folder / name).is_dir() or any((folder / above).is_file() for above in Path(name).parents):
                raise InputError(f"{Path(out) / name}: something else is in the way: choose another folder")
        command = _command_of(names)
        if command not in (None, "solve", "simulate") and any(_PLAN in group for group in _replaced(folder, names)):
            raise InputError(
                f"{out}: holds a plan and its orders, which ocp {command} would replace: choose another folder, such "
                f"as {Path(out) / command}"
            )


def _command_of(names: Iterable[str]) -> str | None:
    """The command that writes these files, if any does."""
    tops = {name.partition("/")[0] for name in names}
    return next((command for mark, command in _MARKS.items() if mark in tops), None)


def _replaced(folder: Path, names: Iterable[str]) -> list[dict[str, str]]:
    """The results in a folder that these files would take the place of, as far as they are still there."""
    groups = (group for group in _groups(folder) if not group.keys().isdisjoint(names))
    return [{name: digest for name, digest in group.items() if (folder / name).is_file()} for group in groups]


def _keep_others(folder: Path, staging: Path, written: Mapping[str, str], sources: list[Path]) -> dict[str, str]:
    """Copy what another command wrote, and these files would replace, to a new folder among them. Returns its list."""
    going = [
        {name: digest for name, digest in group.items() if not _is_among(folder / name, sources)}
        for group in _replaced(folder, written)
    ]
    others = {_command_of(group) for group in going} - {None, _command_of(written)}
    if not others:
        return {}
    kept = next(name for number in count(1) if not os.path.lexists(folder / (name := f"kept-{number}")))
    files = dict(ChainMap(*going))
    for name in files:
        (staging / kept / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(folder / name, staging / kept / name)
    note(f"What ocp {' and '.join(sorted(map(str, others)))} wrote in {folder} is now in {folder / kept}.")
    return {f"{kept}/{name}": digest for name, digest in files.items()}


def is_as_written(path: Path) -> bool:
    """Whether we wrote this file, and nobody has edited it since."""
    return any(group.get(path.name) == file_digest(path) for group in _groups(path.parent) if path.name in group)


@contextmanager
def output_folder(out: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """A staging folder whose files replace the earlier result in `out` when the block ends without an error.

    A file in the way that we did not write, or that has been edited since, is kept as NAME.kept-1.EXT. Another
    command's result is kept in the folder kept-1. A note says so.
    """
    sources = [Path(source).absolute() for source in inputs]
    folder = Path(os.path.realpath(out))
    with _explained(out), taking_turns(folder.parent):
        check_output(out)
        staging = _staging_for(folder)
    try:
        yield staging
        with _explained(out), taking_turns(folder.parent):
            finish_pending(folder)
            files = [path for path in sorted(staging.rglob("*")) if path.is_file() and path != staging / _LIST]
            written = {path.relative_to(staging).as_posix(): file_digest(path) for path in files}
            check_output(out, sources, written)
            # A result that shares no name with this one is another result, and stays. So does any input.
            staying = [
                {name: group[name] for name in group if not group.keys() & written or _is_among(folder / name, sources)}
                for group in _groups(folder)
            ]
            kept = _keep_others(folder, staging, written, sources)
            listing = {"format": 1, "results": [group for group in (*staying, kept, written) if group]}
            (staging / _LIST).write_text(json.dumps(listing, indent=2))
            with undisturbed():
                _publish(staging, folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _publish(staging: Path, folder: Path) -> None:
    if not folder.exists():
        staging.rename(folder)
        return
    with shown_meanwhile(folder, staging, _move_in) as hidden:
        staging.rename(hidden / _PENDING)
        try:
            _move_in(hidden / _PENDING, hidden)
        except OSError:
            # If the old files could not all go back, the next run completes the new result.
            if not any(path.is_file() for path in (hidden / _PENDING / _ASIDE).rglob("*")):
                shutil.rmtree(hidden / _PENDING, ignore_errors=True)
            raise
        shutil.rmtree(hidden / _PENDING)


def finish_pending(folder: Path) -> None:
    """Complete a publication that was killed while it moved its files in."""
    pending = folder / _PENDING
    if pending.is_dir() and not pending.is_symlink():
        with _explained(folder):
            if (pending / _LIST).exists():
                _move_in(pending, folder)
            shutil.rmtree(pending)


def _move_in(source: Path, folder: Path) -> None:
    """Clear all the old files before any new one comes, so that the two never mix.

    If a file will not move, all others go back. It is safe to run again after a kill.
    """
    earlier, new = (dict(ChainMap(*_groups(place))) for place in (folder, source))
    waiting = [name for name in new if (source / name).exists()]
    moves, set_aside = [], []
    for name in [*waiting, *sorted(earlier.keys() - new.keys())]:
        path = folder / name
        if path.is_file() and not path.is_symlink() and file_digest(path) in (earlier.get(name), new.get(name)):
            moves.append((path, source / _ASIDE / name))
        elif name in new and os.path.lexists(path):
            spare = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
            moves.append((path, next(other for other in spare if not os.path.lexists(other))))
            set_aside.append(f"{name} as {moves[-1][1].name}")
    # Windows refuses even this for a file that another program holds open.
    for path, _ in moves:
        path.replace(path)
    done = []
    try:
        for start, end in [*moves, *((source / name, folder / name) for name in [*waiting, _LIST])]:
            end.parent.mkdir(parents=True, exist_ok=True)
            start.replace(end)
            done.append((start, end))
    except OSError:
        for start, end in reversed(done):
            end.replace(start)
        raise
    if set_aside:
        note(f"Your own or edited files were in the way. They are kept, but not used: {', '.join(set_aside)}.")


def _groups(folder: Path) -> list[dict[str, str]]:
    """The files of each result in the folder, with their digests. No name may lead outside it."""
    try:
        return [
            {
                name: digest
                for name, digest in group.items()
                if (folder / name).resolve().is_relative_to(folder.resolve())
            }
            for group in json.loads((folder / _LIST).read_bytes())["results"]
        ]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError):
        return []


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_among(path: Path, sources: Iterable[str | Path]) -> bool:
    return path.exists() and any(Path(source).exists() and path.samefile(source) for source in sources)


def _staging_for(folder: Path) -> Path:
    """Beside the folder if that is on the same disk and can be written, and otherwise within it."""
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        return _new_staging(folder.parent)
    staging = _new_staging(folder)
    with suppress(OSError):
        return staging.rename(folder.parent / staging.name)
    return staging


def _new_staging(parent: Path) -> Path:
    for left in parent.glob(f"{_STAGING}*"):
        with suppress(OSError):
            if time.time() - left.lstat().st_mtime > _ABANDONED_S:
                shutil.rmtree(left)
    staging = parent / f"{_STAGING}{secrets.token_hex(6)}"
    staging.mkdir()
    return staging


@contextmanager
def _explained(out: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_held = isinstance(error, PermissionError) and error.filename and Path(os.fsdecode(error.filename)).is_file()
        remedy = (
            f". If {Path(os.fsdecode(error.filename)).name} is open in another program, close it" if is_held else ""
        )
        raise InputError(f"{out}: cannot be written: {error.strerror or error}{remedy}") from None
