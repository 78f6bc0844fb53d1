"""The frontier of mean delay against its tail. More weight on the worst scenarios buys a little safety there."""

import ocp

rows = [ocp.Trips("Near", 500, 1, 2), ocp.Trips("Mid", 500, 2, 4), ocp.Trips("Far", 500, 4, 8)]
roads = ocp.Network(lane_km=20, diagram=ocp.Triangular(free_speed_kmh=60, capacity_vph=1500, jam_density_vpkm=100))
case = ocp.Case(roads, ocp.Demand(rows), uncertainty=ocp.Uncertainty(initial_sigma=0.15))

sweep = ocp.sweep("risk.beta", [0, 1, 4], case, policy="single-switch")
print(sweep)
ocp.plot_sweep(sweep, "frontier").savefig("frontier.png")
