"""The figures of the Amager study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ocp.experiments.study import paper
from ocp.report.parts.blocks import Picture, shortened
from ocp.report.parts.style import BASELINE, FAINT, FOURTH, INK, MUTED, PLAN, THIRD, group_thousands, new_figure
from ocp.report.study.study_words import fraction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ocp.experiments.study.amager import Study
    from ocp.experiments.study.geometry import Chart, Geometry

_COLOURS = (PLAN, FOURTH, BASELINE)
_PLANS = {
    "no control": (BASELINE, "-"),
    "metering": (THIRD, "-"),
    "optimum": (PLAN, "--"),
    "least delay": (FOURTH, "--"),
    "counts it a little": (MUTED, "-"),
    "counts the hazard": (PLAN, "-"),
}


def _outline(axes: Axes, chart: Chart) -> None:
    axes.plot(*chart.outline_km.T, color=MUTED, linewidth=1)
    places_km = np.array([(way_out.x_km, way_out.y_km) for way_out in chart.exits], dtype=float)
    axes.plot(*places_km.T, "o", color=BASELINE, markeredgecolor=INK)
    axes.set(aspect="equal", xlabel="km east", ylabel="km north")
    axes.use_sticky_edges = False
    axes.margins(0.06)
    axes.grid(False)


def island_map(geometry: Geometry) -> Picture:
    chart = geometry.island
    with new_figure(4.8) as figure:
        axes = figure.subplots()
        if chart.arrival_min is not None and np.isfinite(chart.arrival_min).any():
            arrival_min = np.ma.masked_invalid(chart.arrival_min)
            water = axes.contourf(chart.x_km, chart.y_km, arrival_min, 12, cmap="Blues_r", alpha=0.75)
            figure.colorbar(water, label="Minutes until the water arrives")
        lines = axes.contour(chart.x_km, chart.y_km, chart.distance_km, 5, colors=INK, linewidths=0.7)
        axes.clabel(lines, fmt="%g km", fontsize=8)
        _outline(axes, chart)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1.5}
        for way_out in chart.exits:
            place = (way_out.x_km or 0.0, way_out.y_km or 0.0)
            axes.annotate(shortened(way_out.name), place, (8, -12), textcoords="offset points", bbox=box)
    return Picture(figure, "The island, its exits and the flood. Lines give the distance to the nearest exit.")


def distances(geometry: Geometry) -> Picture:
    with new_figure(3.3) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        for colour, (mixture, curve) in zip(_COLOURS, geometry.distributions.items(), strict=True):
            label = f"{fraction(mixture)}: mean {curve.mean_km:.2f} km"
            left.plot(curve.distance_km, curve.share, color=colour, label=label)
        left.set(title="The three mixtures", xlabel="Distance to the nearest exit (km)", ylabel="Share of vehicles")
        left.legend(fontsize=9)
        for colour, check in zip(_COLOURS, geometry.radial, strict=False):
            right.plot(check.distance_km, check.quadrature, color=colour, linewidth=1, label=check.field)
            right.plot(check.distance_km, check.integral, "o", color=colour, markersize=3.5)
        right.set(title="Radial densities", xlabel="Distance to the nearest exit (km)", visible=bool(geometry.radial))
        if geometry.radial:
            right.legend(fontsize=9)
    radial = " On the right, dots are the paper's single integral and lines are quadrature." * bool(geometry.radial)
    return Picture(figure, f"The share of vehicles within each distance of an exit.{radial}")


def dumbbell(geometry: Geometry) -> Picture:
    chart, curve = geometry.dumbbell, geometry.dumbbell_distribution
    with new_figure(4.6) as figure:
        top, bottom = figure.subplots(2, 1, height_ratios=(1.15, 1))
        top.fill(*chart.outline_km.T, color=FAINT)
        top.contour(chart.x_km, chart.y_km, chart.distance_km, paper.DUMBBELL_LINES_KM, colors=_COLOURS[:2])
        _outline(top, chart)
        bottom.stairs(curve.hazard_per_km, curve.distance_km[:-1], color=INK, baseline=None, linewidth=1.5)
        for colour, distance_km in zip(_COLOURS, paper.DUMBBELL_LINES_KM, strict=False):
            bottom.axvline(distance_km, color=colour, label=f"{distance_km:g} km")
        bottom.set(xlabel="Distance to the exit (km)", ylabel="Hazard rate (per km)", yscale="log")
        bottom.yaxis.set_major_formatter("{x:g}")
        bottom.legend(loc="upper center", ncols=2)
    return Picture(figure, "The dumbbell with two lines of equal distance, and the hazard rate of its distances.")


def gains(study: Study) -> Picture:
    kinds = {
        "Paper, as printed": (MUTED, [row["paper"] for row in study.table]),
        "Single switch": (THIRD, study.table),
        "General optimum": (PLAN, [row["general"] or {"gain_pct": None} for row in study.table]),
    }
    with new_figure(3.2) as figure:
        axes, places = figure.subplots(), np.arange(len(study.table))
        for i, (label, (colour, rows)) in enumerate(kinds.items()):
            gain_pct = np.array([row["gain_pct"] for row in rows], dtype=float)
            axes.bar(places + 0.27 * (i - 1), gain_pct, 0.25, color=colour, label=label)
        axes.set_xticks(places, [f"{row['alpha']:g}\n{fraction(row['mixture'])}" for row in study.table])
        axes.set(xlabel="Alpha, and mixture below it", ylabel="Gain over no control (%)")
        axes.grid(False, axis="x")
        figure.legend(loc="outside upper center", ncols=3)
    return Picture(figure, "The fall in the objective from no control.")


def loop_paths(study: Study) -> Picture:
    with new_figure(3.1) as figure:
        times, cutoffs, holding = figure.subplots(1, 3)
        for colour, line, loop in zip(_COLOURS, ("o-", "s--"), study.loops, strict=False):
            for axes, path in ((times, "switch_min"), (cutoffs, "cutoff_km"), (holding, "holding_share")):
                label = f"sigma {loop.sigma:g}" if axes is times else None
                axes.plot(loop.paths["time_min"], loop.paths[path], line, color=colour, markersize=4, label=label)
        times.set(title="Time to the switch", xlabel="Minutes", ylabel="min")
        cutoffs.set(title="Cut-off", xlabel="Minutes", ylabel="km")
        holding.set(title="Runs not yet switched", xlabel="Minutes", ylabel="share")
        figure.legend(loc="outside upper center", ncols=2)
    return Picture(
        figure,
        f"Means over {study.scale.runs} runs. As in the paper, a run counts as 0 once it has switched, and the cut-off "
        "after time 0 is only what a new plan would choose.",
    )


def bridge_loads(study: Study) -> Picture:
    layouts = list(dict.fromkeys(row["layout"] for row in study.bridges.rows))
    with new_figure(3.2) as figure:
        panels = dict(zip(layouts, figure.subplots(1, len(layouts), sharey=True), strict=True))
        for (layout, plan), (time_min, vehicles) in study.bridges.curves.items():
            if plan in _PLANS:
                (colour, line), shown = _PLANS[plan], np.flatnonzero(vehicles > 0).max(initial=0) + 2
                label = plan.capitalize() if layout == layouts[0] else None
                panels[layout].plot(time_min[:shown], vehicles[:shown], line, color=colour, label=label)
        for layout, axes in panels.items():
            axes.set(title=layout.capitalize(), xlabel="Minutes")
            group_thousands(axes)
        panels[layouts[0]].set_ylabel("Vehicles driving or queueing")
        figure.legend(loc="outside upper center", ncols=3)
    return Picture(figure, "Vehicles on the road, as the median over scenarios.")


def caught(study: Study) -> Picture:
    with new_figure(3.2) as figure:
        axes = figure.subplots()
        for (plan,), curve in study.flood.curves.items():
            axes.plot(*curve, _PLANS[plan][1], color=_PLANS[plan][0], label=plan.capitalize())
        axes.set(xlabel="Minutes", ylabel="Vehicles caught at home")
        group_thousands(axes)
        figure.legend(loc="outside upper center", ncols=3)
    return Picture(figure, "The expected number of vehicles that the water has found at home so far.")
