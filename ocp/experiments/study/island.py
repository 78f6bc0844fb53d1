"""The bundled cases as the study uses them, with the user's changes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.case.bundled import CASE_FILE
from ocp.files.case.case_file import input_files, load_case
from ocp.files.case.hazard_section import load_hazard
from ocp.files.case.overrides import apply_override
from ocp.files.case.shape_section import load_shape
from ocp.files.io.text import read_toml
from ocp.models.demand import Demand
from ocp.models.hazards.field import Hazard
from ocp.models.network import Exit
from ocp.models.shapes import Shape
from ocp.problem.case import Case

OPEN, BRIDGES, FLOOD = "amager", "amager-bridges", "amager-flood"
_REFUSED = {
    "risk.alpha": "the study runs through the paper's three values",
    "risk.measure": "the paper's tables are of the mean plus AVaR",
    "hazard.mixture": "the study runs through the paper's three values",
    "uncertainty.scenarios": "the study varies sigma",
    "demand.table": "the study needs a shape to flood",
    "demand.distribution": "the study needs a shape to flood",
}
_TABLES = ("risk", "hazard", "uncertainty", "demand", "exits", "cost", "solver")


class Island:
    """Loads the three Amager cases.

    A change reaches every case, except that exit capacities reach only those with bridges, and costs and
    constraints only the flood.
    """

    def __init__(self, overrides: Mapping[str, object]) -> None:
        for key in overrides:
            if key in _REFUSED:
                raise InputError(f"cannot set {key}: {_REFUSED[key]}. Use ocp solve {OPEN} for a single case")
            if key in _TABLES or (key.startswith("exits.") and key.count(".") == 1):
                raise InputError(f"cannot set the whole of {key}, since the study's cases differ there: set its keys")
        self._overrides = dict(overrides)
        # Every part of the study has the flood case's hazard.
        self._hazard_table = _document(FLOOD, self._changes(FLOOD))["hazard"]

    def inputs(self) -> list[Path]:
        """Every file that the cases read."""
        return [path for name in (OPEN, BRIDGES, FLOOD) for path in input_files(bundled(name), self._changes(name))]

    def mixed(self, mixture: float, floor_min: float | None = None) -> Case:
        """The paper's island, with people moved toward the flood."""
        hazard = self._hazard_table | {"mixture": mixture} | ({} if floor_min is None else {"floor_min": floor_min})
        return load_case(bundled(OPEN), self._changes(OPEN) | {"hazard": hazard})

    def load(self, name: str, defaults: Mapping[str, object]) -> Case:
        """A case, with `defaults` for the keys that the user has not set."""
        return load_case(bundled(name), {**defaults, **self._changes(name)})

    def geography(self) -> tuple[Shape, Hazard]:
        shape = shape_of(FLOOD, self._changes(FLOOD))
        return shape, load_hazard(self._hazard_table, shape, bundled(FLOOD))[0]

    def _changes(self, name: str) -> dict[str, object]:
        def reaches(key: str) -> bool:
            table = key.split(".")[0]
            if table in ("cost", "constraints", "hazard"):
                return name == FLOOD
            return name != OPEN or not (table == "exits" and key.endswith(".capacity_vph"))

        return {key: value for key, value in self._overrides.items() if reaches(key)}


def bundled(name: str) -> Path:
    """The package's own case. By name alone, a copy that `ocp init` left in the working folder would come first."""
    return Path(str(files("ocp") / "cases" / name / CASE_FILE))


def shape_of(name: str, changes: Mapping[str, object]) -> Shape:
    return load_shape(_document(name, changes)["demand"], bundled(name))


def with_alpha(case: Case, alpha: float) -> Case:
    return case.replace(risk=dataclasses.replace(case.risk, alpha=alpha))  # type: ignore[type-var]


def with_sigma(case: Case, sigma: float) -> Case:
    return case.replace(uncertainty=dataclasses.replace(case.uncertainty, sigma=sigma))


def pooled(case: Case) -> Case:
    """The same trips with one queue for all exits, as the paper counts its bridges."""
    capacities = [way_out.capacity_vph or 0.0 for way_out in case.exits]
    demand = Demand([dataclasses.replace(row, exit=None) for row in case.demand.rows])
    return case.replace(demand=demand, exits=[Exit("All bridges", sum(capacities) if all(capacities) else None)])


def _document(name: str, changes: Mapping[str, object]) -> dict[str, Any]:
    document = read_toml(bundled(name))
    for key, value in changes.items():
        apply_override(document, key, value)
    return document
