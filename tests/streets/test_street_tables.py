"""The GMNS tables as a planner edits them: what is wrong is named by its row, and what is right comes back whole."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from street_making import two_bridges

import ocp

SAVED = Path(__file__).parents[1] / "files" / "saved" / "streets"


def edited(folder, link, **columns):
    town = two_bridges(folder)
    town.links[link] |= columns
    return town


@pytest.mark.parametrize(
    ("link", "columns", "message"),
    [
        ("jX", {"to_node_id": "Z"}, r"row 4.*to_node_id.*unknown node 'Z'"),
        ("bj", {"capacity": -600}, r"row 3.*capacity.*at least 0"),
        ("bj", {"capacity": 0}, r"row 3.*capacity.*link 'bj' closed, zone 'b' is cut off"),
        ("aj", {"lanes": 0}, r"row 2.*lanes.*zone 'a' is cut off"),
        ("jY", {"capacity": "wide"}, r"row 5.*capacity.*'wide'"),
        ("jY", {"capacity": ""}, r"row 5.*capacity"),
        ("jY", {"free_speed": 0}, r"row 5.*free_speed"),
        ("jY", {"length": -1}, r"row 5.*length"),
        ("jY", {"link_id": "aj"}, r"row 5.*'aj' is the id of row 2"),
        ("jY", {"directed": "false"}, r"row 5.*one way"),
        ("jY", {"priority": "giveway"}, r"row 5.*give_way"),
        ("jY", {"geometry": "POINT (1 2)"}, r"row 5.*LINESTRING"),
    ],
)
def test_a_wrong_link_is_named_with_its_row_and_cause(tmp_path, link, columns, message):
    with pytest.raises(ocp.InputError, match=rf"link\.csv.*{message}"):
        edited(tmp_path, link, **columns).case()


def test_a_deleted_link_that_cuts_off_a_zone_is_refused(tmp_path):
    town = two_bridges(tmp_path)
    del town.links["bj"]
    with pytest.raises(ocp.InputError, match=r"row 3.*zone 'b' is cut off.*link\.csv"):
        town.case()


def test_the_command_gives_exit_code_2(tmp_path):
    command = [sys.executable, "-m", "ocp", "solve", edited(tmp_path, "jX", capacity=-1).write()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert "row 4" in done.stderr


def test_a_closed_bridge_sends_everyone_to_the_other(tmp_path):
    replay = ocp.simulate(edited(tmp_path, "jX", capacity=0).case())
    assert {load.name: load.vehicles for load in replay.bottlenecks}["Wide Bridge"] == approx(900)
    assert replay.clear100_min == approx(45 + 4, abs=0.1)


def test_miles_are_read_if_the_config_says_so(tmp_path):
    (tmp_path / "config.csv").write_text("long_length,speed\nmile,mph\n")
    links = two_bridges(tmp_path).case({"config": "config.csv"}).streets.links
    assert (links.length_km[0], links.speed_kmh[0]) == approx((1.609344, 60 * 1.609344))


def test_a_case_and_its_result_come_back_equal(tmp_path):
    town = edited(tmp_path, "jX", name='=HYPERLINK("x"), <b>Bridge</b>')
    town.banned.append(("aj", "jY"))
    case = town.case({"squeeze_after_s": 10, "drive_on": "left"}, uncertainty={"sigma": 0.01})
    assert ocp.load_case(ocp.save_case(case, tmp_path / "copy")) == case == pickle.loads(pickle.dumps(case))
    assert "'=HYPERLINK" in (tmp_path / "copy" / "link.csv").read_text()
    result = ocp.solve(case, policy="orders")
    ocp.save_result(result, tmp_path / "result")
    assert ocp.load_result(tmp_path / "result") == result
    ocp.write_report(result, tmp_path / "report.html")
    assert "&lt;b&gt;Bridge" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_second_format_still_opens():
    result = ocp.load_result(SAVED)
    assert {release.zone: release.route for release in result.plan} == {"a": "X", "b": "Y"}
    assert result.case.streets.links.name[2:] == ("Narrow Bridge", "Wide Bridge")
    assert result.case.provenance.left_out_people == 12
    assert (result.replay.clearance_bound_min, result.no_control.clear100_min) == approx((30, 92), abs=0.2)
    assert result.self_routed.simulator == "streets"
    assert ocp.simulate(result.case, result.plan).objective == approx(result.objective, rel=1e-3)
