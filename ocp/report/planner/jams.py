"""What is said about the scenarios that jam, and about the figures of the others."""

from __future__ import annotations

from ocp.problem.outcome import Replay
from ocp.report.parts.blocks import Alert, minutes, percent

OF_THOSE_THAT_CLEAR = "Times are those of the scenarios that clear; the objective and constraints also charge for jams."


def is_tolerated(run: Replay) -> bool:
    """Whether some scenarios jam, but few enough for the figures to stand."""
    return run.gridlock_share > 0 and not run.is_gridlocked


def how_often(run: Replay) -> str:
    """The end of a sentence on gridlock, with the jammed and the tolerated share. Empty if every scenario jams."""
    if run.gridlock_share >= 1 - 1e-9:
        return ""
    often, tolerated = f" in {share(run.gridlock_share)} of scenarios", share(run.tolerated_gridlock)
    if run.is_gridlocked:
        return f"{often}, where {tolerated if run.tolerated_gridlock else 'none'} is tolerated"
    is_above = run.gridlock_share > run.tolerated_gridlock * (1 + 1e-9)
    return f"{often}, within {'sampling error of ' * is_above}the tolerated {tolerated}"


def share(value: float) -> str:
    """A share of scenarios, with the digits that tell it from a small tolerance."""
    return f"{100 * value:.2g}%" if 0.01 <= value < 0.1 else percent(value)


def alerts(run: Replay, who: str) -> list[Alert]:
    """The alert for a run in which any scenario jams. `who` opens its sentence."""
    if not run.gridlock_share:
        return []
    text = f"{who} the roads jam for good{how_often(run)}."
    if not run.is_gridlocked:
        return [Alert("Tolerated gridlock", f"{text} {OF_THOSE_THAT_CLEAR}")]
    if run.when_clear:
        mean, last = (minutes(run.when_clear[key]) for key in ("mean_delay_min", "clear100_min"))
        text += f" In the scenarios that clear, the mean time until out is {mean}, and all are out in {last}."
    return [Alert("Gridlock", text)]
