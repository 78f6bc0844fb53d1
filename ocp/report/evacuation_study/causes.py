"""Why a cell takes as long as it does, and where its queues stand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study, time_min
from ocp.geo import offsets_km
from ocp.models.arrays import Floats
from ocp.models.streets.network import Streets
from ocp.report.evacuation_study.tables import AT_ONCE, ORDERS, Figures
from ocp.report.parts.blocks import Picture, count, minutes, shortened
from ocp.report.parts.style import styled

# A road or a response that takes this share of the whole time sets it.
_BINDING = 0.75
_MOST_NAMED = 3


def why(study: Study, cell: Cell) -> list[str]:
    """One sentence or two for each of its replays."""
    lag_min = study.case_of(cell).behaviour.longest_lag_min
    runs = {AT_ONCE: cell.at_once, ORDERS: cell.orders}
    return [f"{label}: {_cause(figures, lag_min)}" for label, figures in runs.items() if figures]


def _cause(figures: Figures, lag_min: float) -> str:
    def names(rows: list[Figures]) -> str:
        return ", ".join(dict.fromkeys(shortened(row["name"]) for row in rows[:_MOST_NAMED]))

    if figures["status"] == "gridlock":
        return "the roads jam for good" + f" at {names(figures['deadlock'])}" * bool(figures["deadlock"]) + "."
    text = ""
    if figures["lost_vehicles"]:
        where = f", most from {names(figures['losses_by_zone'])}, and on {names(figures['losses_by_place'])}"
        where *= bool(figures["losses_by_zone"])
        text = f"{count(figures['lost_vehicles'])} vehicles are caught or trapped{where}. "
    if (end_min := time_min(figures, "clear100_min")) is None:
        return text.strip()
    text += f"The last is out after {minutes(end_min)}." if text else f"the last is out after {minutes(end_min)}."
    loads = figures["bottlenecks"][:1] or [
        {**own, "work_min": 60 * own["vehicles"] / own["capacity_vph"]}
        for own in figures["exits"]
        if own["capacity_vph"]
    ]
    busiest = max(loads, key=lambda load: load["work_min"], default=None)
    if lag_min >= _BINDING * end_min:
        text += f" People take up to {minutes(lag_min)} to leave home, which sets this time."
    if busiest:
        text += (
            f" The busiest road is {shortened(busiest['name'])}, which needs {minutes(busiest['work_min'])} for its "
            f"{count(busiest['vehicles'])} vehicles at {count(busiest['capacity_vph'])} an hour."
        )
        text += " That sets the time." * (busiest["work_min"] >= _BINDING * end_min > lag_min)
    return text


def queue_map(study: Study, cell: Cell) -> list[Picture]:
    """Everyone at once beside the orders, on one scale. There is none without streets or without a queue."""
    streets = study.case.streets
    longest_min = max((own for queues_min in cell.queues_min.values() for own in queues_min.values()), default=0)
    if streets is None or not longest_min:
        return []
    homes_km = offsets_km(streets.homes.lonlat, streets.middle)[np.isin(streets.homes.zone, study.zones[cell.region])]
    queued = [streets.links.by_id[link] for queues_min in cell.queues_min.values() for link in queues_min]
    # A few far homes must not shrink the queues to a dot.
    shown_km = np.vstack(
        [*np.quantile(homes_km, [0.02, 0.98], axis=0), shapely.get_coordinates(streets.lines_km[queued])]
    )
    middle_km = (shown_km.min(axis=0) + shown_km.max(axis=0)) / 2
    half_km = 0.6 * max(np.ptp(shown_km, axis=0).max(), 0.5)
    with styled():
        figure = Figure(figsize=(9, 4.4), layout="constrained")
        panels = figure.subplots(1, 2, sharey=True)
        for axes, title, queues_min in zip(panels, (AT_ONCE, ORDERS), cell.queues_min.values(), strict=True):
            colours = _draw(axes, streets, homes_km, queues_min, longest_min)
            axes.set_xlim(middle_km[0] - half_km, middle_km[0] + half_km)
            axes.set_ylim(middle_km[1] - half_km, middle_km[1] + half_km)
            axes.set(title=title, aspect="equal", xlabel="km east")
        panels[0].set_ylabel("km north")
        figure.colorbar(colours, ax=panels, label="Minutes with a queue", shrink=0.7).ax.set_ylim(0, longest_min)
    caption = (
        f"{cell.region}, {cell.conditions}: the links that are at least half full of queue. Dots are the homes that "
        "are ordered out, and diamonds are exits."
    )
    return [Picture(figure, caption)]


def _draw(axes: Any, streets: Streets, homes_km: Floats, queues_min: Mapping[str, float], longest_min: float) -> Any:
    """One panel. Returns its queues, whose colours need a key."""
    lines_km = [shapely.get_coordinates(line) for line in streets.lines_km]
    axes.add_collection(LineCollection(lines_km, colors="#b6c0c9", linewidths=0.5, rasterized=True))
    axes.scatter(*homes_km.T, s=3, color="#4f86b5", linewidths=0, rasterized=True)
    links = sorted(queues_min, key=queues_min.__getitem__)
    queues = LineCollection([lines_km[streets.links.by_id[link]] for link in links], linewidths=4, capstyle="round")
    # The scale starts below zero, so that no queue is too pale to see.
    queues.set(array=[queues_min[link] for link in links], cmap="inferno_r", clim=(-0.2 * longest_min, longest_min))
    axes.add_collection(queues)
    for name, node in streets.exit_nodes.items():
        at_km = offsets_km(streets.nodes.lonlat[node], streets.middle)
        axes.scatter(*at_km, marker="D", s=22, color="#00795a", edgecolors="white", zorder=3)
        label = shortened(name, 20)
        axes.annotate(label, at_km, (0, 6), textcoords="offset points", ha="center", size=8, parse_math=False)
    axes.grid(visible=False)
    return queues
