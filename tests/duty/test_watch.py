"""`ocp watch`, as the person on duty meets it."""

import csv
import dataclasses
import itertools
import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

import pytest
from commands import command, shown_by, summary_of
from mpc_cases import IN_TURN, ZONES, town, valley
from pytest import approx

import ocp
from ocp.duty import folder as store

HEADER = "time,exit,road,zone,count,ordered,route,factor,hazard"
BEGUN = ["0,,,a,,yes", "0,,,d,,yes"]


def counts(*times_min):
    return [f"{t},{name},,,{max(10 * (t - trip), 0):.0f}" for t in times_min for name, trip in (("X", 6.2), ("Y", 6.4))]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley")
    ocp.save_plan(IN_TURN, folder / "staged.csv")
    command("simulate", valley(folder).write(), "--plan", folder / "staged.csv", "--out", folder / "result")
    return folder / "result"


class Desk:
    """A table, and a watch that is started anew for each look at it."""

    def __init__(self, result, folder):
        self.result, self.table, self.folder = result, folder / "counts.csv", folder / "counts-watch"
        self.table.write_text(HEADER + "\n", encoding="utf-8")

    def add(self, *rows):
        with self.table.open("a", encoding="utf-8") as stream:
            stream.writelines(row + "\n" for row in rows)

    def look(self, *rows, flags=()):
        self.add(*rows)
        return summary_of("watch", self.result, self.table, "--once", *flags)

    def log(self, *kinds):
        with (self.folder / "log.csv").open(encoding="utf-8", newline="") as stream:
            return [(row["kind"], row["place"]) for row in csv.DictReader(stream) if not kinds or row["kind"] in kinds]

    @property
    def drafts(self):
        return {path.name: path.read_bytes() for path in (self.folder / "alerts").glob("*.xml")}


@pytest.fixture
def desk(result, tmp_path):
    return Desk(result, tmp_path)


def zones(orders):
    return [order["zone"] for order in orders]


def test_an_order_stays_due_with_the_same_draft_until_it_is_recorded(desk):
    first = desk.look()
    assert (zones(first["due"]), first["alarms"], first["ordered"]) == (["a", "d"], [], [])
    assert first["forecast"]["clear100_min"] == approx(66.4, abs=0.3)
    drafts = desk.drafts
    alert = ElementTree.fromstring(drafts["001-a.xml"])
    assert [alert.findtext(f".//{{*}}{tag}") for tag in ("status", "areaDesc")] == ["Draft", "a"]
    assert "West Road" in alert.findtext(".//{*}instruction")
    assert desk.look() == first
    later = desk.look("0,,,a,,yes", "5,X,,,0", "5,Y,,,0")
    assert (later["ordered"], later["due"][0]["zone"]) == ([{"zone": "a", "time_min": 0, "route": "X"}], "d")
    assert desk.drafts["004-d.xml"] == drafts["004-d.xml"]
    assert "001-a.xml" not in desk.drafts
    assert desk.log("proposed", "revised")[:2] == [("proposed", "a"), ("proposed", "d")]
    assert desk.log("proposed", "revised").count(("proposed", "d")) == 1
    assert "overdue by 5 min" in shown_by("watch", desk.result, desk.table, "--once")


def test_what_was_really_ordered_counts_and_can_be_corrected(desk):
    found = desk.look("0,,,c,,yes,Y", "0,,,f,,yes,Y", "0,,,b,,yes", "0,,,b,,no")
    assert [(own["zone"], own["route"]) for own in found["ordered"]] == [("c", "Y"), ("f", "Y")]
    assert sorted(zones(found["due"] + found["planned"])) == list("abde")
    assert {own["route"] for own in found["due"]} == {"X"}
    assert "differ from those decided" in found["reason"]


def test_news_of_a_closure_revises_the_order_that_was_due_and_its_draft(desk):
    due = desk.look(*BEGUN, *counts(5, 10, 15, 20))["due"]
    assert [(own["zone"], own["route"]) for own in due] == [("b", "X"), ("e", "Y")]
    found = desk.look("21,,West Road,,,,,0")
    assert {own["route"] for own in found["due"] + found["planned"]} == {"Y"}
    assert not any(b"Drive to X" in draft for draft in desk.drafts.values())
    assert {"b"} <= {place for _, place in desk.log("revised", "withdrawn")}
    # It had gone out as first proposed, and is recorded late.
    assert desk.look("20,,,b,,yes")["ordered"][-1] == {"zone": "b", "time_min": 20, "route": "X"}


def test_a_stuck_counter_is_an_alarm_and_a_caution_on_the_order_that_leads_there(desk):
    found = desk.look(
        *BEGUN, *(row for row in counts(5, 10, 15, 20) if ",Y," in row), "10,X,,,38", "15,X,,,38", "20,X,,,38"
    )
    assert [(own["kind"], own["place"]) for own in found["alarms"]] == [("stuck", "X")]
    assert {own["zone"]: bool(own["caution"]) for own in found["due"]} == {"b": True, "e": False}
    # The counts come late, in place of the wrong ones.
    assert desk.look(*counts(15, 20))["alarms"] == []
    assert desk.log("alarm", "alarm over") == [("alarm", "X"), ("alarm over", "X")]


def test_a_new_forecast_of_the_hazard_in_clock_time_across_midnight(desk):
    flags = ("--start-time", "2030-06-01 23:50+02:00")
    found = desk.look("23:50,,,a,,yes", "23:50,,,d,,yes", "00:00,X,,,38", "00:00,,,c,,,,,00:15", flags=flags)
    assert (found["time_min"], found["forecast"]["lost_vehicles"]) == (10, {})
    assert min(own["time_min"] for own in found["due"] + found["planned"] if own["zone"] == "c") < 25
    shown = shown_by("watch", desk.result, desk.table, "--once")
    assert "Margin to the hazard" in shown
    assert "at 00:00 on 2030-06-02 (10 min)" in shown


def test_bad_rows_are_named_once_in_the_log_and_change_nothing_else(result, tmp_path_factory):
    clean, dirty = (Desk(result, tmp_path_factory.mktemp("desk")) for _ in range(2))
    bad = [
        "6,Z,,,3",
        "6,,,z,,yes",
        "6,,,b,,yes,Nowhere",
        "6,,Wst Road,,,,,0",
        "6,X,,,=1+1",
        "600,X,,,3",
        "6,,,=z,,,,,9",
    ]
    expected, found = clean.look(*BEGUN, *counts(5, 10)), dirty.look(*BEGUN, *counts(5), *bad, *counts(5, 10))
    assert [int(text.split("row ")[1].split(":")[0]) for text in found["problems"]] == list(range(6, 13))
    assert found | {"problems": [], "out": ""} == expected | {"out": ""}
    dirty.look()
    assert len(dirty.log("skipped")) == len(bad)


def test_a_table_that_is_emptied_takes_no_order_back(desk):
    before = desk.look(*BEGUN, *counts(5, 10))
    desk.table.write_text("", encoding="utf-8")
    assert desk.look() == before
    assert zones(desk.look(HEADER, *counts(15))["ordered"]) == ["a", "d"]


def test_the_computers_clock_brings_orders_due_when_no_rows_come(desk):
    start = (datetime.now(UTC) - timedelta(minutes=21)).isoformat()
    found = desk.look(*BEGUN, *counts(5), flags=("--start-time", start, "--clock"))
    assert (found["time_min"], zones(found["due"])) == (20, ["b", "e"])


class Killed(BaseException):
    pass


def test_stopped_at_each_write_in_turn_it_ends_as_if_it_had_never_stopped(result, tmp_path_factory, monkeypatch):
    def ending(desk, stop_at):
        writes = itertools.count()

        def stopping(write):
            def patched(*arguments):
                if next(writes) == stop_at:
                    raise Killed
                write(*arguments)

            return patched

        desk.look()
        with monkeypatch.context() as patch:
            for name in ("write_document", "write_text", "write_csv"):
                patch.setattr(store, name, stopping(getattr(store, name)))
            try:
                desk.look(*BEGUN, *counts(5, 10, 15, 20))
            except Killed:
                stops.append(stop_at)
        return desk.look() | {"out": ""}, desk.log(), sorted(desk.drafts)

    stops = []
    endings = [ending(Desk(result, tmp_path_factory.mktemp("desk")), stop_at) for stop_at in range(5)]
    assert stops == [0, 1, 2, 3]
    assert all(own == endings[-1] for own in endings)


def started(desk, *flags):
    words = [sys.executable, "-m", "ocp", "watch", desk.result, desk.table, "--json", *flags]
    return subprocess.Popen(words, stdout=subprocess.PIPE, text=True)


def test_it_follows_a_growing_table_and_keeps_a_second_watch_out(desk):
    with started(desk) as process:
        try:
            assert json.loads(process.stdout.readline())["time_min"] == 0
            with pytest.raises(ocp.InputError, match="another watch"):
                desk.look()
            desk.add(*BEGUN, *counts(5, 10))
            assert json.loads(process.stdout.readline())["counted"]["X"] == {"time_min": 10, "count": 38}
        finally:
            process.kill()
    assert desk.look()["time_min"] == 10


@pytest.mark.validation
def test_a_rehearsal_that_is_killed_again_and_again_proposes_each_order_once(desk):
    desk.table.unlink()
    for pause_s in (0, 0.05, 0.13, 0.2, 0.31, 0.4):
        with started(desk, "--rehearse") as process:
            process.stdout.readline()
            time.sleep(pause_s)
            process.kill()
    last = json.loads(command("watch", desk.result, desk.table, "--rehearse", "--json").stdout.splitlines()[-1])
    assert sorted(desk.log("proposed", "revised")) == [("proposed", zone) for zone in ZONES]
    assert sorted(desk.log("ordered")) == [("ordered", zone) for zone in ZONES]
    assert ([own["count"] for own in last["counted"].values()], desk.drafts) == ([600, 600], {})


def test_a_rehearsal_meets_its_day_and_is_never_taken_for_the_real_thing(desk, tmp_path):
    rehearse = ("watch", desk.result, desk.table, "--rehearse")
    with pytest.raises(ocp.InputError, match="writes its own table"):
        command(*rehearse)
    desk.table.unlink()
    assert "REHEARSAL" in shown_by(*rehearse, "--once")
    assert all(b"<status>Exercise</status>" in draft for draft in desk.drafts.values())
    day = tmp_path / "day.toml"
    day.write_text('[[stress]]\nname = "Few"\nvehicles_factor = 0.6\n', encoding="utf-8")
    last = json.loads(command(*rehearse, "--day", day, "--dead", "Y@30", "--json").stdout.splitlines()[-1])
    assert last["estimate"]["demand"]["value"] == approx(0.6, abs=0.05)
    assert (desk.log("alarm")[-1], len(last["ordered"])) == (("alarm", "Y"), 6)
    with pytest.raises(ocp.InputError, match="holds a rehearsal"):
        desk.look()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--interval", "2"], "has an interval of 5 min"),
        (["--start-time", "15:00"], "began at"),
        (["--dead", "X@3"], "add --rehearse"),
        (["--rehearse"], "holds a real watch"),
    ],
)
def test_a_watch_goes_on_only_as_it_began(desk, flags, words):
    desk.look(flags=("--start-time", "14:00"))
    with pytest.raises(ocp.InputError, match=words):
        desk.look(flags=flags)


def test_another_plan_a_damaged_state_and_a_plan_without_single_orders_are_refused(desk, tmp_path):
    desk.look()
    spread = ocp.Plan([ocp.Release(zone, 0, 9) for zone in ZONES])
    for name, plan, words in (
        ("other", ocp.Plan([ocp.Release(z, 1, 1) for z in ZONES]), "another case or plan"),
        ("spread", spread, "--policy orders"),
    ):
        ocp.save_plan(plan, tmp_path / "plan.csv")
        command("simulate", desk.result, "--plan", tmp_path / "plan.csv", "--out", tmp_path / name)
        with pytest.raises(ocp.InputError, match=words):
            command("watch", tmp_path / name, desk.table, "--once")
    state = json.loads((desk.folder / "watch.json").read_text(encoding="utf-8"))
    state["data"]["controller"]["estimator"]["members"][3] = [0]
    (desk.folder / "watch.json").write_text(json.dumps(state), encoding="utf-8")
    with pytest.raises(ocp.InputError, match=r"watch\.json: the saved watch is damaged"):
        desk.look()


def test_a_name_stays_text_in_the_log_the_draft_and_the_rehearsals_table(tmp_path):
    name, streets = '=<b>&"x",\x1b[31m', valley(tmp_path)
    for row in (*streets.homes, *streets.demand):
        row["zone"] = f"'{name}" if row["zone"] == "a" else row["zone"]
    case = streets.case()
    ocp.save_plan(ocp.Plan([ocp.Release(zone, 0, 0) for zone in case.demand.zones]), tmp_path / "plan.csv")
    command("simulate", tmp_path, "--plan", tmp_path / "plan.csv", "--out", tmp_path / "result")
    desk = Desk(tmp_path / "result", tmp_path)
    desk.table.unlink()
    assert "\x1b" not in command("watch", desk.result, desk.table, "--rehearse", "--once").stdout
    assert ElementTree.fromstring(desk.drafts["001-b-x-31m.xml"]).findtext(".//{*}areaDesc").startswith("=<b>&")
    command("watch", desk.result, desk.table, "--rehearse")
    assert desk.log("ordered")[0] == ("ordered", f"'{name}")


def test_a_case_without_streets_or_exits_is_rehearsed_on_the_count_of_all(tmp_path):
    ocp.save_result(ocp.solve(town(), policy="orders"), tmp_path / "result")
    flags = ("--rehearse", "--interval", "1", "--json")
    last = json.loads(command("watch", tmp_path / "result", tmp_path / "drill.csv", *flags).stdout.splitlines()[-1])
    assert (last["counted"][""]["count"], last["alarms"], last["problems"]) == (1200, [], [])


def test_routes_that_the_case_lacks_survive_a_restart(tmp_path):
    streets = valley(tmp_path)
    streets.demand = [row | {"route": ""} for row in streets.demand[::2]]
    ocp.save_plan(ocp.Plan([dataclasses.replace(own, route=None) for own in IN_TURN]), tmp_path / "plan.csv")
    command("simulate", streets.write(), "--plan", tmp_path / "plan.csv", "--out", tmp_path / "result")
    desk = Desk(tmp_path / "result", tmp_path)
    planned = desk.look(*BEGUN, *counts(5, 10), "10,X,,,,,,0")["planned"]
    assert {own["route"] for own in planned if own["zone"] in "bc"} == {"Y"}
    assert desk.look(*counts(15)[1:])["planned"][-2:] == planned[-2:]
