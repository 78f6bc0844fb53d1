"""Cases on which a simple plan is hard to beat, and the corrections that a replay can call for."""

import logging
from pathlib import Path

import numpy as np
import pytest
from tables import random_table, town

import ocp
from ocp.problem.scoring import sampling
from ocp.problem.scoring.reservoir import Scorer
from ocp.solvers.heuristics import seeds
from ocp.solvers.policies import programmes
from ocp.solvers.search import corrections, refinement

CASES = Path(__file__).parents[1] / "cases"
WITH_RIVALS = sorted(path.parent.name for path in CASES.glob("*/rival.csv") if path.parent.name != "big-zones")
# Up to 500 vehicles drive at 1 km a minute, and 1,000 jam.
BRITTLE = ocp.Network(10, ocp.Triangular(60, 3000, 100))


@pytest.mark.parametrize("name", WITH_RIVALS)
def test_no_rival_is_better(name):
    result = ocp.solve(ocp.load_case(CASES / name))
    rival = ocp.simulate(result.case, ocp.load_plan(CASES / name / "rival.csv"))
    assert result.objective <= 1.003 * rival.objective
    assert all(check.satisfied for check in result.replay.checks)
    assert result.lower_bound <= result.objective
    if not result.case.uncertainty.is_sampled:
        assert result.nlp_objective == pytest.approx(result.objective, rel=3e-3)


def test_a_wider_class_is_never_worse():
    case = ocp.load_case(CASES / "rare-surge").with_solver(step_min=0.5)
    objectives = [ocp.solve(case, policy=policy).objective for policy in ("threshold", "isotonic", "general")]
    assert objectives == sorted(objectives, reverse=True)


def test_a_spike_is_corrected_only_where_it_is():
    case = town(constraints=[ocp.DensityCap(20)])
    # The road holds 600. Middle's pulse comes too soon, and Far's long after.
    plan = ocp.Plan([ocp.Release("Near", 0, 2), ocp.Release("Middle", 2.9, 2.9), ocp.Release("Far", 12, 12)])
    learnt = corrections.LimitCorrections(case)
    assert learnt.learn(Scorer(case)(plan.schedule(case.demand), sampling.fresh(case, 0)))
    (leads,) = learnt.leads(np.arange(21.0))
    assert leads[2:4].all() and not leads[7:].any()
    assert not learnt.offsets(0, np.arange(21.0), 20)[7:].any()


def test_a_cap_holds_between_the_steps_of_a_coarse_grid(monkeypatch):
    case = town(constraints=[ocp.DensityCap(20)]).with_solver(step_min=1.0, start="neutral")
    assert ocp.solve(case).replay.checks[0].value <= 20 * 1.002
    monkeypatch.setattr(corrections.LimitCorrections, "learn", lambda *_, **__: False)
    assert ocp.solve(case, strict=False).status == "infeasible"


def test_a_margin_keeps_a_plan_off_the_unstable_branch(monkeypatch):
    rows = [ocp.Trips(zone, 500, km) for zone, km in (("Near", 2), ("Mid", 4), ("Far", 6))]
    case = ocp.Case(BRITTLE, ocp.Demand(rows)).with_solver(step_min=0.5, start="neutral")
    result = ocp.solve(case)
    assert result.details["margin_pct"] > 0
    # One roadful after another is the optimum.
    assert 20 / 3 <= result.objective < 1.15 * 20 / 3
    monkeypatch.setattr(refinement, "_MARGINS", ())
    assert ocp.solve(case).objective > 1.1 * result.objective


def test_a_rare_scenario_is_not_given_up_to_gridlock(monkeypatch):
    # It weighs 1%, so the programme alone would let it jam.
    case = ocp.load_case(CASES / "false-gridlock").with_solver(step_min=0.25, start="neutral")
    guarded = ocp.solve(case)
    assert guarded.replay.gridlock_share == 0
    monkeypatch.setattr(refinement.Refinement, "_jams", lambda *_: False)
    assert ocp.solve(case, strict=False).objective > 1.1 * guarded.objective


def test_a_plan_that_jams_too_often_under_noise_is_slowed_down():
    rows = [ocp.Trips(zone, 500, km) for zone, km in (("Near", 2), ("Mid", 4), ("Far", 6))]
    case = ocp.Case(BRITTLE, ocp.Demand(rows), uncertainty=ocp.Uncertainty(initial_sigma=0.2, tolerated_gridlock=1e-3))
    result = ocp.solve(case.with_solver(step_min=0.5, scenarios=8, start="neutral", replay_scenarios=2000))
    assert result.source == "IPOPT, slowed down"
    assert not any(row["valid"] for row in result.candidates if row["source"] == "IPOPT")


def test_metering_is_the_seed_that_makes_a_closed_form_exact(monkeypatch):
    seeded = ocp.solve(random_table(0).with_solver(step_min=0.5))
    assert (seeded.source, seeded.gap_pct) == ("metering", pytest.approx(0, abs=0.02))
    monkeypatch.setattr(seeds, "enter_metering", lambda pool: None)
    assert ocp.solve(random_table(0).with_solver(step_min=0.5)).objective > 1.0005 * seeded.objective


def test_a_second_start_finds_a_better_optimum_where_routes_compete(monkeypatch):
    def gain(vehicles, distances_km, capacities_vph):
        ways = zip("AABB", np.repeat(vehicles, 2), distances_km, ("North", "South", "South", "North"), strict=True)
        case = ocp.Case(
            ocp.Network(22.5, ocp.Trapezoidal(60, 1500, 130, 20)),
            ocp.Demand([ocp.Trips(zone, float(count), km, exit=name, route=name) for zone, count, km, name in ways]),
            exits=[ocp.Exit(*way_out) for way_out in zip(("North", "South"), capacities_vph, strict=True)],
        )
        both = ocp.solve(case)
        with monkeypatch.context() as patch:
            patch.setattr(programmes, "_FAR", 1.0)
            return ocp.solve(case).objective / both.objective

    # Rounding decides which local optimum a start leads to, so on some machine one of these may not need the second.
    cases = (
        ((880, 970), (1.6, 2.2, 3.5, 4.7), (6000, 5900)),
        ((960, 840), (3.4, 3.8, 2.0, 3.3), (11_700, 6000)),
        ((730, 750), (3.9, 5.8, 1.4, 2.2), (11_000, 7900)),
    )
    assert any(gain(*case) > 1.005 for case in cases)


def test_the_log_tells_of_each_stage_and_solve(caplog):
    with caplog.at_level(logging.DEBUG, "ocp"):
        ocp.solve(town().with_solver(step_min=1.0))
    assert "Optimising the general plan" in caplog.text
    assert "iterations: programme" in caplog.text
