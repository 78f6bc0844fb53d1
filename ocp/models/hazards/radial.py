"""Distances on a disc with exits on its rim, when the density of people depends only on the radius."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ocp.errors import InputError, check_count, check_number
from ocp.models.arrays import Floats


def radial_share_within(
    radius_km: float,
    exits_deg: Sequence[float],
    density: Callable[[float], float],
    distance_km: Floats | Sequence[float],
) -> Floats:
    """The share of people within each distance of an exit, for a `density(r_km)` of any scale.

    This is the one-dimensional integral of Hammerl et al., for any number of exits. They state it for distances up
    to the radius. Beyond that, rings near the centre lie wholly within reach, and count in full.
    """
    from scipy.integrate import quad

    check_number("radius_km", radius_km, above=0)
    check_count("the number of exits", len(exits_deg))
    angles_rad = np.sort(np.radians(exits_deg) % (2 * math.pi))
    gaps_rad = np.diff(angles_rad, append=angles_rad[0] + 2 * math.pi)

    def people(from_km: float, to_km: float) -> float:
        return float(quad(lambda r_km: 2 * math.pi * r_km * density(r_km), from_km, to_km)[0])

    def on_ring(r_km: float, reach_km: float) -> float:
        cosine = (r_km**2 + radius_km**2 - reach_km**2) / (2 * r_km * radius_km)
        # The arcs round two neighbouring exits cover the gap between them from both ends.
        return r_km * density(r_km) * float(np.minimum(2 * math.acos(min(max(cosine, -1), 1)), gaps_rad).sum())

    def within(reach_km: float) -> float:
        inner_km = min(abs(radius_km - reach_km), radius_km)
        # The integrand has a kink at each radius where two arcs meet.
        room = reach_km**2 - (radius_km * np.sin(gaps_rad / 2)) ** 2
        kinks_km = radius_km * np.cos(gaps_rad / 2) + np.array([[-1], [1]]) * np.sqrt(np.maximum(room, 0))
        kinks_km = np.unique(kinks_km[(kinks_km > inner_km + 1e-9) & (kinks_km < radius_km - 1e-9)].round(9))
        partly = quad(on_ring, inner_km, radius_km, args=(reach_km,), points=kinks_km, limit=100 + kinks_km.size)[0]
        return float(partly) + (people(0, inner_km) if reach_km > radius_km else 0.0)

    total = people(0, radius_km)
    if not 0 < total < math.inf:
        raise InputError("the density must have a finite integral above 0 over the disc")
    return np.array([within(max(float(reach_km), 0.0)) / total for reach_km in distance_km])
