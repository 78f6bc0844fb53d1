"""Verdicts on cases whose answers are known from closed forms or by hand."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

import ocp
from ocp.cli.main import app
from ocp.models.schedule import Schedule
from ocp.report.experiments.verification import verification_page
from ocp.solvers.watch import Watch
from ocp.theory.costate import switching_claim
from ocp.theory.lumped import solve_lumped
from ocp.theory.releases import is_isotonic
from ocp.theory.structures import price_verdict, structure_claim
from ocp.theory.study import Study

# Up to 500 vehicles drive at 1 km a minute, and 1,000 jam.
ROADS = ocp.Network(10, ocp.Triangular(60, 3000, 100))
THREE_ROADFULS = ocp.Demand([ocp.Trips("Near", 500, 2), ocp.Trips("Mid", 500, 4), ocp.Trips("Far", 500, 6)])


def verdicts(result):
    return {name: claim.verdict for name, claim in result.claims.items()}


def coarse(demand, **parts):
    return ocp.Case(ROADS, demand, **parts).with_solver(step_min=1.0)


@cache
def amager():
    return ocp.verify(ocp.load_case("amager").replace(uncertainty=ocp.Uncertainty(), risk=ocp.Expectation()))


@cache
def exposed(step_min=1.0):
    # Each zone fills the road. Shore first costs (4 + 6 + 4 * 0) / 2 = 5, and Hill first (2 + 6 + 4 * 2) / 2 = 8.
    demand = ocp.Demand([ocp.Trips("Hill", 500, 2), ocp.Trips("Shore", 500, 4, hazard_weight=4)])
    case = coarse(demand, cost=ocp.Delay() + ocp.Exposure()).with_solver(step_min=step_min)
    return Study(case, "casadi", 0, Watch())


@pytest.mark.validation
def test_amager():
    result = amager()
    assert verdicts(result) == {
        **dict.fromkeys(("threshold", "isotonic", "costate"), "holds"),
        **dict.fromkeys(("single_switch", "ifr", "convex"), "fails"),
    }
    assert result.claims["single_switch"].price_pct == pytest.approx(6.9, abs=0.1)
    assert result.objective == pytest.approx(5.4986, rel=1e-3)
    assert result.plans["from_neutral"].objective == pytest.approx(5.4986, rel=1e-2)
    assert result.closed_forms["single_switch"]["cutoff_km"] == pytest.approx(4.60, abs=0.05)
    assert result.closed_forms["metering"]["formula_is_exact"]
    assert 0 <= result.gap_pct < 0.1


@pytest.mark.validation
def test_the_optimum_on_amager_is_one_of_many():
    claim = amager().uniqueness
    assert claim.verdict == "fails"
    assert claim.evidence["objectives"] == pytest.approx([5.4986] * 2, rel=3e-3)


@pytest.mark.validation
def test_the_lumped_costate_on_amager_never_crosses_zero():
    readings = amager().claims["costate"].evidence["lumped"]
    assert readings
    for reading in readings.values():
        assert reading["zero_crossings"] == 0
        assert reading["least_costate_min"] > 0


@pytest.mark.validation
def test_prices_can_be_replayed_from_the_plans():
    result = amager()
    switch, best = (ocp.simulate(result.case, result.plans[name].plan) for name in ("single_switch", "general"))
    assert result.claims["single_switch"].price_pct == pytest.approx(100 * (switch.objective / best.objective - 1))


@pytest.mark.validation
def test_the_report_has_a_picture_for_each_claim():
    sections = [section for section in verification_page(amager()).sections if ":" in section.heading]
    assert len(sections) == 7
    assert all(type(section.blocks[-1]).__name__ == "Picture" for section in sections)


@pytest.mark.validation
def test_three_cohorts_gain_from_splitting_a_zone():
    study = Study(ocp.load_case("three-cohorts").with_solver(step_min=2.0), "casadi", 0, Watch())
    evidence = structure_claim(study, "threshold").evidence
    assert evidence["whole_zone_objective"] == pytest.approx(21, rel=1e-3)
    assert evidence["best_objective"] < 20.8
    assert evidence["whole_zone_price_pct"] > 0.9
    assert study.status(study.best["no_control"]) == "gridlock"


def assert_the_tolerance_measures_the_error(claim, optimum):
    """On a coarse grid the best plan found is short of the true optimum, by about what the two grids suggest."""
    error_pct = 100 * (claim.evidence["best_objective"] / optimum - 1)
    assert 0 <= error_pct < 1.5 * claim.tolerance_pct < 10


@pytest.mark.validation
def test_exposure_breaks_the_order_of_distance():
    study = exposed()
    assert_the_tolerance_measures_the_error(structure_claim(study, "isotonic"), 5)
    assert [structure_claim(study, name).verdict for name in ("threshold", "isotonic")] == ["fails", "fails"]
    assert structure_claim(study, "isotonic").price_pct > 20


@pytest.mark.validation
def test_wrong_multipliers_do_not_pass_the_switching_condition():
    study = exposed(0.25)
    right = study.runs["general"][0].multipliers
    excess = right.release - right.zone[:, None]
    assert switching_claim(study, right).verdict == "holds"
    assert switching_claim(study, replace(right, shares=right.shares[::-1])).verdict == "fails"
    assert switching_claim(study, replace(right, release=right.release + 5 * excess)).verdict == "inconclusive"


@pytest.mark.validation
def test_a_single_switch_that_gridlocks_fails_and_routes_are_priced_apart():
    rows = [replace(row, route="Main") for row in THREE_ROADFULS.rows]
    rows += [ocp.Trips("Far", 500, 2, route="Short"), ocp.Trips("Outer", 500, 7)]
    result = ocp.verify(coarse(ocp.Demand(rows)).with_solver(step_min=0.05))
    assert (result.claims["single_switch"].verdict, result.claims["single_switch"].price_pct) == ("fails", math.inf)
    assert result.summary()["claims"]["single_switch"]["price_pct"] is None
    # One roadful after another: 2, 6, 12 and 19 minutes, or by the short route 2, 4, 8 and 15.
    assert result.claims["threshold"].evidence["objective"] == pytest.approx(39 / 4, rel=1e-3)
    assert_the_tolerance_measures_the_error(result.claims["threshold"], 29 / 4)
    assert result.claims["threshold"].evidence["price_on_first_routes_pct"] < 0.3


@pytest.mark.validation
def test_windows_that_put_the_far_zone_first_leave_no_isotonic_plan():
    windows = [ocp.ReleaseWindow("Near", earliest_min=3), ocp.ReleaseWindow("Far", latest_min=1)]
    demand = ocp.Demand([ocp.Trips("Near", 200, 1, 2), ocp.Trips("Far", 200, 3, 4)])
    case = coarse(demand, constraints=windows).with_solver(ipopt={"max_iter": 60})
    study = Study(case, "casadi", 0, Watch())
    assert study.has_optimum
    assert [structure_claim(study, name).price_pct for name in ("threshold", "isotonic")] == [math.inf, math.inf]


@pytest.mark.validation
def test_nothing_is_priced_without_a_valid_plan():
    case = coarse(THREE_ROADFULS, behaviour=ocp.Behaviour(unprompted_share=0.9))
    case = case.with_solver(step_min=6.0, horizon_min=12.0, ipopt={"max_iter": 5})
    result = ocp.verify(case)
    assert result.status == "no_valid_plan"
    assert {verdict for name, verdict in verdicts(result).items() if name != "ifr"} == {"inconclusive"}
    assert "No valid plan" in verification_page(result).html()


def test_a_search_that_is_cut_short_does_not_fail_a_structure():
    case = coarse(THREE_ROADFULS, cost=ocp.Delay() + ocp.Clearance()).with_solver(time_limit_s=1e-6)
    result = ocp.verify(case)
    assert result.status == "time_limit"
    assert {verdicts(result)[name] for name in ("threshold", "isotonic", "single_switch")} == {"inconclusive"}


def test_the_command_on_a_light_load_with_noise(tmp_path):
    settings = ["uncertainty.sigma=0.03", "solver.scenarios=4", "solver.replay_scenarios=100", "demand.zones=4"]
    settings.append("solver.step_min=1.2")
    line = ["verify", "light-load", "--json", "--out", str(tmp_path), *(f"--set={text}" for text in settings)]
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    summary = json.loads(done.stdout)
    names = ("threshold", "isotonic", "single_switch", "ifr", "convex", "costate")
    assert {name: claim["verdict"] for name, claim in summary["claims"].items()} == dict.fromkeys(names, "holds")
    assert summary["uniqueness"]["verdict"] == "holds"
    # Three km on average, at 50 km/h.
    assert summary["objective"] == pytest.approx(3.6, rel=1e-3)
    assert json.loads((tmp_path / "summary.json").read_text())["claims"] == summary["claims"]
    assert (tmp_path / "report.html").read_text().count("<img") == 8
    assert len(ocp.load_plan(tmp_path / "plan-general.csv")) == 4


@pytest.mark.parametrize(
    ("price_pct", "tolerance_pct", "doubt_pct", "is_class_solved", "verdict"),
    [
        (0.1, 0.3, 0.3, True, "holds"),
        (0.1, 5.0, 5.0, True, "inconclusive"),
        (0.1, 5.0, 0.2, True, "holds"),
        (3.0, 5.0, 0.2, True, "inconclusive"),
        (7.0, 5.0, 5.0, True, "fails"),
        (7.0, 5.0, 5.0, False, "inconclusive"),
    ],
)
def test_noise_that_is_large_gives_no_verdict(price_pct, tolerance_pct, doubt_pct, is_class_solved, verdict):
    assert price_verdict(price_pct, tolerance_pct, doubt_pct, is_class_solved=is_class_solved) == verdict


def test_zones_at_one_distance_may_go_in_any_order():
    case = ocp.Case(ROADS, ocp.Demand([ocp.Trips("A", 1, 2), ocp.Trips("B", 1, 2), ocp.Trips("C", 1, 3)]))
    assert is_isotonic(case, Schedule.pulses(np.arange(3), np.array([1.0, 0.0, 1.0])))
    assert not is_isotonic(case, Schedule.pulses(np.arange(3), np.array([1.0, 0.0, 0.9])))


def test_the_lumped_equations_match_their_solution_for_a_linear_service_rate():
    times_min, counts = np.linspace(0, 5, 2001), np.linspace(0, 100, 11)
    state, costate = solve_lumped(times_min[1], np.full(2000, 10 * times_min[1]), counts, counts / 2)
    assert state == pytest.approx(20 * (1 - np.exp(-times_min / 2)), rel=5e-3)
    assert costate == pytest.approx(2 * (1 - np.exp((times_min - 5) / 2)), abs=1e-9)
