"""The compiled core of the street simulator: link queues with spill-back.

A section is first in, first out. Its front vehicle leaves once it has driven the section, a headway has passed since
the last one left, and the next section has room. Times are exact; only the order of work goes by the second, on a
wheel of pending sections. So the cost follows the links driven, and not the hours or the size of the map.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ocp.models.compiled import borrowing_kernel, inlined, kernel
from ocp.models.streets.headways import headways_now_s

# The timing wheel has a list for each of this many seconds, and one more for all that is due later.
WHEEL = 1024
ANCHORS = WHEEL + 1
NONE = -1
# The leg of those who take the best way left.
BEST_WAY = -1
# From an open section a way leads out, from the next kind only against the traffic, and from a barred one none. A
# closed section passes nobody, and an overrun one is lost.
OPEN, WRONG_WAY, BARRED, CLOSED, OVERRUN = range(5)
# The vacancy of a shelter that has turned anyone away. It still passes those whom it had let in.
FULL = -1.0

# The wheel's lists are rings through `earlier` and `later`. Their anchors are records after the last section.
SECTION = np.dtype(
    [
        *((name, np.float64) for name in ("room", "free_s", "length_km", "load", "left_s", "due_s", "turn")),
        *((name, np.float64) for name in ("least_headway_s", "passed", "busy_s", "moment_s", "hazard_s", "factor")),
        *((name, np.float64) for name in ("vacancy", "held_s")),
        *((name, np.int32) for name in ("front", "back", "earlier", "later", "first_movement", "first_feeder")),
        *((name, np.int32) for name in ("blocked_at", "waiters", "invited", "state", "is_reverse")),
    ],
    align=True,
)
MOVEMENT = np.dtype(
    [
        *((name, np.float64) for name in ("headway_s", "part", "flow_vps", "flow_at_s", "turn")),
        *((name, np.int32) for name in ("source", "target", "first_rival", "rule")),
    ],
    align=True,
)
RIVAL = np.dtype(
    [
        *((name, np.float64) for name in ("gap_s", "green_s", "lanes")),
        *((name, np.int32) for name in ("movement", "arm")),
    ],
    align=True,
)
VEHICLE = np.dtype(
    [
        *((name, np.float64) for name in ("weight", "ready_s", "entered_s", "out_s", "free_s", "length_km")),
        *((name, np.float32) for name in ("range_km", "spare_s")),
        *((name, np.int32) for name in ("behind", "leg", "section", "turned_from", "has_turned")),
    ],
    align=True,
)


class Rules(NamedTuple):
    """The constants of one run."""

    first_driveway: int
    outside: int
    usable_green: float
    most_green: float
    least_gap_share: float
    driveway_headway_s: float  # a driveway's claim on a full link, as if it were a road of this headway
    memory_s: float  # flows are averaged over about this long
    squeeze_after_s: float


@inlined
def _unlist(sections: Any, at: int) -> None:
    own = sections[at]
    sections[own.earlier].later, sections[own.later].earlier = own.later, own.earlier
    own.earlier = own.later = at


@inlined
def _list(sections: Any, at: int, time_s: float, now: int) -> None:
    anchor = sections.size - ANCHORS + min(max(int(time_s), now) - now + now % WHEEL, WHEEL)
    own = sections[at]
    own.due_s, own.earlier, own.later = time_s, sections[anchor].earlier, anchor
    sections[own.earlier].later = sections[anchor].earlier = at


@inlined
def _turn_wheel(sections: Any, now: int) -> int:
    """Bring in what is due in this turn. Returns the first second with work, or -1."""
    waiting, soonest_s = sections.size - 1, math.inf
    at = int(sections[waiting].later)
    while at != waiting:
        following, due_s = int(sections[at].later), sections[at].due_s
        soonest_s = min(soonest_s, due_s)
        if due_s < now + WHEEL:
            _unlist(sections, at)
            _list(sections, at, due_s, now)
        at = following
    for anchor in range(sections.size - ANCHORS, waiting):
        if sections[anchor].later != anchor:
            return now
    return NONE if soonest_s == math.inf else int(soonest_s)


@inlined
def _movement(sections: Any, movements: Any, vehicle: Any, onward: Any, then: Any, best: Any, at: int) -> int:
    """The movement by which a vehicle leaves a section. An exit has only one.

    A closed road is barred at the last junction from which another way leads out.
    """
    following, movement = best[at], int(sections[at].first_movement)
    if vehicle.leg != BEST_WAY:
        while onward[vehicle.leg, at] < 0 and then[vehicle.leg] >= 0:
            vehicle.leg = then[vehicle.leg]
        planned = onward[vehicle.leg, at]
        if planned >= 0 and planned != following:
            ahead = sections[planned]
            if ahead.is_reverse or (ahead.state != OPEN and sections[at].state <= WRONG_WAY):
                vehicle.leg, vehicle.has_turned = BEST_WAY, 1
                # One who drives right up to the hazard has had no time to spare.
                vehicle.spare_s = -1.0 if ahead.state == OVERRUN else vehicle.spare_s
            else:
                following = planned
    while following >= 0 and movements[movement].target != following:
        movement += 1
    return movement


@inlined
def _invite(sections: Any, movements: Any, feeders: Any, at: int, time_s: float, now: int) -> None:
    """Give a section's free room to the waiting feeder whose turn it is."""
    own = sections[at]
    if own.waiters == 0 or own.invited != NONE or own.load >= own.room:
        return
    best = NONE
    for i in range(own.first_feeder, sections[at + 1].first_feeder):
        movement = feeders[i]
        is_waiting = sections[movements[movement].source].blocked_at == movement
        if is_waiting and (best == NONE or movements[movement].turn < movements[best].turn):
            best = movement
    own.invited = feeder = movements[best].source
    own.turn = max(own.turn, movements[best].turn)
    _unlist(sections, feeder)
    _list(sections, feeder, time_s, now)


@inlined
def _join(sections: Any, vehicles: Any, at: int, number: int, may_pass: bool) -> bool:
    """Put a vehicle in line, ahead of those who are not ready yet if it may pass. Returns whether it is in front."""
    own, vehicle = sections[at], vehicles[number]
    own.load += vehicle.weight
    ahead = own.back
    if ahead != NONE and vehicles[ahead].ready_s > vehicle.ready_s and may_pass:
        # A front vehicle that is held up keeps its place.
        ahead = NONE if own.blocked_at == NONE else own.front
        behind = own.front if ahead == NONE else vehicles[ahead].behind
        while behind != NONE and vehicles[behind].ready_s <= vehicle.ready_s:
            ahead, behind = behind, vehicles[behind].behind
    if ahead == NONE:
        vehicle.behind, own.front = own.front, number
    else:
        vehicle.behind, vehicles[ahead].behind = vehicles[ahead].behind, number
    if vehicle.behind == NONE:
        own.back = number
    return bool(ahead == NONE)


@inlined
def _leave(sections: Any, vehicles: Any, at: int, time_s: float, now: int) -> None:
    """Take the front vehicle off a section."""
    own = sections[at]
    vehicle = vehicles[own.front]
    own.front, own.load = vehicle.behind, own.load - vehicle.weight
    vehicle.spare_s = min(vehicle.spare_s, own.hazard_s - time_s)
    if own.front == NONE:
        own.back, own.load = NONE, 0.0
    else:
        behind = vehicles[own.front]
        _list(sections, at, max(behind.ready_s, time_s, own.left_s + behind.weight * own.least_headway_s), now)


@borrowing_kernel
def advance(
    sections: Any,
    movements: Any,
    feeders: Any,
    rivals: Any,
    vehicles: Any,
    onward: Any,
    then: Any,
    best: Any,
    rules: Rules,
    now: int,
    until: int,
) -> int:
    """Run from second `now` to `until`.

    Returns that second, or an earlier one if a shelter has filled, or -1 if nothing can move any more.
    """
    while now < until:
        if now % WHEEL == 0:
            soonest = _turn_wheel(sections, now)
            if soonest == NONE:
                return NONE
            if soonest >= now + WHEEL:
                now = min(soonest - soonest % WHEEL, until)
                continue
        anchor = sections.size - ANCHORS + now % WHEEL
        while sections[anchor].later != anchor:
            at = int(sections[anchor].later)
            _unlist(sections, at)
            own = sections[at]
            time_s, number = own.due_s, own.front
            vehicle = vehicles[number]
            if own.state >= CLOSED and own.vacancy != FULL:
                continue
            if vehicle.length_km > vehicle.range_km:
                time_s = max(time_s, vehicle.ready_s)
                if time_s >= now + 1:
                    _list(sections, at, time_s, now)
                else:
                    vehicle.out_s = time_s
                    _leave(sections, vehicles, at, time_s, now)
                    _invite(sections, movements, feeders, at, time_s, now)
                continue
            movement = _movement(sections, movements, vehicle, onward, then, best, at)
            move = movements[movement]
            work_s, headway_s = headways_now_s(movements, rivals, movement, time_s, rules)
            work_s, headway_s = vehicle.weight * work_s, vehicle.weight * headway_s
            into = sections[move.target]
            # Other traffic has a range, and takes no room in a shelter.
            is_seeking = into.vacancy < math.inf and vehicle.range_km == math.inf
            if is_seeking and vehicle.weight > into.vacancy + 1e-9:
                until = until if into.vacancy == FULL else min(until, now + 1)
                into.vacancy = FULL
                continue
            if own.blocked_at != NONE:
                own.blocked_at, into.waiters = NONE, into.waiters - 1
                into.invited = NONE if into.invited == at else into.invited
                # Feeders that keep waiting share a full link in proportion to their capacities.
                move.turn += headway_s if at < rules.first_driveway else vehicle.weight * rules.driveway_headway_s
                time_s = max(time_s, vehicle.ready_s, min(own.left_s + headway_s, now + 1))
            else:
                time_s = max(time_s, vehicle.ready_s, own.left_s + headway_s)
                if time_s >= now + 1:
                    _list(sections, at, time_s, now)
                    continue
                if into.waiters or into.load >= into.room:
                    own.blocked_at, into.waiters = movement, into.waiters + 1
                    move.turn = max(move.turn, into.turn)
                    if at < rules.first_driveway and rules.squeeze_after_s < math.inf and into.state <= WRONG_WAY:
                        _list(sections, at, time_s + vehicle.weight * rules.squeeze_after_s, now)
                    continue

            own.left_s, own.passed, own.busy_s = time_s, own.passed + vehicle.weight, own.busy_s + work_s
            own.moment_s += vehicle.weight * time_s
            own.held_s += vehicle.weight * (time_s - vehicle.ready_s)
            if is_seeking:
                into.vacancy -= vehicle.weight
            if rivals.size:
                kept = math.exp(min(move.flow_at_s - time_s, 0.0) / rules.memory_s)
                move.flow_vps, move.flow_at_s = move.flow_vps * kept + vehicle.weight / rules.memory_s, time_s
            _leave(sections, vehicles, at, time_s, now)
            if at >= rules.first_driveway:
                vehicle.entered_s = min(vehicle.entered_s, time_s)
            if move.target == rules.outside:
                vehicle.out_s = time_s
            else:
                vehicle.section, vehicle.ready_s = move.target, time_s + move.part * into.free_s
                vehicle.turned_from = NONE
                # One from a driveway joins part of the way along.
                if _join(sections, vehicles, move.target, number, vehicle.length_km == 0):
                    _unlist(sections, move.target)
                    _list(sections, move.target, vehicle.ready_s, now)
                vehicle.free_s += move.part * into.free_s
                vehicle.length_km += move.part * into.length_km
                _invite(sections, movements, feeders, move.target, time_s, now)
            _invite(sections, movements, feeders, at, time_s, now)
        now += 1
    return now


@kernel
def headways_s(movements: Any, rivals: Any, rules: Rules) -> Any:
    """Every movement's headway, where the flows are steady."""
    count = movements.size - 1
    return np.array([headways_now_s(movements, rivals, movement, 0.0, rules)[1] for movement in range(count)])


@kernel
def line_up(sections: Any, vehicles: Any, order: Any, now: int) -> None:
    """Put vehicles where they start, given in the order in which they want to leave."""
    for number in order:
        vehicle = vehicles[number]
        if _join(sections, vehicles, vehicle.section, number, True):
            _unlist(sections, vehicle.section)
            _list(sections, vehicle.section, vehicle.ready_s, now)


@kernel
def reconsider(
    sections: Any, movements: Any, feeders: Any, vehicles: Any, onward: Any, then: Any, best: Any, now: int
) -> None:
    """After `onward` has changed, let those who wait for a full link turn to their new one."""
    for at in range(sections.size - ANCHORS):
        own = sections[at]
        if own.blocked_at != NONE and own.blocked_at != _movement(
            sections, movements, vehicles[own.front], onward, then, best, at
        ):
            target = movements[own.blocked_at].target
            into = sections[target]
            own.blocked_at, into.waiters = NONE, into.waiters - 1
            _unlist(sections, at)
            _list(sections, at, float(now), now)
            if into.invited == at:
                into.invited = NONE
                _invite(sections, movements, feeders, target, float(now), now)


@kernel
def rescale(
    sections: Any, movements: Any, usual: Any, usual_movements: Any, changed: Any, factors: Any, now: int
) -> None:
    """Give these sections so many times their usual capacity and room. One that closes keeps its room."""
    for i in range(changed.size):
        own, was, factor = sections[changed[i]], usual[changed[i]], factors[i]
        if factor > 0:
            # The time since the last vehicle left counts toward the next at the capacity that there was.
            own.left_s = now - (now - own.left_s) * own.factor / factor
            own.room, own.least_headway_s = max(was.room * factor, 1.0), was.least_headway_s / factor
            for movement in range(own.first_movement, sections[changed[i] + 1].first_movement):
                movements[movement].headway_s = usual_movements[movement].headway_s / factor
        elif own.length_km == 0:
            # An exit is a line, and nobody is past it.
            own.room = 1.0
        own.factor = factor


@kernel
def let_out(sections: Any, vehicles: Any, exits: Any, now: int) -> None:
    """Let out whoever is on the line of an exit as it closes. Those behind can turn round, but a line has no room."""
    for at in exits:
        own = sections[at]
        while own.front != NONE:
            vehicle = vehicles[own.front]
            vehicle.out_s = max(float(now), vehicle.ready_s)
            own.passed += vehicle.weight
            own.moment_s += vehicle.weight * vehicle.out_s
            _unlist(sections, at)
            _leave(sections, vehicles, at, vehicle.out_s, now)


@inlined
def _turn_round(sections: Any, vehicles: Any, at: int, turn_into: int, reverse_lane: Any, now: int) -> None:
    """Everyone on a link turns where they are, and joins the queue that runs the other way."""
    own, line, number = sections[at], [0][:0], int(sections[at].front)
    while number != NONE:
        line.append(number)
        number = int(vehicles[number].behind)
    ahead, room = own.load, max(own.room, own.load, 1e-300)
    own.front, own.back, own.load = NONE, NONE, 0.0
    # The last in line is the first to get back.
    for number in line[::-1]:
        vehicle, into = vehicles[number], turn_into
        ahead -= vehicle.weight
        if vehicle.turned_from != NONE:
            # To turn once more would lead past the first closure. Such a driver keeps going, if there is a way.
            lane = reverse_lane[vehicle.turned_from]
            into = lane if sections[lane].state == WRONG_WAY else at
        else:
            own.held_s += vehicle.weight * max(now - vehicle.ready_s, 0.0)
            # It has got as far as the time allows, or else to the back of those ahead of it.
            driven = max(1 - max((vehicle.ready_s - now) / max(own.free_s, 1e-9), ahead / room, 0.0), 0.0)
            vehicle.free_s += driven * sections[into].free_s - (1 - driven) * own.free_s
            vehicle.length_km += driven * sections[into].length_km - (1 - driven) * own.length_km
            vehicle.ready_s, vehicle.turned_from = now + driven * sections[into].free_s, at
        vehicle.section, vehicle.leg, vehicle.has_turned = into, BEST_WAY, 1
        _join(sections, vehicles, into, number, True)


@kernel
def close(sections: Any, vehicles: Any, state: Any, turn_into: Any, reverse_lane: Any, now: int) -> None:
    """Give the sections new states. Those who must turn round do, and everyone who waits looks again."""
    for at in range(state.size):
        own = sections[at]
        own.state, own.blocked_at, own.invited, own.waiters = state[at], NONE, NONE, 0
        own.room = 0.0 if own.state == OVERRUN else own.room
    for at in range(reverse_lane.size):
        if turn_into[at] != NONE and sections[at].front != NONE:
            _turn_round(sections, vehicles, at, turn_into[at], reverse_lane, now)
            _unlist(sections, at)
    for at in range(state.size):
        if sections[at].front != NONE:
            _unlist(sections, at)
            _list(sections, at, max(vehicles[sections[at].front].ready_s, float(now)), now)
