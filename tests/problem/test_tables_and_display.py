"""Plans, replays and sweeps as rows for a data frame, and as a notebook shows them."""

import csv
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from backend_cases import small

import ocp

pytestmark = pytest.mark.usefixtures("no_relaxation")
NAME = '<script>alert("&")</script>'


@pytest.fixture(scope="module")
def result():
    trips = [ocp.Trips(NAME, 1500, 1.0), ocp.Trips("Far", 900, 4.0)]
    return ocp.solve(small(trips=trips, name=NAME, constraints=[ocp.Limit(ocp.Delay(), 99, name=NAME)]))


def cells(shown):
    """Parsing fails on any tag that a name leaves open, and finds one that it closes."""
    page = ElementTree.fromstring(f"<div>{shown._repr_html_()}</div>")
    assert page.find(".//script") is None
    return [cell.text for cell in page.iter() if cell.text]


def test_tables_hold_the_rows_of_the_saved_files(result, tmp_path):
    ocp.save_result(result, tmp_path / "out")
    for table, name in ((result.plan.table(), "plan.csv"), (result.replay.table(), "trajectories.csv")):
        with (tmp_path / "out" / name).open(encoding="utf-8-sig") as file:
            saved = [row for row in csv.DictReader(file) if row.pop("run", "plan") == "plan"]
        numbers = [key for key in saved[0] if key != "zone"]
        assert [[row[key] for key in numbers] for row in table] == [
            pytest.approx([float(row[key]) for key in numbers], rel=1e-6) for row in saved
        ]


def test_the_series_add_up_to_the_delay(result):
    rows = result.replay.table()
    left_veh_min = sum((2400 - row["out_p50"]) * (row["end_min"] - row["start_min"]) for row in rows)
    assert left_veh_min / 2400 == pytest.approx(result.replay.mean_delay_min)


def test_a_result_shows_its_figures_and_escapes_names(result):
    shown = cells(result)
    assert {"optimal", f"{result.objective:.4g}", f"{result.no_control.objective:.4g}", "Far"} <= set(shown)
    assert shown.count(NAME) == 2 + sum(release.zone == NAME for release in result.plan)
    assert NAME in cells(result.replay)
    assert repr(result).startswith(f"Result(optimal: objective {result.objective:.4g}")
    assert len(repr(result)) < 140


def test_a_failed_solve_shows_why():
    failed = ocp.solve(small(constraints=[ocp.OutBy(1.0, 0.5)]), strict=False)
    assert failed.message in cells(failed)
    assert repr(failed) == "Result(infeasible: no plan)"


def test_a_long_plan_is_cut_short_and_says_so():
    shown = cells(ocp.Plan([ocp.Release(f"zone {i}", i, i) for i in range(2000)]))
    assert shown[0] == "Plan (the first 30 of 2,000 rows)"
    assert "zone 29" in shown
    assert "zone 30" not in shown


def test_a_sweep_shows_its_points():
    swept = ocp.sweep(lambda name: small(name=name), [NAME, "other"], policy="metering", workers=1)
    assert {NAME, "other", "optimal"} <= set(cells(swept))


def test_importing_ocp_loads_nothing_heavy():
    script = (
        "import sys, ocp; print(sorted({'numpy', 'casadi', 'shapely'} & set(sys.modules)));"
        "ocp.build_case; print(sorted({'casadi', 'osmium', 'pyproj', 'rasterio'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n[]\n"
