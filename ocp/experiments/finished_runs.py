"""Finished runs of an ensemble or a sweep, kept in a folder so that an interrupted one can resume.

Each is filed under a digest of all that decides it, so a run of another case, seed or setting is never found. A file
that cannot be read counts as a run not done.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ocp.errors import InputError
from ocp.experiments.closed_loop import Run, Step
from ocp.files.case.packed_case import packed, python_parts
from ocp.files.case.sections import as_plain, typed
from ocp.files.io.documents import read_document, write_document
from ocp.files.io.writing import check_output
from ocp.files.results.result_file import load_result, save_result
from ocp.problem.case import Case
from ocp.problem.outcome import Result
from ocp.problem.plan import Plan, Release


def digest(cases: Sequence[Case], settings: object) -> str:
    """A name that changes with the cases, the settings or the release."""
    for case in cases:
        for part in python_parts(case):
            raise InputError(
                f"cannot resume: the case's {part} holds your own Python code, and a change to that could not be "
                "noticed. Leave out resume"
            )
    # No result depends on the number of workers.
    facts = [version("bathtub-ocp"), [packed(case.with_solver(workers=None)) for case in cases], settings]
    text = json.dumps(facts, sort_keys=True, default=lambda v: list(map(vars, v)) if type(v) is Plan else as_plain(v))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class FinishedRuns:
    """Closed-loop runs, one file each."""

    def __init__(self, folder: str | Path, name: str) -> None:
        check_output(folder)
        self._folder = Path(folder) / f"runs-{name}"

    def load(self, index: int) -> Run | None:
        try:
            data = read_document(self._folder / f"{index}.json", "run")
            plan = Plan([Release(**release) for release in data["plan"]])
            return Run(plan, typed(tuple[Step, ...], data["steps"], "steps"))
        except (LookupError, TypeError, ValueError):
            return None

    def save(self, index: int, answer: Run) -> None:
        data = {"plan": [vars(release) for release in answer.plan], "steps": answer.steps}
        write_document(self._folder / f"{index}.json", "run", data)


class FinishedSolves:
    """The results of a sweep, one folder each. A solve that raised is not kept, and so is tried again."""

    def __init__(self, folder: str | Path, names: Sequence[str]) -> None:
        check_output(folder)
        self._folders = [Path(folder) / f"solve-{name}" for name in names]

    def load(self, index: int) -> Result | str | None:
        try:
            return load_result(self._folders[index])
        except InputError:
            return None

    def save(self, index: int, answer: Result | str) -> None:
        if isinstance(answer, Result):
            save_result(answer, self._folders[index])
