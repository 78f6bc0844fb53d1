"""A sweep in a table and in plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ocp.errors import InputError, check_choice
from ocp.experiments.parameter_sweep import Sweep
from ocp.report.parts.blocks import Alert, Block, Picture, Table, number, shortened
from ocp.report.planner import jams

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ocp.report.parts.page import Page

_LABELS = {
    "objective": "Objective",
    "mean_delay_min": "Mean delay, min",
    "avar_delay_min": "AVaR of delay, min",
    "clear100_min": "All out, min",
}
_CAPTIONS = {
    "parameter": "Each figure against the parameter. Bars are 95% confidence intervals; hollow points are no optimum.",
    "frontier": "The mean delay against its mean over the worst scenarios (AVaR). Lower left is better.",
}


def title(sweep: Sweep) -> str:
    name = next((point.result.case.name for point in sweep if point.result), "Sweep")
    return f"{name}, by {sweep.name}"


def alerts(sweep: Sweep) -> list[Alert]:
    """Each point that is no optimum, with its cause."""
    return [Alert(p.status, f"At {sweep.name} = {p.label}: {p.message}") for p in sweep if p.status != "optimal"]


def figures(sweep: Sweep) -> Table:
    header = [sweep.name, "Status", *_LABELS.values()]
    rows = [
        [point.label, point.status, *(number(row[key], 4, row[f"{key}_ci95"]) for key in _LABELS)]
        for point, row in zip(sweep, sweep.table(), strict=True)
    ]
    note = "Exact replay, with one seed for all values."
    note += " ± gives the 95% confidence interval." * any("±" in cell for row in rows for cell in row[2:])
    runs = [point.result.replay if point.result else None for point in sweep]
    if any(run and run.gridlock_share for run in runs):
        header += ["Gridlock", "Tolerated"]
        for cells, run in zip(rows, runs, strict=True):
            cells += map(jams.share, (run.gridlock_share, run.tolerated_gridlock)) if run else ["-", "-"]
        note += f" {jams.OF_THOSE_THAT_CLEAR}"
    return Table(header, rows, note, text_columns=(0, 1))


def page(sweep: Sweep) -> Page:
    from ocp.report.parts.page import Page, Section

    plots: list[Block] = [
        Picture(plot_sweep(sweep, kind), text) for kind, text in _CAPTIONS.items() if not _lacking(sweep, kind)
    ]
    sections = [Section("", [*alerts(sweep), figures(sweep)]), Section("Plots", plots)]
    return Page(title(sweep), "One solve for each value", sections, "Sweep")


def plot_sweep(sweep: Sweep, kind: str = "parameter") -> Figure:
    """Draw one plot of a sweep.

    Args:
        sweep: What `sweep` returned.
        kind: "parameter" for the main figures against the swept value, or "frontier" for mean delay against AVaR.

    Returns:
        A Matplotlib figure, which pyplot does not hold. Save it with `savefig`.
    """
    from ocp.report.parts.style import new_figure

    check_choice("kind of plot", kind, _CAPTIONS)
    if not isinstance(sweep, Sweep):
        raise InputError(f"expected the result of a sweep, not {type(sweep).__name__}")
    if lack := _lacking(sweep, kind):
        raise InputError(f"there is no {kind} plot, because {lack}")
    rows: list[dict[str, Any]] = [
        row | {"label": shortened(point.label, 16)} for point, row in zip(sweep, sweep.table(), strict=True)
    ]
    is_numeric = all(type(row["value"]) in (int, float) for row in rows)
    rows = sorted(rows, key=lambda row: row["value"]) if is_numeric else rows
    with new_figure(4.0 if kind == "frontier" else 5.0) as figure:
        if kind == "frontier":
            _frontier(figure.subplots(), sweep.name, [row for row in rows if row["objective"] is not None])
            return figure
        places = [row["value"] if is_numeric else i for i, row in enumerate(rows)]
        for axes, (key, label) in zip(figure.subplots(2, 2, sharex=True).flat, _LABELS.items(), strict=True):
            _points(axes, places, rows, key, has_bars=True)
            axes.set_title(label)
            if not is_numeric:
                axes.set_xticks(places, [row["label"] for row in rows], rotation=30, parse_math=False)
        figure.supxlabel(shortened(sweep.name, 80), fontsize=10)
    return figure


def _lacking(sweep: Sweep, kind: str) -> str | None:
    solved = [point.result for point in sweep if point.result and point.result.replay]
    if not solved:
        return "no value has a valid plan"
    if kind == "frontier" and all(result.case.uncertainty.is_certain for result in solved):
        return "demand is certain, so the mean and the AVaR are the same"
    return None


def _points(axes: Axes, places: list[float], rows: list[dict[str, Any]], key: str, *, has_bars: bool) -> None:
    from ocp.report.parts.style import PLAN

    # A point without a plan leaves a gap in the line.
    heights = [float("nan") if row[key] is None else row[key] for row in rows]
    widths = [row[f"{key}_ci95"] or 0.0 for row in rows] if has_bars else None
    axes.errorbar(places, heights, widths, color=PLAN, linewidth=1.2)
    fills = [PLAN if row["status"] == "optimal" else "white" for row in rows]
    axes.scatter(places, heights, facecolors=fills, edgecolors=PLAN, zorder=3)
    axes.ticklabel_format(axis="y", useOffset=False)


def _frontier(axes: Axes, name: str, rows: list[dict[str, Any]]) -> None:
    _points(axes, [row["mean_delay_min"] for row in rows], rows, "avar_delay_min", has_bars=False)
    labels: dict[tuple[float, float], list[str]] = {}
    for row in rows:
        labels.setdefault((row["mean_delay_min"], row["avar_delay_min"]), []).append(row["label"])
    for place, names in labels.items():
        axes.annotate(shortened(", ".join(names)), place, xytext=(6, 5), textcoords="offset points", fontsize=9)
    axes.margins(0.1)
    axes.ticklabel_format(useOffset=False)
    axes.set(xlabel=_LABELS["mean_delay_min"], ylabel=_LABELS["avar_delay_min"], title=f"By {shortened(name, 60)}")
