"""`study`: every region under every condition."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_count, check_distinct, check_number, checked_list
from ocp.experiments.evacuation_study.cells import Cell, Job, worked
from ocp.experiments.finished_runs import digest
from ocp.experiments.workers import check_workers, run_all
from ocp.files.io.documents import read_document, write_document
from ocp.files.io.text import located
from ocp.files.io.writing import check_output
from ocp.files.study_file import changes_of
from ocp.problem.case import Case
from ocp.problem.conditions import Condition, under
from ocp.problem.display import html_table
from ocp.problem.outcome import about, plain
from ocp.problem.plan import Plan, Release
from ocp.problem.regions import Region, zones_of
from ocp.solvers.solve import checked_case

MOST_CELLS = 1000
TIMES = ("mean_delay_min", "clear90_min", "clear100_min")


@dataclass(frozen=True)
class Study:
    """`zones` are those of each region. `cells` go region by region. `left_out_people` are by condition."""

    case: Case = field(repr=False)
    zones: Mapping[str, Sequence[str]] = field(repr=False)
    conditions: Sequence[Condition] = field(repr=False)
    shadow_share: float
    seed: int
    cells: Sequence[Cell] = field(repr=False)
    left_out_people: Mapping[str, float] = field(repr=False)

    @property
    def failed(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.error]

    def case_of(self, cell: Cell) -> Case:
        """The case that a cell was run on."""
        condition = next(own for own in self.conditions if own.name == cell.conditions)
        return _job(cell.region, self.zones[cell.region], condition, self.shadow_share).case(self.case)

    def table(self) -> list[dict[str, Any]]:
        """One row for each cell, as `pandas.DataFrame` takes it. Where some never get out, times are the others'."""
        rows = []
        for cell in self.cells:
            row: dict[str, Any] = {"region": cell.region, "conditions": cell.conditions}
            row |= {key: cell.counts.get(key) for key in ("people", "vehicles", "shadow_vehicles")}
            live = cell.at_once and cell.at_once["self_routed"]
            for name, figures in (("at_once", cell.at_once), ("self_routed", live), ("orders", cell.orders)):
                row[f"{name}_status"] = figures and figures["status"]
                row |= {f"{name}_{key}": figures and time_min(figures, key) for key in TIMES}
                row[f"{name}_lost_vehicles"] = figures and figures["lost_vehicles"]
            buses = cell.orders and cell.orders["buses"]
            row |= {f"buses_{key}": buses and buses[key] for key in ("last_out_min", "not_reached_people")}
            rows.append(
                row | {"unordered_people_at_risk": cell.counts.get("unordered_people_at_risk"), "error": cell.error}
            )
        return rows

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        rows = [
            {"region": cell.region, "conditions": cell.conditions, **cell.counts}
            | {"at_once": cell.at_once, "orders": cell.orders, "error": cell.error}
            for cell in self.cells
        ]
        own = {"seed": self.seed, "shadow_share": self.shadow_share, "regions": self.zones, "rows": rows}
        return dict(plain(about(self.case) | own))

    def _repr_html_(self) -> str:
        return html_table(self.table(), f"{self.case.name}: study")


def time_min(figures: Mapping[str, Any], key: str) -> float | None:
    """As `Replay.time_min`, of its summary."""
    value: float | None = (
        figures[key] if figures["status"] == "gridlock" else figures["when_clear"].get(key, figures[key])
    )
    return value


def study(
    case: Case,
    regions: Sequence[Region],
    conditions: Sequence[Condition],
    *,
    shadow_share: float = 0.0,
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    resume: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Evacuate each region under each condition, once with everyone leaving at once and once by staged orders.

    Args:
        case: The whole place.
        regions: The parts of it to order out.
        conditions: The days to do so on. Regions times conditions may be at most 1,000.
        shadow_share: The share of those outside a region who leave unasked. They load the roads, and are in no time.
        seed: Seeds the scenarios.
        workers: How many processes to use. None means the case's setting, or else one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        resume: A folder in which finished cells are kept, and from which those of an earlier call are taken.
        progress: Is called with the number of cells done and the number in all.

    Returns:
        The study. `table()` has a row for each cell, and `summary()` is plain data for JSON. Each of its `cells` has
            the figures `at_once` and under `orders`, and that `plan`. A cell that failed has an `error` instead.

    Raises:
        InputError: If a region or a condition does not fit the case. No cell has been started then.
    """
    case = checked_case(case)
    regions, conditions = checked_list("regions", regions, Region), checked_list("conditions", conditions, Condition)
    if not 0 < len(regions) * len(conditions) <= MOST_CELLS:
        raise InputError(
            f"{len(regions):,} regions by {len(conditions):,} conditions make {len(regions) * len(conditions):,} "
            f"cells, but a study has from 1 to {MOST_CELLS:,}: split it into several"
        )
    check_distinct("regions", (region.name for region in regions))
    check_distinct("conditions", (condition.name for condition in conditions))
    check_number("shadow_share", shadow_share, at_least=0, at_most=1)
    check_count("the seed", seed, at_least=0)
    check_workers(workers)
    if case.pickups or case.refuges or case.stations:
        case.sites  # noqa: B018 (refuses a wrong one before the long work)
    zones = {}
    for region in regions:
        with located(f"region {region.name!r}"):
            zones[region.name] = zones_of(case, region)
    left_out = {condition.name: _checked(case, condition, zones) for condition in conditions}
    jobs = [_job(name, own, condition, shadow_share) for name, own in zones.items() for condition in conditions]
    cells = run_all(
        partial(worked, case, seed),
        jobs,
        workers=case.solver.workers if workers is None else workers,
        cluster=cluster,
        store=None if resume is None else _FinishedCells(Path(resume), case, jobs, seed),
        progress=progress,
    )
    return Study(case, zones, conditions, shadow_share, seed, tuple(cells), left_out)


def _job(region: str, zones: Sequence[str], condition: Condition, shadow_share: float) -> Job:
    return Job(region, zones, condition, shadow_share if condition.shadow_share is None else condition.shadow_share)


def _checked(case: Case, condition: Condition, zones: Mapping[str, Sequence[str]]) -> float:
    """The people whom a condition leaves out."""
    with located(f"condition {condition.name!r}"):
        day, left_out = under(case, condition)
    for name, own in zones.items():
        if not day.demand.zone_vehicles[np.isin(day.demand.zones, own)].any():
            raise InputError(f"region {name!r} is empty under condition {condition.name!r}: its zones have no vehicles")
    return left_out


class _FinishedCells:
    """Each is filed under all that decides it, so a study that has gained a region keeps its other cells."""

    def __init__(self, folder: Path, case: Case, jobs: Sequence[Job], seed: int) -> None:
        check_output(folder)
        whole = digest([case], seed)
        facts = ([whole, job.region, job.zones, changes_of(job.condition), job.shadow_share] for job in jobs)
        self._paths = [folder / f"cell-{digest([], own)}.json" for own in facts]

    def load(self, index: int) -> Cell | None:
        try:
            data = read_document(self._paths[index], "cell")
            data["plan"] = Plan([Release(**release) for release in data["plan"]])
            return Cell(**data)
        except (LookupError, TypeError, ValueError):
            return None

    def save(self, index: int, answer: Cell) -> None:
        if answer.plan is not None:
            write_document(self._paths[index], "cell", vars(answer) | {"plan": list(map(vars, answer.plan))})
