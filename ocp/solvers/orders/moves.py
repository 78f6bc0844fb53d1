"""The named moves of the search. Each proposes changes to the best plan, the most promising first."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from ocp.evaluation.score import Rank, Score
from ocp.models.arrays import Floats, Ints
from ocp.models.findings import Use
from ocp.solvers.orders.problem import Choice, OrderProblem

# Up to so many plans are few enough to try them all.
_LISTABLE = 1500


class Trial(NamedTuple):
    choice: Choice
    score: Score
    merit: Rank

    @property
    def use(self) -> Use:
        assert self.score.use is not None
        return self.score.use


class Searching(Protocol):
    """`best` may change between one proposal and the next. Times are put on the grid, and in waves, for a move."""

    problem: OrderProblem
    best: Trial
    waves: int | None


Move = Callable[[Searching], Iterator[Choice]]


def _work_min(search: Searching, numbers: Ints) -> csr_array:
    """What some options ask of each section, at no more than the capacity that it had in the replay."""
    case, use = search.problem.case, search.best.use
    graph = case.loading.graph
    free_min = case.street_model.simulator(0).headways_min(np.zeros(graph.source.size))
    seen_min = (use.busy_min / np.maximum(use.passed, 1e-9))[graph.source]
    return search.problem.options.work_min(numbers, np.maximum(free_min, seen_min))


def _shared_queueing_min(search: Searching) -> Floats:
    """How much longer each zone queues than it would with the roads to itself."""
    problem = search.problem
    alone_min = _work_min(search, search.best.choice.option).max(axis=1).toarray().ravel()
    own_min = np.maximum(alone_min - 2 * problem.case.behaviour.mean_lag_min, 0) / 2
    return np.asarray(search.best.use.queueing_min[problem.zones] - own_min)


def _out_min(search: Searching) -> Floats:
    """Roughly when each zone's last vehicle is out."""
    problem, (option, time_min) = search.problem, search.best.choice
    return np.asarray(
        time_min + problem.options.each("trip_min", option) + 2 * search.best.use.queueing_min[problem.zones]
    )


def shifted(search: Searching, zones: Ints | int, by_min: float) -> Choice:
    """The best plan with some orders moved by at least one tick. Under a limit on waves, they join the next wave."""
    choice, tick_min = search.best.choice, search.problem.grid.tick_min
    time_min = choice.time_min[zones] + math.copysign(max(round(abs(by_min) / tick_min), 1) * tick_min, by_min)
    waves_min = np.unique(choice.time_min)
    if search.waves is not None and waves_min.size >= search.waves:
        wave = np.searchsorted(waves_min, choice.time_min[zones]) + int(math.copysign(1, by_min))
        time_min = waves_min[wave.clip(0, waves_min.size - 1)]
    return choice.moved(zones, time_min)


def change_pace(search: Searching) -> Iterator[Choice]:
    """All orders come sooner or later."""
    for pace, lead in ((0.9, 0), (1.1, 0), (1, 1), (1, -1), (0.7, 0), (1.5, 0), (0, 0), (3, 0)):
        choice = search.best.choice
        yield choice._replace(time_min=pace * choice.time_min + (0.5 - lead) * search.problem.grid.tick_min)


def move_wave(search: Searching) -> Iterator[Choice]:
    """All the orders of one time, or of that and every later one, come sooner or later."""
    tick_min = search.problem.grid.tick_min
    for ticks, is_alone in product((4, -4, 1, -1, 12, -12), (True, False)):
        for wave in range(np.unique(search.best.choice.time_min).size):
            choice = search.best.choice
            own = np.unique(choice.time_min, return_inverse=True)[1]
            yield choice._replace(
                time_min=choice.time_min + ticks * tick_min * (own == wave if is_alone else own >= wave)
            )


def reroute(search: Searching) -> Iterator[Choice]:
    """A zone takes another route, first where that evens out the work of the busiest sections."""
    problem, tried = search.problem, set[int]()
    numbers = np.arange(len(problem.options))
    zone = np.searchsorted(problem.zones, problem.options.each("zone", numbers))
    while len(tried) < numbers.size:
        best = search.best
        for number in np.argsort(-_rerouting_gains(search, zone), kind="stable").tolist():
            if number not in tried and search.best is best:
                tried.add(number)
                yield best.choice.rerouted(zone[number], number)


def _rerouting_gains(search: Searching, zone: Ints) -> Floats:
    """For each option: the vehicle-minutes saved if each vehicle waited until its busiest new section were through."""
    problem, numbers = search.problem, np.arange(zone.size)
    work, taken = _work_min(search, numbers), search.best.choice.option[zone]
    change = (work - work[taken]).tocoo()
    # A section that only a few of the zone's vehicles use counts for less.
    weight = np.minimum(2 * np.abs(change.data) / work.max(axis=1).toarray().ravel().clip(1e-9)[change.row], 1)
    through_min = weight * (search.best.use.busy_min[change.col] + change.data / 2)
    relief_min, burden_min = np.zeros((2, numbers.size))
    np.maximum.at(relief_min, change.row, through_min * (change.data < 0))
    np.maximum.at(burden_min, change.row, through_min * (change.data > 0))
    trip_min = problem.options.each("trip_min", numbers)
    return np.asarray((relief_min - burden_min + trip_min[taken] - trip_min) * problem.vehicles[zone])


def postpone(search: Searching) -> Iterator[Choice]:
    """The zones that queue longest wait at home instead."""
    for part in (0.6, 0.2, 1.5, 0.0):
        queueing_min = _shared_queueing_min(search)
        for zone in np.argsort(-queueing_min, kind="stable").tolist():
            yield shifted(search, zone, part * max(queueing_min[zone], 0.0))


def hasten(search: Searching) -> Iterator[Choice]:
    """The zones that meet the least queue go sooner."""
    for part in (0.15, 0.05, 0.4, 0.0):
        for zone in np.argsort(_shared_queueing_min(search), kind="stable").tolist():
            yield shifted(search, zone, -part * search.problem.delay_min)


def hasten_last(search: Searching) -> Iterator[Choice]:
    """The zones that are out last go sooner."""
    for zone, part in product(np.argsort(-_out_min(search), kind="stable").tolist(), (0.2, 0.8, 4.0)):
        yield shifted(search, zone, -part * search.problem.delay_min)


def trade(search: Searching) -> Iterator[Choice]:
    """Two zones trade their times, or their exits, or both. Those that go at about the same time come first."""
    problem, options = search.problem, search.problem.options
    order = np.argsort(search.best.choice.time_min, kind="stable")
    for pair in (order[[first, first + gap]] for gap in range(1, order.size) for first in range(order.size - gap)):
        choice = search.best.choice
        taken = [options[number] for number in choice.option[pair].tolist()]
        swapped = choice.moved(pair, choice.time_min[pair[::-1]])
        ways_out = taken[1].main_exit, taken[0].main_exit
        if ways_out[0] == ways_out[1]:
            yield swapped
            continue
        offers = (options.of_zone[zone] for zone in problem.zones[pair].tolist())
        new = [
            [number for number in own if options[number].main_exit == way_out]
            for own, way_out in zip(offers, ways_out, strict=True)
        ]
        if all(new):
            yield swapped.rerouted(pair, [new[0][0], new[1][0]])
            yield choice.rerouted(pair, [new[0][0], new[1][0]])


def _times_min(search: Searching) -> Floats:
    """The times worth a try: until all are out."""
    problem = search.problem
    end_min = min(problem.grid.last_min.max(), max(_out_min(search).max(), problem.span_min))
    return np.arange(problem.grid.first_min.min(), end_min + problem.grid.tick_min / 2, problem.grid.tick_min)


def reroute_and_retime(search: Searching) -> Iterator[Choice]:
    """A zone takes any route, at the time of any other order or when any other zone is through."""
    problem, options = search.problem, search.problem.options
    through_min = _out_min(search) - options.each("trip_min", search.best.choice.option)
    times_min = np.unique(np.concatenate([search.best.choice.time_min, through_min]))
    if times_min.size * len(options) <= _LISTABLE:
        for number, time_min in product(range(len(options)), times_min.tolist()):
            zone = np.searchsorted(problem.zones, options[number].zone)
            yield search.best.choice.rerouted(zone, number).moved(zone, time_min)


def list_all(search: Searching) -> Iterator[Choice]:
    """Every plan, if there are few."""
    times_min, offers = _times_min(search).tolist(), search.problem.options.of_zone.values()
    if math.prod(len(own) * len(times_min) for own in offers) <= _LISTABLE:
        for option, time_min in product(product(*offers), product(times_min, repeat=len(offers))):
            yield Choice(np.array(option), np.array(time_min))
