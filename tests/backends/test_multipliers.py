"""Multipliers against central differences of the optimal objective, in each back end and formulation."""

from functools import cache

import numpy as np
import pytest
from backend_cases import SMOOTH, WAYS

import ocp
from ocp.solvers.nlp.controls import Shares
from ocp.solvers.nlp.full_space import FullSpace
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.nlp.optimiser import Optimiser, output_scales
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Transcription
from ocp.solvers.watch import Watch

pytestmark = pytest.mark.parametrize(("backend", "formulation"), WAYS)

BETA, AT_MOST = 0.5, 6.4
GRID = Grid(1.0, 7.0, 16.0, pulses_min=(0.0, 2.0))
# Two small zones that must leave at a set time. Changing their size places vehicles on one node at one step.
PROBES = {"Early": ("Bridge", 2, 0), "Late": ("Road", 3, 2)}
# A difference magnifies the error of stopping early. The multipliers under test come from the default options.
TIGHT = {"acceptable_obj_change_tol": 1e-7, "acceptable_compl_inf_tol": 1e-7}


def total_time(paths):
    """In thousands of vehicle-minutes, so that adding vehicles changes no divisor."""
    return (paths.integral(paths.remaining) + paths.overrun_veh_min) / 1000


def road_time(paths):
    return (paths.integral(paths.on_road) + paths.overrun_veh_min) / 1000


def optimiser_for(backend, formulation, at_most=AT_MOST, ipopt=TIGHT, **extra_vehicles):
    trips = [ocp.Trips("Near", 900, 1.0, exit="Bridge"), ocp.Trips("Far", 1100, 3.0, 4.0, exit="Road")]
    windows = [ocp.ReleaseWindow("Far", 0.0, 6.0)]
    for zone, (way_out, node, step) in PROBES.items():
        trips.append(ocp.Trips(zone, 40 + extra_vehicles.get(zone, 0), float(node), exit=way_out))
        windows.append(ocp.ReleaseWindow(zone, float(step), float(step)))
    factors = np.ones((2, 4, 2))
    factors[:, :2] = np.array([[1.05, 1.15], [0.95, 0.9]])[:, None]
    scenarios = ocp.Scenarios([0.0, 8.0], factors, [0.3, 0.7])
    case = ocp.Case(
        SMOOTH,
        ocp.Demand(trips),
        exits=[ocp.Exit("Bridge", 18_000), ocp.Exit("Road")],
        uncertainty=ocp.Uncertainty(scenarios=scenarios),
        cost=total_time,
        risk=ocp.MeanAVaR(0.5, BETA),
        constraints=[ocp.Limit(road_time, at_most, ocp.Expectation()), *windows],
        solver=ocp.Settings(ipopt=ipopt),
    )
    kind = {"full": FullSpace, "reduced": ReducedSpace}[formulation]
    return Optimiser(kind(Transcription(case, GRID, scenarios), Shares, output_scales(case, 15.0)), backend)


def optimum(optimiser):
    problem = optimiser.formulation.problem
    solution = optimiser.run(np.ones((problem.streams, problem.slots)), Watch(), start="neutral").solution
    assert solution.outcome == "converged"
    return solution


def objective(optimiser):
    return optimum(optimiser).objective * optimiser.formulation.scales[0]


@cache
def base(backend, formulation):
    optimiser = optimiser_for(backend, formulation, ipopt={})
    return optimiser_for(backend, formulation), optimiser.formulation.multipliers(optimum(optimiser))


def slope(objective_at, step):
    return (objective_at(step) - objective_at(-step)) / (2 * step)


def slope_by_bounds(optimiser, zone, slot=None):
    """Add to a zone's total, and force what is added into one slot if there is one."""
    programme = optimiser.formulation.programme
    bounds = [programme.constraints["all_leave"].read(b)[zone : zone + 1] for b in (programme.floor, programme.ceiling)]
    if slot is not None:
        bounds += [
            programme.variables["share"].read(b)[zone, slot : slot + 1] for b in (programme.lower, programme.upper)
        ]

    def objective_at(step):
        before = [bound.copy() for bound in bounds]
        for bound in bounds:
            bound += step
        try:
            return objective(optimiser)
        finally:
            for bound, value in zip(bounds, before, strict=True):
                bound[:] = value

    return slope(objective_at, 0.005)


def test_zone(backend, formulation):
    optimiser, multipliers = base(backend, formulation)
    assert multipliers.zone[0] == pytest.approx(slope_by_bounds(optimiser, 0), rel=1e-2)


def test_release(backend, formulation):
    optimiser, multipliers = base(backend, formulation)
    # The last slot is unused by Near, and closed to Far by its window. Either way its bound has a price.
    for zone in (0, 1):
        assert abs(multipliers.release[zone, -1] / multipliers.zone[zone] - 1) > 0.03
        assert multipliers.release[zone, -1] == pytest.approx(slope_by_bounds(optimiser, zone, 8), rel=1e-2)


def test_limit(backend, formulation):
    expected = slope(lambda step: objective(optimiser_for(backend, formulation, AT_MOST + step)), 0.02)
    assert expected < -0.1
    assert base(backend, formulation)[1].limits[0] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("zone", PROBES)
def test_costate(backend, formulation, zone):
    way_out, node, step = PROBES[zone]
    multipliers = base(backend, formulation)[1]
    rise = slope(lambda vehicles: objective(optimiser_for(backend, formulation, **{zone: vehicles})), 10.0)
    waiting = (1 + BETA) * multipliers.times_min[step] / 1000
    assert multipliers.distances_km[node] == node
    assert multipliers.costate[int(way_out == "Road"), node, step] == pytest.approx(rise - waiting, rel=1e-2)
