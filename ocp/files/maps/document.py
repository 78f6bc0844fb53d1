"""The content of a built case file: each value, and whether it was measured, given or assumed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ocp.files.case.provenance_file import PROVENANCE_FILE
from ocp.files.case.spread_file import SPREAD_FILE
from ocp.files.case.street_tables import streets_table
from ocp.files.io.documents import FORMAT
from ocp.files.io.folders import file_digest
from ocp.files.io.noted_toml import Noted
from ocp.files.maps.roads.road_file import RoadFile
from ocp.files.maps.site import Inputs
from ocp.files.maps.writer import DEMAND_FILE, ZONES_FILE, homes_to_check
from ocp.models.streets.network import LANE_CAPACITY_VPH
from ocp.places.network.roads import JAM_DENSITY_VPKM
from ocp.places.network.ways import NO_LANES
from ocp.places.survey import STILL_IN, VEHICLES_PER_PERSON, Site, Survey
from ocp.problem.provenance import Assumption, LeftOut, Provenance

_PAPER = "Hammerl et al., arXiv 2508.06797"
_PAPER_SPEED_KMH = 65.0
_HAZARD_MARGIN_MIN = 5.0


def case_document(name: str, site: Site, found: Survey, road_file: RoadFile, inputs: Inputs) -> dict[str, Any]:
    """The tables of the case file."""
    rate = f"assumed: {VEHICLES_PER_PERSON:g} vehicles a person ({_PAPER})"
    if inputs.people.rate or np.ndim(site.vehicles_per_person):
        rate = f"{inputs.people.rate:g} vehicles a person, as given" if inputs.people.rate else "vehicles as given"
    if inputs.people.total:
        rate += f"; assumed: {inputs.people.total:,.0f} people, and where they live"
    measured, estimated = (
        f"from {Path(inputs.exits or '').name}",
        "assumed: the capacity of the roads that lead into this exit",
    )
    proposed = "assumed: a main road leaves here" * site.are_exits_proposed
    if proposed:
        measured = "assumed: this exit's share of the roads beyond it"
    weights = {own.name: 1 for own in found.streets.hazards}
    scenarios = (
        {"uncertainty": Noted(scenarios=(weights, "assumed: equally likely; only the ratios count"))} if weights else {}
    )
    return {
        "format": FORMAT,
        "name": name,
        "network": _network(found, road_file),
        "demand": Noted(table=(DEMAND_FILE, f"{rate}; road distances in bands of {found.band_km:g} km")),
        "exits": [
            Noted(
                name=(way_out.name, ""),
                capacity_vph=(way_out.capacity_vph, measured if own.capacity_vph else estimated),
                lon=(way_out.lon, proposed),
                lat=(way_out.lat, proposed),
            )
            for way_out, own in zip(found.exits, site.exits, strict=True)
        ],
        "place": Noted(outlines=(ZONES_FILE, ""), **({"spread": (SPREAD_FILE, "")} if site.hazards else {})),
        "streets": _streets(found, road_file),
        **scenarios,
        "provenance": {"file": PROVENANCE_FILE},
    }


def provenance_of(
    document: Mapping[str, Any], notes: Sequence[str], site: Site, found: Survey, road_file: RoadFile, roads: Path
) -> Provenance:
    """All that the build assumed or left out."""
    tables = {**document, **{f"exits.{table.get('name')}": table for table in document.get("exits", ())}}
    assumed = {
        f"{name}.{key}": Assumption(value, table.remark(key))
        for name, table in tables.items()
        if isinstance(table, Noted)
        for key, value in table.items()
        if "assumed" in table.remark(key) and isinstance(value, float | str)
    }
    left_out = [LeftOut(*home) for home in homes_to_check(site, found) if home[-1] not in STILL_IN]
    record = Provenance(notes, float(site.people.sum()), left_out, assumed, road_file.copies)
    if road_file.extract is not None and roads.is_file():
        record = replace(record, osm_file=str(roads.resolve()), osm_sha256=file_digest(roads))
    return replace(record, locked_gates=road_file.roads.locked_gates, missed_exits=found.missed_exits)


def _streets(found: Survey, road_file: RoadFile) -> Noted:
    entries = {key: (value, "") for key, value in streets_table(found.streets).items()}
    hazard = found.streets.earliest_hazard
    if np.isfinite(hazard.link_min).any() or np.isfinite(hazard.home_min).any():
        entries["hazard_margin_min"] = (_HAZARD_MARGIN_MIN, "assumed: plans keep this far ahead of the hazard")
    if squeeze_s := road_file.roads.squeeze_after_s:
        entries["squeeze_after_s"] = (squeeze_s, "MATSim's rule: after this long, a vehicle enters a full link anyway")
    return Noted(**entries)


def _network(found: Survey, road_file: RoadFile) -> Noted:
    length = "measured on the roads, without copies"
    if untagged := road_file.tally[NO_LANES]:
        length += f"; assumed: default lanes on {untagged:,} of the file's {road_file.tally['counted']:,} roads"
    speed = (_PAPER_SPEED_KMH, f"assumed: the roads give no speeds ({_PAPER})")
    if found.speed_kmh:
        speed = (_rounded(found.speed_kmh), "assumed: the mean speed limit of the roads, weighted by lane-km")
    capacity = (LANE_CAPACITY_VPH, f"assumed, per lane ({_PAPER})")
    if (most_vph := _rounded(speed[0] * JAM_DENSITY_VPKM / 2)) < LANE_CAPACITY_VPH:
        capacity = (most_vph, "assumed, per lane: on roads this slow, the flow at half of jam density")
    return Noted(
        lane_km=(_rounded(found.lane_km), length),
        diagram=("triangular", f"assumed ({_PAPER})"),
        free_speed_kmh=speed,
        capacity_vph=capacity,
        jam_density_vpkm=(JAM_DENSITY_VPKM, f"assumed, per lane ({_PAPER})"),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
