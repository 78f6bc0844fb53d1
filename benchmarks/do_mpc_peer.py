"""The MPC peer: do-mpc on upwind cells of remaining distance, with certain demand."""

import time
import warnings

import casadi as ca
import numpy as np

import ocp


def run_do_mpc(case):
    """The median seconds a step, and the objective of the releases on the exact simulator."""
    with warnings.catch_warnings(action="ignore"):
        import do_mpc

    # The step and horizon that the package's controller chooses. Nodes are one free step apart.
    grid, demand, network = ocp.Controller(case)._memory.grid, case.demand, case.network
    step_min, zones, mass = grid.step_min, len(demand.zones), demand.zone_vehicles / demand.vehicles
    rows, diagram = demand.columns, network.diagram
    place = (rows.near_km + rows.far_km) / 2 / (network.free_speed_kmpm * step_min)
    nodes = np.arange(int(place.max()) + 2)
    placement = np.zeros((zones, nodes.size))
    np.add.at(placement, rows.zone, rows.vehicles[:, None] * np.maximum(1 - np.abs(place[:, None] - nodes), 0))
    placement = placement[:, 1:] / demand.vehicles

    model = do_mpc.model.Model("discrete")
    home, road = model.set_variable("_x", "home", zones), model.set_variable("_x", "road", nodes.size - 1)
    carried = model.set_variable("_x", "carried", zones)
    going, pace = model.set_variable("_u", "going", zones), model.set_variable("_u", "pace")
    # An even release joins the road half at the start of its step, and half at the end.
    loaded = road + ca.DM(placement.T) @ (carried + going / 2)
    model.set_rhs("home", home - going)
    model.set_rhs("carried", going / 2)
    model.set_rhs("road", (1 - pace) * loaded + pace * ca.vertcat(loaded[1:], 0))
    on_road = ca.sum1(loaded)
    model.set_expression("delay", step_min * (on_road + (home - going / 2).T @ mass))
    ((top, bottom),) = diagram.branches(on_road * demand.vehicles / network.lane_km)
    model.set_expression("overspeed", (diagram.free_speed_kmh * pace * bottom - top) / diagram.capacity_vph)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = grid.steps, step_min
    mpc.settings.supress_ipopt_output()
    left_min = model.x["road"].T @ (step_min * nodes[1:]) + case.time_scale_min * model.x["home"].T @ mass
    mpc.set_objective(lterm=model.aux["delay"], mterm=left_min)
    mpc.set_rterm(going=0, pace=0)
    mpc.set_nl_cons("diagram", model.aux["overspeed"], ub=0)
    for kind, name in (("_u", "going"), ("_u", "pace"), ("_x", "home")):
        mpc.bounds["lower", kind, name] = 0
    mpc.terminal_bounds["lower", "home"] = 0
    mpc.bounds["upper", "_u", "pace"] = 1
    mpc.setup()

    # Its first step may also release a pulse, as the package's does: that is the `carried` state.
    first = np.diff(np.minimum(np.append(0, mass.cumsum()), case.network.critical_vehicles / demand.vehicles))
    first /= mass
    state = np.concatenate([1 - first, np.zeros(nodes.size - 1), first])
    mpc.x0 = state
    mpc.set_initial_guess()
    advance = ca.Function("advance", [model.x.cat, model.u.cat], [model._rhs.cat])
    seconds, shares = [], [first]
    while state[:zones] @ mass > 1e-5 and len(seconds) < grid.steps:
        started = time.perf_counter()
        control = mpc.make_step(state[:, None])
        seconds.append(time.perf_counter() - started)
        shares.append(control[:zones, 0].clip(0))
        state = advance(state, control).full().ravel()
    shares = np.array(shares) / np.sum(shares, axis=0)
    releases = [
        ocp.Release(case.demand.zones[zone], max(k - 1, 0) * step_min, k * step_min, shares[k, zone])
        for k, zone in zip(*np.nonzero(shares > 1e-6), strict=True)
    ]
    return float(np.median(seconds)), ocp.simulate(case, ocp.Plan(releases)).objective
