"""What a planner has given on the page, and the results so far. All of it is kept in one file of the folder."""

from __future__ import annotations

import hashlib
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from ocp.errors import InputError
from ocp.files.io.documents import read_document, write_document
from ocp.models import limits

PROJECT_FILE = "ocp-app.json"
CASE_FOLDER, RESULTS_FOLDER, UPLOADS_FOLDER, DRAWN_FOLDER = "case", "results", "uploads", "drawn"
# Scratch files, and the map as it was last drawn. It can all be made again.
HIDDEN_FOLDER = ".ocp-app"
PREVIEW_FILE = f"{HIDDEN_FOLDER}/map.json"


def _uploaded(path: str) -> str:
    parts = PurePosixPath(path).parts
    if len(parts) < 2 or parts[0] != UPLOADS_FOLDER or ".." in parts or "\\" in path:
        raise ValueError(f"must be within {UPLOADS_FOLDER}")
    return path


# The files of `build_case`, by the names of its parameters. Exits are read into the list instead.
Role = Literal["roads", "area", "zones", "exits", "population", "population_table", "hazard", "mobilisation"]
Name = Annotated[str, Field(max_length=1000)]
Lon = Annotated[float, Field(ge=-180, le=180)]
Lat = Annotated[float, Field(ge=-90, le=90)]
Ring = Annotated[list[tuple[Lon, Lat]], Field(min_length=3, max_length=10_000)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class DrawnZone(Record):
    name: Name
    ring: Ring


class PlacedExit(Record):
    """What was proposed stays marked as such until the planner changes it, so that the report can say so."""

    name: Name
    lon: Lon
    lat: Lat
    capacity_vph: float | None = None
    is_place_proposed: bool = False
    is_capacity_proposed: bool = False


class Change(Record):
    """A new capacity, or 0 for a closure. A stretch is known by its place, since link ids can change with a build."""

    scope: Literal["stretch", "road", "exit"]
    name: Name
    lon: Lon
    lat: Lat
    capacity_vph: float
    at_min: float = 0.0

    def __str__(self) -> str:
        what = f"carries {self.capacity_vph:,g} veh/h" if self.capacity_vph else "closes"
        place = {"stretch": "A stretch of", "road": "All of", "exit": "The exit"}[self.scope]
        return f"{place} {self.name or 'a road without a name'} {what} from minute {self.at_min:g}"


class Inputs(Record):
    """`settings` hold text as it was typed. An area or zones are either drawn or in a file."""

    files: dict[Role, Annotated[str, AfterValidator(_uploaded)]] = {}
    settings: dict[str, Name] = {}
    area: Annotated[list[Ring], Field(max_length=100)] = []
    zones: Annotated[list[DrawnZone], Field(max_length=limits.MAX_OPTIMISED_ROUTES)] = []
    exits: Annotated[list[PlacedExit], Field(max_length=limits.MAX_EXITS)] = []
    are_exits_accepted: bool = False
    is_example: bool = False
    changes: Annotated[list[Change], Field(max_length=limits.MAX_EVENTS)] = []

    @property
    def has_exits_to_accept(self) -> bool:
        return not self.are_exits_accepted and any(way_out.is_place_proposed for way_out in self.exits)

    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()


class Solved(Record):
    """One result, for the table that compares them. `built` is as in `Project`, and a time is None for never."""

    number: int
    built: str
    status: str
    has_orders: bool
    changes: list[str]
    figures: dict[str, float | None]


class Project(Record):
    """`built` is the digest of the inputs from which the case in the folder was built."""

    inputs: Inputs = Inputs()
    built: str | None = None
    results: list[Solved] = []


Kind = TypeVar("Kind", bound=Record)


def parsed(kind: type[Kind], data: Any, where: str) -> Kind:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{where}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def load_project(folder: Path) -> Project:
    path = folder / PROJECT_FILE
    return parsed(Project, read_document(path, "project"), str(path)) if path.exists() else Project()


def save_project(project: Project, folder: Path) -> None:
    write_document(folder / PROJECT_FILE, "project", project.model_dump())
