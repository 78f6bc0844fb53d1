"""The ways in which a day can differ from the case, and what each such day would show."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ocp.evaluation import sampling
from ocp.models.arrays import Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.compiled import in_threads
from ocp.models.scenarios import noise
from ocp.models.scenarios.scenario import Scaling, Scenario
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.models.schedule import Schedule
from ocp.models.traffic import Orders, Setup, TrafficModel
from ocp.mpc.estimation.outcomes import Outcome, outcome_of
from ocp.mpc.estimation.sensors import Site
from ocp.problem.case import Case

# Before any reading, the standard deviation of each logarithm: all demand, a group of zones' own, the capacity of all
# roads, one road's own, and the time to respond. Twice these reach the usual stresses.
_DEMAND_DOUBT, _GROUP_DOUBT, _CAPACITY_DOUBT, _SITE_DOUBT, _RESPONSE_DOUBT = 0.2, 0.08, 0.06, 0.08, 0.5
# Roads that carry a fifteenth of what they should are this far out, and none are taken to carry less.
_MOST_DEVIATIONS = 4.5
# People who should leave at once can still be slow. So the doubt is of their lag plus this time, or share of the day.
# The time until the first of them leave is half as doubtful.
_SPARE_LAG_MIN, _SPARE_LAG_SHARE = 5.0, 0.05
# The members of an ensemble must outnumber the parameters well, which bounds these.
_MOST_GROUPS, _MOST_EXITS, _MOST_LINKS, MOST_INCIDENTS = 6, 8, 6, 4
_DEMAND, _RESPONSE, _DEAD_TIME, _CAPACITY, _FIRST_SIZE = range(5)
PLATOONS, _MOST_SCENARIOS = 4000, 12
# A run is read at this many times in an expected day. The clock is even for three such days, and then widens.
_TICKS = 60
CLOSURE, DROP, UNASKED = "closure", "drop", "unasked"


class Incident(NamedTuple):
    """A closure or a drop in capacity at a site, or people who leave unasked from the "zone" of that name, or from "".

    The parameter in `slot` says how much capacity is left, or how many leave.
    """

    kind: str
    site: Site
    from_min: float
    until_min: float
    slot: int


class Story(NamedTuple):
    """What all members of an ensemble have in common: the case's scenario, by its number, and the incidents."""

    scenario: int
    incidents: tuple[Incident, ...] = ()


def likely_scenarios(case: Case) -> list[int]:
    """The numbers of those that are followed, the likeliest first."""
    return [own.number for own in sorted(case.scenarios.possible, key=lambda own: -own.weight)[:_MOST_SCENARIOS]]


class Day(NamedTuple):
    """A member's parameters in plain terms. `zones` and `sites` are factors, and `sizes` the shares of incidents."""

    zones: Floats
    behaviour: Behaviour
    capacity: float
    sites: Floats
    sizes: Floats


class Outline(NamedTuple):
    """What the first plan says of the day: how long it takes, and the exits and links that matter."""

    span_min: float
    sites: tuple[Site, ...]

    @classmethod
    def of(cls, case: Case, orders: Orders, seed: int) -> Outline:
        scenario = dataclasses.replace(case.scenarios[likely_scenarios(case)[0]], demand=noise.CERTAIN)
        run = case.model.start(scenario, _setup(sampling.clock_min(case), seed))
        run.order(orders)
        run.advance(math.inf)
        recording = run.record()
        is_out = recording.is_all_out[0] and recording.end_min[0] > 0
        exits = [own.name for own in case.exits if case.streets is not None or own.name in case.queue_names]
        if len(exits) > _MOST_EXITS and (out := recording.series("exit_out", 1_000)) is not None:
            vehicles = dict(zip((own.name for own in case.exits), out[0, :, -1], strict=True))
            exits = sorted(exits, key=lambda name: -vehicles[name])[:_MOST_EXITS]
        links = case.model.main_links(recording.use)[:_MOST_LINKS] if recording.use else []
        sites = (*(Site("exit", name) for name in exits), *(Site("link", name) for name in links))
        return cls(float(recording.end_min[0]) if is_out else case.time_scale_min, sites)

    @property
    def parameters(self) -> int:
        return _FIRST_SIZE + MOST_INCIDENTS + _MOST_GROUPS + len(self.sites)


def _setup(edges_min: Floats, seed: int) -> Setup:
    return Setup(edges_min, (seed, sampling.JUDGE, sampling.FLEET), PLATOONS)


def responding(behaviour: Behaviour, mean_lag_min: float) -> Behaviour:
    """The same people with their curve of departures stretched to this mean. Without a curve, they leave evenly."""
    if math.isclose(mean_lag_min, behaviour.mean_lag_min, abs_tol=1e-9):
        return behaviour
    curve = [(0.0, 0.0), (2 * mean_lag_min, 1.0)]
    if behaviour.mean_lag_min:
        stretch = mean_lag_min / behaviour.mean_lag_min
        curve = [(stretch * time_min, share) for time_min, share in behaviour.mobilisation]
    return dataclasses.replace(behaviour, mobilisation=curve)


def capacity_of(deviations: float) -> float:
    """The factor on all roads. Its tails are long, since most days are near the case, but smoke or snow is far off."""
    return math.exp(_CAPACITY_DOUBT * math.sinh(min(max(deviations, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)))


def size_index(slot: int) -> int:
    """Where a member holds the size of an incident."""
    return _FIRST_SIZE + slot


class Days:
    """A member is a vector of parameters, each standard normal before any reading. Zero is the case itself.

    `watched` are the sites that have sensors. `counted_zones` holds the zones' sizes where those at home were counted.
    A run is kept until `forget` finds it unused, so a member that has not changed costs nothing.
    """

    def __init__(self, case: Case, outline: Outline, watched: Sequence[Site], seed: int) -> None:
        self.case, self.outline, self.watched = case, outline, tuple(watched)
        even = np.arange(3 * _TICKS + 1) / _TICKS
        edges_min = outline.span_min * np.concatenate([even, 3 * 1.1 ** np.arange(1, 30), 48 * 2.0 ** np.arange(1, 32)])
        roads = tuple(site.links(case) for site in watched if site.kind != "exit")
        self._setup = _setup(edges_min, seed)._replace(roads=roads, in_detail=case.model.moves_vehicles)
        self._places = {site: site.places(case) for site in (*outline.sites, *watched)}
        self._kept: dict[object, Outcome] = {}
        self._used: set[object] = set()
        self._orders, self._counted_zones = Orders(Schedule.pulses(case.demand.usual_stream, 0.0)), np.zeros(0)

    def follow(self, orders: Orders, counted_zones: Floats) -> None:
        """From now on, run these orders."""
        if orders is not self._orders or not np.array_equal(counted_zones, self._counted_zones):
            self._orders, self._counted_zones, self._kept = orders, counted_zones, {}

    def forget(self) -> None:
        """Drop the runs that nobody has asked for since the last call."""
        self._kept = {key: outcome for key, outcome in self._kept.items() if key in self._used}
        self._used = set()

    @cached_property
    def closable(self) -> tuple[Site, ...]:
        """The sites at which an incident is looked for."""
        roads = (site for site in self.watched if site.kind != "exit")
        return tuple(dict.fromkeys((*self.outline.sites, *roads)))

    @cached_property
    def _closing_model(self) -> TrafficModel:
        return self.case.model.ready_to_close([self._places[site] for site in self.closable])

    @cached_property
    def _group(self) -> Ints:
        """Zones that share their error of demand: about as many in each group, by usual exit and then by distance."""
        demand = self.case.demand
        main_exit = demand.stream_exit_vehicles[demand.usual_stream].argmax(axis=1)
        rank = np.argsort(np.lexsort([demand.zone_distance_km, main_exit]))
        return np.asarray(rank * min(_MOST_GROUPS, rank.size) // rank.size)

    @cached_property
    def _demand_doubt(self) -> float:
        """The usual doubt, unless the case's own noise or scenarios give more."""
        uncertainty = self.case.uncertainty
        paths = uncertainty.scenarios or noise.CERTAIN
        spread = math.sqrt(paths.weights @ np.log(np.maximum(paths.factors.mean(axis=(1, 2)), 0.1)) ** 2)
        return min(max(_DEMAND_DOUBT, uncertainty.initial_sigma, spread), 1.0)

    def is_free(self, story: Story) -> np.ndarray:
        """Which parameters have any effect."""
        is_free = np.ones(self.outline.parameters, dtype=bool)
        is_free[size_index(0) : size_index(MOST_INCIDENTS)] = False
        is_free[[size_index(own.slot) for own in story.incidents if own.kind != CLOSURE]] = True
        return is_free

    def day(self, member: Floats, story: Story) -> Day:
        case, uncertainty, span_min = self.case, self.case.uncertainty, self.outline.span_min
        sizes, groups, sites = np.split(member[_FIRST_SIZE:], [MOST_INCIDENTS, MOST_INCIDENTS + _MOST_GROUPS])
        drift = uncertainty.sigma * math.sqrt(span_min / 2)
        logarithm = self._demand_doubt * member[_DEMAND]
        logarithm = logarithm + min(math.hypot(_GROUP_DOUBT, drift), 1.0) * groups[self._group]
        # Once those at home have been counted, a tenth of the doubt is left.
        zones = self._counted_zones * np.exp(logarithm / 10) if self._counted_zones.size else np.exp(logarithm)
        spare_min = min(_SPARE_LAG_MIN, _SPARE_LAG_SHARE * span_min)
        lag_min = (case.behaviour.mean_lag_min + spare_min) * math.exp(_RESPONSE_DOUBT * member[_RESPONSE]) - spare_min
        behaviour, shares = responding(case.behaviour, max(lag_min, 0.0)), expit(sizes)
        if (dead_min := spare_min * math.expm1(_RESPONSE_DOUBT * member[_DEAD_TIME]) / 2) > 0:
            curve = [(dead_min + time_min, share) for time_min, share in behaviour.mobilisation or [(0.0, 1.0)]]
            behaviour = dataclasses.replace(behaviour, mobilisation=curve)
        for incident in story.incidents:
            if incident.kind == UNASKED and not incident.site.name:
                waiting = (1 - behaviour.unprompted_share) * (1 - float(shares[incident.slot]))
                behaviour = dataclasses.replace(behaviour, unprompted_share=1 - waiting)
        capacity = capacity_of(float(member[_CAPACITY]))
        return Day(zones, behaviour, capacity, np.exp(_SITE_DOUBT * sites), shares)

    def outcomes(self, members: Sequence[Floats] | Floats, stories: Sequence[Story] | Story) -> list[Outcome]:
        """Each member's whole day, under one story or its own."""
        each = [stories] * len(members) if isinstance(stories, Story) else stories
        keyed = [((member.tobytes(), story), member, story) for member, story in zip(members, each, strict=True)]
        new = {key: (member, story) for key, member, story in keyed if key not in self._kept}
        if any(own.kind == CLOSURE for _, story in new.values() for own in story.incidents):
            self._closing_model  # noqa: B018 (built once, before the threads need it)
        workers = self.case.solver.workers if self.case.model.moves_vehicles else 1
        self._kept.update(zip(new, in_threads(lambda pair: self._run(*pair), new.values(), workers), strict=True))
        self._used.update(key for key, _, _ in keyed)
        return [self._kept[key] for key, _, _ in keyed]

    def _run(self, member: Floats, story: Story) -> Outcome:
        day = self.day(member, story)
        scenario = self._scenario(day, story)
        orders = _with_unasked(self.case, self._orders, story, day.sizes)
        model = self._closing_model if any(own.kind == CLOSURE for own in story.incidents) else self.case.model
        run = model.start(scenario, self._setup)
        run.order(orders)
        run.advance(math.inf)
        departures = orders.departures(self.case.demand, day.behaviour)
        departures = departures._replace(
            share=departures.share * day.zones[self.case.demand.stream_zone[departures.stream]]
        )
        return outcome_of(self.case, run.record(), departures, self._setup.edges_min, self.watched)

    def _scenario(self, day: Day, story: Story) -> Scenario:
        changes = [(site, 0.0, math.inf, factor) for site, factor in zip(self.outline.sites, day.sites, strict=True)]
        for own in story.incidents:
            if own.kind != UNASKED:
                changes.append((own.site, own.from_min, own.until_min, day.sizes[own.slot] * (own.kind == DROP)))
        return dataclasses.replace(
            self.case.scenarios[story.scenario],
            demand=Scenarios(np.zeros(1), day.zones[None, :, None]),
            scaling=_scaling(day.capacity, changes, self._places),
            behaviour=day.behaviour,
        )


def _scaling(
    everywhere: float, changes: Sequence[tuple[Site, float, float, float]], places: Mapping[Site, Ints]
) -> Scaling:
    rows = [(place, *change) for site, *change in changes for place in places[site]]
    place, from_min, until_min, factor = np.array(rows, dtype=np.float64).reshape(-1, 4).T
    return Scaling(everywhere, place.astype(np.int64), from_min, until_min, factor)


def _with_unasked(case: Case, orders: Orders, story: Story, sizes: Floats) -> Orders:
    """A copy of the orders in which those who leave a zone unasked have one of their own, on their usual route."""
    demand, schedule, detours = case.demand, orders.schedule, list(orders.detours)
    for incident in story.incidents:
        if incident.kind == UNASKED and incident.site.name:
            zone = demand.zones.index(incident.site.name)
            is_waiting = (demand.stream_zone[schedule.stream] == zone) & (schedule.start_min > incident.from_min)
            early = schedule.share * sizes[incident.slot] * is_waiting
            pulse = Schedule.pulses(demand.usual_stream[[zone]], incident.from_min, float(early.sum()))
            schedule = Schedule.joined([schedule._replace(share=schedule.share - early), pulse])
            detours += [None] * bool(detours)
    return Orders(schedule, detours)
