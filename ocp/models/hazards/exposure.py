"""True exposure: people stay where they live, and are zoned by hazard as well as by distance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Floats, Ints
from ocp.models.demand import Trips
from ocp.models.geometry.bands import band_names, band_of, cut, labels
from ocp.models.geometry.wedges import Wedges
from ocp.models.hazards.field import Hazard
from ocp.models.limits import MAX_TIME_MIN

# A row spans at most about this share of the people, taken in the order in which the hazard reaches them.
_ROW_SPAN = 1 / 12


class _Pieces(NamedTuple):
    row: Ints  # the row of distance and exit that holds the piece
    area_km2: Floats
    arrival_min: Floats
    weight: Floats


def split_of(zones: int) -> tuple[int, int]:
    """How many bands of distance and classes of hazard make at most this many zones."""
    classes = min(zones, max(2, round(math.sqrt(zones / 3))))
    return zones // classes, classes


def exposed_rows(
    cuts: Mapping[str | None, tuple[Wedges, Floats]], bands_km: Floats, classes: int, hazard: Hazard, vehicles: float
) -> list[Trips]:
    """Rows for each exit's wedges, cut at its edges of distance. Weights are scaled to a mean of 1 a vehicle."""
    spans, pieces = _pieces(cuts, hazard)
    has_times = bool(np.isfinite(pieces.arrival_min).any())
    mean_weight = float(np.average(pieces.weight, weights=pieces.area_km2))
    if not has_times and mean_weight == 0:
        raise InputError("the hazard reaches no part of the shape: check that both use the same x_km and y_km")
    # Most urgent first: by arrival, or by weight where there are no times.
    urgency = pieces.arrival_min if has_times else np.where(pieces.weight > 0, -pieces.weight, math.inf)
    order = np.argsort(urgency, kind="stable")
    pieces, urgency = _Pieces._make(column[order] for column in pieces), urgency[order]
    passed = np.cumsum(pieces.area_km2) / pieces.area_km2.sum()
    group, group_names = _classes(urgency, passed, classes, has_times)
    rank = passed[np.searchsorted(urgency, urgency)]

    near_km = np.array([span[0] for span in spans])
    band, names = band_of(bands_km, near_km), band_names(bands_km)
    by_distance = np.argsort(np.argsort(near_km, kind="stable"))
    zone = band[pieces.row] * classes + group
    # Reached and unreached places never share a row, even where they have to share a zone.
    cell = 2 * by_distance[pieces.row] + np.isinf(urgency)
    rows, total_km2 = [], pieces.area_km2.sum()
    for members in _grouped(zone):
        name = names[band[pieces.row[members[0]]]] + (f", {group_names[group[members[0]]]}" if classes > 1 else "")
        parts = [part for own in _grouped(cell[members]) for part in _sliced(members[own], pieces.area_km2, rank)]
        for part, time_min in zip(parts, _times_min(members, parts, pieces, rank), strict=True):
            from_km, to_km, way_out = spans[pieces.row[part[0]]]
            share = min(float(pieces.area_km2[part].sum() / total_km2), 1.0)
            weight = float(np.average(pieces.weight[part], weights=pieces.area_km2[part])) / (mean_weight or 1)
            hazard_min = float(time_min) if time_min <= MAX_TIME_MIN else None
            rows.append(Trips(name, vehicles * share, from_km, to_km, way_out, hazard_min, weight))
    return rows


def _grouped(keys: Ints) -> list[Ints]:
    """The positions of each key, in order."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _sliced(members: Ints, area_km2: Floats, rank: Floats) -> list[Ints]:
    count, own_km2 = 1 + int((rank[members[-1]] - rank[members[0]]) / _ROW_SPAN), area_km2[members]
    return [members[part] for part in _grouped(((own_km2.cumsum() - own_km2 / 2) / own_km2.sum() * count).astype(int))]


def _times_min(zone: Ints, parts: list[Ints], pieces: _Pieces, rank: Floats) -> Floats:
    """A time for each row of a zone: the zone's own quantiles, dealt out in the order in which the rows are reached.

    The rows' mean times would bunch. These count the zone's caught to within half a row at every moment.
    """
    order = np.argsort([np.average(rank[part], weights=pieces.area_km2[part]) for part in parts], kind="stable")
    area_km2 = np.array([pieces.area_km2[parts[i]].sum() for i in order])
    middle = np.searchsorted(pieces.area_km2[zone].cumsum()[:-1], area_km2.cumsum() - area_km2 / 2)
    return np.asarray(pieces.arrival_min[zone[middle]][np.argsort(order)])


def _pieces(
    cuts: Mapping[str | None, tuple[Wedges, Floats]], hazard: Hazard
) -> tuple[list[tuple[float, float, str | None]], _Pieces]:
    spans: list[tuple[float, float, str | None]] = []
    parts = []
    for name, (wedges, edges_km) in cuts.items():
        points = wedges.points(cut(edges_km, 2))
        parts.append((len(spans) + points.interval // 2, points.area_km2, *hazard.at(points.x_km, points.y_km)))
        spans += [(float(edges_km[i]), float(edges_km[i + 1]), name) for i in range(edges_km.size - 1)]
    return spans, _Pieces(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _classes(urgency: Floats, passed: Floats, classes: int, has_times: bool) -> tuple[Ints, list[str]]:
    """The class of each piece, and the classes' names. They hold about equal shares of those who are reached."""
    reached = int(np.isfinite(urgency).sum())
    count = max(1, classes - (reached < urgency.size))
    inner = urgency[np.searchsorted(passed, passed[reached - 1] * np.arange(1, count) / count)]
    # Rounded, so that the names give the limits exactly; a tie with a limit goes to the more urgent class.
    least, most = urgency[0], urgency[reached - 1]
    decimals = 2 - math.floor(math.log10(max(most - least, 1e-6 * abs(most))))
    inner = np.unique(np.round(inner, decimals))
    limits = np.append(inner[(inner >= least) & (inner < most)], most)
    group = np.minimum(np.searchsorted(limits, urgency), classes - 1)
    if has_times:
        text = labels(np.append(limits[:-1], math.ceil(most * 10.0**decimals) / 10.0**decimals), max(decimals, 0))
        return group, [*(f"hazard by {label} min" for label in text), "safe"]
    return group, [*(f"risk class {i + 1:0{len(str(limits.size))}d}" for i in range(limits.size)), "safe"]
