"""What each movement through a junction can carry, by the usual rules of traffic engineering.

The rules apply to links whose capacity is assumed. Giving way and sharing a signal cost capacity only while there is
other traffic, so each movement lists its rivals, and the simulator reads their flows as it runs.

HCM is the Highway Capacity Manual, 7th edition. HBS is its German counterpart, of 2015.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from ocp.geo import heading, wrapped
from ocp.models.arrays import Bools, Floats, Ints, matching_pairs
from ocp.models.streets import headways
from ocp.models.streets.controls import class_ranks, controls, first_at, is_across, is_opposed
from ocp.models.streets.network import (
    ALL_WAY_STOP,
    GIVE_WAY,
    LANE_CAPACITY_VPH,
    OFFICER,
    ROUNDABOUT,
    SIGNAL,
    STOP,
    Streets,
)
from ocp.models.streets.turn_lanes import marked_lanes

# Drivers slow down to turn (HCM chapter 19, for a turn to the near side). The U-turn's factor is our own.
_TURN_FACTOR, _U_TURN_FACTOR = 0.85, 0.5
_STRAIGHT_DEGREES = 40.0
_NEAR_TURN, _STRAIGHT, _FAR_TURN = range(3)
# A queue leaves a green light at between 1,750 and 1,900 veh/h a lane, by the size of the town (HCM chapter 19).
SATURATION_VPH = 1800.0
# Queues are uneven over one, two, and three or more lanes, so some of the green goes unused (HCM chapter 19).
_LANE_USE = (1.0, 0.952, 0.908)
# A 90 s cycle of two phases loses 4 s at each change (HCM chapter 19). People on foot keep 28 s to cross the main road.
USABLE_GREEN, MOST_GREEN = 82 / 90, 54 / 90
# The mean wait at a light that is red for half of that cycle, and the time lost in stopping (HCM chapters 20 and 21).
_DELAYS_S = {SIGNAL: 90 / 8, OFFICER: 90 / 8, STOP: 5.0, ALL_WAY_STOP: 5.0}
# Signals that are this near to each other are those of one junction, as on the two sides of a median.
ONE_JUNCTION_KM = 0.05
# The lanes that a road gains for less than this before a junction, and loses after it, are turn pockets.
_POCKET_KM = 0.15
# The time between the cars of a queue with nobody to give way to, for a near turn, straight on, and a far turn.
_FOLLOW_UP_S = {
    STOP: (3.3, 4.0, 3.5),  # HCM chapter 20
    GIVE_WAY: (3.0, 3.3, 3.2),  # HBS chapter S5, since the HCM has none
    ROUNDABOUT: (3600 / 1380,) * 3,  # HCM equation 22-1
    ALL_WAY_STOP: (headways.ALL_WAY_S[0],) * 3,
}
# The same at an all-way stop, for each lane of a wider road (HCM exhibit 21-15, geometry group 5).
_WIDE_ALL_WAY_S = 4.5
# The least gap that a driver accepts, from the same sources. Capacity falls as exp(-gap x flow), where gap is this
# less half the follow-up time.
_CRITICAL_GAP_S = {STOP: (6.2, 6.5, 7.1), GIVE_WAY: (5.9, 6.7, 6.5)}
# That gap without a sign: from a lesser road, and across an equal road or oncoming traffic (HCM chapter 20).
_MINOR_GAP_S, _MAJOR_GAP_S = 4.8, 3.0
# And into a ring of one lane, and of more (HCM equations 22-1 and 22-3).
_RING_GAP_S, _WIDE_RING_GAP_S = 3600 * 1.02e-3, 3600 * 0.85e-3
# In a crawl, drivers let each other in.
LEAST_GAP_SHARE = 0.15
# What a driver would go round to avoid. These steer routes, and cost no time in the simulator.
_TURN_PENALTY_S, _U_TURN_PENALTY_S = 4.0, 90.0
_BEARING_KM = 0.015
_RULES = {SIGNAL: headways.AT_SIGNAL, ALL_WAY_STOP: headways.IN_TURNS, OFFICER: headways.BY_OFFICER}


class Rivals(NamedTuple):
    """Arrays over pairs of a movement and another whose flow bears on it."""

    movement: Ints
    rival: Ints
    gap_s: Floats  # what each vehicle of the rival takes from those who give way to it
    green_s: Floats  # what it takes from the other phase of a signal
    arm: Ints  # where it comes from, if that matters; see `headways`
    lanes: Floats  # those that it comes on
    cuts_across: Bools  # the movement must find gaps in the rival, and does not join it


class Junctions(NamedTuple):
    """Arrays over the links, then over the movements from link to link."""

    control: Any
    delay_s: Floats
    is_inside_signal: Bools  # whoever is on it has waited already
    headway_s: Floats  # with no other traffic and, at a signal, a green light
    rule: Ints  # see `headways`
    penalty_s: Floats
    rivals: Rivals


def junctions(streets: Streets, original: Ints, source: Ints, target: Ints) -> Junctions:
    """The rules for the movements from links `source` into links `target`. Each link is its `original`, or a copy."""
    links, turns = streets.links, _Turns(streets, original, source, target)
    is_assumed, control = links.is_assumed[source], turns.control[source]
    headway_s = np.where(is_assumed, turns.headways_s(), 3600 / links.capacity_vph[source])
    rule = np.select([control == name for name in _RULES], list(_RULES.values())) * is_assumed
    penalty_s = np.where(turns.is_u_turn, _U_TURN_PENALTY_S, _TURN_PENALTY_S * (is_assumed & ~turns.is_straight))
    delay_s = np.array([_DELAYS_S.get(own, 0.0) for own in turns.control]) * links.is_assumed
    is_inside = (turns.control == SIGNAL) & streets.nodes.has_signal[links.tail] & (links.length_km <= ONE_JUNCTION_KM)
    return Junctions(turns.control, delay_s, is_inside, headway_s, rule, penalty_s, turns.rivals(headway_s))


class _Turns:
    """The movements as they lie on the ground."""

    def __init__(self, streets: Streets, original: Ints, source: Ints, target: Ints) -> None:
        self._links = links = streets.links
        self._source, self._target, self._original = source, target, original
        self._leaving, self._arriving = _bearings_degrees(streets)
        self._side = 1 if streets.drive_on == "right" else -1
        left_degrees = wrapped(self._leaving[target] - self._arriving[source])
        self.is_u_turn = (links.head[target] == links.tail[source]) & (np.abs(left_degrees) > 150)
        self._is_ring = np.array([priority == ROUNDABOUT for priority in links.priority], dtype=bool)
        onward, inward = (np.bincount(end, ~self.is_u_turn, len(links))[end] for end in (source, target))
        is_bend = (onward == 1) & (inward == 1)
        follows_ring = self._is_ring[source] & self._is_ring[target]
        self.is_straight = ((np.abs(left_degrees) < _STRAIGHT_DEGREES) | is_bend | follows_ring) & ~self.is_u_turn
        is_near = (self._side * left_degrees < 0) & ~self.is_u_turn
        self._kind = np.select([self.is_straight, is_near], [_STRAIGHT, _NEAR_TURN], _FAR_TURN)
        goes_straight = np.bincount(source, self.is_straight, len(links)) > 0
        self.control = controls(streets, self._arriving, goes_straight)
        self._lanes = self._unmarked_lanes(goes_straight[source])
        self._mark_lanes(np.flatnonzero(~self.is_u_turn & ~is_bend), left_degrees)
        self._turn_factor = np.select([self.is_straight, self.is_u_turn], [1.0, _U_TURN_FACTOR], _TURN_FACTOR)

    def _unmarked_lanes(self, has_straight: Bools) -> Floats:
        """Where some go straight on, those who turn have one lane."""
        links, source, target = self._links, self._source, self._target
        before = np.zeros(len(links))
        np.maximum.at(before, target[self.is_straight], links.lanes[source[self.is_straight]])
        may_flare = (before > 0) & (links.length_km < _POCKET_KM) & (self.control != "")
        straight = np.where(may_flare[source], np.maximum(before[source], links.lanes[target]), np.inf)
        turning = np.where(has_straight, 1.0, links.lanes[target])
        return np.asarray(np.minimum(links.lanes[source], np.where(self.is_straight, straight, turning)))

    def _mark_lanes(self, movements: Ints, left_degrees: Floats) -> None:
        """Arrows overrule that. A movement that no arrow points to keeps what it had."""
        links, source = self._links, self._source[movements]
        for link in np.flatnonzero(np.not_equal(links.turn_lanes, "")).tolist():
            own = movements[slice(*np.searchsorted(source, [link, link + 1]))]
            if own.size:
                marked = marked_lanes(links.turn_lanes[link], float(links.lanes[link]), left_degrees[own])
                marked = np.where(self.is_straight[own], marked, np.minimum(marked, links.lanes[self._target[own]]))
                self._lanes[own] = np.where(marked > 0, marked, self._lanes[own])

    def headways_s(self) -> Floats:
        """By rule. A lane's capacity scales them all, so that bad weather or a calibration reaches every junction."""
        links, source = self._links, self._source
        control, stated_vph = self.control[source], links.saturation_vph[source]
        is_lit, width = control == SIGNAL, self._lanes * self._turn_factor
        lane_vph = np.where(np.isnan(stated_vph), np.where(is_lit, SATURATION_VPH, LANE_CAPACITY_VPH), stated_vph)
        flow_vph = width * lane_vph * np.where(is_lit, np.interp(width, (1, 2, 3), _LANE_USE), 1.0)
        follow_up_s = self._by_control(_FOLLOW_UP_S)
        follow_up_s[(control == ALL_WAY_STOP) & (links.lanes[source] > 1)] = _WIDE_ALL_WAY_S
        # The follow-up times include slowing down for the turn.
        signed_vph = self._lanes * np.minimum(lane_vph, 3600 / follow_up_s)
        flow_vph = np.where(np.isnan(follow_up_s), flow_vph, signed_vph)
        return np.asarray(3600 / (flow_vph * (links.lane_capacity_vph[source] / LANE_CAPACITY_VPH)))

    def _by_control(self, table: Mapping[str, tuple[float, ...]]) -> Floats:
        """Each movement's entry in a table by control and kind of turn, or NaN."""
        values, control = np.full(self._source.size, np.nan), self.control[self._source]
        for name, row in table.items():
            values[control == name] = np.array(row)[self._kind[control == name]]
        return values

    def rivals(self, headway_s: Floats) -> Rivals:
        links, source, node = self._links, self._source, self._links.head[self._source]
        own, other = matching_pairs(node, node)
        shares_lane = (self._original[source[own]] == self._original[source[other]]) & (source[own] != source[other])
        kept = shares_lane | (links.is_assumed[source[own]] & (source[own] != source[other]))
        own, other, shares_lane = own[kept], other[kept], shares_lane[kept]
        crosses, merges = self._conflicts(own, other)

        control, arriving = self.control[source], self._arriving[source]
        has_phases = np.isin(control, (SIGNAL, OFFICER))
        is_lit = has_phases[own] & ~shares_lane
        is_all_way = np.equal(control, ALL_WAY_STOP)[own] & ~shares_lane
        # The ring goes first, then the greater road, and last a road with a sign.
        rank = class_ranks(links)[source] + 20 * self._is_ring[source] - 20 * np.isin(control, (STOP, GIVE_WAY))
        phase = is_across(arriving - arriving[first_at(node, rank)])
        waits_for_green = is_lit & (phase[own] != phase[other])
        order = np.select([self._kind == _STRAIGHT, self._kind == _NEAR_TURN], [2, 1])
        standing = np.where(control == ROUNDABOUT, 0, np.where(has_phases, 0, 10 * rank) + order)
        # Streams that run side by side zip together, or keep their own lanes. The road beyond is then the limit.
        width = self._lanes * self._turn_factor
        zips = self.is_straight[own] & self.is_straight[other] & (control == "")[own]
        zips &= ~self._is_ring[self._target[own]]
        zips |= is_lit | (width[own] + links.lanes[source[other]] <= links.lanes[self._target[own]])
        meets = np.where(merges, ~zips, crosses) & ~waits_for_green & ~shares_lane
        gives_way = meets & ~is_all_way & (standing[other] >= standing[own])

        gap_s = np.where(is_lit | (rank[own] >= rank[other]), _MAJOR_GAP_S, _MINOR_GAP_S)
        signed_gap_s = self._by_control(_CRITICAL_GAP_S)[own] - 0.5 * self._by_control(_FOLLOW_UP_S)[own]
        # To join a wide road, a gap in its nearest lane is enough.
        gap_s = np.where(np.isnan(signed_gap_s), gap_s, signed_gap_s) / np.where(merges, np.maximum(width[other], 1), 1)
        ring_gap_s = np.where(links.lanes[source[other]] > 1, _WIDE_RING_GAP_S, _RING_GAP_S)
        gap_s = np.where((control == ROUNDABOUT)[own], ring_gap_s, gap_s)

        apart_degrees = wrapped(arriving[other] - arriving[own])
        side = np.where(apart_degrees > 0, headways.ONE_SIDE, headways.OTHER_SIDE)
        arm = np.where(is_opposed(apart_degrees), headways.OPPOSITE, side) * is_all_way
        arm[shares_lane] = headways.SAME_LANE
        cuts_across = (gives_way | (meets & is_all_way)) & ~merges
        times_s = gives_way * gap_s, waits_for_green * headway_s[other]
        is_rival = gives_way | waits_for_green | (arm > 0)
        return Rivals(
            *(each[is_rival] for each in (own, other, *times_s, arm, links.lanes[source[other]], cuts_across))
        )

    def _conflicts(self, own: Ints, other: Ints) -> tuple[Bools, Bools]:
        """Whether these pairs of movements cross, and whether they merge."""
        # Seen from the junction, each road's inbound half lies a little to one side of its outbound half.
        start = self._side * (self._arriving[self._source] + 180) + 0.01
        end = self._side * self._leaving[self._target] - 0.01
        arc = (end - start)[own] % 360
        crosses = ((start[other] - start[own]) % 360 < arc) != ((end[other] - start[own]) % 360 < arc)
        into = self._original[self._target]
        return crosses, into[own] == into[other]


def _bearings_degrees(streets: Streets) -> Floats:
    """Each link's heading at its start and at its end, anticlockwise from east."""
    lines = streets.lines_km
    length_km = shapely.length(lines)
    reach_km = length_km * np.minimum(_BEARING_KM / np.maximum(streets.links.length_km, 1e-9), 0.5)
    headings = np.array([heading(lines, along_km, reach_km) for along_km in (0 * length_km, length_km)])
    return np.asarray(np.degrees(np.arctan2(headings[..., 1], headings[..., 0])))
