"""Seeded random cases, and references that share no code with the package."""

import heapq
import math

import numpy as np

import ocp

CERTAIN = {"uncertainty.sigma": 0, "risk.beta": 0}


def random_table(seed, load=None):
    """Zones at one distance each, on a triangular diagram for even seeds and a trapezoidal one for odd."""
    rng = np.random.default_rng(seed)
    speed_kmh, capacity_vph, jam_vpkm = rng.uniform(30, 90), rng.uniform(900, 2000), rng.uniform(100, 160)
    diagram = ocp.Triangular(speed_kmh, capacity_vph, jam_vpkm)
    if seed % 2:
        wave_kmh = rng.uniform(1.1, 2) * capacity_vph / (jam_vpkm - capacity_vph / speed_kmh)
        diagram = ocp.Trapezoidal(speed_kmh, capacity_vph, jam_vpkm, wave_kmh)
    lane_km, zones = rng.uniform(20, 500), rng.integers(2, 12)
    load = load or math.exp(rng.uniform(0, math.log(25)))
    vehicles = rng.dirichlet(np.ones(zones)) * load * lane_km * capacity_vph / speed_kmh
    rows = [ocp.Trips(f"Zone {i}", count, math.exp(rng.uniform(-1, 3))) for i, count in enumerate(vehicles)]
    return ocp.Case(ocp.Network(lane_km, diagram), ocp.Demand(rows))


def shortest_first_min(case, points=200_000):
    """The closed form by brute quadrature over the distance quantile."""
    rows = sorted(case.demand.rows, key=lambda row: row.distance_km)
    ends = np.cumsum([row.vehicles for row in rows])
    ahead = (np.arange(points) + 0.5) / points * ends[-1]
    distance_km = np.array([row.distance_km for row in rows])[np.searchsorted(ends, ahead)]
    diagram = case.network.diagram
    slots = case.network.lane_km * diagram.capacity_vph / diagram.free_speed_kmh
    return 60 * np.mean(distance_km * np.ceil((ends[-1] - ahead) / slots)) / diagram.free_speed_kmh


def by_packets(case, plan, packets=1500):
    """Mean delay, mean time on the road and the last time out, with vehicles as packets and one event at a time."""
    starts = []
    for release in plan:
        for row in (row for row in case.demand.rows if row.zone == release.zone):
            for i in range(packets):
                time_min = release.start_min + (i + 0.5) / packets * (release.end_min - release.start_min)
                km = row.distance_km + ((i + 0.5) * 0.6180339887 % 1) * (row.far_km - row.distance_km)
                starts.append((time_min, km, row.vehicles * release.share / packets, row.exit or ""))
    starts.sort(reverse=True)
    capacity_vpm = {e.name: e.capacity_vph / 60 for e in case.exits if e.capacity_vph}
    density_vpkm = np.linspace(0, case.network.diagram.jam_density_vpkm, 100_001)
    speeds_kmpm = (case.network.diagram.speed_kmh(density_vpkm) / 60).tolist()
    driving, served, free_min = [(math.inf,)], [(math.inf,)], dict.fromkeys(capacity_vpm, 0.0)
    now_min = odometer_km = on_road = delay = road = 0.0
    while starts or len(driving) > 1 or len(served) > 1:
        speed_kmpm = speeds_kmpm[round(max(on_road, 0) / case.network.lane_km / density_vpkm[1])]
        arrival_min = now_min + (driving[0][0] - odometer_km) / speed_kmpm
        next_min = min(arrival_min, served[0][0], starts[-1][0] if starts else math.inf)
        odometer_km, now_min = odometer_km + speed_kmpm * (next_min - now_min), next_min
        if now_min == served[0][0]:
            _, vehicles, left_min = heapq.heappop(served)
            on_road, delay, road = (
                on_road - vehicles,
                delay + vehicles * now_min,
                road + vehicles * (now_min - left_min),
            )
        elif now_min == arrival_min:
            _, vehicles, left_min, name = heapq.heappop(driving)
            out_min = now_min
            if name in capacity_vpm:
                free_min[name] = max(free_min[name], now_min) + vehicles / capacity_vpm[name]
                out_min = free_min[name] - vehicles / capacity_vpm[name] / 2
            heapq.heappush(served, (out_min, vehicles, left_min))
        else:
            _, km, vehicles, name = starts.pop()
            heapq.heappush(driving, (odometer_km + km, vehicles, now_min, name))
            on_road += vehicles
    return delay / case.demand.vehicles, road / case.demand.vehicles, now_min


def town(**parts):
    """Three zones and two exits, loaded to twice the critical density."""
    rows = [
        ocp.Trips("Near", 700, 0.5, 1.5, "North"),
        ocp.Trips("Middle", 600, 2.0, 3.0, "South"),
        ocp.Trips("Far", 500, 3.0, 5.0, "North"),
    ]
    parts.setdefault("exits", [ocp.Exit("North"), ocp.Exit("South")])
    return ocp.Case(parts.pop("network", ocp.Network(30, ocp.Triangular(60, 1800, 120))), ocp.Demand(rows), **parts)
