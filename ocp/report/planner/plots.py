"""The plots of a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ocp.errors import InputError, check_choice
from ocp.experiments.tools.fitting import DiagramFit
from ocp.models.arrays import Floats
from ocp.problem.outcome import Replay, Result
from ocp.report.parts.blocks import minutes, shortened
from ocp.report.parts.style import BASELINE, MUTED, PLAN, group_thousands, new_figure
from ocp.report.planner.briefing import NO_CONTROL, Briefing
from ocp.report.planner.fit_plot import fit_plot
from ocp.report.planner.zone_map import zone_map

_MOST_LABELS, _MOST_ROWS, _COLUMNS = 45, 600, 400
_MARK: dict[str, Any] = {"color": MUTED, "linestyle": ":", "linewidth": 1}


def plot(result: Result | Briefing | DiagramFit, kind: str = "plan") -> Figure:
    """Draw one plot of a result.

    Args:
        result: What `solve` or `load_result` returned. What `fit_diagram` returned has one plot, whatever the kind.
        kind: "plan" for who is released when, "traffic" for the vehicles waiting, driving and out, "diagram" for the
            path on the fundamental diagram, "delay" for the spread over scenarios, or "map" for the zones by order.
            Linked reservoirs also have "reservoirs" for each one's density, and "gates" for the limits there.

    Returns:
        A Matplotlib figure, which pyplot does not hold. Save it with `savefig`.

    Raises:
        InputError: If the result has nothing of this kind to show.
    """
    check_choice("kind of plot", kind, _PLOTS)
    if isinstance(result, DiagramFit):
        return fit_plot(result)
    briefing = Briefing.of(result)
    if lack := lacking(briefing, kind):
        raise InputError(f"there is no {kind} plot, because {lack}")
    return _PLOTS[kind](briefing)


def lacking(briefing: Briefing, kind: str) -> str | None:
    """Why this kind of plot cannot be drawn, if it cannot."""
    place = briefing.case.place
    if kind == "map" and (place is None or not place.outlines):
        return "the case has no zone outlines"
    if kind in ("plan", "map") and briefing.plan is None:
        return "there is no plan"
    if kind == "reservoirs" and len(briefing.case.layout.names) == 1:
        return "the case has only one reservoir"
    if kind == "gates" and not (briefing.plan and briefing.plan.gates):
        return "no plan limits any gate"
    if kind == "delay" and not any(_varies(run) for _, run, _ in _pair(briefing)):
        return "the delay does not vary between scenarios"
    return None


def _pair(briefing: Briefing) -> list[tuple[str, Replay, str]]:
    runs = [(NO_CONTROL, briefing.no_control, BASELINE)]
    return runs if briefing.replay is None else [*runs, ("Plan", briefing.replay, PLAN)]


def _varies(run: Replay) -> bool:
    delay_min = run.samples.delay_min[np.isfinite(run.samples.delay_min)]
    return bool(delay_min.size and np.ptp(delay_min) > 1e-6 * delay_min.max())


def _plan(briefing: Briefing) -> Figure:
    demand, schedule, orders = briefing.demand, briefing.schedule, briefing.orders
    assert schedule is not None
    index = {zone: i for i, zone in enumerate(demand.zones)}
    zones = np.array([index[order.zone] for order in orders])
    if briefing.bands_km is not None:
        zones = zones[np.argsort(briefing.bands_km[zones, 0])]
    zones = zones[np.unique(np.linspace(0, zones.size - 1, _MOST_ROWS).round().astype(int))]
    end_min = 1.12 * float(schedule.end_min.max()) or briefing.case.time_scale_min
    edges_min = np.linspace(0, end_min, _COLUMNS + 1)
    row = np.full(len(demand.zones), -1)
    row[zones] = np.arange(zones.size)
    by_row = schedule._replace(stream=row[demand.stream_zone[schedule.stream]])
    released = by_row.select(by_row.stream >= 0).before((edges_min[:-1] + edges_min[1:]) / 2, zones.size)
    is_named = briefing.bands_km is None and zones.size <= _MOST_LABELS
    with new_figure(max(1.1 + 0.19 * zones.size, 2.2) if is_named else 3.8) as figure:
        axes = figure.subplots()
        axes.grid(visible=False)
        edges = np.arange(zones.size + 1) + 0.5
        if briefing.bands_km is not None:
            edges = np.append(briefing.bands_km[zones, 0], briefing.bands_km[zones[-1], 1])
        colours = LinearSegmentedColormap.from_list("released", ["#eef2f5", PLAN])
        mesh = axes.pcolormesh(edges_min, edges, 100 * released, cmap=colours, vmin=0, vmax=100, rasterized=True)
        if briefing.bands_km is not None:
            axes.set_ylabel("Distance to the exit, km")
        else:
            axes.invert_yaxis()
            axes.set_ylabel("" if is_named else "Zones, in order of release")
        if is_named:
            names = [shortened(demand.zones[zone], 36) for zone in zones]
            axes.set_yticks(edges[:-1] + 0.5, names, fontsize=9, parse_math=False)
            axes.tick_params(axis="y", length=0)
            axes.hlines(edges[1:-1], 0, end_min, color="white", linewidth=1.5)
        axes.set_xlabel("Minutes from the start")
        bar = figure.colorbar(mesh, label="Share released, %", aspect=8 * figure.get_figheight())
        bar.outline.set_visible(False)
    return figure


def _end_min(briefing: Briefing) -> float:
    runs = [run for _, run, _ in _pair(briefing)]
    ends_min = [1.2 * run.time_min("clear100_min") for run in runs if not run.is_gridlocked]
    # Where nobody gets out, there is no such time.
    ends_min = [end_min for end_min in ends_min if np.isfinite(end_min)]
    return max(ends_min or [float(run.bands.edges_min[-1]) for run in runs]) or 1.0


def _draw_band(axes: Axes, run: Replay, band: Floats, end_min: float, label: str, colour: str) -> None:
    edges_min = run.bands.edges_min
    # Every series is constant after its last interval.
    time_min = np.append((edges_min[:-1] + edges_min[1:]) / 2, max(end_min, edges_min[-1]))
    low, median, high = np.pad(band, ((0, 0), (0, 1)), mode="edge")
    axes.fill_between(time_min, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(time_min, median, color=colour, label=label + " (gridlock)" * (run.status == "gridlock"))


@contextmanager
def _panels(names: Sequence[str]) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure with a panel for each name, two abreast, over the legend of the first."""
    rows = math.ceil(len(names) / 2)
    with new_figure(0.8 + 2.5 * rows) as figure:
        panels = [figure.add_subplot(rows, min(len(names), 2), number + 1) for number in range(len(names))]
        yield figure, panels
        for axes, name in zip(panels, names, strict=True):
            axes.set_title(shortened(name, 36), parse_math=False)
            group_thousands(axes)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _traffic(briefing: Briefing) -> Figure:
    panels = {
        "waiting": "Waiting at home",
        "driving": "Driving",
        "queued": "Queueing" if briefing.case.layout.borders else "Queueing at exits",
        "out": "Out",
    }
    if not briefing.case.queue_names:
        del panels["queued"]
    runs, end_min = _pair(briefing), _end_min(briefing)
    with new_figure(5.0 if len(panels) == 4 else 3.1) as figure:
        grid = figure.subplots(*((2, 2) if len(panels) == 4 else (1, 3)), sharex=True, sharey=True, squeeze=False)
        for axes, (name, title) in zip(grid.flat, panels.items(), strict=True):
            for label, run, colour in runs:
                _draw_band(axes, run, getattr(run.bands, name), end_min, label, colour)
            axes.set(title=title, xlim=(0, end_min))
            group_thousands(axes)
        for axes in grid[-1]:
            axes.set_xlabel("Minutes")
        for axes in grid[:, 0]:
            axes.set_ylabel("Vehicles")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _diagram(briefing: Briefing) -> Figure:
    layout = briefing.case.layout
    with _panels(layout.names) as (figure, panels):
        for number, (axes, reservoir) in enumerate(zip(panels, layout.reservoirs, strict=True)):
            diagram = reservoir.diagram
            density_vpkm = np.union1d(np.linspace(0, diagram.jam_density_vpkm, 300), [diagram.critical_density_vpkm])
            axes.plot(density_vpkm, density_vpkm * diagram.speed_kmh(density_vpkm), color=MUTED, linewidth=1)
            for (label, run, colour), size in zip(_pair(briefing), (70, 22), strict=False):
                bands, edges_min = run.bands, run.bands.edges_min
                path_vpkm = bands.reservoir_density_vpkm[1, :, number] if len(panels) > 1 else bands.density_vpkm[1]
                end_min = min(run.clear100_min, float(edges_min[-1]))
                path_vpkm = np.interp(np.linspace(0, end_min, 60), (edges_min[:-1] + edges_min[1:]) / 2, path_vpkm)
                flow_vph = path_vpkm * diagram.speed_kmh(path_vpkm)
                axes.scatter(path_vpkm, flow_vph, size, colour, alpha=0.6, linewidths=0, label=label, zorder=3)
            axes.axvline(diagram.critical_density_vpkm, label="Critical density", **_MARK)
            axes.set(xlabel="Vehicles per lane-km", ylabel="Flow per lane, veh/h")
    return figure


def _reservoirs(briefing: Briefing) -> Figure:
    layout, end_min = briefing.case.layout, _end_min(briefing)
    with _panels(layout.names) as (figure, panels):
        for number, (axes, reservoir) in enumerate(zip(panels, layout.reservoirs, strict=True)):
            for label, run, colour in _pair(briefing):
                _draw_band(axes, run, run.bands.reservoir_density_vpkm[..., number], end_min, label, colour)
            axes.axhline(reservoir.diagram.critical_density_vpkm, label="Critical density", **_MARK)
            axes.set(xlabel="Minutes", ylabel="Cars per lane-km", xlim=(0, end_min))
    return figure


def _gates(briefing: Briefing) -> Figure:
    assert briefing.schedule is not None
    layout, gates = briefing.case.layout, briefing.schedule.gates
    names, times_min = [name for name in layout.gates if name in gates.border], gates.changes_min
    with _panels(names) as (figure, panels):
        for axes, name in zip(panels, names, strict=True):
            flow_vph = gates.at(name, times_min[:-1])
            axes.stairs(
                np.where(np.isfinite(flow_vph), flow_vph, np.nan), times_min, baseline=None, color=PLAN, label="Limit"
            )
            axes.set(xlabel="Minutes", ylabel="Cars per hour", xlim=(0, 1.05 * times_min[-1]), ylim=(0, None))
            if math.isfinite(sustained_vph := 60 * layout.sustained_vpm[layout.gates[name]]):
                axes.axhline(sustained_vph, label="What the roads beyond can sustain", **_MARK)
                axes.set_ylim(0, max(min(axes.get_ylim()[1], 3 * sustained_vph), 1.1 * sustained_vph))
    return figure


def _delay(briefing: Briefing) -> Figure:
    tail = f"worst {100 * (1 - briefing.case.alpha):.4g}% (AVaR)"
    with new_figure(3.5) as figure:
        axes = figure.subplots()
        for label, run, colour in _pair(briefing):
            is_out = np.isfinite(run.samples.delay_min)
            if _varies(run):
                delay_min, weight = run.samples.delay_min[is_out], run.samples.weight[is_out]
                heights, edges = np.histogram(delay_min, 40, weights=100 * weight)
                axes.stairs(heights, edges, fill=True, color=colour, alpha=0.4, linewidth=0)
            if np.isfinite(run.mean_delay_min):
                mean = "mean" if _varies(run) else "always"
                axes.axvline(run.mean_delay_min, color=colour, label=f"{label}: {mean} {minutes(run.mean_delay_min)}")
            if np.isfinite(run.mean_delay_min) and _varies(run):
                text = f"{label}: {tail} {minutes(run.avar_delay_min)}"
                axes.axvline(run.avar_delay_min, color=colour, linestyle="--", label=text)
            if run.gridlock_share:
                axes.plot([], [], color=colour, label=f"{label}: gridlocked scenarios are not shown")
            elif not np.isfinite(run.mean_delay_min):
                axes.plot([], [], color=colour, label=f"{label}: only those who get out")
        axes.set(xlabel="Mean time until out in a scenario, min", ylabel="Share of scenarios, %")
        figure.legend(loc="outside lower center", ncols=2)
    return figure


_PLOTS: dict[str, Callable[[Briefing], Figure]] = {
    "plan": _plan,
    "traffic": _traffic,
    "diagram": _diagram,
    "reservoirs": _reservoirs,
    "gates": _gates,
    "delay": _delay,
    "map": zone_map,
}
