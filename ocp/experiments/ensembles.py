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
    """Try a `Controller` against the simulator, once for each scenario.

    The fixed plan and no control are replayed on the same scenarios, for comparison.

    Args:
        case: The controller's model of the evacuation.
        plant: What really happens, if that differs from the model. It needs the same zones, routes and exits with a
            capacity. The controller sees only its counts, and its events once they have begun.
        closures: The minute at which each of these exits closes. The controller is told at its next update.
        runs: How many random scenarios, 20 by default. Certain demand has one run, and your own scenarios one each.
        policy: The controller's policy.
        seed: Seeds the scenarios.
        workers: How many processes to use. None means one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        resume: A folder that keeps finished runs, so that they are not run again.
        progress: Is called with the number of runs done and the number in all.
        **tuning: Further keywords of `Controller`. Its `plan`, if given, is the fixed plan too.

    Returns:
        The study. `replay`, `open_loop` and `no_control` are the replays of the controller, the fixed plan and no
            control. `lead_ci95` is half the 95% confidence interval of the difference between the first two objectives.
            `runs` holds each run's `plan` and `steps`, `failures` counts the steps that fell back, and `summary()` is
            plain data for JSON.
    """
    # A run's scenario does not depend on how many there are, so `runs` may grow.
    asked: dict[str, Any] = {"closures": dict(closures or {}), "policy": policy, "seed": seed, **tuning}
    if resume is not None and tuning.get("estimator") is not None:
        raise InputError("cannot resume with an estimator given, since a change to it could not be noticed")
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
    """Solve once for each value of a parameter. A solve that fails is kept, with its status.

    Args:
        over: The parameter. Either a key of the case file, such as "risk.beta", or a function from a value to a `Case`.
        values: The values to try, in the parameter's own unit.
        case: With a key, the case to change, as a `Case`, a file or a bundled name. Keys under `demand` and `hazard`
            need the file or the name.
        name: What tables and plots call the parameter. By default, the key.
        policy: The class of plans, as in `solve`.
        backend: "casadi", "pyomo" or "cyipopt".
        seed: Seeds the scenarios. All solves share it.
        workers: How many processes to use. None means one for each core.
        cluster: The address of a Dask scheduler to run on instead.
        resume: A folder that keeps finished solves, so that they are not run again.
        progress: Is called with the number of solves done and the number in all.

    Returns:
        The sweep. Each of its `points` has a `value`, `status`, `message` and `result`. `table()` has a row for each,
            with None for the figures where there is no plan, and `summary()` is plain data for JSON.

    Raises:
        InputError: If a value makes no valid case. That is checked before any solve.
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
    # As overrides, IPOPT's options keep their origin. Read back from the files, all would count as a case file's.
    changed = unpacked(packed(case), {"solver.ipopt": dict(case.solver.ipopt), key: value})
    return changed.replace(**{own: getattr(case, own) for own in python_parts(case)})
