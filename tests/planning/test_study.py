"""Every region under every condition, in towns small enough to work by hand. A km takes a minute."""

import json
import re
import tomllib

import openpyxl
import pytest
import tomli_w
from commands import command, shown_by, strict_json, summary_of
from map_making import lonlat, write_rows
from street_making import Town, two_bridges

import ocp
from ocp.experiments.evacuation_study import cells
from ocp.problem.conditions import under
from ocp.problem.regions import zones_of

NORMAL, WEST = ocp.Condition("Normal"), ocp.Region("West", zones=["a"])


def shared_bridge(folder):
    """Zone b joins just before the bridge, which passes 10 cars a minute. Zone a is 3 km further back."""
    town = Town(folder, a=(-3, 0), b=(0, 0.1), j=(0, 0), X=(1, 0))
    town.road("aj", 36_000).road("bj", 36_000).road("jX", 600, name="Bridge").exit("X")
    return town.zone("a", 300, "X").zone("b", 500, "X")


def written(path, regions=({"name": "West", "zones": ["a"]},), conditions=({"name": "Normal"},), **keys):
    path.write_text(tomli_w.dumps({**keys, "regions": list(regions), "conditions": list(conditions)}))
    return path


def rows_of(case, regions=(WEST,), conditions=(NORMAL,), **keys):
    return ocp.study(case, regions, conditions, workers=1, **keys).summary()["rows"]


@pytest.mark.parametrize(("share", "first_min"), [(0, 4), (0.2, 1.1 + 10), (0.24, 1.1 + 12)])
def test_the_shadow_goes_ahead_and_counts_in_no_time(tmp_path, share, first_min):
    """Its cars are on the bridge before those of zone a arrive, who then take 30 min."""
    (row,) = rows_of(shared_bridge(tmp_path).case(), shadow_share=share)
    assert (row["vehicles"], row["shadow_vehicles"]) == pytest.approx((300, 500 * share))
    for figures in (row["at_once"], row["at_once"]["self_routed"], row["orders"]):
        times_min = [figures[key] for key in ("mean_delay_min", "clear90_min", "clear100_min")]
        assert times_min == pytest.approx([first_min + 15, first_min + 27, first_min + 30], abs=0.25)
        assert [zone["name"] for zone in figures["zones"]] == ["a"] and figures["exits"][0]["vehicles"] == 300


def test_a_shadow_that_is_behind_or_elsewhere_delays_nobody(tmp_path):
    town = Town(tmp_path, a=(0, 0), b=(0, 1), j=(1, 0), X=(2, 0), Y=(9, 1))
    town.road("aj", 3600).road("bj", 3600).road("jX", 600).road("bY", 60).exit("X").exit("Y")
    (row,) = rows_of(town.zone("a", 300, "X").zone("b", 500, "Y").case(), shadow_share=1)
    assert row["at_once"]["clear100_min"] == pytest.approx(32, abs=0.2)


def test_the_shadow_of_a_reservoir_is_the_same_by_hand():
    rows = [ocp.Trips("a", 300, 4, exit="X"), ocp.Trips("b", 500, 1.1, exit="X")]
    case = ocp.Case(ocp.Network(1e6, ocp.Triangular(60, 1600, 120)), ocp.Demand(rows), exits=[ocp.Exit("X", 600)])
    alone, shadowed = (rows_of(case, shadow_share=share)[0] for share in (0, 0.2))
    for row, first_min in ((alone, 4), (shadowed, 11.1)):
        times_min = [row["at_once"][key] for key in ("mean_delay_min", "clear90_min", "clear100_min")]
        assert times_min == pytest.approx([first_min + 15, first_min + 27, first_min + 30], abs=0.25)
        assert row["orders"]["objective"] <= row["at_once"]["objective"]


@pytest.mark.parametrize(
    ("changes", "clear100_min"),
    [
        ({"capacity_factor": 0.5}, 4 + 60),
        ({"speed_factor": 0.5}, 8 + 30),
        ({"vehicles_factor": 2}, 4 + 60),
        ({"population": {"a": 0.5}}, 4 + 15),
        ({"added_population": {"a": 0.5}}, 4 + 45),
        ({"population": [[*lonlat(-3.1, 0.2), 2]]}, 4 + 60),
        ({"added_population": "crowd.csv"}, 4 + 120),
        ({"mobilisation": [[0, 0], [100, 1]]}, 4 + 100),
        ({"events": [{"at_min": 0, "until_min": 50, "road": "Bridge", "factor": 0}]}, 50 + 30),
        ({"shadow_share": 0.2}, 11.1 + 30),
    ],
    ids=str,
)
def test_each_key_of_a_condition_by_hand(tmp_path, changes, clear100_min):
    """Each zone has one person, who stands for all its cars."""
    write_rows(tmp_path / "crowd.csv", [dict(zip(("lon", "lat", "people"), (*lonlat(-3, 0), 3), strict=True))])
    file = written(tmp_path / "study.toml", conditions=[{"name": "Day"} | changes])
    (row,) = summary_of("study", shared_bridge(tmp_path).write(), file)["rows"]
    assert (row["region"], row["conditions"]) == ("West", "Day")
    assert row["at_once"]["clear100_min"] == pytest.approx(clear100_min, abs=1.1)


def test_orders_know_of_a_closure_and_never_lose_to_everyone_at_once(tmp_path):
    closed = ocp.Condition("Closed", events=[ocp.Event(0, road="Narrow Bridge", factor=0)])
    busy = ocp.Condition("Busy", other_traffic=ocp.OtherTraffic(background_vph=300, trip_km=50))
    regions = [ocp.Region("All", zones="all"), WEST]
    rows = rows_of(two_bridges(tmp_path).case(), regions, [NORMAL, closed, busy], shadow_share=0.3)
    assert all(row["orders"]["objective"] <= row["at_once"]["objective"] for row in rows)
    assert rows[0]["orders"]["clear100_min"] < 35 and rows[0]["at_once"]["clear100_min"] > 90
    assert (rows[1]["orders"]["turned_vehicles"], rows[1]["orders"]["clear100_min"]) == (0, pytest.approx(49, abs=0.5))
    assert rows[2]["at_once"]["clear100_min"] > rows[0]["at_once"]["clear100_min"] + 2


def test_a_condition_never_reopens_what_the_case_closes(tmp_path):
    case = two_bridges(tmp_path).case(events=[{"at_min": 0, "road": "Narrow Bridge", "factor": 0}])
    (row,) = rows_of(case, conditions=[ocp.Condition("Works", events=[ocp.Event(1, road="Narrow Bridge", factor=0.5)])])
    assert row["at_once"]["exits"][0]["vehicles"] == 0


def test_a_condition_chooses_the_hazard_and_those_left_in_its_way_are_named(tmp_path):
    town = shared_bridge(tmp_path)
    town.links["jX"] |= {"hazard_1_min": 20, "hazard_2_min": 60}
    town.homes[1]["hazard_1_min"] = 30
    hazards = {"hazards": {"fast": "hazard_1_min", "slow": "hazard_2_min"}}
    folder = town.write(hazards, uncertainty={"scenarios": {"fast": 1, "slow": 1}})
    days = [{"name": name, "hazard": name} for name in ("fast", "slow", "none")]
    days += [{"name": "sooner", "hazard": "slow", "hazard_earlier_min": 36}, {"name": "either"}]
    file = written(tmp_path / "study.toml", conditions=days)
    rows = summary_of("study", folder, file, "--workers", 1, "--out", tmp_path / "out")["rows"]
    assert [row["orders"]["lost_vehicles"] for row in rows] == pytest.approx([140, 0, 0, 100, 70], abs=1.5)
    assert [row["unordered_people_at_risk"] for row in rows] == [1, 0, 0, 0, 1]
    assert rows[0]["orders"]["warning_needed_min"] == {"a": pytest.approx(14, abs=0.5)}
    page = (tmp_path / "out" / "report.html").read_text()
    assert (
        page.index("Not everyone gets out") < page.index("In danger, and not ordered out") < page.index("90% are out")
    )
    sheet = openpyxl.load_workbook(tmp_path / "out" / "study.xlsx")["All out, orders"]
    assert re.fullmatch(r"1\d\d lost; others [\d.]+", sheet["B2"].value) and sheet["C2"].value == pytest.approx(
        34, abs=0.2
    )


def test_a_hazard_that_reaches_only_homes_outside_the_region_needs_no_warning(tmp_path):
    town = shared_bridge(tmp_path)
    town.homes[1]["hazard_min"] = 30
    (row,) = rows_of(town.case(), shadow_share=0.2)
    assert (row["error"], row["unordered_people_at_risk"]) == (None, 1)
    assert (row["orders"]["warning_needed_min"], row["orders"]["trigger_min"]) == ({"a": 0}, {})


def compass_town(folder):
    points = {"n": (0, 2), "e": (2, 0), "s": (0, -2), "w": (-2, 0), "c": (0.3, -0.3), "f": (0, 6)}
    town = Town(folder, X=(9, 9), **points).exit("X")
    for node in points:
        town.road(f"{node}X", 3600).zone(node, 10, "X")
    return town


@pytest.mark.parametrize(
    ("keys", "zones"),
    [
        ({"radius_km": 3}, "neswc"),
        ({"radius_km": 3, "inner_km": 1}, "nesw"),
        ({"radius_km": 7, "sector_deg": (315, 45)}, "nf"),
        ({"radius_km": 7, "sector_deg": (45, 315)}, "eswc"),
        ({"radius_km": 7, "sector_deg": (-10, 10), "core_km": 1}, "ncf"),
        ({"radius_km": 3, "sector_deg": (0, 360)}, "neswc"),
        ({"radius_km": 1, "zones": ["f"]}, "cf"),
    ],
    ids=str,
)
def test_rings_sectors_and_keyholes(tmp_path, keys, zones):
    lon, lat = lonlat(0, 0)
    assert zones_of(compass_town(tmp_path).case(), ocp.Region("R", lon=lon, lat=lat, **keys)) == tuple(zones)


def test_an_area_is_its_corners_or_a_file(tmp_path):
    corners = [list(lonlat(*at)) for at in [(-3, -1), (1, -1), (1, 1), (-3, 1), (-3, -1)]]
    (tmp_path / "area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    file = written(
        tmp_path / "s.toml", [{"name": "File", "area": "area.geojson"}, {"name": "Corners", "area": corners}]
    )
    summary = summary_of("study", compass_town(tmp_path).write(), file, "--workers", 1)
    assert summary["regions"] == {"File": ["w", "c"], "Corners": ["w", "c"]}


FAR = {"name": "R", "lon": 0, "lat": 0, "radius_km": 1}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"regions": [{"name": "R", "zones": []}]}, "region 'R': is empty: it names no zone"),
        ({"regions": [FAR]}, "region 'R': is empty: no home lies in it"),
        ({"regions": [{"name": "R", "zones": ["A"]}]}, "region 'R': unknown zone 'A'"),
        ({"regions": [{"name": "R", "zones": "a"}]}, "zones must be a list"),
        ({"regions": [{"name": "R", "radius_km": 1}]}, "needs lon, lat and radius_km"),
        ({"regions": [{"name": "R", "area": [[0, 0], [1, 1]]}]}, "area must be a polygon"),
        ({"regions": [{"name": "R", "zones": ["a"]}] * 2}, "2 regions are named 'R'"),
        ({"regions": []}, r"has no \[\[regions\]\]"),
        ({"conditions": [{"name": str(i)} for i in range(1001)]}, "1,001 cells, but a study has from 1 to 1,000"),
        ({"conditions": [{"name": "C", "capacity": 1}]}, r"conditions\.0\.capacity"),
        ({"conditions": [{"name": "C", "hazard": "fire"}]}, "condition 'C': unknown hazard 'fire'"),
        ({"conditions": [{"name": "C", "population": {"z": 1}}]}, "condition 'C': unknown zone 'z'"),
        ({"conditions": [{"name": "C", "population": {"a": 0}}]}, "region 'West' is empty under condition 'C'"),
        ({"conditions": [{"name": "C", "population": [[0, 0, 5]]}]}, "none of these people are within 1 km"),
        ({"conditions": [{"name": "C", "events": [{"at_min": 0, "road": "Z", "factor": 0}]}]}, "unknown road 'Z'"),
        ({"shadow_share": 20}, "shadow_share"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_study_is_refused_before_any_cell_is_run(tmp_path, monkeypatch, parts, message):
    monkeypatch.setattr(cells.Job, "worked", lambda *_: pytest.fail("a cell was run"))
    with pytest.raises(ocp.InputError, match=message):
        command("study", shared_bridge(tmp_path).write(), written(tmp_path / "s.toml", **parts), "--workers", 1)


def test_one_failed_cell_loses_no_other_and_only_that_is_run_again(tmp_path, monkeypatch):
    days, worked, run = [{"name": name} for name in "123"], cells.Job.worked, []

    def failing(job, *others):
        run.append(job.condition.name)
        if run == ["1", "2"]:
            raise MemoryError("no room")
        return worked(job, *others)

    monkeypatch.setattr(cells.Job, "worked", failing)
    words = "study", shared_bridge(tmp_path).write(), written(tmp_path / "s.toml", conditions=days)
    words += "--workers", 1, "--out", tmp_path / "out", "--json"
    first = strict_json(command(*words, code=1))["rows"]
    assert [row["error"] for row in first] == [None, "MemoryError: no room", None]
    assert "West under 2: MemoryError: no room" in (tmp_path / "out" / "report.html").read_text()
    second = strict_json(command(*words))["rows"]
    assert run == list("1232") and second[::2] == first[::2] and second[1]["orders"] == second[0]["orders"]
    assert not list((tmp_path / "out").glob(".ocp-study-runs"))


def test_a_reviewer_repeats_a_cell_and_drives_its_case(tmp_path, monkeypatch):
    town = two_bridges(tmp_path, hazard_min=200).road("Yja", 1200)
    pickups = [dict(zip(("name", "lon", "lat", "people"), ("Home", *lonlat(0, 0), 50), strict=True))]
    folder = town.write(buses={"count": 1, "seats": 40, "exit": "Y"}, pickups=pickups)
    rain = {"name": '=Rain "<b>"', "capacity_factor": 0.9, "added_population": {"a": 1}, "source": "<i>ours</i>"}
    rain |= {"events": [{"at_min": 5, "link": "jX", "factor": 0.5}], "other_traffic": {"initial_vehicles": 20}}
    regions = [{"name": "West", "zones": ["a"]}, {"name": "North", "zones": ["b"]}]
    file = written(tmp_path / "s.toml", regions, [{"name": "Normal"}, rain], shadow_share=0.2)
    rows = summary_of("study", folder, file, "--out", tmp_path / "out", "--seed", 3, "--workers", 2, "--measures")[
        "rows"
    ]
    assert [bool(row["orders"]["pickups"]) for row in rows] == [True, True, False, False]
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>" not in page and "<i>ours" not in page and "These were tried in the worst cell" in page
    book = openpyxl.load_workbook(tmp_path / "out" / "study.xlsx")
    assert (book["90% out, at once"]["C1"].value, book["90% out, at once"]["C1"].data_type) == (rain["name"], "s")
    assert book["90% out, at once"]["C2"].value == pytest.approx(rows[1]["at_once"]["clear90_min"] + 0.05, abs=0.051)

    monkeypatch.chdir(tmp_path / "out")
    words = re.search(r"<p>ocp (study inputs [^<]+)</p>", page)[1].split()
    words[words.index("NAME")] = "West"
    words[words.index("NAME")] = rain["name"]
    assert summary_of(*words)["rows"] == [rows[1]]
    driven = summary_of("simulate", "cell/cell", "--plan", "cell/cell/plan.csv", "--seed", 3)
    for key in ("mean_delay_min", "clear100_min", "pickups", "warning_needed_min"):
        assert driven[key] == rows[1]["orders"][key]


@pytest.mark.parametrize("has_streets", [True, False])
def test_the_starter_runs_as_it_is_and_replaces_nothing(tmp_path, has_streets):
    source = two_bridges(tmp_path).write() if has_streets else "three-cohorts"
    command("study", source, tmp_path / "s.toml", "--starter")
    conditions = tomllib.loads((tmp_path / "s.toml").read_text())["conditions"]
    assert len(conditions) == 5 + has_streets and all(own["source"] for own in conditions)
    shown = shown_by(
        "study", source, tmp_path / "s.toml", "--region", "Whole area", "--workers", 1, "--out", tmp_path / "out"
    )
    assert "Heavy snow" in shown and "People without a car are not in this study" in shown
    with pytest.raises(ocp.InputError, match="is there already"):
        command("study", source, tmp_path / "s.toml", "--starter")


def test_people_far_from_any_home_are_reported_as_left_out(tmp_path):
    crowd = ocp.Condition("Fair", added_population=[(*lonlat(-3, 0), 1), (*lonlat(-9, 0), 7)])
    case, left_out = under(shared_bridge(tmp_path).case(), crowd)
    assert (left_out, case.demand.zone_vehicles.tolist()) == (7, pytest.approx([600, 500]))


@pytest.mark.validation
def test_a_dask_cluster_gives_the_same_cells(tmp_path):
    distributed = pytest.importorskip("distributed")
    asked = two_bridges(tmp_path).case(), [WEST], [NORMAL, ocp.Condition("Rain", capacity_factor=0.9)]
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        on_cluster = ocp.study(*asked, shadow_share=0.2, cluster=cluster.scheduler_address)
    assert on_cluster.summary() == ocp.study(*asked, shadow_share=0.2, workers=1).summary()
