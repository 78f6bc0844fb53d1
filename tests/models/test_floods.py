import math
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from sample_shapes import AMAGER

from ocp.errors import InputError
from ocp.models.hazards.floods import ShallowWater, Surge
from ocp.models.hazards.shallow_water import flow

G = 9.81
WAVE_MPS = math.sqrt(G * 3)


def final(*args, **options):
    return deque(flow(*args, **options), 1)[0]


def order(errors):
    return -np.polyfit(np.arange(len(errors)), np.log2(errors), 1)[0]


def ritter_m(x_m, time_s):
    return np.clip((2 * WAVE_MPS - x_m / time_s) / 3, 0, WAVE_MPS) ** 2 / G


@pytest.mark.parametrize("slope", [0, 0.002])
def test_a_dam_break_converges_to_ritter(slope):
    # On an even slope, Ritter's wave slides downhill as a whole. The kinks limit any scheme to first order.
    errors = []
    for cells in (100, 200, 400, 800):
        x_m = (np.arange(cells) + 0.5) * 2000 / cells - 1000
        water = final(slope * x_m, np.where(x_m < 0, 3.0, 0), 2000 / cells, until_s=60)
        exact_m = ritter_m(x_m + G * slope * 60**2 / 2, 60)
        errors.append(np.abs(water.depth_m - exact_m)[x_m > -500].sum() / exact_m[x_m > -500].sum())
    assert order(errors) > 0.95
    assert errors[-1] < 0.003


def test_a_smooth_wave_converges_at_second_order():
    errors = []
    for cells in (25, 50, 100):
        x = (np.arange(cells) + 0.5) / cells
        water = final(np.zeros(cells), 3 + 1e-6 * np.cos(math.pi * x), 100 / cells, until_s=30)
        standing_m = 3 + 1e-6 * np.cos(math.pi * x) * math.cos(math.pi * WAVE_MPS * 30 / 100)
        errors.append(np.abs(water.depth_m - standing_m).mean())
    assert order(errors) > 1.8


def test_the_open_shore_lets_in_ritters_discharge():
    water = final(np.zeros(200), np.zeros(200), 5.0, until_s=60, sea_depth_m=3)
    assert water.entered_m2 == pytest.approx(8 / 27 * 3 * WAVE_MPS * 60, rel=1e-6)


beds = st.lists(st.floats(0, 4), min_size=10, max_size=30).map(np.array)


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(beds, st.booleans())
def test_a_lake_with_islands_stays_at_rest(bed_m, is_open):
    bed_m[0] = 0
    depth_m = np.maximum(2 - bed_m, 0)
    water = final(bed_m, depth_m, 10.0, until_s=60, sea_depth_m=2 if is_open else None)
    assert water.depth_m == pytest.approx(depth_m, abs=1e-12)
    assert water.discharge_m2ps == pytest.approx(0, abs=1e-12)


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(beds, st.sampled_from([None, 3.0]), st.sampled_from([0, 0.05]))
def test_mass_is_conserved_through_wetting_and_drying(bed_m, sea_depth_m, manning):
    depth_m = np.where(np.arange(bed_m.size) < 4, 3.0, 0)
    water = final(bed_m, depth_m, 10.0, until_s=60, sea_depth_m=sea_depth_m, manning=manning)
    assert 10 * water.depth_m.sum() == pytest.approx(120 + water.entered_m2, rel=1e-12)
    assert water.depth_m.min() >= 0
    assert sea_depth_m or abs(water.entered_m2) < 1e-12


def test_friction_brings_a_sheet_to_mannings_speed():
    x_m = np.arange(400) * 20.0
    water = final(-0.01 * x_m, np.full(400, 0.5), 20.0, until_s=300, manning=0.04)
    assert water.discharge_m2ps[200] == pytest.approx(0.5 ** (5 / 3) * math.sqrt(0.01) / 0.04, rel=1e-6)


def test_arrival_on_flat_land_converges_to_ritters_front():
    exact_min = 800 / (2 * WAVE_MPS - 3 * math.sqrt(G * 0.1)) / 60
    found_min = [ShallowWater(length_km=1, rise_m=0, wet_m=0.1, cells=n).arrival_min(0.8) for n in (100, 400)]
    assert abs(found_min[1] - exact_min) < abs(found_min[0] - exact_min) / 2
    assert found_min[1] == pytest.approx(exact_min, rel=0.02)


@pytest.mark.parametrize("cells", [333, 667])
def test_the_run_up_on_amager_stops_where_a_frictionless_front_does(cells):
    # The tip sets out at twice the wave speed and slows under gravity, so it climbs to twice the depth.
    inland_km = np.linspace(0, 11.08, 5000)
    times_min = ShallowWater(length_km=11.08, wet_m=1e-5, cells=cells, duration_min=30).arrival_min(inland_km)
    assert inland_km[np.isfinite(times_min)].max() == pytest.approx(2 * 3 / 10 * 11.08, abs=11.08 / cells)


def test_with_friction_the_flood_is_later_but_fills_the_low_land():
    inland_km = [0.1, 0.28, 0.7]
    smooth, rough = (ShallowWater(length_km=1, cells=100, manning=n).arrival_min(inland_km) for n in (0, 0.1))
    assert (smooth[:2] < rough[:2]).all()
    assert np.isfinite(rough).tolist() == [True, True, False]


@pytest.mark.parametrize(("crest_m", "holds"), [(8, True), (2, False)])
def test_a_dike_thinner_than_a_cell_counts(crest_m, holds):
    bed = [(0, 0), (0.3, 0), (0.301, crest_m), (0.302, 0), (1, 0)]
    before, behind = ShallowWater(length_km=1, bed=bed, cells=50).arrival_min([0.2, 0.9])
    assert math.isfinite(before)
    assert math.isinf(behind) == holds


def test_the_printed_surge_crosses_in_60_minutes_and_its_front_in_24():
    surge = Surge(length_km=11.08)
    assert surge.arrival_min(11.08) == pytest.approx(60, abs=0.5)
    assert surge.front_km(23.5) < 11.08 < surge.front_km(24.5)


def test_the_surge_comes_from_the_given_side_with_a_floor():
    surge = Surge(length_km=11.08)
    middle_min, far_min = surge.arrival_min([5.54, 11.08])
    assert surge.over(AMAGER).at([5.54, 0, -5.54], 0)[0] == pytest.approx([1, middle_min, far_min])
    arrival_min, weight = surge.over(AMAGER, from_deg=-90, floor_min=4).at(0, [-5.54, 5.54])
    assert arrival_min == pytest.approx([4, far_min])
    assert weight == pytest.approx([1 / 4, 1 / far_min])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bed": [(0, 0), (2, 1), (1, 2)]}, "point 3 of bed"),
        ({"bed": [(1, 0), (2, 1)]}, "start at the shore"),
        ({"bed": [0, 1]}, "pairs"),
        ({"wet_m": 5}, "wet_m"),
        ({"cells": 10**8}, "over the limit"),
    ],
)
def test_bad_floods_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        ShallowWater(length_km=1, **options)
