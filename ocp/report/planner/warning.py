"""What is said of the warning that each zone needs, and its trigger line as a file."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path

import shapely

from ocp.files.io.writing import write_text
from ocp.problem.outcome import Replay, plain
from ocp.report.maps.triggers import TriggerLine
from ocp.report.parts.blocks import Block, Table, minutes, percent, shortened

TRIGGERS_FILE = "triggers.geojson"
HEADING = "Warning needed"


def in_words(needed_min: float | None) -> str:
    if needed_min is None or math.isinf(needed_min):
        return "no warning is enough"
    return f"{minutes(needed_min)} sooner" if needed_min > 0 else f"{minutes(-needed_min)} to spare"


def blocks(run: Replay, lines: Sequence[TriggerLine], most: int | None = None) -> list[Block]:
    """The zones that need most come first."""
    needed_min = run.warning_needed_min
    if run.simulator != "streets":
        rows = [[zone, in_words(own)] for zone, own in sorted(needed_min.items(), key=lambda pair: -pair[1]) if own > 0]
        table = Table(["Zone", "Everything must start"], rows, "Only the homes count, and not the roads.")
        return [table.cut(most or len(rows))] * bool(rows)
    rows = []
    for line in sorted(lines, key=lambda line: -needed_min[line.zone]):
        trigger_min = run.trigger_min.get(line.zone)
        order = "-" if trigger_min is None else f"minute {trigger_min:g}"
        fails = f", not in {', '.join(map(shortened, line.fails_in))}" * bool(line.fails_in)
        holds = f"{percent(line.share)} of scenarios{fails}" if run.by_scenario else "yes"
        rows.append([line.zone, in_words(needed_min[line.zone]), order, holds if line.share else "no"])
    note = (
        "The warning is for starting the whole plan sooner or later. The order's minute is on the hazard's clock, "
        "keeps the margin, and still holds if every zone waits for its own. A line gives no warning if that minute "
        f"comes before the hazard is on the map. The lines are on the map and in {TRIGGERS_FILE}. They hold for these "
        "hazards, and not for a faster one. Zones that are not listed get out whenever they start."
    )
    header = ["Zone", "Warning", "Order by", "Trigger line in time"]
    return [Table(header, rows, note, text_columns=(0, 3)).cut(most or len(rows))] * bool(rows)


def write_triggers(run: Replay, lines: Sequence[TriggerLine], path: Path) -> None:
    """A zone that no line can warn in time has no geometry."""
    features = [
        {
            "type": "Feature",
            "properties": {
                "zone": line.zone,
                "warning_needed_min": run.warning_needed_min[line.zone],
                "trigger_min": run.trigger_min.get(line.zone),
                "holds_for_share": line.share,
                "fails_in": "; ".join(line.fails_in),
            },
            "geometry": None if line.lines.is_empty else shapely.geometry.mapping(line.lines),
        }
        for line in lines
    ]
    write_text(path, json.dumps(plain({"type": "FeatureCollection", "features": features}), ensure_ascii=False) + "\n")
