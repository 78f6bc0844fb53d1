"""Draw the manual's pictures from real runs, into docs/images.

python benchmarks/pictures.py model
python benchmarks/pictures.py town ORDERS    (the result of the tutorial's step 4)
python benchmarks/pictures.py matsim DATA    (the public data)
python benchmarks/pictures.py sumo OUT       (what real_places.py wrote)
"""

import csv
import json
import sys
from pathlib import Path

import matsim_amager
import numpy as np
import shapely
from matplotlib.figure import Figure

import ocp
from ocp.report.parts.style import BASELINE, FAINT, FOURTH, INK, MUTED, PLAN, group_thousands, new_figure

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / f"{name}.png", dpi=120)


def model() -> None:
    result = ocp.solve(ocp.load_case("amager"))
    for kind in ("diagram", "plan", "traffic"):
        save(ocp.plot(result, kind), f"amager-{kind}")


def town(orders: Path) -> None:
    result = ocp.load_result(orders)
    save(ocp.plot(result, "traffic"), "town-traffic")
    case, homes = result.case, result.case.streets.homes
    with new_figure(4.6) as figure, (orders / "link.csv").open(encoding="utf-8") as links:
        axes = figure.subplots()
        for zone, outline in case.place.outlines.items():
            shape = shapely.geometry.shape(outline)
            axes.fill(*shape.exterior.xy, facecolor=FAINT, edgecolor="white", linewidth=3)
            axes.text(
                shape.centroid.x,
                shape.centroid.y,
                zone.replace(" ", "\n"),
                ha="center",
                va="center",
                size=8,
                bbox={"facecolor": FAINT, "linewidth": 0, "pad": 1},
            )
        for link in csv.DictReader(links):
            axes.plot(*shapely.from_wkt(link["geometry"]).xy, color=MUTED, linewidth=1.2 * float(link["lanes"]))
        axes.scatter(homes.lon, homes.lat, 40, PLAN, zorder=3, label="Homes")
        places = np.array([(way.lon, way.lat) for way in case.exits])
        axes.scatter(*places.T, 90, BASELINE, marker="s", zorder=3, label="Exits")
        for way in case.exits:
            label = f"{way.name}\n{way.capacity_vph:,.0f} veh/h"
            axes.annotate(
                label, (way.lon, way.lat), (-22, 9), textcoords="offset points", ha="center", weight="bold", size=9
            )
        axes.set_aspect(1 / np.cos(np.radians(places[:, 1].mean())))
        axes.set_axis_off()
        axes.legend(loc="upper right")
    save(figure, "town")


def matsim(data: Path) -> None:
    files = (data / "amager" / name for name in ("matsim_network.xml.gz", "matsim_trips_60min.csv.gz", "exits.csv"))
    _, cars, runs = matsim_amager.replays(*files)
    looks = {"streets": (PLAN, "-"), "bathtub": (BASELINE, "--"), "exits pooled": (FOURTH, ":")}
    with new_figure() as figure:
        axes, out_min = figure.subplots(), np.sort(matsim_amager.observed_out_min(cars))
        axes.plot(out_min, np.arange(len(cars)), color="#b6c0c9", linewidth=7, label="MATSim")
        for name, (colour, dashes) in looks.items():
            edges_min, out = runs[name].bands.edges_min, runs[name].bands.out[1]
            axes.plot((edges_min[:-1] + edges_min[1:]) / 2, out, dashes, color=colour, label=name.capitalize())
        axes.set(xlabel="Minutes from the first departure", ylabel="Vehicles out", xlim=(0, 1.03 * out_min[-1]))
        group_thousands(axes)
        axes.legend(loc="lower right")
    save(figure, "matsim")


def sumo(out: Path) -> None:
    checks = [json.loads(path.read_bytes()) for path in sorted(out.glob("*/check.json"))]
    titles = {"mean_delay_min": "Mean time until out", "clear90_min": "90% out", "clear100_min": "All out"}
    looks = {"plan": ("Orders", PLAN, "o"), "no_control": ("No control", BASELINE, "^")}
    with new_figure(3.2) as figure:
        for axes, (key, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
            for run, (label, colour, marker) in looks.items():
                points = [(check[run]["ours"][key], check[run]["sumo"][key]) for check in checks]
                axes.scatter(*zip(*points, strict=True), 30, colour, marker=marker, label=label, zorder=3)
            ends = np.array([0, 1.1 * max(axes.get_xlim()[1], axes.get_ylim()[1])])
            axes.plot(ends, ends, color=INK, linewidth=0.7)
            axes.fill_between(ends, 0.9 * ends, 1.1 * ends, color=FAINT, label="Within 10%")
            axes.set(title=title, xlabel="Ours, min", xlim=ends, ylim=ends, aspect=1)
        figure.axes[0].set_ylabel("SUMO, min")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save(figure, "sumo")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (model, town, matsim, sumo)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*map(Path, sys.argv[2:]))
