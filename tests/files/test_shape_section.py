import math
import subprocess
import sys

import numpy as np
import pytest
from sample_shapes import hazard_rates

from ocp.errors import InputError
from ocp.files.case.case_file import input_files, load_case

SQUARE = """
[network]
lane_km = 100
diagram = "greenshields"
free_speed_kmh = 50
jam_density_vpkm = 120

[demand]
shape = "polygon"
vertices_km = [[0, 0], [2, 0], [2, 2], [0, 2]]
vehicles = 1000

[[exits]]
name = "Gate"
x_km = 0
y_km = 0
"""
GRID = "ncols 2\nnrows 2\nxllcorner 5000\nyllcorner 7000\ncellsize 1000\n0.5 -9999\n2 -9999\n"
RASTER = 'source = "raster"\nfile = "fire.asc"\ncoordinate_unit = "m"\norigin = [5000, 7000]\ntime_unit = "h"'
TABLE = 'source = "table"\nfile = "fire.csv"'
POINTS = "x (m);y (m);Hazard (h)\n500;1500;0,5\n500;500;2\n1500;500;\n1500;1500;\n"


def square_with(folder, hazard, files=None):
    for name, text in {"fire.asc": GRID, "fire.csv": POINTS, **(files or {})}.items():
        (folder / name).write_text(text)
    (folder / "case.toml").write_text(f"{SQUARE}\n[hazard]\n{hazard}\n")
    return folder / "case.toml"


def test_amager_loads_without_the_heavy_libraries():
    code = "import sys; from ocp.files.case.case_file import load_case; load_case('amager'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "ocp.models.zoning" in loaded
    assert not {"shapely", "scipy.stats"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "capacity_vph"), [("amager", 0), ("amager-bridges", 80_000), ("amager-flood", 80_000)]
)
def test_the_amager_cases_share_one_island(name, capacity_vph):
    case = load_case(name)
    assert case.demand.vehicles == pytest.approx(225_746 * 0.6)
    assert case.demand.mean_distance_km == pytest.approx(4.3927, rel=1e-4)
    assert 60 * case.queue_capacity_vpm.sum() == pytest.approx(capacity_vph)
    assert np.isfinite(case.demand.columns.hazard_min).all() == (name == "amager-flood")


def test_the_dumbbell_has_half_its_people_beyond_the_corridor():
    demand = load_case("dumbbell").demand
    disc = math.pi / (2 * math.pi + 0.8)
    assert demand.share_within([0.5, 3, 4.5]) == pytest.approx([disc / 4, 0.5, 0.5 + 0.3 * disc / math.pi], abs=1e-3)
    before, after = np.interp([0.85, 1.5], *hazard_rates(demand))
    assert after < before / 10


def test_only_the_light_load_fits_on_the_road_at_once():
    for name in ("dumbbell", "rectangle"):
        case = load_case(name)
        assert case.demand.vehicles > 2 * case.network.critical_vehicles
    case = load_case("light-load")
    assert case.demand.vehicles < case.network.critical_vehicles
    assert (np.diff(hazard_rates(case.demand)[1]) > 0).all()


def test_overrides_switch_the_surge_on():
    def mean_km(**keys):
        overrides = {f"hazard.{key}": value for key, value in {"source": "surge", **keys}.items()}
        return load_case("amager", overrides).demand.mean_distance_km

    plain, third, two_thirds = mean_km(mixture=1), mean_km(mixture=2 / 3, floor_min=1), mean_km(mixture=1 / 3)
    assert two_thirds - plain == pytest.approx(2 * (third - plain), rel=1e-3)
    assert plain < mean_km(mixture=2 / 3, floor_min=10) < third


@pytest.mark.parametrize(("hazard", "name"), [(RASTER, "fire.asc"), (TABLE, "fire.csv")])
def test_a_raster_and_a_table_give_each_quarter_its_time(tmp_path, hazard, name):
    path = square_with(tmp_path, hazard)
    rows = load_case(path).demand.columns
    for time_min, vehicles, mean_km in ((30, 250, 1.609), (120, 250, 0.765), (math.inf, 500, 1.874)):
        own = rows.hazard_min == time_min
        assert rows.vehicles[own].sum() == pytest.approx(vehicles, abs=1)
        middle_km = (rows.near_km + rows.far_km) / 2
        assert np.average(middle_km[own], weights=rows.vehicles[own]) == pytest.approx(mean_km, abs=0.005)
    assert input_files(path) == [path, tmp_path / name]


def test_a_sea_wall_in_the_bed_keeps_half_the_square_dry(tmp_path):
    hazard = 'source = "shallow-water"\ncells = 100\nfrom_deg = 90\nbed = [[0, 0], [0.999, 0], [1, 20], [2, 20]]'
    rows = load_case(square_with(tmp_path, hazard)).demand.columns
    wet = np.isfinite(rows.hazard_min)
    assert rows.vehicles[wet].sum() == pytest.approx(500, abs=11)
    assert rows.far_km[wet].min() > 1


@pytest.mark.parametrize(
    ("hazard", "files", "message"),
    [
        ("mixture = 0.5", {}, "hazard.source is missing"),
        ('source = "surg"', {}, "nearest known one is 'surge'"),
        ('source = "surge"\nmixtur = 1', {}, "nearest known one is 'mixture'"),
        ('source = "surge"\nmanning = 0.03', {}, "hazard.manning does not go with"),
        ('source = "surge"\nfloor_min = 0', {}, "hazard.floor_min must be at least"),
        ('source = "surge"\nrise_m = 0', {}, "hazard.rise_m must be above 0"),
        ('source = "table"', {}, "hazard.file is missing"),
        ('source = "raster"\nfile = "fire.asc"', {}, "hazard.coordinate_unit is missing"),
        (RASTER.replace("5000", "0"), {}, "reaches no part of the shape"),
        (RASTER, {"fire.asc": GRID.replace("-9999", "-1")}, "fire.asc: holds the negative value -1"),
        (RASTER, {"fire.prj": 'GEOGCS["WGS 84"]'}, "fire.asc: is in degrees"),
        (TABLE, {"fire.csv": "x,y,hazard_min\n1,1,5\n"}, "gives no unit"),
        (TABLE, {"fire.csv": "x_km,y_km\n1,1\n"}, "needs a column hazard_min"),
        (TABLE, {"fire.csv": "x_km,y_km,hazard_min\n1,1,-5\n"}, "row 2, column 'hazard_min': must be 0 or more"),
        (TABLE, {"fire.csv": "x_km,y_km,hazard_min\n1,1,5\n1,1,6\n"}, "row 3: row 2 gives other values"),
        (TABLE, {"fire.csv": "x_km,y_km,hazard_min\n500,500,5\n"}, "no point is near the shape"),
    ],
)
def test_a_wrong_hazard_is_named(tmp_path, hazard, files, message):
    with pytest.raises(InputError, match=message):
        load_case(square_with(tmp_path, hazard, files))


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("amager", {"demand.radius": 3}, "nearest known one is 'radius_km'"),
        ("amager", {"demand.shape": "disk"}, "nearest known one is 'disc'"),
        ("amager", {"demand.vehicles": None}, "demand.vehicles is missing"),
        ("amager", {"demand.zones": 0}, "demand.zones must be at least 1"),
        ("amager", {"demand.radius_km": 3}, "exit 'Knippelsbro' is 2.54 km outside"),
        ("amager", {"demand.distribution": "expon"}, "exactly one of"),
        ("rectangle", {"demand.radius_km": 3}, "does not go with"),
        ("light-load", {"demand.distribution": "exponential"}, "unknown scipy.stats distribution"),
        ("light-load", {"demand.distribution": "describe"}, "unknown scipy.stats distribution"),
        ("light-load", {"demand.parameters": {"a": 2}}, "demand.parameters.b is missing"),
        ("light-load", {"demand.parameters": {"a": 2, "b": "2"}}, "demand.parameters.b must be a number"),
        ("light-load", {"demand.parameters": {"a": 2, "b": -2}}, "outside the range"),
        ("light-load", {"hazard.source": "surge"}, "has no places"),
    ],
)
def test_a_wrong_demand_table_is_named(name, overrides, message):
    with pytest.raises(InputError, match=rf"case\.toml: .*{message}"):
        load_case(name, overrides)
