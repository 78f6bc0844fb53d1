"""Whether the hazard rate of the trip distances increases, as far as a table can tell."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.demand import Demand
from ocp.theory.claims import FAILS, HOLDS, INCONCLUSIVE, Claim
from ocp.theory.histogram import Histogram, cohorts, histogram

STATEMENT = "The hazard rate of trip distances increases (Proposition 3 assumes it; 4 claims it for convex areas)."
# A fall counts if it is this large, between stretches that hold this share of vehicles, at this many standard errors.
# The last is high because every pair of neighbouring stretches is tried.
_LEAST_FALL, _LEAST_SHARE, _STANDARD_ERRORS = 0.02, 0.005, 4.5
_SMALL_SAMPLE = 50
_MOST_FALLS = 4


def hazard_rate_claim(demand: Demand) -> Claim:
    if (found := cohorts(demand)) is not None:
        return _of_cohorts(*found)
    table = histogram(demand)
    falls, seen = _falls(table)
    if falls:
        verdict, fall = FAILS, falls[0]
        finding = (
            f"The rate falls at {fall['at_km']:.3g} km: it is {fall['rate_before_per_km']:.3g} per km from "
            f"{fall['from_km']:.3g} km, and {fall['rate_after_per_km']:.3g} on to {fall['to_km']:.3g} km."
        )
    elif seen and table.sample_size < _SMALL_SAMPLE:
        verdict = INCONCLUSIVE
        finding = f"The rate dips, but a sample of about {table.sample_size:.0f} distances could do that by chance."
    else:
        verdict = HOLDS
        finding = "The rate never falls" + (" by more than the table's own scatter." if seen else " from row to row.")
    evidence = {"falls": falls, "cells": table.edges_km.size - 1, "sample_size": table.sample_size}
    curves = {"edges_km": table.edges_km, "rate_per_km": table.rates_per_km, "beyond": table.beyond}
    return Claim(STATEMENT, verdict, finding, evidence, curves)


def _of_cohorts(distance_km: Floats, share: Floats, longest_km: float) -> Claim:
    """Only at the very end can a distribution with an increasing rate put weight on a single distance."""
    inside = distance_km < longest_km
    curves = {"cohort_km": distance_km, "cohort_share": share}
    evidence = {"falls": [{"at_km": km} for km in distance_km[inside].tolist()], "cohorts": distance_km.size}
    if not inside.any():
        return Claim(STATEMENT, HOLDS, "All trips are equally long: the rate is zero until they end.", evidence, curves)
    finding = (
        f"A cohort of {100 * share[inside][0]:.3g}% of vehicles sits at exactly {distance_km[inside][0]:.3g} km, with "
        "longer trips beyond it. The rate is infinite there, and falls straight after."
    )
    return Claim(STATEMENT, FAILS, finding, evidence, curves)


def _falls(table: Histogram) -> tuple[list[dict[str, Any]], bool]:
    """The clearest falls of the mean rate from one stretch to the next, and whether there is any, clear or not."""
    from scipy.special import xlogy

    edges_km, beyond = table.edges_km, table.beyond
    rates = table.rates_per_km
    # The last cell has no mean rate, since all trips end in it. If it holds many, it gets the benefit of the doubt:
    # twice the rate that its mean trip implies.
    rates[-1] = 4 / (edges_km[-1] - edges_km[-2])
    count = edges_km.size - (beyond[-2] < 0.05)
    # A stretch's rate is the trips that end in it, over the distance driven in it.
    cells_km = np.divide(-np.diff(beyond), rates, out=beyond[:-1] * np.diff(edges_km), where=rates > 1e-12)
    to_drive_km = np.append(np.cumsum(cells_km[::-1])[::-1], 0.0)
    index = np.arange(count)
    a, b, c = np.nonzero((index[:, None, None] < index[:, None]) & (index[:, None] < index))
    kept = (beyond[a] - beyond[b] >= _LEAST_SHARE) & (beyond[b] >= _LEAST_SHARE)
    kept &= np.minimum(edges_km[b] - edges_km[a], edges_km[c] - edges_km[b]) >= table.resolution_km
    a, b, c = a[kept], b[kept], c[kept]
    ends, driven_km = (np.maximum(-np.diff(total[np.array([a, b, c])], axis=0), 0) for total in (beyond, to_drive_km))
    before, after = ends / driven_km
    is_fall = after < (1 - _LEAST_FALL) * before

    # The likelihood ratio of two constant rates against one.
    pooled = ends.sum(axis=0) / driven_km.sum(axis=0)
    ratio = is_fall * (xlogy(ends[0], before / pooled) + xlogy(ends[1], after / pooled))
    is_clear = ratio >= _STANDARD_ERRORS**2 / 2 / (table.sample_size if math.isfinite(table.sample_size) else 1e12)
    falls: list[dict[str, Any]] = []
    while is_clear.any() and len(falls) < _MOST_FALLS:
        i = int(np.where(is_clear, ratio, -1).argmax())
        places = dict(zip(("from_km", "at_km", "to_km"), edges_km[[a[i], b[i], c[i]]].tolist(), strict=True))
        falls.append(places | {"rate_before_per_km": float(before[i]), "rate_after_per_km": float(after[i])})
        is_clear &= (c <= a[i]) | (a >= c[i])
    return falls, bool(is_fall.any())
