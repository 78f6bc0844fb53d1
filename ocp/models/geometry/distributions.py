"""Demand from a distribution of distances."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Floats
from ocp.models.demand import Demand, Trips
from ocp.models.geometry.bands import band_names, band_of, check_size, even_rows, first_cut, labels
from ocp.models.limits import MAX_DISTANCE_KM

# The longest trips of an open-ended distribution become one row with their true mean.
_TAIL_SHARE = 1e-4
_NEGLIGIBLE_SHARE = 1e-6
# Equal bands out to this many means would put most vehicles in the first few.
_HEAVY_TAIL_MEANS = 20


def demand_from_distribution(distribution: Any, vehicles: float, *, zones: int = 40) -> Demand:
    """Demand from a distribution of trip lengths, with bands of distance as its zones.

    Args:
        distribution: A frozen `scipy.stats` distribution of km, such as `scipy.stats.expon(scale=2)`. A discrete one
            gives a row for each of its values.
        vehicles: How many vehicles in all.
        zones: How many bands. They are equally wide, except that the last holds any open-ended tail, and that under a
            heavy tail they widen with distance.

    Returns:
        The demand, for a `Case`.
    """
    check_size(vehicles, zones)
    if not all(hasattr(distribution, name) for name in ("support", "sf", "isf", "ppf", "mean")):
        raise InputError(f"give a frozen scipy distribution, such as scipy.stats.expon(scale=2), not {distribution!r}")
    with np.errstate(all="ignore"):
        _check(distribution)
        rows = (_discrete_rows if hasattr(distribution, "pmf") else _continuous_rows)(distribution, zones)
    total = sum(share for _, share, _, _ in rows)
    return Demand([Trips(zone, vehicles * share / total, near, far) for zone, share, near, far in rows if share > 0])


def _check(distribution: Any) -> None:
    try:
        support = np.array(distribution.support(), dtype=np.float64)
    except TypeError:
        raise InputError("the distribution lacks its parameters: freeze it, as in scipy.stats.gamma(2)") from None
    if support.shape != (2,):
        raise InputError("each parameter of the distribution must be a single number")
    if np.isnan(support).any():
        raise InputError("the distribution's parameters are outside the range that scipy allows")
    if (negative := 1 - float(distribution.sf(-1e-300))) > _NEGLIGIBLE_SHARE:
        raise InputError(
            f"the distribution gives {100 * negative:.3g}% of vehicles a negative distance: "
            "choose one that starts at 0 or above, such as truncnorm or gamma"
        )
    if not math.isfinite(distribution.mean()):
        raise InputError("the distribution has no finite mean, so no plan has a finite delay: choose a lighter tail")
    _check_longest(float(distribution.isf(_TAIL_SHARE)))


def _check_longest(longest_km: float) -> None:
    if not longest_km <= MAX_DISTANCE_KM:
        raise InputError(
            f"the distribution's longest trips reach {longest_km:,.0f} km, over the limit of {MAX_DISTANCE_KM:,.0f}: "
            "give distances in km, and choose a lighter tail or a truncated distribution"
        )


def _band_edges_km(least_km: float, most_km: float, mean_km: float, zones: int) -> Floats:
    scale_km = mean_km - least_km
    if most_km - least_km <= _HEAVY_TAIL_MEANS * scale_km or scale_km <= 0:
        return np.linspace(least_km, most_km, zones + 1)
    widening = np.geomspace(1, 1 + (most_km - least_km) / scale_km, zones + 1)
    return np.append(least_km + scale_km * (widening[:-1] - 1), most_km)


def _continuous_rows(distribution: Any, zones: int) -> list[tuple[str, float, float, float | None]]:
    least_km, most_km = (max(float(end), 0.0) for end in distribution.support())
    cut_km, start_km = float(distribution.isf(_TAIL_SHARE)), float(distribution.ppf(_NEGLIGIBLE_SHARE))
    if not cut_km - start_km > 1e-6 * max(cut_km, 1e-3):
        raise InputError(f"the distribution has next to no spread: for one distance, give a table with {cut_km:g} km")
    # Bands are not spent on a stretch where next to nobody lives.
    if start_km - least_km > 0.1 * (cut_km - start_km):
        least_km = start_km
    has_tail = most_km - cut_km > 0.5 * (cut_km - least_km)
    mean_km = float(distribution.mean())
    bands_km = _band_edges_km(least_km, cut_km if has_tail else most_km, mean_km, zones)
    nodes, weights = np.polynomial.legendre.leggauss(8)

    def moments(edges_km: Floats) -> tuple[Floats, Floats]:
        beyond, width_km = distribution.sf(edges_km), np.diff(edges_km)
        inside = distribution.sf(edges_km[:-1, None] + width_km[:, None] * (nodes + 1) / 2) - beyond[1:, None]
        mass = np.maximum(-np.diff(beyond), 0)
        return mass, mass * edges_km[:-1] + width_km * (inside @ weights) / 2

    edges_km, shares = even_rows(first_cut(bands_km), moments)
    if has_tail:
        share = float(distribution.sf(cut_km))
        # The tail holds what is left of the mean. Integrating it instead would need scipy's far tails to be accurate.
        beyond_least_km = (mean_km - least_km - (moments(edges_km)[1] - least_km * shares).sum()) / share
        end_km = 2 * (least_km + beyond_least_km) - cut_km
        bands_km[-1] = min(max(end_km, cut_km + 1e-3 * (cut_km - least_km)), most_km)
        edges_km, shares = np.append(edges_km, bands_km[-1]), np.append(shares, share)
    _check_longest(edges_km[-1])
    names = np.array(band_names(bands_km))[band_of(bands_km, edges_km[:-1])]
    return list(zip(names.tolist(), shares.tolist(), edges_km[:-1].tolist(), edges_km[1:].tolist(), strict=True))


def _discrete_rows(distribution: Any, zones: int) -> list[tuple[str, float, float, float | None]]:
    family = getattr(distribution, "dist", distribution)
    least_km, most_km = (float(end) for end in distribution.support())
    if hasattr(family, "xk"):
        values_km, shares = family.xk + (least_km - family.xk[0]), family.pk
    else:
        values_km = np.arange(float(distribution.ppf(1e-12)), min(most_km, MAX_DISTANCE_KM) + 0.5)
        shares = np.nan_to_num(distribution.pmf(values_km))
        work_km = np.cumsum(values_km * shares)
        lost = 1 - work_km / max(float(distribution.mean()), 1e-300)
        if lost[-1] > _TAIL_SHARE and work_km[-1] > 0:
            _check_longest(math.inf)
        kept = np.count_nonzero(lost > _NEGLIGIBLE_SHARE) + 1
        values_km, shares = values_km[:kept], shares[:kept]
    lived_in = (shares > 0) & (values_km >= 0)
    values_km, shares = values_km[lived_in].astype(np.float64), shares[lived_in]
    _check_longest(values_km[-1])
    if values_km.size <= zones:
        names = [f"{label} km" for label in labels(values_km)]
    else:
        bands_km = _band_edges_km(values_km[0], values_km[-1], float(values_km @ shares), zones)
        names = np.array(band_names(bands_km))[np.minimum(band_of(bands_km, values_km), zones - 1)].tolist()
    return [(name, float(share), float(km), None) for name, share, km in zip(names, shares, values_km, strict=True)]
