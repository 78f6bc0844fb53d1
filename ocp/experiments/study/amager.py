"""`reproduce`: the whole study, as plain data."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ocp.errors import check_count
from ocp.experiments.study import bridges, paper
from ocp.experiments.study.bridges import Comparison
from ocp.experiments.study.geometry import Geometry, geometry
from ocp.experiments.study.island import BRIDGES, FLOOD, Island, with_alpha, with_sigma
from ocp.experiments.study.runs import Job, Loop, cell, looped, solved
from ocp.experiments.study.scale import FULL, Scale, Variant, variants
from ocp.experiments.workers import run_all
from ocp.problem.case import Case
from ocp.problem.outcome import Result, plain

Key = tuple[str, Variant | str]


@dataclass(frozen=True, kw_only=True)
class Study:
    """Everything that the report shows. `case` is the paper's island with people where they live."""

    case: Case
    flood_case: Case
    scale: Scale
    seed: int
    overrides: Mapping[str, object]
    floor_min: float
    geometry: Geometry
    table: list[dict[str, Any]]
    floors: list[dict[str, Any]]
    units: list[dict[str, Any]]
    loops: Sequence[Loop]
    bridges: Comparison
    exits: list[dict[str, Any]]
    flood: Comparison
    problems: Sequence[str]
    seconds: float

    @property
    def mean_gain_pct(self) -> dict[str, float | None]:
        """The mean over the table's rows, for each kind of plan. None if a row has no gain."""
        generals = [row["general"] or {"gain_pct": None} for row in self.table]
        kinds = {"paper": [row["paper"] for row in self.table], "single_switch": self.table, "general": generals}
        return {kind: _mean_of(rows, "gain_pct") for kind, rows in kinds.items()}

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        figures = {
            "table": self.table,
            "mean_gain_pct": self.mean_gain_pct,
            "floor_sensitivity": self.floors,
            "sigma_sensitivity": self.units,
            "mpc": [loop.figures | loop.paths for loop in self.loops],
            "bridges": self.bridges.rows,
            "exits": self.exits,
            "flood": self.flood.rows,
            "radial_error": {check.field: check.error for check in self.geometry.radial},
            "problems": list(self.problems),
            "scale": self.scale.name,
            "seed": self.seed,
            "seconds": self.seconds,
        }
        return dict(plain(figures))


def _mean_of(rows: Sequence[Mapping[str, Any]], key: str) -> float | None:
    values = [row[key] for row in rows]
    return None if None in values else float(sum(values) / len(values))


def reproduce(
    overrides: Mapping[str, object] | None = None,
    *,
    scale: Scale = FULL,
    seed: int = 0,
    progress: Callable[[str], None] = lambda _: None,
) -> Study:
    """Compute the study. Every case is loaded before the first solve, so that bad input shows at once."""
    check_count("the seed", seed, at_least=0)
    started_s, overrides = time.perf_counter(), dict(overrides or {})
    island = Island(overrides)
    shape, hazard = island.geography()
    flood_jobs = bridges.flood_jobs(flood_case := island.load(FLOOD, scale.queued), seed)
    bridge_jobs = bridges.bridge_jobs(island.load(BRIDGES, scale.queued), seed)
    tuning = {name: value for name, value in scale.solver.items() if f"solver.{name}" not in overrides}
    mixed = {mixture: island.mixed(mixture).with_solver(**tuning) for mixture in paper.MIXTURES}
    even = with_alpha(mixed[1.0], paper.ALPHAS[0])
    floor_min = hazard.floor_min
    table, floors, units = variants(scale, floor_min, even.uncertainty.sigma)
    islands = {(mixture, floor_min): case for mixture, case in mixed.items()}
    islands |= {(m, f): island.mixed(m, f).with_solver(**tuning) for _, m, f, _ in floors if f != floor_min}

    # The slowest come first, so that no core is left with a long one at the end.
    jobs: dict[Key, Job] = {("flood", name): job for name, job in flood_jobs.items()}
    jobs |= {("bridges", name): job for name, job in bridge_jobs.items()}
    for key in (*table, *floors, *(key for _, key in units)):
        case = with_sigma(with_alpha(islands[key.mixture, key.floor_min], key.alpha), key.sigma)
        is_general = key in table or scale.general_sensitivities
        jobs["island", key] = Job(case, "general" if is_general else "single-switch", seed)

    def counting(what: str) -> Callable[[int, int], None]:
        return lambda done, total: progress(f"{what}: {done} of {total} done")

    answers = run_all(solved, list(jobs.values()), workers=even.solver.workers, progress=counting("Solving"))
    results = dict(zip(jobs, answers, strict=True))
    loops = [
        looped(with_sigma(even, noise), scale.runs, seed, counting(f"Closed loop at sigma {noise:g}"))
        for noise in paper.LOOP_SIGMAS
    ]
    progress("Replaying the plans for the bridges and the flood")

    def row(key: Variant) -> dict[str, Any]:
        return key._asdict() | cell(results["island", key])

    return Study(
        case=even,
        flood_case=flood_case,
        scale=scale,
        seed=seed,
        overrides=overrides,
        floor_min=floor_min,
        geometry=geometry(shape, hazard, even.exits, mixed),
        table=[row(key) | {"paper": paper.TABLE[key.alpha, key.mixture]._asdict()} for key in table],
        floors=[row(key) for key in floors],
        units=[{"unit": unit} | row(key) for unit, key in units],
        loops=loops,
        bridges=bridges.bridge_comparison({name: results["bridges", name] for name in bridge_jobs}),
        exits=bridges.exit_rows(results["bridges", "exit by exit"]),
        flood=bridges.flood_comparison({name: results["flood", name] for name in flood_jobs}),
        problems=_problems(results, loops),
        seconds=time.perf_counter() - started_s,
    )


def _problems(results: Mapping[Key, Result], loops: Sequence[Loop]) -> list[str]:
    """A line for each solve that gave no optimum, and each ensemble with failed steps."""
    lines = [f"{kind}, {key}: {r.status}. {r.message}" for (kind, key), r in results.items() if r.status != "optimal"]
    return lines + [
        f"closed loop, sigma {loop.sigma:g}: {loop.figures['failed_steps']} steps fell back on an earlier plan."
        for loop in loops
        if loop.figures["failed_steps"]
    ]
