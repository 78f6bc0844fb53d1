"""Proposed reversals as tables, as a page, and as files."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ocp.experiments.contraflow import Contraflow, Reversal
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.files.results.result_file import REPLAY_FILES
from ocp.report.experiments.measures import change_in_words, dangers_left, figure_cells
from ocp.report.orders.files import PLANNER_FILES, write_replayed
from ocp.report.parts.blocks import Alert, Block, Table, minutes, number, percent, plural, shortened
from ocp.report.parts.page import Page, Section
from ocp.report.planner import on_streets
from ocp.report.planner.findings import size_of
from ocp.report.planner.follow_ups import FINDINGS_FILE, FollowUp

PLAN_FOLDER = "plan"
CONTRAFLOW_FILES = (
    *("summary.json", "reversals.csv", "report.html", FINDINGS_FILE),
    *(f"{PLAN_FOLDER}/{name}" for name in (*REPLAY_FILES, *PLANNER_FILES)),
)


def write_contraflow(found: Contraflow, folder: Path) -> None:
    """Write the summary, the table, the report and, if any reversal is proposed, its case and plan."""
    write_json(folder / "summary.json", {"format": FORMAT} | found.summary())
    table = found.table()
    write_csv(folder / "reversals.csv", list(table[0]) if table else ["name"], (row.values() for row in table))
    parts = [Section(*section) for section in sections(found)]
    Page(found.case.name, size_of(found.case), parts, "Contraflow").write(folder / "report.html")
    if found.chosen:
        write_replayed(found.case, found.plan, *found.replays, folder / PLAN_FOLDER, found.seed)


def follow_up(found: Contraflow) -> FollowUp:
    """What the plan's own report says of the reversals."""
    if not found.chosen:
        return FollowUp(_verdict(found))
    apart = f"These reversals are not part of the plan above. The plan that uses them is in contraflow/{PLAN_FOLDER}."
    blocks = [apart, *_verdict(found), _table(found, found.chosen), _basis(found)]
    return FollowUp(blocks, [link for each in found.chosen for link in each.links])


def _basis(found: Contraflow) -> str:
    return (
        f"Reversed lanes close at once, open outward after {minutes(found.setup_min)}, and carry "
        f"{percent(found.lane_share)} of their usual traffic. Each row has orders of its own. "
        "Gains are in the objective."
    )


def sections(found: Contraflow) -> list[tuple[str, list[Block]]]:
    alone = [each for each in found.tried if each.round == 1]
    return [
        ("", [*on_streets.left_out(found.case), *_verdict(found)]),
        ("Proposed, each on top of the last", [_table(found, found.chosen)] if found.chosen else []),
        ("Each alone", [_table(found, alone), _basis(found)] if alone else []),
    ]


def _verdict(found: Contraflow) -> list[Block]:
    blocks = dangers_left(found.after)
    if not found.tried:
        return [*blocks, f"No bottleneck has inbound lanes that can be reversed within {number(found.budget_km)} km."]
    if not found.chosen:
        return [*blocks, "No reversal that was tried gains 1%, so none is proposed."]
    reversals = f"{plural(len(found.chosen), 'reversal')} over {number(sum(own.length_km for own in found.chosen))} km"
    blocks.append(f"With {reversals}, {change_in_words(found.before, found.after)}")
    if exits := list(dict.fromkeys(shortened(each.exit) for each in found.chosen if each.exit)):
        text = "the gain needs the road beyond to take the extra traffic too. Keep a way in elsewhere, with --keep."
        blocks.append(Alert("Beyond the map", f"At {', '.join(exits)}, {text}"))
    return blocks


def _table(found: Contraflow, reversals: Sequence[Reversal]) -> Table:
    header, (unchanged, *figures) = figure_cells([found.before, *(each.replay for each in reversals)])
    rows = [["No reversal", "", "", *unchanged, ""]]
    for each, cells in zip(reversals, figures, strict=True):
        end = shortened(each.exit) if each.exit else f"{each.lon:.4f}, {each.lat:.4f}"
        gain = "-" if each.gain_pct is None else f"{round(each.gain_pct, 1) + 0.0:.1f}%"
        rows.append([shortened(each.name, 60), end, f"{each.length_km:.2f}", *cells, gain])
    return Table(["Road", "Ends at", "km", *header, "Gain"], rows, text_columns=(0, 1))
