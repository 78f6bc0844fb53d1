"""The shadow evacuation: people outside the ordered region who leave unasked, and share its roads."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Ints
from ocp.models.behaviour import Behaviour
from ocp.models.streets.loading import GOLDEN, Loading
from ocp.models.streets.others import Units
from ocp.models.streets.route_book import RouteBook, Window


def shadow_on(
    loading: Loading,
    book: RouteBook,
    shadow: Mapping[str, float],
    behaviour: Behaviour,
    platoon: float,
    begin_min: float,
) -> tuple[Units, Ints]:
    """So many vehicles of each zone, and the first leg of each unit. They act as if ordered out at the beginning."""
    demand, homes = loading.demand, loading.graph.streets.homes
    from_min, to_min, share = np.transpose(behaviour.lags)
    left = np.cumsum(share)
    curve = np.column_stack([left - share, left]).ravel(), np.column_stack([from_min, to_min]).ravel()
    parts, legs = list[Units](), list[Ints]()
    for name, vehicles in shadow.items():
        zone = demand.zones.index(name)
        (own,) = np.nonzero((loading.home_zone == zone) & (homes.weight > 0))
        if not own.size:
            raise InputError(f"zone {name!r} has a shadow but no homes on the streets: give it some")
        driveways, driveway = np.unique(loading.graph.home_section[own], return_inverse=True)
        weights = np.cumsum(np.bincount(driveway, homes.weight[own]))
        count = max(round(vehicles / platoon), 1)
        quantile = (np.arange(count) + 0.5) / count
        # Stepping by the golden ratio spreads the early and the late evenly over the homes.
        start = np.searchsorted(weights, (0.5 + GOLDEN * np.arange(count)) % 1 * weights[-1])
        cars = np.full(count, vehicles / count * demand.zone_pce[zone])
        parts.append(Units(driveways[start], begin_min + np.interp(quantile, *curve), cars, np.full(count, np.inf)))
        # The book knows the zone's own origins under its number, so these go under another.
        route, window = loading.routes[demand.usual_stream[zone]], Window(begin_min, begin_min, foresight=False)
        legs.append(book.guidance(-1 - zone, driveways, route, window).leg[start])
    return Units._make(map(np.concatenate, zip(*parts, strict=True))), np.concatenate(legs)
