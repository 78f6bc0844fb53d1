"""What stands at the end of each link: a signal, a sign, a roundabout, or nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocp.geo import wrapped
from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.streets.network import ALL_WAY_STOP, GIVE_WAY, OFFICER, ROUNDABOUT, SIGNAL, STOP, YIELD, Links, Streets

_CLASSES = ("track", "service", "living_street", "residential", "unclassified", "tertiary", "secondary", "primary")
_RANKS = {name: rank for rank, name in enumerate((*_CLASSES, "trunk", "motorway"))}
# Two headings within this of each other, or of each other's reverse, are those of one road.
SAME_ROAD_DEGREES = 45.0


def class_ranks(links: Links) -> Floats:
    """Higher for a greater class of road. A slip road comes just below its road."""
    return np.array([_RANKS.get(kind.removesuffix("_link"), 3) - kind.endswith("_link") / 2 for kind in links.facility])


def first_at(node: Ints, *ranks: Any) -> Ints:
    """For each entry, the one at its node that ranks highest. Later ranks break ties."""
    order = np.lexsort([*(-np.asarray(rank, dtype=np.float64) for rank in ranks[::-1]), node])
    return np.asarray(order[np.searchsorted(node[order], node)])


def is_across(apart_degrees: Floats) -> Bools:
    """Whether headings that are this far apart cross each other."""
    return np.asarray(np.abs(wrapped(2 * apart_degrees)) > 2 * SAME_ROAD_DEGREES)


def is_opposed(apart_degrees: Floats) -> Bools:
    return np.asarray(np.abs(wrapped(apart_degrees)) > 180 - SAME_ROAD_DEGREES)


def controls(streets: Streets, arriving_degrees: Floats, goes_straight: Bools) -> Any:
    """For each link, SIGNAL, OFFICER, ALL_WAY_STOP, STOP, GIVE_WAY, ROUNDABOUT where it enters one, or nothing."""
    links, node = streets.links, streets.links.head

    def any_at_node(is_so: Bools) -> Bools:
        return np.asarray(np.isin(node, node[is_so & links.is_open]))

    at_node, priority = np.array(streets.nodes.control, dtype=object)[node], np.array(links.priority, dtype=object)
    ranks = links.is_open, class_ranks(links), links.lanes, goes_straight
    main = first_at(node, *ranks)
    apart_degrees = arriving_degrees - arriving_degrees[main]
    is_lesser = (np.abs(wrapped(apart_degrees)) > 0) & ~is_opposed(apart_degrees)
    # A sign on the node is for the lesser roads. Where there is no telling which those are, it is for all.
    is_equal = np.all([rank == rank[main] for rank in ranks], axis=0)
    is_meant = is_lesser | any_at_node(is_lesser & is_equal) | ~any_at_node(is_lesser)
    has_sign = np.isin(priority, (STOP, GIVE_WAY))
    is_meant &= ~any_at_node(has_sign)

    control = np.where(has_sign, priority, "")
    control[is_meant & (at_node == STOP)] = STOP
    control[is_meant & (at_node == YIELD)] = GIVE_WAY
    is_ring = priority == ROUNDABOUT
    enters_ring = (np.isin(node, links.tail[is_ring]) & ~is_ring) | (at_node == ROUNDABOUT)
    control[enters_ring & (control != STOP)] = ROUNDABOUT
    # Nobody puts a sign on a driveway.
    is_road = ~np.isin(links.facility, ("service", "track"))
    all_stop = ~any_at_node(is_road & (control != STOP)) & any_at_node((control == STOP) & is_across(apart_degrees))
    control[(all_stop & any_at_node(is_road)) | (at_node == ALL_WAY_STOP)] = ALL_WAY_STOP
    control[at_node == SIGNAL] = SIGNAL
    control[at_node == OFFICER] = OFFICER
    control[np.not_equal(streets.nodes.exit, "")[node]] = ""
    return control
