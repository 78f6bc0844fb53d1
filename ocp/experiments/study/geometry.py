"""The study's figures that need no traffic: distances, the map and the dumbbell."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ocp.experiments.study.island import bundled, shape_of
from ocp.files.case.case_file import load_case
from ocp.models.arrays import Floats
from ocp.models.geometry.distances import DistanceField
from ocp.models.hazards.field import Hazard
from ocp.models.hazards.radial import radial_share_within
from ocp.models.network import Exit
from ocp.models.shapes import Disc, Shape
from ocp.problem.case import Case

_STEPS = 100
# Each density is exp(growth * share of the radius).
_RADIAL_GROWTH = {"even": 0.0, "inland": -3.0, "coastal": 3.0}


@dataclass(frozen=True)
class Chart:
    """A shape with its exits, and fields on a grid as [y, x]. They are NaN outside the shape."""

    outline_km: Floats
    exits: Sequence[Exit]
    x_km: Floats
    y_km: Floats
    distance_km: Floats
    arrival_min: Floats | None


@dataclass(frozen=True)
class Distribution:
    """The share of vehicles within each distance of an exit."""

    distance_km: Floats
    share: Floats
    mean_km: float

    @property
    def hazard_per_km(self) -> Floats:
        """The hazard rate over each step of distance but the last, where nobody is left."""
        return np.asarray(-np.diff(np.log1p(-self.share[:-1])) / np.diff(self.distance_km[:-1]))


@dataclass(frozen=True)
class RadialCheck:
    """The share within each distance, by the paper's single integral and by quadrature over the disc."""

    field: str
    distance_km: Floats
    integral: Floats
    quadrature: Floats

    @property
    def error(self) -> float:
        return float(np.abs(self.integral - self.quadrature).max())


@dataclass(frozen=True)
class Geometry:
    """`distributions` is keyed by mixture. `radial` is empty unless the island is a disc with exits on its rim."""

    island: Chart
    distributions: Mapping[float, Distribution]
    radial: Sequence[RadialCheck]
    dumbbell: Chart
    dumbbell_distribution: Distribution


def geometry(shape: Shape, hazard: Hazard, exits: Sequence[Exit], mixed: Mapping[float, Case]) -> Geometry:
    dumbbell, field = load_case(bundled("dumbbell")), DistanceField(shape, exits)
    return Geometry(
        island=_chart(field, hazard, 161),
        distributions={mixture: _distribution(case) for mixture, case in mixed.items()},
        radial=_radial_checks(field),
        dumbbell=_chart(DistanceField(shape_of("dumbbell", {}), dumbbell.exits), None, 321),
        dumbbell_distribution=_distribution(dumbbell),
    )


def _chart(field: DistanceField, hazard: Hazard | None, across: int) -> Chart:
    west, south, east, north = field.shape.bounds_km
    x_km, y_km = (
        np.linspace(low, high, max(round(across * (high - low) / field.shape.width_km), 2))
        for low, high in ((west, east), (south, north))
    )
    grid = np.meshgrid(x_km, y_km)
    distance_km = field.distance_km(*grid)
    arrival_min = None if hazard is None else np.where(np.isnan(distance_km), np.nan, hazard.at(*grid)[0])
    return Chart(field.shape.outline_km, field.exits, x_km, y_km, distance_km, arrival_min)


def _distribution(case: Case) -> Distribution:
    distance_km = np.linspace(0, case.demand.columns.far_km.max(), _STEPS + 1)
    return Distribution(distance_km, case.demand.share_within(distance_km), case.demand.mean_distance_km)


def _exponential(per_km: float, r_km: Any) -> Any:
    return np.exp(per_km * r_km)


def _radial_checks(field: DistanceField) -> list[RadialCheck]:
    disc, places_km = field.shape, [(way_out.x_km or 0.0, way_out.y_km or 0.0) for way_out in field.exits]
    if not isinstance(disc, Disc) or any(abs(math.hypot(*place) / disc.radius_km - 1) > 1e-5 for place in places_km):
        return []
    angles_deg, wedges = [math.degrees(math.atan2(y, x)) for x, y in places_km], field.wedges()
    edges_km = np.linspace(0, wedges.longest_km, 201)
    points, checks = wedges.points(edges_km), []
    for name, growth in _RADIAL_GROWTH.items():
        density = partial(_exponential, growth / disc.radius_km)
        mass = points.area_km2 * density(np.hypot(points.x_km, points.y_km))
        within = np.bincount(points.interval, mass, edges_km.size - 1).cumsum() / mass.sum()
        integral = radial_share_within(disc.radius_km, angles_deg, density, edges_km[10::10])
        checks.append(RadialCheck(name, edges_km[10::10], integral, within[9::10]))
    return checks
