"""The cases that come with the package."""

from __future__ import annotations

import os
from pathlib import Path

from ocp.errors import InputError, check_choice, unknown
from ocp.files.io.folders import finish_pending
from ocp.files.io.text import read_bytes, read_toml
from ocp.files.io.writing import check_output, write_bytes

CASE_FILE = "case.toml"
# The keys of [streets] that name a file, and the names under which those are written.
STREET_FILES = {
    "config": "config.csv",
    "nodes": "node.csv",
    "links": "link.csv",
    "homes": "homes.csv",
    "banned_turns": "banned_turns.csv",
}
_CASES = Path(__file__).parents[2] / "cases"


def _paths() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(_CASES.glob(f"*/{CASE_FILE}"), key=lambda path: path.parent.name)}


def bundled_cases() -> dict[str, str]:
    """Each bundled case's name and title."""
    return {name: str(read_toml(path).get("name", name)) for name, path in _paths().items()}


def case_path(source: str | Path) -> Path:
    """The case file meant by a file, a folder or a bundled name, in that order."""
    path = Path(source)
    if os.path.isdir(path):  # noqa: PTH112 (never raises, whatever the name)
        finish_pending(path)
        if os.path.lexists(path / CASE_FILE) or str(source) not in _paths():
            return path / CASE_FILE
    elif os.path.lexists(path) or path.suffix or len(path.parts) > 1:
        return path
    if str(source) not in _paths():
        raise InputError(f"{source}: there is no such file or folder; {unknown('bundled case', str(source), _paths())}")
    return _paths()[str(source)]


def copy_case(name: str, folder: str | Path) -> Path:
    """Copy a bundled case's files into a folder, and give the new case file. Nothing is overwritten."""
    check_choice("bundled case", name, _paths())
    source = _paths()[name].parent
    copies = {Path(folder) / path.relative_to(source): path for path in sorted(source.rglob("*")) if path.is_file()}
    check_output(folder)
    for copy in copies:
        if os.path.lexists(copy):
            raise InputError(f"{copy}: already exists, and is left as it is: choose another folder")
    for copy, path in copies.items():
        write_bytes(copy, read_bytes(path))
    return Path(folder) / CASE_FILE
