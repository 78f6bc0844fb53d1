"""Reversals whose gain can be worked by hand."""

import json

import pytest
from map_making import read_rows
from pytest import approx
from street_making import Town
from typer.testing import CliRunner

import ocp
from ocp.cli.main import app


def causeway(folder):
    """1,200 vehicles drive 1 km on a wide road, then 3 km in two links that pass 10 a minute each way."""
    town = Town(folder, a=(0, 0), j=(1, 0), k=(2, 0), X=(4, 0)).road("aja", 7200, name="Avenue")
    return town.road("jkXkj", 600, name="Causeway").exit("X", 600).zone("a", 1200, "X")


def proposed(case, **options):
    return ocp.contraflow(case, None, **{"budget_km": 5, "workers": 1, **options})


@pytest.mark.parametrize(("setup_min", "lane_share"), [(30, 0.7), (0, 1.0)])
def test_the_whole_bottleneck_is_reversed_and_no_more(tmp_path, setup_min, lane_share):
    found = proposed(causeway(tmp_path).case(), setup_min=setup_min, lane_share=lane_share)
    (reversal,) = found.chosen
    assert (reversal.name, reversal.links, reversal.length_km, reversal.exit) == ("Causeway", ("jk", "kX"), 3, "X")
    since_min = max(setup_min, 4)
    early = 10 * (since_min - 4)
    end_min = since_min + (1200 - early) / (10 + 10 * lane_share)
    mean_min = (early * (4 + since_min) + (1200 - early) * (since_min + end_min)) / 2400
    assert (found.before.mean_delay_min, found.before.clear100_min) == approx((64, 124), abs=0.2)
    # The wider stream needs 2 min from the first narrow link to the exit.
    assert (found.after.mean_delay_min, found.after.clear100_min) == approx((mean_min, end_min), abs=1)
    assert reversal.gain_pct == approx(100 * (1 - found.after.objective / found.before.objective))
    assert ocp.simulate(found.case, found.plan).objective == found.after.objective
    assert {event.link for event in found.case.events if event.factor == 0} == {"kj", "Xk"}


@pytest.mark.parametrize("options", [{"budget_km": 2.5}, {"keep": ["Causeway"]}, {"keep": ["Xk"]}, {"keep": ["X"]}])
def test_nothing_is_proposed_that_is_forbidden_or_too_long(tmp_path, options):
    found = proposed(causeway(tmp_path).case(), **options)
    assert (found.chosen, found.case.events, found.after) == ((), (), found.before)


@pytest.mark.validation
def test_a_divided_road_borrows_from_its_other_carriageway_and_leaves_a_lane_for_its_homes(tmp_path):
    town = Town(tmp_path, a=(0, 0), X=(3, 0), p=(3, 0.03), q=(0, 0.03), s=(3, -0.3), t=(0, -0.3))
    town.road("aX", 600, name="Highway").road("pq", 600, name="Highway", lanes=3).road("qa").road("st", name="Lane")
    town.exit("X").zone("a", 1200, "X")
    factors = {event.link: event.factor for event in proposed(town.case()).case.events}
    assert factors == approx({"pq": 0, "aX": 1 + 0.7 * 3})
    found = proposed(town.zone("p", 20, "X").case())
    assert {event.link: event.factor for event in found.case.events} == approx({"pq": 1 / 3, "aX": 1 + 0.7 * 2})
    assert found.after.status == "ok"


def test_the_second_reversal_goes_to_the_bottleneck_that_is_left(tmp_path):
    town = Town(tmp_path, a=(0, 0), X=(1, 0), b=(0, 5), Y=(1, 5)).road("aXa", 600, name="Long queue")
    town.road("bYb", 600, name="Short queue").exit("X").exit("Y").zone("a", 900, "X").zone("b", 600, "Y")
    found = proposed(town.case(), setup_min=0)
    assert [(each.round, each.name) for each in found.chosen] == [(1, "Long queue"), (2, "Short queue")]
    assert found.after.mean_delay_min - 1 == approx((found.before.mean_delay_min - 1) / 1.7, rel=0.01)
    assert [each.name for each in proposed(town.case(), budget_km=1.5).chosen] == ["Long queue"]


def test_the_command_writes_a_case_that_the_other_commands_open(tmp_path):
    out = tmp_path / "out"
    assert CliRunner().invoke(app, ["simulate", str(causeway(tmp_path).write()), "--out", str(out)]).exit_code == 0
    done = CliRunner().invoke(app, ["contraflow", str(out), "--budget-km", "4", "--workers", "1"])
    assert "Causeway" in done.stdout
    assert "BEYOND THE MAP" in done.stdout
    (row, *_), plan = read_rows(out / "contraflow" / "reversals.csv"), out / "contraflow" / "plan"
    again = CliRunner().invoke(app, ["simulate", str(plan), "--plan", str(plan / "plan.csv"), "--json"])
    assert json.loads(again.stdout)["mean_delay_min"] == float(row["mean_delay_min"])
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "Causeway" in report.partition("<h2>Proposed reversals")[2].partition("<h2>")[0]
    assert 'class="line reversal" d="M' in report


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": ["Cuaseway"]}, "Causeway"),
        ({"keep": "Causeway"}, "list of names"),
        ({"budget_km": 0}, "budget_km"),
        ({"lane_share": 70}, "lane_share"),
    ],
)
def test_bad_input(tmp_path, options, words):
    with pytest.raises(ocp.InputError, match=words):
        proposed(causeway(tmp_path).case(), **options)


def test_a_case_without_streets_is_refused(tmp_path):
    with pytest.raises(ocp.InputError, match="no streets"):
        proposed(causeway(tmp_path).case().reservoir)
