"""One evacuation problem."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.errors import InputError, check_choice, check_count, check_distinct, check_number, checked_list
from ocp.models.arrays import Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.demand import Demand
from ocp.models.limits import MAX_EXITS, MAX_VEHICLES
from ocp.models.linked import LinkedReservoirs
from ocp.models.network import Exit, Network
from ocp.models.other_traffic import OtherTraffic
from ocp.models.reservoir.layout import Layout
from ocp.models.reservoir.outlets import Outlets
from ocp.models.scenarios.events import Event
from ocp.models.scenarios.scenario import ScenarioSet
from ocp.models.scenarios.timetable import Timetable
from ocp.models.scenarios.uncertainty import Uncertainty
from ocp.models.streets.sites import Buses, Pickup, Refuge, Station
from ocp.problem.bottlenecks import Bottleneck, Crossings
from ocp.problem.constraints import Constraint, DensityCap, Limit, NamedLimit, ReleaseCaps, ReleaseWindow
from ocp.problem.costs import Cost, Delay
from ocp.problem.place import Place
from ocp.problem.provenance import Provenance
from ocp.problem.risk import MeanAVaR, Risk
from ocp.problem.scenarios import Places, scenarios_of
from ocp.problem.settings import Settings

if TYPE_CHECKING:
    from ocp.models.reservoir.model import ReservoirModel
    from ocp.models.streets.loading import Loading
    from ocp.models.streets.model import StreetModel
    from ocp.models.streets.network import Streets
    from ocp.models.streets.threats import Threats
    from ocp.models.streets.ways_in import Sites
    from ocp.models.traffic import TrafficModel

_WINDOWS = 50
# The parts that only streets can hold, each as it is without them.
_ON_STREETS: dict[str, Any] = {"shadow": {}, "buses": None, "pickups": (), "refuges": (), "stations": ()}
SITES = {"pickups": Pickup, "refuges": Refuge, "stations": Station}
_MOST_SITES, _MOST_BUSLOADS = 200, 1000
_PARTS = {
    "demand": Demand,
    "uncertainty": Uncertainty,
    "caps": ReleaseCaps,
    "behaviour": Behaviour,
    "solver": Settings,
    "other_traffic": OtherTraffic,
}


@dataclass(frozen=True)
class Case:
    """One evacuation: its roads, its demand, and what counts as a good plan.

    A case is immutable, compares by value, and pickles. The keywords of its parts are the keys of the case file.

    Args:
        network: All roads, as one reservoir or as `LinkedReservoirs`.
        demand: Who has to leave, and how far they drive.
        name: The title in reports.
        exits: The ways out. They must include all that the demand names.
        uncertainty: What is not known about demand. By default it is certain.
        cost: What one scenario costs, as a function of `Trajectories`. By default `Delay()`.
        risk: How the scenarios' costs become one objective, as a function of their costs and weights. By default it is
            their mean.
        constraints: Any of `Limit`, `DensityCap`, `OutBy` and `ReleaseWindow`.
        caps: How fast vehicles can be released.
        behaviour: How people respond to an order. By default they leave at once.
        solver: Numerical choices.
        place: The zones' outlines, for maps. They come from the case's files.
        bottlenecks: Roads that several zones share.
        streets: The road network of a case that was built from a map. Plans are then judged on it.
            `case.replace(streets=None)` leaves the reservoir.
        provenance: What the build from a map assumed or left out. It travels into every result.
        events: Changes to capacities over time.
        other_traffic: Vehicles that share the roads and are no part of the evacuation.
        shadow: By zone, further vehicles that leave unasked. They load the roads, and count in no figure. This and the
            parts below need streets.
        buses: The fleet that serves the pickups.
        pickups: Where people without a car wait for a bus.
        refuges: Last resorts for those who cannot get out in time.
        stations: Where engines set off for the zones.
    """

    network: Network | LinkedReservoirs
    demand: Demand
    _: KW_ONLY
    name: str = "Evacuation"
    exits: Sequence[Exit] = ()
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    cost: Cost = field(default_factory=Delay)
    risk: Risk = field(default_factory=MeanAVaR)
    constraints: Sequence[Constraint] = ()
    caps: ReleaseCaps = field(default_factory=ReleaseCaps)
    behaviour: Behaviour = field(default_factory=Behaviour)
    solver: Settings = field(default_factory=Settings)
    place: Place | None = None
    bottlenecks: Sequence[Bottleneck] = ()
    streets: Streets | None = None
    provenance: Provenance | None = None
    events: Sequence[Event] = ()
    other_traffic: OtherTraffic = field(default_factory=OtherTraffic)
    shadow: Mapping[str, float] = field(default_factory=dict, hash=False)
    buses: Buses | None = None
    pickups: Sequence[Pickup] = ()
    refuges: Sequence[Refuge] = ()
    stations: Sequence[Station] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "exits", tuple(self.exits))
        object.__setattr__(self, "constraints", tuple(self.constraints))
        if not isinstance(self.network, Network | LinkedReservoirs):
            raise InputError(f"network must be a Network or LinkedReservoirs, not {type(self.network).__name__}")
        if isinstance(self.network, LinkedReservoirs) and self.streets is not None:
            raise InputError("a case with streets has one reservoir: give it a [network], or take away the streets")
        for name, kind in _PARTS.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {type(getattr(self, name)).__name__}")
        for name in ("cost", "risk"):
            part = getattr(self, name)
            if isinstance(part, type):
                raise InputError(f"{name} is the class {part.__name__}: write {part.__name__}() to make one")
            if not callable(part):
                raise InputError(f"{name} must be a function, not {part!r}")
        object.__setattr__(self, "events", checked_list("events", self.events, Event))
        self._check_exits()
        self._check_bottlenecks()
        self._check_street_parts()
        if self.events or (self.streets and self.streets.hazards):
            self.scenarios  # noqa: B018 (checks the events and the hazards)
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise InputError(f"{constraint!r} is not a constraint: wrap a function in Limit(function, at_most)")
            if isinstance(constraint, ReleaseWindow):
                check_choice("zone in a release window", constraint.zone, self.demand.zones)
            if isinstance(constraint, DensityCap) and constraint.reservoir is not None:
                check_choice("reservoir in a density cap", constraint.reservoir, filter(None, self.layout.names))
        for zone in np.flatnonzero(np.greater(*self.windows_min)):
            raise InputError(f"the release windows of zone {self.demand.zones[zone]!r} leave no time to release it")
        scenarios = self.uncertainty.scenarios
        if scenarios is not None and scenarios.factors.shape[1] not in (1, len(self.demand.zones)):
            raise InputError(
                f"the scenarios cover {scenarios.factors.shape[1]} zones, but the demand has {len(self.demand.zones)}"
            )

    def _check_exits(self) -> None:
        check_count("the number of exits", len(self.exits), at_least=0, at_most=MAX_EXITS)
        checked_list("exits", self.exits, Exit)
        self.layout  # noqa: B018 (checks that every trip ends at an exit)

    def _check_bottlenecks(self) -> None:
        object.__setattr__(self, "bottlenecks", checked_list("bottlenecks", self.bottlenecks, Bottleneck))
        check_distinct("bottlenecks", (bottleneck.name for bottleneck in self.bottlenecks))
        if self.bottlenecks:
            self.crossings  # noqa: B018 (checks the zones and routes)

    def _check_street_parts(self) -> None:
        for name, kind in SITES.items():
            object.__setattr__(self, name, checked_list(name, getattr(self, name), kind))
            check_count(f"the number of {name}", len(getattr(self, name)), at_least=0, at_most=_MOST_SITES)
            check_distinct(name, (site.name for site in getattr(self, name)))
        if not isinstance(self.shadow, Mapping) or not isinstance(self.buses, Buses | None):
            raise InputError("shadow must give vehicles by zone, and buses must be a Buses")
        for zone, vehicles in self.shadow.items():
            check_choice("zone in the shadow", zone, self.demand.zones)
            check_number(f"the shadow of zone {zone!r}", vehicles, at_least=0, at_most=MAX_VEHICLES)
        object.__setattr__(self, "shadow", {zone: float(own) for zone, own in self.shadow.items() if own})
        for name in (name for name in _ON_STREETS if self.streets is None and getattr(self, name)):
            raise InputError(f"a case without streets cannot have {name}: make one from a map with ocp build")
        if self.buses is not None:
            check_choice("exit of the buses", self.buses.exit, (way_out.name for way_out in self.exits))
            loads = sum(math.ceil(pickup.people / self.buses.seats) for pickup in self.pickups)
            check_count("the number of busloads", loads, at_least=0, at_most=_MOST_BUSLOADS)
        elif self.pickups:
            raise InputError("the case has pickups, but no buses to serve them: add [buses]")

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in dataclasses.fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the later parts.
        vars(self).update(_ON_STREETS | state)

    def replace(self, **changes: Any) -> Case:
        """A copy with some parts changed.

        Args:
            **changes: Keywords of `Case`, with their new values.
        """
        return dataclasses.replace(self, **changes)

    def with_solver(self, **changes: Any) -> Case:
        """A copy with some solver settings changed.

        Args:
            **changes: Keywords of `Settings`, with their new values.
        """
        for name in changes:
            check_choice("solver setting", name, (setting.name for setting in dataclasses.fields(Settings)))
        return self.replace(solver=dataclasses.replace(self.solver, **changes))

    @property
    def reservoir(self) -> Case:
        """The same case without its streets, so that the bathtub model alone judges it."""
        if self.streets is None:
            return self
        kept = [event for event in self.events if not event.link and event.road not in self.streets.links.by_name]
        return self.replace(streets=None, events=kept, **_ON_STREETS)

    @property
    def has_hazard(self) -> bool:
        """Whether a hazard reaches any home or link."""
        rows = self.demand.columns
        on_streets = (times_min for scenario in self.scenarios for times_min in scenario.hazard)
        return any(np.isfinite(times_min).any() for times_min in (rows.hazard_min[rows.usual], *on_streets))

    @cached_property
    def scenarios(self) -> ScenarioSet:
        """The courses that the day can take."""
        places = Places(self.layout.ways_out, self.bottlenecks, self.streets.links if self.streets else None)
        return scenarios_of(self.demand, self.uncertainty.scenarios, self.events, places, self.streets)

    @property
    def model(self) -> TrafficModel:
        """The traffic model that judges plans."""
        return self.reservoir_model if self.streets is None else self.street_model

    @cached_property
    def reservoir_model(self) -> ReservoirModel:
        """The bathtub."""
        from ocp.models.reservoir.model import ReservoirModel

        return ReservoirModel(self.layout, self.behaviour, self.other_traffic, self.outlets, self.time_scale_min)

    @cached_property
    def street_model(self) -> StreetModel:
        """The queues on the streets."""
        from ocp.models.streets.model import StreetModel

        return StreetModel(
            loading=self.loading,
            scenarios=self.scenarios,
            behaviour=self.behaviour,
            other=self.other_traffic,
            exit_names=tuple(way_out.name for way_out in self.exits),
            queue_names=self.queue_names,
            threats=self._threats,
            free_speed_kmh=self.layout.only.diagram.free_speed_kmh,
            time_scale_min=self.time_scale_min,
            shadow=self.shadow,
        )

    @cached_property
    def sites(self) -> Sites:
        """The pickups, refuges and stations on the streets. It refuses one that is off the map or out of reach."""
        from ocp.models.streets.ways_in import Sites

        return Sites(self.loading, self.buses, self.pickups, self.refuges, self.stations)

    @cached_property
    def loading(self) -> Loading:
        """The demand on the streets."""
        from ocp.models.streets.loading import Loading

        return Loading(self._threats.router, self.demand, self.exits)

    @cached_property
    def _threats(self) -> Threats:
        from ocp.models.streets.threats import Threats

        if self.streets is None:
            raise InputError("this case has no streets: make one that has with ocp build")
        return Threats(self.streets, self.scenarios, self.exits, len(self.bottlenecks))

    @cached_property
    def oversized_zones(self) -> Ints:
        """The zones that even the widest exit needs longer to pass than all exits together need for everyone."""
        capacity_vpm = self.outlet_capacity_vpm
        if not self.demand.has_routes or np.isinf(capacity_vpm).any():
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(
            self.demand.zone_vehicles / self.demand.vehicles > capacity_vpm.max() / capacity_vpm.sum()
        )

    @cached_property
    def crossings(self) -> Crossings:
        """Who crosses which of the bottlenecks, as arrays."""
        places = len(self.layout.ways_out) + np.arange(len(self.bottlenecks))
        timetables = [scenario.capacities.timetable(places) for scenario in self.scenarios.possible]
        # One plan serves all scenarios, so it has to fit the worst.
        times_min = np.unique(np.concatenate([timetable.times_min for timetable in timetables]))
        least_vpm = np.min([timetable.at(times_min) for timetable in timetables], axis=0)
        return Crossings(self.bottlenecks, self.demand, self.behaviour, Timetable(times_min, least_vpm))

    @property
    def bottleneck_window_min(self) -> float:
        """The minutes over which a bottleneck's flow is averaged."""
        return self.solver.bottleneck_window_min or self.time_scale_min / _WINDOWS

    @cached_property
    def layout(self) -> Layout:
        """The reservoirs, their ways out and the demand's way through them, as arrays."""
        return Layout(self.network, self.exits, self.demand, {event.exit for event in self.events if event.exit})

    @property
    def queue_names(self) -> tuple[str, ...]:
        """The exits that have a capacity, a room or an event, and then the borders. Each has a queue."""
        return self.layout.queue_names

    @property
    def queue_capacity_vpm(self) -> Floats:
        """Their capacities in cars per minute, before any event."""
        return self.layout.capacity_vpm[: len(self.queue_names)]

    @property
    def row_outlet(self) -> Ints:
        """For each row of `demand.columns`, its queue. Past the last queue come the exits without one."""
        return self.layout.row_outlet

    @property
    def outlet_capacity_vpm(self) -> Floats:
        """The queues' capacities, then infinity for each reservoir that anyone may leave without a queue."""
        return self.layout.capacity_vpm

    @cached_property
    def outlets(self) -> Outlets:
        """The same over time, in each scenario."""
        layout = self.layout
        if any(event.exit for event in self.events):
            return Outlets.of(layout, [scenario.capacities.timetable(layout.way_out) for scenario in self.scenarios])
        return Outlets.of(layout, [Timetable.steady(layout.capacity_vpm)] * len(self.scenarios))

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """The constraints on trajectories."""
        stated = (c.as_limit() if isinstance(c, NamedLimit) else c for c in self.constraints)
        return tuple(c for c in stated if isinstance(c, Limit))

    @cached_property
    def windows_min(self) -> tuple[Floats, Floats]:
        """Each zone's earliest and latest release."""
        zones = self.demand.zones
        earliest_min, latest_min = np.zeros(len(zones)), np.full(len(zones), math.inf)
        for window in self.constraints:
            if isinstance(window, ReleaseWindow):
                zone = zones.index(window.zone)
                earliest_min[zone] = max(earliest_min[zone], window.earliest_min)
                if window.latest_min is not None:
                    latest_min[zone] = min(latest_min[zone], window.latest_min)
        return earliest_min, latest_min

    @property
    def alpha(self) -> float:
        """The level at which the delay's AVaR is reported."""
        return float(getattr(self.risk, "alpha", MeanAVaR.alpha))

    @cached_property
    def time_scale_min(self) -> float:
        """Roughly how long a well-run evacuation takes. Grids and scenario paths are laid out by it."""
        layout, caps = self.layout, self.caps
        bottleneck_min = max(
            float(layout.work_min.max()),
            *(
                self.outlets.done_min(scenario.number, layout.outlet_cars, layout.room_cars)
                for scenario in self.scenarios.possible
            ),
            60 * self.demand.vehicles / (caps.max_inflow_vph or math.inf),
            self.crossings.usual_min if self.bottlenecks else 0.0,
        )
        trip_min = float(layout.longest_trips_min[self.demand.columns.usual].max())
        lag_min = self.behaviour.longest_lag_min + 4 / (caps.max_rate_per_min or math.inf)
        return max(bottleneck_min + trip_min + lag_min, 1e-3)
