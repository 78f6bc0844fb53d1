"""`closed_loop` and `sweep` as users call them: with a folder to resume from, and with the keys of a case file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ocp.errors import InputError, check_count
from ocp.experiments.closed_loop import ClosedLoop, run_closed_loop
from ocp.experiments.finished_runs import FinishedRuns, FinishedSolves, digest
from ocp.experiments.parameter_sweep import MOST_POINTS, Sweep, solve_each
from ocp.files.case.case_file import load_case
from ocp.files.case.packed_case import packed, python_parts, unpacked
from ocp.files.io.text import located
from ocp.problem.case import Case
from ocp.problem.outcome import plain
from ocp.solvers.solve import checked_case


def closed_loop(
    case: Case,
    *,
    plant: Case | None = None,
    closures: Mapping[str, float] | None = None,
    runs: int | None = None,
    policy: str = "general",
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    resume: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
    **tuning: Any,
) -> ClosedLoop:
    """Run a controller for `case` against `plant`, which is the case itself unless given.

    `closures` maps exits to the minute at which they close. `cluster` is a Dask scheduler's address. Finished runs are
    kept in the folder `resume`, and not run again. `progress` gets (done, all). Other keywords go to the Controller.
    """
    # A run's scenario does not depend on how many there are, so `runs` may grow.
    asked: dict[str, Any] = {"closures": dict(closures or {}), "policy": policy, "seed": seed, **tuning}
    store = (
        None
        if resume is None
        else FinishedRuns(resume, digest([checked_case(case), checked_case(plant or case)], asked))
    )
    return run_closed_loop(
        case, plant=plant, runs=runs, workers=workers, cluster=cluster, store=store, progress=progress, **asked
    )


def sweep(
    over: str | Callable[[Any], Case],
    values: Iterable[Any],
    case: Case | str | Path | None = None,
    *,
    name: str | None = None,
    policy: str = "general",
    backend: str = "casadi",
    seed: int = 0,
    workers: int | None = None,
    cluster: str | None = None,
    resume: str | Path | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Solve once for each value of a parameter. A point that fails is kept, with its status.

    `over` is a function from a value to a Case, or a key such as "risk.beta" of `case`, which is a Case, a file or a
    bundled name. `name` labels the parameter. The last four keywords are those of `closed_loop`.
    """
    if not (isinstance(over, str) and case is not None) and not (callable(over) and case is None):
        raise InputError('write sweep("table.key", values, case), or sweep(function_of_a_value, values)')
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"values must be a list, not {values!r}")
    values, name, cases = list(values), name or (over if isinstance(over, str) else "value"), []
    check_count("the number of values", len(values), at_most=MOST_POINTS)
    for value in values:
        with located(f"{name} = {plain(value)!r}"):
            cases.append(checked_case(_changed(case or "", over, value) if isinstance(over, str) else over(value)))
    asked: dict[str, Any] = {"policy": policy, "backend": backend, "seed": seed}
    store = None if resume is None else FinishedSolves(resume, [digest([each], asked) for each in cases])
    return solve_each(name, values, cases, workers=workers, cluster=cluster, store=store, progress=progress, **asked)


def _changed(case: Case | str | Path, key: str, value: object) -> Case:
    if not isinstance(case, Case):
        return load_case(case, {key: value})
    part = key.partition(".")[0]
    if part in ("demand", "hazard") or key.endswith((".x_km", ".y_km")):
        raise InputError("a loaded case no longer knows how its zones were made: give its file or bundled name instead")
    if part in python_parts(case):
        raise InputError(f"the case's {part} holds your own Python code: sweep over a function that makes the case")
    changed = unpacked(packed(case), {key: value})
    # IPOPT's options have only passed through a file. They are still the caller's own.
    own = {
        name: case.solver.ipopt[name] for name, v in changed.solver.ipopt.items() if case.solver.ipopt.get(name) == v
    }
    changed = changed.with_solver(ipopt={**changed.solver.ipopt, **own})
    return changed.replace(**{own: getattr(case, own) for own in python_parts(case)})
