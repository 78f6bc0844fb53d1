"""Building a case from a real place, from reading the files to publishing the folder."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from importlib.util import find_spec
from pathlib import Path

from ocp.errors import InputError
from ocp.files.case.bundled import CASE_FILE, STREET_FILES
from ocp.files.case.case_file import load_case
from ocp.files.case.overrides import apply_override
from ocp.files.case.provenance_file import PROVENANCE_FILE, write_provenance
from ocp.files.io.text import located
from ocp.files.io.writing import check_output, output_folder, write_text
from ocp.files.maps.coordinates import Frame, parse_crs
from ocp.files.maps.document import case_document, provenance_of
from ocp.files.maps.hazard import HazardOptions, read_hazard
from ocp.files.maps.layers import read_area, read_exits, read_population, read_zones
from ocp.files.maps.report import COPIES_FILE, PEOPLE_FILE, BuildReport, make_report, place_warnings, road_warnings
from ocp.files.maps.road_file import read_roads
from ocp.files.maps.timing import read_response
from ocp.files.maps.writer import DEMAND_FILE, ZONES_FILE, Noted, case_text, write_tables
from ocp.places.misfit import MisfitError
from ocp.places.survey import VEHICLES_PER_PERSON, Choices, Site, survey
from ocp.places.ways import EXCLUDED, RoadRules
from ocp.problem.case import Case


def build_case(
    roads: str | Path,
    population: str | Path,
    exits: str | Path,
    *,
    out: str | Path,
    zones: str | Path | None = None,
    area: str | Path | None = None,
    vehicles_per_person: float | None = None,
    choose_exits: bool = False,
    zone_count: int = 40,
    hazard: str | Path | None = None,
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
    max_gap_km: float = 2.0,
    crs: str | None = None,
    population_field: str | None = None,
    zone_field: str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> BuildReport:
    """Write an editable case into the folder `out`, from local files. The keywords are the flags of `ocp build`."""
    _require_extra()
    rate = VEHICLES_PER_PERSON if vehicles_per_person is None else vehicles_per_person
    choices = Choices(rate, choose_exits, zone_count, max_gap_km)
    rules = RoadRules(default_lanes or {}, exclude, min_speed_kmh)
    reading = HazardOptions(hazard_crs, hazard_unit, hazard_field, hazard_depth_m, hazard_time_min)
    for flag, file, settings in (
        ("hazard", hazard, list(vars(reading).values())),
        ("mobilisation", mobilisation, [mobilisation_unit]),
        ("zones", zones, [zone_field]),
    ):
        if file is None and (stray := [setting for setting in settings if setting not in (None, "")]):
            raise InputError(f"{stray[0]!r} describes a file that is not given: add --{flag} FILE")
    given_crs = None if crs is None else parse_crs(crs)
    inputs = [file for file in (roads, population, exits, zones, area, hazard, mobilisation) if file is not None]
    written = CASE_FILE, DEMAND_FILE, ZONES_FILE, PEOPLE_FILE, COPIES_FILE, PROVENANCE_FILE, *STREET_FILES.values()
    check_output(out, inputs, written)

    road_file = read_roads(Path(roads), rules, given_crs)
    frame = Frame(road_file.roads.nodes, road_file.crs, given_crs, road_warnings(road_file))
    homes_km, people = read_population(Path(population), frame, population_field)
    site = Site(
        plane=frame.plane,
        roads=road_file.roads.replace(nodes=frame.plane.to_km(road_file.roads.nodes)),
        homes_km=homes_km,
        people=people,
        exits=read_exits(Path(exits), frame),
        zones={} if zones is None else read_zones(Path(zones), frame, zone_field),
        area=None if area is None else read_area(Path(area), frame),
        hazard=None if hazard is None else read_hazard(Path(hazard), homes_km, frame, reading),
    )
    curve = None if mobilisation is None else read_response(Path(mobilisation), mobilisation_unit, frame.warnings)
    try:
        found = survey(site, choices)
    except MisfitError as error:
        file = {"roads": roads, "exits": exits, "area": area}[error.layer]
        raise InputError(f"{file}: {error}") from None
    warnings = [*place_warnings(site, found), *found.warnings, *frame.warnings]
    if vehicles_per_person is None:
        warnings.append(f"{rate:g} vehicles a person are assumed. Set it with --vehicles-per-person.")

    name = Path(out).resolve().name or Case.name
    document = case_document(name, found, road_file, site.exits, Path(exits), vehicles_per_person)
    if curve is not None:
        document["behaviour"] = Noted(mobilisation=curve)
    for key, value in (overrides or {}).items():
        with located("--set"):
            apply_override(document, key, value)
    sources = ", ".join(Path(file).name for file in inputs)
    notes = [f"Built by ocp build from {sources}.", 'Check each value marked "assumed", and edit freely.', *warnings]
    with output_folder(out, inputs) as staging:
        write_tables(staging, site, found, road_file)
        write_provenance(provenance_of(document, warnings, site, found, road_file, Path(roads)), staging)
        write_text(staging / CASE_FILE, case_text(document, notes))
        case = _read_back(staging, Path(out))
    return make_report(Path(out) / CASE_FILE, case, site, found, len(road_file.copies), warnings)


def _require_extra() -> None:
    if missing := [name for name in ("osmium", "pyproj") if find_spec(name) is None]:
        raise InputError(f'building a case from a map needs {" and ".join(missing)}: pip install "bathtub-ocp[places]"')


def _read_back(staging: Path, out: Path) -> Case:
    """Only a case that loads is published."""
    try:
        return load_case(staging / CASE_FILE)
    except InputError as error:
        raise InputError(str(error).replace(str(staging), str(out))) from None
