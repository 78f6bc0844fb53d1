"""A map of the zones, coloured by when they are told to leave."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox
from shapely import plotting

from ocp.models.arrays import Floats
from ocp.report.maps.sheet import Sheet, shape_of
from ocp.report.parts.blocks import minutes, shortened
from ocp.report.parts.style import FAINT, INK, MUTED, new_figure
from ocp.report.planner.briefing import Briefing

_MOST_LABELS, _MOST_SWATCHES = 60, 8
_TAG: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "zorder": 6,
    "bbox": {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.8, "linewidth": 0},
}
# Where an exit's name may go: its offset in points, and its alignment.
_BESIDE = (((0, 12), "center"), ((-9, 0), "right"), ((9, 0), "left"), ((0, -13), "center"), ((-6, 12), "right"))


def zone_map(briefing: Briefing) -> Figure:
    """The case must have outlines, and the briefing a plan."""
    assert briefing.case.place is not None
    outlines = {zone: shape_of(geometry) for zone, geometry in briefing.case.place.outlines.items()}
    outlines = {zone: shape for zone, shape in outlines.items() if not shape.is_empty}
    sheet = Sheet.around(shapely.get_coordinates(list(outlines.values())) if outlines else np.zeros((1, 2)))

    def to_km(lon_lat: Floats) -> Floats:
        return np.asarray(sheet.to_m(lon_lat) / [1000, -1000])

    shapes = {zone: shapely.transform(shape, to_km) for zone, shape in outlines.items()}
    order_min = {order.zone: order.mean_min for order in briefing.orders}
    waves_min = sorted(set(order_min.values()))
    has_swatches = briefing.has_single_orders and len(waves_min) <= _MOST_SWATCHES
    colours = ListedColormap(colormaps["YlGnBu_r"](np.linspace(0.12, 0.8, 256)))
    scale = ScalarMappable(Normalize(0, waves_min[-1] or 1), colours)
    shades = np.linspace(0, 1, len(waves_min)) if has_swatches else np.array(waves_min) / (waves_min[-1] or 1)
    colour_of = {time_min: colours(float(shade)) for time_min, shade in zip(waves_min, shades, strict=True)}
    west, south, east, north = shapely.total_bounds(list(shapes.values()) or [shapely.Point(0, 0)])
    with new_figure(float(np.clip(6.2 * (north - south) / (east - west or 1e-9), 3.2, 7.2))) as figure:
        axes = figure.subplots()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()
        for zone, shape in shapes.items():
            detail_km = max(east - west, north - south) / 2000
            _draw(axes, shape.simplify(detail_km), colour_of[order_min[zone]] if zone in order_min else FAINT)
        exit_labels, zone_labels = [], []
        for way_out in briefing.case.exits:
            if way_out.lon is not None and way_out.lat is not None:
                x_km, y_km = to_km(np.array([way_out.lon, way_out.lat]))
                axes.plot(x_km, y_km, "D", color="#c2352b", markeredgecolor="white", markersize=8, zorder=7)
                exit_labels.append(_label(axes, way_out.name, x_km, y_km, fontsize=8.5, weight="bold", color="#a02820"))
        for zone in sorted(shapes, key=lambda zone: -shapes[zone].area)[:_MOST_LABELS]:
            centre = shapes[zone].representative_point()
            zone_labels.append(_label(axes, zone, centre.x, centre.y, fontsize=7.5, color=INK))
        if has_swatches:
            swatches = [Patch(color=colour, label=minutes(time_min)) for time_min, colour in colour_of.items()]
            figure.legend(handles=swatches, title="Order at", loc="outside right center")
        else:
            title = "Order at, min" if briefing.has_single_orders else "Mean time of release, min"
            figure.colorbar(scale, ax=axes, label=title, shrink=0.6).outline.set_visible(False)
        _scale_bar(axes, west, south - 0.05 * (north - south), east - west)
        _spread(figure, exit_labels, zone_labels)
    return figure


def _draw(axes: Axes, shape: Any, colour: Any) -> None:
    if shape.is_empty:
        return
    if shape.geom_type.endswith("Polygon"):
        plotting.plot_polygon(shape, axes, add_points=False, facecolor=colour, edgecolor="white", linewidth=0.7)
    elif shape.geom_type.endswith("Point"):
        plotting.plot_points(shape, axes, color=colour, markersize=12)
    else:
        plotting.plot_line(shape, axes, add_points=False, color=colour, linewidth=3)


def _label(axes: Axes, name: str, x_km: float, y_km: float, **style: Any) -> Any:
    return axes.annotate(shortened(name, 24), (x_km, y_km), (0, 0), textcoords="offset points", **_TAG, **style)


def _scale_bar(axes: Axes, x_km: float, y_km: float, width_km: float) -> None:
    if width_km > 0:
        decade_km = 10 ** math.floor(math.log10(width_km / 4))
        bar_km = max(step * decade_km for step in (1, 2, 5) if step == 1 or step * decade_km <= width_km / 4)
        axes.plot([x_km, x_km + bar_km], [y_km, y_km], color=MUTED, solid_capstyle="butt")
        _label(axes, f"{bar_km:g} km", x_km + bar_km, y_km, color=MUTED, fontsize=9).set(ha="left", position=(5, 0))


def _spread(figure: Figure, exit_labels: list[Any], zone_labels: list[Any]) -> None:
    """Put each exit's name where there is room, then drop the zone names that collide."""
    figure.draw_without_rendering()
    taken = [label.axes.transData.transform([label.xy] * 2) for label in exit_labels]
    boxes = [Bbox(corners).padded(4) for corners in taken]
    for label in exit_labels:
        for position, alignment in _BESIDE:
            label.set(position=position, ha=alignment)
            if not label.get_window_extent().count_overlaps(boxes):
                break
        boxes.append(label.get_window_extent().padded(2))
    for label in zone_labels:
        box = label.get_window_extent().padded(2)
        if box.count_overlaps(boxes):
            label.remove()
        else:
            boxes.append(box)
