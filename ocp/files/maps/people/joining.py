"""Matching the rows of a table to polygons, by an id that both have."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

from ocp.errors import InputError
from ocp.files.io.names import as_seen
from ocp.files.io.reading import listed, note
from ocp.files.maps.vectors.features import Features, whole
from ocp.models.arrays import Ints


def matched_rows(shapes: Features, table: Features, join: str | None) -> Ints:
    """The table's row for each shape, or -1. `join` is the id's name, or SHAPES=TABLE where the names differ."""
    if join is None:
        own, other = _likely_ids(shapes, table)
    else:
        first, _, second = join.partition("=")
        own, other = shapes.key((), first.strip()) or "", table.key((), (second or first).strip()) or ""
    ids, index = _ids(shapes, own), dict[str, int]()
    wanted = set(ids) - {""}
    for row, name in enumerate(_ids(table, other)):
        if name in wanted and (earlier := index.setdefault(name, row)) != row:
            cause = f"the id {table.texts(other)[row]!r} is in row {table.numbers[earlier]} already: keep one row an id"
            raise InputError(f"{table.where(row, other)}: {cause}")
    if not index:
        raise InputError(
            f"{table.path}: no id in its {table.called(other)}, such as {listed(table.texts(other)[-1:])}, is in the "
            f"{shapes.called(own)} of {shapes.path.name}, such as {listed(shapes.texts(own)[:1])}: check --join"
        )
    rows = np.array([index.get(name, -1) for name in ids], dtype=np.int64)
    note(f"{table.path.name} is joined to {shapes.path.name} by {own}={other}.")
    if alone := [name for name, row in zip(shapes.texts(own), rows, strict=True) if row < 0]:
        note(f"{len(alone):,} shape(s) have no row in {table.path.name}, so nobody is counted there: {listed(alone)}.")
    return rows


def note_unplaced(table: Features, rows: Ints, key: str | None) -> None:
    """Say how many people are in rows that match no shape."""
    rest = table.only(~np.isin(np.arange(len(table)), rows))
    # A census table may have a second header row, of labels.
    rest = rest.only([bool(re.match(r"[\d.]", text)) for text in rest.texts(key)]) if key else rest
    if len(rest):
        people = ""
        with suppress(InputError):
            people = f", with {np.nansum(rest.values(key, 'number')):,.0f} people," if key else ""
        first = rest.numbers[0]
        note(f"{len(rest):,} row(s) of {table.path.name}{people} match no shape and are left out, first row {first}.")


def _ids(features: Features, key: str) -> list[str]:
    """Without the zeros that a spreadsheet drops, or the prefix that the US census puts on an id."""
    return [re.sub(r"^(\d{3}\w{2,4}US)?0*(?=\d+$)", "", whole(as_seen(text))) for text in features.texts(key)]


def _likely_ids(shapes: Features, table: Features) -> tuple[str, str]:
    """The pair of columns that match. Pairs that match in different ways leave it open."""
    own_ids, other_ids = ({key: _ids(each, key) for key in each.keys[:200]} for each in (shapes, table))
    own_sets = {key: set(ids) - {""} for key, ids in own_ids.items() if 2 * len(set(ids) - {""}) > len(ids)}
    ways: dict[tuple[int, ...], tuple[str, str]] = {}
    for other, ids in other_ids.items():
        index = {name: row for row, name in enumerate(ids) if name}
        for own, names in own_sets.items() if 2 * len(index) > len(ids) else ():
            if 2 * len(names & index.keys()) > min(len(names), len(index)):
                ways.setdefault(tuple(index.get(name, -1) for name in own_ids[own]), (own, other))
    if len(ways) == 1:
        return next(iter(ways.values()))
    found = f"both {' and '.join('='.join(pair) for pair in list(ways.values())[:2])} match" if ways else "no ids match"
    raise InputError(
        f"{table.path}: {found}: name the id with --join PROPERTY=COLUMN. {shapes.path.name} has {shapes.shown_keys}, "
        f"and the table has {table.shown_keys}"
    )
