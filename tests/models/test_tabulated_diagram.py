"""A diagram from measured points: its curve, what the solvers read of it, and its files."""

import pickle

import numpy as np
import pytest
from backend_cases import WAYS, small
from hypothesis import given, settings, strategies as st
from tables import town

import ocp

# Flow peaks at 40 veh/km, between two points: 40 times (60 - 20).
BENT = ocp.TabulatedDiagram([0, 20, 50, 120], [60, 60, 30, 0])


def test_capacity_lies_between_the_points():
    figures = BENT.free_speed_kmh, BENT.critical_density_vpkm, BENT.capacity_vph, BENT.jam_density_vpkm
    assert figures == pytest.approx((60, 40, 1600, 120))


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 20)), max_size=12), st.integers(0, 10))
def test_any_falling_table_has_its_curve_as_the_least_branch_and_its_true_capacity(steps, first_vpkm):
    gaps_vpkm, falls_kmh = np.array([*steps, (7, 3)]).T
    points = first_vpkm + np.cumsum([0, *gaps_vpkm]), falls_kmh.sum() - np.cumsum([0, *falls_kmh])
    diagram = ocp.TabulatedDiagram(*points)
    density_vpkm = np.linspace(0, points[0][-1], 200 * points[0][-1] + 1)
    speed_kmh = np.interp(density_vpkm, *points)
    branches = [top / bottom for top, bottom in diagram.branches(density_vpkm)]
    np.testing.assert_allclose(np.minimum(np.min(branches, axis=0), diagram.free_speed_kmh), speed_kmh, atol=1e-8)
    for branch in branches:
        bends_down = np.diff(branch, 2) < -1e-7
        assert not (bends_down & (branch < speed_kmh + 1e-9)[1:-1]).any()
    assert diagram.capacity_vph == pytest.approx((density_vpkm * speed_kmh).max(), rel=1e-5)


def test_order_repeats_and_the_ends_do_not_change_the_curve():
    untidy = ocp.TabulatedDiagram(np.array([50, 150, 20, 120, 50]), (30, 0, 60, 0, 30))
    assert untidy.densities_vpkm == (50, 150, 20, 120, 50)
    assert untidy.jam_density_vpkm == 120
    assert untidy.speed_kmh([0, 10, 35, 85, 130]) == pytest.approx([60, 60, 45, 15, 0])
    assert pickle.loads(pickle.dumps(untidy)) == untidy


@pytest.mark.parametrize(
    ("densities", "speeds", "cause"),
    [
        ([0, 20, 30, 90], [60, 50, 52, 0], "rise from 50 km/h at 20 veh/km to 52 km/h at 30 veh/km.*fit"),
        ([0, 20, 20, 90], [60, 50, 52, 0], "repeated density, 52 km/h at 20 veh/km and 50"),
        ([0, 20, 90], [60, 50, 5], "jam density is unknown.*beyond 90 veh/km"),
        ([0, 90], [0, 0], "above 0 at the least density"),
        ([0, 20, 90], [60, 0], "2 values and densities_vpkm has 3"),
        ([0], [60], "at least 2"),
        ([0, -5, 90], [60, 50, 0], r"densities_vpkm\[1\] must be at least 0"),
        ([0, 20, 90], [60, np.nan, 0], r"speeds_kmh\[1\] must be a finite number"),
        (90, [60, 0], "must be a list of numbers"),
    ],
)
def test_bad_points_are_named(densities, speeds, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.TabulatedDiagram(densities, speeds)


def test_a_fit_finds_the_line_under_the_noise():
    random = np.random.default_rng(0)
    density_vpkm = random.uniform(0, 85, 4000).round()
    speed_kmh = np.abs(60 - 0.6 * density_vpkm + random.normal(0, 3, 4000))
    fitted = ocp.TabulatedDiagram([*density_vpkm, 100], [*speed_kmh, 0], fit=True)
    assert fitted.speed_kmh([10, 50, 90]) == pytest.approx([54, 30, 6], abs=0.7)
    assert fitted.capacity_vph == pytest.approx(1500, rel=0.02)
    with pytest.raises(ocp.InputError, match="jam density is unknown"):
        ocp.TabulatedDiagram(density_vpkm, speed_kmh, fit=True)


def test_a_fit_pools_only_the_points_that_rise():
    fitted = ocp.TabulatedDiagram([0, 20, 40, 60, 100], [60, 60, 20, 30, 0], fit=True)
    assert fitted.speed_kmh([0, 20, 50, 75]) == pytest.approx([60, 60, 25, 12.5])


def test_one_cohort_drives_at_the_speed_in_the_table():
    case = ocp.Case(ocp.Network(10, BENT), ocp.Demand([ocp.Trips("All", 850, 3.0)]))
    assert ocp.simulate(case).mean_delay_min == pytest.approx(60 * 3 / 15, rel=1e-6)


@pytest.mark.quick_cases(backend=["casadi"], formulation=["reduced"])
@pytest.mark.parametrize(("backend", "formulation"), WAYS)
def test_a_table_solves_as_the_diagram_that_it_samples(backend, formulation):
    exact = ocp.Trapezoidal(60, 1500, 120, 20)
    density_vpkm = [0, *np.linspace(25, 45, 9), *np.geomspace(50, 120, 8)]
    sampled = ocp.TabulatedDiagram(density_vpkm, exact.speed_kmh(density_vpkm))
    table, formula = (
        ocp.solve(small(ocp.Network(30, diagram), solver={"formulation": formulation}), backend=backend)
        for diagram in (sampled, exact)
    )
    assert table.nlp_objective == pytest.approx(formula.nlp_objective, rel=3e-3)
    assert table.lower_bound <= table.objective < table.no_control.objective


def test_it_is_saved_with_a_result_and_a_controller(tmp_path):
    noisy = ocp.TabulatedDiagram([0, 20, 40, 60, 100], [60, 60, 20, 30, 0], fit=True)
    result = ocp.solve(small(ocp.Network(30, noisy)), policy="metering")
    ocp.save_result(result, tmp_path / "result")
    assert ocp.load_result(tmp_path / "result") == result

    controller = ocp.Controller(town(network=ocp.Network(30, BENT)))
    waiting = {"Near": 700, "Middle": 600, "Far": 500}
    controller.step(ocp.Measurement(0, waiting, network=ocp.Network(25, noisy)))
    ocp.save_controller(controller, tmp_path / "state.json")
    later = ocp.Measurement(1, waiting | {"Near": 0})
    assert ocp.load_controller(tmp_path / "state.json").step(later).releases == controller.step(later).releases


def case_file(folder, keys, points=""):
    (folder / "mfd.csv").write_text(points)
    (folder / "demand.csv").write_text("zone,vehicles,distance_km\nAll,850,3\n")
    (folder / "case.toml").write_text(f'[network]\nlane_km = 10\n{keys}\n[demand]\ntable = "demand.csv"\n')
    return folder / "case.toml"


LISTS = 'diagram = "tabulated"\ndensities_vpkm = [0, 20, 50, 120]\nspeeds_kmh = [60, 60, 30, 0]'
FILE = 'diagram = "tabulated"\ntable = "mfd.csv"'


@pytest.mark.parametrize("keys", [LISTS, FILE], ids=["lists", "file"])
def test_a_case_file_holds_the_points(tmp_path, keys):
    path = case_file(tmp_path, keys, "Speed (km/h);Density (veh/km/lane)\n60;0\n60,0;20\n30;50\n0;120\n")
    assert ocp.load_case(path).network == ocp.Network(10, BENT)


def test_miles_are_converted(tmp_path):
    path = case_file(tmp_path, FILE, "Density (veh/mi),Speed (mph)\n0,50\n160,0\n")
    diagram = ocp.load_case(path).network.diagram
    assert (diagram.free_speed_kmh, diagram.capacity_vph) == pytest.approx((80.4672, 50 * 160 / 4))


@pytest.mark.parametrize(
    ("keys", "points", "cause"),
    [
        (FILE, "density_vpkm,speed\n0,50\n100,0\n", "row 1, column 'speed': the header gives no unit"),
        (FILE, "density_vpkm,speed_kmh\n0,50\n100,-1\n", "row 3, column 'speed_kmh'.*at least 0"),
        (FILE, "density_vpkm,speed_kmh\n0,50\n9,55\n100,0\n", "mfd.csv: speeds_kmh rise from 50"),
        (FILE + "\nspeeds_kmh = [1, 0]", "", "network.speeds_kmh does not go with a table"),
        ('table = "mfd.csv"', "", 'set diagram = "tabulated"'),
        (LISTS.replace("30, 0", "30, 1"), "", "network.speeds_kmh do not end at 0"),
        (LISTS.replace("30, 0", '"30", 0'), "", r"network.speeds_kmh\[2\] must be a number"),
    ],
)
def test_a_fault_in_a_file_is_placed(tmp_path, keys, points, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.load_case(case_file(tmp_path, keys, points))
