"""The `ocp mpc` command."""

from __future__ import annotations

from typing import Annotated

import typer

from ocp.cli import ensembles, options, terminal

Policy = Annotated[
    str, typer.Option("--policy", metavar="NAME", help="general, threshold, single-switch, metering or orders.")
]
Runs = Annotated[int | None, typer.Option("--runs", metavar="N", help="Random scenarios to run. By default, 20.")]
Interval = Annotated[float | None, typer.Option("--interval", metavar="MIN", help="The time between updates.")]
Horizon = Annotated[float | None, typer.Option("--horizon", metavar="MIN", help="Plan in detail only this far ahead.")]
StepLimit = Annotated[
    float | None, typer.Option("--step-limit", metavar="SECONDS", help="A step that takes longer falls back.")
]
Cold = Annotated[bool, typer.Option("--no-warm-start", help="Start every step afresh.")]
Plant = Annotated[
    list[str] | None,
    typer.Option("--plant", metavar="TABLE.KEY=VALUE", help="Change the world, but not the model of it. Repeatable."),
]
Close = Annotated[
    list[str] | None, typer.Option("--close", metavar="EXIT@MIN", help="Close an exit without warning. Repeatable.")
]


def mpc(
    source: options.CaseName,
    policy: Policy = "general",
    runs: Runs = None,
    interval_min: Interval = None,
    horizon_min: Horizon = None,
    step_limit_s: StepLimit = None,
    is_cold: Cold = False,
    changes: Plant = None,
    close: Close = None,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: options.Out = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Control in closed loop, beside the fixed plan and no control on the same scenarios."""
    with terminal.working("Reading the case") as progress, ensembles.resumable(out, "mpc") as finished:
        from ocp.experiments.ensembles import closed_loop
        from ocp.files.io.text import located
        from ocp.files.io.writing import output_folder
        from ocp.report.experiments import closed_loop as report
        from ocp.report.experiments.loop_file import LOOP_FILES, write_loop

        case, closures = options.open_case(source, settings, seed=seed), options.timed_names("--close", close or [])
        world = [*(settings or []), *(changes or [])]
        with located("--plant"):
            plant = options.open_case(source, world) if changes else case
        inputs = options.check_out(out, (*LOOP_FILES, "report.html"), source, settings)
        inputs += options.check_out(out, (*LOOP_FILES, "report.html"), source, world)
        progress("Solving for the fixed plan")
        result = closed_loop(
            case,
            plant=plant,
            closures=closures,
            runs=runs,
            policy=policy,
            seed=seed,
            workers=workers,
            cluster=cluster,
            resume=finished,
            progress=ensembles.bar(progress, "runs"),
            interval_min=interval_min,
            horizon_min=horizon_min,
            time_limit_s=step_limit_s,
            warm_start=not is_cold,
        )
        surprises = [*(changes or []), *(f"{name} closes at {time_min:g} min" for name, time_min in closures.items())]
        if out is not None:
            progress("Writing the report")
            with output_folder(out, inputs) as folder:
                write_loop(result, folder)
                report.page(result, surprises).write(folder / "report.html")
    if as_json:
        terminal.show_json(result.summary())
        for alert in report.alerts(result):
            terminal.complain(f"{alert.title}: {alert.text}")
    else:
        terminal.say(f"{case.name}: {report.setting(result)}", "bold")
        terminal.show("", report.alerts(result))
        terminal.show("", report.figures(result, surprises))
        terminal.show("Steps", report.steps(result))
        terminal.show_written(out)
