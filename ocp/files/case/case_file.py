"""Reading a case file."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_choice, check_count, unknown
from ocp.files.case.bundled import STREET_FILES, bundled_cases, case_path, copy_case
from ocp.files.case.case_parts import read_bottleneck, read_constraint, read_cost, read_event, read_risk
from ocp.files.case.case_writer import save_case
from ocp.files.case.outline_file import load_outlines
from ocp.files.case.overrides import apply_override, no_effect_on_streets, parse_overrides
from ocp.files.case.provenance_file import load_provenance
from ocp.files.case.roads_section import point_files, read_roads
from ocp.files.case.sections import build, check_keys, entries, field_names, file_beside, typed
from ocp.files.case.spread_file import load_spread
from ocp.files.io.documents import FORMAT, check_format
from ocp.files.io.reading import Reading, note, reading
from ocp.files.io.text import check_file, located, read_toml
from ocp.files.io.unpacking import first_bytes
from ocp.files.tables.curve_file import load_mobilisation
from ocp.files.tables.demand_file import load_demand
from ocp.files.tables.plan_file import load_plan, save_plan
from ocp.files.tables.scenario_file import load_scenarios
from ocp.models.behaviour import Behaviour
from ocp.models.demand import Demand
from ocp.models.limits import MAX_EXITS
from ocp.models.linked import Border, LinkedReservoirs
from ocp.models.network import Exit
from ocp.models.other_traffic import OtherTraffic
from ocp.models.scenarios.uncertainty import Scenarios, Uncertainty
from ocp.models.streets.sites import Buses
from ocp.problem.case import SITES, Case
from ocp.problem.constraints import ReleaseCaps, ReleaseWindow
from ocp.problem.place import Place
from ocp.problem.settings import FromFile, Settings

__all__ = [
    "bundled_cases",
    "copy_case",
    "input_files",
    "load_case",
    "load_plan",
    "parse_overrides",
    "save_case",
    "save_plan",
]

_KEYS = ("format", "encoding", *field_names(Case), "hazard", "reservoirs", "borders")
_FILE_KEYS = (
    "network.table",
    "demand.table",
    "uncertainty.scenarios",
    "behaviour.mobilisation",
    "place.outlines",
    "place.spread",
    "provenance.file",
    *(f"streets.{key}" for key in STREET_FILES),
)


def load_case(source: str | Path, overrides: Mapping[str, object] | None = None) -> Case:
    """Read a case.

    Args:
        source: A case file, a folder that holds `case.toml`, or the name of a bundled case such as "amager".
        overrides: New values for keys of the file, such as "uncertainty.sigma" or "exits.North.capacity_vph". None
            removes a key. The file itself stays as it is.

    Returns:
        The case, with its streets if it has them.

    Raises:
        InputError: If a file is missing or wrong. The message names the file and the place in it.
    """
    path = case_path(source)
    document = _document(path, overrides or {})
    if "streets" in document and (idle := [key for key in overrides or () if key.startswith("network.")]):
        note(no_effect_on_streets(idle))
    with _encoded(document, path):
        return _case(document, path)


def _case(document: dict[str, Any], path: Path) -> Case:
    parts: dict[str, Any] = {
        "name": typed(str, document.get("name", Case.name), f"{path}: name"),
        "network": (network := read_roads(document, path)),
        "cost": read_cost(document.get("cost", {"delay": 1}), f"{path}: cost"),
        "risk": read_risk(document.get("risk", {}), f"{path}: risk"),
        "constraints": [read_constraint(*entry) for entry in entries(document, "constraints", f"{path}: ")],
        "bottlenecks": [read_bottleneck(*entry) for entry in entries(document, "bottlenecks", f"{path}: ")],
        "events": [read_event(*entry) for entry in entries(document, "events", f"{path}: ")],
        "other_traffic": build(OtherTraffic, document.get("other_traffic", {}), f"{path}: other_traffic"),
        "caps": build(ReleaseCaps, document.get("caps", {}), f"{path}: caps"),
        "behaviour": _behaviour(document.get("behaviour", {}), path),
        "solver": _settings(document.get("solver", {}), path),
        "shadow": typed(dict[str, float], document.get("shadow", {}), f"{path}: shadow"),
        "buses": build(Buses, document["buses"], f"{path}: buses") if "buses" in document else None,
    }
    for key, kind in SITES.items():
        parts[key] = [build(kind, *entry) for entry in entries(document, key, f"{path}: ")]
    exits = [build(Exit, *entry) for entry in entries(document, "exits", f"{path}: ")]
    with located(f"{path}: exits"):
        check_count("the number of exits", len(exits), at_least=0, at_most=MAX_EXITS)
    linked = network if isinstance(network, LinkedReservoirs) else None
    borders = linked.borders if linked else ()
    demand = _demand(document, exits, path, linked)
    for i, constraint in enumerate(parts["constraints"]):
        if isinstance(constraint, ReleaseWindow):
            with located(f"{path}: constraints.{i}.zone"):
                check_choice("zone", constraint.zone, demand.zones)
    parts["uncertainty"] = _uncertainty(document.get("uncertainty", {}), demand, path)
    exits = exits or [Exit(name) for name in _exit_names(demand, borders)]
    if "place" in document:
        parts["place"] = _place(document["place"], demand, path)
    if "streets" in document:
        from ocp.files.case.street_tables import load_streets

        names, version = [way_out.name for way_out in exits], document.get("format", 2)
        parts["streets"] = load_streets(document["streets"], path, demand.zones, names, version)
    if "provenance" in document:
        name = check_keys(document["provenance"], ["file"], f"{path}: provenance").get("file")
        parts["provenance"] = load_provenance(file_beside(path, name, f"{path}: provenance.file"))
    with located(path):
        case = Case(demand=demand, exits=exits, **parts)
        if case.streets is not None:
            case.loading  # noqa: B018 (checks that the demand fits the streets)
        if any(parts[key] for key in SITES):
            case.sites  # noqa: B018 (checks that they do too)
    return case


def _place(table: object, demand: Demand, path: Path) -> Place:
    files = check_keys(table, ["outlines", "spread"], f"{path}: place")
    place = load_outlines(file_beside(path, files.get("outlines"), f"{path}: place.outlines"), demand.zones)
    if "spread" not in files:
        return place
    return Place(place.outlines, load_spread(file_beside(path, files["spread"], f"{path}: place.spread")))


def input_files(source: str | Path, overrides: Mapping[str, object] | None = None) -> list[Path]:
    """Every file that the case reads, its own first."""
    path = case_path(source)
    document = _document(path, overrides or {})
    files = [path, *point_files(document, path)]
    for key in _FILE_KEYS:
        table, name = key.split(".")
        if isinstance(document.get(table), dict) and isinstance(document[table].get(name), str):
            files.append(file_beside(path, document[table][name], key))
    if "hazard" in document:
        from ocp.files.case.hazard_section import hazard_files

        files += hazard_files(document["hazard"], path)
    return files


def _document(path: Path, overrides: Mapping[str, object]) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise InputError(
            f'{path}: is a table, not a case: name it in a case file, as table = "{path.name}" in [demand]'
        )
    # The case file may be in the encoding that it names.
    named = re.search(rb"""(?m)^encoding *= *["']([\w-]+)""", first_bytes(check_file(path)))
    with _encoded({"encoding": named and named[1].decode()}, path):
        document = read_toml(path)
    check_format(document.get("format", FORMAT), path)
    solver = document.get("solver")
    if isinstance(solver, dict) and isinstance(options := solver.get("ipopt"), dict):
        options |= {key: FromFile.within(text, path.parent) for key, text in options.items() if isinstance(text, str)}
    # Exits come last, because the demand table may be what names them.
    for key, value in sorted(overrides.items(), key=lambda item: item[0].startswith("exits.")):
        if key in _FILE_KEYS and isinstance(value, str | Path):
            value = os.path.abspath(value) if os.path.lexists(value) else str(value)  # noqa: PTH100 (keeps links)
        if key.startswith("exits.") and not document.get("exits") and _has_table(document):
            with _encoded(document, path):
                borders = getattr(read_roads(document, path), "borders", ()) if "reservoirs" in document else ()
                document["exits"] = [{"name": name} for name in _exit_names(_demand(document, [], path), borders)]
        with located(path):
            apply_override(document, key, value)
    check_format(document.get("format", FORMAT), path)
    for key in document:
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown('table or key', key, _KEYS)}")
    for key in ("demand",) if "reservoirs" in document else ("network", "demand"):
        if not isinstance(document.get(key), dict):
            raise InputError(f"{path}: the table [{key}] is missing")
    return document


def _encoded(document: Mapping[str, Any], path: Path) -> AbstractContextManager[None]:
    encoding = typed(str | None, document.get("encoding"), f"{path}: encoding")
    with located(f"{path}: encoding"):
        Reading(encoding)
    return reading(encoding=encoding)


def _settings(table: Any, path: Path) -> Settings:
    """Checking the types makes plain text of the options that `_document` marked as the file's, so they go back in."""
    settings = build(Settings, table, f"{path}: solver")
    marked = {name: text for name, text in table.get("ipopt", {}).items() if isinstance(text, FromFile)}
    return dataclasses.replace(settings, ipopt={**settings.ipopt, **marked})


def _has_table(document: Mapping[str, Any]) -> bool:
    return isinstance(document.get("demand"), dict) and "table" in document["demand"]


def _exit_names(demand: Demand, borders: Sequence[Border]) -> list[str]:
    named = dict.fromkeys([*(row.exit for row in demand.rows), *(border.exit for border in borders)])
    crossed = {border.name for border in borders}
    return [name for name in named if name is not None and name not in crossed]


def _demand(
    document: Mapping[str, Any], exits: list[Exit], path: Path, linked: LinkedReservoirs | None = None
) -> Demand:
    if not _has_table(document):
        from ocp.files.case.shape_section import load_spread_demand

        return load_spread_demand(document["demand"], document.get("hazard"), exits, path)
    if "hazard" in document:
        raise InputError(
            f"{path}: [hazard] goes with a shape: with a demand table, give the hazard in its hazard_min and "
            "hazard_weight columns"
        )
    name = check_keys(document["demand"], ["table"], f"{path}: demand")["table"]
    is_older = document.get("format", 2) < 3 and "reservoirs" not in document
    borders, reservoirs = (linked.borders, list(linked.reservoirs)) if linked else ((), [])
    ways_out: list[Exit | Border] = [*exits, *borders] if exits else []
    return load_demand(file_beside(path, name, f"{path}: demand.table"), ways_out, reservoirs, is_older=is_older)


def _behaviour(table: object, path: Path) -> Behaviour:
    where = f"{path}: behaviour"
    values = check_keys(table, [*field_names(Behaviour), "mobilisation_unit"], where)
    unit = typed(str | None, values.pop("mobilisation_unit", None), f"{where}.mobilisation_unit")
    if isinstance(values.get("mobilisation"), str):
        curve = file_beside(path, values["mobilisation"], where)
        values["mobilisation"] = load_mobilisation(curve, unit)
    elif unit is not None:
        raise InputError(f"{where}.mobilisation_unit is for a curve in a file: one written here is in minutes")
    return build(Behaviour, values, where)


def _uncertainty(table: object, demand: Demand, path: Path) -> Uncertainty:
    where = f"{path}: uncertainty"
    values = check_keys(table, field_names(Uncertainty), where)
    name = values.pop("scenarios", None)
    if isinstance(name, int):
        raise InputError(f"{where}.scenarios names a file of your own: to set how many are drawn, use solver.scenarios")
    scenarios, place = None, f"{where}.scenarios"
    if isinstance(name, Mapping):
        weights = [typed(float, weight, f"{place}.{key}") for key, weight in name.items()]
        with located(place):
            scenarios = Scenarios(np.zeros(1), np.ones((len(name), 1)), np.array(weights), tuple(name))
    elif name is not None:
        scenarios = load_scenarios(file_beside(path, name, place), demand.zones)
    return build(Uncertainty, values, where, scenarios=scenarios)
