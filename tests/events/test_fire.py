"""Plans that put the fewest caught first, and the latest time for each order."""

import json

import pytest
from map_making import CASES, TOWN, case_from, read_rows
from street_making import Town
from typer.testing import CliRunner

import ocp
from ocp.cli.main import app

FIRE = CASES / "hazard-ignored-by-orders" / "fire.asc"


def burning(folder, arrival_min):
    """The example town, whose western four zones of 348 vehicles burn at this time."""
    (folder / "fire.asc").write_text(FIRE.read_text().replace("20 -9999", f"{arrival_min} -9999"))
    options = {"zones": TOWN / "zones.geojson", "choose_exits": True, "hazard": folder / "fire.asc"}
    return case_from(TOWN, folder / "case", **options)


@pytest.mark.validation
def test_nobody_in_the_town_is_caught_though_the_exits_alone_are_too_slow(tmp_path):
    result = ocp.solve(burning(tmp_path, 20), policy="orders")
    assert (result.status, result.replay.lost_vehicles) == ("optimal", 0)
    assert "fewest caught first" in result.message
    assert min(result.no_control.caught_vehicles, result.no_control.caught_on_road_vehicles) > 300
    ordered_min = {release.zone: release.start_min for release in result.plan}
    assert len(result.replay.latest_order_min) == 4
    assert all(ordered_min[zone] <= time_min < 20 for zone, time_min in result.replay.latest_order_min.items())


def in_line(folder, arrival_min):
    """Zone b is the nearer, but the fire takes zone a and its road. The exit passes 10 a minute."""
    town = Town(folder, a=(0, 0), j=(3, 0), b=(3, 0.1), X=(3.1, 0)).road("aj", 600, hazard_min=arrival_min)
    town.road("bj", 3600).road("jX", 3600).exit("X", 600)
    return town.zone("a", 200, "X", hazard_min=arrival_min).zone("b", 100, "X")


@pytest.mark.quick_cases(policy=["orders"])
@pytest.mark.parametrize("policy", ["orders", "general"])
def test_where_some_must_be_caught_the_plan_catches_the_fewest_and_says_so(tmp_path, policy):
    # The road takes 3 min and then passes 10 a minute, so by minute 13 it has let out 100.
    result = ocp.solve(in_line(tmp_path, 13).case(), policy=policy)
    assert (result.status, result.replay.lost_vehicles) == ("caught", pytest.approx(100, abs=1))
    assert "loses the fewest" in result.message
    assert [(loss.name, loss.vehicles) for loss in result.replay.losses_by_zone] == [("a", result.replay.lost_vehicles)]
    assert result.replay.latest_order_min == {"a": None}


def test_the_latest_order_by_hand(tmp_path):
    case = in_line(tmp_path, 60).case()

    def replay(order_min):
        return ocp.simulate(case, ocp.Plan([ocp.Release("a", order_min, order_min), ocp.Release("b", 0, 0)]))

    # 3 min to the end of the road, and 20 min for all to pass it.
    (latest_min,) = replay(10).latest_order_min.values()
    assert latest_min == pytest.approx(60 - 3 - 20, abs=0.5)
    assert replay(latest_min).lost_vehicles == 0 < replay(latest_min + 0.7).lost_vehicles


def test_a_margin_moves_a_zone_to_a_route_that_keeps_clear(tmp_path):
    town = Town(tmp_path, a=(0, 0), j=(1, 0), X=(2, 0), Y=(1, -8)).road("aj", 3600).road("jY", 3600)
    town.road("jX", 3600, hazard_min=10).exit("X").exit("Y").zone("a", 60, "XY")
    plans = [ocp.solve(town.case({"hazard_margin_min": margin}), policy="orders").plan for margin in (0, 9)]
    assert [[release.route for release in plan] for plan in plans] == [["X"], ["Y"]]


@pytest.mark.validation
def test_the_files_and_the_terminal_tell_of_the_caught(tmp_path):
    folder, out = in_line(tmp_path, 13).write(), tmp_path / "out"
    done = CliRunner().invoke(app, ["solve", str(folder), "--policy", "orders", "--out", str(out)])
    assert done.exit_code == 0
    assert "NOT EVERYONE GETS OUT" in done.stdout
    assert "Caught on the road" in (out / "report.html").read_text(encoding="utf-8")
    assert {row["zone"]: row["latest_order_min"] for row in read_rows(out / "orders.csv")} == {"a": "too late", "b": ""}
    result = ocp.load_result(out)
    assert result.summary() == {
        k: v for k, v in json.loads((out / "summary.json").read_text()).items() if k != "format"
    }
    assert result.replay.losses_by_place[0].link == "aj"
