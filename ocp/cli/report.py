"""The `ocp report` command."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from ocp.cli import options, terminal
from ocp.errors import InputError


def report(source: options.ResultFolder, start_time: options.StartTime = None, as_json: options.Json = False) -> None:
    """Write a result's report, orders and draft alerts again, without solving again."""
    with terminal.working("Writing the report"):
        from ocp.report.orders.files import REPORT_FILE, rewrite, stored_briefing

        start, briefing = options.start_of(start_time), stored_briefing(source)
        if start_time is not None:
            briefing = dataclasses.replace(briefing, start=start)
        rewrite(briefing, source)
    if as_json:
        terminal.show_json({"report": str(source / REPORT_FILE), "includes": list(briefing.follow_ups)})
    else:
        terminal.show_written(source)


def add_to_report(source: Path, out: Path, kind: str) -> None:
    """Bring a result's report up to date, if `out` is where that report looks for findings of this kind."""
    from ocp.report.orders.files import REPORT_FILE, rewrite, stored_briefing

    if out.resolve() != (source / kind).resolve() or not (source / REPORT_FILE).is_file():
        return
    try:
        with terminal.working("Adding this to the plan's report"):
            rewrite(stored_briefing(source), source, report_only=True)
    except InputError as error:
        # The findings themselves are saved, and may have taken long.
        terminal.complain(f"{source / REPORT_FILE} does not show this yet ({error}). Run ocp report on {source}.")
