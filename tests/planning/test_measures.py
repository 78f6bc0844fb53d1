"""What to do on the streets, in towns small enough to work by hand. A km takes a minute."""

import csv
import json

import pytest
from commands import command, shown_by, summary_of
from map_making import STREET, Sketch, box, lonlat, write_rows
from street_making import Town, flow_vph, out_min

import ocp
from ocp.problem.provenance import MissedExit, Provenance


def valley(folder, back_lanes=1):
    """1,200 cars take 120 min over the bridge. The road before it carries three times as much."""
    town = Town(folder, a=(0, 0), j=(1, 0), X=(2, 0))
    town.road("aja", 1800, name="High Street").road("jX", 600, name="Bridge")
    return town.road("Xj", 600, name="Bridge", lanes=back_lanes).exit("X").zone("a", 1200, "X")


def station(x, y):
    lon, lat = lonlat(x, y)
    return {"name": "Station", "lon": lon, "lat": lat}


def test_the_best_measure_by_hand(tmp_path):
    """A lane halves the wait. A reversed one carries 7 cars a minute from minute 30, by when 280 are over."""
    summary_of("solve", valley(tmp_path).write(), "--policy", "orders", "--out", tmp_path / "out")
    summary = summary_of("measures", tmp_path / "out", "--workers", 1, "--lanes", 1)
    lane, reversal, *others = summary["measures"]
    assert (lane["kind"], lane["place"], lane["gain_min"]) == ("lane", "Bridge", pytest.approx(30, abs=0.2))
    reversed_min = (280 * 16 + 920 * (30 + 920 / 17 / 2)) / 1200
    assert (reversal["kind"], reversal["gain_min"]) == ("contraflow", pytest.approx(62 - reversed_min, abs=0.3))
    assert all(own["gain_min"] < 0.1 for own in others if "jX" not in own["links"].split())
    assert [own["kind"] for own in summary["best_set"]["measures"]] == ["lane"]
    assert "Proposed measures" in (tmp_path / "out" / "report.html").read_text()


def junction(folder, control):
    town = Town(folder, a=(0, 0), b=(1, 1), j=(1, 0), X=(2, 0), Y=(1, -1))
    town.road("aj", name="High Street").road("bj", name="Side Road").road("jX", 3600).road("jY", 3600)
    town.nodes["j"]["ctrl_type"] = control
    return town.exit("X").exit("Y").zone("a", 900, "X")


@pytest.mark.parametrize(("side", "each_vph"), [(1, 1600 * 82 / 90), (900, 1600 * 41 / 90)])
def test_an_officer_shares_all_but_the_lost_time(tmp_path, side, each_vph):
    times_min = out_min(junction(tmp_path, "officer").zone("b", side, "Y").case())
    assert flow_vph(times_min["a"], 10, 30) == pytest.approx(each_vph, rel=0.02)


def edited(folder, name, key, ids, change):
    rows = list(csv.DictReader((folder / name).read_text(encoding="utf-8-sig").splitlines()))
    write_rows(folder / name, [row | change(row) if row[key] in ids else row for row in rows])


@pytest.mark.parametrize("has_plan", [False, True])
def test_each_gain_is_what_a_user_gets_by_making_the_change(tmp_path, has_plan):
    def town(folder):
        folder.mkdir()
        own = junction(folder, "4_stop").zone("b", 100, "Y").road("ja", name="High Street")
        return own.road("aY", 0, name="Farm Track", length=1.5).zone("a", 300, "XY", name="c").write()

    run = ("solve", "--policy", "orders") if has_plan else ("simulate",)
    before = summary_of(run[0], town(tmp_path / "case"), *run[1:], "--out", tmp_path / "out")
    found = summary_of("measures", tmp_path / "out", "--workers", 1)["measures"]
    gaining = {number: own for number, own in enumerate(found, 1) if own["gain_pct"] >= 1}
    assert {own["kind"] for own in gaining.values()} >= {"officer", "lane"}
    for number, own in gaining.items():
        saved = tmp_path / "out" / "measures" / f"measure-{number}"
        replayed = summary_of("simulate", saved, *["--plan", saved / "plan.csv"] * has_plan)
        assert replayed["mean_delay_min"] == pytest.approx(own["mean_delay_min"], rel=1e-9)
        folder, links = town(tmp_path / str(number)), own["links"].split()
        if own["kind"] == "officer":
            edited(folder, "node.csv", "node_id", ["j"], lambda _: {"ctrl_type": "officer"})
        elif own["kind"] == "lane":
            edited(folder, "link.csv", "link_id", links, lambda row: {"lanes": float(row["lanes"]) + 1})
        elif own["kind"] == "gate":
            edited(folder, "link.csv", "link_id", links, lambda _: {"capacity": 1600})
        else:
            folder = saved
        after = summary_of(run[0], folder, *run[1:])
        assert before["mean_delay_min"] - after["mean_delay_min"] == pytest.approx(
            own["gain_min"], abs=0.02 * has_plan * before["mean_delay_min"] + 1e-9
        )


def test_two_bottlenecks_in_a_row_gain_only_together(tmp_path):
    town = Town(tmp_path, a=(0, 0), i=(1, 0), j=(2, 0), X=(3, 0)).exit("X").zone("a", 1200, "X")
    case = town.road("ai", 600, name="Ford").road("ij", 3600, name="Moor").road("jX", 600, name="Bridge").case()
    found = ocp.measures(case, None, officers=0, lanes=3, workers=1).summary()
    assert max(own["gain_min"] for own in found["measures"]) < 0.1
    assert sorted(own["place"] for own in found["best_set"]["measures"]) == ["Bridge", "Ford"]
    assert found["best_set"]["gain_min"] == pytest.approx(30, abs=0.2)
    assert not ocp.measures(case, None, officers=0, lanes=1, workers=1).chosen


def test_a_locked_gate_and_a_missed_exit_are_opened(tmp_path):
    """The gate at g leads to a wide road, and m is a way out that nobody listed."""
    town = valley(tmp_path)
    for node, at in {"g": (0, 1), "h": (0, 1), "m": (-1, 0)}.items():
        town.at[node], town.nodes[node] = (
            at,
            dict(zip(("node_id", "x_coord", "y_coord"), (node, *lonlat(*at)), strict=True)),
        )
    town.road("aga", 3600, name="Fire Road").road("hX", 3600, length=0.5).road("am", 2400, name="Old Pass")
    record = Provenance(locked_gates=[lonlat(0, 1)], missed_exits=[MissedExit("Old Pass", *lonlat(-1, 0), None)])
    case = town.case().replace(provenance=record)
    found = ocp.measures(case, ocp.solve(case, policy="orders").plan, officers=1, lanes=0, workers=1)
    gate, way_out = found.table()
    assert (gate["kind"], gate["place"], gate["mean_delay_min"]) == ("gate", "Fire Road", pytest.approx(11.5, abs=0.2))
    assert (way_out["kind"], way_out["mean_delay_min"]) == ("exit", pytest.approx(16, abs=0.2))
    for trial in found.alone:
        again = ocp.load_case(ocp.save_case(trial.change.applied(case), tmp_path / trial.change.kind))
        assert ocp.simulate(again, trial.after.plan).mean_delay_min == pytest.approx(trial.after.replay.mean_delay_min)


def test_lives_rank_before_minutes(tmp_path):
    town = valley(tmp_path).zone("j", 1, "X")
    town.at["b"], town.nodes["b"] = (2, 1), {"node_id": "b", "x_coord": lonlat(2, 1)[0], "y_coord": lonlat(2, 1)[1]}
    case = town.road("bX", 120, name="Lane", hazard_min=16).zone("b", 60, "X").case()
    best, second = ocp.measures(case, None, officers=0, lanes=1, workers=1).table()[:2]
    assert (best["place"], best["saved_vehicles"], second["place"]) == ("Lane", pytest.approx(30, abs=1.5), "Bridge")


@pytest.mark.parametrize("need", ["station", "buses"])
def test_contraflow_never_takes_the_only_way_in(tmp_path, need):
    pickups = [station(0, 0) | {"people": 10}]
    tables = (
        {"stations": [station(2, 0)]}
        if need == "station"
        else {"buses": {"count": 1, "seats": 40, "exit": "X"}, "pickups": pickups}
    )
    assert ocp.contraflow(valley(tmp_path).case(), None, budget_km=5, workers=1).chosen
    assert not ocp.contraflow(valley(tmp_path).case(**tables), None, budget_km=5, workers=1).tried
    wide = ocp.contraflow(valley(tmp_path, back_lanes=2).case(**tables), None, budget_km=1, workers=1)
    assert wide.chosen and ocp.Event(0, link="Xj", factor=0.5) in wide.case.events
    other_way = valley(tmp_path).road("Xa", 600, length=9)
    assert (
        ocp.Event(0, link="Xj", factor=0)
        in ocp.contraflow(other_way.case(**tables), None, budget_km=1, workers=1).case.events
    )
    other_way.links["Xa"]["hazard_min"] = 20
    assert not ocp.contraflow(other_way.case(**tables), None, budget_km=1, workers=1).tried


def test_what_cannot_be_tried_is_refused(tmp_path):
    command("simulate", "three-cohorts", "--out", tmp_path / "tub")
    with pytest.raises(ocp.InputError, match="has no streets"):
        command("measures", tmp_path / "tub")
    command("simulate", valley(tmp_path).write(), "--out", tmp_path / "out")
    for flags, message in (("--lanes 0 --officers 0", "nothing to try"), ("--lanes 21", "lanes"), ("--keep Z", "'Z'")):
        with pytest.raises(ocp.InputError, match=message):
            command("measures", tmp_path / "out", *flags.split())
    assert "There is no measure to try here" in shown_by("measures", tmp_path / "out", "--lanes", 0)


def test_a_gate_and_a_road_out_on_the_map_gain_what_a_new_build_with_them_does(tmp_path):
    """Past the gate, the exit is 2 km away instead of 8. The road west leaves the area, and ends 3 km away."""
    ways = [([(0, 0), (1, 0), (2, 0)], STREET), ([(0, 0), (0, 3), (2, 3), (2, 0)], STREET)]
    ways.append(([(0, 0), (-1, 0), (-3, 0)], STREET | {"highway": "primary", "name": "West Road"}))

    def built(name, barrier, **exits):
        (tmp_path / name).mkdir()
        sketch = Sketch(tmp_path / name).roads(ways, nodes={(1, 0): barrier}).homes((0, 0, 100))
        sketch.file("area", "area.geojson", json.dumps(box(-1, -1, 2.5, 3.5)))
        return sketch.exits(East=(2, 0), **exits).case(choose_exits=True)

    def mean_min(case):
        return ocp.solve(case, policy="orders").replay.mean_delay_min

    locked = {"barrier": "gate", "locked": "yes"}
    case = built("locked", locked)
    found = ocp.measures(case, ocp.solve(case, policy="orders").plan, officers=1, lanes=0, workers=1)
    stated_min = {row["kind"]: row["mean_delay_min"] for row in found.table()}
    assert stated_min["gate"] == pytest.approx(mean_min(built("open", {})), rel=0.02)
    (way_out,) = (row for row in found.table() if row["kind"] == "exit")
    assert (way_out["lon"], way_out["lat"]) == pytest.approx(lonlat(-3, 0), abs=1e-6)
    assert stated_min["exit"] == pytest.approx(mean_min(built("west", locked, West=(-3, 0))), rel=0.02)
    assert max(stated_min.values()) < found.before.mean_delay_min - 3
