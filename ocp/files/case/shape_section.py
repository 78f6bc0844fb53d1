"""A [demand] table that gives a shape or a distribution instead of a table of zones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ocp.errors import InputError, unknown
from ocp.files.case.sections import build, build_chosen, check_keys, typed
from ocp.files.io.text import located
from ocp.models.demand import Demand
from ocp.models.geometry.bands import check_size
from ocp.models.network import Exit
from ocp.models.shapes import Disc, Polygon, Shape
from ocp.models.zoning import demand_from_distribution, demand_from_shape

_SHAPES: dict[str, type[Shape]] = {"disc": Disc, "polygon": Polygon}
_SHAPE_KEYS = ("shape", "radius_km", "vertices_km")
_DISTRIBUTION_KEYS = ("distribution", "parameters")
_SIZE_KEYS = ("vehicles", "zones")


@dataclass(frozen=True)
class _Size:
    vehicles: float
    zones: int | None = None

    def __post_init__(self) -> None:
        check_size(self.vehicles, 1 if self.zones is None else self.zones)


def load_spread_demand(
    demand_table: Mapping[str, Any],
    hazard_table: Mapping[str, Any] | None,
    exits: Sequence[Exit],
    case_path: str | Path,
) -> Demand:
    """The zones that the [demand] and [hazard] tables describe."""
    where = f"{case_path}: demand"
    values = check_keys(demand_table, ("table", *_SHAPE_KEYS, *_DISTRIBUTION_KEYS, *_SIZE_KEYS), where)
    kinds = [key for key in ("table", "shape", "distribution") if key in values]
    if kinds not in (["shape"], ["distribution"]):
        raise InputError(f"{where} needs exactly one of the keys table, shape and distribution")
    for key in _DISTRIBUTION_KEYS if "shape" in values else _SHAPE_KEYS:
        if key in values:
            raise InputError(f"{where}.{key} does not go with a {kinds[0]}: remove it")
    size = build(_Size, {key: values[key] for key in _SIZE_KEYS if key in values}, where)
    if "distribution" in values:
        if hazard_table:
            raise InputError(f"{case_path}: hazard needs demand from a shape, since a distribution has no places")
        distribution = _distribution(values["distribution"], values.get("parameters", {}), where)
        with located(f"{where}.distribution"):
            return demand_from_distribution(distribution, size.vehicles, zones=size.zones or 40)
    shape, hazard, mixture = load_shape(values, case_path), None, None
    if hazard_table:
        from ocp.files.case.hazard_section import load_hazard

        hazard, mixture = load_hazard(hazard_table, shape, Path(case_path))
    with located(case_path):
        return demand_from_shape(shape, exits, size.vehicles, zones=size.zones, hazard=hazard, mixture=mixture)


def load_shape(demand_table: Mapping[str, Any], case_path: str | Path) -> Shape:
    """The shape that a [demand] table names."""
    own = {key: demand_table[key] for key in _SHAPE_KEYS if key in demand_table}
    return build_chosen(_SHAPES, "shape", own, f"{case_path}: demand")


def _distribution(name: object, parameters: object, where: str) -> Any:
    from scipy import stats

    families = {
        key: kind for key, kind in vars(stats).items() if isinstance(kind, stats.rv_continuous | stats.rv_discrete)
    }
    chosen = typed(str, name, f"{where}.distribution")
    if chosen not in families:
        raise InputError(f"{where}.distribution: {unknown('scipy.stats distribution', chosen, families)}")
    family = families[chosen]
    needed = family.shapes.replace(",", " ").split() if family.shapes else []
    known = [*needed, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])]
    given = check_keys(parameters, known, f"{where}.parameters")
    for key in needed:
        if key not in given:
            raise InputError(f"{where}.parameters.{key} is missing: {chosen} takes {', '.join(known)}")
    numbers = {key: typed(float, value, f"{where}.parameters.{key}") for key, value in given.items()}
    try:
        return family(**numbers)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{where}.parameters: scipy refuses them for {chosen}: {error}") from None
