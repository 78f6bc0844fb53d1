"""Demand from people spread over a shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ocp.errors import InputError, check_number
from ocp.models.arrays import Floats
from ocp.models.demand import Demand, Trips
from ocp.models.geometry.bands import band_names, band_of, check_size, cut, even_rows, first_cut
from ocp.models.geometry.distances import DistanceField
from ocp.models.geometry.distributions import demand_from_distribution
from ocp.models.geometry.wedges import Points, Wedges
from ocp.models.hazards.exposure import exposed_rows, split_of
from ocp.models.hazards.field import Hazard
from ocp.models.network import Exit
from ocp.models.shapes import Shape

__all__ = ["demand_from_distribution", "demand_from_shape"]


def demand_from_shape(
    shape: Shape,
    exits: Sequence[Exit],
    vehicles: float,
    *,
    zones: int | None = None,
    hazard: Hazard | None = None,
    mixture: float | None = None,
) -> Demand:
    """Demand from people spread evenly over a shape, each bound for the nearest exit.

    Args:
        shape: A `Disc` or a `Polygon`.
        exits: The exits, each with its `x_km` and `y_km`.
        vehicles: How many vehicles in all.
        zones: How many zones. By default there are 40, in equal bands of distance. With a `hazard` and no `mixture`
            there are 60, shared between bands of distance and classes of hazard.
        hazard: Gives each row its `hazard_min` and `hazard_weight`.
        mixture: With a hazard, the share of people who stay evenly spread. The rest are placed in proportion to the
            hazard's weight, and the rows then carry no hazard.

    Returns:
        The demand, for a `Case`.
    """
    if zones is None:
        zones = 60 if hazard is not None and mixture is None else 40
    check_size(vehicles, zones)
    if hazard is not None and not isinstance(hazard, Hazard):
        raise InputError("hazard must be a Hazard: wrap a function in Hazard(arrival_min=...) or Hazard(weight=...)")
    if mixture is not None:
        check_number("mixture", mixture, at_least=0, at_most=1)
        if hazard is None:
            raise InputError("a mixture needs a hazard")
    field = DistanceField(shape, exits)
    wedges = field.wedges(min(1e-3, 1 / (6 * zones)))
    by_exit: dict[str | None, Wedges] = {None: wedges}
    if any(way_out.capacity_vph for way_out in field.exits):
        by_exit = {way_out.name: wedges.select(wedges.exit == i) for i, way_out in enumerate(field.exits)}
    if hazard is not None and mixture is None:
        bands, classes = split_of(zones)
        bands_km = np.linspace(0, wedges.longest_km, bands + 1)
        cuts = {name: (part, _rows(part, bands_km, _area)[0]) for name, part in by_exit.items()}
        return Demand(exposed_rows(cuts, bands_km, classes, hazard, vehicles))
    people = _area if hazard is None or mixture is None or mixture == 1 else _mixed(wedges, hazard, mixture)
    bands_km = np.linspace(0, wedges.longest_km, zones + 1)
    rows = []
    for name, part in by_exit.items():
        edges_km, masses = (column.tolist() for column in _rows(part, bands_km, people))
        rows += [(edges_km[i], edges_km[i + 1], mass, name) for i, mass in enumerate(masses) if mass > 0]
    rows.sort(key=lambda row: row[0])
    names, total = band_names(bands_km), sum(row[2] for row in rows)
    return Demand(
        [
            Trips(names[band_of(bands_km, near_km)], vehicles * (mass / total), near_km, far_km, name)
            for near_km, far_km, mass, name in rows
        ]
    )


def _area(points: Points) -> Floats:
    return points.area_km2


def _mixed(wedges: Wedges, hazard: Hazard, mixture: float) -> Callable[[Points], Floats]:
    """People in each piece under the density mixture * uniform + (1 - mixture) * weight / mean weight."""
    everywhere = wedges.points()
    mean = np.average(hazard.at(everywhere.x_km, everywhere.y_km)[1], weights=everywhere.area_km2)
    if mean == 0:
        raise InputError("the hazard reaches no part of the shape: check that both use the same x_km and y_km")
    return lambda points: points.area_km2 * (mixture + (1 - mixture) * hazard.at(points.x_km, points.y_km)[1] / mean)


def _rows(wedges: Wedges, bands_km: Floats, people: Callable[[Points], Floats]) -> tuple[Floats, Floats]:
    def moments(edges_km: Floats) -> tuple[Floats, Floats]:
        # A hazard varies within a row, so it is read at three distances in each.
        parts = 1 if people is _area else 3
        points = wedges.points(cut(edges_km, parts))
        mass = people(points)
        mass_sum, moment_sum = (
            np.bincount(points.interval // parts, values, edges_km.size - 1).astype(np.float64)
            for values in (mass, mass * points.distance_km)
        )
        return mass_sum, moment_sum

    edges_km = first_cut(bands_km)
    return even_rows(np.append(edges_km[edges_km < wedges.far_km.max() * (1 - 1e-9)], wedges.longest_km), moments)
