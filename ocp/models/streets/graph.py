"""The streets as sections that hold vehicles, and the movements between them.

Sections are the links, the exits, the reverse lanes, the driveways, and last one that stands for the world outside. A
reverse lane is a link driven the wrong way, to get away from a closure. A driveway is where the homes at one node, or
on one short stretch of road, wait to drive off.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Bools, Floats, Ints, group_sums, matching_pairs
from ocp.models.streets.banned_paths import Unfolded, unfolded
from ocp.models.streets.headways import AT_SIGNAL, BY_OFFICER
from ocp.models.streets.junctions import MOST_GREEN, USABLE_GREEN, Junctions, junctions
from ocp.models.streets.network import Streets

VEHICLE_KM = 0.0075
# Homes on a stretch this long share a driveway.
_DRIVEWAY_KM = 0.1


class WrongWay(NamedTuple):
    """The movements into reverse lanes, and the link of each lane.

    Some may be made while that link is open. The others need it closed, and the link `also_closed` too.
    """

    movement: Ints
    link: Ints
    if_open: Bools
    also_closed: Ints  # -1 where a closed link may not be entered


class Graph:
    """Arrays over sections, and over movements in order of their source. An exit's capacity is not among them.

    Its `streets` are in order of place, and `link_rows` gives each link's row in those that it was made from. Some
    of the last links may be copies of their `original`, for banned paths. The links `reversible` get reverse lanes.
    """

    def __init__(self, streets: Streets, reversible: Ints | None = None) -> None:
        in_order, rows = streets.by_place
        if "unfolded" not in streets.derived:
            streets.derived["unfolded"] = unfolded(in_order)
        self._unfolded: Unfolded = streets.derived["unfolded"]
        self.streets: Streets = self._unfolded.streets
        streets = self.streets
        self.original = self._unfolded.original
        self.link_rows, self.link_of_row = rows[self.original], np.argsort(rows)
        links = streets.links
        self.reversible = np.zeros(0, dtype=np.int64) if reversible is None else reversible
        self.exit_names: tuple[str, ...] = tuple(streets.exit_nodes)
        self.first_exit = len(links)
        self.first_reverse = self.first_exit + len(self.exit_names)
        self.first_driveway = self.first_reverse + self.reversible.size
        self._driveways = _driveways(streets)
        self.home_section = self.first_driveway + self._driveways.of_home
        self.outside = self.first_driveway + self._driveways.node.size
        self.size = self.outside + 1
        self.lanes = np.arange(self.first_reverse, self.first_driveway)
        self.reverse_lane = np.full(len(links), -1)
        self.reverse_lane[self.reversible] = self.lanes
        # The link that each section lies on, or itself.
        self.link_of = np.arange(self.size)
        self.link_of[self.lanes] = self.reversible
        self.end_node = np.full(self.size, -1)
        self._add_movements()

        inner = np.flatnonzero((self.source < self.first_exit) & (self.target < self.first_exit))
        if "junctions" not in streets.derived:
            streets.derived["junctions"] = junctions(streets, self.original, self.source[inner], self.target[inner])
        rules: Junctions = streets.derived["junctions"]
        driving_s = 3600 * links.length_km / links.speed_kmh
        self.length_km = self.padded(links.length_km)[self.link_of]
        self.free_s = self.padded(driving_s + rules.delay_s * ~rules.is_inside_signal)
        self.free_s[self.lanes] = driving_s[self.reversible]
        # Drivers go the wrong way in single file.
        self.capacity_vph = self.padded(links.capacity_vph, np.inf)
        self.capacity_vph[self.lanes] = np.minimum(links.capacity_vph, links.lane_capacity_vph)[self.reversible]
        # A short link needs room for a second's more traffic than it holds at capacity, or it would throttle itself.
        # Inside a junction, it also stands for the space that the signals keep clear.
        flowing = (self.free_s + self.padded(rules.delay_s * rules.is_inside_signal) + 1) * self.capacity_vph / 3600
        self.room = np.maximum(np.maximum(self.padded(links.length_km * links.lanes / VEHICLE_KM), flowing), 1)
        self._add_junctions(rules, inner)

    def _add_movements(self) -> None:
        links, driveways = self.streets.links, self._driveways
        exit_node = np.array(list(self.streets.exit_nodes.values()), dtype=np.int64)
        self.end_node[: self.outside] = np.concatenate(
            [links.head, exit_node, links.tail[self.reversible], driveways.node]
        )
        usable, exits = np.flatnonzero(links.is_open), np.arange(self.first_exit, self.first_reverse)
        homes = np.arange(self.first_driveway, self.outside)
        # A trip ends at the first exit that it meets: going on would dodge that exit's queue.
        onward = usable[~np.isin(links.tail[usable], exit_node)]
        arriving = np.concatenate([usable, self.lanes, homes])
        before, after = matching_pairs(self.end_node[arriving], np.append(links.tail[onward], exit_node))
        source, target = arriving[before], np.append(onward, exits)[after]
        # The way into an exit is never a wrong one.
        is_kept = ~(np.isin(source, self.lanes) & (target >= self.first_exit)) & self._unfolded.allows(source, target)
        parts = [_movements(source[is_kept], target[is_kept]), _movements(exits, np.full(exits.size, self.outside))]
        doors = (
            (driveways.link, driveways.opposite, driveways.along),
            (driveways.opposite, driveways.link, 1 - driveways.along),
        )
        for door, other_door, along in doors:
            is_door = (door >= 0) & links.is_open[door]
            parts.append(_movements(homes[is_door], door[is_door], 1 - along[is_door]))
            # Those who live on a closed road may leave it.
            own = is_door & (self.reverse_lane[door] >= 0)
            also_closed = np.where((other_door >= 0) & links.is_open[other_door], other_door, door)[own]
            is_one_way = links.opposite[door[own]] < 0
            parts.append(_movements(homes[own], self.reverse_lane[door[own]], along[own], is_one_way, also_closed))
        parts.append(self._backing_out(arriving))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.lexsort([columns[1], columns[0]])
        order = order[~self._passes_centroid(columns[0][order], columns[1][order])]
        # `part` is the share of the target that is left to drive on entering it.
        self.source, self.target, self.part, if_open, also_closed = (column[order] for column in columns)
        self.first_movement = np.searchsorted(self.source, np.arange(self.size + 1))
        (wrong,) = np.nonzero((self.target >= self.first_reverse) & (self.target < self.first_driveway))
        self.wrong_way = WrongWay(wrong, self.link_of[self.target[wrong]], if_open[wrong], also_closed[wrong])

    def _passes_centroid(self, source: Ints, target: Ints) -> Bools:
        is_road = self.link_of < self.first_exit
        return np.asarray(self.streets.nodes.is_centroid[self.end_node[source]] & is_road[source] & is_road[target])

    def _backing_out(self, arriving: Ints) -> tuple[np.ndarray, ...]:
        """From a node, a one-way street may be driven backwards. A closed one only by those who are on its road."""
        links = self.streets.links
        before, after = matching_pairs(self.end_node[arriving], links.head[self.reversible])
        source, link = arriving[before], self.reversible[after]
        opposite, own = np.append(links.opposite, np.full(self.size - len(links), -1)), self.link_of[source]
        # Those on a one-way street turn round where they are, and nobody drives into one in order to do so.
        if_open = (opposite[link] < 0) & ((source >= self.first_exit) | (opposite[source] >= 0))
        ends = np.unique(np.sort(np.column_stack([links.tail, links.head])[links.is_open], axis=1), axis=0)
        is_mere_bend = np.bincount(ends.ravel(), minlength=len(self.streets.nodes.id))[links.head[link]] == 2
        goes_on = np.isin(source, self.lanes) & is_mere_bend & (opposite[link] != own)
        kept = if_open | goes_on
        return _movements(source[kept], self.lanes[after[kept]], 1.0, if_open[kept], np.where(goes_on, own, -1)[kept])

    def padded(self, by_link: Floats, fill: float = 0.0) -> Floats:
        """An array over links, as one over sections."""
        return np.append(by_link, np.full(self.size - by_link.size, fill))

    def _add_junctions(self, rules: Junctions, inner: Ints) -> None:
        """`inner` are the movements from link to link."""
        streets, count, rivals = self.streets, self.source.size, rules.rivals
        self.control = rules.control
        self.headway_s = 3600 / self.capacity_vph[self.source]
        self.rule = np.zeros(count, dtype=np.int64)
        self.penalty_s = np.zeros(count)
        self.headway_s[inner], self.rule[inner] = rules.headway_s, rules.rule
        self.penalty_s[inner] = rules.penalty_s
        self.rivals = rivals = rivals._replace(movement=inner[rivals.movement], rival=inner[rivals.rival])
        self.first_rival = np.searchsorted(rivals.movement, np.arange(count + 1))
        pairs = np.column_stack([rivals.movement, rivals.rival])[rivals.cuts_across]
        self.crossing_pairs = np.unique(np.sort(pairs, axis=1), axis=0)
        self.is_banned = np.isin(self.source * self.size + self.target, streets.banned_turns @ [self.size, 1])

    def headways_s(self, exit_capacity_vph: Floats) -> Floats:
        """Each movement's headway with no other traffic and a green light, given the exits' capacities."""
        headway_s: Floats = self.headway_s.copy()
        headway_s[self.first_movement[self.first_exit : self.first_reverse]] = 3600 / exit_capacity_vph
        return headway_s

    def least_headways_s(self, exit_capacity_vph: Floats) -> Floats:
        """The same over whole cycles of the signals: no movement sustains a shorter one."""
        green = np.select([self.rule == AT_SIGNAL, self.rule == BY_OFFICER], [MOST_GREEN, USABLE_GREEN], 1.0)
        return np.asarray(self.headways_s(exit_capacity_vph) / green)

    def is_exit(self, section: int) -> bool:
        return self.first_exit <= section < self.first_reverse

    def name(self, section: int) -> str:
        """What to call a link, a reverse lane or an exit."""
        if self.is_exit(section):
            return self.exit_names[section - self.first_exit]
        return self.streets.label(int(self.link_of[section]))


def _movements(
    source: Ints, target: Ints, part: Floats | float = 1.0, if_open: Bools | bool = False, also_closed: Ints | int = -1
) -> tuple[np.ndarray, ...]:
    return tuple(np.broadcast_arrays(source, target, part, if_open, also_closed))


class _Driveways(NamedTuple):
    """Each home's driveway, and each driveway's node, link, opposite link and place along the link."""

    of_home: Ints
    node: Ints
    link: Ints
    opposite: Ints
    along: Floats


def _driveways(streets: Streets) -> _Driveways:
    homes = streets.homes
    length_km = streets.links.length_km[np.maximum(homes.link, homes.opposite)]
    stretch = np.where(homes.node < 0, homes.along * length_km // _DRIVEWAY_KM, 0).astype(np.int64)
    keys, driveway = np.unique(
        np.column_stack([homes.node, homes.link, homes.opposite, stretch]), axis=0, return_inverse=True
    )
    driveway, weight = driveway.ravel(), homes.weight + 1e-12
    along = group_sums(driveway, weight * homes.along) / group_sums(driveway, weight)
    return _Driveways(driveway, keys[:, 0], keys[:, 1], keys[:, 2], along)
