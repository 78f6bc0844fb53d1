"""From a map to orders through the command line, on the made-up town and on two real places."""

import json
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
import stepped_replay
from commands import summary_of
from map_making import TOWN, read_rows
from public_data import DATA
from pytest import approx
from shapely.geometry import shape

import ocp
from ocp.evaluation.latest_orders import trial_samples
from ocp.evaluation.scorer import Scorer
from ocp.files.io.rasters import read_raster
from ocp.geo import reproject
from ocp.models.findings import LOSSES
from ocp.models.scenarios import noise
from ocp.problem.detours import orders_for


def planned(out, source, files, *flags):
    """Build and solve. Every zone must get one order, and the orders as issued must give the figures shown."""
    named = [word for flag, name in files.items() for word in (f"--{flag}", source / name)]
    built = summary_of("build", *named, *flags, "--out", out / "case")
    solved = summary_of("solve", out / "case", "--policy", "orders", "--out", out / "orders")
    assert solved["status"] == "optimal", solved["message"]
    orders = read_rows(out / "orders" / "orders.csv")
    assert len({order["zone"] for order in orders}) == len(orders) == built["zones"]
    assert sum(float(order["vehicles"]) for order in orders) == approx(built["vehicles"])

    rows = ("{zone},{order_min},{order_min},1,{route}\n".format(**order) for order in orders)
    (out / "issued.csv").write_text("zone,start_min,end_min,share,route\n" + "".join(rows), encoding="utf-8")
    issued = summary_of("simulate", out / "case", "--plan", out / "issued.csv")
    for key in ("mean_delay_min", "clear90_min", "clear100_min"):
        assert issued[key] == approx(solved[key])
    return built, solved, orders


@pytest.mark.validation
def test_the_town(tmp_path):
    files = {"roads": "roads.osm", "population": "population.csv", "exits": "exits.csv"}
    files |= {"zones": "zones.geojson", "mobilisation": "response.csv"}
    _, solved, orders = planned(tmp_path, TOWN, files, "--choose-exits")
    # Left alone, 1,566 cars use the bridge at 15 a minute. The exits pass 15, 20 and 40 a minute. With one exit for
    # each of ten zones of 348, the best split is 2, 3 and 5, which keeps the second busy for 52.2 min. A zone that is
    # sent to the nearest exits can do better.
    assert 1566 / 15 < solved["no_control"]["clear100_min"] < 1566 / 15 + 2
    assert 3480 / (15 + 20 + 40) < solved["clear100_min"] < 52.2
    assert solved["mean_road_min"] < solved["no_control"]["mean_road_min"] / 2
    assert len(solved["exits"]) == 3
    told = [order["exit"].split("; ") for order in orders]
    for load in solved["exits"]:
        wholly, partly = told.count([load["name"]]), sum(load["name"] in exits for exits in told)
        assert 348 * wholly - 1e-6 <= load["vehicles"] <= 348 * partly + 1e-6

    drawn = json.loads((tmp_path / "orders" / "orders.geojson").read_text(encoding="utf-8"))["features"]
    given = json.loads((TOWN / "zones.geojson").read_text())["features"]
    outlines = {feature["properties"]["name"]: shape(feature["geometry"]) for feature in given}
    for feature, order in zip(drawn, orders, strict=True):
        shown = feature["properties"]
        assert (shown["zone"], shown["exit"]) == (order["zone"], order["exit"])
        assert shown["order_min"] == float(order["order_min"])
        assert shape(feature["geometry"]).hausdorff_distance(outlines[order["zone"]]) < 1e-5


@pytest.mark.public_data
def test_amager_clears_near_its_limit_and_a_second_simulator_agrees(tmp_path):
    files = {"roads": "matsim_network.xml.gz", "population": "population_points.geojson", "exits": "exits.csv"}
    built, solved, orders = planned(tmp_path, DATA / "amager", files, "--vehicles-per-person", 0.24, "--choose-exits")
    capacities_vph = {row["name"]: float(row["capacity_vph"]) for row in read_rows(DATA / "amager" / "exits.csv")}
    assert (
        60 * built["vehicles"] / sum(capacities_vph.values()) < solved["clearance_bound_min"] < solved["clear100_min"]
    )
    assert solved["clear100_min"] <= 220
    assert solved["mean_road_min"] <= 35
    assert (tmp_path / "orders" / "report.html").stat().st_size < 10_000_000
    assert max(float(order["all_out_min"]) for order in orders) == approx(solved["clear100_min"], abs=0.1)
    promised = [solved[key] for key in ("mean_delay_min", "clear90_min", "clear100_min", "mean_road_min")]
    assert stepped_replay.replay(tmp_path / "orders") == approx(promised, rel=0.04)
    # A zone may list a second exit, for the few homes that one-way roads leave no choice.
    assert {order["exit"] for order in orders} >= set(capacities_vph)


@pytest.mark.public_data
def test_roxborough_with_its_response_curve_and_fire(tmp_path):
    files = {"roads": "filtered_colorado-latest.osm.pbf", "population": "small_population.csv", "exits": "exits.csv"}
    files |= {"hazard": "TOA.asc", "mobilisation": "Observed_average.csv"}
    _, solved, _ = planned(tmp_path, DATA / "roxborough", files)
    # The curve reaches 90% at 57 min and ends at 105, and the longest trip takes 25 min. No order can beat the curve.
    assert solved["clear90_min"] > 57
    assert 105 < solved["clear100_min"] < 105 + 30
    assert solved["mean_delay_min"] <= solved["no_control"]["mean_delay_min"] * 1.01
    assert solved["caught_vehicles"] == 0

    # The published raster says when the fire touches each trigger line.
    result, fire = ocp.load_result(tmp_path / "orders"), read_raster(DATA / "roxborough" / "TOA.asc")
    features = json.loads((tmp_path / "orders" / "triggers.geojson").read_text())["features"]
    assert len(features) == len(solved["trigger_min"]) > 0
    for feature in features:
        zone, line = feature["properties"]["zone"], shapely.geometry.shape(feature["geometry"])
        touched_min = np.nanmin(fire.sample(*reproject(shapely.get_coordinates(line), "EPSG:4326", "EPSG:32613").T))
        for after_min, is_saved in ((0, True), (30, False)):
            times = dict.fromkeys(("start_min", "end_min"), float(touched_min) + after_min)
            plan = ocp.Plan([replace(own, **times) if own.zone == zone else own for own in result.plan])
            setup = trial_samples(result.case, noise.CERTAIN, 0)[-1]
            lost = Scorer(result.case)(orders_for(result.case, plan), setup).use.zone_losses.sum(axis=0)
            assert (lost[result.case.demand.zones.index(zone)] == 0) == is_saved


@pytest.mark.public_data
def test_roxborough_with_two_fires_and_a_closed_road(tmp_path):
    source, grid = DATA / "roxborough", (DATA / "roxborough" / "TOA.asc").read_text().splitlines()
    # The second fire is the published one, started 3.5 km further west and 1.5 km further north.
    moved = [*grid[:2], "xllcorner 487499", "yllcorner 4363780", *grid[4:]]
    (tmp_path / "nearer.asc").write_text("\n".join(moved))
    files = {"roads": "filtered_colorado-latest.osm.pbf", "population": "small_population.csv", "exits": "exits.csv"}
    flags = [word for flag, name in files.items() for word in (f"--{flag}", source / name)]
    flags += ["--hazard", source / "TOA.asc", "--hazard", tmp_path / "nearer.asc", "--hazard-crs", "EPSG:32613"]
    summary_of("build", *flags, "--choose-exits", "--zone-count", 8, "--out", tmp_path / "case")
    links = read_rows(tmp_path / "case" / "link.csv")
    # The last stretch of Brown Fox Trail, which most of the town would take.
    (ends,) = ({row["from_node_id"], row["to_node_id"]} for row in links if row["link_id"] == "10386579_3")
    with (tmp_path / "case" / "case.toml").open("a", encoding="utf-8") as stream:
        for row in (row for row in links if {row["from_node_id"], row["to_node_id"]} == ends):
            stream.write(f'[[events]]\nat_min = 0\nlink = "{row["link_id"]}"\ncapacity_vph = 0\n')
    solved = summary_of("solve", tmp_path / "case", "--policy", "orders", "--out", tmp_path / "orders")
    assert list(solved["by_scenario"]) == ["TOA", "nearer"]
    for own in solved["by_scenario"].values():
        assert own["clearance_bound_min"] <= (own["clear100_min"] or math.inf)
        lost = [sum(run[key] for key in LOSSES) for run in (own, own["no_control"])]
        assert lost[0] <= lost[1] + 1

    paths = read_rows(tmp_path / "orders" / "paths.csv")
    assert all(path["exit"] for path in paths)
    assert not [step for path in paths for step in pairwise(path["nodes"].split()) if set(step) == ends]
    stressed = summary_of("stress", tmp_path / "orders")
    assert all(list(row["by_scenario"]) == ["TOA", "nearer"] for row in stressed["table"])
