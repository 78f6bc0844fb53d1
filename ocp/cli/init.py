"""The `ocp init` command."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ocp.cli import options, terminal
from ocp.report.parts.blocks import Table


def init(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A bundled case. Omit it to list them.")] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder. By default, NAME.")] = None,
    as_json: options.Json = False,
) -> None:
    """Copy a bundled case out, to edit."""
    from ocp.files.case.bundled import bundled_cases, copy_case

    if name is None:
        if as_json:
            terminal.show_json({"cases": bundled_cases()})
        else:
            note = "Copy one with: ocp init NAME"
            terminal.show("", [Table(("Name", "Case"), list(bundled_cases().items()), note, text_columns=(0, 1))])
        return
    path = copy_case(name, out or name)
    if as_json:
        terminal.show_json({"case": str(path)})
    else:
        terminal.say(f"Wrote {path}. Edit it, then run: ocp solve {shlex.quote(str(path))}")
