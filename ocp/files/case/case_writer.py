"""Writing a case as files that need nothing else."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import tomli_w

from ocp.files.case.bundled import CASE_FILE, STREET_FILES
from ocp.files.case.case_parts import (
    bottleneck_table,
    constraint_table,
    cost_table,
    risk_table,
    table_of,
)
from ocp.files.case.outline_file import write_outlines
from ocp.files.case.provenance_file import PROVENANCE_FILE, write_provenance
from ocp.files.case.roads_section import roads_tables
from ocp.files.case.sections import as_plain
from ocp.files.case.spread_file import SPREAD_FILE, write_spread
from ocp.files.io.documents import FORMAT
from ocp.files.io.writing import output_folder, write_text
from ocp.files.tables.demand_file import save_demand
from ocp.files.tables.scenario_file import write_scenarios
from ocp.models.other_traffic import OtherTraffic
from ocp.problem.case import SITES, Case

CASE_FILES = (
    CASE_FILE,
    "demand.csv",
    "scenarios.csv",
    "scenarios.npz",
    "zones.geojson",
    SPREAD_FILE,
    PROVENANCE_FILE,
    *STREET_FILES.values(),
)


def save_case(case: Case, folder: str | Path) -> Path:
    """Save a case as `case.toml` and its tables. The files appear together or not at all.

    A file cannot hold a cost, risk measure, limit or diagram written in Python, so only its name is saved.

    Args:
        case: The case to save.
        folder: Where to save it. It is made if need be.

    Returns:
        The path of the case file.
    """
    with output_folder(folder) as staging:
        write_case(case, staging)
    return Path(folder) / CASE_FILE


def write_case(case: Case, folder: Path) -> None:
    """Write a case's files into a staging folder."""
    document: dict[str, Any] = {
        "format": FORMAT,
        "name": case.name,
        **roads_tables(case.network),
        "demand": {"table": "demand.csv"},
        "exits": [table_of(way_out) for way_out in case.exits],
        "uncertainty": table_of(case.uncertainty),
        "cost": cost_table(case.cost),
        "risk": risk_table(case.risk),
        "constraints": [constraint_table(constraint) for constraint in case.constraints],
        "bottlenecks": [bottleneck_table(bottleneck) for bottleneck in case.bottlenecks],
        "events": [table_of(event) for event in case.events],
        "other_traffic": table_of(case.other_traffic) if case.other_traffic != OtherTraffic() else {},
        "caps": table_of(case.caps),
        "behaviour": _changes(case.behaviour),
        "solver": _changes(case.solver),
        "shadow": dict(case.shadow),
        "buses": table_of(case.buses) if case.buses else {},
        **{key: [table_of(site) for site in getattr(case, key)] for key in SITES},
    }
    save_demand(case.demand, folder / "demand.csv")
    if case.uncertainty.scenarios is not None:
        own, zones = case.uncertainty.scenarios, case.demand.zones
        if own.names and own.factors.shape[1:] == (1, 1) and not own.times_min[0] and (own.factors == 1).all():
            document["uncertainty"]["scenarios"] = dict(zip(own.names, own.weights.tolist(), strict=True))
        else:
            needs_names = len(case.scenarios) > 1
            document["uncertainty"]["scenarios"] = write_scenarios(own, zones, folder, needs_names=needs_names)
    if case.place is not None:
        document["place"] = {"outlines": "zones.geojson"}
        write_outlines(case.place, case.demand.zones, folder / "zones.geojson")
        if case.place.spread is not None:
            document["place"]["spread"] = SPREAD_FILE
            write_spread(case.place.spread, folder / SPREAD_FILE)
    if case.streets is not None:
        from ocp.files.case.street_tables import streets_table, write_streets

        document["streets"] = streets_table(case.streets)
        write_streets(case.streets, folder)
    if case.provenance is not None:
        document["provenance"] = {"file": PROVENANCE_FILE}
        write_provenance(case.provenance, folder)
    write_text(folder / CASE_FILE, _toml(json.loads(json.dumps(document, default=as_plain))))


def _toml(document: dict[str, Any]) -> str:
    parts = [tomli_w.dumps({key: value for key, value in document.items() if not isinstance(value, dict | list)})]
    for key, value in document.items():
        if isinstance(value, list):
            # Written as [[key]] rather than inline, so that a user can add another below.
            parts += [tomli_w.dumps({key: entry}).replace(f"[{key}]", f"[[{key}]]", 1) for entry in value]
        elif isinstance(value, dict) and value:
            parts.append(tomli_w.dumps({key: value}))
    return "\n".join(parts)


def _changes(part: Any) -> dict[str, Any]:
    usual = type(part)()
    return {key: value for key, value in table_of(part).items() if value != getattr(usual, key)}
