"""One tiny run of `ocp reproduce` with certain demand, where the answers are known."""

import dataclasses
import json
from contextlib import chdir

import numpy as np
import pytest
from commands import typed
from map_making import read_rows

from ocp.experiments.study import amager, scale
from ocp.report.study import study_words
from ocp.report.study.study_files import STUDY_FILES

pytestmark = pytest.mark.validation
TINY = scale.Scale(
    "tiny",
    runs=2,
    alphas=(0.8,),
    floors_min=(10.0,),
    general_sensitivities=False,
    queued={"demand.zones": 12, "solver.step_min": 8},
)
LINE = "reproduce --quick --set uncertainty.sigma=0 --set solver.workers=1"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, studies, reproduce = tmp_path_factory.mktemp("study"), [], amager.reproduce
    # A copy left by `ocp init` must not stand in for the bundled case.
    (folder / "amager").mkdir()
    (folder / "amager" / "case.toml").write_text("not a case")
    with pytest.MonkeyPatch.context() as patch, chdir(folder):
        patch.setattr(scale, "QUICK", TINY)
        patch.setattr(amager, "reproduce", lambda *args, **keys: studies.append(reproduce(*args, **keys)) or studies[0])
        shown = typed(LINE).stdout
    return studies[0], folder / "amager-study", shown


def test_the_table_gives_the_reference_values(run):
    study = run[0]
    row = study.table[0]
    assert not study.problems
    assert (row["switch_min"], row["cutoff_km"]) == pytest.approx((3.11, 4.60), rel=0.02)
    # With certain demand the AVaR is the delay, and beta is 1/3.
    assert row["no_control"]["objective"] == pytest.approx(8.482 * 4 / 3, rel=1e-3)
    assert row["objective"] == pytest.approx(5.880 * 4 / 3, rel=2e-3)
    assert row["gain_pct"] == pytest.approx(30.7, abs=0.15)
    assert row["general"]["objective"] == pytest.approx(5.4986 * 4 / 3, rel=5e-3)
    assert row["paper"] == {"switch_min": 14 + 16 / 60, "cutoff_km": 10.96, "objective": 8.8, "gain_pct": 24.4}


def test_moving_people_to_the_shore_lengthens_trips_and_a_higher_floor_undoes_some(run):
    even, some, most = (row["mean_distance_km"] for row in run[0].table)
    assert even == pytest.approx(4.3927, rel=1e-3)
    assert most - even == pytest.approx(2 * (some - even), rel=0.01)
    assert [even < row["mean_distance_km"] < km for row, km in zip(run[0].floors, (some, most), strict=True)] == [
        True
    ] * 2


def test_the_distances_agree_with_independent_values(run):
    geometry = run[0].geometry
    curve = geometry.distributions[1.0]
    assert np.interp([2, 4, 6, 8], curve.distance_km, curve.share) == pytest.approx(
        [0.1805, 0.4778, 0.7264, 0.9167], abs=5e-4
    )
    assert [check.error < 1e-4 for check in geometry.radial] == [True] * 3
    # In the corridor the density is its width, and the other disc and the rest of the corridor lie beyond.
    curve = geometry.dumbbell_distribution
    rate = curve.hazard_per_km[np.searchsorted(curve.distance_km, 1.5) - 1]
    assert rate == pytest.approx(0.2 / (np.pi + 0.2 * 3.5), rel=0.02)


def test_the_bridges_set_the_clearance(run):
    rows = {(row["layout"], row["plan"]): row for row in run[0].bridges.rows}
    assert rows["pooled", "no control"]["mean_delay_min"] == pytest.approx(51.3, abs=0.1)
    assert rows["pooled", "metering"]["mean_delay_min"] == pytest.approx(50.8, abs=0.1)
    assert rows["pooled", "metering"]["mean_road_min"] < 7
    needs_min = {"pooled": 135_447.6 / 80_000 * 60, "exit by exit": max(row["needs_min"] for row in run[0].exits)}
    for (layout, _), row in rows.items():
        assert row["clear100_min"] == pytest.approx(needs_min[layout], rel=0.01)


def test_counting_the_hazard_leaves_fewer_caught_under_the_same_cap(run):
    flood = run[0].flood
    free, metering, blind, little, aware = flood.rows
    assert (free["caught_vehicles"], free["keeps_constraints"]) == (0, False)
    assert blind["keeps_constraints"] and aware["keeps_constraints"]
    assert 0 < aware["caught_vehicles"] < 0.5 * min(blind["caught_vehicles"], metering["caught_vehicles"])
    assert aware["caught_vehicles"] < little["caught_vehicles"] < blind["caught_vehicles"]
    assert blind["mean_delay_min"] < aware["mean_delay_min"] < 1.1 * blind["mean_delay_min"]
    for row in flood.rows:
        assert flood.curves[row["plan"],][1][-1] == pytest.approx(row["caught_vehicles"], abs=1e-3)


def test_the_closed_loop_counts_down_to_the_switch(run):
    assert [loop.sigma for loop in run[0].loops] == [0.03, 0.1]
    paths = run[0].loops[0].paths
    assert paths["switch_min"][0] == pytest.approx(3.11, rel=0.15)
    assert (np.diff(paths["switch_min"]) < 0).all() and paths["switch_min"][-1] == 0
    assert paths["cutoff_km"][1] > paths["cutoff_km"][0]


def test_without_out_the_files_go_to_the_default_folder(run):
    study, folder, shown = run
    assert "amager-study" in shown and "uncertainty.sigma = 0" in shown
    assert {path.name for path in folder.glob("[!.]*")} == set(STUDY_FILES)
    rows = read_rows(folder / "table.csv")
    assert [float(row["general_objective"]) for row in rows] == [row["general"]["objective"] for row in study.table]
    assert [row["paper_gain_pct"] for row in rows] == ["24.4", "23.9", "26.7"]
    assert max(float(row["arrival_min"]) for row in read_rows(folder / "map.csv")) == pytest.approx(60, abs=1)
    assert (folder / "report.html").read_text(encoding="utf-8").count("<img") == 7


def test_json_alone_writes_nothing(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(amager, "reproduce", lambda *_, **__: run[0])
    data = json.loads(typed("reproduce --json").stdout, parse_constant=pytest.fail)
    assert {"alpha", "mixture", "switch_min", "cutoff_km", "objective", "gain_pct", "paper"} <= data["table"][0].keys()
    assert data["mean_gain_pct"]["single_switch"] == pytest.approx(np.mean([row["gain_pct"] for row in data["table"]]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("gain_pct", "verdict"), [(27.5, "reaches"), (26.5, "falls short"), (None, "no gain")])
def test_the_verdict_on_the_headline_follows_the_figures(run, gain_pct, verdict):
    study = dataclasses.replace(run[0], table=[row | {"gain_pct": gain_pct} for row in run[0].table])
    assert verdict in study_words.headline(study)[0]
