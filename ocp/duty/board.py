"""Where things stand, for the person on duty: in blocks to show, and as plain data."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from ocp.duty.records import Standing
from ocp.mpc.assessment import Range
from ocp.problem.plan import Release
from ocp.report.parts.blocks import Alert, Block, Table, count, minutes
from ocp.report.planner import clock

_MOST_ROWS = 8
_TITLES = {"hazard": "Danger", "gridlock": "Danger", "road": "Road", "unasked": "Leaving unasked"}


def sections(
    standing: Standing, orders: Sequence[Release], start: datetime | None
) -> list[tuple[str, Sequence[Block]]]:
    """Alarms come first, and then what to do. `orders` are those that were recorded."""
    alarms: list[Block] = [Alert(_TITLES.get(own.kind, "Readings"), own.text) for own in standing.alarms]
    planned = [[own.zone, _when(standing, start, own.start_min)] for own in standing.planned]
    later = Table(["Zone", "Planned for"], planned, text_columns=(0, 1)).cut(_MOST_ROWS)
    return [
        ("Alarms", alarms or ["None."]),
        ("Orders now due", _due(standing, start)),
        ("Forecast", [forecast_sentence(standing, start), *_margins(standing)]),
        ("Where things stand", [_progress(standing, orders), estimate_sentence(standing), *_roads(standing)]),
        ("Later orders", [standing.reason, later] if planned else []),
    ]


def _when(standing: Standing, start: datetime | None, time_min: float) -> str:
    """On the clock too, if the start is known. Within half a day of now, the date goes unsaid."""
    if start is None or abs(time_min - standing.time_min) > 12 * 60:
        return clock.when(start, time_min)
    return f"{clock.on_the_clock(start, time_min).partition(' ')[0]} ({minutes(time_min)})"


def _due(standing: Standing, start: datetime | None) -> list[Block]:
    if not standing.due:
        return ["None."]
    rows = []
    for own in standing.due:
        late = f", overdue by {minutes(standing.time_min - own.time_min)}" * (own.time_min < standing.time_min)
        rows.append(
            [own.zone, _when(standing, start, own.time_min) + late, count(own.vehicles), own.directions, own.alert_file]
        )
    note = "Nothing is sent. An order counts only once a row of the table gives its time, its zone and ordered = yes."
    cautions = (Alert(f"Zone {own.zone}", own.caution) for own in standing.due if own.caution)
    return [Table(["Zone", "When", "Vehicles", "Way out", "Draft alert"], rows, note, (0, 1, 3, 4)), *cautions]


def forecast_sentence(standing: Standing, start: datetime | None) -> str:
    forecast = standing.forecast

    def moment(time_min: float) -> str:
        return _when(standing, start, math.ceil(time_min) if math.isfinite(time_min) else time_min)

    def ranged(time_min: float, range_min: tuple[float, float]) -> str:
        return f"{moment(time_min)}, most likely between {moment(range_min[0])} and {moment(range_min[1])}"

    if not math.isfinite(forecast.clear100_min):
        return "On the present plan the roads lock, so no time can be given."
    lost = sum(forecast.lost_vehicles.values())
    warning = f"About {count(max(round(lost), 1))} vehicles will not get out, and these times leave them out. " * bool(
        lost
    )
    return (
        f"{warning}90% are out at {ranged(forecast.clear90_min, forecast.clear90_range_min)}. "
        f"All are out at {ranged(forecast.clear100_min, forecast.clear100_range_min)}."
    )


def _margins(standing: Standing) -> list[Block]:
    def shown(margin_min: float) -> str:
        return "no threat" if margin_min == math.inf else "none" if margin_min <= 0 else minutes(margin_min)

    tightest = sorted(standing.forecast.margins_min.items(), key=lambda item: (item[1].value, item[1].low))
    rows = [[zone, shown(own.value), shown(own.low)] for zone, own in tightest]
    return [Table(["Zone", "Margin to the hazard", "On a bad day"], rows).cut(_MOST_ROWS)] if rows else []


def _progress(standing: Standing, orders: Sequence[Release]) -> str:
    zones = len(orders) + len(standing.due) + len(standing.planned)
    counts = (
        f"{name or 'all exits'} {count(own)} at {minutes(at_min)}" for name, (at_min, own) in standing.counted.items()
    )
    counted = ", ".join(counts) or "nothing yet"
    return f"{len(orders):,} of {zones:,} zones are recorded as ordered out. Counted: {counted}."


def _share(factor: Range) -> str:
    return f"{factor.value:.0%} ({factor.low:.0%} to {factor.high:.0%})"


def estimate_sentence(standing: Standing) -> str:
    demand, response, capacity = (standing.estimate[name] for name in ("demand", "response_min", "capacity"))
    return (
        f"Vehicles are {_share(demand)} of those planned for, and the roads carry {_share(capacity)}. People leave "
        f"{response.value:.1f} min ({response.low:.1f} to {response.high:.1f}) after their order, on average."
    )


def _roads(standing: Standing) -> list[Block]:
    """Only those that surely differ from the case."""
    rows = [[name, _share(own)] for name, own in standing.roads.items() if not own.low <= 1 <= own.high]
    return [Table(["Road or exit", "Capacity now"], rows).cut(_MOST_ROWS)] if rows else []


def summary(standing: Standing, orders: Sequence[Release]) -> dict[str, Any]:
    """The same as plain data for JSON."""

    def ranges(named: dict[str, Range]) -> dict[str, dict[str, float]]:
        return {name: own._asdict() for name, own in named.items()}

    forecast = dataclasses.asdict(standing.forecast) | {"margins_min": ranges(dict(standing.forecast.margins_min))}
    return {
        "time_min": standing.time_min,
        "alarms": [vars(alarm) for alarm in standing.alarms],
        "due": [{key: own for key, own in vars(proposal).items() if key != "alert"} for proposal in standing.due],
        "forecast": {key: own for key, own in forecast.items() if key != "alarms"},
        "estimate": {**ranges(standing.estimate), "roads": ranges(standing.roads)},
        "counted": {name: {"time_min": at_min, "count": own} for name, (at_min, own) in standing.counted.items()},
        "ordered": [_order(release) for release in orders],
        "planned": [_order(release) for release in standing.planned],
        "reason": standing.reason,
    }


def _order(release: Release) -> dict[str, Any]:
    return {"zone": release.zone, "time_min": release.start_min, "route": release.route}
