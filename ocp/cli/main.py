"""The `ocp` command. Each subcommand is one module, which imports what it needs only when it runs."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from ocp.cli import terminal
from ocp.cli.app import serve_page
from ocp.cli.build import build
from ocp.cli.check import check
from ocp.cli.contraflow import contraflow
from ocp.cli.init import init
from ocp.cli.interrupts import stopping_promptly
from ocp.cli.measures import measures
from ocp.cli.mpc import mpc
from ocp.cli.report import report
from ocp.cli.reproduce import reproduce
from ocp.cli.simulate import simulate
from ocp.cli.solve import solve
from ocp.cli.stress import stress
from ocp.cli.study import study
from ocp.cli.sweep import sweep
from ocp.cli.verify import verify
from ocp.cli.watch import watch
from ocp.errors import InputError, OcpError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(solve)
app.command()(simulate)
app.command()(report)
app.command()(check)
app.command()(stress)
app.command()(study)
app.command()(measures)
app.command()(contraflow)
app.command()(watch)
app.command()(mpc)
app.command()(sweep)
app.command()(verify)
app.command()(reproduce)
app.command()(build)
app.command("app")(serve_page)
app.command()(init)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        terminal.say(f"bathtub-ocp {version('bathtub-ocp')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Plan who should leave when, so that an evacuation does not jam. Start with: ocp solve amager"""


def main() -> None:
    """Run the command line. Exit codes: 0 done, 1 no usable answer, 2 bad input, 130 interrupted."""
    # The matrices are small, and the simulator runs threads of its own.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Sweeping all that Numba and SciPy have loaded would hold up the exit by half a second.
    atexit.register(gc.freeze)
    with stopping_promptly():
        try:
            app(prog_name="ocp")
        except OcpError as error:
            terminal.complain(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            terminal.complain("Error: out of memory. Use fewer zones or scenarios, or a longer solver.step_min.")
            sys.exit(1)
