"""What the commands that make many runs share: their flags, their progress bar and their finished runs."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="Processes to use. By default, all cores.")]
Cluster = Annotated[
    str | None, typer.Option("--cluster", metavar="ADDRESS", help="Run on the Dask scheduler at this address instead.")
]
_BAR_WIDTH = 30


def bar(show: Callable[[str], None], noun: str) -> Callable[[int, int], None]:
    """Shows (done, all) on the progress line."""

    def progress(done: int, total: int) -> None:
        show(f"[{'#' * (_BAR_WIDTH * done // total):-<{_BAR_WIDTH}}] {done:,} of {total:,} {noun}")

    return progress


def runs_folder(out: Path | None, command: str) -> Path | None:
    return out and out / f".ocp-{command}-runs"


@contextmanager
def resumable(out: Path | None, command: str) -> Iterator[Path | None]:
    """A folder within `out` for finished runs. It stays only if the block does not reach its end."""
    folder = runs_folder(out, command)
    yield folder
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
