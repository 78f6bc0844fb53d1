"""The streets as a traffic model: link queues with spill-back, as in Gawron (1998) and MATSim."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.findings import Use
from ocp.models.other_traffic import OtherTraffic
from ocp.models.scenarios.scenario import Scenario, ScenarioSet
from ocp.models.streets import findings
from ocp.models.streets.backlog import Backlog
from ocp.models.streets.conditions import Conditions, Spells
from ocp.models.streets.departures import Course, courses_of, departing
from ocp.models.streets.detectors import Detectors
from ocp.models.streets.loading import Fleet, Loading
from ocp.models.streets.max_flow import FlowLimits
from ocp.models.streets.others import Units, others_on
from ocp.models.streets.recording import TripRecorder, Trips, factor_at
from ocp.models.streets.route_book import RouteBook
from ocp.models.streets.shadow import shadow_on
from ocp.models.streets.simulator import LIVE, NEVER, Drive, StreetSimulator
from ocp.models.streets.snapshots import Camera
from ocp.models.streets.threats import Threats, exit_sections
from ocp.models.traffic import Observation, Orders, Recording, Setup, TrafficModel

# Background traffic is added for twice as long, this often at most.
_MOST_DOUBLINGS = 8
_MOST_BOOK_BYTES, _LEGS_A_ZONE = 250_000_000, 2
_SPARE_SIMULATORS = 4


@dataclass(frozen=True, eq=False)
class StreetModel(TrafficModel):
    """`exit_names` are in the case's order."""

    loading: Loading
    scenarios: ScenarioSet
    behaviour: Behaviour
    other: OtherTraffic
    exit_names: tuple[str, ...]
    queue_names: tuple[str, ...]
    threats: Threats
    free_speed_kmh: float
    time_scale_min: float
    shadow: Mapping[str, float] = field(default_factory=dict)
    name: str = "streets"
    moves_vehicles: bool = True
    has_live_routing: bool = True
    _fleets: dict[object, Fleet] = field(default_factory=dict)
    _simulators: dict[object, StreetSimulator] = field(default_factory=dict)
    _books: list[RouteBook] = field(default_factory=list)

    def start(self, scenario: Scenario, setup: Setup) -> StreetRun:
        return StreetRun(self, scenario, setup)

    def fleet(self, setup: Setup) -> Fleet:
        key = setup.seed, setup.most_units, setup.with_stragglers
        if key not in self._fleets:
            fleet = self.loading.fleet(np.random.default_rng(setup.seed), setup.most_units)
            self._fleets.setdefault(key, self.loading.with_stragglers(fleet) if setup.with_stragglers else fleet)
        return self._fleets[key]

    def exit_sections(self, names: Sequence[str]) -> Ints:
        return exit_sections(self.loading.graph, names)

    @cached_property
    def conditions(self) -> list[Conditions]:
        """What the events and the hazard do to the streets, in each scenario."""
        return [self.threats.conditions(self.loading, scenario) for scenario in self.scenarios]

    def simulator(self, number: int, closures: tuple[tuple[int, float, float], ...] = ()) -> StreetSimulator:
        """That of a scenario, with any further closures. Each is as large as the map, so few are kept."""
        if (simulator := self._simulators.get((number, closures))) is not None:
            return simulator
        if closures:
            scenario = replace(self.scenarios[number], capacities=self.scenarios[number].capacities.closed(closures))
            conditions = self.threats.conditions(self.loading, scenario)
        else:
            conditions = self.conditions[number]
        if len(self._simulators) >= len(self.scenarios) + _SPARE_SIMULATORS:
            self._simulators.clear()
        return self._simulators.setdefault((number, closures), StreetSimulator(self.loading.router, conditions))

    def ready_to_close(self, places: Sequence[Ints]) -> StreetModel:
        threats = self.threats.also_closing(places)
        loading = Loading(threats.router, self.loading.demand, threats.exits)
        return replace(self, loading=loading, threats=threats, _fleets={}, _simulators={}, _books=[])

    @cached_property
    def _foreseen(self) -> list[Spells]:
        known = self.scenarios.foreseen
        if not known:
            return [self.conditions[0].spells]
        return [self.threats.conditions(self.loading, scenario).spells for scenario in known]

    @property
    def route_book(self) -> RouteBook:
        """A long search fills it with ways round closures that it will never need again, so a full one is dropped."""
        if not self._books or self._is_full(self._books[0]):
            self._books[:] = [RouteBook(self.loading.router, self._foreseen)]
        return self._books[0]

    def _is_full(self, book: RouteBook) -> bool:
        """In a metropolis, the legs of a single plan can take more than the usual room."""
        legs = book.tables()[0]
        return legs.nbytes > _MOST_BOOK_BYTES and len(legs) > _LEGS_A_ZONE * len(self.loading.demand.zones)

    def lasting_route_book(self, since_min: float) -> RouteBook:
        """Paths that hold at any time from then on: they go round only what is surely closed for good by then."""
        certain = self._foreseen[-1]
        is_lasting = (certain.from_s <= 60 * since_min) & np.isinf(certain.until_s)
        return RouteBook(self.loading.router, [Spells._make(column[is_lasting] for column in certain)])

    @cached_property
    def origin_hazard_min(self) -> list[Floats]:
        """When the hazard reaches each origin, in each scenario."""
        return [self.loading.earliest_min(scenario.hazard.home_min) for scenario in self.scenarios]

    @cached_property
    def flow_limits(self) -> list[FlowLimits]:
        """What no plan can beat, in each scenario. Where demand moves, a plan could release each path at its lowest."""
        zones = np.ones(len(self.loading.demand.zones))
        lowest = (np.average(own.demand.factors.min(axis=2), 0, own.demand.weights) for own in self.scenarios)
        return [
            FlowLimits(self.loading, zones * own, roads) for own, roads in zip(lowest, self.conditions, strict=True)
        ]

    @cached_property
    def backlogs(self) -> list[Backlog]:
        """The same as bounds on time."""
        return [Backlog(limits, self.behaviour) for limits in self.flow_limits]

    def courses(self, orders: Orders) -> list[Course]:
        """How each zone drives on each route that these orders give it, in order of time."""
        return courses_of(self.loading, self.route_book, orders)

    def last_deadline_min(self) -> float:
        roads_min = (np.append(own.hazard_min, own.closed_from_min) for own in self.conditions)
        ends_min = np.concatenate([*self.origin_hazard_min, *roads_min])
        return float(ends_min[np.isfinite(ends_min)].max(initial=-math.inf))

    def findings(self, use: Use) -> dict[str, Any]:
        graph = self.loading.graph
        return {
            "bottlenecks": findings.busiest(graph, use),
            "deadlock": findings.deadlock(graph, use),
            "losses_by_zone": findings.zone_losses(self.loading.demand.zones, use),
            "losses_by_place": findings.place_losses(graph, use),
        }

    def main_links(self, use: Use) -> list[str]:
        return findings.main_links(self.loading.graph, use)

    def bounds(self, scenarios: Sequence[Scenario]) -> dict[str, Any]:
        easiest = min((own.number for own in scenarios), key=lambda number: self.backlogs[number].clearance_min)
        cut = findings.cut_loads(self.loading.graph, self.flow_limits[easiest].cuts[-1])
        return {"clearance_bound_min": self.backlogs[easiest].clearance_min, "minimum_cut": cut}


class StreetRun:
    """The first path of a scenario's demand, driven."""

    def __init__(self, model: StreetModel, scenario: Scenario, setup: Setup) -> None:
        self._model, self._scenario, self._setup, self._fleet = model, scenario, setup, model.fleet(setup)
        zones = len(model.loading.demand.zones)
        self._factors = np.broadcast_to(scenario.demand.at(setup.edges_min)[0], (zones, setup.edges_min.size))
        self._taken, self._has_ended = np.zeros(zones), False
        self._unit, self._time_min, self._vehicles = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
        self._book = model.route_book
        self._behaviour = scenario.behaviour or model.behaviour
        self._live_share = 1.0 if setup.is_self_routed else self._behaviour.live_share
        self._others: Units | None = None
        self._others_until_min, self._doublings = 0.0, 0
        self._begin_min: float | None = None
        self._platoon = float(model.fleet(setup._replace(with_stragglers=False)).vehicles.mean())
        simulator = model.simulator(scenario.number, scenario.scaling.closures if scenario.scaling else ())
        self._conditions = simulator.conditions
        self.drive = Drive(
            simulator,
            self._fleet.origin.size,
            self._platoon,
            has_news=self._live_share > 0,
        )
        self._camera = Camera(model.loading.graph.first_driveway, model.time_scale_min) if setup.with_frames else None
        self._detectors = (
            Detectors(model.loading.graph, setup.roads, model.loading.demand.mean_pce) if setup.roads else None
        )
        self._road_totals: tuple[Floats, ...] = ()
        self._scalings_min = () if scenario.scaling is None else tuple(scenario.scaling.changes_min)

    def order(self, orders: Orders) -> None:
        loading, fleet = self._model.loading, self._fleet
        key = (
            self._book,
            self._behaviour,
            self._setup.seed,
            self._setup.most_units,
            fleet.origin.size,
            self._taken.tobytes(),
        )
        if key not in orders.derived:
            orders.derived[key] = departing(loading, self._book, fleet, orders, self._behaviour, self._taken)
        unit, time_min, leg, onward, then, self._taken = orders.derived[key]
        origin = fleet.origin[unit]
        weight = fleet.vehicles[unit] * factor_at(self._setup.edges_min, self._factors, loading.zone[origin], time_min)
        # Steps of an irrational length spread those who follow live traffic evenly, and the same under every plan.
        leg = np.where(unit * math.sqrt(2) % 1 < self._live_share, LIVE, leg)
        self.drive.add(
            Units(loading.driveway[origin], time_min, weight * loading.pce[origin], np.full(unit.size, np.inf)), leg
        )
        if self._live_share < 1:
            self.drive.follow(onward, then)
        self._unit, self._time_min = np.append(self._unit, unit), np.append(self._time_min, time_min)
        self._vehicles = np.append(self._vehicles, weight)
        if self._begin_min is None:
            self._begin(orders.begin_min)

    def _begin(self, begin_min: float) -> None:
        self._begin_min, model = begin_min, self._model
        if model.shadow:
            key, shadows = (self._behaviour, self._platoon, begin_min), self._book.derived
            if key not in shadows:
                shadows[key] = shadow_on(model.loading, self._book, model.shadow, *key)
            self._add(*shadows[key])
            self.drive.follow(*self._book.tables())

    def _add(self, others: Units, leg: Ints | None = None) -> None:
        self.drive.add_others(others, leg)
        self._others = others if self._others is None else Units._make(map(np.append, self._others, others))

    def advance(self, until_min: float) -> None:
        drive, camera = self.drive, self._camera
        if self._begin_min is None:
            self._begin(0.0)
        self._has_ended = math.isinf(until_min)
        until = NEVER if self._has_ended else round(60 * until_min)
        while drive.now < until:
            stop = min(until, self._add_others(), self._scale(), self._read_detectors())
            if camera is not None:
                if camera.due_s <= drive.now:
                    camera.keep(drive.looks(camera.passed))
                stop = min(stop, camera.due_s)
            if self._has_ended and stop < NEVER and drive.is_over:
                return
            drive.advance(stop)
            if stop == NEVER:
                return

    def _scale(self) -> int:
        """Apply the scenario's scaling as far as it has begun. Returns when it changes next."""
        while self._scalings_min and round(60 * self._scalings_min[0]) <= self.drive.now:
            assert self._scenario.scaling is not None
            self.drive.scale(self._model.threats.factors(self._scenario.scaling, self._scalings_min[0]))
            self._scalings_min = self._scalings_min[1:]
        return round(60 * self._scalings_min[0]) if self._scalings_min else NEVER

    def _read_detectors(self) -> int:
        """Keep their totals at each edge of the clock. Returns when the next is due."""
        if self._detectors is None:
            return NEVER
        for edge_min in map(float, self._setup.edges_min[len(self._road_totals) :]):
            if round(60 * edge_min) > self.drive.now:
                return round(60 * edge_min)
            self._road_totals += (self.drive.totals(self._detectors),)
        return NEVER

    def _add_others(self) -> int:
        """Background traffic lasts as long as the evacuation, so it is added as needed. Returns when that is next."""
        model, since_min, begin_min = self._model, self._others_until_min, self._begin_min or 0.0
        if not model.other or self._doublings == _MOST_DOUBLINGS:
            return NEVER
        if round(60 * (begin_min + since_min)) <= self.drive.now:
            if since_min and self._is_stuck(begin_min + since_min / 2):
                self._doublings = _MOST_DOUBLINGS
                return NEVER
            self._others_until_min = 2 * (since_min or self._time_min.max(initial=0.0) + model.time_scale_min)
            added = others_on(model.loading, model.other, self._platoon, since_min, self._others_until_min)
            self._add(added._replace(time_min=begin_min + added.time_min))
            has_more = model.other.background_vph and model.other.end_min > self._others_until_min
            self._doublings = self._doublings + 1 if has_more else _MOST_DOUBLINGS
        return round(60 * (begin_min + self._others_until_min))

    def _is_stuck(self, since_min: float) -> bool:
        """Whether some are not out, though all had set off by this time, and nothing has changed for them since."""
        out_s, starts_s = self.drive.own["out_s"], self._conditions.starts_s
        times_s = np.concatenate([60 * self._time_min, out_s[np.isfinite(out_s)], starts_s])
        return bool(np.isinf(out_s).any() and times_s.max() < 60 * since_min)

    def not_out(self) -> Floats:
        """By zone, the vehicles that have had their order and are not out yet."""
        loading, own = self._model.loading, self.drive.own
        zone = loading.zone[self._fleet.origin[self._unit]]
        return np.bincount(zone, self._vehicles * np.isinf(own["out_s"]), len(loading.demand.zones)).astype(np.float64)

    def observe(self, *, counts_only: bool) -> Observation | None:
        graph, own, now_s = self._model.loading.graph, self.drive.own, self.drive.now
        is_out = np.isfinite(own["out_s"])
        counts = np.bincount(own["section"][is_out] - graph.first_exit, self._vehicles[is_out], len(graph.exit_names))
        counted = dict(zip(graph.exit_names, counts.tolist(), strict=True))
        seen = Observation(counted, road_totals=self.drive.totals(self._detectors) if self._detectors else None)
        if counts_only:
            return seen
        # Where each is heading, and how far it has to go, is read off the rest of its trip.
        ahead = self.copy()
        ahead.advance(math.inf)
        whole, has_left = ahead.drive.run(has_ended=True), 60 * self._time_min < now_s
        goes_on = np.isfinite(whole.out_min) & has_left & ~is_out
        if whole.deadlock and not goes_on.any():
            return None
        to_go = np.column_stack([(whole.length_km - own["length_km"]).round(1), whole.last_section])[goes_on]
        places, which = np.unique(to_go, axis=0, return_inverse=True)
        vehicles = np.bincount(which.ravel(), self._vehicles[goes_on]).tolist()
        driving = [
            (max(km, 0.0), n, graph.name(int(at))) for (km, at), n in zip(places.tolist(), vehicles, strict=True)
        ]
        if self._others is None:
            return seen._replace(driving=driving)
        is_there = (self._others.section < graph.first_exit) | (60 * self._others.time_min < now_s)
        others = float(self._others.weight @ (is_there & np.isinf(self.drive.others["out_s"])))
        return seen._replace(driving=driving, other_vehicles=others)

    def trips(self) -> Trips:
        fleet = Fleet._make(column[self._unit] for column in self._fleet)
        return Trips(fleet, self._time_min, self._vehicles, self._factors, self.drive.run(has_ended=True))

    def record(self) -> Recording:
        model, drive, number, trips = self._model, self.drive, self._scenario.number, self.trips()
        exits, queues = model.exit_sections(model.exit_names), model.exit_sections(model.queue_names)
        recorder = TripRecorder(model.loading, trips, self._setup.edges_min, exits, queues, model.free_speed_kmh)
        if self._others is not None:
            recorder.others = self._others, drive.others["out_s"] / 60
        hazard_min = model.origin_hazard_min[number]
        is_threatened = self._conditions or any(model.conditions) or np.isfinite(hazard_min).any()
        recording = recorder.recording(
            hazard_min if is_threatened else None, 1e-9 * model.time_scale_min, in_detail=self._setup.in_detail
        )
        if self._setup.in_detail:
            recording = recording._replace(figures={**recording.figures, **recorder.details()})
        if self._detectors is not None:
            recording = recording._replace(road_totals=np.array([*self._road_totals, drive.totals(self._detectors)]))
        if self._camera is None:
            return recording
        # The last look shows the roads as they stay.
        looks = [*self._camera.looks, drive.looks(self._camera.passed), drive.looks(self._camera.passed)]
        return recording._replace(frames=recorder.frames(looks, self._camera.step_s / 60))

    def copy(self) -> StreetRun:
        twin = copy.copy(self)
        twin.drive, twin._camera = self.drive.copy(), copy.deepcopy(self._camera)
        return twin
