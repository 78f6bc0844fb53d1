"""The `ocp stress` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import ensembles, options, terminal
from ocp.cli.report import add_to_report


def stress(
    source: options.ResultFolder,
    stresses_file: Annotated[
        Path | None, typer.Option("--stresses", metavar="FILE", help="Your own, as TOML, in place of the usual ones.")
    ] = None,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write the files here, and not in RESULT/stress.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Replay a plan and its rival on worse days, and list the homes with only one way out."""
    with terminal.working("Reading the result") as progress:
        from ocp.experiments.stress_test import stress as stress_plan
        from ocp.files.case.stress_file import load_stresses
        from ocp.files.io.writing import output_folder
        from ocp.files.results.result_file import load_planned
        from ocp.report.experiments import stress_test as report
        from ocp.report.planner.follow_ups import STRESS, fingerprint, write_follow_up

        (case, plan, seed), out = load_planned(source), out or source / STRESS
        stresses = None if stresses_file is None else load_stresses(stresses_file)
        about = fingerprint(source)
        inputs = options.check_out_of(source, out, report.STRESS_FILES, stresses_file)
        found = stress_plan(
            case, plan, stresses, seed=seed, workers=workers, cluster=cluster, progress=ensembles.bar(progress, "runs")
        )
        with output_folder(out, inputs) as folder:
            report.write_stress(found, folder)
            write_follow_up(report.follow_up(found), about, folder)
    add_to_report(source, out, STRESS)
    if as_json:
        terminal.show_json(found.summary() | {"out": str(out)})
    else:
        terminal.show_findings(f"{case.name}: under stress", report.sections(found, most=5), out)
