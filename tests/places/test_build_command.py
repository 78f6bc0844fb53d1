"""The whole path, on the made-up town and on public data."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from map_making import TOWN, Sketch, box, collection, read_rows, said
from public_data import DATA
from pytest import approx
from typer.testing import CliRunner

from ocp.cli.build import build
from ocp.errors import InputError
from ocp.files.case.case_file import load_case
from ocp.files.maps import build_case

TOWN_FILES = {"roads": TOWN / "roads.osm", "population": TOWN / "population.csv", "exits": TOWN / "exits.csv"}


def run(files, *flags, charset="utf-8"):
    app = typer.Typer()
    app.command()(build)
    named = [part for key, path in files.items() for part in (f"--{key}", str(path))]
    return CliRunner(charset).invoke(app, [*named, *flags], catch_exceptions=False).stdout


def test_the_town_by_hand(tmp_path):
    files = TOWN_FILES | {"zones": TOWN / "zones.geojson", "mobilisation": TOWN / "response.csv", "out": tmp_path}
    report = json.loads(run(files, "--choose-exits", "--json"))
    # Streets: (4 x 1.6 + 5 x 1.2) km x 2 lanes. Ways out: 0.3 x 2, 0.6 x 2 and 1.0 x 4.
    assert report["lane_km"] == approx(24.8 + 0.6 + 1.2 + 4, rel=1e-4)
    assert report["free_speed_kmh"] == approx((25.4 * 40 + 1.2 * 60 + 4 * 80) / 30.6, rel=1e-4)
    assert (report["vehicles"], report["unreachable_people"]) == (20 * 290 * 0.6, 40)
    west, north, east = [0.3, *[0.7] * 3, *[1.1] * 4, 1.5], [0.6, 1, 1, 1, 1.4, 1.4], [1, 1.4, 1.4, 1.4, 1.8]
    assert [e["nearest_share"] for e in report["exits"]] == approx([len(km) / 20 for km in (west, north, east)])
    assert report["mean_distance_km"] == approx(sum(west + north + east) / 20, rel=1e-4)

    case = load_case(tmp_path)
    assert len(case.demand.streams) == 10 * 4
    assert [route for _, route in case.demand.streams[:4]] == ["nearest", "West Bridge", "North Road", "East Highway"]
    assert case.demand.stream_distance_km[:4] == approx([0.5, 0.5, 2.4, 2.8], rel=1e-4)
    assert case.behaviour.mean_lag_min == approx(0.3 * 1 + 0.5 * 3.5 + 0.2 * 7.5)
    assert set(case.place.outlines) == set(case.demand.zones)
    (island,) = read_rows(tmp_path / "people_to_check.csv")
    assert (island["people"], island["cause"]) == ("40", "no way to an exit")


def test_the_town_is_what_its_script_writes(tmp_path):
    runpy.run_path(str(TOWN / "make_town.py"))["main"](tmp_path)
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {
        p.name: p.read_text() for p in TOWN.iterdir() if p.suffix in (".osm", ".csv", ".geojson")
    }


def test_three_flags_are_enough_and_a_second_build_is_the_same(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "30.6 lane-km" in run(TOWN_FILES)
    first = {path.name: path.read_bytes() for path in Path("evacuation").iterdir()}
    run(TOWN_FILES, "--seed", "5")
    assert {path.name: path.read_bytes() for path in Path("evacuation").iterdir()} == first


def test_road_flags(tmp_path):
    flags = ["--default-lanes", "residential=1,tertiary=1", "--exclude", "track,secondary", "--json"]
    report = json.loads(run(TOWN_FILES | {"out": tmp_path}, *flags))
    assert report["lane_km"] == approx(12.4 + 0.3 + 4 + 0.05**0.5, rel=1e-4)
    with pytest.raises(InputError, match="class=lanes"):
        run(TOWN_FILES | {"out": tmp_path}, "--default-lanes", "2")


def test_assumed_values_are_marked_until_they_are_set(tmp_path):
    sketch = Sketch(tmp_path)

    def assumed(*flags):
        run(sketch.files | {"out": sketch.out}, *flags)
        lines = (sketch.out / "case.toml").read_text().splitlines()
        return [line.split()[0] for line in lines if "assumed" in line and not line.startswith("#")]

    network = ["lane_km", "diagram", "free_speed_kmh", "capacity_vph", "jam_density_vpkm"]
    assert assumed() == [*network, "table", "capacity_vph"]
    flags = ["--set", "exits.East.capacity_vph=500", "--set", "risk.beta=0.5", "--vehicles-per-person", "0.3"]
    assert assumed(*flags) == network
    case = load_case(sketch.out)
    assert (case.exits[0].capacity_vph, case.risk.beta, case.demand.vehicles) == (500, 0.5, 30)


def test_a_bad_setting_leaves_the_earlier_case(tmp_path):
    sketch = Sketch(tmp_path)
    before = sketch.case()
    with pytest.raises(InputError, match="lane_km"):
        sketch.build(overrides={"network.lane_kms": 3})
    assert load_case(sketch.out) == before


def test_an_input_is_never_overwritten(tmp_path):
    zones = collection((box(0, -1, 2, 1), {"name": "A"}))
    sketch = Sketch(tmp_path).file("zones", "zones.geojson", zones)
    with pytest.raises(InputError, match="is an input"):
        build_case(**sketch.files, out=tmp_path)
    assert sketch.files["zones"].read_text() == zones


@pytest.mark.parametrize("name", ["[bold]x[/]", "=1+1", 'a"b\nformat = 2', "\x1b[31mred", "007", "Total"])
def test_names_stay_text(tmp_path, name):
    way_out = {"type": "Point", "coordinates": [9.03, 0]}
    sketch = Sketch(tmp_path).file("exits", "e.json", collection((way_out, {"name": name})))
    sketch.file("zones", "z.json", collection((box(0, -1, 2, 1), {"name": name})))
    shown = run(sketch.files | {"out": sketch.out}, "--choose-exits")
    assert name.replace("\n", " ").replace("\x1b", " ") + " (capacity assumed)" in shown
    case = load_case(sketch.out)
    assert (case.demand.zones, case.exits[0].name) == ((name,), name)


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    sketch = Sketch(tmp_path).exits(Łódź=(4, 0))
    assert r"\u0141ód\u017a" in run(sketch.files | {"out": sketch.out}, charset="cp1252")


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r"needs osmium: pip install .bathtub-ocp\[places\]"):
        Sketch(tmp_path).build()


def test_imports_are_light():
    script = (
        "import sys, ocp.cli.build; print(sorted({'shapely', 'scipy', 'casadi'} & set(sys.modules)));"
        "import ocp.files.maps; print(sorted({'osmium', 'pyproj', 'rasterio'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n[]\n"


AMAGER = [DATA / "amager" / name for name in ("matsim_network.xml.gz", "population_points.geojson", "exits.csv")]


@pytest.mark.public_data
def test_amager(tmp_path):
    report = build_case(*AMAGER, out=tmp_path, vehicles_per_person=0.24, choose_exits=True)
    assert (round(report.lane_km), round(report.free_speed_kmh), round(report.unreachable_people)) == (2058, 51, 485)
    assert (round(report.mean_distance_km, 3), round(report.longest_distance_km, 2)) == (3.895, 16.98)
    assert report.vehicles == approx(0.24 * (195_473 - 485), abs=1)
    assert {e["name"]: e["nearest_share"] for e in report.exits} == approx(
        {"Knippelsbro": 0.517, "Sjællandsbroen": 0.316, "Langebro": 0.137, "Øresund": 0.030, "Kalvebod": 0.0003},
        abs=5e-4,
    )
    demand = load_case(tmp_path).demand
    assert len(demand.streams) == 40 * 6
    # Zones have to hang together by road, which some pay for in size.
    assert np.median(abs(40 * demand.zone_vehicles / demand.vehicles - 1)) < 0.05
    assert demand.zone_vehicles.max() < 1.5 * demand.vehicles / 40


@pytest.mark.public_data
def test_amager_with_districts_that_cover_only_its_north(tmp_path):
    report = build_case(*AMAGER, out=tmp_path, zones=DATA / "amager" / "copenhagen_districts.geojson")
    assert report.vehicles == approx(0.6 * (195_473 - 485), abs=1)
    assert 0 < report.unzoned_people < report.people / 2
    assert {"Amager Øst", "Amager Vest", "Zone 01"} <= set(load_case(tmp_path).demand.zones)


@pytest.mark.public_data
def test_roxborough(tmp_path):
    folder = DATA / "roxborough"
    files = [folder / name for name in ("filtered_colorado-latest.osm.pbf", "small_population.csv", "exits.csv")]
    report = build_case(*files, out=tmp_path, hazard=folder / "TOA.asc", mobilisation=folder / "Observed_average.csv")
    people = sum(int(row["People"]) for row in read_rows(files[1]))
    assert (report.vehicles, report.unreachable_people) == approx((0.6 * people, 0))
    assert said(report, "UTM zone 13N")
    case = load_case(tmp_path)
    assert case.behaviour.longest_lag_min == 105
    assert any(row.hazard_min for row in case.demand.rows)
