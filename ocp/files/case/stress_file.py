"""A user's own stresses, as a TOML file of [[stress]] tables."""

from __future__ import annotations

from pathlib import Path

from ocp.errors import InputError
from ocp.files.case.case_parts import read_event
from ocp.files.case.sections import build, check_keys, entries, field_names
from ocp.files.io.text import read_toml
from ocp.problem.stresses import Stress


def load_stresses(path: Path) -> list[Stress]:
    """The stresses of a file, in its order."""
    document, stresses = read_toml(path), []
    if document.keys() != {"stress"} or not document["stress"]:
        found = f"it has {', '.join(map(repr, list(document)[:5]))}" if document else "it is empty"
        raise InputError(f"{path}: must hold only tables that each start with [[stress]], but {found}")
    for table, where in entries(document, "stress", f"{path}: "):
        values = check_keys(table, field_names(Stress), where)
        events = [read_event(*entry) for entry in entries(values, "events", f"{where}.")]
        stresses.append(build(Stress, {key: values[key] for key in values if key != "events"}, where, events=events))
    return stresses
