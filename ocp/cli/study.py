"""The `ocp study` command."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ocp.cli import ensembles, options, terminal
from ocp.errors import InputError, check_choice

if TYPE_CHECKING:
    from ocp.experiments.evacuation_study.study import Study
    from ocp.problem.conditions import Condition
    from ocp.problem.regions import Region

    _Named = TypeVar("_Named", Region, Condition)


def study(
    source: options.CaseName,
    study_file: Annotated[Path, typer.Argument(metavar="STUDY", help="The regions and conditions, as TOML.")],
    starter: Annotated[
        bool, typer.Option("--starter", help="Only write STUDY, with the standard conditions, for you to edit.")
    ] = False,
    regions: Annotated[list[str] | None, typer.Option("--region", metavar="NAME", help="Only this region.")] = None,
    conditions: Annotated[
        list[str] | None, typer.Option("--conditions", metavar="NAME", help="Only these conditions.")
    ] = None,
    with_measures: Annotated[
        bool, typer.Option("--measures", help="Also try measures in the worst cell, as ocp measures does.")
    ] = False,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: options.Out = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Evacuate every region under every condition, all at once and by staged orders."""
    if starter:
        _write_starter(source, settings, study_file)
        return
    with terminal.working("Reading the case") as progress:
        from ocp.experiments.evacuation_study.study import study as run_study
        from ocp.files.io.writing import output_folder
        from ocp.files.study_file import load_study
        from ocp.report.evacuation_study.files import STUDY_FILES, write_study_files
        from ocp.report.evacuation_study.worst_cell import measures_in

        case = options.open_case(source, settings, seed=seed)
        if with_measures and case.streets is None:
            raise InputError(f"--measures: case {case.name!r} has no streets: make one from a map with ocp build")
        asked = load_study(study_file, case)
        inputs = options.check_out(out, STUDY_FILES, source, settings, *asked.files)
        resume = ensembles.runs_folder(out, "study")
        found = run_study(
            case,
            _only(asked.regions, regions, "region"),
            _only(asked.conditions, conditions, "condition"),
            shadow_share=asked.shadow_share,
            seed=seed,
            workers=workers,
            cluster=cluster,
            resume=resume,
            progress=ensembles.bar(progress, "cells"),
        )
        measures = measures_in(found, workers, cluster, progress) if with_measures else None
        if out is not None:
            progress("Writing the document")
            with output_folder(out, inputs) as folder:
                write_study_files(found, folder, measures)
        # After a failure the finished cells stay, so that the next run tries only the others.
        if resume and not found.failed:
            shutil.rmtree(resume, ignore_errors=True)
    if as_json:
        terminal.show_json(found.summary() | ({"measures": measures.found.summary()} if measures else {}))
    else:
        _show(found, out)
    for cell in found.failed:
        terminal.complain(f"Region {cell.region!r} under {cell.conditions!r} failed: {cell.error}")
    if found.failed:
        raise typer.Exit(1)


def _only(listed: Sequence[_Named], names: list[str] | None, kind: str) -> list[_Named]:
    for name in names or ():
        check_choice(kind, name, (own.name for own in listed))
    return [own for own in listed if not names or own.name in names]


def _write_starter(source: str, settings: list[str] | None, path: Path) -> None:
    from ocp.files.io.writing import write_text
    from ocp.report.evacuation_study.starter import starter_text

    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: is there already, and --starter would replace it: choose another name")
    write_text(path, starter_text(options.open_case(source, settings)))
    terminal.say(f"Wrote {path}. Edit it, and run the same command without --starter.")


def _show(found: Study, out: Path | None) -> None:
    from ocp.report.evacuation_study import document, services, tables

    terminal.say(f"{found.case.name}: study", "bold")
    terminal.show("", document.findings(found))
    for key, heading in tables.TIMES.items():
        for label in (tables.AT_ONCE, tables.ORDERS):
            terminal.show(f"{heading}, with {label.lower()}", services.time_grid(found, label, key))
    terminal.show_written(out)
