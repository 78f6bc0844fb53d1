"""The flags of a build, from the text that was typed."""

from __future__ import annotations

from ocp.errors import InputError


def items(values: list[str] | None) -> list[str]:
    """A flag may be repeated, or hold several items with commas between."""
    return [item.strip() for value in values or [] for item in value.split(",") if item.strip()]


def pairs(flag: str, values: list[str] | None, example: str) -> dict[str, str]:
    parts = [item.partition("=") for item in items(values)]
    for item in ("".join(part) for part in parts if not part[2].strip()):
        raise InputError(f"{flag} {item!r}: write it as in {example}")
    return {role.strip().lower(): value.strip() for role, _, value in parts}


def number_or_name(text: str | None) -> float | str | None:
    try:
        return text and float(text.replace(",", "."))
    except ValueError:
        return text


def lanes_of(item: str) -> tuple[str, float]:
    kind, _, lanes = item.partition("=")
    try:
        return kind.strip(), float(lanes)
    except ValueError:
        raise InputError(f"--default-lanes {item!r}: write class=lanes, as in residential=1") from None
