"""How much traffic a choice of routes sends across other traffic, at junctions where one stream must find gaps.

Streams that cross can block each other for good, which the simulator's smooth capacities do not show. So plans pay
for crossing conflicts, as in lane-based evacuation routing (Cova and Johnson 2003).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.compiled import kernel
from ocp.solvers.streets.routes import Routes

# What each vehicle that has to cross another stream counts as, in minutes of delay.
_CONFLICT_MIN = 3.0


class Conflicts(NamedTuple):
    """Each option's share of all vehicles on the movements that cross, and the pairs of those movements."""

    first_entry: Ints
    movement: Ints
    share: Floats
    pairs: Ints
    movements: int


def conflicts_of(routes: Routes) -> Conflicts:
    pairs, vehicles = routes.case.loading.graph.crossing_pairs, routes.by_movement()
    pairs = pairs[(vehicles.sum(axis=0) > 0)[pairs].all(axis=1)]
    used, which = np.unique(pairs, return_inverse=True)
    shares = vehicles[:, used].tocsr() / routes.case.demand.vehicles
    first_entry, movement = (index.astype(np.int64) for index in (shares.indptr, shares.indices))
    return Conflicts(first_entry, movement, shares.data, which.reshape(-1, 2), used.size)


@kernel
def conflict_min(conflicts: Conflicts, options: Ints) -> float:
    """What the conflicts among these options add to the mean delay. Of two streams, the smaller counts."""
    share, total = np.zeros(conflicts.movements), 0.0
    for option in options:
        for entry in range(conflicts.first_entry[option], conflicts.first_entry[option + 1]):
            share[conflicts.movement[entry]] += conflicts.share[entry]
    for pair in range(len(conflicts.pairs)):
        total += min(share[conflicts.pairs[pair, 0]], share[conflicts.pairs[pair, 1]])
    return _CONFLICT_MIN * total
