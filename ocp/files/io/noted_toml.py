"""TOML for a person to edit: one line for each key, with remarks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import tomli_w


class Noted(dict[str, Any]):
    """A TOML table that keeps a remark for each key, for as long as that key keeps its value."""

    def __init__(self, **entries: tuple[Any, str]) -> None:
        super().__init__((key, value) for key, (value, _) in entries.items())
        self._entries = entries

    def remark(self, key: str) -> str:
        """Where the key's value came from."""
        value, remark = self._entries.get(key, (None, ""))
        return remark if value == self[key] else "set with --set"


def noted_text(document: Mapping[str, Any], notes: list[str]) -> str:
    """The document as TOML, under the notes as comments."""
    lines = [*map(_comment, notes), "", *_entries({k: v for k, v in document.items() if not _tables(v)})]
    for key, value in document.items():
        for table in _tables(value):
            lines += ["", f"[{_key(key)}]" if table is value else f"[[{_key(key)}]]", *_entries(table)]
    return "\n".join(lines) + "\n"


def _tables(value: Any) -> list[Any]:
    tables = value if isinstance(value, list) else [value]
    return tables if all(isinstance(table, dict) for table in tables) else []


def _entries(table: Mapping[str, Any]) -> list[str]:
    remarks = {key: table.remark(key) if isinstance(table, Noted) else "" for key in table}
    return [f"{_inline({key: table[key]})[1:-1]}  {_comment(remarks[key])}".rstrip() for key in table]


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _comment(text: str) -> str:
    """A line break in someone's name must not end the comment."""
    return "# " + "".join(sign if sign.isprintable() else " " for sign in text) if text else ""
