"""Putting homes into zones: the planner's own, and compact ones of equal population for the rest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.models.arrays import Floats, Ints
from ocp.places.polygons import repaired, united

_ANGLES = np.pi * np.arange(12) / 12
# An automatic outline reaches this far beyond its homes.
_MARGIN_KM = 0.15
# Projecting a border moves it a little, and a home on the border should stay in.
BORDER_KM = 0.001


class Zoning(NamedTuple):
    """Zones that hold people, with outlines on the plane, and each home's zone."""

    names: list[str]
    outlines: list[Any]
    zone: Ints
    unzoned: np.ndarray  # homes that lay in none of the given zones
    overlapped: np.ndarray  # homes that lay inside several


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each repeat."""
    names, used = list(names), set(taken)
    given, result = set(names), []
    repeats: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in used or (unique != name and unique in given):
            repeats[name] = repeats.get(name, 1) + 1
            unique = f"{name} ({repeats[name]})"
        used.add(unique)
        result.append(unique)
    return result


def assign_zones(homes_km: Floats, people: Floats, given: Mapping[str, Any], count: int, area: Any = None) -> Zoning:
    """Each home goes to the first given zone that holds it. The others get their share of `count` new zones."""
    names, outlines = list(given), list(given.values())
    zone = np.full(len(people), len(names))
    overlapped = np.zeros(len(people), dtype=bool)
    if given:
        tree = shapely.STRtree(shapely.points(homes_km))
        holder, home = tree.query(outlines, predicate="contains")
        np.minimum.at(zone, home, holder)
        overlapped = np.bincount(home, minlength=len(people)) > 1
        outside = zone == len(names)
        holder, home = tree.query(outlines, predicate="dwithin", distance=BORDER_KM)
        np.minimum.at(zone, home[outside[home]], holder[outside[home]])
    rest = np.flatnonzero(zone == len(names))
    unzoned = (zone == len(names)) & bool(given)
    if rest.size:
        wanted = max(1, round(count * people[rest].sum() / people.sum()))
        ground = shapely.multipoints(homes_km[rest]).convex_hull.buffer(2 * _MARGIN_KM, quad_segs=4)
        cells = _bisect(homes_km, people, rest, wanted, ground)
        cells.sort(key=lambda cell: -homes_km[cell[0], 1].mean())
        covered = united(outlines)
        for members, cell in cells:
            zone[members] = len(outlines)
            outline = cell & shapely.multipoints(homes_km[members]).convex_hull.buffer(_MARGIN_KM, quad_segs=4)
            trimmed = repaired((outline if area is None else outline & area) - covered)
            outlines.append(outline if trimmed.is_empty else trimmed)
        names += distinct((f"Zone {i + 1:0{len(str(len(cells)))}}" for i in range(len(cells))), names)
    used, zone = np.unique(zone, return_inverse=True)
    return Zoning([names[i] for i in used], [outlines[i] for i in used], zone, unzoned, overlapped)


def _bisect(homes_km: Floats, people: Floats, members: Ints, count: int, cell: Any) -> list[tuple[Ints, Any]]:
    """Cut a convex cell into `count` of about equal population, by the straight cuts that keep them most compact."""
    cut = _best_cut(homes_km[members], people[members], count) if count > 1 else None
    if cut is None:
        return [(members, cell)]
    normal, offset_km, first_count = cut
    first = homes_km[members] @ normal < offset_km
    reach_km = 2 * np.abs(cell.bounds).sum() + 1
    middle, edge = offset_km * normal, reach_km * np.array([-normal[1], normal[0]])
    cells = []
    for side, part, parts in ((-1, first, first_count), (1, ~first, count - first_count)):
        beyond = middle + side * reach_km * normal
        half = shapely.Polygon([middle - edge, middle + edge, beyond + edge, beyond - edge])
        cells += _bisect(homes_km, people, members[part], parts, cell & half)
    return cells


def _best_cut(xy_km: Floats, people: Floats, count: int) -> tuple[Floats, float, int] | None:
    """The cut's normal and offset, and how many zones lie before it. None if all homes are at one point."""
    centred_km = xy_km - xy_km.mean(axis=0)
    moments = people[:, None] * np.column_stack([np.ones(len(people)), centred_km, (centred_km**2).sum(axis=1)])
    # A home that outweighs a whole zone cannot be divided, so it is given one zone and no more.
    load = np.minimum(people, people.sum() / count)
    best, least = None, np.inf
    for angle in _ANGLES:
        normal = np.array([np.cos(angle), np.sin(angle)])
        along_km = xy_km @ normal
        order = np.argsort(along_km, kind="stable")
        gaps = np.flatnonzero(np.diff(along_km[order]) > 1e-5)
        if not gaps.size:
            continue
        before, after = np.cumsum(moments[order], axis=0), np.cumsum(moments[order][::-1], axis=0)[::-1]
        zones_before = count * np.cumsum(load[order])[gaps] / load.sum()
        for target in sorted({count // 2, count - count // 2}):
            nearest = int(np.argmin(np.abs(zones_before - target)))
            at, first_count = gaps[nearest], int(np.clip(round(zones_before[nearest]), 1, count - 1))
            # Cutting a region into n zones divides its inertia by about n.
            score = _inertia(before[at]) / first_count + _inertia(after[at + 1]) / (count - first_count)
            score *= 1 + abs(zones_before[nearest] - first_count) / min(first_count, count - first_count)
            if score < least * (1 - 1e-9):
                best, least = (normal, float(along_km[order[at : at + 2]].mean()), first_count), score
    return best


def _inertia(moments: Floats) -> float:
    return max(float(moments[3] - (moments[1] ** 2 + moments[2] ** 2) / moments[0]), 0.0)
