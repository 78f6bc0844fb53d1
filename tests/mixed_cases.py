"""Small seeded cases that mix every feature."""

import numpy as np

import ocp

DIAGRAMS = (ocp.Triangular(50, 1600, 120), ocp.Trapezoidal(50, 1400, 120, 20), ocp.Greenshields(50, 120))


def random_case(seed):
    rng = np.random.default_rng(seed)

    def sometimes(value, otherwise=None, chance=0.3):
        return value if rng.random() < chance else otherwise

    exits = sometimes([ocp.Exit("East", rng.uniform(8e3, 3e4)), ocp.Exit("West", sometimes(1e4, chance=0.7))], [], 0.4)
    zones, rows = [f"Zone {i}" for i in range(rng.integers(1, 6))], []
    for zone in zones:
        vehicles, hazard_min, weight = rng.uniform(500, 3000), rng.uniform(0, 15), rng.uniform(0.1, 2)
        for route in sometimes(["Main", "Back"], [None]):
            near_km, way_out = rng.uniform(0, 8), str(rng.choice([e.name for e in exits])) if exits else None
            far_km = sometimes(near_km + rng.uniform(0, 3), chance=0.5)
            rows.append(ocp.Trips(zone, vehicles, near_km, far_km, way_out, hazard_min, weight, route))
    demand = ocp.Demand(rows)
    own = ocp.Scenarios([0, 4, 15], rng.uniform(0.7, 1.3, (5, sometimes(len(zones), 1), 3)), rng.uniform(1, 2, 5))
    noises = [ocp.Uncertainty(0.03, sometimes(0.05, 0), sometimes(2.0)), ocp.Uncertainty(scenarios=own)]
    return ocp.Case(
        ocp.Network(demand.vehicles / rng.uniform(25, 130), DIAGRAMS[rng.integers(3)]),
        demand,
        exits=exits,
        uncertainty=sometimes(noises[rng.integers(2)], ocp.Uncertainty(), 0.5),
        cost=sometimes(ocp.Delay() + 0.5 * ocp.RoadTime() + ocp.Exposure() + 5 * ocp.Caught(), ocp.Delay()),
        risk=[ocp.Expectation(), ocp.MeanAVaR(0.8, 0.5), ocp.AVaR(0.6)][rng.integers(3)],
        constraints=sometimes([ocp.ReleaseWindow(zones[0], rng.uniform(0, 5), sometimes(60.0))], [], 0.2),
        caps=ocp.ReleaseCaps(sometimes(1.0, chance=0.15), sometimes(6 * demand.vehicles, chance=0.15)),
        behaviour=ocp.Behaviour(sometimes([(0, 0.2), (1, 0.5), (4, 1)], (), 0.25), sometimes(0.15, 0, 0.25)),
    )
