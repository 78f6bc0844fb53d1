"""One solve for each value of a parameter."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ocp.errors import OcpError, check_choice, check_count
from ocp.experiments.workers import Store, run_all
from ocp.problem.case import Case
from ocp.problem.display import html_table
from ocp.problem.outcome import Result, plain
from ocp.problem.settings import POLICIES
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.solve import solve

MOST_POINTS = 1000
_FIGURES = ("objective", "mean_delay_min", "avar_delay_min", "mean_road_min", "clear90_min", "clear100_min")


@dataclass(frozen=True)
class Point:
    """One value and its solve. `result` is None if the solve raised an error, which `message` then gives."""

    value: Any
    status: str
    message: str
    result: Result | None = field(repr=False)

    @property
    def label(self) -> str:
        return f"{float(self.value):g}" if type(plain(self.value)) in (int, float) else str(self.value)


@dataclass(frozen=True)
class Sweep:
    """The points of a sweep, in the order of their values. Printing it gives a small table."""

    name: str
    points: tuple[Point, ...]

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def table(self) -> list[dict[str, Any]]:
        """One row of plain data for each point, as `pandas.DataFrame` takes it.

        A point without a valid plan has no figures.
        """
        rows = []
        for point in self:
            result, value = point.result, plain(point.value)
            replay = result.replay if result else None
            value = value if isinstance(value, int | float | str | None) else point.label
            row: dict[str, Any] = {"value": value, "status": point.status}
            row |= {key: getattr(replay, key) if replay else None for key in _FIGURES}
            row |= {f"{key}_ci95": replay.ci95.get(key) if replay else None for key in _FIGURES}
            row |= {"no_control_objective": result and result.no_control.objective}
            rows.append(plain(row | {"gain_pct": result and result.gain_pct, "message": point.message}))
        return rows

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        failed = sum(point.status != "optimal" for point in self)
        return {"parameter": self.name, "failed_points": failed, "table": self.table()}

    def _repr_html_(self) -> str:
        rows = [{key: value for key, value in row.items() if not key.endswith("_ci95")} for row in self.table()]
        return html_table(rows, f"Sweep of {self.name}")

    def __str__(self) -> str:
        lines = [[self.name, "status", *_FIGURES]]
        for point, row in zip(self, self.table(), strict=True):
            lines.append([point.label, point.status, *("-" if row[k] is None else f"{row[k]:.4g}" for k in _FIGURES)])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def solve_each(
    name: str,
    values: Sequence[Any],
    cases: Sequence[Case],
    *,
    policy: str,
    backend: str,
    seed: int,
    workers: int | None,
    cluster: str | None,
    store: Store[Result | str] | None,
    progress: Callable[[int, int], None] | None,
) -> Sweep:
    """Solve the case of each value. All share one seed, so their differences are not those of the samples."""
    check_choice("policy", policy, POLICIES)
    check_count("the seed", seed, at_least=0)
    backend_class(backend).check_installed()
    work, workers = partial(_solved, policy, backend, seed), cases[0].solver.workers if workers is None else workers
    answers = run_all(work, cases, workers=workers, cluster=cluster, store=store, progress=progress)
    points = (
        Point(value, "failed", answer, None)
        if isinstance(answer, str)
        else Point(value, answer.status, answer.message, answer)
        for value, answer in zip(values, answers, strict=True)
    )
    return Sweep(name, tuple(points))


def _solved(policy: str, backend: str, seed: int, case: Case) -> Result | str:
    try:
        return solve(case, policy=policy, backend=backend, seed=seed, strict=False)
    except (OcpError, RuntimeError, ArithmeticError, MemoryError) as error:
        return str(error) or type(error).__name__
