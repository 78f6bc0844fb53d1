"""Building a case from a real place, from reading the files to publishing the folder."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from ocp.errors import InputError
from ocp.files.case.bundled import CASE_FILE, STREET_FILES
from ocp.files.case.case_file import load_case
from ocp.files.case.overrides import apply_override, no_effect_on_streets
from ocp.files.case.provenance_file import PROVENANCE_FILE, write_provenance
from ocp.files.case.spread_file import SPREAD_FILE
from ocp.files.io.noted_toml import Noted, noted_text
from ocp.files.io.reading import reading
from ocp.files.io.text import located
from ocp.files.io.writing import check_output, output_folder, write_text
from ocp.files.maps.document import case_document, provenance_of
from ocp.files.maps.hazard import HazardOptions
from ocp.files.maps.people.population import PopulationOptions
from ocp.files.maps.report import (
    COPIES_FILE,
    PEOPLE_FILE,
    BuildReport,
    closure_warnings,
    make_report,
    place_warnings,
    road_warnings,
)
from ocp.files.maps.roads.fields import LineOptions
from ocp.files.maps.site import EXITS_FILE, Inputs, read_site
from ocp.files.maps.timing import read_response
from ocp.files.maps.writer import DEMAND_FILE, ZONES_FILE, write_tables
from ocp.places.misfit import MisfitError
from ocp.places.network.ways import EXCLUDED, RoadRules
from ocp.places.survey import Choices, survey
from ocp.problem.case import Case
from ocp.problem.doubts import doubts_about


def build_case(
    roads: str | Path,
    population: str | Path | None = None,
    exits: str | Path | None = None,
    *,
    out: str | Path,
    zones: str | Path | None = None,
    area: str | Path | None = None,
    vehicles_per_person: float | str | None = None,
    choose_exits: bool = False,
    zone_count: int | None = 40,
    max_zone_people: float | None = None,
    hazard: str | Path | Sequence[str | Path] | None = None,
    hazard_crs: str | None = None,
    hazard_unit: str | None = None,
    hazard_field: str | None = None,
    hazard_depth_m: float | None = None,
    hazard_time_min: float | None = None,
    mobilisation: str | Path | None = None,
    mobilisation_unit: str | None = None,
    default_lanes: Mapping[str, float] | None = None,
    exclude: Collection[str] = EXCLUDED,
    min_speed_kmh: float | None = None,
    road_fields: Mapping[str, str] | None = None,
    road_units: Mapping[str, str] | None = None,
    road_direction: str | None = None,
    max_gap_km: float = 2.0,
    crs: str | None = None,
    encoding: str | None = None,
    population_field: str | None = None,
    population_table: str | Path | None = None,
    join: str | None = None,
    population_total: float | None = None,
    zone_field: str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> BuildReport:
    """Make an editable case from the map files of a real place, as `ocp build` does.

    It needs the `places` extra, and reads only local files. A layer of a file is named as "FILE:LAYER".

    Args:
        roads: A file of roads, as OpenStreetMap, MATSim, SUMO, AequilibraE, GMNS, GraphML, or lines in a GIS file or
            table.
        population: A file of points, polygons or a raster that counts people. Without it, give `population_total`.
        exits: A file of points. Without it, exits are proposed where main roads leave the area.
        out: The folder to write the case in.
        zones: A file of polygons, each ordered out as one. Homes in none of them get automatic zones.
        area: A file of polygons round the ground to clear.
        vehicles_per_person: A number, or the name of a column of the population. 0.6 if neither is there.
        choose_exits: Whether plans may choose each zone's exit. `ocp build` lets them by default.
        zone_count: How many automatic zones the whole population would make. None chooses enough for the roads to be
            balanced with one route a zone, as `ocp build` does by default.
        max_zone_people: A zone with more people is divided.
        hazard: A raster of arrival times or water depths, or a file of polygons with arrival times. Several make
            one scenario each, named after its file and equally likely.
        hazard_crs: The hazard file's projection, such as "EPSG:25832".
        hazard_unit: The unit of its times ("s", "min" or "h") or depths ("m", "cm" or "ft").
        hazard_field: The property that holds each polygon's time.
        hazard_depth_m: Water this many metres deep closes a place.
        hazard_time_min: The minute at which that water comes, or at which a polygon without a time is reached.
        mobilisation: A table of the share who have left home against the time since their order.
        mobilisation_unit: That table's unit of time, as "s", "min" or "h".
        default_lanes: The lanes of roads that give none, by class of road.
        exclude: The kinds of road that do not count toward the reservoir's lane-km.
        min_speed_kmh: Roads slower than this, in km/h, do not count toward it either. 25 for OpenStreetMap.
        road_fields: For roads given as lines, the column that has each role, as in `{"speed": "LIMIT"}`.
        road_units: For lines, the units of length and speed, as in `{"speed": "mph"}`.
        road_direction: For lines, whether all are "one-way" or "two-way".
        max_gap_km: The farthest that a home or exit may be from a road, in km.
        crs: The projection of files that name none, such as "EPSG:25832".
        encoding: The code page of text that is not Unicode, such as "cp1250".
        population_field: The column or property that counts people.
        population_table: A table of people to join to the population's shapes.
        join: The id that joins them, as "NAME" or "PROPERTY=COLUMN".
        population_total: People to share out over the population file, or else over the map's homes.
        zone_field: The property that names the zones.
        overrides: Changes to the case file, as in `{"uncertainty.sigma": 0.05}`.

    Returns:
        The build's figures, such as `people`, `unreachable_people`, `vehicles` and `lane_km`. Its `warnings` say what
            was assumed or left out, and its `case` is the path to give to `load_case`.

    Raises:
        InputError: If a file is wrong, or the files do not fit each other. Nothing is written then.
    """
    _require_extra()
    rate_field, rate = (
        (vehicles_per_person, None) if isinstance(vehicles_per_person, str) else (None, vehicles_per_person)
    )
    choices = Choices(choose_exits, zone_count, max_gap_km, max_zone_people)
    hazards = [hazard] if isinstance(hazard, str | PathLike) else list(hazard or ())
    inputs = Inputs(
        *(roads, population, exits, zones, area, hazards, mobilisation, crs, zone_field, mobilisation_unit),
        RoadRules(default_lanes or {}, exclude, min_speed_kmh),
        LineOptions(road_fields or {}, road_units or {}, road_direction),
        PopulationOptions(population_field, population_table, join, population_total, rate_field, rate),
        HazardOptions(hazard_crs, hazard_unit, hazard_field, hazard_depth_m, hazard_time_min),
    )
    written = CASE_FILE, DEMAND_FILE, ZONES_FILE, PEOPLE_FILE, COPIES_FILE, PROVENANCE_FILE, *STREET_FILES.values()
    check_output(out, inputs.files, [*written, *[EXITS_FILE] * (exits is None), *[SPREAD_FILE] * bool(hazards)])

    notes: list[str] = []
    road_file = None
    try:
        with reading(encoding=encoding, notes=notes):
            site, road_file = read_site(inputs)
            curve = None if mobilisation is None else read_response(Path(mobilisation), mobilisation_unit)
        found = survey(site, choices)
    except MisfitError as error:
        file = {"roads": roads, "exits": exits, "area": area, "population": population}[error.layer] or roads
        shut = closure_warnings(road_file) if road_file and error.layer == "exits" else []
        raise InputError(f"{file}: {error}. {' '.join(shut)}" if shut else f"{file}: {error}") from None
    warnings = [*place_warnings(site, found), *found.warnings, *road_warnings(road_file), *notes]

    document = case_document(Path(out).resolve().name or Case.name, site, found, road_file, inputs)
    if curve is not None:
        document["behaviour"] = Noted(mobilisation=curve)
    for key, value in (overrides or {}).items():
        with located("--set"):
            apply_override(document, key, value)
    if idle := [key for key in overrides or () if key.startswith("network.")]:
        warnings.append(no_effect_on_streets(idle))
    heading = [f"Built by ocp build from {inputs.names}.", 'Check each value marked "assumed", and edit freely.']
    with reading(notes=warnings), output_folder(out, inputs.files) as staging:
        write_tables(staging, site, found, road_file)
        write_provenance(provenance_of(document, warnings, site, found, road_file, Path(roads)), staging)
        write_text(staging / CASE_FILE, noted_text(document, [*heading, *warnings]))
        case = _read_back(staging, Path(out))
    warnings += doubts_about(case)
    return make_report(Path(out) / CASE_FILE, case, site, found, len(road_file.copies), warnings)


def _require_extra() -> None:
    if missing := [name for name in ("osmium", "pyproj") if find_spec(name) is None]:
        raise InputError(f'building a case from a map needs {" and ".join(missing)}: pip install "bathtub-ocp[places]"')


def _read_back(staging: Path, out: Path) -> Case:
    """Only a case that loads is published."""
    try:
        with reading(notes=None):
            return load_case(staging / CASE_FILE)
    except InputError as error:
        raise InputError(str(error).replace(str(staging), str(out))) from None
