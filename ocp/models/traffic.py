"""What every traffic model offers: start a run in a scenario, give it orders, advance it, observe it and record it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ocp.models.arrays import Bools, Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.demand import Demand
from ocp.models.findings import Frames, Use
from ocp.models.scenarios.scenario import Scenario
from ocp.models.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Orders:
    """Releases as a traffic model is given them.

    `detours` names, for each release, a route that the demand lacks, and is empty if none does. `with_unprompted` adds
    those who do not wait for an order, so it is true of a run's first orders alone. Under no control nothing
    `is_planned`, so nobody is warned of closures to come. Orders that were given before anyone knew of the closures
    are `unwarned`, and go round none. On streets, all who wait for no order set off from `begin_min` on.
    """

    schedule: Schedule
    detours: Sequence[str | None] = ()
    with_unprompted: bool = True
    is_planned: bool = True
    unwarned: bool = False
    begin_min: float = 0.0
    # What a model works out from the orders once, for all the scenarios that it runs them in.
    derived: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def departures(self, demand: Demand, behaviour: Behaviour) -> Schedule:
        """When people leave."""
        if behaviour not in self.derived:
            self.derived[behaviour] = self.schedule.departures(demand, behaviour, self.with_unprompted)
        departures: Schedule = self.derived[behaviour]
        return departures


class Setup(NamedTuple):
    """How to run. A model may ignore all but the clock, whose intervals its series are means over."""

    edges_min: Floats
    seed: tuple[int, ...] = (0,)  # for the model's own chance, such as which vehicle leaves first
    most_units: int | None = None  # vehicles may be moved in this many platoons
    is_self_routed: bool = False  # drivers ignore their routes, and follow live traffic
    in_detail: bool = False  # record what a search can do without
    with_frames: bool = False
    zone_paths: int = 0  # where the times of zones take extra work, they are wanted for this many paths
    roads: tuple[tuple[int, ...], ...] = ()  # the roads that have detectors, each as rows of the table of links
    with_stragglers: bool = False  # each home also has a vehicle of next to no weight, which is the last to leave


class Observation(NamedTuple):
    """The road at one time, under the names of a `Measurement`.

    `road_totals` holds the count, the km and the minutes driven on each road of the setup, as [total, road].
    """

    counted: Mapping[str, float]
    driving: Sequence[tuple[float, float, str | None]] = ()
    queues: Mapping[str, float] = {}
    other_vehicles: float | None = None
    road_totals: Floats | None = None


class Recording(NamedTuple):
    """A finished run. The first axis of every array is the path of demand.

    `series(name, count)` gives a series of `Trajectories` on the clock's first `count` intervals, or None if the model
    keeps no such series. It must keep `zone_waiting`, `departed`, `driving`, `exit_queue` and `speed_kmh`. A model's
    own `figures` take the place of any that would be read off the series. `road_totals` are those of an
    observation at each edge of the clock until the end, as [edge, total, road].
    """

    series: Callable[[str, int], Floats | None]
    is_jammed: Bools
    is_all_out: Bools
    clear90_min: Floats
    end_min: Floats  # when the last vehicle that gets out does so, or when the road jams
    last_departure_min: float
    locked_min: float = 0.0  # when a jam set in, if that can be long after the last departure
    figures: Mapping[str, Floats] = {}
    use: Use | None = None
    frames: Frames | None = None
    road_totals: Floats | None = None


class Run(Protocol):
    """The state of the traffic in one scenario. To stop a run and go on changes nothing in it."""

    def order(self, orders: Orders) -> None:
        """Add orders. None may start before the time that the run has reached."""

    def advance(self, until_min: float) -> None:
        """Move on to just before a time or, if that is infinite, to the end."""

    def observe(self, *, counts_only: bool) -> Observation | None:
        """What can be seen now on the first path of demand. None in gridlock."""

    def record(self) -> Recording:
        """All that happened, once the run is at its end."""

    def copy(self) -> Self:
        """A run that goes on from here on its own."""


class TrafficModel(Protocol):
    """The traffic of one case. Only `start` is required: a subclass inherits the rest.

    A model that `moves_vehicles` one by one is slow, so it is given one path of demand at a time, and fewer of them.
    """

    name: str
    moves_vehicles: bool = False
    has_live_routing: bool = False

    def start(self, scenario: Scenario, setup: Setup) -> Run:
        """Empty roads at time 0, with nobody ordered out."""

    def last_deadline_min(self) -> float | None:
        """When the last road or home is lost for good, or minus infinity. None if the model knows no such thing."""
        return None

    def findings(self, use: Use) -> dict[str, Any]:
        """What the use of the roads says about places, as attributes of a `Replay`."""
        return {}

    def ready_to_close(self, places: Sequence[Ints]) -> TrafficModel:
        """The same model for scalings that may close any one of these sets of places."""
        return self

    def main_links(self, use: Use) -> list[str]:
        """The id of one link on each of the routes that carry most, the busiest first."""
        return []

    def bounds(self, scenarios: Sequence[Scenario]) -> dict[str, Any]:
        """What no plan can beat in any of these scenarios, as attributes of a `Replay`."""
        return {}


def interval_means(edges_min: Floats, time_min: Floats, weight: Floats, group: Any = 0, groups: int = 1) -> Floats:
    """The mean over each interval of the weight whose time has come, as [group, interval]."""
    interval, part = place_on(edges_min, time_min)
    count = edges_min.size - 1
    whole, early = (
        np.bincount(group * count + interval, values, groups * count).reshape(groups, count)
        for values in (weight, weight * part)
    )
    return np.asarray(np.cumsum(whole, axis=1) - early)


def place_on(edges_min: Floats, time_min: Floats) -> tuple[np.ndarray, Floats]:
    """The interval of each time, and how far into it the time lies. Never is at the end of the last."""
    interval = np.minimum(np.searchsorted(edges_min, time_min, side="right"), edges_min.size - 1) - 1
    return interval, np.minimum((time_min - edges_min[interval]) / np.diff(edges_min)[interval], 1.0)
