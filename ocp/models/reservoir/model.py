"""The generalised bathtub (Jin 2020) as a traffic model. It is exact, and shares no grid with the optimiser."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ocp.errors import check_count
from ocp.models.arrays import Floats, Ints, matching_pairs
from ocp.models.behaviour import Behaviour
from ocp.models.limits import MAX_ARRAY_ENTRIES
from ocp.models.network import Network
from ocp.models.other_traffic import OtherTraffic
from ocp.models.reservoir.breakdown import Breakdown
from ocp.models.reservoir.exact import characteristics
from ocp.models.reservoir.exact.ring import road_ahead
from ocp.models.reservoir.exact.state import (
    FIRST_QUEUE,
    GRIDLOCKED,
    OUTLET_ROWS,
    QUEUE_ROW,
    STATE,
    STOPPED,
    TUB,
    Bookings,
    Links,
    Memory,
    OtherFlow,
    Record,
    Road,
)
from ocp.models.reservoir.layout import Layout
from ocp.models.reservoir.outlets import Outlets
from ocp.models.reservoir.probes import Log
from ocp.models.reservoir.recording import Homes, ReservoirRecording
from ocp.models.scenarios.scenario import Scenario
from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.models.traffic import Observation, Orders, Recording, Setup, TrafficModel, place_on

_TABLE_NODES = 8192
_CELLS_PER_STEP = 3
_MOST_CELLS = 2**17
# The probes of one path alone, of one that is shown in detail, and the fewest that each of many paths gets.
_PROBES, _DETAIL_PROBES, _LEAST_PROBES = 4096, 32_768, 512
# A shelter whose room is just what heads for it must not turn away the rounding of that count.
_ROOM_SLACK = 1 + 1e-10


class Traffic(NamedTuple):
    """The cars on the road at one time, by outlet and distance to go. Those in a queue have none."""

    time_min: float
    outlet: Ints
    distance_km: Floats
    cars: Floats
    others: float = 0.0
    sheltered: Floats | float = 0.0  # the cars in each outlet's shelter


@dataclass(frozen=True, eq=False)
class ReservoirModel(TrafficModel):
    """One reservoir or several. `refinement` divides the step.

    With `measured`, runs start from that traffic, with those departures still to come from earlier orders.
    """

    layout: Layout
    behaviour: Behaviour
    other: OtherTraffic
    outlets: Outlets
    time_scale_min: float
    refinement: float = 1.0
    measured: tuple[Traffic, Schedule] | None = None
    name: str = "reservoir"

    def start(self, scenario: Scenario, setup: Setup) -> ReservoirRun:
        return ReservoirRun(self, scenario, setup)

    @cached_property
    def _road(self) -> Road:
        layout, other, scale_min = self.layout, self.other, self.time_scale_min
        leg_min = layout.mean_leg_min
        step_min = max(min(max(scale_min / 1500, leg_min / 50), leg_min / 10), scale_min / 20_000)
        flow = 0 if other else math.inf, other.initial_vehicles, other.background_vph / 60, other.end_min, other.trip_km
        sheltered = self.measured[0].sheltered if self.measured else 0.0
        borders = layout.border_outlets
        links = Links(
            reservoir=layout.reservoir,
            onward=layout.onward,
            onward_km=layout.onward_km,
            hold_cars=layout.hold_cars,
            room_cars=np.maximum(layout.room_cars - sheltered, 0.0) * _ROOM_SLACK,
            order=layout.order,
            last=np.array([chain[-1] for chain in layout.chains], dtype=np.int64),
            feeders=borders[np.lexsort((-layout.hold_cars[borders], layout.reservoir[layout.onward[borders]]))],
            apart_km=np.ascontiguousarray(layout.apart_km),
        )
        return Road(
            *_speed_tables(layout),
            jam_cars=np.array([reservoir.jam_vehicles for reservoir in layout.reservoirs], dtype=np.float64),
            others_share=layout.lane_km / layout.lane_km.sum(),
            links=links,
            outlets=self.outlets,
            scenario=0,
            others=OtherFlow._make(map(float, flow)),
            step_min=float(step_min),
            span_min=float(scale_min),
            cell_km=0.0,
            cells=0,
            extras=(True,) * (len(layout.names) > 1 or layout.has_shelters),
        )

    def departures(self, orders: Orders, behaviour: Behaviour | None = None) -> Schedule:
        """With the orders' limits at the gates."""
        behaviour = behaviour or self.behaviour
        departures = self.measured[1] if self.measured else orders.departures(self.layout.demand, behaviour)
        return departures.with_gates(orders.schedule.gates)

    def bookings(self, departures: Schedule) -> tuple[Bookings, Ints]:
        """Each departure of each row, and that row. Any traffic that is there already comes first, as row -1."""
        demand = self.layout.demand
        departures = departures.select(np.argsort(departures.start_min, kind="stable"))
        departures = departures.select(departures.share > 0)
        rows = demand.columns
        count = np.bincount(rows.stream, minlength=len(demand.streams))[departures.stream].sum()
        check_count("plan rows times demand rows", int(count), at_least=0, at_most=MAX_ARRAY_ENTRIES // 8)
        release, row = matching_pairs(departures.stream, rows.stream)
        bookings = Bookings(
            departures.start_min[release],
            departures.end_min[release],
            rows.near_km[row],
            rows.far_km[row],
            rows.cars[row] * departures.share[release],
            self.layout.row_outlet[row],
            rows.zone[row],
        )
        if self.measured is None:
            return bookings, row
        traffic = self.measured[0]
        now_min, distance_km = np.full(traffic.outlet.size, traffic.time_min), traffic.distance_km
        first = now_min, now_min, distance_km, distance_km, traffic.cars, traffic.outlet, 0 * traffic.outlet
        bookings = Bookings._make(np.concatenate(pair) for pair in zip(first, bookings, strict=True))
        return bookings, np.append(np.full(now_min.size, -1), row)

    def road(self, departures: Schedule, bookings: Bookings, outlets: Outlets) -> Road:
        """The road, at a resolution that suits these departures."""
        road, others, layout = self._road, self._road.others, self.layout
        if self.measured and (others.from_min == 0 or self.measured[0].others):
            others = others._replace(from_min=self.measured[0].time_min, vehicles=self.measured[0].others)
        turns_km = layout.apart_km if layout.has_shelters else outlets.turn_km
        longest_km = float(
            max(own.max(initial=0.0) for own in (bookings.far_km, layout.legs.far_km, turns_km, layout.onward_km))
        )
        departures, gates = departures.select(departures.share > 0), departures.gates
        flowing_min = min(departures.end_min.max(initial=0.0), (departures.end_min - departures.start_min).sum())
        flowing_min = max(flowing_min, (gates.end_min - gates.start_min)[gates.flow_vph > 0].sum())
        step_min = max(road.step_min, float(flowing_min) / 20_000) / self.refinement
        # A queue remembers when it began, so an error there lasts for as long as it does.
        has_queues = layout.borders or np.isfinite(outlets.capacity_vpm).any()
        queue_cell_min = self.time_scale_min / 6000 if has_queues else math.inf
        cell_min = min(step_min / _CELLS_PER_STEP, max(queue_cell_min / self.refinement, step_min / 40))
        slowest_kmpm, fastest_kmpm = road.speed_kmpm[:, 0].min(), road.speed_kmpm[:, 0].max()
        cell_km = max(slowest_kmpm * cell_min, longest_km / _MOST_CELLS, fastest_kmpm * step_min / _MOST_CELLS)
        cells = 2 ** math.ceil(math.log2((longest_km + 2 * fastest_kmpm * step_min) / cell_km + 8))
        return road._replace(others=others, step_min=step_min, cell_km=float(cell_km), cells=cells)


class _Prepared(NamedTuple):
    """What follows from a run's orders, and is the same in every scenario."""

    bookings: Bookings
    booking_row: Ints
    road: Road
    outlets: Outlets
    homes: Homes


class ReservoirRun:
    """It rests at the last edge of the clock before the time that it was advanced to, where a step ends anyway."""

    def __init__(self, model: ReservoirModel, scenario: Scenario, setup: Setup) -> None:
        self._model, self._scenario, self._setup = model, scenario, setup
        self._edges_min = np.array(setup.edges_min)
        self._orders, self._departures = Orders(NO_RELEASES), NO_RELEASES
        self._time_min = 0.0
        self._road: Road | None = None
        self._memory: Memory | None = None
        self._record = _empty_record(len(scenario.demand), model.layout, self._edges_min)

    def order(self, orders: Orders) -> None:
        added = self._model.departures(orders, self._scenario.behaviour)
        # Several sets of orders have nothing in common with other runs.
        self._orders = orders if not self._departures.rows else Orders(NO_RELEASES)
        self._departures = Schedule.joined([self._departures, added])

    def _prepared(self) -> _Prepared:
        model, departures, by_zone = self._model, self._departures, self._scenario.demand.factors.shape[1] > 1
        scaling = self._scenario.scaling
        key = model, self._edges_min.tobytes(), by_zone, self._scenario.behaviour, scaling and self._scenario
        if key not in self._orders.derived:
            bookings, row = model.bookings(departures)
            bookings = bookings._replace(group=bookings.group * by_zone)
            homes = Homes.of(model.layout.demand, departures, self._edges_min, by_zone=by_zone)
            outlets = model.outlets.scaled(model.layout, self._scenario)
            road = model.road(departures, bookings, outlets)
            if scaling is not None:
                # A reservoir that carries less is one with fewer lanes.
                lanes = scaling.everywhere
                road = road._replace(table_cars=lanes * road.table_cars, jam_cars=lanes * road.jam_cars)
            outlets = outlets.gated(model.layout, departures.gates)
            self._orders.derived[key] = _Prepared(bookings, row, road, outlets, homes)
        prepared: _Prepared = self._orders.derived[key]
        # The resolution stays that of the first orders.
        self._road = (self._road or prepared.road)._replace(scenario=self._scenario.number, outlets=prepared.outlets)
        return prepared._replace(road=self._road)

    def advance(self, until_min: float) -> None:
        self._time_min = max(self._time_min, until_min)
        prepared = self._prepared()
        self._factors = self._scenario.demand.at(prepared.homes.knots_min)
        intervals = int(np.searchsorted(self._edges_min, self._time_min, side="right")) - 1
        self._follow(prepared, self._edges_min, self._factors, intervals)

    def _follow(self, prepared: _Prepared, edges_min: Floats, factors: Floats, intervals: int) -> None:
        bookings, road, homes = prepared.bookings, prepared.road, prepared.homes
        is_final, paths = math.isinf(self._time_min), len(factors)
        memory = self._memory or _empty_memory(paths, 1 if is_final else paths, road)
        self._memory = memory = _with_room(memory, bookings, road)
        total = np.einsum("sgk,gk->s", self._factors, homes.leaving)
        if not is_final:
            total = total + homes.unordered * self._factors[..., -1].mean(axis=1)
        total *= self._model.layout.demand.mean_pce
        memory.states["most_out"], memory.states["is_final"] = 0.9 * total * (1 - 1e-12), is_final
        characteristics.follow(bookings, road, edges_min, factors, memory, self._record, intervals)

    def observe(self, *, counts_only: bool) -> Observation | None:
        """Its counts take every vehicle to be of the mean `pce`."""
        now, layout = self._at_its_time(), self._model.layout
        assert now._memory is not None and now._road is not None
        if now._record.state[0] == GRIDLOCKED:
            return None
        state, pce, names = now._memory.states[0], layout.demand.mean_pce, layout.outlet_names
        passed = np.minimum(now._record.passed[0], layout.room_cars) / pce
        exits = {way_out.name for way_out in layout.exits}
        counted = {name: float(own) for name, own in zip(layout.queue_names, passed, strict=False) if name in exits}
        if len(layout.queues) < passed.size:
            # Exits without a queue have no count of their own.
            counted[""] = max(float(state["departed"] - state["driving"] - state["queued"]), 0.0) / pce
        if counts_only:
            return Observation(counted)
        queues = dict(zip(layout.queue_names, (now._memory.rows[0, QUEUE_ROW] / pce).tolist(), strict=False))
        ahead = np.zeros((*now._memory.ring.shape[1:], 2))
        road_ahead(now._road, now._memory, ahead)
        outlets, cells = np.nonzero(ahead[..., 0] > 1e-10 * layout.demand.cars)
        cars, car_km = ahead[outlets, cells].T
        to_go_km = np.maximum(car_km / cars, 0.0).tolist()
        driving = list(zip(to_go_km, (cars / pce).tolist(), (names[outlet] for outlet in outlets), strict=True))
        return Observation(counted, driving, queues, float(state["others"]))

    def _at_its_time(self) -> ReservoirRun:
        """A copy that has gone on from the last edge to the very time."""
        self.advance(self._time_min)
        now, prepared = self.copy(), self._prepared()
        edges_min = np.append(self._edges_min[self._edges_min < self._time_min], self._time_min)
        # A booking that is never due keeps the clock going on an empty road.
        never = (math.inf, math.inf, 0.0, 0.0, 0.0, 0, 0)
        prepared = prepared._replace(bookings=Bookings._make(map(np.append, prepared.bookings, never)))
        now._follow(prepared, edges_min, self._scenario.demand.at(edges_min), edges_min.size - 1)
        return now

    def log(self, path: int) -> Log:
        """Every step of one path of a finished run, which is run again for them."""
        assert self._memory is not None
        prepared, edges_min, layout = self._prepared(), self._edges_min, self._model.layout
        rows = int(self._memory.states["logged"][path]) + 2
        while True:
            memory = _with_room(_empty_memory(1, 1, prepared.road), prepared.bookings, prepared.road)
            memory.states["is_final"] = True
            record = _empty_record(1, layout, edges_min, rows)
            factors = self._factors[path : path + 1]
            characteristics.follow(
                prepared.bookings, prepared.road, edges_min, factors, memory, record, edges_min.size - 1
            )
            if (needed := int(memory.states["logged"][0])) <= rows:
                return Log(record.log[:needed], prepared.road, record.passed[0])
            rows = needed

    def _breakdown(self, path: int) -> Breakdown:
        prepared, paths = self._prepared(), len(self._factors)
        count = max((_DETAIL_PROBES if self._setup.in_detail else _PROBES) // paths, _LEAST_PROBES)
        probes = self.log(path).probes(prepared.bookings, count)
        interval, part = place_on(prepared.homes.knots_min, probes.left_min)
        group, factors = prepared.bookings.group[probes.booking], self._factors[path]
        factor = factors[group, interval] * (1 - part) + factors[group, interval + 1] * part
        passed_cars = self._record.passed[path]
        return Breakdown.of(self._model.layout, self._edges_min, probes, prepared.booking_row, factor, passed_cars)

    def record(self) -> Recording:
        prepared = self._prepared()
        own = self._model.layout, self._record, prepared.road, prepared.homes, self._edges_min, self._factors
        return ReservoirRecording(*own, cache(self._breakdown)).recording(self._setup)

    def copy(self) -> ReservoirRun:
        twin = copy.copy(self)
        twin._memory, twin._record = copy.deepcopy((self._memory, self._record))
        return twin


def _empty_record(paths: int, layout: Layout, edges_min: Floats, log_rows: int = 0) -> Record:
    intervals, outlets, reservoirs = edges_min.size - 1, layout.reservoir.size, len(layout.names)
    return Record(
        driving=np.zeros((paths, reservoirs, intervals)),
        others=np.zeros((paths, reservoirs, intervals)),
        odometer_km=np.zeros((paths, reservoirs, intervals)),
        queue=np.zeros((paths, outlets, intervals)),
        departed=np.zeros((paths, intervals)),
        # A lone reservoir's peak is that of all traffic.
        peaks=np.zeros((paths, intervals, FIRST_QUEUE + outlets + reservoirs * (reservoirs > 1))),
        clear90_min=np.zeros(paths),
        end_min=np.full(paths, edges_min[-1]),
        state=np.full(paths, STOPPED),
        passed=np.zeros((paths, outlets)),
        log=np.empty((log_rows, 1 + reservoirs + 3 * outlets)),
    )


def _empty_memory(paths: int, rows: int, road: Road) -> Memory:
    outlets, reservoirs = road.links.reservoir.size, road.jam_cars.size
    states = np.zeros(paths, dtype=STATE)
    states["path"], states["clear90_min"] = np.arange(paths), math.inf
    return Memory(
        states=states,
        tubs=np.zeros((rows, reservoirs), dtype=TUB),
        rows=np.zeros((rows, OUTLET_ROWS, outlets)),
        ring=np.zeros((rows, outlets, road.cells)),
        flowing=np.zeros((rows, 0), dtype=np.int64),
        cohorts=np.zeros((rows, reservoirs, 0, 3)),
    )


def _with_room(memory: Memory, bookings: Bookings, road: Road) -> Memory:
    """The memory with room for each booking to be under way. Half of a heap is for cohorts that cross borders."""
    room = bookings.cars.size + 1
    if memory.flowing.shape[1] >= room:
        return memory
    heap = 2 * max(room, road.links.feeders.size + 1000) if road.links.feeders.size else room
    flowing = np.zeros((len(memory.ring), room), dtype=np.int64)
    cohorts = np.zeros((*memory.tubs.shape, heap, 3))
    flowing[:, : memory.flowing.shape[1]] = memory.flowing
    cohorts[:, :, : memory.cohorts.shape[2]] = memory.cohorts
    return memory._replace(flowing=flowing, cohorts=cohorts)


@lru_cache(maxsize=4)
def _speed_tables(layout: Layout) -> tuple[Floats, Floats]:
    """The speeds of each reservoir, and the cars from one to the next."""
    spacings, tables = zip(*map(_speed_table, layout.reservoirs), strict=True)
    nodes = max(table.size for table in tables)
    return np.array([np.pad(table, (0, nodes - table.size), "edge") for table in tables]), np.array(spacings)


def _speed_table(network: Network) -> tuple[float, Floats]:
    """Speed against cars on the road, with a node on the critical density so that its kink is exact."""
    diagram = network.diagram
    jam_vpkm, critical_vpkm = diagram.jam_density_vpkm, diagram.critical_density_vpkm
    spacing_vpkm = max(critical_vpkm / math.ceil(_TABLE_NODES * critical_vpkm / jam_vpkm), jam_vpkm / 2**20)
    density_vpkm = spacing_vpkm * np.arange(math.ceil(jam_vpkm / spacing_vpkm - 1e-9) + 1)
    speed_kmh = diagram.speed_kmh(density_vpkm)
    # The last piece crosses zero exactly at jam density.
    speed_kmh[-1] = min(speed_kmh[-2] * (jam_vpkm - density_vpkm[-1]) / (jam_vpkm - density_vpkm[-2]), 0.0)
    return float(spacing_vpkm * network.lane_km), speed_kmh / 60
