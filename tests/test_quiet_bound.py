"""The lower bound is found in a thread, and must print no warning of SciPy's."""

import warnings

import ocp
import ocp.solvers.solve  # takes the real function before a test replaces it
from ocp.solvers.bounds import relaxed_prices
from ocp.solvers.bounds.relaxation import wants_relaxation


def test_the_bound_is_quiet_even_if_its_thread_loses_its_filter(monkeypatch):
    monkeypatch.setattr(relaxed_prices, "ignore_option_warning", lambda: None)
    case = ocp.Case(ocp.Network(30, ocp.Greenshields(60, 100)), ocp.Demand([ocp.Trips("Harbour", 900, 1)]))
    assert wants_relaxation(case)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        ocp.solve(case, policy="metering")
    assert [str(each.message) for each in shown if "run_crossover" in str(each.message)] == []
