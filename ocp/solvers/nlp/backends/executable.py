"""An `ipopt` executable, run on an .nl file. Pyomo's own runner cannot be stopped once it has started."""

from __future__ import annotations

import contextlib
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import ReaderFactory, ResultsFormat

from ocp.errors import InputError
from ocp.models.arrays import Floats
from ocp.solvers.nlp.backends.common import outcome_of, stopped
from ocp.solvers.nlp.backends.options import Options, check_each
from ocp.solvers.nlp.programme import Solution
from ocp.solvers.watch import Watch

# The result numbers that IPOPT writes into a .sol file.
_STATUSES = {
    0: "Solve_Succeeded",
    1: "Solved_To_Acceptable_Level",
    2: "Feasible_Point_Found",
    200: "Infeasible_Problem_Detected",
    300: "Diverging_Iterates",
    400: "Maximum_Iterations_Exceeded",
    401: "Maximum_CpuTime_Exceeded",
    402: "Maximum_WallTime_Exceeded",
    500: "Search_Direction_Becomes_Too_Small",
    501: "Restoration_Failed",
}
# How long IPOPT gets, after the time limit, to hand over its last point.
_GRACE_S = 0.5
# The least print_level at which IPOPT states its iterations.
_SUMMARY_LEVEL = 3


def solve(program: str, path: Path, x: Floats, rows: int, options: Options, watch: Watch) -> Solution:
    """Solve the file at `path`, which starts from `x` and has this many rows. Its folder must be a scratch one."""
    # Before IPOPT 3.14, no other treatment gives a fixed variable its multiplier.
    given, level = {"fixed_variable_treatment": "make_constraint", **options}, int(options.get("print_level", 0))
    given["print_level"] = max(level, _SUMMARY_LEVEL) if level >= 0 else level
    if math.isfinite(watch.left_s):
        given["max_cpu_time"] = min(max(watch.left_s, 1e-3), float(options.get("max_cpu_time", math.inf)))
    log = _run(program, path, given, watch)
    if level:
        sys.stdout.write(log)
    if not path.with_suffix(".sol").exists():
        if watch.is_late or watch.interrupted:
            return stopped("User_Requested_Stop", x, rows)
        last_words = " ".join(log.strip().splitlines()[-2:]) or "it printed nothing"
        if not _accepts(program, path.parent, {}):
            raise _broken(program, last_words)
        check_each(options, lambda tried: _accepts(program, path.parent, tried), program)
        return stopped(f"{program} gave no solution: {last_words}", x, rows)

    results = ReaderFactory(ResultsFormat.sol)(str(path.with_suffix(".sol")), suffixes=["dual", "ipopt_z[LU]_out"])
    status = _STATUSES.get(results.solver.id, str(results.solver.message))
    if not len(results.solution) or not results.solution(0).variable:
        return stopped(status, x, rows)
    found, iterations = results.solution(0), re.search(r"Number of Iterations\.*: *(\d+)", log)
    variables = [found.variable[f"v{i}"] for i in range(x.size)]
    objective = re.search(r"^Objective\.*: +\S+ +(\S+)", log, re.MULTILINE)
    return Solution(
        outcome_of(status),
        status,
        np.array([entry["Value"] for entry in variables]),
        float(objective[1]) if objective else math.nan,
        np.array([entry.get("ipopt_zL_out", 0.0) + entry.get("ipopt_zU_out", 0.0) for entry in variables]),
        np.array([found.constraint[f"c{i}"]["Dual"] for i in range(rows)]),
        int(iterations[1]) if iterations else 0,
    )


def _broken(program: str, cause: str) -> InputError:
    return InputError(f"{program} does not work ({cause}). Mend it, or take it off the PATH to use CasADi's IPOPT")


def _run(program: str, path: Path, options: Options, watch: Watch) -> str:
    """Run IPOPT in the file's folder, where the only ipopt.opt is ours. Returns what it printed."""
    lines = []
    for name, value in options.items():
        text = str(Path(str(value)).resolve() if name == "output_file" and value else value)
        lines += [f'{name} "{text}"' if " " in text or "#" in text else f"{name} {text}"] if text else []
    path.with_name("ipopt.opt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    path.with_suffix(".sol").unlink(missing_ok=True)
    environment = {name: value for name, value in os.environ.items() if name.lower() != "ipopt_options"}
    with path.with_suffix(".log").open("wb") as log:
        command = [str(Path(program).absolute()), path.name, "-AMPL"]
        try:
            process = subprocess.Popen(command, cwd=path.parent, env=environment, stdout=log, stderr=subprocess.STDOUT)
        except OSError as error:
            raise _broken(program, error.strerror or str(error)) from None
        try:
            while process.poll() is None and watch.left_s > -_GRACE_S and not watch.interrupted:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.05)
        finally:
            process.kill()
            if process.wait():
                # It may have ended halfway through its answer.
                path.with_suffix(".sol").unlink(missing_ok=True)
    return path.with_suffix(".log").read_text(encoding="utf-8", errors="replace")


def _accepts(program: str, folder: Path, options: Options) -> bool:
    model, path = pyo.ConcreteModel(), folder / "trial.nl"
    model.x = pyo.Var()
    model.square = pyo.Objective(expr=model.x**2)
    model.write(str(path))
    _run(program, path, options, Watch(10.0))
    return path.with_suffix(".sol").exists()
