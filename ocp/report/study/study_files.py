"""The Amager study as files: its data as CSV, its summary and its page."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import write_csv, write_json
from ocp.problem.outcome import plain

if TYPE_CHECKING:
    from ocp.experiments.study.amager import Study
    from ocp.experiments.study.geometry import Chart

Row = Mapping[str, Any]


def _along(labels: Row, **columns: Iterable[float]) -> Iterator[Row]:
    """Columns as rows, each with the same labels in front."""
    return ({**labels, **dict(zip(columns, values, strict=True))} for values in zip(*columns.values(), strict=True))


def _places(chart: Chart) -> Iterator[Row]:
    x_km, y_km = np.meshgrid(chart.x_km, chart.y_km)
    fields = {"x_km": x_km, "y_km": y_km, "distance_km": chart.distance_km, "arrival_min": chart.arrival_min}
    inside = np.isfinite(chart.distance_km)
    return _along({}, **{name: field[inside].round(4) for name, field in fields.items() if field is not None})


def _distances(study: Study) -> Iterator[Row]:
    for mixture, curve in study.geometry.distributions.items():
        yield from _along({"mixture": mixture}, distance_km=curve.distance_km, share_within=curve.share)


def _radial(study: Study) -> Iterator[Row]:
    for c in study.geometry.radial:
        yield from _along({"field": c.field}, distance_km=c.distance_km, integral=c.integral, quadrature=c.quadrature)


def _dumbbell(study: Study) -> Iterator[Row]:
    curve = study.geometry.dumbbell_distribution
    rates = np.append(curve.hazard_per_km, [np.nan, np.nan])
    return _along({}, distance_km=curve.distance_km, share_within=curve.share, hazard_rate_per_km=rates)


def _loop_paths(study: Study) -> Iterator[Row]:
    for loop in study.loops:
        yield from _along({"sigma": loop.sigma}, **loop.paths)


def _bridge_paths(study: Study) -> Iterator[Row]:
    for (layout, plan), (time_min, vehicles) in study.bridges.curves.items():
        yield from _along({"layout": layout, "plan": plan}, time_min=time_min, on_road_vehicles=vehicles)


def _flood_paths(study: Study) -> Iterator[Row]:
    for (plan,), (time_min, vehicles) in study.flood.curves.items():
        yield from _along({"plan": plan}, time_min=time_min, caught_vehicles=vehicles)


_SHEETS: dict[str, Callable[[Study], Iterable[Row]]] = {
    "table.csv": lambda study: study.table,
    "floor-sensitivity.csv": lambda study: study.floors,
    "sigma-sensitivity.csv": lambda study: study.units,
    "mpc.csv": lambda study: (loop.figures for loop in study.loops),
    "mpc-paths.csv": _loop_paths,
    "bridges.csv": lambda study: study.bridges.rows,
    "bridges-paths.csv": _bridge_paths,
    "exits.csv": lambda study: study.exits,
    "flood.csv": lambda study: study.flood.rows,
    "flood-paths.csv": _flood_paths,
    "distances.csv": _distances,
    "radial-check.csv": _radial,
    "map.csv": lambda study: _places(study.geometry.island),
    "dumbbell.csv": _dumbbell,
    "dumbbell-map.csv": lambda study: _places(study.geometry.dumbbell),
}
STUDY_FILES = ("summary.json", "report.html", *_SHEETS)


def write_study(study: Study, folder: Path) -> None:
    """Write the data, the summary and the report into a staging folder. A table without rows is left out."""
    from ocp.report.study.study_page import study_page

    for name, rows_of in _SHEETS.items():
        if rows := [_flat(plain(row)) for row in rows_of(study)]:
            header = list(dict.fromkeys(key for row in rows for key in row))
            write_csv(folder / name, header, ([row.get(key) for key in header] for row in rows))
    write_json(folder / "summary.json", {"format": FORMAT} | study.summary())
    study_page(study).write(folder / "report.html")


def _flat(row: Row) -> dict[str, Any]:
    """Nested figures become columns such as paper_gain_pct."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}_{name}": inner for name, inner in value.items()}
        elif key != "general":
            flat[key] = value
    return flat
