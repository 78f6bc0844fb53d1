"""A movement's headway while its rivals carry traffic, compiled into the street simulator."""

from __future__ import annotations

import math
from typing import Any

from ocp.models.compiled import inlined

# A movement's rule, besides 0 for giving way or going first.
AT_SIGNAL, IN_TURNS, BY_OFFICER = 1, 2, 3
# Where a rival comes from at an all-way stop, or that it is on a copy of the same link. Otherwise 0.
OPPOSITE, ONE_SIDE, OTHER_SIDE, SAME_LANE = 1, 2, 3, 4
# At an all-way stop: alone, with a car opposite, with one at a side, with cars on two other arms, and on three.
# From the Highway Capacity Manual, 7th edition, exhibit 21-15, geometry group 1.
ALL_WAY_S = (3.9, 4.7, 5.8, 7.0, 9.6)
# The arms' headways depend on each other. After so many rounds they are within 1% of where they settle.
_ROUNDS = 4


@inlined
def _all_way_s(opposite: float, one: float, other: float) -> float:
    """The mean headway, given the chance that a car waits on each other arm."""
    no_side, both_sides = (1 - one) * (1 - other), one * other
    one_side = 1 - no_side - both_sides
    unopposed_s = no_side * ALL_WAY_S[0] + one_side * ALL_WAY_S[2] + both_sides * ALL_WAY_S[3]
    opposed_s = no_side * ALL_WAY_S[1] + one_side * ALL_WAY_S[3] + both_sides * ALL_WAY_S[4]
    return (1 - opposite) * unopposed_s + opposite * opposed_s


@inlined
def _all_way_share(opposite_vps: float, one_vps: float, other_vps: float) -> float:
    """What a queue at an all-way stop keeps of its capacity, while each lane of the other arms has these flows."""
    opposite = one = other = 0.0
    for _ in range(_ROUNDS):
        one = min(one_vps * _all_way_s(other, 1.0, opposite), 1.0)
        other = min(other_vps * _all_way_s(one, 1.0, opposite), 1.0)
        opposite = min(opposite_vps * _all_way_s(1.0, one, other), 1.0)
    return ALL_WAY_S[0] / _all_way_s(opposite, one, other)


@inlined
def headways_now_s(movements: Any, rivals: Any, movement: int, time_s: float, rules: Any) -> tuple[float, float]:
    """A movement's headway given the recent flows of its rivals, and the same with the cars on its link's copies."""
    gaps = green = opposite_vps = one_vps = other_vps = shared_vps = 0.0
    for i in range(movements[movement].first_rival, movements[movement + 1].first_rival):
        pair = rivals[i]
        rival = movements[pair.movement]
        if rival.flow_vps > 0:
            flow_vps = rival.flow_vps * math.exp(min(rival.flow_at_s - time_s, 0.0) / rules.memory_s)
            if pair.arm == 0:
                gaps, green = gaps + flow_vps * pair.gap_s, green + flow_vps * pair.green_s
            elif pair.arm == OPPOSITE:
                opposite_vps += flow_vps / pair.lanes
            elif pair.arm == ONE_SIDE:
                one_vps += flow_vps / pair.lanes
            elif pair.arm == OTHER_SIDE:
                other_vps += flow_vps / pair.lanes
            else:
                shared_vps += flow_vps
    share = max(math.exp(-gaps), rules.least_gap_share) if gaps else 1.0
    if movements[movement].rule == AT_SIGNAL:
        # The other phase gets the green that it uses, up to half.
        share *= min(rules.most_green, rules.usable_green - min(green, rules.usable_green / 2))
    elif movements[movement].rule == BY_OFFICER:
        # The same, with no limit on how long one road is waved through.
        share *= rules.usable_green - min(green, rules.usable_green / 2)
    elif movements[movement].rule == IN_TURNS:
        share = _all_way_share(opposite_vps, one_vps, other_vps)
    headway_s = float(movements[movement].headway_s / share)
    # They too get the time that they use, up to half.
    return headway_s, headway_s / (1 - min(shared_vps * headway_s, 0.5)) if shared_vps else headway_s
