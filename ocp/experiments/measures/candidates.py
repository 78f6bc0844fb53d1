"""The changes that are worth a replay, given how the streets were used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.errors import InputError, unknown
from ocp.experiments.measures.changes import Change, Contraflow, Lane, Officer
from ocp.models.arrays import Bools
from ocp.models.findings import Use
from ocp.models.streets.findings import load_at
from ocp.models.streets.junctions import USABLE_GREEN
from ocp.models.streets.network import OFFICER
from ocp.models.streets.reversals import MainRoads, Reverser, Turned
from ocp.problem.case import Case
from ocp.problem.plan import Plan
from ocp.solvers.orders.generation import Generation
from ocp.solvers.orders.problem import OrderProblem
from ocp.solvers.watch import Watch

_MOST_SUSPECTS = 30
# Two stretches that have this share of their links in common count as one.
_SAME_STRETCH = 0.7


@dataclass(frozen=True)
class Reversing:
    """When reversed lanes open, what they carry, and the roads, exits or links that must stay open inward."""

    setup_min: float
    lane_share: float
    keep: Collection[str]


class Candidates:
    """Each kind comes most promising first."""

    def __init__(self, case: Case, plan: Plan | None, use: Use) -> None:
        self._case, self._plan, self._use = case, plan, use
        self._graph = case.loading.graph
        self._links = self._graph.streets.links

    @cached_property
    def _suspects(self) -> list[int]:
        """Sections in order of promise: by the prices on their capacity, then the minimum cut, then the busiest."""
        case, graph, use, worth = self._case, self._graph, self._use, np.zeros(self._graph.size)
        if self._plan is not None:
            problem = OrderProblem(case, Watch())
            solved = Generation(problem, problem.choice_of(self._plan).option, may_reroute=False).relax()
            worth = solved.flows.prices.sum(axis=0).round(7)
        cut = case.street_model.flow_limits[int(case.scenarios.weights.argmax())].cuts[-1]
        in_cut = np.isin(np.arange(graph.size), cut.sections) & (self._plan is not None)
        order = np.lexsort([-use.busy_min, ~in_cut, -worth])
        return [int(each) for each in order if each < graph.first_reverse and use.passed[each]][:_MOST_SUSPECTS]

    def officers(self) -> Iterator[Change]:
        """At the junctions whose rules pass less of a queue than an officer could."""
        graph, links, nodes, seen = self._graph, self._links, self._graph.streets.nodes, set[int]()
        for link in (section for section in self._suspects if section < graph.first_exit):
            node, passed_vph = int(links.head[link]), 60 * self._use.passed[link] / self._use.busy_min[link]
            may_gain = links.is_assumed[link] and passed_vph < USABLE_GREEN * links.capacity_vph[link]
            if may_gain and node not in seen and not nodes.exit[node] and nodes.control[node] != OFFICER:
                seen.add(node)
                at = load_at(graph, link, 0.0, 1.0)
                there = np.flatnonzero((links.head == node) | (links.tail == node))
                others = dict.fromkeys(links.name[own] for own in there if links.name[own] not in ("", at.name))
                crossing = " and ".join(others)
                yield Officer(
                    place=at.name,
                    lon=at.lon,
                    lat=at.lat,
                    links=(links.id[link],),
                    node=nodes.id[node],
                    crossing=crossing,
                )

    def lanes(self) -> Iterator[Change]:
        return _distinct(filter(None, map(self._lane, self._suspects)))

    def _lane(self, section: int) -> Change | None:
        """As far along the bottleneck's own road as that would be too narrow for the rest."""
        graph, links = self._graph, self._links
        roads = MainRoads(graph, self._use.passed, self._use.busy_min)
        if (link := roads.link_at(section)) is None:
            return None
        relief = 1 + 1 / float(links.lanes[link])
        tight = roads.tight(section, link, relief)
        own = [each for each in tight if each < graph.first_exit and links.name[each] == links.name[link]]
        ids = tuple(dict.fromkeys(links.id[each] for each in own))
        # An event that widens a link is a multiple of its lanes, and would widen the new one too.
        if any(event.link in ids and (event.factor or 0) > 1 for event in self._case.events):
            return None
        limited = {way_out.name for way_out in self._case.exits if way_out.capacity_vph}
        way_out = graph.name(tight[-1]) if graph.is_exit(tight[-1]) and tight[-2:-1] == own[-1:] else None
        way_out = way_out if way_out in limited else None
        feeding = links.lanes[(self._use.passed[: len(links)] > 0) & (links.head == links.head[own[-1]])].sum()
        at = load_at(graph, link, 0.0, 1.0)
        return Lane(
            place=links.name[link] or self._name(own),
            lon=at.lon,
            lat=at.lat,
            links=ids,
            length_km=float(links.length_km[own].sum()),
            exit=way_out,
            exit_factor=round(1 + bool(way_out) / float(feeding), 4),
        )

    def reversals(self, how: Reversing, most_km: float) -> Iterator[Change]:
        """For each suspect the longest that is no longer than this, and that leaves engines and buses their ways in."""
        graph, use, is_fixed = self._graph, self._use, fixed_links(self._case, how.keep)
        needed = self._ways_in(())
        is_way_in = np.isin(
            np.arange(graph.size), [link for paths in needed for path in paths.values() for link in path]
        )
        free, wary = (
            Reverser(graph, use.passed, use.busy_min, is_fixed, how.lane_share, own)
            for own in (np.zeros(graph.size, dtype=bool), is_way_in)
        )

        def is_allowed(stretch: list[Turned]) -> bool:
            if self._links.length_km[[each.link for each in stretch]].sum() > most_km:
                return False
            closed = [link for each in stretch for link, share in each.kept.items() if not share]
            return not is_way_in[closed].any() or all(
                after.keys() >= before.keys() for before, after in zip(needed, self._ways_in(closed), strict=True)
            )

        def longest(section: int) -> Change | None:
            stretches = (stretch for reverser in (free, wary) for stretch in reverser.stretches(section))
            return next((self._reversal(own, how.setup_min) for own in stretches if is_allowed(own)), None)

        return _distinct(filter(None, map(longest, self._suspects)))

    def _ways_in(self, closed: Sequence[int]) -> list[dict[tuple[int, int], list[int]]]:
        """Those that are left without these links: at the start, and in each scenario once all its closures are in."""
        case, graph = self._case, self._graph
        if not (case.stations or case.pickups):
            return []
        is_taken = np.isin(graph.link_of, np.flatnonzero(np.isin(graph.original, graph.original[list(closed)])))
        spells = [case.street_model.conditions[own.number].spells for own in case.scenarios.possible]
        shut = (np.logical_or(*own.at(second, graph.size)) for own in spells for second in (0.0, 1e15))
        return [case.sites.ways_in(is_taken | own) for own in {own.tobytes(): own for own in shut}.values()]

    def _reversal(self, stretch: Sequence[Turned], setup_min: float) -> Change:
        graph, links, outbound = self._graph, self._links, [each.link for each in stretch]
        end, node = load_at(graph, outbound[-1], 0.0, 1.0), links.head[outbound[-1]]
        way_out = graph.streets.nodes.exit[node] or None
        factors = {links.id[link]: round(own, 6) for each in stretch for link, own in each.kept.items() if own < 1}
        factors |= {links.id[link]: round(1 + float(vph / links.capacity_vph[link]), 6) for link, vph, _ in stretch}
        is_limited = any(own.name == way_out and own.capacity_vph for own in self._case.exits)
        return Contraflow(
            place=self._name(outbound),
            roads=self._name(outbound, 2),
            lon=end.lon,
            lat=end.lat,
            links=tuple(links.id[link] for link in outbound),
            length_km=float(links.length_km[outbound].sum()),
            exit=way_out,
            factors=factors,
            exit_gain=is_limited * stretch[-1].lent_vph / float(links.capacity_vph[links.head == node].sum()),
            setup_min=setup_min,
        )

    def _name(self, stretch: Sequence[int], most: int = 1) -> str:
        """The longest roads of a stretch."""
        links, by_road = self._links, defaultdict[str, float](float)
        for link in stretch:
            by_road[links.name[link]] += links.length_km[link]
        roads = sorted(filter(None, by_road), key=by_road.__getitem__, reverse=True)[:most]
        way_out = self._graph.streets.nodes.exit[links.head[stretch[-1]]]
        return " and ".join(roads) or (f"the road to {way_out}" if way_out else self._graph.name(stretch[-1]))


def _distinct(changes: Iterable[Change]) -> Iterator[Change]:
    """Without those that are much the same as an earlier one."""
    found: list[set[str]] = []
    for change in changes:
        own = set(change.links)
        if all(len(own & other) < _SAME_STRETCH * len(own | other) for other in found):
            found.append(own)
            yield change


def fixed_links(case: Case, keep: Collection[str]) -> Bools:
    """Those that must stay as they are, and those that have events already."""
    if isinstance(keep, str):
        raise InputError(f"keep must be a list of names, as in [{keep!r}]")
    streets = case.loading.graph.streets
    links = streets.links
    is_fixed = np.isin(np.arange(len(links)), np.concatenate([own.sections for own in case.street_model.conditions]))
    # A copy changes with its link.
    is_fixed[case.loading.graph.link_of_row.size :] = True
    for name in keep:
        if name not in (*links.by_name, *links.by_id, *streets.exit_nodes):
            raise unknown("road to keep", name, [*links.by_name, *streets.exit_nodes])
        is_fixed[links.by_name.get(name, [])] = True
        is_fixed[links.by_id.get(name, [])] = True
        is_fixed |= links.head == streets.exit_nodes.get(name, -1)
    return is_fixed
