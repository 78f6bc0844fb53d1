"""Measures as tables, as a page, and as files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from ocp.experiments.measures.measures import Measures, gains, is_worthwhile
from ocp.experiments.measures.search import Trial
from ocp.files.case.case_writer import write_case
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.files.results.result_file import REPLAY_FILES
from ocp.files.tables.plan_file import save_plan
from ocp.problem.outcome import Replay
from ocp.report.orders.files import PLANNER_FILES, write_replayed
from ocp.report.parts.blocks import Alert, Block, Steps, Table, count, minutes, percent, plural, shortened
from ocp.report.parts.page import Page, Section
from ocp.report.planner import losses, on_streets
from ocp.report.planner.findings import size_of
from ocp.report.planner.follow_ups import FINDINGS_FILE, FollowUp

SET_FOLDER = "best-set"
MEASURES_FILES = (
    *("summary.json", "measures.csv", "report.html", FINDINGS_FILE, "measure-1/case.toml"),
    *(f"{SET_FOLDER}/{name}" for name in (*REPLAY_FILES, *PLANNER_FILES)),
)
_TIMES = ("mean_delay_min", "clear100_min")
_KINDS = {"officer": "Officer", "contraflow": "Reversal", "lane": "Lane more", "gate": "Opening", "exit": "New exit"}


def write_measures(found: Measures, folder: Path) -> None:
    """The summary, table and report. Then the case and plan of the best set, and of each that gains alone."""
    write_json(folder / "summary.json", {"format": FORMAT} | found.summary())
    table = found.table()
    write_csv(folder / "measures.csv", list(table[0]) if table else ["kind"], (row.values() for row in table))
    parts = [Section(*section) for section in sections(found)]
    Page(found.case.name, size_of(found.case), parts, "Measures").write(folder / "report.html")
    for number, trial in enumerate(found.alone, 1):
        if is_worthwhile(trial):
            write_case(trial.change.applied(found.unchanged), folder / f"measure-{number}")
            if trial.after.plan is not None:
                save_plan(trial.after.plan, folder / f"measure-{number}" / "plan.csv")
    if found.chosen:
        write_replayed(found.case, found.plan, *found.replays, folder / SET_FOLDER, found.seed)


def follow_up(found: Measures) -> FollowUp:
    """What the plan's own report says of the measures."""
    if not found.chosen:
        return FollowUp(_verdict(found))
    apart = f"These measures are not part of the plan above. The plan that uses them is in measures/{SET_FOLDER}."
    return FollowUp([apart, *_verdict(found), _table(found, found.chosen)])


def sections(found: Measures) -> list[tuple[str, list[Block]]]:
    in_set: list[Block] = [_table(found, found.chosen), _steps(found.chosen)]
    alone: list[Block] = [
        _table(found, found.alone),
        _basis(found),
        _steps(list(takewhile(is_worthwhile, found.alone))),
    ]
    return [
        ("", [*on_streets.left_out(found.case), *_verdict(found)]),
        ("The best set, each on top of the last", in_set * bool(found.chosen)),
        ("Each alone", alone * bool(found.alone)),
    ]


def dangers_left(after: Replay) -> list[Block]:
    blocks: list[Block] = []
    if after.is_gridlocked:
        blocks.append(Alert("Gridlock", "The best plan found still jams for good."))
    if after.lost_vehicles:
        blocks.append(Alert("Not everyone gets out", f"With the best plan found, {losses.in_words(after)}."))
    return blocks


def change_in_words(before: Replay, after: Replay) -> str:
    mean, last = (f"{minutes(before.time_min(key))} to {minutes(after.time_min(key))}" for key in _TIMES)
    text = f"the mean time goes from {mean}, and the last vehicle's from {last}."
    if before.lost_vehicles == after.lost_vehicles:
        return text
    return f"{text} Vehicles lost go from {count(before.lost_vehicles)} to {count(after.lost_vehicles)}."


def figure_cells(replays: Sequence[Replay]) -> tuple[list[str], list[list[str]]]:
    """The headings of a table that compares these, and the cells of each."""
    has_losses = any(replay.lost_vehicles for replay in replays)
    rows = [[minutes(own.time_min(key)) for key in _TIMES] + [count(own.lost_vehicles)] * has_losses for own in replays]
    return ["Mean time", "Last out", *["Lost"] * has_losses], rows


def _verdict(found: Measures) -> list[Block]:
    before, after, blocks = found.before, found.after, dangers_left(found.after)
    if not found.chosen:
        return [*blocks, "No measure that was tried gains 1%." if found.alone else "There is no measure to try here."]
    blocks.append(f"With {plural(len(found.chosen), 'measure')}, {change_in_words(before, after)}")
    changes = [trial.change for trial in found.chosen]
    if exits := [own.exit or own.place for own in changes if own.exit or own.kind == "exit"]:
        names = ", ".join(dict.fromkeys(map(shortened, exits)))
        blocks.append(Alert("Beyond the map", f"At {names}, the road beyond has to be safe, and take this traffic."))
    if any(own.kind == "contraflow" for own in changes) and not found.case.stations:
        blocks.append(
            Alert("The way in", "The case has no stations, so a reversal may take the only way in for engines.")
        )
    return blocks


def _basis(found: Measures) -> str:
    orders = (
        "Everyone leaves at once." if found.plan is None else "Each row has orders of its own, from the same search."
    )
    return (
        f"{orders} Reversed lanes open after {minutes(found.reversing.setup_min)}, and carry "
        f"{percent(found.reversing.lane_share)} of their usual traffic. All else is in place from the start. The "
        "folder measure-N holds the case and the plan of each that gains 1%, for ocp simulate."
    )


def _steps(trials: Sequence[Trial]) -> Steps:
    return Steps([(str(number), trial.change.words) for number, trial in enumerate(trials, 1)])


def _table(found: Measures, trials: Sequence[Trial]) -> Table:
    header, (unchanged, *figures) = figure_cells([found.before, *(trial.after.replay for trial in trials)])
    rows = [["", "No change", "", *unchanged, ""]]
    for number, (trial, cells) in enumerate(zip(trials, figures, strict=True), 1):
        gain_min = gains(trial.before.replay, trial.after.replay)["gain_min"]
        gain = "-" if math.isnan(gain_min) else f"{round(gain_min, 1) + 0.0:.1f} min"
        rows.append([str(number), _KINDS[trial.change.kind], shortened(trial.change.place, 60), *cells, gain])
    return Table(["", "Measure", "Road", *header, "Gain in the mean"], rows, text_columns=(0, 1, 2))
