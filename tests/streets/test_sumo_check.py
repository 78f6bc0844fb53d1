"""`ocp check` on small places, with SUMO itself."""

import gzip
import importlib.util
import json
import shutil

import numpy as np
import pytest
from commands import shown_by, summary_of
from map_making import Sketch, read_rows
from pytest import approx
from street_making import two_bridges

import ocp
from ocp.experiments.sumo.importing import NET_FILE
from ocp.experiments.sumo.network import SumoNetwork

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("sumo"), reason="the extra sumo is not installed")
ROAD = {"highway": "primary", "name": "Main Street", "lanes": "2", "maxspeed": "60"}


def checked(folder, *flags):
    return summary_of("check", folder, *flags)


def simulated(case, out):
    shown_by("simulate", case, "--out", out)
    return out


def test_on_stated_capacities_the_simulators_agree(tmp_path):
    shown_by("solve", two_bridges(tmp_path).write(), "--policy", "orders", "--out", tmp_path / "orders")
    result, found = ocp.load_result(tmp_path / "orders"), checked(tmp_path / "orders")
    for name, replay in (("plan", result.replay), ("no_control", result.no_control)):
        assert found[name]["ours"].keys() >= {"mean_delay_min", "clear90_min", "clear100_min"}
        assert found[name]["ours"] == approx({key: getattr(replay, key) for key in found[name]["ours"]}, rel=1e-3)
        # SUMO's drivers differ in speed, and follow the slowest: that adds up to 2 min to a 4 km trip.
        assert found[name]["sumo"] == approx(found[name]["ours"], rel=0.02, abs=2)
        assert (found[name]["cars"], found[name]["cars_without_route"], found[name]["teleports"]) == (900, 0, 0)
    (queue,) = found["no_control"]["queues"]
    assert queue["sumo_vph"] == approx(600, rel=0.05)
    kept = {path.name for path in (tmp_path / "orders" / "check" / "sumo").iterdir()}
    assert {"plan.sumocfg", "plan.rou.xml.gz", "plan.log", "streets.net.xml.gz"} <= kept
    assert ocp.load_result(tmp_path / "orders") == result
    answer = (tmp_path / "orders" / "report.html").read_text(encoding="utf-8").partition("Has SUMO checked it?")[2]
    assert answer.index("Yes.") < answer.index("but not those capacities") < answer.index("The times")


@pytest.mark.validation
def test_lasting_changes_hold_from_the_start_and_closures_are_left_out(tmp_path):
    events = [{"at_min": 20, "link": "jX", "factor": 1.5}, {"at_min": 5, "link": "aj", "factor": 0}]
    run = simulated(two_bridges(tmp_path).write(events=events), tmp_path / "run")
    found = checked(run)["no_control"]
    assert [found[whose]["clear100_min"] for whose in ("ours", "sumo")] == approx([2 + 900 / 15] * 2, abs=2)
    assert "NOT THE WHOLE CASE" in shown_by("check", run)
    with pytest.raises(ocp.InputError, match="take the events out"):
        shown_by("check", run, "--calibrate")


@pytest.mark.validation
def test_a_reversal_is_another_lane_on_the_map_that_sumo_reads(tmp_path):
    ways = [([(0, 0), (2, 0)], ROAD | {"name": "Wide", "lanes": "3", "oneway": "yes"}), ([(2, 0), (3, 0)], ROAD)]
    first = simulated(Sketch(tmp_path).roads(ways).homes((0, 0, 1500)).exits(East=(3, 0)).build().case, tmp_path / "a")
    shown_by("contraflow", first, "--budget-km", 1.5, "--lane-share", 1, "--workers", 1)
    before, after = checked(first)["no_control"], checked(first / "contraflow" / "plan")["plan"]
    assert after["ours"]["clear100_min"] - 3 == approx((before["ours"]["clear100_min"] - 3) / 2, rel=0.02)
    assert after["sumo"]["clear100_min"] < 0.8 * before["sumo"]["clear100_min"]


def crawl(folder):
    """A road with 200 m at walking pace. Our rules give it 1,600 veh/h, which no queue at that speed discharges."""
    ways = [([(0, 0), (2, 0)], ROAD), ([(2, 0), (2.2, 0)], ROAD | {"maxspeed": "7"}), ([(2.2, 0), (3, 0)], ROAD)]
    return Sketch(folder).roads(ways).homes((0, 0, 600)).exits(East=(3, 0))


@pytest.mark.validation
def test_calibration_finds_what_our_rules_miss(tmp_path):
    first = simulated(crawl(tmp_path).build().case, tmp_path / "first")
    shown = shown_by("check", first, "--calibrate", "--out", tmp_path / "calibrated")
    assert "SLOWER IN SUMO" in shown
    before = json.loads((tmp_path / "calibrated" / "summary.json").read_text())
    assert before["no_control"]["difference_pct"]["clear90_min"] > 50
    changed = [row for row in read_rows(tmp_path / "calibrated" / "link.csv") if row["calibrated"] == "true"]
    assert min(float(row["capacity"]) for row in changed) < 900

    after = checked(simulated(tmp_path / "calibrated", tmp_path / "second"))["no_control"]
    assert after["sumo"] == before["no_control"]["sumo"]
    assert after["ours"] == approx(after["sumo"], rel=0.1)


@pytest.mark.validation
def test_a_capacity_that_the_user_counted_is_never_calibrated(tmp_path):
    sketch = crawl(tmp_path)
    sketch.build()
    table = sketch.out / "link.csv"
    table.write_text(table.read_text().replace(",1600,1600,", ",1500,1600,"))
    assert checked(simulated(sketch.out, tmp_path / "run"), "--calibrate")["changes"]["links"] == 0


@pytest.mark.validation
def test_a_map_that_has_moved_or_changed_is_asked_for(tmp_path):
    sketch = crawl(tmp_path)
    run = simulated(sketch.build().case, tmp_path / "run")
    moved = shutil.move(sketch.files["roads"], tmp_path / "moved & renamed.osm")
    with pytest.raises(ocp.InputError, match=r"roads\.osm: no such file.*--roads"):
        checked(run)
    assert checked(run, "--roads", moved)["sumo_network"] == "openstreetmap"
    moved.write_text(moved.read_text().replace('v="7"', 'v="70"'))
    with pytest.raises(ocp.InputError, match="is not the map of this case"):
        checked(run, "--roads", moved)


def test_what_cannot_be_checked_is_refused(tmp_path):
    with pytest.raises(ocp.InputError, match="holds no result"):
        checked(tmp_path)
    with pytest.raises(ocp.InputError, match="has no streets"):
        checked(simulated("three-cohorts", tmp_path / "table"))
    run = simulated(two_bridges(tmp_path).write(), tmp_path / "run")
    with pytest.raises(ocp.InputError, match="is an input"):
        checked(run, "--out", run)


def test_a_turn_from_a_bus_lane_is_not_among_the_routes(tmp_path):
    def edge(name, *allowed):
        lanes = (f'<lane id="{name}_{i}" length="9" speed="9" {who}/>' for i, who in enumerate(allowed))
        return f'<edge id="{name}">{"".join(lanes)}</edge>'

    turns = [f'<connection from="{a}" to="{b}" fromLane="{lane}" toLane="0"/>' for a, b, lane in ("ac0", "ab1", "bc0")]
    parts = [edge("a", 'allow="bus"', 'disallow="tram"'), edge("b", ""), edge("c", 'allow="passenger bus"'), *turns]
    (tmp_path / NET_FILE).write_bytes(gzip.compress(f"<net>{''.join(parts)}</net>".encode()))
    network = SumoNetwork(None, np.zeros(0, dtype=int), tmp_path, is_osm=False)
    assert (network.route([0, 2]), network.lanes) == ([0, 1, 2], [1, 1, 1])
