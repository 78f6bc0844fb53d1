"""A plan and no control, driven in SUMO beside the street simulator."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, OcpError
from ocp.experiments.sumo import programs
from ocp.experiments.sumo.calibration import calibrated, is_open_to_doubt, our_capacity_vph
from ocp.experiments.sumo.importing import import_osm, import_tables, set_lanes
from ocp.experiments.sumo.network import SumoNetwork
from ocp.experiments.sumo.queues import Counts, counts
from ocp.experiments.sumo.trips import Cars, SumoRun
from ocp.files.io.folders import file_digest
from ocp.models.arrays import Floats, quantile
from ocp.models.compiled import in_threads
from ocp.models.streets.network import OFFICER
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.outcome import about
from ocp.problem.plan import Plan

_MOST_PLACES = 10


@dataclass(frozen=True)
class Times:
    """From time 0 until out."""

    mean_delay_min: float
    clear90_min: float
    clear100_min: float


@dataclass(frozen=True)
class AtExit:
    name: str
    cars: int
    ours: Times
    sumo: Times


@dataclass(frozen=True)
class Queue:
    """A link at whose end a queue stood in SUMO, or from which it teleported cars."""

    name: str
    link: str
    lon: float
    lat: float
    cars: int
    saturated_min: float
    sumo_vph: float | None
    ours_vph: float
    teleports: int


@dataclass(frozen=True)
class Comparison:
    """One plan in both simulators. SUMO's times leave out the cars that have no way through its network."""

    ours: Times
    sumo: Times
    cars: int
    cars_without_route: int
    teleports: int
    off_path_share: float
    exits: tuple[AtExit, ...]
    queues: tuple[Queue, ...]

    @property
    def difference_pct(self) -> dict[str, float]:
        """How much longer SUMO takes."""
        ours = vars(self.ours)
        return {key: 100 * (value / ours[key] - 1) if ours[key] else 0.0 for key, value in vars(self.sumo).items()}


@dataclass(frozen=True)
class SumoCheck:
    """`runs` holds "plan", if there is one, and "no_control"."""

    case: Case
    runs: dict[str, Comparison]
    is_osm: bool
    seed: int
    calibrated: Case | None

    def summary(self) -> dict[str, Any]:
        runs = {key: dataclasses.asdict(run) | {"difference_pct": run.difference_pct} for key, run in self.runs.items()}
        source = "openstreetmap" if self.is_osm else "tables"
        return about(self.case) | {"sumo_network": source, "seed": self.seed, **runs, "changes": self.changes}

    @property
    def changes(self) -> dict[str, int] | None:
        """How many capacities the calibration changed."""
        if self.calibrated is None:
            return None
        before, after = (case.loading.graph.streets.links.capacity_vph for case in (self.case, self.calibrated))
        exits = sum(old != new for old, new in zip(self.case.exits, self.calibrated.exits, strict=True))
        return {"links": int((before != after).sum()), "exits": exits}


def original_map(case: Case, given: Path | None) -> Path | None:
    """The OpenStreetMap file that a case was built from, if it was. Refuses a case that SUMO cannot drive."""
    if case.streets is None:
        raise InputError(f"case {case.name!r} has no streets for SUMO to drive: make one from a map with ocp build")
    if case.demand.has_pce or case.layout.has_shelters:
        raise InputError(f"case {case.name!r} has a pce or a room_vehicles, but SUMO is given only cars and open exits")
    if case.shadow or OFFICER in case.streets.nodes.control:
        raise InputError(f"case {case.name!r} has a shadow or an officer, and SUMO is given neither")
    programs.sumo_home()
    record = case.provenance
    if record is None or record.osm_file is None:
        if given is not None:
            raise InputError(f"--roads: case {case.name!r} was not built from OpenStreetMap, so SUMO reads its tables")
        return None
    path = given or Path(record.osm_file)
    remedy = "give the file that the case was built from with --roads"
    try:
        if not path.is_file():
            raise InputError(f"{path}: no such file: {remedy}")
        if file_digest(path) != record.osm_sha256:
            raise InputError(f"{path}: is not the map of this case: {remedy}, or build the case again")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return path


def lasting_factors(case: Case) -> Floats:
    """What the events make of each link's and exit's capacity in the end. One that closes is left as it is."""
    sections = np.arange(case.loading.graph.first_reverse)
    return np.asarray(case.street_model.conditions[0].settled().factors_of(sections).capacity_vpm[-1].round(9))


def check(
    case: Case,
    plan: Plan | None,
    folder: Path,
    *,
    roads: Path | None = None,
    seed: int = 0,
    calibrate: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> SumoCheck:
    """Drive the nominal demand in both simulators, and leave SUMO's files in a folder."""
    source, streets, factor = original_map(case, roads), case.loading.graph.streets, lasting_factors(case)
    if calibrate and (factor != 1).any():
        raise InputError("--calibrate needs the roads as they usually are: take the events out of the case first")
    plans = ({} if plan is None else {"plan": plan}) | {"no_control": None}
    cars = {name: Cars(case, orders_for(case, own), seed) for name, own in plans.items()}
    used, is_osm = np.unique(np.concatenate([own.links for own in cars.values()])), source is not None
    if not used.size or not all(own.exit.size for own in cars.values()):
        raise InputError(f"case {case.name!r} puts no whole car on any street, so SUMO has nothing to drive")
    progress("SUMO is importing the map")
    folder.mkdir(exist_ok=True)
    if source is None:
        import_tables(streets, used, factor[: len(streets.links)], folder)
    else:
        import_osm(source, streets, folder)
    network = SumoNetwork(streets, used, folder, is_osm=is_osm)
    if is_osm and (changed := used[factor[used] != 1].tolist()):
        edges = {edge: factor[link] for link in changed for edge in network.edges_of[link]}
        lanes = {network.ids[edge]: max(round(own * network.lanes[edge]), 1) for edge, own in edges.items()}
        set_lanes(lanes, network.feeders(list(edges)), folder)
        network = SumoNetwork(streets, used, folder, is_osm=is_osm)

    def drive(name: str) -> tuple[Comparison, Counts]:
        driven = cars[name].drive(network, name, seed, folder, is_osm=is_osm)
        found = counts(case.loading.graph, network, cars[name], driven)
        return _compared(case, cars[name], driven, found), found

    progress("SUMO is driving")
    runs, found = zip(*in_threads(drive, list(cars), case.solver.workers), strict=True)
    progress("Calibrating" if calibrate else "Comparing")
    better = calibrated(case, list(zip(cars.values(), found, strict=True))) if calibrate else None
    return SumoCheck(case, dict(zip(cars, runs, strict=True)), is_osm, seed, better)


def _times(out_min: Floats, weight: Floats) -> Times:
    share = weight / weight.sum()
    return Times(float(out_min @ share), quantile(out_min, share, 0.9 - 1e-9), float(out_min.max()))


def _compared(case: Case, cars: Cars, driven: SumoRun, found: Counts) -> Comparison:
    graph, is_driven, out_min = case.loading.graph, np.isfinite(driven.out_min), driven.out_min.copy()
    if not is_driven.any():
        raise OcpError("SUMO's network has no way for any of the cars: see its log of the import")
    exits, is_counted = [], ~is_open_to_doubt(case)
    exit_vph = case.street_model.conditions[0].exit_capacity_vph * lasting_factors(case)[graph.first_exit :]
    for section in np.unique(cars.exit[is_driven]).tolist():
        own = np.flatnonzero(is_driven & (cars.exit == section))
        own = own[np.argsort(out_min[own])]
        if is_counted[section]:
            # SUMO cannot know what the user counted at an exit, so its cars queue for that on arrival.
            turn_min = 60 / exit_vph[section - graph.first_exit] * np.arange(own.size)
            out_min[own] = turn_min + np.maximum.accumulate(out_min[own] - turn_min)
        is_own = cars.unit_exit == section
        ours = _times(cars.ours.out_min[is_own], cars.weight[is_own])
        exits.append(AtExit(graph.name(section), own.size, ours, _times(out_min[own], np.ones(own.size))))
    return Comparison(
        ours=_times(cars.ours.out_min, cars.weight),
        sumo=_times(out_min[is_driven], np.ones(is_driven.sum())),
        cars=is_driven.size,
        cars_without_route=int((~is_driven).sum()),
        teleports=driven.teleports,
        off_path_share=float(driven.detour_share),
        exits=tuple(exits),
        queues=_queues(case, cars, found),
    )


def _queues(case: Case, cars: Cars, found: Counts) -> tuple[Queue, ...]:
    """The places that held most cars longest, and then those with most teleports."""
    graph, queues = case.loading.graph, []
    nodes, ours_vph = graph.streets.nodes, our_capacity_vph(cars.ours, graph.first_reverse)
    ranked = [
        np.argsort(-weight, kind="stable")[: min(most, np.count_nonzero(weight))]
        for weight, most in (
            (found.is_saturated * found.saturated_min * found.cars, _MOST_PLACES),
            (found.teleports, _MOST_PLACES // 3),
        )
    ]
    for link in dict.fromkeys(np.concatenate(ranked).tolist()):
        node = graph.end_node[link]
        place = graph.name(link), graph.streets.links.id[link], float(nodes.lon[node]), float(nodes.lat[node])
        sumo_vph = float(found.discharge_vph[link]) if found.is_saturated[link] else None
        traffic = int(found.cars[link]), float(found.saturated_min[link])
        queues.append(Queue(*place, *traffic, sumo_vph, float(ours_vph[link]), int(found.teleports[link])))
    return tuple(queues)
