"""Changing a case's keys from outside its file, as `--set table.key=value` does."""

from __future__ import annotations

import copy
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ocp.errors import InputError, unknown


def parse_overrides(settings: Iterable[str]) -> dict[str, object]:
    """Read `table.key=value` items. A value is TOML, or else plain text; `null` removes the key."""
    overrides: dict[str, object] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(f"--set {setting!r}: write table.key=value, as in uncertainty.sigma=0.1")
        overrides[key] = _value(text)
    return overrides


def _value(text: str) -> object:
    if text == "null":
        return None
    # In TOML a # starts a comment, which would cut plain text short.
    if text[0] in "\"'[{" or text in ("true", "false"):
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {text}")["value"]
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def apply_override(document: dict[str, Any], key: str, value: object) -> None:
    """Set one dotted key, or remove it if the value is None. An entry of a list goes by its name or position."""
    parts = key.split(".")
    if not all(parts):
        raise InputError(f"cannot set {key!r}: write table.key, as in uncertainty.sigma")
    if parts[0] in ("exits", "constraints", "bottlenecks", "events") and len(parts) > 1:
        document.setdefault(parts[0], [])
    if parts[0] in ("exits", "reservoirs", "borders", "pickups", "refuges", "stations") and len(parts) > 3:
        parts = [parts[0], ".".join(parts[1:-1]), parts[-1]]
    holder: Any = document
    for part in parts[:-1]:
        place = _place(holder, part, key)
        if isinstance(holder, dict) and part not in holder:
            if value is None:
                raise InputError(f"cannot remove {key}: the case has no {part}")
            holder[part] = {}
        holder = holder[place]
    place = _place(holder, parts[-1], key)
    if value is not None:
        holder[place] = copy.deepcopy(value)
    elif isinstance(holder, dict) and place not in holder:
        raise InputError(f"cannot remove {key}: {unknown('key', place, holder)}")
    else:
        del holder[place]


def _place(holder: object, part: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"cannot set {key}: what comes before {part!r} is a value, not a table")
    named = {str(item["name"]): i for i, item in enumerate(holder) if isinstance(item, dict) and "name" in item}
    places = {str(i): i for i in range(len(holder))} | named
    if part not in places:
        raise InputError(f"cannot set {key}: {unknown('entry', part, named or places)}")
    return places[part]


def no_effect_on_streets(keys: list[str]) -> str:
    """What to say of changes to [network] in a case with streets."""
    return (
        f"{', '.join(keys)} changes only the reservoir, and has no effect on the streets that judge this case. "
        "Edit link.csv, add an event, or use a stress with capacity_factor or speed_factor."
    )
