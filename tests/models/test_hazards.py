import math

import numpy as np
import pytest
from sample_shapes import AMAGER, AMAGER_DEG, amager_exits, exits_at, sunflower

from ocp.errors import InputError
from ocp.models.hazards.field import Hazard
from ocp.models.hazards.floods import Surge
from ocp.models.hazards.radial import radial_share_within
from ocp.models.shapes import Polygon
from ocp.models.zoning import demand_from_shape

SURGE = Surge(length_km=11.08).over(AMAGER)
SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])


@pytest.fixture(scope="module")
def island():
    x_km, y_km, distance_km, _ = sunflower(5.54, AMAGER_DEG)
    inland_m, wave_mps = 1000 * (5.54 - x_km), math.sqrt(9.81 * 3)
    arrival_min = inland_m / wave_mps * (np.sqrt(1 + 2 * 10 / 11_080 * inland_m / 3) - 1) / 60
    return np.hypot(x_km, y_km), distance_km, np.maximum(arrival_min, 1)


@pytest.mark.parametrize("mixture", [1, 2 / 3, 1 / 3])
def test_the_mixture_matches_plain_quadrature(island, mixture):
    _, distance_km, arrival_min = island
    people = mixture + (1 - mixture) / arrival_min / np.mean(1 / arrival_min)
    demand = demand_from_shape(AMAGER, amager_exits(), 1000, hazard=SURGE, mixture=mixture)
    assert demand.vehicles == pytest.approx(1000)
    assert demand.mean_distance_km == pytest.approx(np.mean(people * distance_km), rel=1e-4)
    expected = [np.mean(people * (distance_km <= km)) for km in (2, 5, 8)]
    assert demand.share_within([2, 5, 8]) == pytest.approx(expected, abs=5e-4)
    assert np.isinf(demand.columns.hazard_min).all()


def test_true_exposure_moves_nobody_and_counts_the_caught(island):
    _, distance_km, arrival_min = island
    demand = demand_from_shape(AMAGER, amager_exits(1000), 1, hazard=SURGE)
    rows = demand.columns
    assert len(demand.zones) <= 60
    assert list(demand.zones) == sorted(demand.zones)
    assert demand.mean_distance_km == pytest.approx(distance_km.mean(), rel=1e-4)
    assert rows.vehicles @ rows.hazard_weight == pytest.approx(1)
    assert rows.vehicles @ (rows.hazard_weight * (rows.near_km + rows.far_km) / 2) == pytest.approx(
        np.average(distance_km, weights=1 / arrival_min), rel=1e-3
    )
    # Hold everyone, or only those beyond the fifth band, until some time.
    for held_km in (0, rows.far_km.max() / 3 - 1e-9):
        for time_min in np.linspace(2, 60, 59):
            caught = rows.vehicles @ ((rows.hazard_min < time_min) & (rows.near_km >= held_km))
            assert caught == pytest.approx(np.mean((arrival_min < time_min) & (distance_km >= held_km)), abs=0.005)
    for row in demand.rows:
        assert row.hazard_min <= float(row.zone.split()[-2])


@pytest.mark.parametrize("zones", [1, 2, 60])
def test_places_that_are_never_reached_stay_safe(zones):
    hazard = Hazard(lambda x, y: np.where(x < 0.25, 10 + 40 * y, np.nan))
    demand = demand_from_shape(SQUARE, exits_at((1, 1)), 100, zones=zones, hazard=hazard)
    rows = demand.columns
    reached = np.isfinite(rows.hazard_min)
    assert len(demand.zones) <= zones
    assert rows.vehicles[reached].sum() == pytest.approx(25, abs=0.05)
    for time_min in (15, 30, 42):
        assert rows.vehicles @ (rows.hazard_min < time_min) == pytest.approx(25 * (time_min - 10) / 40, abs=0.5)
    assert not rows.hazard_weight[~reached].any()
    assert zones == 1 or all(row.zone.endswith("safe") == (row.hazard_min is None) for row in demand.rows)


def test_one_arrival_time_for_all_makes_one_class():
    demand = demand_from_shape(SQUARE, exits_at((0, 0)), 1, hazard=Hazard(lambda x, y: 30))
    assert len(demand.zones) == 15
    assert (demand.columns.hazard_min == 30).all()


def test_a_weight_alone_zones_by_risk():
    demand = demand_from_shape(SQUARE, exits_at((0, 0)), 1, hazard=Hazard(weight=lambda x, y: 7 * x))
    worst = [row for row in demand.rows if row.zone.endswith("risk class 1")]
    assert sum(row.vehicles for row in worst) == pytest.approx(1 / 4, abs=0.005)
    assert sum(row.vehicles * row.hazard_weight for row in worst) == pytest.approx(1 - 0.75**2, abs=0.005)
    assert np.isinf(demand.columns.hazard_min).all()


@pytest.mark.parametrize("density", [lambda r: 1 + 0 * r, lambda r: np.exp(-r / 2), lambda r: r**2])
def test_the_radial_integral_matches_two_quadratures(island, density):
    r_km, distance_km, _ = island
    at_km = [0, 1, 2.5, 4, 5.54, 7, 9, 10.02, 20]
    found = radial_share_within(5.54, AMAGER_DEG, density, at_km)
    assert found == pytest.approx([np.average(distance_km <= km, weights=density(r_km)) for km in at_km], abs=1e-4)
    hazard = Hazard(weight=lambda x, y: density(np.hypot(x, y)))
    demand = demand_from_shape(AMAGER, amager_exits(), 1, hazard=hazard, mixture=0)
    edges_km = demand.columns.near_km[::8]
    assert demand.share_within(edges_km) == pytest.approx(
        radial_share_within(5.54, AMAGER_DEG, density, edges_km), abs=2e-5
    )


def test_near_the_exits_the_share_is_that_of_three_half_discs():
    assert radial_share_within(5.54, AMAGER_DEG, lambda r: 1, [0.01]) == pytest.approx(
        1.5 * (0.01 / 5.54) ** 2, rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mixture": 0.5}, "needs a hazard"),
        ({"hazard": SURGE, "mixture": 1.5}, "mixture must be at most 1"),
        ({"hazard": lambda x, y: x}, "wrap a function"),
        ({"hazard": Hazard(lambda x, y: x - 5)}, "0 or more"),
        ({"hazard": Hazard(lambda x, y: math.hypot(x, y))}, "must take arrays"),
        ({"hazard": Hazard(weight=lambda x, y: math.inf)}, "must be finite"),
        ({"hazard": Hazard(lambda x, y: math.inf)}, "reaches no part"),
        ({"hazard": Hazard(lambda x, y: math.inf), "mixture": 0.5}, "reaches no part"),
    ],
)
def test_bad_hazards_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        demand_from_shape(SQUARE, exits_at((0, 0)), 1, **options)
