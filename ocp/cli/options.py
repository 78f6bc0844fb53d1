"""The arguments and flags that commands share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ocp.errors import InputError, check_count, check_number

if TYPE_CHECKING:
    from datetime import datetime

    from ocp.problem.case import Case

CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, its folder, or a bundled name.", show_default=False)
]
ResultFolder = Annotated[
    Path, typer.Argument(metavar="RESULT", help="A folder that solve or simulate wrote.", show_default=False)
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the files and report.html here.")]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Chooses the random scenarios.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change the case, as in uncertainty.sigma=0.1. Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Policy = Annotated[
    str,
    typer.Option("--policy", metavar="NAME", help="general, isotonic, threshold, single-switch, metering or orders."),
]
Backend = Annotated[str, typer.Option("--backend", metavar="NAME", help="casadi, pyomo or cyipopt.")]
TimeLimit = Annotated[
    float | None, typer.Option("--time-limit", metavar="SECONDS", help="Stop then, with the best plan so far.")
]
StartTime = Annotated[
    str | None,
    typer.Option(
        "--start-time", metavar="TIME", help="When minute 0 is, as in 14:00 or 2030-06-01T14:00+02:00, or 'none'."
    ),
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show IPOPT's log, on standard error.")]


def open_case(
    source: str, settings: list[str] | None, *, seed: int = 0, time_limit_s: float | None = None, verbose: bool = False
) -> Case:
    """The case with the shared flags applied."""
    from ocp.files.case.case_file import load_case

    check_count("--seed", seed, at_least=0)
    case = load_case(source, _overrides(settings))
    if time_limit_s is not None:
        check_number("--time-limit", time_limit_s, above=0)
        case = case.with_solver(time_limit_s=time_limit_s)
    return case.with_solver(ipopt={"print_level": 5, **case.solver.ipopt}) if verbose else case


def start_of(start_time: str | None) -> datetime | None:
    from ocp.report.planner import clock

    return clock.start_of(start_time, "--start-time")


def timed_names(flag: str, items: list[str]) -> dict[str, float]:
    """The minute for each exit of a flag that takes EXIT@MINUTES."""
    times_min: dict[str, float] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.rpartition("@"))
        if name in times_min:
            raise InputError(f"{flag} names exit {name!r} twice")
        try:
            times_min[name] = float(text if name else "")
        except ValueError:
            raise InputError(f"{flag} {item!r}: write EXIT@MINUTES, as in North@15") from None
    return times_min


def check_out(
    out: Path | None, names: Iterable[str], source: str, settings: list[str] | None, *others: Path | None
) -> list[Path]:
    """Refuse, before any work, a folder where these names cannot be written. Returns the inputs to protect."""
    if out is None:
        return []
    from ocp.files.case.case_file import input_files
    from ocp.files.io.writing import check_output

    inputs = [*input_files(source, _overrides(settings)), *filter(None, others)]
    check_output(out, inputs, names)
    return inputs


def check_out_of(source: Path, out: Path, names: Iterable[str], *others: Path | None) -> list[Path]:
    """The same for a command that reads a result, whose own summary and report must stay."""
    return check_out(out, names, str(source), None, *others, source / "summary.json", source / "report.html")


def _overrides(settings: list[str] | None) -> Mapping[str, object]:
    from ocp.files.case.overrides import parse_overrides

    return parse_overrides(settings or [])
