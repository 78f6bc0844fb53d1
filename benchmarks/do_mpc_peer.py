"""The MPC peer: do-mpc on the package's own discrete dynamics, with certain demand."""

import time
import warnings

import casadi as ca
import numpy as np

import ocp
from ocp.models import noise
from ocp.solvers.nlp.transcription import Transcription


def run_do_mpc(case):
    """The median seconds a step, and the objective of the releases on the exact simulator."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc

    # The grid that the package's controller chooses.
    problem = Transcription(case, ocp.Controller(case)._memory.grid, noise.CERTAIN)
    lattice, zones, diagram = problem.lattice, problem.streams, case.network.diagram
    model = do_mpc.model.Model("discrete")
    home, road = model.set_variable("_x", "home", zones), model.set_variable("_x", "road", lattice.size)
    carried = model.set_variable("_x", "carried", zones)
    going, pace = model.set_variable("_u", "going", zones), model.set_variable("_u", "pace")
    # An even release joins the road half at the start of its step, and half at the end.
    loaded = road.T + ((carried + going / 2) * problem.mass).T @ problem.placement
    model.set_rhs("home", home - going)
    model.set_rhs("carried", going / 2)
    model.set_rhs("road", lattice.advance(loaded, pace, lambda row: ca.DM(row * 1.0).T).T)
    on_road = lattice.driving(loaded)
    model.set_expression("delay", lattice.step_min * (on_road + (home - going / 2).T @ problem.mass))
    ((top, bottom),) = diagram.branches(lattice.density_vpkm(on_road))
    model.set_expression("overspeed", (diagram.free_speed_kmh * pace * bottom - top) / diagram.capacity_vph)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = problem.steps, lattice.step_min
    mpc.settings.supress_ipopt_output()
    left_min = model.x["road"].T @ lattice.to_go_min + case.time_scale_min * model.x["home"].T @ problem.mass
    mpc.set_objective(lterm=model.aux["delay"], mterm=left_min)
    mpc.set_rterm(going=0, pace=0)
    mpc.set_nl_cons("diagram", model.aux["overspeed"], ub=0)
    for kind, name in (("_u", "going"), ("_u", "pace"), ("_x", "home")):
        mpc.bounds["lower", kind, name] = 0
    mpc.terminal_bounds["lower", "home"] = 0
    mpc.bounds["upper", "_u", "pace"] = 1
    mpc.setup()

    # Its first step may also release a pulse, as the package's does: that is the `carried` state.
    first = np.diff(np.minimum(np.append(0, problem.mass.cumsum()), case.network.critical_vehicles / lattice.vehicles))
    first /= problem.mass
    state = np.concatenate([1 - first, np.zeros(lattice.size), first])
    mpc.x0 = state
    mpc.set_initial_guess()
    advance = ca.Function("advance", [model.x.cat, model.u.cat], [model._rhs.cat])
    seconds, shares = [], [first]
    while state[:zones] @ problem.mass > 1e-5 and len(seconds) < problem.steps:
        started = time.perf_counter()
        control = mpc.make_step(state[:, None])
        seconds.append(time.perf_counter() - started)
        shares.append(control[:zones, 0].clip(0))
        state = advance(state, control).full().ravel()
    shares = np.array(shares) / np.sum(shares, axis=0)
    releases = [
        ocp.Release(case.demand.zones[zone], max(k - 1, 0) * lattice.step_min, k * lattice.step_min, shares[k, zone])
        for k, zone in zip(*np.nonzero(shares > 1e-6), strict=True)
    ]
    return float(np.median(seconds)), ocp.simulate(case, ocp.Plan(releases)).objective
