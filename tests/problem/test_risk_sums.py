"""Sums and multiples of risk measures."""

import math

import numpy as np
import pytest
from backend_cases import WAYS, small

import ocp

pytestmark = pytest.mark.usefixtures("no_relaxation")
THREE = ocp.Uncertainty(scenarios=ocp.Scenarios([0, 3], [[1, 0.7], [1, 1], [1, 1.5]], [1, 2, 1]))
NOISY = small(uncertainty=ocp.Uncertainty(0.1), solver={"replay_scenarios": 400})
PLAN = ocp.Plan([ocp.Release("Near", 0, 0), ocp.Release("Middle", 0, 3), ocp.Release("Far", 3, 5)])


def mean(costs, weights):
    return costs @ weights


def test_a_sum_by_hand():
    risk = (2 * ocp.Expectation() + ocp.AVaR(0.5) * 3 + mean + ocp.WorstCase()) / 2
    assert risk(np.array([1.0, 2.0, 3.0, 6.0]), np.full(4, 0.25)) == pytest.approx((2 * 3 + 3 * 4.5 + 3 + 6) / 2)


@pytest.mark.parametrize(
    "risk",
    [
        ocp.Expectation() + 0.5 * ocp.AVaR(0.9),
        np.float64(0.5) * ocp.AVaR(0.9) + ocp.Expectation(),
        sum([ocp.MeanAVaR(0.9, 0.25), ocp.AVaR(0.9) / 4]),
        0.5 * (ocp.MeanAVaR(0.9, 1) + ocp.Expectation()),
    ],
)
def test_a_sum_that_is_the_built_in_measure_equals_it(risk):
    assert risk == ocp.MeanAVaR(0.9, 0.5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: -1 * ocp.AVaR(), "weight of AVaR must be at least 0"),
        (lambda: ocp.AVaR() * ocp.AVaR(), "weight of AVaR must be a finite number"),
        (lambda: ocp.AVaR() + 1, "must be a function, not 1"),
        (lambda: ocp.AVaR() + ocp.Expectation, r"write Expectation\(\)"),
        (lambda: ocp.AVaR() + ocp.Delay(), "Delay is a cost"),
        (lambda: ocp.Delay() + ocp.AVaR(), "AVaR is a risk measure"),
    ],
)
def test_what_is_no_sum_is_refused(make, cause):
    with pytest.raises(ocp.InputError, match=cause):
        make()


@pytest.mark.quick_cases(backend=["casadi"], formulation=["reduced"])
@pytest.mark.parametrize(("backend", "formulation"), WAYS)
def test_a_sum_solves_as_the_one_function_that_it_equals(backend, formulation):
    def by_hand(costs, weights):
        # The heaviest scenario is the worst quarter, and half of the worst half.
        return 2 * (costs @ weights) + 0.5 * costs[2] + (costs[1] + costs[2]) / 2

    summed = ocp.Expectation() + mean + 0.5 * ocp.AVaR(0.75) + ocp.AVaR(0.5)
    case = small(uncertainty=THREE, solver={"formulation": formulation})
    found, expected = (ocp.solve(case, risk=risk, backend=backend) for risk in (summed, by_hand))
    assert found.objective == pytest.approx(expected.objective, rel=1e-3)

    at_most = 0.93 * by_hand(
        ocp.simulate(case.replace(cost=ocp.RoadTime()), found.plan).samples.cost, THREE.scenarios.weights
    )
    limited, expected = (
        ocp.solve(case, constraints=[ocp.Limit(ocp.RoadTime(), at_most, risk)], backend=backend)
        for risk in (summed, by_hand)
    )
    assert limited.replay.checks[0].value <= 1.002 * at_most
    assert limited.objective == pytest.approx(expected.objective, rel=1e-3)
    road_min = ocp.simulate(case.replace(cost=ocp.RoadTime()), limited.plan).samples.cost
    assert limited.replay.checks[0].value == pytest.approx(by_hand(road_min, THREE.scenarios.weights))


@pytest.mark.validation
@pytest.mark.parametrize("other", [ocp.AVaR(0.5), mean], ids=["built in", "own"])
def test_error_bars_match_the_scatter_between_seeds(other):
    case = NOISY.replace(risk=2 * ocp.Expectation() + ocp.AVaR(0.8) + other)
    replays = [ocp.simulate(case, PLAN, seed=seed) for seed in range(100)]
    scatter = 1.96 * np.std([replay.objective for replay in replays], ddof=1)
    assert np.mean([replay.ci95["objective"] for replay in replays]) == pytest.approx(scatter, rel=0.2)


def test_the_worst_case_has_no_error_bar_and_the_highest_level_is_reported():
    replay = ocp.simulate(NOISY.replace(risk=ocp.AVaR(0.5) + ocp.AVaR(0.9) + ocp.WorstCase()), PLAN)
    assert "objective" not in replay.ci95
    assert replay.avar_delay_min == pytest.approx(np.sort(replay.samples.delay_min)[-40:].mean())


def test_sums_are_saved_with_a_result(tmp_path):
    risk = 0.5 * ocp.Expectation() + ocp.Entropic(2.0) + 0.1 * ocp.WorstCase()
    case = small(uncertainty=THREE, risk=risk, constraints=[ocp.Limit(ocp.RoadTime(), 99, 2 * ocp.AVaR(0.6) + risk)])
    result = ocp.solve(case, policy="metering")
    ocp.save_result(result, tmp_path / "result")
    assert ocp.load_result(tmp_path / "result") == result


def test_an_own_term_is_saved_by_name(tmp_path):
    loaded = ocp.load_case(ocp.save_case(NOISY.replace(risk=ocp.AVaR(0.9) + mean), tmp_path / "case"))
    with pytest.raises(ocp.InputError, match="saved with the Python risk measure 'mean'"):
        ocp.simulate(loaded)


def test_a_case_file_lists_the_terms():
    terms = [{"measure": "expectation"}, {"measure": "worst_case", "weight": 0.1}]
    case = ocp.load_case("three-cohorts", {"risk": terms, "risk.1.weight": 0.3})
    assert case.risk == ocp.Expectation() + 0.3 * ocp.WorstCase()
    for weight, cause in ((-1, r"risk\.0\.weight must be at least 0"), (0, "at least one measure a weight above 0")):
        with pytest.raises(ocp.InputError, match=cause):
            ocp.load_case("three-cohorts", {"risk": [{"weight": weight}]})


def test_a_faulty_term_is_named():
    def with_math(costs, weights):
        return math.exp(costs @ weights)

    with pytest.raises(ocp.InputError, match="risk measure 'with_math' cannot be given to the solver"):
        ocp.solve(small(uncertainty=THREE), risk=ocp.AVaR() + with_math)
