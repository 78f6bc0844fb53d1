"""Small cases on coarse grids, and the back ends to try them on."""

import importlib.util
import os

import numpy as np
import pytest

import ocp
from ocp.models.schedule import Schedule

# In CI a missing cyipopt is a fault, so its tests run and fail.
needs_cyipopt = pytest.mark.skipif(
    not importlib.util.find_spec("cyipopt") and os.environ.get("CI", "").lower() != "true",
    reason="cyipopt is not installed: run python tools/build_cyipopt.py",
)
CYIPOPT = pytest.param("cyipopt", marks=needs_cyipopt)
BACKENDS = ["casadi", "pyomo", CYIPOPT]
# Each pair of back end and formulation.
WAYS = [
    ("casadi", "full"),
    ("casadi", "reduced"),
    ("pyomo", "full"),
    pytest.param("cyipopt", "full", marks=needs_cyipopt),
    pytest.param("cyipopt", "reduced", marks=needs_cyipopt),
]

TRIPS = [ocp.Trips("Near", 900, 1.0), ocp.Trips("Middle", 700, 2.0, 3.0), ocp.Trips("Far", 500, 4.0)]
SMOOTH = ocp.Network(30, ocp.Greenshields(60, 100))
KINKED = ocp.Network(30, ocp.Triangular(60, 1800, 120))


def small(network=SMOOTH, trips=TRIPS, *, solver=None, **parts):
    """With a neutral start and no tie-break, the plan is IPOPT's own and never a seed that all back ends share."""
    settings = {"step_min": 1.0, "horizon_min": 8.0, "scenarios": 3, "replay_scenarios": 64, "formulation": "full"}
    settings |= {"start": "neutral", "tie_break": "none"} | (solver or {})
    return ocp.Case(network, ocp.Demand(trips), solver=ocp.Settings(**settings), **parts)


def with_routes(**parts):
    trips = [
        ocp.Trips("Near", 1000, 1.0, exit="Bridge", route="Short"),
        ocp.Trips("Near", 1000, 3.0, exit="Road", route="Long"),
        ocp.Trips("Far", 900, 3.0, exit="Bridge"),
    ]
    return small(trips=trips, exits=[ocp.Exit("Bridge", 9000), ocp.Exit("Road")], **parts)


def even(problem):
    """Every stream at one rate over all of a transcription's slots."""
    count = problem.streams
    return Schedule(np.arange(count), np.zeros(count), np.full(count, problem.slots_min[-1, 1]), np.ones(count))
