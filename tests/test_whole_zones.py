"""The search for the best plan that splits no zone, against a plan worked by hand."""

import numpy as np
import pytest

import ocp
from ocp.solvers.heuristics import seeds
from ocp.solvers.search.candidates import CandidatePool
from ocp.solvers.watch import Watch
from ocp.theory.whole_zones import whole_zone_orders


def test_each_zone_leaves_as_the_one_before_it_arrives():
    vehicles, distance_km = np.array([700, 700, 300]), np.array([4, 7, 10])
    rows = [ocp.Trips(f"Zone {km}", count, km) for count, km in zip(vehicles, distance_km, strict=True)]
    case = ocp.Case(ocp.Network(10, ocp.Greenshields(60, 100)), ocp.Demand(rows))
    pool = CandidatePool(case, 0, Watch())
    seeds.enter_metering(pool)

    # Any two zones together jam the road, which holds 1,000 vehicles. Alone, a zone drives 1 - n / 1000 km a minute.
    out_min = np.cumsum(distance_km / (1 - vehicles / 1000))
    found = pool.judge(whole_zone_orders(pool))
    assert found.objective == pytest.approx(np.average(out_min, weights=vehicles), rel=1e-4)
