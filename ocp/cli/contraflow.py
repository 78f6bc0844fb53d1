"""The `ocp contraflow` command."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import ensembles, options, terminal
from ocp.cli.report import add_to_report

SetupMin = Annotated[float, typer.Option("--setup-min", metavar="MIN", help="When reversed lanes open.")]
LaneShare = Annotated[
    float, typer.Option("--lane-share", metavar="X", help="What a reversed lane carries, as a share of usual.")
]
Keep = Annotated[
    list[str] | None, typer.Option("--keep", metavar="NAME", help="A road, exit or link to keep open inward.")
]


def contraflow(
    source: options.ResultFolder,
    budget_km: Annotated[float, typer.Option("--budget-km", metavar="KM", help="The most road to reverse, in all.")],
    most_reversals: Annotated[int, typer.Option("--most-reversals", metavar="N", help="The most stretches.")] = 3,
    setup_min: SetupMin = 30.0,
    lane_share: LaneShare = 0.7,
    keep: Keep = None,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write the files here, and not in RESULT/contraflow.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Propose which roads to reverse, and show the replayed gain of each."""
    with terminal.working("Reading the result") as progress:
        from ocp.experiments.contraflow import contraflow as propose
        from ocp.files.io.writing import output_folder
        from ocp.files.results.result_file import load_planned
        from ocp.report.experiments import contraflow as report
        from ocp.report.planner.follow_ups import CONTRAFLOW, fingerprint, write_follow_up

        (case, plan, seed), out = load_planned(source), out or source / CONTRAFLOW
        about = fingerprint(source)
        inputs = options.check_out_of(source, out, report.CONTRAFLOW_FILES)
        found = propose(
            case,
            plan,
            budget_km=budget_km,
            most_reversals=most_reversals,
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
            report.write_contraflow(found, folder)
            write_follow_up(report.follow_up(found), about, folder)
    add_to_report(source, out, CONTRAFLOW)
    if as_json:
        terminal.show_json(found.summary() | {"out": str(out)})
    else:
        terminal.show_findings(f"{case.name}: contraflow", report.sections(found), out)
        if found.chosen:
            terminal.say(f"The case with these reversals, and its orders, are in {out / report.PLAN_FOLDER}.")
