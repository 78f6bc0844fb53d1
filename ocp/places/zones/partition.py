"""Dividing homes into compact groups of equal population that hang together by road, on one side of the water."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ocp.models.arrays import Bools, Floats, Ints
from ocp.places.network.routing import connected_parts

_ANGLES = np.pi * np.arange(12) / 12
_CUTS_TRIED = 6
# So few people across a bridge, as a share of one zone, get no order of their own.
_FEW = 0.05


class Ground(NamedTuple):
    """The roads as stretches with no direction. A bridge or a motorway joins two places, but does not make them one."""

    nodes_km: Floats
    ends: Ints
    length_km: Floats
    is_street: Bools


def nearest_of(ground: Ground, nodes: Ints, among: Bools | slice = slice(None)) -> tuple[Ints, Floats]:
    """For every node, which of these distinct nodes is nearest by road (-1 for none), and how far it is."""
    size = len(ground.nodes_km)
    matrix = csr_array((ground.length_km[among] + 1e-9, tuple(ground.ends[among].T)), shape=(size, size))
    distance_km, _, source = dijkstra(matrix, directed=False, indices=nodes, min_only=True, return_predecessors=True)
    index = np.full(size, -1)
    index[nodes] = np.arange(nodes.size)
    return np.where(source >= 0, index[np.maximum(source, 0)], -1), distance_km


def _neighbours(ground: Ground, nodes: Ints, among: Bools | slice) -> Ints:
    """The pairs of these nodes with none of the others on the road between them, nearest first."""
    nearest, distance_km = nearest_of(ground, nodes, among)
    pairs = nearest[ground.ends[among]]
    apart_km = distance_km[ground.ends[among]].sum(axis=1) + ground.length_km[among]
    order = np.argsort(apart_km, kind="stable")
    return np.asarray(pairs[order][pairs[order, 0] != pairs[order, 1]])


def divide(ground: Ground, home_nodes: Ints, homes_km: Floats, people: Floats, count: int) -> Ints:
    """Each home's group. There are more than `count` only if the roads fall into more parts."""
    nodes, site = np.unique(home_nodes, return_inverse=True)
    load = np.bincount(site, people).astype(np.float64)
    sites_km = np.column_stack([np.bincount(site, people * axis) / load for axis in homes_km.T])
    pairs = _with_bridges(
        _neighbours(ground, nodes, ground.is_street), _neighbours(ground, nodes, slice(None)), load, count
    )
    part = connected_parts(pairs, nodes.size)
    counts = _shared_out(np.bincount(part, load).astype(np.float64), np.bincount(part), count)
    group = np.zeros(nodes.size, dtype=np.int64)
    waiting = [(*_within(np.arange(nodes.size), pairs, part == own), n) for own, n in enumerate(counts)]
    number = 0
    while waiting:
        members, links, wanted = waiting.pop()
        if cut := _best_cut(sites_km[members], load[members], links, wanted):
            first, first_count = cut
            waiting += [(*_within(members, links, first), first_count)]
            waiting += [(*_within(members, links, ~first), wanted - first_count)]
        else:
            group[members], number = number, number + 1
    return np.asarray(group[site])


def _within(members: Ints, pairs: Ints, is_kept: Bools) -> tuple[Ints, Ints]:
    return members[is_kept], (np.cumsum(is_kept) - 1)[pairs[is_kept[pairs].all(axis=1)]]


def _with_bridges(pairs: Ints, bridged: Ints, load: Floats, count: int) -> Ints:
    """The pairs of neighbours, and as few across the water as keep the groups from being too small or too many."""
    part = connected_parts(pairs, load.size)
    bridged = bridged[part[bridged[:, 0]] != part[bridged[:, 1]]]
    weight, joined, used = np.bincount(part, load).tolist(), DisjointSet(range(part.max() + 1)), []
    least, most = _FEW * load.sum() / count, 2 * load.sum()
    while least < most:
        for number, (a, b) in enumerate(part[bridged].tolist()):
            a, b = joined[a], joined[b]
            is_needed = joined.n_subsets > count or least <= _FEW * load.sum() / count
            if a != b and min(weight[a], weight[b]) < least and is_needed:
                joined.merge(a, b)
                weight[joined[a]] = weight[a] + weight[b]
                used.append(number)
        least = 1.5 * least if joined.n_subsets > count else most
    return np.vstack([pairs, bridged[used]])


def _shared_out(load: Floats, sites: Ints, count: int) -> list[int]:
    """How many groups each part gets: one, and then always another for the part whose groups are largest."""
    counts, queue = [1] * load.size, [(-own, part) for part, own in enumerate(load.tolist())]
    heapq.heapify(queue)
    spare = count - load.size
    while spare > 0 and queue:
        part = heapq.heappop(queue)[1]
        if counts[part] < sites[part]:
            counts[part], spare = counts[part] + 1, spare - 1
            heapq.heappush(queue, (-load[part] / counts[part], part))
    return counts


def _best_cut(xy_km: Floats, people: Floats, pairs: Ints, count: int) -> tuple[Bools, int] | None:
    """One side of a cut and how many groups it gets, or None if there is nothing to cut.

    The cut is straight, except that homes which it would cut off from their side go to the other.
    """
    if count < 2 or len(people) < 2:
        return None
    centred_km = xy_km - xy_km.mean(axis=0)
    moments = people[:, None] * np.column_stack([np.ones(len(people)), centred_km, (centred_km**2).sum(axis=1)])
    # A home that outweighs a whole group cannot be divided, so it is given one group and no more.
    load = np.minimum(people, people.sum() / count)
    load *= count / load.sum()

    def scored(first: Bools) -> tuple[float, int]:
        groups = float(load[first].sum())
        whole = int(np.clip(round(groups), 1, count - 1))
        # Cutting a region into n groups divides its inertia by about n.
        score = _inertia(first @ moments) / whole + _inertia(~first @ moments) / (count - whole) + 1e-12
        return float(f"{score * (1 + 2 * abs(groups - whole) / min(whole, count - whole)):.9g}"), whole

    straight = []
    for angle in _ANGLES:
        order = np.argsort((centred_km @ [np.cos(angle), np.sin(angle)]).round(5), kind="stable")
        for target in sorted({count // 2, count - count // 2}):
            first = np.zeros(len(people), dtype=bool)
            first[order[: 1 + np.abs(np.cumsum(load[order])[:-1] - target).argmin()]] = True
            straight.append(first)
    straight.sort(key=scored)
    first = min((_connected(first, pairs, people) for first in straight[:_CUTS_TRIED]), key=scored)
    return first, scored(first)[1]


def _connected(first: Bools, pairs: Ints, people: Floats) -> Bools:
    """The heaviest piece of one side stays. Then the heaviest piece of all the rest is the other side."""
    for _ in range(2):
        part = connected_parts(pairs[first[pairs].all(axis=1)], first.size)
        first = part != np.bincount(part, people * first).argmax()
    return first


def _inertia(moments: Floats) -> float:
    return max(float(moments[3] - (moments[1] ** 2 + moments[2] ** 2) / moments[0]), 0.0)
