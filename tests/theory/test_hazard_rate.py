"""The hazard rate, on distributions whose rate is known."""

import numpy as np
import pytest
from scipy import stats

import ocp
from ocp.theory.hazard_rate import hazard_rate_claim


def claim_of(rows):
    return hazard_rate_claim(ocp.Demand([ocp.Trips(f"Zone {i % 3}", *row) for i, row in enumerate(rows)]))


def binned(distribution, edges_km, vehicles=1000.0):
    return list(zip(vehicles * np.diff(distribution.cdf(edges_km)), edges_km, edges_km[1:], strict=False))


@pytest.mark.parametrize("zones", [5, 200])
@pytest.mark.parametrize(
    ("distribution", "verdict"),
    [
        *((d, "holds") for d in (stats.expon(scale=2), stats.uniform(1, 4), stats.gamma(2), stats.geom(0.3))),
        *((d, "fails") for d in (stats.gamma(0.8), stats.weibull_min(0.9), stats.lognorm(0.8), stats.lomax(4))),
    ],
)
def test_known_distributions(distribution, verdict, zones):
    assert hazard_rate_claim(ocp.demand_from_distribution(distribution, 5000, zones=zones)).verdict == verdict


@pytest.mark.parametrize(
    ("name", "at_km"),
    [("amager", 2.5), ("amager-bridges", 2.5), ("amager-flood", 2.5), ("dumbbell", 1), ("rectangle", 2)],
)
def test_shapes_fail_at_the_known_distance_however_their_rows_are_split(name, at_km):
    claim = hazard_rate_claim(ocp.load_case(name).demand)
    assert claim.verdict == "fails"
    assert [fall["at_km"] for fall in claim.evidence["falls"]] == [pytest.approx(at_km, abs=0.1)]


def test_the_rectangle_has_the_rates_that_its_geometry_gives():
    curves = hazard_rate_claim(ocp.load_case("rectangle").demand).curves
    cells = np.searchsorted(curves["edges_km"], [1.5, 2.5]) - 1
    middles_km = (curves["edges_km"][cells] + curves["edges_km"][cells + 1]) / 2
    # Each open side adds an arc of this length, and has covered this area.
    arc, area = 2 * middles_km * np.arcsin(0.5 / middles_km), np.sqrt(middles_km**2 - 0.25) / 2
    area += middles_km * arc / 2
    rates = [2 * arc[0] / (10 - 2 * area[0]), arc[1] / (8 - area[1])]
    assert curves["rate_per_km"][cells] == pytest.approx(rates, rel=2e-3)


def test_an_exponential_on_unequal_rows_has_a_constant_rate():
    edges_km = np.array([0, 0.1, 0.5, 1, 3, 3.2, 6, 40])
    claim = claim_of(binned(stats.expon(scale=2), edges_km))
    assert claim.verdict == "holds"
    assert claim.curves["rate_per_km"][:-1] == pytest.approx(0.5)


def test_rows_are_pooled_before_they_are_judged():
    # Either half alone has gaps. Together they are uniform.
    rows = [(100.5, km, km + 1) for km in (0, 2, 4, 1, 3, 5)]
    assert (claim_of(rows[:3]).verdict, claim_of(rows).verdict) == ("fails", "holds")


def test_only_first_routes_count():
    rows = [ocp.Trips("A", 100, 0, 4, route="Main"), *(ocp.Trips("A", 50, km, route="Back") for km in (1, 9))]
    assert hazard_rate_claim(ocp.Demand(rows)).verdict == "holds"


@pytest.mark.parametrize(
    ("rows", "verdict"),
    [
        ([(500, 3)], "holds"),
        ([(500, 0)], "holds"),
        ([(500, 1, 4)], "holds"),
        ([(500, 1, 4), (100, 4)], "holds"),
        ([(500, 1, 4), (100, 2)], "fails"),
        ([(1000, 1), (1000, 10), (1000, 19)], "fails"),
        ([(900, 0, 1), (100, 1, 10)], "fails"),
        ([(100, km) for km in range(1, 21)], "holds"),
        ([(100, km) for km in (*range(1, 11), *range(30, 40))], "fails"),
    ],
)
def test_small_tables(rows, verdict):
    assert claim_of(rows).verdict == verdict


def as_points(distances_km):
    return [(10, km) for km in distances_km]


def as_rounded(distances_km):
    return as_points(distances_km.round(1))


def as_histogram(distances_km):
    counts, edges_km = np.histogram(distances_km, 30)
    return list(zip(3.3 * counts, edges_km, edges_km[1:], strict=False))


@pytest.mark.parametrize("rows_of", [as_points, as_rounded, as_histogram])
def test_sampling_wiggles_are_no_violation_but_two_clusters_are(rows_of):
    for rng in map(np.random.default_rng, range(5)):
        assert claim_of(rows_of(rng.exponential(2, 1000))).verdict == "holds"
        assert claim_of(rows_of(rng.uniform(0, 2, 1000) + rng.choice([0, 4], 1000))).verdict == "fails"


def test_a_small_sample_is_inconclusive():
    assert claim_of(as_points(np.random.default_rng(0).exponential(2, 15))).verdict == "inconclusive"
