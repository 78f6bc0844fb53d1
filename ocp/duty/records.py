"""What a watch keeps of each step, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ocp.mpc.assessment import Alarm, Forecast, Range
from ocp.problem.plan import Release


@dataclass(frozen=True)
class Proposal:
    """An order that is due and not recorded yet. It keeps its time and its alert for as long as it stands."""

    zone: str
    time_min: float
    route: str | None
    vehicles: float
    directions: str
    caution: str
    alert_file: str
    alert: str


@dataclass(frozen=True)
class Note:
    """One line of the log. `made` is the time on the computer's clock."""

    time_min: float
    made: str
    kind: str
    place: str
    text: str


@dataclass(frozen=True)
class Standing:
    """Where things stood at the last step. `planned` are the orders that are not due yet."""

    time_min: float
    reason: str
    alarms: tuple[Alarm, ...]
    forecast: Forecast
    estimate: dict[str, Range]
    roads: dict[str, Range]
    due: tuple[Proposal, ...]
    planned: tuple[Release, ...]
    counted: dict[str, tuple[float, float]] = field(default_factory=dict)  # each exit's last time and count

    @classmethod
    def of(cls, data: dict[str, Any]) -> Standing:
        """The inverse of `dataclasses.asdict`."""

        def ranges(table: dict[str, Any]) -> dict[str, Range]:
            return {name: Range._make(map(float, own)) for name, own in table.items()}

        ahead = data["forecast"]
        bounds = {name: tuple(map(float, ahead[name])) for name in ("clear90_range_min", "clear100_range_min")}
        return cls(
            time_min=float(data["time_min"]),
            reason=data["reason"],
            alarms=tuple(Alarm(**own) for own in data["alarms"]),
            forecast=Forecast(**ahead | bounds | {"margins_min": ranges(ahead["margins_min"]), "alarms": ()}),
            estimate=ranges(data["estimate"]),
            roads=ranges(data["roads"]),
            due=tuple(Proposal(**own) for own in data["due"]),
            planned=tuple(Release(**own) for own in data["planned"]),
            counted={name: (float(time_min), float(count)) for name, (time_min, count) in data["counted"].items()},
        )
