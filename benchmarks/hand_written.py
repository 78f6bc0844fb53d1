"""The peer: Amager as one would write it by hand in CasADi's Opti, in full space with exact Hessians.

It has 20 upwind cells, releases as pulses, random scenarios and the Rockafellar-Uryasev form of AVaR.
Usage: python benchmarks/hand_written.py [SCENARIOS]
"""

import sys
import time

import casadi as ca
import numpy as np

import ocp

CELLS, HORIZON_MIN = 20, 18.0


def solve_by_hand(scenarios):
    """The seconds taken to build and solve, and the plan's objective on the exact simulator."""
    case = ocp.load_case("amager", {"demand.zones": CELLS})
    demand, diagram, risk, sigma = case.demand, case.network.diagram, case.risk, case.uncertainty.sigma
    step_min = 60 * demand.columns.far_km.max() / CELLS / diagram.free_speed_kmh
    steps, mass = int(HORIZON_MIN / step_min), demand.zone_vehicles / demand.vehicles
    walks = np.random.default_rng(0).normal(-(sigma**2) * step_min / 2, sigma * step_min**0.5, (scenarios, steps))
    walks[:, 0] = 0
    jam = diagram.jam_density_vpkm / diagram.critical_density_vpkm

    started = time.perf_counter()
    opti = ca.Opti()
    share, home = opti.variable(CELLS, steps), opti.variable(1, steps)
    opti.subject_to(ca.vec(share) >= 0)
    opti.subject_to(ca.sum2(share) == 1)
    opti.subject_to(ca.horzcat(1, home[:-1]) - home == mass[None] @ share)
    opti.set_initial(share, 1 / steps)
    level, excess, mean_min = opti.variable(), opti.variable(scenarios), 0
    opti.subject_to(excess >= 0)
    for scenario, factors in enumerate(np.exp(walks.cumsum(axis=1))):
        cells, pace, count = opti.variable(CELLS, steps + 1), opti.variable(1, steps), opti.variable(1, steps)
        road = cells[:, :-1] + np.outer(mass, factors) * share
        leaving = road * ca.repmat(pace, CELLS, 1)
        opti.subject_to(cells[:, 0] == 0)
        opti.subject_to(ca.vec(cells[:, 1:] - road + leaving - ca.vertcat(leaving[1:, :], ca.DM(1, steps))) == 0)
        opti.subject_to(count == ca.sum1(road))
        load = count * demand.vehicles / case.network.critical_vehicles
        opti.subject_to(opti.bounded(0, pace, 1))
        opti.subject_to(pace * load <= (jam - load) / (jam - 1))
        opti.set_initial(pace, 0.5)
        stranded = CELLS * ca.sum1(cells[:, -1])
        delay_min = step_min * (ca.sum2(count - leaving[0, :] / 2 + home * factors[None]) + stranded)
        opti.subject_to(excess[scenario] >= delay_min - level)
        mean_min += delay_min / scenarios
    opti.minimize(mean_min + risk.beta * (level + ca.sum1(excess) / (scenarios * (1 - risk.alpha))))
    ipopt = {"tol": 1e-6, "mu_strategy": "adaptive", "print_level": 0, "sb": "yes"}
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, ipopt)
    shares = opti.solve().value(share).clip(0)
    seconds = time.perf_counter() - started

    shares /= shares.sum(axis=1, keepdims=True)
    cells = zip(*np.nonzero(shares > 1e-6), strict=True)
    plan = ocp.Plan([ocp.Release(demand.zones[z], k * step_min, k * step_min, shares[z, k]) for z, k in cells])
    return seconds, ocp.simulate(case, plan).objective


if __name__ == "__main__":
    print("{:.1f} s, replayed objective {:.4f}".format(*solve_by_hand(int(sys.argv[1]) if sys.argv[1:] else 10)))
