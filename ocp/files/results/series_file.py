"""A result's series over time, as tables for people to read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ocp.files.io.writing import write_csv
from ocp.models import limits
from ocp.models.demand import Demand
from ocp.problem.outcome import Bands
from ocp.problem.plan import Plan

_GATE_INTERVALS = 200


def write_trajectories(runs: Mapping[str, Bands], path: Path) -> None:
    """One row for each run and interval, with each series at each quantile."""
    columns = {run: bands.columns() for run, bands in runs.items()}
    rows = ([run, *map(_rounded, row)] for run, own in columns.items() for row in zip(*own.values(), strict=True))
    write_csv(path, ["run", *next(iter(columns.values()))], rows)


def write_gate(plan: Plan, demand: Demand, path: Path) -> None:
    """The gate u of each zone, on round intervals up to the last release."""
    last_min = max(release.end_min for release in plan)
    least_min = max(last_min, 1.0) / min(_GATE_INTERVALS, max(limits.MAX_ROWS // len(demand.zones) - 1, 1))
    power = 10.0 ** math.floor(math.log10(least_min))
    step_min = next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least_min)
    edges_min = np.array([_rounded(i * step_min) for i in range(int(last_min / step_min + 1e-9) + 2)])
    rows = (
        (zone, edges_min[i], edges_min[i + 1], _rounded(rate))
        for zone, rates in zip(demand.zones, plan.gate_per_min(demand, edges_min).tolist(), strict=True)
        for i, rate in enumerate(rates)
    )
    write_csv(path, ["zone", "start_min", "end_min", "gate_per_min"], rows)


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
