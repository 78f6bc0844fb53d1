"""What detectors on some roads have seen since time 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ocp.models.arrays import Floats, matching_pairs
from ocp.models.streets.graph import Graph

# So many test drives a minute are taken to cross each road at its free speed, which gives an empty road that speed.
_TEST_DRIVES_PER_MIN = 0.2


class Detectors:
    """A road is some rows of the table of links. Its count is that of its busiest, in vehicles of this `pce`."""

    def __init__(self, graph: Graph, roads: Sequence[Sequence[int]], pce: float) -> None:
        self._pce = pce
        rows = np.concatenate(roads)
        self._road_of_link = np.repeat(np.arange(len(roads)), [len(road) for road in roads])
        self._first_link = np.flatnonzero(np.diff(self._road_of_link, prepend=-1))
        self._link, self._sections = matching_pairs(graph.link_of_row[rows], graph.original)
        self._length_km = graph.length_km[graph.link_of_row[rows]]
        self._free_min = graph.free_s[graph.link_of_row[rows]] / 60
        self._is_watched = np.zeros(graph.size, dtype=bool)
        self._is_watched[self._sections] = True

    def totals(self, sections: Any, vehicles: Any, now_s: int) -> Floats:
        """Each road's count, and the km and minutes driven on it, as [total, road].

        The ratio of the last two over a time is the mean speed in it (Edie 1963).
        """
        at = vehicles["section"]
        is_held = self._is_watched[at] & (vehicles["ready_s"] < now_s) & np.isinf(vehicles["out_s"])
        waited_s = vehicles["weight"][is_held] * (now_s - vehicles["ready_s"][is_held])
        holding_s = np.bincount(at[is_held], waited_s, self._is_watched.size)[self._sections]
        passed = np.bincount(self._link, sections["passed"][self._sections])
        held_min = np.bincount(self._link, sections["held_s"][self._sections] + holding_s) / 60
        drives = passed + _TEST_DRIVES_PER_MIN * now_s / 60
        return np.array(
            [
                np.maximum.reduceat(passed, self._first_link) / self._pce,
                np.bincount(self._road_of_link, drives * self._length_km),
                np.bincount(self._road_of_link, drives * self._free_min + held_min),
            ]
        )
