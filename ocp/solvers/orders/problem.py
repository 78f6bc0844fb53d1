"""The problem of orders on streets: what may be chosen, and the one objective that every stage lowers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocp.evaluation import sampling
from ocp.evaluation.score import Rank, Score
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Floats, Ints
from ocp.models.scenarios import noise
from ocp.models.scenarios.scenario import Scenario
from ocp.models.schedule import Schedule
from ocp.models.streets.model import StreetRun
from ocp.models.traffic import Orders
from ocp.problem.case import Case
from ocp.problem.costs import Delay
from ocp.problem.detours import routed
from ocp.problem.plan import Plan, Release, releases_of
from ocp.solvers.nlp.grid import round_minutes
from ocp.solvers.order_grid import OrderGrid
from ocp.solvers.orders.options import Options
from ocp.solvers.orders.rings import ring_closers
from ocp.solvers.orders.tangents import EvenRelease
from ocp.solvers.watch import Watch

# Without a grid of the user's, an evacuation has at least this many times for an order, and none closer than 30 s.
_TICKS, _LEAST_TICK_MIN = 50, 0.5
# Sampled noise is searched on this many stratified scenarios.
_SCENARIOS = 4
# Trials move vehicles in platoons of about this size. Fewer platoons than the least would blur a small place, and more
# than the most would make a large one slow.
_PLATOON, _LEAST_PLATOONS, _MOST_PLATOONS = 12, 4000, 20_000
# However short the evacuation, to cross a stream counts as at least this long a wait.
_CROSSING_MIN = 3.0
# An order counts as the same until it has moved by this share of the evacuation.
_SAME_ORDER = 0.1


class TieBreaks(NamedTuple):
    """What counts beside the user's objective, each as a share of that objective's size.

    Delay alone cannot tell waiting at home from queueing, hardly sees the last vehicle, and would reroute a zone or add
    a wave to gain a second.
    """

    road: float = 0.06  # if all the time until out were spent on the road
    clearance: float = 0.05  # for each mean time until out that the last vehicle takes
    rerouting: float = 0.01  # if everyone were sent another way, and again for each link to announce
    crossing: float = 0.1  # if everyone had to cross a stream without a signal, which can lock a real junction
    ring: float = 0.01  # for each ring of traffic, which a slightly worse day can lock
    turning: float = 0.06  # if everyone met a closure
    margin: float = 1.0  # for each minute by which everyone would fall short of the hazard's margin
    wave: float = 0.0001  # for each different time
    change: float = 0.05  # if every zone's exit or time differed from the orders in hand (Brown, Dell and Wood 1997)


class Choice(NamedTuple):
    """An option and a time for each of the problem's zones."""

    option: Ints
    time_min: Floats

    def moved(self, zones: ArrayLike, time_min: ArrayLike) -> Choice:
        times_min = self.time_min.copy()
        times_min[np.asarray(zones)] = time_min
        return self._replace(time_min=times_min)

    def rerouted(self, zones: ArrayLike, option: ArrayLike) -> Choice:
        options = self.option.copy()
        options[np.asarray(zones)] = option
        return self._replace(option=options)


class OrderProblem:
    """Orders for the zones that hold vehicles and have no `given` release, planned at `since_min`.

    Options 0, 1 and so on are the usual routes of `zones`. `in_hand` holds orders that people know, if there are any.
    The given orders are `unwarned` if they knew of none of the case's closures.
    """

    def __init__(
        self, case: Case, watch: Watch, given: Schedule | None = None, since_min: float = 0.0, *, unwarned: bool = False
    ) -> None:
        self._unwarned = unwarned
        self.case, self.watch, self.since_min = case, watch, since_min
        limits = [case.street_model.flow_limits[scenario.number] for scenario in case.scenarios.possible]
        # Roughly the mean trip, how long people go on leaving home, and the mean time until out. They set every scale.
        self.trip_min = float(np.average(limits[0].trip_min, weights=case.loading.vehicles))
        self.span_min = max(max(own.least_min for own in limits) + case.behaviour.mean_lag_min, _LEAST_TICK_MIN)
        self.delay_min = self.span_min / 2 + self.trip_min
        self.grid = OrderGrid(case, round_minutes(max(self.span_min / _TICKS, _LEAST_TICK_MIN)), given)
        self.zones = self.grid.zones
        self.vehicles = case.demand.zone_vehicles[self.zones]
        self.options = Options(case, self.zones, since_min)
        self.in_hand: Choice | None = None
        self._rings: dict[bytes, Ints] = {}
        self.ties = _tie_breaks(case, self.delay_min)
        self.platoons = int(np.clip(case.demand.vehicles / _PLATOON, _LEAST_PLATOONS, _MOST_PLATOONS))
        self._scorer = Scorer(case).after(self.grid.given, since_min, unwarned=unwarned)
        # The seed is fixed, so that chance has no part in the orders.
        designed = sampling.designed(case, _SCENARIOS, 0, sampling.JUDGE, 10 * case.time_scale_min)
        self._sample = sampling.in_blocks(designed)

    @cached_property
    def scale(self) -> float:
        """The size of the cost. Where that is zero, as for a deadline that is met, minutes only break ties."""
        release = EvenRelease(self.case, np.linspace(0, 2 * self.span_min, 9), self.span_min, self.trip_min)
        cost, delay_min = (float(release.values(own)[0]) for own in (self.case.cost, Delay()))
        return max(abs(cost), 1e-3 * delay_min)

    def orders(self, choice: Choice) -> Orders:
        """The given orders and the chosen ones."""
        schedule = self.grid.schedule(choice.time_min, self.options.each("stream", choice.option))
        detours = dict(zip(self.zones.tolist(), self.options.each("detour", choice.option).tolist(), strict=True))
        return Orders(schedule, [detours.get(zone) for zone in self.case.demand.stream_zone[schedule.stream].tolist()])

    def plan(self, choice: Choice) -> Plan:
        """The same as a plan."""
        schedule, numbers = self.orders(choice).schedule, np.full(len(self.case.demand.zones), -1)
        numbers[self.zones] = choice.option
        return self.named(numbers[self.case.demand.stream_zone[schedule.stream]], schedule)

    def named(self, numbers: Ints, schedule: Schedule) -> Plan:
        """Releases as a plan, given the option of each, or -1. Its detours have only their names."""
        demand, releases = self.case.demand, list[Release]()
        for number in np.unique(numbers).tolist():
            detour = None if number < 0 else self.options[number].detour
            own = releases_of(demand, schedule.select(numbers == number).merged())
            releases += [replace(release, route=detour or release.route) for release in own]
        planned = {release.zone for release in releases}
        releases += [Release(zone, 0.0, 0.0) for zone in demand.zones if zone not in planned]
        return Plan(sorted(releases, key=lambda release: (release.start_min, release.end_min, release.zone)))

    def choice_of(self, plan: Plan) -> Choice:
        """The nearest to any plan: each zone's most used route, and its first time."""
        demand, loading = self.case.demand, self.case.loading
        schedule, detours = (orders := routed(self.case, plan).orders(demand)).schedule, orders.detours
        option, time_min = np.zeros(self.zones.size, dtype=np.int64), np.zeros(self.zones.size)
        for place, zone in enumerate(self.zones.tolist()):
            (rows,) = np.nonzero(demand.stream_zone[schedule.stream] == zone)
            main = int(rows[np.bincount(schedule.stream, schedule.share)[schedule.stream[rows]].argmax()])
            route = loading.route_of(int(schedule.stream[main]), detours[main] if detours else None)
            option[place] = self.options.add(zone, route)
            time_min[place] = schedule.start_min[rows].min()
        return Choice(option, time_min)

    def run(self, scenario: Scenario) -> StreetRun:
        """A scenario's streets at `since_min`, under the given orders and with nominal demand."""
        setup = self._scorer.setup(self._sample._replace(most_units=self.platoons))
        run = self.case.street_model.start(replace(scenario, demand=noise.CERTAIN), setup)
        run.order(Orders(self.grid.given, unwarned=self._unwarned))
        run.advance(self.since_min)
        return run

    def score(self, choice: Choice, platoons: int) -> Score:
        return self._scorer(self.orders(choice), self._sample._replace(most_units=platoons))

    def announcing(self, numbers: Ints) -> Floats:
        """What each of these options adds to the objective, by being harder to announce than the usual route."""
        share = self.case.demand.zone_vehicles[self.options.each("zone", numbers)] / self.case.demand.vehicles
        return np.asarray(self.ties.rerouting * share * self.options.each("novelty", numbers))

    def rings(self, choice: Choice) -> Ints:
        """The movements that close the rings of these routes."""
        if (key := choice.option.tobytes()) not in self._rings:
            self._rings[key] = ring_closers(
                self.case.loading.graph, self.options.by_movement(choice.option).sum(axis=0)
            )
        return self._rings[key]

    def _changed_share(self, choice: Choice) -> float:
        if self.in_hand is None:
            return 0.0
        exits, known_exits = (self.options.each("main_exit", own.option) for own in (choice, self.in_hand))
        has_moved = np.abs(choice.time_min - self.in_hand.time_min) > _SAME_ORDER * self.span_min
        return float(np.mean((exits != known_exits) | has_moved))

    def merit(self, choice: Choice, score: Score) -> Rank:
        """The score's rank, with the objective as a share of its size, and the tie-breaks added to that."""
        if score.is_gridlocked:
            return score.rank
        ties, graph = self.ties, self.case.loading.graph
        flow = self.options.by_movement(choice.option).sum(axis=0)
        vehicles = ties.crossing * flow[graph.crossing_pairs].min(axis=1, initial=math.inf).sum()
        vehicles += ties.turning * score.expected("turned_vehicles") + ties.margin * score.expected("short_veh_min")
        minutes = ties.road * score.mean("road_min") + ties.clearance * score.mean("clear100_min")
        added = vehicles / self.case.demand.vehicles + minutes / self.delay_min
        added += self.announcing(choice.option).sum() + ties.wave * np.unique(choice.time_min).size
        added += ties.ring * self.rings(choice).size + ties.change * self._changed_share(choice)
        return score.rank._replace(objective=score.objective / self.scale + float(added))


def _tie_breaks(case: Case, delay_min: float) -> TieBreaks:
    usual = TieBreaks()
    usual = usual._replace(crossing=max(usual.crossing, _CROSSING_MIN / delay_min))
    if case.solver.tie_break == "none":
        return TieBreaks(**dict.fromkeys(TieBreaks._fields, 0.0) | {"margin": usual.margin})
    return usual._replace(clearance=10 * usual.clearance) if case.solver.tie_break == "clearance" else usual
