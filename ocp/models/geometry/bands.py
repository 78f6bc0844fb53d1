"""Bands of distance: their names, and even rows within them that keep the mean."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ocp.errors import check_count, check_number
from ocp.models.arrays import Floats, Ints
from ocp.models.limits import MAX_VEHICLES

MAX_BANDS = 500
# However few the bands, there are this many rows to give the distribution its form.
_LEAST_ROWS = 80
_MEAN_TOLERANCE = 5e-5
_MOST_ROUNDS = 60


def check_size(vehicles: float, zones: int) -> None:
    """Refuse a count of vehicles or zones that cannot be spread."""
    check_number("vehicles", vehicles, above=0, at_most=MAX_VEHICLES)
    check_count("zones", zones, at_most=MAX_BANDS)


def labels(edges: Floats, decimals: int | None = None) -> list[str]:
    """Rising numbers as text of one width, so that it sorts as they do, by default with decimals to tell them apart."""
    if decimals is None:
        gap = float(np.diff(edges).min()) if edges.size > 1 else 0.1
        decimals = max(0, 1 - math.floor(math.log10(gap) + 1e-9))
    width = len(f"{edges[-1]:.{decimals}f}")
    return [f"{edge:0{width}.{decimals}f}" for edge in edges]


def band_names(bands_km: Floats) -> list[str]:
    """Names such as "2.50-2.75 km" for the bands between these edges."""
    text = labels(bands_km)
    return [f"{text[i]}-{text[i + 1]} km" for i in range(len(text) - 1)]


def band_of(bands_km: Floats, near_km: Floats | float) -> Ints:
    """The band in which each row starts."""
    return np.asarray(np.searchsorted(bands_km, near_km, side="right") - 1)


def cut(edges_km: Floats, parts: int) -> Floats:
    """The edges after cutting each interval into equal parts."""
    return np.append(np.linspace(edges_km[:-1], edges_km[1:], parts, endpoint=False).T.ravel(), edges_km[-1])


def first_cut(bands_km: Floats) -> Floats:
    """The edges of equal rows within each band."""
    return cut(bands_km, math.ceil(_LEAST_ROWS / (bands_km.size - 1)))


def even_rows(edges_km: Floats, moments: Callable[[Floats], tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Halve rows until spreading each one evenly keeps the mean distance. Returns their edges and masses.

    `moments(edges)` gives the true mass in each interval, and that mass times its mean distance.
    """
    mass, moment = moments(edges_km)
    for _ in range(_MOST_ROUNDS):
        middle_km = (edges_km[:-1] + edges_km[1:]) / 2
        error = (mass * middle_km - moment) / (moment.sum() or 1)
        worst = np.abs(error).max()
        # Errors of opposite sign may cancel, but no single row may hide a large one.
        if max(abs(error.sum()), worst) <= _MEAN_TOLERANCE:
            break
        edges_km = np.union1d(edges_km, middle_km[np.abs(error) > worst / 2])
        mass, moment = moments(edges_km)
    return edges_km, mass
