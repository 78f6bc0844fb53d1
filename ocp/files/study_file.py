"""A study's regions and conditions, as a TOML file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError, check_number
from ocp.files.case.case_parts import read_event, table_of
from ocp.files.case.sections import build, check_keys, entries, field_names, file_beside, typed
from ocp.files.io.documents import FORMAT, check_format
from ocp.files.io.noted_toml import noted_text
from ocp.files.io.text import located, read_toml
from ocp.files.io.writing import write_text
from ocp.files.tables.curve_file import load_mobilisation
from ocp.models.other_traffic import OtherTraffic
from ocp.problem.case import Case
from ocp.problem.conditions import Condition
from ocp.problem.outcome import plain
from ocp.problem.regions import Region


class StudyFile(NamedTuple):
    """`files` are all that were read."""

    regions: list[Region]
    conditions: list[Condition]
    shadow_share: float
    files: list[Path]


def load_study(path: Path, case: Case) -> StudyFile:
    """A file that it names is found beside it, and put on the case's map."""
    document = check_keys(read_toml(path), ["format", "shadow_share", "regions", "conditions"], str(path))
    check_format(document.get("format", FORMAT), path)
    share = typed(float, document.get("shadow_share", 0.0), f"{path}: shadow_share")
    check_number(f"{path}: shadow_share", share, at_least=0, at_most=1)
    reader = _Reader(path, case)
    regions = [reader.region(*entry) for entry in entries(document, "regions", f"{path}: ")]
    conditions = [reader.condition(*entry) for entry in entries(document, "conditions", f"{path}: ")]
    for key in (key for key, listed in (("regions", regions), ("conditions", conditions)) if not listed):
        raise InputError(f"{path}: has no [[{key}]]: add one, or begin with the file that --starter writes")
    return StudyFile(regions, conditions, share, reader.files)


class _Reader:
    def __init__(self, path: Path, case: Case) -> None:
        self._path, self._case, self.files = path, case, [path]

    def region(self, table: object, where: str) -> Region:
        values = check_keys(table, field_names(Region), where)
        area, zones = values.pop("area", None), values.pop("zones", [])
        if isinstance(area, str):
            area = self._area(self._file(area, f"{where}.area"))
        elif area is not None:
            area = typed(list[tuple[float, float]], area, f"{where}.area")
        zones = zones if isinstance(zones, str) else typed(list[str], zones, f"{where}.zones")
        return build(Region, values, where, area=area, zones=zones)

    def condition(self, table: object, where: str) -> Condition:
        values = check_keys(table, field_names(Condition), where)
        ready: dict[str, Any] = {"events": [read_event(*entry) for entry in entries(values, "events", f"{where}.")]}
        other = values.get("other_traffic")
        ready["other_traffic"] = None if other is None else build(OtherTraffic, other, f"{where}.other_traffic")
        for key in ("population", "added_population"):
            ready[key] = self._population(values.get(key), f"{where}.{key}")
        if isinstance(values.get("mobilisation"), str):
            values["mobilisation"] = load_mobilisation(self._file(values["mobilisation"], where), None)
        return build(Condition, {key: values[key] for key in values if key not in ready}, where, **ready)

    def _file(self, name: str, where: str) -> Path:
        self.files.append(file_beside(self._path, name, where))
        return self.files[-1]

    def _population(self, given: object, where: str) -> Any:
        if isinstance(given, Mapping):
            return {zone: typed(float, people, f"{where}.{zone}") for zone, people in given.items()}
        if not isinstance(given, str):
            return None if given is None else typed(list[tuple[float, float, float]], given, where)
        from ocp.files.maps.people.population import PopulationOptions, read_population

        with located(where):
            frame = self._frame()
        homes_km, people, _ = read_population(self._file(given, where), frame, None, PopulationOptions())
        return np.column_stack([frame.plane.to_lonlat(homes_km).round(7), people]).tolist()

    def _area(self, file: Path) -> Any:
        import shapely

        from ocp.files.maps.layers import ground_of, read_layer

        with located(file):
            frame = self._frame()
        return shapely.geometry.mapping(frame.plane.shape_to_lonlat(ground_of(read_layer(file, "area"), frame)))

    def _frame(self) -> Any:
        from importlib.util import find_spec

        if self._case.streets is None:
            raise InputError("a file of shapes or people needs a case with streets: name the zones instead")
        if find_spec("pyproj") is None:
            raise InputError('reading a file of shapes or people needs pyproj: pip install "bathtub-ocp[places]"')
        from ocp.files.maps.coordinates import LONLAT, Frame, parse_crs

        return Frame(self._case.streets.nodes.lonlat, parse_crs(LONLAT), None)


def write_study(zones: Mapping[str, Sequence[str]], conditions: Sequence[Condition], share: float, path: Path) -> None:
    """A study that needs no other file."""
    regions = [{"name": name, "zones": own} for name, own in zones.items()]
    tables = [changes_of(condition) for condition in conditions]
    document = {"format": FORMAT, "shadow_share": share, "regions": regions, "conditions": tables}
    write_text(path, noted_text(plain(document), ["Each region is written as its zones."]))


def changes_of(condition: Condition) -> dict[str, Any]:
    """Its name, and the keys that it sets."""
    usual = vars(Condition("usual"))
    table = {key: value for key, value in vars(condition).items() if key == "name" or value != usual[key]}
    if condition.events:
        table["events"] = [table_of(event) for event in condition.events]
    if condition.other_traffic is not None:
        table["other_traffic"] = table_of(condition.other_traffic)
    return table
