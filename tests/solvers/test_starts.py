"""Starting from one's own plan, the table of candidates, and the last iterate of a failed solve."""

import pytest
from backend_cases import small
from typer.testing import CliRunner

import ocp
from ocp.cli.main import app

pytestmark = pytest.mark.usefixtures("no_relaxation")
CASE = small(solver={"formulation": "reduced", "start": "seeded", "step_min": 0.25})
LATE = ocp.Plan([ocp.Release("Far", 0, 1), ocp.Release("Middle", 2, 4), ocp.Release("Near", 5, 7)])


@pytest.mark.validation
def test_ipopt_starts_where_it_is_told_to():
    def first_iterate(start):
        case = CASE.with_solver(ipopt={"max_iter": 0})
        return ocp.simulate(CASE, ocp.solve(case, start=start, strict=False).last_iterate).objective

    assert first_iterate(LATE) == pytest.approx(ocp.simulate(CASE, LATE).objective, rel=1e-2)
    assert first_iterate(None) < 0.8 * first_iterate(LATE)


def test_a_poor_start_leads_to_the_same_optimum_and_is_in_the_table():
    result = ocp.solve(CASE, start=LATE)
    assert result.objective == pytest.approx(ocp.solve(CASE).objective, rel=3e-3)
    (own,) = (row for row in result.candidates if row["source"] == "your plan")
    assert (own["objective"], own["releases"]) == (pytest.approx(ocp.simulate(CASE, LATE).objective), 3)
    (chosen,) = (row for row in result.candidates if row["chosen"])
    assert (chosen["source"], chosen["objective"]) == (result.source, pytest.approx(result.objective))
    assert [row["objective"] for row in result.candidates] == sorted(row["objective"] for row in result.candidates)
    assert result.last_iterate is None


@pytest.mark.validation
def test_a_start_is_never_made_worse():
    best = ocp.solve(CASE)
    assert ocp.solve(CASE.with_solver(step_min=2.0), start=best.plan).objective <= best.objective * (1 + 2e-5)


@pytest.mark.validation
def test_a_start_of_a_wider_class_does_not_win_a_narrower_one():
    case = CASE.replace(cost=ocp.Delay() + (lambda paths: paths.integral(paths.zone_waiting[2]) / 50))
    freest = ocp.solve(case)
    assert ocp.solve(case, policy="threshold", start=freest.plan).objective > 1.01 * freest.objective


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"start": "plan.csv"}, "start must be a Plan"),
        ({"start": LATE, "policy": "metering"}, "starts from no plan"),
        ({"start": ocp.Plan([ocp.Release("Elsewhere", 0, 0)])}, "Elsewhere"),
    ],
)
def test_a_bad_start_is_named(more, cause):
    with pytest.raises(ocp.InputError, match=cause):
        ocp.solve(CASE, **more)


def test_the_last_iterate_of_a_failed_solve_is_kept_and_can_be_resumed(tmp_path):
    with pytest.raises(ocp.SolveError) as failure:
        ocp.solve(CASE, constraints=[ocp.OutBy(0.9, 2.0)])
    result = failure.value.result
    assert result.plan is None
    (check,) = ocp.simulate(result.case, result.last_iterate).checks
    assert check.at_most < check.value < ocp.simulate(result.case, LATE).checks[0].value
    ocp.save_result(result, tmp_path / "out")
    assert ocp.load_result(tmp_path / "out") == result
    assert ocp.solve(CASE, start=ocp.load_plan(tmp_path / "out" / "last_iterate.csv")).status == "optimal"


def test_the_command_takes_a_start(tmp_path):
    ocp.save_case(CASE, tmp_path / "case")
    ocp.save_plan(LATE, tmp_path / "late.csv")
    out = str(tmp_path / "out")
    ran = CliRunner().invoke(
        app, ["solve", str(tmp_path / "case"), "--start", str(tmp_path / "late.csv"), "--out", out]
    )
    assert ran.exit_code == 0
    assert "your plan" in [row["source"] for row in ocp.load_result(out).candidates]
