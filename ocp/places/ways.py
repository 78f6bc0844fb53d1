"""From OpenStreetMap ways to links: which are roads, which way they run, and which count toward lane-km."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ocp.errors import check_choice, check_number
from ocp.places.plane import haversine_km
from ocp.places.roads import LINK, Kind, Restriction, Roads
from ocp.places.tags import lane_count, speed_kmh
from ocp.streets.network import LANE_CAPACITY_VPH

# Lanes and km/h of an untagged way. The lanes of the first eight are those of Hammerl et al.
_MAIN_CLASSES = {
    "motorway": (4, 110),
    "trunk": (2, 90),
    "primary": (2, 70),
    "secondary": (2, 60),
    "tertiary": (2, 50),
    "unclassified": (2, 50),
    "residential": (2, 40),
    "service": (1, 25),
    "road": (2, 40),
    "living_street": (1, 15),
    "track": (1, 25),
}
CLASSES = _MAIN_CLASSES | {f"{name}_link": (1, 50) for name in list(_MAIN_CLASSES)[:5]}
EXCLUDED = ("service", "track", "private", "unpaved")
MIN_SPEED_KMH = 25.0
_PAVED = {"asphalt", "paved", "concrete", "concrete:plates", "concrete:lanes", "chipseal", "metal", "wood"}
_PAVED |= {"sett", "paving_stones", "cobblestone", "cobblestone:flattened", "unhewn_cobblestone", "bricks", "brick"}
_CLOSED = {"no", "emergency", "psv", "bus"}
_PRIVATE = {"private", "customers", "delivery", "permit", "agricultural", "forestry", "military"}


@dataclass(frozen=True)
class RoadRules:
    """Lanes for untagged ways, and the roads left out of lane-km.

    `min_speed_kmh` of None means 25 for OpenStreetMap, and no minimum for a network that was made for simulation.
    """

    default_lanes: Mapping[str, float] = field(default_factory=dict)
    exclude: Collection[str] = EXCLUDED
    min_speed_kmh: float | None = None

    def __post_init__(self) -> None:
        for kind, lanes in self.default_lanes.items():
            check_choice("road class", kind, CLASSES)
            check_number(f"the default lanes of {kind}", lanes, above=0, at_most=30)
        for kind in self.exclude:
            check_choice("exclusion", kind, [*CLASSES, "private", "unpaved"])
        if self.min_speed_kmh is not None:
            check_number("min_speed_kmh", self.min_speed_kmh, at_least=0)


class Direction(NamedTuple):
    """One side of a way."""

    forward: bool
    lanes: float
    speed_kmh: float
    capacity_vph: float


class Way(NamedTuple):
    """What a way's tags mean for cars."""

    directions: list[Direction]
    excluded_as: str | None
    frontage: bool
    assumed: list[str]  # "lanes" and "speed", where the tags give none
    kind: Kind


def interpret(tags: Mapping[str, str], rules: RoadRules) -> Way | None:
    """A way's meaning, or None if cars cannot use it."""
    kind = tags.get("highway", "")
    # The most specific access tag overrides the others.
    access = next((tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), "yes")
    uses = {use.strip() for use in access.split(";")}
    if kind not in CLASSES or tags.get("area") == "yes" or uses <= _CLOSED:
        return None
    sides = _sides(tags)
    lanes = _tagged_lanes(tags, sides)
    speeds_kmh = [_tagged_speed_kmh(tags, side) for side in sides]
    assumed = ["lanes"] * (lanes is None) + ["speed"] * (None in speeds_kmh)
    default_lanes = rules.default_lanes.get(kind, CLASSES[kind][0])
    directions = [
        Direction(
            forward=side == "forward",
            lanes=lanes[i] if lanes else default_lanes / len(sides),
            speed_kmh=speeds_kmh[i] or CLASSES[kind][1],
            # The defaults describe a whole road, so an untagged carriageway is trusted with one side's share only.
            capacity_vph=LANE_CAPACITY_VPH * (lanes[i] if lanes else max(default_lanes / 2, len(sides) == 1)),
        )
        for i, side in enumerate(sides)
    ]
    surface = tags.get("surface", "paved").split(";")[0].strip().lower()
    traits = [kind] + ["private"] * (uses <= _PRIVATE | _CLOSED) + ["unpaved"] * (surface not in _PAVED)
    excluded_as = next((trait for trait in traits if trait in rules.exclude), None)
    least_kmh = MIN_SPEED_KMH if rules.min_speed_kmh is None else rules.min_speed_kmh
    if excluded_as is None and max(direction.speed_kmh for direction in directions) < least_kmh:
        excluded_as = "slow"
    frontage = not kind.startswith("motorway") and tags.get("tunnel") != "yes"
    name = " ".join((tags.get("name") or tags.get("ref") or "").split())
    return Way(directions, excluded_as, frontage, assumed, Kind(name, kind, tags.get("junction") == "roundabout"))


def _sides(tags: Mapping[str, str]) -> list[str]:
    implied = tags["highway"] == "motorway" or tags.get("junction") in ("roundabout", "circular")
    oneway = tags.get("oneway", "yes" if implied else "no").strip().lower()
    if oneway in ("yes", "true", "1"):
        return ["forward"]
    return ["backward"] if oneway in ("-1", "reverse") else ["forward", "backward"]


def _tagged_lanes(tags: Mapping[str, str], sides: list[str]) -> list[float] | None:
    total = lane_count(tags.get("lanes"))
    own = [lane_count(tags.get(f"lanes:{side}")) for side in sides]
    given = [count for count in own if count]
    if len(given) == len(sides):
        return given
    if total is None:
        return [count or 1.0 for count in own] if given else None
    total = max(total - (lane_count(tags.get("lanes:both_ways")) or 0), 1.0)  # a turning lane carries nobody out
    if given and total > given[0]:
        return [count or total - given[0] for count in own]
    return [total / len(sides)] * len(sides)


def _tagged_speed_kmh(tags: Mapping[str, str], side: str) -> float | None:
    keys = (f"maxspeed:{side}", "maxspeed", "maxspeed:type", "source:maxspeed", "zone:maxspeed")
    return next(filter(None, (speed_kmh(tags.get(key)) for key in keys)), None)


def connect(
    ways: Sequence[tuple[str, Sequence[int], Way]],
    lonlat: Mapping[int, tuple[float, float]],
    signs: Mapping[int, str],
    restrictions: Sequence[Restriction],
) -> tuple[Roads, Counter[str]]:
    """Links between each way's neighbouring nodes, and a tally of what was assumed, excluded or cut off.

    A way that leaves the extract keeps the stretches whose nodes are there; no link bridges the gap. Signs and
    restrictions come with the file's node ids.
    """
    index: dict[int, int] = {}
    rows = []
    tally: Counter[str] = Counter()
    for source, (_, nodes, way) in enumerate(ways):
        tally["cut off"] += any(node not in lonlat for node in nodes)
        tally.update([way.excluded_as] if way.excluded_as else ["counted", *way.assumed])
        for pair in pairwise(nodes):
            if pair[0] != pair[1] and pair[0] in lonlat and pair[1] in lonlat:
                ends = [index.setdefault(node, len(index)) for node in pair]
                for forward, *values in way.directions:
                    tail, head = ends if forward else ends[::-1]
                    rows.append((source, tail, head, 0.0, *values, way.excluded_as is None, way.frontage))
    points = np.array([lonlat[node] for node in index], dtype=np.float64).reshape(-1, 2)
    links = np.array(rows, dtype=LINK)
    links["length_km"] = haversine_km(points[links["tail"]], points[links["head"]])
    roads = Roads(
        points,
        links,
        tuple(name for name, _, _ in ways),
        straight=True,
        kinds=[way.kind for _, _, way in ways],
        node_ids=list(map(str, index)),
        way_ends=[index[end] for _, nodes, _ in ways for end in (*nodes[:1], *nodes[-1:]) if end in index],
        signs={index[node]: sign for node, sign in signs.items() if node in index},
        restrictions=[rule._replace(via=index[rule.via]) for rule in restrictions if rule.via in index],
    )
    return roads, +tally
