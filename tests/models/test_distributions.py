import math

import numpy as np
import pytest
from sample_shapes import hazard_rates
from scipy import stats

from ocp.errors import InputError
from ocp.models.zoning import demand_from_distribution


@pytest.mark.parametrize("zones", [1, 40])
@pytest.mark.parametrize(
    "distribution",
    [
        stats.expon(),
        stats.uniform(2, 3),
        stats.gamma(0.3, scale=5),
        stats.lognorm(1),
        stats.pareto(1.5),
        stats.norm(10, 0.01),
        stats.wald(),
        stats.rel_breitwigner(36.5),
        stats.beta(0.5, 0.5),
        stats.truncnorm(-1, 1000, loc=1),
        stats.rv_histogram(([1, 0, 3], [0, 1, 4, 5]), density=False),
    ],
)
def test_rows_keep_the_mean_and_the_shares(distribution, zones):
    demand = demand_from_distribution(distribution, 500, zones=zones)
    assert demand.vehicles == pytest.approx(500)
    assert demand.mean_distance_km == pytest.approx(distribution.mean(), rel=1e-4)
    edges_km = demand.columns.near_km
    assert demand.share_within(edges_km) == pytest.approx(distribution.cdf(edges_km), abs=2e-6)
    assert list(demand.zones) == sorted(demand.zones)


def test_exponential_rows_give_the_greenshields_closed_form():
    # With V = 1 - density and everyone on the road, vehicle-time is the integral of density / V over the odometer.
    demand = demand_from_distribution(stats.expon(), 1)
    odometer = np.linspace(0, 12, 6001)
    density = 0.8 * (1 - demand.share_within(odometer))
    assert np.trapezoid(density / (1 - density), odometer) == pytest.approx(-math.log(0.2), rel=2e-4)
    assert hazard_rates(demand)[1] == pytest.approx(1, rel=1e-6)


def test_the_last_row_has_the_mean_of_the_tail():
    last = demand_from_distribution(stats.expon(loc=5, scale=2), 1).rows[-1]
    assert (last.vehicles, last.far_km - last.distance_km) == pytest.approx((1e-4, 4), rel=1e-4)


def test_a_heavy_tail_does_not_crowd_everyone_into_one_zone():
    assert demand_from_distribution(stats.pareto(1.5), 1).zone_vehicles.max() < 0.4


def test_empty_bands_are_dropped():
    demand = demand_from_distribution(stats.rv_histogram(([1, 0, 3], [0, 1, 4, 5]), density=False), 4, zones=5)
    assert demand.zones == ("0.0-1.0 km", "4.0-5.0 km")
    assert demand.zone_vehicles == pytest.approx([1, 3])


def test_listed_values_become_point_rows():
    demand = demand_from_distribution(stats.rv_discrete(values=([1, 10.5, 19], [0.2, 0.3, 0.5]))(loc=1), 10)
    assert [(row.distance_km, row.distance_max_km) for row in demand.rows] == [(2, None), (11.5, None), (20, None)]
    assert demand.zone_vehicles == pytest.approx([2, 3, 5])


@pytest.mark.parametrize("distribution", [stats.poisson(3), stats.geom(0.1), stats.randint(4, 7), stats.zipf(4)])
def test_discrete_distributions_keep_their_mean(distribution):
    demand = demand_from_distribution(distribution, 1, zones=20)
    assert demand.mean_distance_km == pytest.approx(distribution.mean(), rel=1e-4)
    assert len(demand.zones) <= 20
    assert (demand.columns.near_km == demand.columns.far_km).all()


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.norm(1, 1), "15.9% of vehicles a negative distance"),
        (stats.randint(-1, 3), "25% of vehicles a negative distance"),
        (stats.halfcauchy(), "no finite mean"),
        (stats.pareto(1.05), "over the limit"),
        (stats.expon(scale=4000), "give distances in km"),
        (stats.expon(scale=-1), "outside the range"),
        (stats.expon(scale=[1, 2]), "single number"),
        (stats.uniform(3, 1e-12), "next to no spread"),
        (stats.gamma, "freeze it"),
        ("expon", "frozen scipy distribution"),
    ],
)
def test_unusable_distributions_are_refused(distribution, message):
    with pytest.raises(InputError, match=message):
        demand_from_distribution(distribution, 1)
