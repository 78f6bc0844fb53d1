"""Where points meet the roads."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ocp.models.arrays import Floats, Ints, runs_of
from ocp.places.network.roads import Roads

# A spot this near to a node is that node.
_AT_NODE_KM = 1e-4


class Spots(NamedTuple):
    """Points on links: the link, the share of the way from its tail, and how far the point was from it."""

    link: Ints
    along: Floats
    gap_km: Floats


class Finder:
    """Finds the nearest spots on some of the links. Links whose course is unknown are met at their ends only."""

    def __init__(self, roads: Roads, among: NDArray[np.bool_] | None = None) -> None:
        self._links = np.arange(len(roads.links)) if among is None else np.flatnonzero(among)
        self._start, self._end = (roads.nodes[roads.links[key][self._links]] for key in ("tail", "head"))
        self._straight = roads.straight
        ends = np.stack([self._start, self._end], axis=1)
        self._tree = shapely.STRtree(shapely.linestrings(ends) if roads.straight else shapely.points(ends).ravel())

    def nearest(self, xy_km: Floats) -> Spots:
        """The nearest spot to each point."""
        return self._spots(xy_km, self._tree.query_nearest(shapely.points(xy_km), all_matches=False)[1])

    def within(self, point_km: Floats, radius_km: float) -> Spots:
        """The nearest spot on each link around one point, nearest first."""
        found = np.sort(self._tree.query(shapely.points(point_km), predicate="dwithin", distance=radius_km))
        spots = self._spots(np.tile(point_km, (len(found), 1)), found)
        return pick(spots, np.argsort(spots.gap_km, kind="stable"))

    def _spots(self, xy_km: Floats, found: Ints) -> Spots:
        which = found if self._straight else found // 2
        start, step = self._start[which], self._end[which] - self._start[which]
        if self._straight:
            length_km = np.maximum(np.hypot(*step.T), 1e-12)
            along = np.clip(((xy_km - start) * step).sum(axis=1) / length_km**2, 0, 1)
            along = np.where(np.minimum(along, 1 - along) * length_km < _AT_NODE_KM, along.round(), along)
        else:
            along = (found % 2).astype(np.float64)
        return Spots(self._links[which], along, np.hypot(*(start + along[:, None] * step - xy_km).T))


def pick(spots: Spots, index: Any) -> Spots:
    """Some of the spots."""
    return Spots(spots.link[index], spots.along[index], spots.gap_km[index])


def split(roads: Roads, spots: Spots) -> tuple[Roads, Ints]:
    """The roads with a node at every spot, in both directions of a two-way road, and those nodes.

    Existing nodes keep their numbers.
    """
    links = roads.links
    ends = np.column_stack([links["tail"], links["head"]])
    node = np.where(spots.along < 0.5, *ends[spots.link].T)
    inner = (spots.along > 0) & (spots.along < 1)
    if not inner.any():
        return roads, node
    # A stretch is the ground between two nodes, measured from the lower-numbered one.
    flipped = ends[:, 0] > ends[:, 1]
    keys, stretch = np.unique(np.sort(ends, axis=1) @ [len(roads.nodes), 1], return_inverse=True)
    low, high = np.divmod(keys, len(roads.nodes))
    along = np.where(flipped[spots.link], 1 - spots.along, spots.along).round(12)
    cuts, cut = np.unique(np.column_stack([stretch[spots.link], along])[inner], axis=0, return_inverse=True)
    node[inner] = len(roads.nodes) + cut.ravel()
    cut_stretch = cuts[:, 0].astype(np.int64)
    new_km = roads.nodes[low[cut_stretch]] * (1 - cuts[:, 1:]) + roads.nodes[high[cut_stretch]] * cuts[:, 1:]

    every = np.arange(len(keys))
    stop_stretch = np.concatenate([every, cut_stretch, every])
    stop_along = np.concatenate([np.zeros(len(keys)), cuts[:, 1], np.ones(len(keys))])
    order = np.lexsort([stop_along, stop_stretch])
    stop_node = np.concatenate([low, len(roads.nodes) + np.arange(len(cuts)), high])[order]
    count = np.bincount(stop_stretch)[stretch] - 1
    first_stop = np.searchsorted(stop_stretch[order], stretch)
    link, piece = runs_of(count)
    stop = first_stop[link] + piece

    pieces, back = links[link], flipped[link]
    pieces["tail"], pieces["head"] = stop_node[stop + back], stop_node[stop + ~back]
    pieces["length_km"] *= np.diff(stop_along[order])[stop]
    return roads.replace(nodes=np.vstack([roads.nodes, new_km]), links=pieces), node
