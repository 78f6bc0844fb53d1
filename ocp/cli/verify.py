"""The `ocp verify` command."""

from __future__ import annotations

import typer

from ocp.cli import options, terminal


def verify(
    source: options.CaseName,
    backend: options.Backend = "casadi",
    time_limit_s: options.TimeLimit = None,
    out: options.Out = None,
    seed: options.Seed = 0,
    settings: options.Set = None,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Test the paper's claims on a case. A claim that fails is a result, not an error."""
    with terminal.working("Reading the case", spinner=not verbose) as progress:
        from ocp.files.io.writing import output_folder
        from ocp.report.experiments import verification as report

        case = options.open_case(source, settings, seed=seed, time_limit_s=time_limit_s, verbose=verbose)
        inputs = options.check_out(out, report.VERIFICATION_FILES, source, settings)
        from ocp.theory.verify import verify as verify_case

        result = verify_case(case, seed=seed, backend=backend, progress=progress)
        if out is not None:
            progress("Writing the report")
            with output_folder(out, inputs) as folder:
                report.write_verification(result, folder)
    if as_json:
        terminal.show_json(result.summary())
    else:
        terminal.say(case.name, "bold")
        terminal.show("", [*report.alerts(result), report.verdicts(result)])
        terminal.show("Why", [report.reasons(result)])
        terminal.show("The optimum beside the closed forms", report.comparison(result))
        terminal.show_written(out)
    if result.plans["general"].status != "ok":
        raise typer.Exit(1)
