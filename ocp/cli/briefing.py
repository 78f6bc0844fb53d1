"""A solve or a replay in the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ocp.cli import terminal

if TYPE_CHECKING:
    from ocp.report.planner.briefing import Briefing

_MOST_ROWS = 12


def show_briefing(briefing: Briefing) -> None:
    """The figures, the plan in words, the constraints and the exits."""
    from ocp.report.planner import (
        choices,
        findings,
        instructions,
        losses,
        on_streets,
        provisions,
        reservoirs,
        tables,
        warning,
    )

    terminal.say(f"{briefing.case.name}: {findings.size_of(briefing.case)}", "bold")
    terminal.show("", findings.alerts(briefing))
    terminal.show("", [tables.comparison(briefing), *provisions.coverage(briefing.shown), *findings.quality(briefing)])
    terminal.show("In each scenario", [table.cut(_MOST_ROWS) for table in tables.scenarios(briefing)])
    terminal.show("", [*findings.benefits(briefing), *findings.hints(briefing)])
    terminal.show("The plan", instructions.in_words(briefing))
    terminal.show("Gates", reservoirs.gates(briefing, _MOST_ROWS // 2))
    terminal.show("What each wave buys", choices.waves(briefing))
    terminal.show("Zones to split", choices.splits(briefing))
    terminal.show("Caught or trapped", losses.tables(briefing.shown, _MOST_ROWS // 2))
    terminal.show(warning.HEADING, warning.blocks(briefing.shown, briefing.trigger_lines, _MOST_ROWS // 2))
    terminal.show(provisions.BUSES, provisions.buses(briefing.case, briefing.shown))
    terminal.show(provisions.REFUGES, provisions.refuges(briefing.shown))
    terminal.show(provisions.ENGINES, provisions.engines(briefing.shown.engines, _MOST_ROWS // 2))
    terminal.show("Constraints", [table.cut(_MOST_ROWS) for table in tables.constraints(briefing)])
    terminal.show(
        "Exits", [*(table.cut(_MOST_ROWS) for table in tables.exits(briefing)), *findings.bottleneck(briefing)]
    )
    terminal.show("Shelters", [table.cut(_MOST_ROWS) for table in reservoirs.shelters(briefing)])
    terminal.show("Reservoirs", [table.cut(_MOST_ROWS) for table in reservoirs.loads(briefing)])
    terminal.show("Bottlenecks", on_streets.bottlenecks(briefing, _MOST_ROWS // 2))
