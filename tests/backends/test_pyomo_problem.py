"""The Pyomo model that a user takes, extends and solves."""

import runpy
from collections import Counter
from pathlib import Path

import pyomo.environ as pyo
import pytest
from backend_cases import KINKED, small, with_routes

import ocp

pytestmark = pytest.mark.usefixtures("no_relaxation")


@pytest.fixture
def problem(open_small):
    return open_small(ocp.PyomoProblem)


def test_it_starts_at_a_good_plan_and_solves_to_the_same_optimum():
    case = small(KINKED, constraints=[ocp.ReleaseWindow("Far", 1.0)], caps=ocp.ReleaseCaps(max_inflow_vph=25_000))
    problem, result = ocp.PyomoProblem(case), ocp.solve(case)
    assert isinstance(problem.model, pyo.ConcreteModel)
    assert pyo.value(problem.model.case_objective) == pytest.approx(result.nlp_objective, rel=1e-2)
    assert ocp.simulate(case, problem.plan()).objective == pytest.approx(result.objective, rel=1e-2)
    assert problem.solve() == pytest.approx(result.nlp_objective, rel=1e-3)
    assert ocp.simulate(case, problem.plan()).objective == pytest.approx(result.objective, rel=1e-3)


@pytest.mark.validation
def test_names_indices_and_units():
    noisy = {"uncertainty": ocp.Uncertainty(sigma=0.05), "risk": ocp.MeanAVaR(0.6, 0.5)}
    problem = ocp.PyomoProblem(with_routes(constraints=[ocp.DensityCap(60)], **noisy))
    model = problem.model
    objective = problem.solve()
    assert list(model.streams) == [("Near", "Short"), ("Near", "Long"), "Far"]
    assert sum(share.value for share in model.share["Near", :, :]) == pytest.approx(1)
    planned = Counter()
    for release in problem.plan():
        planned[release.route] += release.share
    assert 0.01 < planned["Long"] == pytest.approx(sum(s.value for s in model.share["Near", "Long", :]), abs=1e-3)
    # In the middle of step 0, Far's first pulse has come half a step of its 3 km.
    far = {node: model.vehicles * model.road[1, 0, "Bridge", node].value for node in model.nodes if node > 1}
    at_once = 900 * (model.share["Far", 0].value + model.share["Far", 1].value / 2)
    assert sum(far.values()) == pytest.approx(at_once, abs=1e-3)
    assert sum(model.node_km[node] * far[node] for node in far) == pytest.approx(2.5 * at_once, rel=1e-3)
    on_road = sum(model.road[2, 3, outlet, node].value for outlet in model.outlets for node in model.nodes if node)
    assert on_road == pytest.approx(model.driving[2, 3].value, abs=1e-6)
    assert (model.slot_start_min[1], model.slot_end_min[1]) == (0, 1)
    assert model.queue[2, 4, "Bridge"].lb == 0
    mean, excess = (sum(model.weight[s] * part[s] for s in model.scenarios) for part in (model.cost, model.cost_excess))
    assert pyo.value(model.cost_scale * (mean + 0.5 * (model.cost_eta + excess / 0.4))) == pytest.approx(objective)
    for part in model.component_objects((pyo.Var, pyo.Constraint, pyo.Param, pyo.Expression, pyo.Objective)):
        assert part.doc, part.name


@pytest.mark.quick_cases(sense=[pyo.minimize])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_rise_in_the_objective(problem, sense):
    model = problem.model
    model.objective.deactivate()
    model.own = pyo.Objective(expr=int(sense) * 3 * model.case_objective, sense=sense)
    model.least = pyo.Param(initialize=0.5, mutable=True)
    model.early = pyo.Constraint(expr=model.share["Far", 0] >= model.least)
    model.share["Near", 0].setub(0.5)

    def objective(least=0.5, most=0.5):
        model.least = least
        model.share["Near", 0].setub(most)
        return problem.solve()

    by_least = (objective(least=0.51) - objective(least=0.49)) / 0.02
    by_most = (objective(most=0.51) - objective(most=0.49)) / 0.02
    problem.solve()
    assert int(sense) * by_least > 0.01 and int(sense) * by_most < -0.01
    assert model.dual[model.early] == pytest.approx(by_least, rel=1e-2)
    assert model.rc[model.share["Near", 0]] == pytest.approx(by_most, rel=1e-2)


def test_own_variables_fixed_ones_and_suffixes(problem):
    model = problem.model
    model.extra = pyo.Block()
    model.extra.y, model.unused = pyo.Var(), pyo.Var()
    model.extra.root = pyo.Constraint(expr=pyo.exp(model.extra.y) == 1 + model.share["Far", 2])
    model.switch = pyo.Var(domain=pyo.Binary)
    model.switch.fix(1)
    model.late = pyo.Constraint(expr=model.share["Far", 2] == 0.25 * model.switch)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.late] = 2.0
    problem.solve()
    assert model.extra.y.value == pytest.approx(pyo.log(1.25))
    assert model.scaling_factor.active and model.unused.value is None


def add_integer(model):
    model.buses = pyo.Var(domain=pyo.Integers, bounds=(0, 3))
    model.use = pyo.Constraint(expr=model.buses >= model.share["Far", 0])


def add_branch(model):
    share = model.share["Far", 0]
    model.branch = pyo.Constraint(expr=pyo.Expr_if(share >= 0.5, share, 2 * share) <= 1)


@pytest.mark.usefixtures("no_executable")
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (add_integer, "buses is an integer variable"),
        (add_branch, "cannot hold Expr_if"),
        (lambda model: model.objective.deactivate(), "one active objective, but has none"),
        (lambda model: model.add_component("own", pyo.Objective(expr=model.case_objective)), "has objective, own"),
        (lambda model: model.add_component("one", pyo.SOSConstraint(var=model.driving, sos=1)), "one is a special"),
        (lambda model: model.share["Far", 0].fix(None), "cannot write the model"),
    ],
)
def test_what_ipopt_cannot_solve_is_refused(problem, change, words):
    change(problem.model)
    with pytest.raises(ocp.InputError, match=words):
        problem.solve()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.add_component("never", pyo.Constraint(expr=model.share["Far", 0] >= 2)),
        lambda model: model.share.fix(0),
        lambda model: model.share["Far", 0].setub(-1),
    ],
)
def test_a_failed_solve_raises_and_changes_nothing(problem, change, capfd):
    change(problem.model)
    before = problem.model.road.extract_values()
    with pytest.raises(ocp.SolveError, match="Loosen the added constraints"):
        problem.solve()
    assert problem.model.road.extract_values() == before
    assert not problem.model.dual
    assert capfd.readouterr() == ("", "")


def test_the_cases_options_apply():
    with pytest.raises(ocp.SolveError, match="max_iter"):
        ocp.PyomoProblem(small(solver={"ipopt": {"max_iter": 1}})).solve()
    with pytest.raises(ocp.SolveError, match="time_limit_s"):
        ocp.PyomoProblem(small(solver={"time_limit_s": 1e-6})).solve()


def test_the_plan_is_whatever_the_shares_hold(problem):
    model = problem.model
    model.share.set_values(dict.fromkeys(model.share, 0.0))
    with pytest.raises(ocp.InputError, match="zone 'Near' sum to 0"):
        problem.plan()
    model.share.set_values({("Near", 0): 1, ("Middle", 2): 1, ("Far", 4): 1})
    assert list(problem.plan()) == [ocp.Release("Near", 0, 0), ocp.Release("Middle", 1, 2), ocp.Release("Far", 3, 4)]
    model.share["Far", 1] = None
    with pytest.raises(ocp.InputError, match=r"share\[Far,1\] is None"):
        problem.plan()


def test_odd_zone_names_stay_names():
    names = ["Dragør, [north]", "1", "it's *"]
    problem = ocp.PyomoProblem(small(trips=[ocp.Trips(name, 700, 1.0 + i) for i, name in enumerate(names)]))
    problem.solve()
    assert {release.zone for release in problem.plan()} == set(problem.model.zones) == set(names)


@pytest.mark.validation
def test_the_example():
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "extend_pyomo.py"))
    least, fair = script["plans"].values()

    def spread_min(plan):
        waits_min = Counter()
        for release in plan:
            waits_min[release.zone] += release.share * (release.start_min + release.end_min) / 2
        return max(waits_min.values()) - min(waits_min.values())

    assert spread_min(least) > 1
    assert spread_min(fair) == pytest.approx(0.5, abs=1e-3)
    assert ocp.simulate(script["case"], fair).objective > ocp.simulate(script["case"], least).objective
