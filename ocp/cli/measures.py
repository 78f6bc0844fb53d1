"""The `ocp measures` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import contraflow, ensembles, options, terminal
from ocp.cli.report import add_to_report


def measures(
    source: options.ResultFolder,
    officers: Annotated[
        int, typer.Option("--officers", metavar="N", help="For junctions, gates and new exits, one each.")
    ] = 2,
    lanes: Annotated[int, typer.Option("--lanes", metavar="N", help="The most stretches to widen or reverse.")] = 2,
    setup_min: contraflow.SetupMin = 30.0,
    lane_share: contraflow.LaneShare = 0.7,
    keep: contraflow.Keep = None,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write the files here, and not in RESULT/measures.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Rank what to do on the streets by its replayed gain, and find the best set of measures."""
    with terminal.working("Reading the result") as progress:
        from ocp.experiments.measures.measures import measures as try_measures
        from ocp.files.io.writing import output_folder
        from ocp.files.results.result_file import load_planned
        from ocp.report.experiments import measures as report
        from ocp.report.planner.follow_ups import MEASURES, fingerprint, write_follow_up

        case, plan, seed = load_planned(source)
        out, about = out or source / MEASURES, fingerprint(source)
        inputs = options.check_out_of(source, out, report.MEASURES_FILES)
        found = try_measures(
            case,
            plan,
            officers=officers,
            lanes=lanes,
            setup_min=setup_min,
            lane_share=lane_share,
            keep=keep or (),
            seed=seed,
            workers=workers,
            cluster=cluster,
            progress=progress,
        )
        progress("Writing the report")
        with output_folder(out, inputs) as folder:
            report.write_measures(found, folder)
            write_follow_up(report.follow_up(found), about, folder)
    add_to_report(source, out, MEASURES)
    if as_json:
        terminal.show_json(found.summary() | {"out": str(out)})
    else:
        terminal.show_findings(f"{case.name}: measures", report.sections(found), out)
