"""The route through an ipopt executable, with shell scripts in its place.

With a real one on the PATH, the other tests of the pyomo back end go through that.
"""

import os

import casadi as ca
import numpy as np
import pytest

import ocp
from ocp.solvers.nlp.backends.pyomo_ipopt import PyomoBackend
from ocp.solvers.nlp.programme import Programme
from ocp.solvers.watch import Watch

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are shell scripts")

# The optimum of the programme below, in the layout of a .sol file: one dual, two values, the result, one suffix.
ANSWER = """cat > "${1%%.nl}.sol" <<END
Ipopt: a message

Options
3
1
1
0
1
1
2
2
6
1
4
objno 0 %d
suffix 4 1 13 0 0
ipopt_zL_out
0 2
END
echo "Number of Iterations....: 7"
echo "Objective...............:   1.0e+00    1.0e+01"
"""


@pytest.fixture
def solve_with(tmp_path, monkeypatch):
    """Minimise x² + (y - 1)² with x >= 1 and a row y >= 4."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("NOTES", str(tmp_path / "notes"))

    def solve(script, watch=None, first_line="#!/bin/sh", **options):
        (tmp_path / "ipopt").write_text(f"{first_line}\n{script}")
        (tmp_path / "ipopt").chmod(0o755)
        programme = Programme(ca.SX, exact_hessian=True)
        v = programme.variable("v", (2,), [1.0, -np.inf])
        programme.objective = ca.sumsqr(v - ca.DM([0, 1]))
        programme.constrain("row", v[1], 4.0, np.inf)
        return PyomoBackend(programme, options).solve(np.array([2.0, 5.0]), 0.0, watch or Watch())

    return solve


def test_the_answer_is_read_and_the_options_are_given(solve_with, tmp_path, monkeypatch):
    monkeypatch.setenv("ipopt_options", "max_iter=1")
    solution = solve_with(ANSWER % 0 + 'cp ipopt.opt "$NOTES"; echo "$ipopt_options" >> "$NOTES"', tol=1e-5)
    assert (solution.outcome, solution.iterations, solution.objective) == ("converged", 7, 10)
    assert [*solution.x, *solution.by_bound, *solution.by_constraint] == [1, 4, 2, 0, 6]
    given = (tmp_path / "notes").read_text()
    assert "tol 1e-05\n" in given and "max_iter" not in given


@pytest.mark.parametrize(
    ("number", "outcome"), [(1, "converged"), (200, "infeasible"), (400, "iterations"), (401, "time"), (501, "failed")]
)
def test_result_numbers(solve_with, number, outcome):
    assert solve_with(ANSWER % number).outcome == outcome


def assert_has_ended(notes):
    with pytest.raises(ProcessLookupError):
        os.kill(int(notes.read_text()), 0)


def test_the_time_limit_ends_it(solve_with, tmp_path):
    class LateOnceStarted(Watch):
        left_s = property(lambda _: -1.0 if (tmp_path / "notes").exists() else 60.0)

    solution = solve_with('echo $$ > id; mv id "$NOTES"; exec sleep 60', LateOnceStarted())
    assert (solution.outcome, list(solution.x)) == ("time", [2, 5])
    assert_has_ended(tmp_path / "notes")


def test_ctrl_c_ends_it(solve_with, tmp_path):
    class Interrupted(Watch):
        @property
        def left_s(self):
            if (tmp_path / "notes").exists():
                raise KeyboardInterrupt
            return 60.0

    with pytest.raises(KeyboardInterrupt):
        solve_with('echo $$ > id; mv id "$NOTES"; exec sleep 60', Interrupted())
    assert_has_ended(tmp_path / "notes")


def test_a_crash_is_a_failed_solve(solve_with):
    solution = solve_with(ANSWER % 0 + '[ "$1" = trial.nl ] || { echo out of memory; exit 1; }')
    assert solution.outcome == "failed" and "out of memory" in solution.reason


def test_an_option_that_it_refuses_is_named(solve_with):
    with pytest.raises(ocp.InputError, match=r"max_wall_time: .*ipopt refused 5"):
        solve_with("grep -q max_wall_time ipopt.opt && exit 1\n" + ANSWER % 0, tol=1e-5, max_wall_time=5)


def test_a_broken_one_is_reported(solve_with):
    with pytest.raises(ocp.InputError, match=r"does not work \(no libmumps\).*off the PATH"):
        solve_with("echo no libmumps; exit 127")
    with pytest.raises(ocp.InputError, match="does not work"):
        solve_with("", first_line="not a program")
