"""The plots of a closed-loop study."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.experiments.closed_loop import ClosedLoop
from ocp.report.parts.style import BASELINE, PLAN, THIRD, new_figure, styled
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.plots import plot


def decisions(result: ClosedLoop) -> Figure:
    """The switch time and the cut-off distance over time, or their analogues."""
    titles = ("Time until the last release", "Equivalent cut-off")
    titles = ("Time until the switch", "Cut-off distance") if result.policy == "single-switch" else titles
    with new_figure(3.2) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        _over_time(left, result, "switch_min", titles[0], "Minutes", after=0.0)
        _over_time(right, result, "cutoff_km", titles[1], "km")
    return figure


def traffic(result: ClosedLoop) -> Figure:
    """Vehicles waiting, driving, queueing and out, in closed loop and without it."""
    figure = plot(Briefing(result.plant, None, result.replay, result.no_control), "traffic")
    with styled():
        names = ["waiting", "driving", *["queued"] * bool(result.plant.queue_names), "out"]
        for axes, name in zip(figure.axes, names, strict=True):
            axes.lines[-1].set_label(axes.lines[-1].get_label().replace("Plan", "Closed loop"))  # type: ignore[attr-defined]
            if fixed := result.open_loop:
                edges_min, label = fixed.bands.edges_min, "Fixed plan" + " (gridlock)" * (fixed.status == "gridlock")
                time_min = np.append((edges_min[:-1] + edges_min[1:]) / 2, max(axes.get_xlim()[1], edges_min[-1]))
                median = np.pad(getattr(fixed.bands, name)[1], (0, 1), mode="edge")
                axes.plot(time_min, median, color=THIRD, linestyle="--", linewidth=1.5, label=label)
        figure.legends.clear()
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def effort(result: ClosedLoop) -> Figure:
    """The iterations and the seconds of each step."""
    failed = [step for run in result.runs for step in run.steps if step.status not in ("solved", "breach")]
    titles = {"iterations": "Simulations" if result.policy == "single-switch" else "Iterations", "seconds": "Seconds"}
    with new_figure(3.0) as figure:
        for axes, (name, title) in zip(figure.subplots(1, 2, sharex=True), titles.items(), strict=True):
            heights = [getattr(step, name) for step in failed]
            axes.scatter([step.time_min for step in failed], heights, marker="x", color=BASELINE, zorder=3)
            _over_time(axes, result, name, f"{title} a step", "")
    return figure


def _over_time(axes: Axes, result: ClosedLoop, name: str, title: str, unit: str, after: float = np.nan) -> None:
    """One field of the steps, across runs. `after` is its value once a run has ended."""
    time_min = np.array([step.time_min for step in max((run.steps for run in result.runs), key=len)])
    values = np.full((len(result.runs), time_min.size), after)
    for row, run in zip(values, result.runs, strict=True):
        row[: len(run.steps)] = np.array([getattr(step, name) for step in run.steps], dtype=np.float64)
    is_known = ~np.isnan(values).all(axis=0)
    time_min, values = time_min[is_known], values[:, is_known]
    weights = result.replay.samples.weight[:, None] * ~np.isnan(values)
    axes.fill_between(time_min, *np.nanquantile(values, (0.05, 0.95), axis=0), color=PLAN, alpha=0.2, linewidth=0)
    axes.plot(time_min, np.average(np.nan_to_num(values), 0, weights), color=PLAN, marker="o", markersize=3)
    axes.set(title=title, xlabel="Minutes from the start", ylabel=unit, ylim=(0, None))
