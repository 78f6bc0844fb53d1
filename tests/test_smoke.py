"""One pass through the main jobs. `make floors` runs it on the oldest versions of the dependencies."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from map_making import TOWN

import ocp
from ocp.solvers.bounds import relaxed_prices

CASE = Path(__file__).parent / "cases" / "one-exit"


def command(*words):
    code = "from ocp.cli.main import main; main()"
    return subprocess.run([sys.executable, "-c", code, *map(str, words)], capture_output=True, text=True)


def test_help_and_a_wrong_flag():
    assert "--population-total" in command("build", "--help").stdout
    wrong = command("build", "--rods", "x")
    assert (wrong.returncode, "Traceback" in wrong.stderr) == (2, False)


@pytest.mark.validation
def test_a_map_is_built_and_replayed_with_a_report(tmp_path):
    assert not command("build", "--roads", TOWN / "roads.osm", "--population-total", 900, "--out", tmp_path).returncode
    run = command("simulate", tmp_path, "--json", "--out", tmp_path / "out")
    assert json.loads(run.stdout)["clear100_min"] > 0
    assert "<img" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.quick_cases(backend=["casadi"])
@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_a_solve_is_bounded_by_the_relaxation(monkeypatch, backend):
    found, multipliers = [], relaxed_prices._multipliers
    monkeypatch.setattr(relaxed_prices, "_multipliers", lambda *given: found.append(multipliers(*given)) or found[-1])
    case = ocp.load_case(CASE).with_solver(step_min=2)
    result = ocp.solve(case, backend=backend)
    assert found
    assert all(prices is not None for prices in found)
    assert 0.85 * result.replay.objective < result.lower_bound <= result.replay.objective
