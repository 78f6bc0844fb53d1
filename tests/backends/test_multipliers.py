"""Multipliers against central differences of the optimal objective, in each back end and formulation."""

from functools import cache

import numpy as np
import pytest
from backend_cases import SMOOTH, WAYS, even

import ocp
from ocp.solvers.nlp.controls import Shares
from ocp.solvers.nlp.full_space import FullSpace
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.nlp.multipliers import multipliers_of
from ocp.solvers.nlp.optimiser import Optimiser, output_scales
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Transcription
from ocp.solvers.watch import Watch

pytestmark = [
    pytest.mark.parametrize(("backend", "formulation"), WAYS),
    pytest.mark.quick_cases(backend=["casadi"], formulation=["reduced"]),
]

BETA, AT_MOST = 0.5, 6.4
GRID = Grid(1.0, 12.0, 19.0, pulses_min=(0.0, 2.0))
VEHICLES = {"Near": 900, "Far": 1100}
# Two small zones that must leave at a set time. Changing their size places vehicles on one node at one step.
PROBES = {"Early": ("Bridge", 2, 0), "Late": ("Road", 3, 2)}
# A difference magnifies the error of stopping early. The multipliers under test come from the default options.
TIGHT = {"acceptable_obj_change_tol": 1e-9}


def total_time(paths):
    """In thousands of vehicle-minutes, so that adding vehicles changes no divisor."""
    return (paths.integral(paths.remaining) + paths.overrun_veh_min) / 1000


def road_time(paths):
    return (paths.integral(paths.on_road) + paths.overrun_veh_min) / 1000


def optimiser_for(backend, formulation, at_most=AT_MOST, ipopt=TIGHT, **extra_vehicles):
    near, far = (VEHICLES[zone] + extra_vehicles.get(zone, 0) for zone in ("Near", "Far"))
    trips = [ocp.Trips("Near", near, 1.0, exit="Bridge"), ocp.Trips("Far", far, 3.0, 4.0, exit="Road")]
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
    solution = optimiser.run(even(optimiser.formulation.problem), Watch()).solution
    assert solution.outcome == "converged"
    return solution


def objective(optimiser):
    return optimum(optimiser).objective * optimiser.formulation.scales[0]


@cache
def base(backend, formulation):
    optimiser = optimiser_for(backend, formulation, ipopt={})
    return optimiser_for(backend, formulation), multipliers_of(optimiser.formulation, optimum(optimiser))


def slope(objective_at, step):
    return (objective_at(step) - objective_at(-step)) / (2 * step)


@pytest.mark.parametrize("zone", ["Near", "Far"])
def test_vehicle(backend, formulation, zone):
    multipliers, place = base(backend, formulation)[1], ["Near", "Far"].index(zone)
    rise = slope(lambda vehicles: objective(optimiser_for(backend, formulation, **{zone: vehicles})), 10.0)
    assert multipliers.vehicle[place] == pytest.approx(rise, rel=1e-2)
    assert multipliers.zone[place] == pytest.approx(rise * VEHICLES[zone], rel=1e-2)


@pytest.mark.parametrize("zone", [0, 1])
def test_release(backend, formulation, zone):
    optimiser, multipliers = base(backend, formulation)
    programme = optimiser.formulation.programme
    # The last slot is unused by Near, and closed to Far by its window. Either way its bound has a price.
    bounds = [programme.variables["share"].read(b)[zone, -1:] for b in (programme.lower, programme.upper)]

    def objective_at(share):
        before = [bound.copy() for bound in bounds]
        bounds[0][:] = bounds[1][:] = share
        try:
            return objective(optimiser)
        finally:
            bounds[0][:], bounds[1][:] = before

    # One-sided, since a share cannot be negative, and extrapolated to a step of zero.
    at_0, at_1, at_2 = map(objective_at, (0.0, 0.005, 0.01))
    extra = multipliers.release[zone, -1] - multipliers.zone[zone]
    assert abs(extra) > 0.03 * multipliers.zone[zone]
    assert extra == pytest.approx((4 * at_1 - 3 * at_0 - at_2) / 0.01, rel=1e-2)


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
