"""A hazard for each scenario, and one plan for them all."""

import json

import openpyxl
import pytest
from commands import command, shown_by, summary_of
from map_making import CASES, TOWN, read_rows
from pytest import approx
from street_making import Town

import ocp
from ocp.experiments.closed_loop import run_closed_loop

FIRE = CASES / "hazard-ignored-by-orders" / "fire.asc"
NORTH, SOUTH = "=north <b>", "south.1/2"
HAZARDS = {"hazards": {NORTH: "hazard_1_min", SOUTH: "hazard_2_min"}}


def fork(folder):
    """Each road takes a minute. The wide one to X burns at 6 in one scenario, and the narrow one at 16 in the other."""
    town = (
        Town(folder, a=(0, 0), X=(1, 0), Y=(-1, 0))
        .road("aX", 1200, hazard_min="", hazard_1_min=6)
        .road("aY", 600, hazard_2_min=16)
    )
    return town.exit("X").exit("Y").zone("a", 200, "XY")


def hedged(town, north=0.5, **tables):
    return town.case(HAZARDS, uncertainty={"scenarios": {NORTH: north, SOUTH: 1 - north}}, **tables)


def test_each_scenario_has_the_figures_of_a_case_with_its_hazard_alone(tmp_path):
    town, plan = fork(tmp_path), ocp.Plan([ocp.Release("a", 0, 0, 1, "X")])
    both = ocp.simulate(hedged(town, 0.25), plan)
    for name, column in HAZARDS["hazards"].items():
        for link in town.links.values():
            link["hazard_min"] = link.get(column, "")
        own, alone = both.by_scenario[name].summary(), ocp.simulate(town.case(), plan).summary()
        assert own.pop("reservoir")["objective"] == approx(alone.pop("reservoir")["objective"])
        # These come from later starts, at which an order keeps off the road that the other fire would have burnt.
        for key in ("warning_needed_min", "trigger_min", "latest_order_min"):
            assert own.pop(key) == alone.pop(key) or name == SOUTH
        assert own == alone
    assert both.lost_vehicles == approx(0.25 * both.by_scenario[NORTH].lost_vehicles) == approx(25, abs=1)
    assert both.summary()["by_scenario"][NORTH].keys() == both.summary().keys() - {"by_scenario"}


@pytest.mark.parametrize(("risk", "route"), [({}, "X"), ({"measure": "worst_case"}, "Y")])
def test_the_plan_is_hedged_under_the_cases_risk_measure(tmp_path, risk, route):
    # By X, 100 are lost in the unlikely scenario. By Y, 50 are lost in the likely one.
    result = ocp.solve(hedged(fork(tmp_path), 0.1, risk=risk), policy="orders")
    assert [release.route for release in result.plan] == [route]
    lost = [own.lost_vehicles for own in result.replay.by_scenario.values()]
    assert lost == approx([100, 0] if route == "X" else [0, 50], abs=1)


def test_a_zone_that_is_safe_only_before_and_after_the_fire_may_not_go_at_any_time(tmp_path):
    """From minute 5 it is sent south, and loses half there. From 15 it keeps off that road too."""
    replay = ocp.simulate(hedged(fork(tmp_path)), ocp.Plan([ocp.Release("a", 0, 0, 1, "X")]))
    assert replay.by_scenario[SOUTH].latest_order_min["a"] == approx(4.9, abs=0.15)
    assert replay.by_scenario[SOUTH].warning_needed_min["a"] == -4.5
    assert replay.by_scenario[NORTH].latest_order_min == replay.latest_order_min == {"a": None}


def test_an_order_keeps_off_a_road_that_any_scenario_has_burnt_by_then(tmp_path):
    replay = ocp.simulate(hedged(fork(tmp_path)), ocp.Plan([ocp.Release("a", 7, 7, 1, "X")]))
    assert replay.by_scenario[NORTH].turned_vehicles == 0
    assert [load.vehicles for load in replay.by_scenario[NORTH].exits] == approx([0, 200])


def test_every_output_shows_each_scenario_by_name_and_opens_again(tmp_path):
    case, out = hedged(fork(tmp_path)), tmp_path / "out"
    shown = shown_by("solve", tmp_path, "--policy", "orders", "--out", out)
    result, summary = ocp.load_result(out), json.loads((out / "summary.json").read_text())
    assert (result.case, summary["format"]) == (case, 3)
    assert result.summary() == {key: value for key, value in summary.items() if key != "format"}
    stressed, page = summary_of("stress", out, "--workers", 1), (out / "report.html").read_text(encoding="utf-8")
    sheet = openpyxl.load_workbook(out / "orders.xlsx")["Scenarios"]
    for name in (NORTH, SOUTH):
        assert name in shown
        assert summary["by_scenario"][name]["no_control"]["status"] in ("ok", "caught")
        assert name in stressed["table"][0]["by_scenario"]
        assert f"lost_vehicles: {name}" in read_rows(out / "orders.csv")[0]
        assert f"plan: {name}" in {row["run"] for row in read_rows(out / "trajectories.csv")}
        assert name in [cell.value for cell in sheet["A"] if cell.data_type == "s"]
    assert "=north &lt;b&gt;" in page
    assert NORTH not in page


def test_a_closed_loop_runs_in_each_scenario_and_its_controller_is_saved_with_them(tmp_path):
    case, plan = hedged(fork(tmp_path)), ocp.Plan([ocp.Release("a", 1, 1, 1, "Y")])
    loop = run_closed_loop(case, policy="orders", plan=plan, interval_min=1, workers=1)
    assert [own.lost_vehicles for own in loop.replay.by_scenario.values()] == approx([0, 60], abs=1)
    ocp.save_controller(ocp.Controller(case, policy="orders", plan=plan), tmp_path / "controller.json")
    decision = ocp.load_controller(tmp_path / "controller.json").step(ocp.Measurement(0, hazard_min={"a": 3}))
    assert decision.status == "solved"


def test_a_worse_day_brings_every_hazard_forward(tmp_path):
    plan, wind = ocp.Plan([ocp.Release("a", 0, 0, 1, "Y")]), ocp.Stress("Wind", hazard_earlier_min=5)
    runs = ocp.stress(hedged(fork(tmp_path)), plan, [wind], workers=1).runs
    assert [run.plan.by_scenario[SOUTH].lost_vehicles for run in runs] == approx([50, 100], abs=1)


@pytest.mark.parametrize(
    ("streets", "tables", "words"),
    [
        (HAZARDS, {}, "belongs to no scenario"),
        (
            {"hazards": {"a": "hazard_somewhere_min"}},
            {"uncertainty": {"scenarios": {"a": 1}}},
            "neither homes.csv nor link.csv",
        ),
        ({"hazards": {"a": "length"}}, {}, "hazard_NAME_min"),
        ({"hazards": ["a"]}, {}, "each scenario its column"),
    ],
)
def test_a_wrong_table_of_hazards_is_named(tmp_path, streets, tables, words):
    with pytest.raises(ocp.InputError, match=words):
        fork(tmp_path).case(streets, **tables)


@pytest.mark.validation
def test_a_build_makes_a_scenario_of_each_file(tmp_path):
    flags = [
        "--roads",
        TOWN / "roads.osm",
        "--population",
        TOWN / "population.csv",
        "--exits",
        TOWN / "exits.csv",
        "--zone-count",
        4,
    ]
    for name, time_min in (("early", 15), ("late", 90)):
        (tmp_path / f"{name}.asc").write_text(FIRE.read_text().replace("20 -9999", f"{time_min} -9999"))
        command("build", *flags, "--hazard", tmp_path / f"{name}.asc", "--out", tmp_path / name)
    command(
        "build",
        *flags,
        "--hazard",
        tmp_path / "early.asc",
        "--hazard",
        tmp_path / "late.asc",
        "--out",
        tmp_path / "both",
    )
    both = summary_of("simulate", tmp_path / "both")
    assert ocp.load_case(tmp_path / "both").uncertainty.scenarios.weights.tolist() == [0.5, 0.5]
    assert "warnings" not in both
    for name in ("early", "late"):
        alone = summary_of("simulate", tmp_path / name)
        for key in ("caught_vehicles", "caught_on_road_vehicles", "clear100_min"):
            assert both["by_scenario"][name][key] == alone[key]
    with pytest.raises(ocp.InputError, match="different names"):
        command("build", *flags, *["--hazard", tmp_path / "late.asc"] * 2, "--out", tmp_path / "twice")
