"""The CasADi model that a user takes, extends and solves."""

import runpy
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo
import pytest
from backend_cases import small, with_routes

import ocp

pytestmark = pytest.mark.usefixtures("no_relaxation")


@pytest.fixture
def problem(open_small):
    return open_small(ocp.CasadiProblem)


@pytest.mark.validation
def test_it_is_the_twin_of_the_pyomo_model():
    case = with_routes(uncertainty=ocp.Uncertainty(sigma=0.05), risk=ocp.MeanAVaR(0.6, 0.5))
    problem, twin = ocp.CasadiProblem(case), ocp.PyomoProblem(case)
    model, blocks, far = problem.model, problem.variables, problem.streams.index("Far")
    assert problem.streams == list(twin.model.streams)
    assert problem.slots_min[:, 1].tolist() == list(twin.model.slot_end_min.values())
    assert problem.weights.tolist() == list(twin.model.weight.values())
    early = blocks["share"][far, 0] >= 0.7
    model.subject_to(early)
    twin.model.early = pyo.Constraint(expr=twin.model.share["Far", 0] >= 0.7)
    assert problem.solve() == pytest.approx(twin.solve(), rel=1e-4)
    value = problem.value
    assert value(blocks["share"][far, 0]) == pytest.approx(0.7, abs=1e-5)
    assert value(blocks["driving"][2, 3]) == pytest.approx(twin.model.driving[2, 3].value, abs=1e-3)
    assert value(blocks["queue"][1][4, 0]) == pytest.approx(twin.model.queue[1, 4, "Bridge"].value, abs=1e-3)
    assert abs(value(model.dual(early))) == pytest.approx(twin.model.dual[twin.model.early], rel=1e-2)
    assert ocp.simulate(case, problem.plan()).objective == pytest.approx(
        ocp.simulate(case, twin.plan()).objective, 1e-3
    )


@pytest.mark.validation
def test_an_own_variable_and_objective(problem):
    model, at_first = problem.model, problem.value(problem.case_objective)
    usual = problem.solve()
    assert usual < at_first < 1.02 * usual
    peak = model.variable()
    model.subject_to(ca.vec(problem.variables["driving"]) <= peak)
    model.subject_to(problem.case_objective <= 1.2 * usual)
    before = ocp.simulate(small(), problem.plan())
    model.minimize(peak)
    assert 0 < problem.solve() < 1
    assert problem.value(problem.case_objective) == pytest.approx(1.2 * usual, rel=1e-4)
    assert ocp.simulate(small(), problem.plan()).bands.driving.max() < 0.9 * before.bands.driving.max()


def test_a_failed_solve_raises_and_changes_nothing(problem, capfd):
    before = problem.plan()
    problem.model.subject_to(ca.sum2(problem.variables["share"][0, :2]) >= 2)
    with pytest.raises(ocp.SolveError, match="Loosen the added constraints"):
        problem.solve()
    assert problem.plan() == before
    assert capfd.readouterr() == ("", "")


def test_bounds_that_cross_are_refused(problem):
    problem.model.subject_to(problem.variables["share"][0, 0] <= -1)
    with pytest.raises(ocp.OcpError, match="CasADi"):
        problem.solve()


@pytest.mark.validation
def test_the_cases_options_apply():
    with pytest.raises(ocp.SolveError, match="max_iter"):
        ocp.CasadiProblem(small(solver={"ipopt": {"max_iter": 1}})).solve()
    with pytest.raises(ocp.InputError, match="unknown IPOPT option 'max_itr'"):
        ocp.CasadiProblem(small(solver={"ipopt": {"max_itr": 1}})).solve()


@pytest.mark.validation
def test_the_example():
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "extend_casadi.py"))
    waits_min = dict.fromkeys(script["problem"].streams, 0.0)
    for release in script["problem"].plan():
        waits_min[release.zone] += release.share * (release.start_min + release.end_min) / 2
    assert max(waits_min.values()) - min(waits_min.values()) == pytest.approx(0.5, abs=1e-3)
