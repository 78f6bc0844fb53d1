"""What some options ask of the streets in each period, and the room that there is for it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints, matching_pairs
from ocp.solvers.orders.problem import OrderProblem
from ocp.solvers.orders.rings import ring_closers

# The programme takes the likeliest scenarios, since it grows with them. The search takes all.
_MOST_SCENARIOS = 6
# Smaller shares are the interior-point method's rounding.
SLIVER = 1e-3
# Where streams part, the queue of one blocks the other. The programme has no such queues, so it is charged this share
# of the objective if everyone takes a fork. It then prefers convergent routes (Even, Pillac and Van Hentenryck 2015).
_FORK = 0.1


class Traffic(NamedTuple):
    """What each movement is like, given the flows on the others."""

    headway_min: Floats  # what a vehicle takes up of the section that it leaves
    conflicts: Floats  # the charge if everyone made it, for crossing or leaving a larger stream, or closing a ring


class Junctions:
    """Turns flows into `Traffic`. A junction's capacity depends on its flows, so the two are found in turn."""

    def __init__(self, problem: OrderProblem) -> None:
        self._graph = graph = problem.case.loading.graph
        self._rings = np.zeros(graph.source.size)
        self._simulator = problem.case.street_model.simulator(0)
        self._zone_vpm = problem.vehicles.mean() / problem.span_min
        (on_links,) = np.nonzero(graph.source < graph.first_exit)
        one, other = (on_links[own] for own in matching_pairs(graph.source[on_links], graph.source[on_links]))
        forks = np.column_stack([one, other])[one != other]
        self._own, self._other = np.concatenate([forks, graph.crossing_pairs, graph.crossing_pairs[:, ::-1]]).T
        self._charge = np.where(np.arange(self._own.size) < len(forks), _FORK, problem.ties.crossing)

    def avoid_rings(self, vehicles: Floats) -> None:
        """From now on, a movement that closes a ring of these flows is charged as one more fork."""
        self._rings[ring_closers(self._graph, vehicles)] += _FORK

    def traffic(self, flow_vpm: Floats) -> Traffic:
        own, other = flow_vpm[self._own] / self._zone_vpm, flow_vpm[self._other] / self._zone_vpm
        # The smaller stream of a pair counts. This is the slope of that minimum, smoothed over the flow of one zone.
        slope = np.clip(other - own + 0.5, 0, 1) * np.minimum(other, 1)
        conflicts = np.bincount(self._own, self._charge * slope, flow_vpm.size) + self._rings
        return Traffic(self._simulator.headways_min(flow_vpm), conflicts)


class Periods:
    """Periods of equal length from the time of planning on, in the programme's scenarios."""

    def __init__(self, problem: OrderProblem, length_min: float, count: int) -> None:
        self.problem, self.count, self.width_min = problem, count, length_min / count
        self.edges_min: Floats = problem.since_min + self.width_min * np.arange(count + 1.0)
        case = problem.case
        self.scenarios = sorted(case.scenarios.possible, key=lambda own: -own.weight)[:_MOST_SCENARIOS]
        self.conditions = [case.street_model.conditions[scenario.number] for scenario in self.scenarios]
        self.weights = case.scenarios.weights[[scenario.number for scenario in self.scenarios]]
        self.weights /= self.weights.sum()
        means = (np.average(own.demand.factors.mean(axis=2), 0, own.demand.weights) for own in self.scenarios)
        # On each zone's demand, as [scenario, zone].
        self.factors = np.array([np.broadcast_to(mean, len(case.demand.zones))[problem.zones] for mean in means])
        self._taken = self._taken_shares() if problem.grid.given.share.size or case.shadow else None

    def _taken_shares(self) -> Floats:
        """The share of each period that given orders and the shadow take of each section, as [section, period]."""
        run = self.problem.run(self.scenarios[0])
        busy_min = []
        for time_min in self.edges_min.tolist():
            run.advance(time_min)
            busy_min.append(run.drive.sections["busy_s"] / 60)
        return np.asarray(np.diff(np.transpose(busy_min)) / self.width_min)

    @cached_property
    def vacancy(self) -> Floats:
        """The cars that each shelter holds beside those of the given orders, as [scenario, shelter]."""
        runs = [self.problem.run(scenario) for scenario in self.scenarios]
        for run in runs:
            run.advance(np.inf)
        return np.maximum([run.drive.sections["vacancy"][self.conditions[0].shelters] for run in runs], 0.0)

    def taken(self, sections: Ints, count: int) -> Floats:
        """The same for some sections, in the first so many periods."""
        if self._taken is None:
            return np.zeros((sections.size, count))
        return np.pad(self._taken[sections], ((0, 0), (0, count)))[:, :count]

    def room(self, sections: Ints, count: int) -> Floats:
        """The share of the first so many periods that is left for work, as [scenario, section, period]."""
        edges_min = self.edges_min[0] + self.width_min * np.arange(count + 1.0)
        room = np.ones((len(self.scenarios), sections.size, count))
        for own, conditions in zip(room, self.conditions, strict=True):
            (changed,) = np.nonzero(np.isin(sections, conditions.sections))
            factors = conditions.factors_of(sections[changed])
            # A road that has closed for good is charged for, and not forbidden, so that there is always a plan.
            is_gone = factors.times_min[:, None] >= factors.closed_from_min
            own[changed] = factors._replace(capacity_vpm=factors.capacity_vpm + is_gone).served(edges_min).T
            own[changed] /= self.width_min
        return np.maximum(room - self.taken(sections, count), 0)


class Loads:
    """The work of the options `numbers`, as entries of an option, a section, minutes, and a time since setting off."""

    def __init__(self, periods: Periods, numbers: Ints, traffic: Traffic) -> None:
        self.periods, self.numbers, self.traffic = periods, numbers, traffic
        problem, options = periods.problem, periods.problem.options
        self.zone = np.searchsorted(problem.zones, options.each("zone", numbers))
        self.trip_min = options.each("trip_min", numbers)
        self.vehicles, self.cars = options.by_movement(numbers), options.cars(numbers)
        work = options.by_section(self.cars, traffic.headway_min)
        moment = options.by_section(self.cars * options.by_movement(numbers, "after_min"), traffic.headway_min)
        work.sort_indices()
        entries = work.tocoo()
        self.option, self.section, self.work_min = entries.row, entries.col.astype(np.int64), entries.data
        self.after_min = moment[self.option, self.section] / self.work_min if work.nnz else np.zeros(0)
        # With the roads to itself, an option needs this long at its narrowest section.
        self.alone_min = work.max(axis=1).toarray().ravel()
        self.narrowest = work.argmax(axis=1)

    def spread(self, entries: Ints) -> tuple[Ints, Floats]:
        """Where the work of leaving in each period falls: two periods, and its share of each, as [2, entry, period]."""
        width_min = self.periods.width_min
        whole, part = np.divmod(self.after_min[entries] / width_min, 1)
        period = np.array([whole, whole + 1], dtype=np.int64)[..., None] + np.arange(self.periods.count)
        return period, (np.array([1 - part, part]) * self.work_min[entries] / width_min)[..., None]

    def use(self, leave: Floats) -> tuple[Ints, Floats]:
        """The entries of the options in use, and the peak load of each one's section as a share of its room."""
        (entries,) = np.nonzero(leave.sum(axis=2).max(axis=0)[self.option] > SLIVER)
        sections, place = np.unique(self.section[entries], return_inverse=True)
        period, share = self.spread(entries)
        count, use = int(period.max(initial=0)) + 1, np.zeros(sections.size)
        for own, factor, room in zip(leave, self.periods.factors, self.periods.room(sections, count), strict=True):
            load = share * (factor[self.zone, None] * own[:, : self.periods.count])[self.option[entries]]
            total = np.bincount((place[:, None] * count + period).ravel(), load.ravel(), room.size).reshape(room.shape)
            use = np.maximum(use, (total / np.maximum(room, SLIVER)).max(axis=1))
        return entries, use[place]

    def overloaded(self, leave: Floats, known: Ints, beyond: float) -> Ints:
        """For each option in use, the section not yet known that is overloaded most, if by more than this factor."""
        entries, use = self.use(leave)
        is_over = (use > beyond) & ~np.isin(self.section[entries], known)
        entries, use = entries[is_over], use[is_over]
        # Of equals, the later is an exit, which says more than the link before it.
        worst_first = np.lexsort([-self.section[entries], -use.round(6)])
        first = np.unique(self.option[entries[worst_first]], return_index=True)[1]
        return np.unique(self.section[entries[worst_first[first]]])
