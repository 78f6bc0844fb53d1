"""The changes that a planner can make to the streets. Each is an edit of the case's own tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ocp.models.network import Exit
from ocp.models.scenarios.events import Event
from ocp.models.streets.network import LANE_CAPACITY_VPH, OFFICER, Streets, rows_of
from ocp.problem.case import Case
from ocp.problem.detours import with_detours

# The link through a gate is this long.
_GATE_KM = 0.005


@dataclass(frozen=True, kw_only=True)
class Change:
    """`place` is the name of its road, and `links` are the ids to mark on a map. `exit` is any that it widens."""

    kind: ClassVar[str]
    # What it takes one of.
    needs: ClassVar[str]

    place: str
    lon: float
    lat: float
    links: tuple[str, ...] = ()
    length_km: float = 0.0
    exit: str | None = None

    def applied(self, case: Case) -> Case:
        raise NotImplementedError

    @property
    def words(self) -> str:
        """What to do, and how to enter it in the case."""
        raise NotImplementedError


def _streets(case: Case) -> Streets:
    assert case.streets is not None
    return case.streets


def _with_entry(column: tuple[str, ...], row: int, value: str) -> tuple[str, ...]:
    return (*column[:row], value, *column[row + 1 :])


@dataclass(frozen=True, kw_only=True)
class Officer(Change):
    kind, needs = "officer", "officers"

    node: str
    crossing: str  # the other roads there

    def applied(self, case: Case) -> Case:
        nodes = _streets(case).nodes
        control = _with_entry(nodes.control, nodes.id.index(self.node), OFFICER)
        return case.replace(streets=replace(_streets(case), nodes=replace(nodes, control=control)))

    @property
    def words(self) -> str:
        where = f"{self.place} meets {self.crossing}" if self.crossing else f"{self.place} ends"
        return f"Post an officer where {where}. In node.csv, set ctrl_type of node {self.node} to {OFFICER}."


@dataclass(frozen=True, kw_only=True)
class Lane(Change):
    """`exit_factor` is on the capacity of the exit."""

    kind, needs = "lane", "lanes"

    exit_factor: float = 1.0

    def applied(self, case: Case) -> Case:
        links = _streets(case).links
        wider = replace(links, lanes=links.lanes + np.isin(links.id, self.links))
        exits = [
            replace(own, capacity_vph=own.capacity_vph * self.exit_factor)
            if own.name == self.exit and own.capacity_vph
            else own
            for own in case.exits
        ]
        return case.replace(streets=replace(_streets(case), links=wider), exits=exits)

    @property
    def words(self) -> str:
        way_out = f", and multiply the capacity of exit {self.exit} by {self.exit_factor:.4g}" * bool(self.exit)
        return (
            f"Add an outbound lane to {self.length_km:.2f} km of {self.place}. In link.csv, add 1 to the lanes of "
            f"{' '.join(self.links)}{way_out}."
        )


@dataclass(frozen=True, kw_only=True)
class Contraflow(Change):
    """`factors` are on the capacity of links, by id: above 1 from `setup_min` on, and below 1 from the start."""

    kind, needs = "contraflow", "lanes"

    roads: str  # the main ones of the stretch
    factors: Mapping[str, float]
    exit_gain: float  # as a share of the exit's capacity
    setup_min: float

    def applied(self, case: Case) -> Case:
        added = [Event(self.setup_min * (own > 1), link=link, factor=own) for link, own in self.factors.items()]
        events = [*case.events, *added]
        there = [event for event in case.events if self.exit and event.exit == self.exit]
        # An exit's capacity is that of its roads, so it grows with them, unless the case has other events for it.
        if self.exit_gain and all(self._is_widening(event) for event in there):
            factor = round(max((event.factor or 1.0 for event in there), default=1.0) + self.exit_gain, 6)
            events = [event for event in events if event not in there]
            events.append(Event(self.setup_min, exit=self.exit, factor=factor))
        return case.replace(events=events)

    def _is_widening(self, event: Event) -> bool:
        return (event.factor or 0) > 1 and event == Event(self.setup_min, exit=self.exit, factor=event.factor)

    @property
    def words(self) -> str:
        events = [f"link {link} {factor:g}" for link, factor in self.factors.items()]
        events += [f"exit {self.exit} {1 + self.exit_gain:g}"] * bool(self.exit_gain)
        return (
            f"Turn the inbound lanes of {self.length_km:.2f} km of {self.roads} outward. In case.toml, add events with "
            f"these factors, those above 1 at minute {self.setup_min:g} and the others at 0: {', '.join(events)}."
        )


@dataclass(frozen=True, kw_only=True)
class ClosedRoad(Change):
    """Links that the table has, without a lane or without a capacity."""

    kind, needs = "gate", "officers"

    def applied(self, case: Case) -> Case:
        links = _streets(case).links
        is_own = np.isin(links.id, self.links)
        usual_vph = np.where(links.assumed_capacity_vph > 0, links.assumed_capacity_vph, LANE_CAPACITY_VPH)
        opened = replace(
            links,
            lanes=np.where(is_own & (links.lanes == 0), 1.0, links.lanes),
            lane_capacity_vph=np.where(is_own & (links.lane_capacity_vph == 0), usual_vph, links.lane_capacity_vph),
        )
        return case.replace(streets=replace(_streets(case), links=opened))

    @property
    def words(self) -> str:
        return (
            f"Open {self.place}. In link.csv, give {' '.join(self.links)} 1 lane where it has none, and where it has "
            f"no capacity the assumed one, or else {LANE_CAPACITY_VPH:g}."
        )


@dataclass(frozen=True, kw_only=True)
class LockedGate(Change):
    """The map's roads end on both sides of it, at `nodes`. The new links are like the one that is `beside` it."""

    kind, needs = "gate", "officers"

    nodes: tuple[str, str]
    beside: str

    def applied(self, case: Case) -> Case:
        streets = _streets(case)
        rows = np.append(np.arange(len(streets.links)), [streets.links.by_id[self.beside]] * 2)
        links, ends = rows_of(streets.links, rows), [streets.nodes.id.index(node) for node in self.nodes]
        new: dict[str, Any] = {
            "id": self._ids,
            "tail": ends,
            "head": ends[::-1],
            "length_km": [_GATE_KM] * 2,
            "lanes": [1.0] * 2,
            **dict.fromkeys(("priority", "turn_lanes", "geometry"), ("", "")),
        }
        for name, values in new.items():
            kept = getattr(links, name)[:-2]
            new[name] = (*kept, *values) if isinstance(kept, tuple) else np.append(kept, values)
        hazards = tuple(replace(own, link_min=own.link_min[rows]) for own in streets.hazards)
        return case.replace(streets=replace(streets, links=replace(links, **new), hazards=hazards))

    @property
    def _ids(self) -> tuple[str, str]:
        return f"gate_{self.nodes[0]}_{self.nodes[1]}", f"gate_{self.nodes[1]}_{self.nodes[0]}"

    @property
    def words(self) -> str:
        return (
            f"Unlock the gate on {self.place}. In link.csv, join nodes {' and '.join(self.nodes)} both ways, by "
            f"one-lane copies of link {self.beside} that are {1000 * _GATE_KM:g} m long."
        )


@dataclass(frozen=True, kw_only=True)
class NewExit(Change):
    """Every zone is offered a route to it."""

    kind, needs = "exit", "officers"

    name: str
    node: str
    capacity_vph: float

    def applied(self, case: Case) -> Case:
        nodes = _streets(case).nodes
        nodes = replace(nodes, exit=_with_entry(nodes.exit, nodes.id.index(self.node), self.name))
        way_out = Exit(self.name, self.capacity_vph, lon=self.lon, lat=self.lat)
        case = case.replace(streets=replace(_streets(case), nodes=nodes), exits=[*case.exits, way_out])
        return with_detours(case, ((zone, self.name) for zone in case.demand.zones))

    @property
    def words(self) -> str:
        return (
            f"Use {self.place} as a way out, if it leads to safety. Add it to the file of exits at {self.lon:.5f}, "
            f"{self.lat:.5f}, and build again."
        )
