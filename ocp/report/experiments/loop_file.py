"""The files of a closed-loop study."""

from __future__ import annotations

from pathlib import Path

from ocp.experiments.closed_loop import ClosedLoop, Step
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.files.results.series_file import write_trajectories
from ocp.files.tables.plan_file import save_plan

LOOP_FILES = ("summary.json", "steps.csv", "runs.csv", "trajectories.csv", "plans/run-1.csv")


def write_loop(result: ClosedLoop, folder: Path) -> None:
    """Write the figures, the steps and each run's plan into a staging folder. Runs count from 1."""
    write_json(folder / "summary.json", {"format": FORMAT} | result.summary())
    steps = ((number, *step) for number, run in enumerate(result.runs, 1) for step in run.steps)
    write_csv(folder / "steps.csv", ("run", *Step._fields), steps)
    named = {"closed_loop": result.replay, "open_loop": result.open_loop, "no_control": result.no_control}
    replays = {name: replay for name, replay in named.items() if replay}
    columns = {"run": range(1, len(result.runs) + 1), "weight": result.replay.samples.weight}
    columns |= {f"{name}_delay_min": replay.samples.delay_min for name, replay in replays.items()}
    write_csv(folder / "runs.csv", list(columns), zip(*columns.values(), strict=True))
    write_trajectories({name: replay.bands for name, replay in replays.items()}, folder / "trajectories.csv")
    for number, run in enumerate(result.runs, 1):
        save_plan(run.plan, folder / "plans" / f"run-{number}.csv")
