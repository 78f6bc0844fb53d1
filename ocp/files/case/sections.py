"""Turning a table of a TOML file into one of the frozen dataclasses.

`where` is the file and table, as in "case.toml: network". Errors add the key to it.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter, ValidationError

from ocp.errors import InputError, unknown

T = TypeVar("T")

_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "dict_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
}


def field_names(cls: type) -> list[str]:
    """The keys of a dataclass."""
    return [field.name for field in dataclasses.fields(cls) if field.init]


def check_keys(table: object, known: Iterable[str], where: str) -> dict[str, Any]:
    """A copy of the table, once it is known to be a table with none but these keys."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table, not {_shown(table)}")
    names = list(known)
    for key in table:
        if key not in names:
            raise InputError(f"{where}.{key}: {unknown('key', key, names)}")
    return dict(table)


def entries(table: Mapping[str, Any], key: str, prefix: str) -> list[tuple[object, str]]:
    """The tables listed under a key, each with its place. `prefix` is what comes before the key in a message."""
    listed = table.get(key, [])
    if not isinstance(listed, list | tuple):
        raise InputError(f"{prefix}{key} must be a list of tables: start each one with [[{key}]]")
    return [(entry, f"{prefix}{key}.{i}") for i, entry in enumerate(listed)]


def typed(kind: Any, value: object, where: str) -> Any:
    """A value as the given type. Text and booleans are not numbers."""
    try:
        # JSON mode is strict about scalars but, like TOML, has one kind of list.
        return _adapter(kind).validate_json(json.dumps(value, default=as_plain), strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        inner = "".join(f"[{part}]" for part in first["loc"] if isinstance(part, int))
        expected = _EXPECTED.get(first["type"])
        if expected:
            raise InputError(f"{where}{inner} must be {expected}, not {_shown(first['input'])}") from None
        raise InputError(f"{where}{inner}: {first['msg'].lower()}, in {_shown(value)}") from None
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"{where} cannot be {_shown(value)}") from None


def build(cls: type[T], table: object, where: str, **ready: Any) -> T:
    """An instance from the table's keys. Fields in `ready` are passed as they are, and are not keys."""
    fields = {f.name: f for f in dataclasses.fields(cls) if f.init and f.name not in ready}  # type: ignore[arg-type]
    values = check_keys(table, fields, where)
    for name, field in fields.items():
        if name in values:
            values[name] = typed(_hints(cls)[name], values[name], f"{where}.{name}")  # type: ignore[arg-type]
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(f"{where}.{name} is missing")
    try:
        return cls(**values, **ready)
    except InputError as error:
        words = str(error).split(" ")
        if words[0] in fields:
            raise InputError(f"{where}.{error}") from None
        key = next((f".{word}" for word in words if word in fields), "")
        raise InputError(f"{where}{key}: {error}") from None


def build_chosen(kinds: Mapping[str, type[T]], key: str, table: object, where: str, default: str | None = None) -> T:
    """An instance of the class that the table's `key` names, from its other keys."""
    fields = {name: field_names(cls) for name, cls in kinds.items()}
    values = check_keys(table, dict.fromkeys([key, *(name for names in fields.values() for name in names)]), where)
    if key not in values and default is None:
        raise InputError(f"{where}.{key} is missing: give one of {', '.join(kinds)}")
    choice = typed(str, values.pop(key, default), f"{where}.{key}")
    if choice not in kinds:
        raise InputError(f"{where}.{key}: {unknown(key, choice, kinds)}")
    for name in values:
        if name not in fields[choice]:
            raise InputError(f"{where}.{name} does not go with {key} = {choice!r}: remove it")
    return build(kinds[choice], values, where)


def file_beside(case_path: Path, value: object, where: str) -> Path:
    """The file that a key names, relative to the case file. Either kind of slash will do."""
    name: str = typed(str, value, where)
    return case_path.parent / name.replace("\\", "/")


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


@cache
def _hints(cls: type) -> dict[str, Any]:
    return get_type_hints(cls)


def as_plain(value: Any) -> Any:
    """A path, a fraction or a NumPy value as JSON holds it."""
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Real):
        return float(value)
    raise TypeError(f"{value!r} is not plain data")


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
