"""The `ocp sweep` command."""

from __future__ import annotations

import tomllib
from contextlib import suppress
from typing import Annotated

import typer

from ocp.cli import ensembles, options, terminal
from ocp.errors import InputError

Over = Annotated[
    list[str],
    typer.Option("--over", metavar="TABLE.KEY=V1,V2,...", help="The key and its values, as in risk.beta=0,1,4."),
]


def sweep(
    source: options.CaseName,
    over: Over,
    policy: options.Policy = "general",
    backend: options.Backend = "casadi",
    time_limit_s: options.TimeLimit = None,
    workers: ensembles.Workers = None,
    cluster: ensembles.Cluster = None,
    out: options.Out = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Solve a case once for each value of one of its keys."""
    with terminal.working("Reading the case") as progress, ensembles.resumable(out, "sweep") as finished:
        from ocp.experiments.ensembles import sweep as sweep_case
        from ocp.files.case.case_file import input_files, load_case, parse_overrides
        from ocp.files.io.writing import check_output, output_folder
        from ocp.report.experiments import sweep as report
        from ocp.report.experiments.sweep_file import SWEEP_FILES, write_sweep

        (key, values), shared = _parsed(over), parse_overrides(settings or [])
        if time_limit_s is not None:
            shared["solver.time_limit_s"] = time_limit_s
        inputs = [path for value in values for path in input_files(source, shared | {key: value})]
        if out is not None:
            check_output(out, inputs, (*SWEEP_FILES, "report.html"))
        result = sweep_case(
            lambda value: load_case(source, shared | {key: value}),
            values,
            name=key,
            policy=policy,
            backend=backend,
            seed=seed,
            workers=workers,
            cluster=cluster,
            resume=finished,
            progress=ensembles.bar(progress, "values"),
        )
        if out is not None:
            progress("Writing the report")
            with output_folder(out, inputs) as folder:
                write_sweep(result, folder)
                report.page(result).write(folder / "report.html")
    if as_json:
        terminal.show_json(result.summary())
        for alert in report.alerts(result):
            terminal.complain(f"{alert.title}: {alert.text}")
    else:
        terminal.say(report.title(result), "bold")
        terminal.show("", [*report.alerts(result), report.figures(result)])
        terminal.show_written(out)
    if not any(point.result and point.result.plan for point in result):
        raise typer.Exit(1)


def _parsed(over: list[str]) -> tuple[str, list[object]]:
    from ocp.files.case.overrides import parse_overrides

    if len(over) > 1:
        raise InputError("a sweep takes one --over: fix other keys with --set")
    key, _, text = (part.strip() for part in over[0].partition("="))
    if key and text:
        # Lists and quoted text may hold commas of their own.
        with suppress(ValueError, RecursionError):
            return key, tomllib.loads(f"values = [{text}]")["values"]
    if not key or not all(item.strip() for item in text.split(",")):
        raise InputError(f"--over {over[0]!r}: write table.key=v1,v2,..., as in risk.beta=0,1,4")
    return key, [parse_overrides([f"{key}={item}"])[key] for item in text.split(",")]
