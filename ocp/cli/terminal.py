"""Printing. All text passes through here, so that a name can never act as markup or as a terminal code."""

from __future__ import annotations

import ctypes
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp.report.parts.blocks import Alert, Block, Steps, Table, printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.text import Text

_WIDEST = 110


def _console(*, stderr: bool = False) -> Console:
    from rich.console import Console

    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    console.width = min(console.width, _WIDEST) if console.is_terminal else _WIDEST
    return console


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    text = printable(text) if encoding.lower().startswith("utf") else printable(text).replace("±", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _text(text: str, style: str = "") -> Text:
    from rich.text import Text

    return Text(_encodable(text), style)


def say(text: str = "", style: str = "") -> None:
    """One line, never broken, so that a path or a command in it can be copied."""
    _console().print(_text(text, style), soft_wrap=True)


def complain(message: str) -> None:
    """A message on standard error."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def show(heading: str, blocks: Iterable[Block]) -> None:
    """A heading with its paragraphs, alerts, steps and tables. What only a page can show is left out."""
    from rich.table import Table as Grid

    console, blocks = _console(), list(blocks)
    if blocks:
        console.print()
    if blocks and heading:
        console.print(_text(heading, "bold"))
    for block in blocks:
        if isinstance(block, str):
            console.print(_text(block))
        elif isinstance(block, Alert):
            console.print(_text(f"{block.title.upper()}. {block.text}", "bold red"))
        elif isinstance(block, Steps):
            grid = Grid("", "", box=None, show_header=False, padding=(0, 0, 0, 2))
            grid.columns[0].no_wrap, grid.columns[1].overflow = True, "fold"
            for when, what in block.steps:
                grid.add_row(_text(when, "cyan"), _text(what))
            console.print(grid)
        elif isinstance(block, Table):
            console.print(_grid(block, console.width))
            if block.note:
                console.print(_text(block.note, "dim"))


def _grid(table: Table, width: int) -> RenderableType:
    from rich import box
    from rich.table import Table as Grid

    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    columns = [[_encodable(cell) for cell in column] for column in zip(table.header, *table.rows, strict=True)]
    is_tight = sum(max(map(len, column)) + 2 for column in columns) > width + 2
    for i, (name, *cells) in enumerate(columns):
        style = "bold" if i == table.stressed else ""
        if i in table.text_columns:
            grid.add_column(_text(name), overflow="fold", style=style)
        else:
            # Headings of figures wrap before names do.
            most = max(map(len, [*name.split(), *cells]), default=None) if is_tight else None
            grid.add_column(_text(name), justify="right", overflow="fold", style=style, max_width=most)
    for row in table.rows:
        grid.add_row(*map(_text, row))
    return grid


def show_json(data: Mapping[str, Any], indent: int | None = 2) -> None:
    """One strict JSON object: infinity and NaN become null."""
    from ocp.problem.outcome import plain

    print(json.dumps(plain(data), indent=indent, allow_nan=False), flush=True)


def show_findings(title: str, sections: Iterable[tuple[str, Iterable[Block]]], out: Path) -> None:
    """What a command found out about a result, and where it wrote that."""
    say(title, "bold")
    for heading, blocks in sections:
        show(heading, blocks)
    show_written(out)


def show_written(out: Path | None) -> None:
    """The last line of a command: where its files are."""
    say()
    if out is None:
        say("No files were written. Add --out DIR for the tables and a report.", "dim")
    else:
        say(f"Wrote {out}. Open {out / 'report.html'} in a browser.")


@contextmanager
def working(stage: str, *, spinner: bool = True) -> Iterator[Callable[[str], None]]:
    """Keep standard output clean during the block, and give a function that shows progress on a terminal."""
    with ExitStack() as stack:
        stack.enter_context(_output_diverted())
        if not spinner or not sys.stderr.isatty():
            yield lambda _: None
            return
        status = stack.enter_context(_console(stderr=True).status(_text(stage)))
        from numba.core import event

        class Compiling(event.Listener):  # type: ignore[misc]
            def on_start(self, _: object) -> None:
                status.update(_text("Compiling the numerical kernels. This happens once, and can take a minute"))

            def on_end(self, _: object) -> None:
                pass

        stack.enter_context(event.install_listener("numba:compile", Compiling()))
        yield lambda line: status.update(_text(line))


@contextmanager
def _output_diverted() -> Iterator[None]:
    """Send all printing to standard error. Solvers print from C, so the descriptor is moved too."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, TypeError, AttributeError):
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
