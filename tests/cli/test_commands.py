"""The commands, run in this process on cases that can be worked by hand."""

import os
import sys

import pytest
from commands import strict_json, typed

from ocp.errors import InputError
from ocp.files.results.result_file import load_result

# Jam density is 1,000 vehicles, so all 1,200 at once gridlock. Up to 500 drive at 1 km a minute.
CASE = """
name = "Two [bold]zones[/bold] :smile:"
[network]
lane_km = 10
diagram = "triangular"
free_speed_kmh = 60
capacity_vph = 3000
jam_density_vpkm = 100
[demand]
table = "demand.csv"
"""
DEMAND = "zone,vehicles,distance_km\n[red]Near[/red],400,2\nMid\x1b[31m,400,4\n=Far,400,6\n"
PLAN = "zone,start_min,end_min,share\n[red]Near[/red],0,0,1\nMid\x1b[31m,2,2,1\n=Far,6,6,1\n"
FIGURES = {"status", "objective", "mean_delay_min", "avar_delay_min", "mean_road_min", "clear90_min", "clear100_min"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"case.toml": CASE, "demand.csv": DEMAND, "waves.csv": PLAN}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_simulate_gives_the_hand_worked_figures_and_writes_nothing(folder):
    before = sorted(folder.iterdir())
    summary = strict_json(typed("simulate case.toml --plan waves.csv --json"))
    assert summary.keys() >= FIGURES | {"scenarios"}
    assert summary["mean_delay_min"] == pytest.approx((2 + 6 + 12) / 3, rel=1e-3)
    assert summary["clear100_min"] == pytest.approx(12, rel=1e-3)
    assert "--out" in typed("simulate case.toml --plan waves.csv").stdout.splitlines()[-1]
    assert sorted(folder.iterdir()) == before


def test_gridlock_is_a_result():
    summary = strict_json(typed("simulate case.toml --json"))
    assert (summary["status"], summary["objective"], summary["clear100_min"]) == ("gridlock", None, None)
    assert "GRIDLOCK" in typed("simulate case.toml").stdout


def test_names_stay_text_in_the_terminal():
    text = typed("simulate case.toml --plan waves.csv").stdout
    assert "Two [bold]zones[/bold] :smile:" in text
    assert "[red]Near[/red]" in text
    assert "\x1b" not in text


def test_set_and_seed_reach_the_replay():
    line = "simulate case.toml --plan waves.csv --json --set uncertainty.sigma=0.02 --set solver.replay_scenarios=50"
    first, again, other = (strict_json(typed(f"{line} --seed {seed}")) for seed in (1, 1, 2))
    assert first == again
    assert first["scenarios"] == 50
    assert first["objective"] != other["objective"]


def test_a_saved_solve_reloads_and_replays(folder):
    summary = strict_json(typed("solve case.toml --out result --json"))
    assert summary.keys() >= FIGURES | {"no_control", "nlp_objective", "lower_bound", "iterations", "seconds"}
    assert summary["no_control"]["status"] == "gridlock"
    assert summary["lower_bound"] * 0.999 <= summary["objective"] < 20 / 3
    assert load_result("result").summary() == summary
    assert (folder / "result/report.html").is_file()
    replayed = strict_json(typed("simulate result/case.toml --plan result/plan.csv --json"))
    assert replayed["objective"] == pytest.approx(summary["objective"], rel=1e-9)


def test_a_timed_out_solve_is_not_called_an_optimum():
    text = typed("solve case.toml --time-limit 1e-9").stdout
    assert "NOT AN OPTIMUM. Status time_limit." in text
    assert "Optimum" not in text


def test_no_valid_plan_is_exit_1_with_a_report(folder):
    # The longest trip takes 6 minutes.
    (folder / "case.toml").write_text(CASE + '[[constraints]]\nkind = "out_by"\nshare = 1\ndeadline_min = 3\n')
    done = typed("solve case.toml --policy metering --out result --json", code=1)
    assert (strict_json(done)["status"], strict_json(done)["objective"]) == ("infeasible", None)
    assert "100% out by 3 min" in done.stderr
    assert "No valid plan" in (folder / "result/report.html").read_text(encoding="utf-8")
    assert not (folder / "result/plan.csv").exists()


@pytest.mark.parametrize("out", [".", "demand.csv", "demand.csv/below"])
def test_a_bad_out_is_refused_before_solving(out, folder, monkeypatch):
    monkeypatch.setattr("ocp.solvers.solve.solve", lambda *_, **__: pytest.fail("solved first"))
    with pytest.raises(InputError, match=r"is an input|is a file"):
        typed(f"solve case.toml --out {out}")
    assert (folder / "demand.csv").read_text() == DEMAND


def test_simulate_does_not_overwrite_its_plan(folder):
    (folder / "mine").mkdir()
    (folder / "mine/plan.csv").write_text(PLAN)
    with pytest.raises(InputError, match="is an input"):
        typed("simulate case.toml --plan mine/plan.csv --out mine")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--policy treshold", "threshold"),
        ("--backend casady", "casadi"),
        ("--seed -1", "--seed"),
        ("--time-limit nan", "--time-limit"),
        ("--set network.lane_kms=3", "lane_km"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    with pytest.raises(InputError, match=cause):
        typed(f"solve case.toml {flags}")


def test_whatever_a_solver_prints_stays_off_standard_output(capfd):
    from ocp.cli.terminal import working

    with working("Solving"):
        print("from Python")
        os.write(1, b"from C\n")
    sys.stdout.write("{}")
    seen = capfd.readouterr()
    assert seen.out == "{}"
    assert sorted(seen.err.splitlines()) == ["from C", "from Python"]


def test_init_copies_a_case_that_runs_and_never_overwrites():
    assert "three-cohorts" in strict_json(typed("init --json"))["cases"]
    copy = strict_json(typed("init three-cohorts --json"))["case"]
    assert strict_json(typed(f"simulate {copy} --json"))["case"] == "Three cohorts"
    with pytest.raises(InputError, match="already exists"):
        typed("init three-cohorts")
