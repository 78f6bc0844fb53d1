"""Small cases for closed-loop control."""

import dataclasses

import numpy as np
from street_making import Town

import ocp

# Up to 500 vehicles drive at 1 km a minute, and 2,000 jam.
ROADS = ocp.Network(20, ocp.Triangular(60, 1500, 100))
# A coarse grid and few scenarios keep the solves quick.
QUICK = ocp.Settings(step_min=0.5, scenarios=16, formulation="reduced")
FEATURES = ("plain", "exits", "routes", "inflow cap", "gate cap", "behaviour", "windows", "hazard")


def town(vehicles=400, **parts):
    rows = [ocp.Trips(zone, vehicles, km / 2, km) for zone, km in (("Near", 2), ("Mid", 4), ("Far", 8))]
    return ocp.Case(ROADS, ocp.Demand(rows), solver=QUICK).replace(**parts)


def random_case(seed, feature):
    """Five zones that together are a fifth over jam density, with one feature of the model."""
    rng = np.random.default_rng(seed)
    vehicles, near_km = 2400 * rng.dirichlet(np.full(5, 4.0)), rng.uniform(1, 6, 5)
    rows = []
    for i, zone in enumerate("ABCDE"):
        trip = (zone, vehicles[i], near_km[i], near_km[i] + rng.uniform(0.2, 2))
        if feature == "exits":
            rows.append(ocp.Trips(*trip, exit="NS"[i % 2]))
        elif feature == "routes":
            rows.append(ocp.Trips(*trip, exit="N", route="north"))
            rows.append(ocp.Trips(*trip[:2], trip[2] + 1, trip[3] + 1, exit="S", route="south"))
        else:
            rows.append(ocp.Trips(*trip, hazard_weight=rng.uniform(0.2, 3) if feature == "hazard" else None))
    exits = {"exits": [ocp.Exit("N", 3000), ocp.Exit("S", 4000)]}
    parts = {
        "exits": exits,
        "routes": exits,
        "inflow cap": {"caps": ocp.ReleaseCaps(max_inflow_vph=15000)},
        "gate cap": {"caps": ocp.ReleaseCaps(max_rate_per_min=1.0)},
        "behaviour": {"behaviour": ocp.Behaviour([(0, 0), (1, 0.6), (3, 1)], 0.1)},
        "windows": {"constraints": [ocp.ReleaseWindow("A", 3.3), ocp.ReleaseWindow("B", 0, 7.7)]},
        "hazard": {"cost": ocp.Delay() + ocp.Exposure()},
    }
    return ocp.Case(ROADS, ocp.Demand(rows), solver=ocp.Settings(step_min=1), **parts.get(feature, {}))


def bridged(**parts):
    """Each zone has a short way to one exit and a longer one to the other."""
    rows = [
        ocp.Trips("Town", 700, 1, 3, exit="North", route="north"),
        ocp.Trips("Town", 700, 3, 5, exit="South", route="south"),
        ocp.Trips("Farm", 700, 1, 3, exit="South", route="south"),
        ocp.Trips("Farm", 700, 3, 5, exit="North", route="north"),
    ]
    return ocp.Case(
        ROADS, ocp.Demand(rows), exits=[ocp.Exit("North", 4000), ocp.Exit("South", 4000)], solver=QUICK, **parts
    )


def same(decision):
    """A decision without its timing."""
    return dataclasses.replace(decision, seconds=0.0)


ZONES = "abcdef"
# Each exit passes a zone in 20 min, so it is never idle and no queue is left over.
IN_TURN = ocp.Plan([ocp.Release(zone, 20 * (i % 3), 20 * (i % 3), 1, "XY"[i // 3]) for i, zone in enumerate(ZONES)])


def valley(folder, vehicles=200, exit_vph=600):
    """Six zones between two exits, with half nearer to each. The roads there take about 6.5 min."""
    town = Town(folder, **{zone: (0.1 * i, 0.2) for i, zone in enumerate(ZONES)}, j=(0.25, 0), X=(-6, 0), Y=(6.5, 0))
    for zone in ZONES:
        town.road(zone + "j", 3600).zone(zone, vehicles, "XY" if zone < "d" else "YX")
    return town.road("jXj", 3600, name="West Road").road("jYj", 3600).exit("X", exit_vph).exit("Y", exit_vph)


def told(*releases, until_min, time_min=0):
    """A decision of one's own."""
    rest = {"vehicles": {}, "status": "solved", "message": "", "is_last": False, "iterations": 0, "seconds": 0}
    return ocp.Decision(time_min=time_min, until_min=until_min, releases=releases, **rest)
