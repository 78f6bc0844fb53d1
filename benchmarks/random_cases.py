"""Small seeded cases of every kind. Case `n` is of kind `KINDS[n % len(KINDS)]`, and is the same on any machine."""

import numpy as np

import ocp

KINDS = (
    *("diagram", "exits", "routes", "density cap", "release caps", "hazard"),
    *("scenarios", "behaviour", "lateness", "noise", "deadline", "mixed"),
)


def kind_of(number):
    return KINDS[number % len(KINDS)]


def random_case(number):
    """Two to four zones, which fill the road to its critical density one and a half to five times."""
    rng, kind = np.random.default_rng([2508, number]), kind_of(number)
    kinds = set(rng.choice(KINDS[1:9], 2, replace=False).tolist()) if kind == "mixed" else {kind}
    diagram = [ocp.Triangular(60, 1800, 120), ocp.Greenshields(60, 120), ocp.Trapezoidal(60, 1500, 130, 20)][
        rng.integers(3)
    ]
    vehicles = rng.integers(30, 180, rng.integers(2, 5)) * 10.0
    near_km = rng.uniform(0.8, 7, vehicles.size).round(1)
    far_km = near_km + rng.choice([0.0, 0.0, 1.0, 2.0], vehicles.size)
    lane_km = round(vehicles.sum() / rng.uniform(1.5, 5) / diagram.critical_density_vpkm, 1)
    # What the road can pass with this mix of trips, and how long it then needs for everyone.
    road_vph = lane_km * diagram.capacity_vph * vehicles.sum() / (vehicles @ (near_km + far_km) / 2)
    span_min = 60 * vehicles.sum() / road_vph + far_km.max()

    parts, rows, names = {}, [], ("North", "South")
    has_exits = bool(kinds & {"exits", "routes"})
    for i, zone in enumerate("ABCD"[: vehicles.size]):
        own = {"exit": names[i % 2]} if has_exits else {}
        if "hazard" in kinds:
            own |= {"hazard_weight": round(rng.uniform(0.1, 4), 1), "hazard_min": round(rng.uniform(0.1, 1) * span_min)}
        if "routes" in kinds:
            rows.append(ocp.Trips(zone, vehicles[i], near_km[i], far_km[i], route="usual", **own))
            own |= {"exit": names[1 - i % 2], "route": "other"}
        extra_km = round(rng.uniform(0.3, 2), 1) if "routes" in kinds else 0.0
        rows.append(ocp.Trips(zone, vehicles[i], near_km[i] + extra_km, far_km[i] + extra_km, **own))
    if has_exits:
        parts["exits"] = [ocp.Exit(name, round(rng.uniform(0.3, 0.9) * road_vph, -1)) for name in names]

    cost, constraints = ocp.Delay(), []
    if "hazard" in kinds:
        cost += ocp.Exposure() if rng.random() < 0.6 else round(span_min / 2) * ocp.Caught()
    if "lateness" in kinds:
        cost = round(rng.uniform(0.05, 0.3), 2) * cost + ocp.Lateness(round(rng.uniform(0.3, 0.6) * span_min, 1))
    if "density cap" in kinds:
        constraints.append(ocp.DensityCap(round(rng.uniform(0.45, 0.95) * diagram.critical_density_vpkm)))
    if "deadline" in kinds:
        zone = "ABCD"[int(near_km.argmax())]
        constraints.append(ocp.ReleaseWindow(zone, 0.0, round(rng.uniform(0.6, 0.8) * span_min, 1)))
        constraints.append(ocp.OutBy(0.9, round(rng.uniform(1.1, 1.3) * span_min, 1)))
    if "release caps" in kinds:
        by_inflow = ocp.ReleaseCaps(max_inflow_vph=round(rng.uniform(1.0, 2.5) * road_vph, -1))
        by_gate = ocp.ReleaseCaps(max_rate_per_min=round(rng.uniform(6, 20) / span_min, 2))
        parts["caps"] = by_inflow if rng.random() < 0.6 else by_gate
    if "behaviour" in kinds:
        lag_min = round(rng.uniform(0.05, 0.4) * span_min, 1)
        curve = [(0, 0), (lag_min / 3, round(rng.uniform(0.3, 0.7), 2)), (lag_min, 1)]
        parts["behaviour"] = ocp.Behaviour(curve, unprompted_share=round(rng.uniform(0, 0.2), 2))
    if "scenarios" in kinds:
        factors = np.sort(rng.uniform(0.7, 1.5, 3)).round(2)[:, None]
        parts["uncertainty"] = ocp.Uncertainty(scenarios=ocp.Scenarios([0.0], factors, rng.dirichlet([4, 4, 2])))
    if "noise" in kinds:
        by_time = ocp.Uncertainty(sigma=round(rng.uniform(0.05, 0.2) / span_min**0.5, 3))
        at_first = ocp.Uncertainty(initial_sigma=round(rng.uniform(0.05, 0.15), 2))
        parts["uncertainty"] = by_time if rng.random() < 0.5 else at_first
    if "uncertainty" in parts:
        parts["risk"] = ocp.MeanAVaR(0.8, float(rng.choice([0.0, 0.5])))
    network = ocp.Network(lane_km, diagram)
    return ocp.Case(network, ocp.Demand(rows), name=f"{kind} {number}", cost=cost, constraints=constraints, **parts)
