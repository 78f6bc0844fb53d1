"""What building a case from a map assumed or left out. It travels with the case into every result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class LeftOut(NamedTuple):
    """People who are in no figure and get no order."""

    lon: float
    lat: float
    people: float
    cause: str


class MissedExit(NamedTuple):
    """A main road that seems to lead out, and is no exit. It has a capacity if the roads beyond carry less than it."""

    name: str
    lon: float
    lat: float
    capacity_vph: float | None


class Assumption(NamedTuple):
    """A value that the build chose. Once the case holds another, it is no longer assumed."""

    value: float | str
    reason: str


@dataclass(frozen=True)
class Provenance:
    """`assumed` goes by the keys of the case file. `osm_file` is the OpenStreetMap file, if the roads came from one."""

    notes: Sequence[str] = ()
    people: float = 0.0
    left_out: Sequence[LeftOut] = field(default=(), repr=False)
    assumed: Mapping[str, Assumption] = field(default_factory=dict, repr=False)
    dropped_links: Sequence[tuple[str, str, float, float]] = field(default=(), repr=False)
    osm_file: str | None = None
    osm_sha256: str | None = None
    locked_gates: Sequence[tuple[float, float]] = field(default=(), repr=False)
    missed_exits: Sequence[MissedExit] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("notes", "left_out", "dropped_links", "locked_gates", "missed_exits"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def left_out_people(self) -> float:
        return sum(home.people for home in self.left_out)

    def is_assumed(self, key: str, value: object) -> bool:
        """Whether a key still has the value that the build assumed."""
        return key in self.assumed and self.assumed[key].value == value

    def summary(self) -> dict[str, Any]:
        """What every result repeats, as plain data for JSON."""
        return {"people": self.people, "left_out_people": self.left_out_people, "notes": list(self.notes)}
