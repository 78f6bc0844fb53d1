"""Shapes, exits and plain quadrature for the tests of demand from shapes."""

import math

import numpy as np

from ocp.models.network import Exit
from ocp.models.shapes import Disc

AMAGER = Disc(5.54)
AMAGER_DEG = (92.9, 145.3, 194.3)


def exits_at(*places, capacity_vph=None):
    return [Exit(f"Exit {i}", capacity_vph, x_km=x, y_km=y) for i, (x, y) in enumerate(places)]


def rim(radius_km, degrees):
    return [(radius_km * math.cos(math.radians(a)), radius_km * math.sin(math.radians(a))) for a in degrees]


def amager_exits(capacity_vph=None):
    return exits_at(*rim(5.54, AMAGER_DEG), capacity_vph=capacity_vph)


def sunflower(radius_km, degrees, count=1_000_000):
    """Points of equal weight on a disc: x, y, the distance to the nearest exit on the rim, and which that is."""
    index = np.arange(count) + 0.5
    r_km, angle = radius_km * np.sqrt(index / count), index * math.pi * (3 - math.sqrt(5))
    x_km, y_km = r_km * np.cos(angle), r_km * np.sin(angle)
    to_each = np.array([np.hypot(x_km - x, y_km - y) for x, y in rim(radius_km, degrees)])
    return x_km, y_km, to_each.min(axis=0), to_each.argmin(axis=0)


def hazard_rates(demand):
    """The middle of each row but the last, and the mean hazard rate of the distances over it."""
    rows = demand.columns
    beyond = np.cumsum(rows.vehicles[::-1])[::-1]
    return ((rows.near_km + rows.far_km) / 2)[:-1], -np.diff(np.log(beyond)) / (rows.far_km - rows.near_km)[:-1]
