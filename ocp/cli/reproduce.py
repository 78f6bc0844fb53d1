"""The `ocp reproduce` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import options, terminal

_DEFAULT_OUT = Path("amager-study")


def reproduce(
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer runs and coarser grids: about a minute on two cores.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help=f"Write here. Without --json, the default is {_DEFAULT_OUT}."),
    ] = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Compute the paper's Amager flood study, and set it beside what the paper prints."""
    out = out if out is not None or as_json else _DEFAULT_OUT
    with terminal.working("Reading the cases") as progress:
        from ocp.errors import check_count
        from ocp.experiments.study import amager, scale
        from ocp.experiments.study.island import Island
        from ocp.files.case.overrides import parse_overrides
        from ocp.files.io.writing import check_output, output_folder
        from ocp.report.study import study_files, study_words

        check_count("--seed", seed, at_least=0)
        overrides = parse_overrides(settings or [])
        inputs = Island(overrides).inputs()
        if out is not None:
            check_output(out, inputs, study_files.STUDY_FILES)
        study = amager.reproduce(overrides, scale=scale.QUICK if quick else scale.FULL, seed=seed, progress=progress)
        if out is not None:
            progress("Writing the report")
            with output_folder(out, inputs) as folder:
                study_files.write_study(study, folder)
    if as_json:
        terminal.show_json(study.summary())
        for line in study.problems:
            terminal.complain(line)
    else:
        for heading, blocks in study_words.digest(study).items():
            terminal.show(heading, blocks)
        terminal.show_written(out)
    if all(row["objective"] is None for row in study.table):
        raise typer.Exit(1)
