"""What a replay and a solve give back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ocp.models.arrays import ArrayData, Floats
from ocp.models.findings import Frames, Loss, StreetLoad
from ocp.problem.case import Case
from ocp.problem.display import html_table
from ocp.problem.doubts import doubts_about
from ocp.problem.plan import Plan
from ocp.problem.provisions import BusStop, BusTotals, EngineTimes, PickupTimes, RefugeLoad

BAND_LEVELS = (0.05, 0.5, 0.95)
# The replays that stand beside one on streets.
BESIDE = ("reservoir", "self_routed", "live_routed")
# The figures of a replay that hold for any plan.
_OF_THE_CASE = ("simulator", "self_routed", "clearance_bound_min", "minimum_cut")
# What a notebook shows of each replay.
_SHOWN = ("status", "objective", "mean_delay_min", "avar_delay_min", "clear90_min", "clear100_min", "caught_vehicles")


def plain(value: Any) -> Any:
    """A value as JSON holds it: infinity and NaN become null."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, eq=False)
class Bands(ArrayData):
    """Series over time, as [level, interval] at the 5%, 50% and 95% quantiles across scenarios.

    `reservoir_density_vpkm` is [level, interval, reservoir], and is empty unless there are several.
    """

    edges_min: Floats
    waiting: Floats
    driving: Floats
    queued: Floats
    out: Floats
    density_vpkm: Floats
    speed_kmh: Floats
    reservoir_density_vpkm: Floats = field(default_factory=lambda: np.zeros((len(BAND_LEVELS), 0, 0)))

    def columns(self) -> dict[str, Floats]:
        """Each interval's `start_min` and `end_min`, then each series at each quantile, such as `waiting_p50`."""
        series = {part.name: getattr(self, part.name) for part in fields(self)[1:-1]}
        for number, density_vpkm in enumerate(self.reservoir_density_vpkm.transpose(2, 0, 1), 1):
            series[f"reservoir{number}_density_vpkm"] = density_vpkm
        return {"start_min": self.edges_min[:-1], "end_min": self.edges_min[1:]} | {
            f"{name}_p{100 * level:02.0f}": values
            for name, band in series.items()
            for level, values in zip(BAND_LEVELS, band, strict=True)
        }


@dataclass(frozen=True, eq=False)
class Samples(ArrayData):
    """Each scenario's weight and outcome. Both outcomes are infinite where it gridlocks."""

    weight: Floats
    delay_min: Floats
    cost: Floats


@dataclass(frozen=True)
class ExitLoad:
    """The mean use of one exit or border. Queue figures are zero for an exit without a capacity."""

    name: str
    capacity_vph: float | None
    vehicles: float
    peak_queue: float
    mean_wait_min: float


@dataclass(frozen=True)
class ReservoirLoad:
    """How full one of several reservoirs gets, as a mean over scenarios, beside its diagram's marks."""

    name: str
    peak_density_vpkm: float
    critical_density_vpkm: float
    jam_density_vpkm: float


@dataclass(frozen=True)
class ZoneTimes:
    """A zone's times, as means over the scenarios that do not jam. Infinite for never.

    `left_min` is when its last vehicle leaves home, and `worst_clear100_min` when that is out in the worst scenario.
    """

    name: str
    vehicles: float
    mean_delay_min: float
    left_min: float
    clear100_min: float
    worst_clear100_min: float


@dataclass(frozen=True)
class Check:
    """One constraint, evaluated on the replay."""

    name: str
    value: float
    at_most: float
    satisfied: bool

    @property
    def excess(self) -> float:
        """How far a constraint that is not met lies above its bound, as a share of that bound."""
        return 0.0 if self.satisfied else (self.value - self.at_most) / (abs(self.at_most) or 1.0)


@dataclass(frozen=True, kw_only=True)
class Replay:
    """A plan's figures from a simulator: that of the streets if the case has them, and else the exact bathtub.

    If too many scenarios jam, or some vehicles never get out, the five times are infinite and `when_clear` holds those
    of the others. If only a tolerated few jam, the times are those of the scenarios that clear, and the objective and
    the checks charge for the rest.

    Attributes:
        status: "ok", or "gridlock" if more scenarios jam than are tolerated. Else it is "caught" if a hazard catches
            vehicles on streets, or "trapped" if closures leave some no way out.
        objective: The case's risk measure of its cost, in the cost's unit. It is infinite under gridlock, and charges
            for vehicles that never get out as for a jam.
        mean_delay_min: The mean minutes from time 0 until out, per nominal vehicle.
        avar_delay_min: The same in the worst scenarios, as the AVaR at the case's `alpha`.
        mean_road_min: The mean minutes of driving or queueing, per nominal vehicle.
        clear90_min: The minute at which 90% are out, as a mean over scenarios.
        clear100_min: The minute at which all are out, likewise. This is the evacuation time estimate.
        scenarios: How many scenarios were replayed.
        gridlock_share: The share of them that jam for good.
        tolerated_gridlock: The share that may.
        when_clear: If some scenarios jam, or some vehicles never get out, the five times for the others, by name.
        caught_vehicles: The mean vehicles still at home when the hazard arrives. None without hazard times.
        ci95: Half the width of each sampled figure's 95% confidence interval, by name.
        exits: Each exit's `name`, `capacity_vph`, `vehicles`, `peak_queue` and `mean_wait_min`.
        checks: Each constraint's `name`, `value`, `at_most` and whether it is `satisfied`.
        bands: The series `waiting`, `driving`, `queued`, `out`, `density_vpkm` and `speed_kmh` between `edges_min`, at
            the 5%, 50% and 95% quantiles of the first 1,000 scenarios.
        samples: Each scenario's `weight`, `delay_min` and `cost`.
        trapped_vehicles: The mean vehicles that closures leave no way out.
        latest_order_min: For each zone that a hazard or a closure threatens, the last minute at which its order still
            gets all of it out while the other zones keep to the plan. None where no time does.
        not_searched: The zones whose latest order was not looked for, because the time limit had been reached.
        by_scenario: The replay of each named scenario alone, by its name. Empty where there are more than 100.
        simulator: "streets" or "reservoir". The attributes from here to `minimum_cut` are for streets.
        caught_on_road_vehicles: The mean vehicles that the hazard overtakes after they leave home. None without one.
        close_call_vehicles: The mean vehicles that get out with less than the hazard's margin to spare.
        turned_vehicles: The mean vehicles that meet a closure and go another way.
        losses_by_zone: The vehicles that are caught or trapped, for each zone that has some.
        losses_by_place: The same for each road.
        bottlenecks: The busiest links, each with its `name`, `link`, `lon`, `lat`, `vehicles`, `capacity_vph`, and
            `work_min`, the minutes that those vehicles need to pass.
        deadlock: Under gridlock, the links whose queues block each other.
        reservoir: The bathtub's replay of the same plan.
        self_routed: The replay of everyone leaving at once and following live traffic.
        live_routed: The replay of the plan's own times, with everyone following live traffic in place of its routes.
        clearance_bound_min: No plan gets everyone out before this minute.
        minimum_cut: The tightest set of links that the traffic has to cross.
        zones: Each zone's `name`, `vehicles` and `mean_delay_min`, and the minutes at which its last vehicle leaves
            home (`left_min`), is out (`clear100_min`), and is out in the worst scenario (`worst_clear100_min`).
        borders: The same as `exits`, for each border between reservoirs.
        reservoirs: If there are several, each one's `name`, `peak_density_vpkm`, and its critical and jam densities.
        mean_person_delay_min: The mean minutes until out, per person. None unless the demand gives an `occupancy`.
        frames: On streets, the queues over time in one scenario, which the report's map plays.
        warning_needed_min: With a hazard, by zone, how much sooner everything must start for all of it to get out. It
            is 0 or less where there is time, and infinite where no warning is enough.
        trigger_min: On streets, for each zone that is threatened, the minute of the hazard by which to order it out.
        pickups: Each pickup's `name`, `people`, `out_min` and `not_reached_people`. They are in no time above.
        buses: With pickups, the totals: `clear100_min` with those people, `fewest_in_time` and `fewest_with_cars`.
        bus_stops: Each call of a bus, with its `bus`, `trip`, `pickup`, `people` and times.
        refuges: Each refuge's `name`, and the `vehicles` that could reach it. They still count as caught or trapped.
        engines: The minutes from each `station` to each `zone`: `empty_min`, `orders_min` and `at_once_min`.
    """

    status: str
    objective: float
    mean_delay_min: float
    avar_delay_min: float
    mean_road_min: float
    clear90_min: float
    clear100_min: float
    scenarios: int
    gridlock_share: float
    tolerated_gridlock: float = 0.0
    when_clear: Mapping[str, float] = field(default_factory=dict)
    caught_vehicles: float | None
    ci95: Mapping[str, float]
    exits: tuple[ExitLoad, ...]
    checks: tuple[Check, ...]
    bands: Bands = field(repr=False)
    samples: Samples = field(repr=False)
    trapped_vehicles: float = 0.0
    latest_order_min: Mapping[str, float | None] = field(default_factory=dict)
    not_searched: tuple[str, ...] = ()
    by_scenario: Mapping[str, Replay] = field(default_factory=dict, repr=False)
    simulator: str = "reservoir"
    caught_on_road_vehicles: float | None = None
    close_call_vehicles: float = 0.0
    turned_vehicles: float = 0.0
    losses_by_zone: tuple[Loss, ...] = ()
    losses_by_place: tuple[Loss, ...] = ()
    bottlenecks: tuple[StreetLoad, ...] = ()
    deadlock: tuple[StreetLoad, ...] = ()
    reservoir: Replay | None = field(default=None, repr=False)
    self_routed: Replay | None = field(default=None, repr=False)
    live_routed: Replay | None = field(default=None, repr=False)
    clearance_bound_min: float | None = None
    minimum_cut: tuple[StreetLoad, ...] = ()
    zones: tuple[ZoneTimes, ...] = ()
    borders: tuple[ExitLoad, ...] = ()
    reservoirs: tuple[ReservoirLoad, ...] = ()
    mean_person_delay_min: float | None = None
    frames: Frames | None = field(default=None, repr=False)
    warning_needed_min: Mapping[str, float] = field(default_factory=dict)
    trigger_min: Mapping[str, float] = field(default_factory=dict)
    pickups: tuple[PickupTimes, ...] = ()
    buses: BusTotals | None = None
    bus_stops: tuple[BusStop, ...] = ()
    refuges: tuple[RefugeLoad, ...] = ()
    engines: tuple[EngineTimes, ...] = ()

    @property
    def is_gridlocked(self) -> bool:
        """Whether more scenarios jam than the case tolerates."""
        return self.status == "gridlock"

    @property
    def lost_vehicles(self) -> float:
        """Those caught at home or on the road, and those trapped."""
        return (self.caught_vehicles or 0.0) + (self.caught_on_road_vehicles or 0.0) + self.trapped_vehicles

    def time_min(self, key: str) -> float:
        """One of the five times, in minutes. If some vehicles never get out, it is that of the others.

        Args:
            key: The attribute's name, such as "clear100_min".
        """
        return float(getattr(self, key) if self.is_gridlocked else self.when_clear.get(key, getattr(self, key)))

    @property
    def deadlock_place(self) -> str:
        """The roads of the deadlock and where it is, in words. Empty if there is none."""
        names = ", ".join(dict.fromkeys(load.name for load in self.deadlock))
        return "".join(f"{names}, near longitude {at.lon:.5f}, latitude {at.lat:.5f}" for at in self.deadlock[:1])

    def table(self) -> list[dict[str, float]]:
        """One row for each interval of `bands`, as `pandas.DataFrame` takes it.

        After `start_min` and `end_min` comes each series at each quantile, such as `waiting_p50` for the median.
        """
        columns = self.bands.columns()
        return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]

    def _repr_html_(self) -> str:
        return _replays_html({"replay": self}, self)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON, with None for infinity."""
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        tables = {name: value for name, value in figures.items() if type(value) is tuple and name != "not_searched"}
        figures |= {name: [vars(entry) for entry in value] for name, value in tables.items()}
        figures["buses"] = self.buses and vars(self.buses)
        if self.by_scenario:
            figures["by_scenario"] = {name: own.summary() for name, own in self.by_scenario.items()}
        figures |= {name: (other := getattr(self, name)) and other.summary() for name in BESIDE}
        return dict(plain(figures))


@dataclass(frozen=True, eq=False)
class Multipliers(ArrayData):
    """Sensitivities of the programme's objective, on its last grid.

    One sign convention holds throughout: each is the rise in the objective per unit added to the thing named.
    `costate[exit, node, step]` is per vehicle placed on the road at `times_min[step]` with `distances_km[node]` to go,
    in every scenario; its exits are `case.queue_names`, then those without a queue. `release[stream, slot]` is per
    share of a stream released in `slots_min[slot]`; the plan's detours follow the demand's streams. `vehicle` is per
    vehicle added to a zone, and `zone` per share of its own vehicles added to it. The `paths.vehicles` that costs
    divide by stays as it is, so `vehicle` is the rise in the total over the old number. `sensitivity` lets that number
    grow too. `limits` is per unit added to each limit's `at_most`, and `bottlenecks` per veh/h added to
    the capacity of each of the case's.
    """

    times_min: Floats
    distances_km: Floats
    slots_min: Floats
    shares: Floats
    costate: Floats
    release: Floats
    zone: Floats
    limits: Floats
    bottlenecks: Floats = field(default_factory=lambda: np.zeros(0))
    vehicle: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, kw_only=True)
class Result:
    """What `solve` found. Every figure but `nlp_objective` comes from replaying the plan on fresh scenarios.

    Attributes:
        case: The case that was solved.
        status: "optimal" for a local optimum of the policy's class. "caught" or "trapped" where no plan was found that
            gets everyone out, and the plan loses the fewest. Otherwise what went wrong, which is "not_converged",
            "time_limit", "infeasible" or "gridlock".
        message: How the solve ended in words, with the remedy if it failed.
        plan: The best valid plan found, or None.
        replay: That plan's figures, or None.
        no_control: The replay of everyone leaving as soon as they can, on the same scenarios.
        single_switch: The replay of the paper's single-switch plan, where one was made.
        general: Under the orders policy, the replay of the best plan found if zones may be split.
        policy: The class of plans that was asked for.
        backend: The back end that was used.
        source: Which of the candidates won.
        structure: The simplest class that the plan is known to belong to.
        nlp_objective: The programme's own value, on its grid and its scenarios, in the cost's unit.
        lower_bound: No plan fixed in advance has a lower objective. None where no bound covers the case.
        iterations: How many iterations IPOPT took.
        seconds: How long the solve took.
        seed: The seed of the scenarios.
        details: More about the work done. Its keys are for information, and may grow.
        multipliers: The costates and multipliers of the last programme, for the general and isotonic classes. Each is
            the rise in the objective per unit added to the thing named.
        candidates: Every plan that was tried, best first, as rows of `source`, `structure`, `objective`,
            `gridlock_share`, `valid`, `releases` and `chosen`. These figures are on the search's own scenarios.
        last_iterate: After a failed solve, the plan at which IPOPT stopped. It may jam or break a limit, so it is for
            finding out why, and never for use.
        by_waves: For orders on streets, what each further wave buys: rows of `waves`, whether it is the `chosen` plan,
            and that replay's `objective`, four times and `lost_vehicles`.
        splits: For orders on streets, the zones that are worth splitting. Each row has the `zone`, its `parts` with
            their `side`, `vehicles`, `order_min` and `route`, the `line` between them as two points of longitude and
            latitude, and the `gain_pct`, four times and `lost_vehicles` of a replay with that split alone.
    """

    case: Case = field(repr=False)
    status: str
    message: str
    plan: Plan | None
    replay: Replay | None
    no_control: Replay = field(repr=False)
    single_switch: Replay | None = field(default=None, repr=False)
    general: Replay | None = field(default=None, repr=False)
    policy: str
    backend: str
    source: str
    structure: str
    nlp_objective: float | None
    lower_bound: float | None
    iterations: int
    seconds: float
    seed: int
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    multipliers: Multipliers | None = field(default=None, repr=False)
    candidates: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    last_iterate: Plan | None = field(default=None, repr=False)
    by_waves: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)
    splits: tuple[Mapping[str, Any], ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        gain = "" if self.gain_pct is None else f", {self.gain_pct:.1f}% gain over no control"
        outcome = f"objective {self.objective:.4g}{gain}, {self.plan!r}" if self.plan else "no plan"
        return f"Result({self.status}: {outcome})"

    def _repr_html_(self) -> str:
        own = ("status", "message", "policy", "gain_pct", "self_routed_gain_pct", "lower_bound", "gap_pct", "price_pct")
        rivals = ("no_control", "self_routed", "single_switch", "general")
        replays = {"plan": self.replay} | {name: getattr(self, name) for name in rivals}
        notes = [{"note": note} for note in self.case.provenance.notes] if self.case.provenance else []
        parts = (
            html_table([{name: getattr(self, name) for name in own}], self.case.name),
            _replays_html(replays, self.replay or self.no_control),
            html_table(notes, "Assumed or left out") if notes else "",
            self.plan._repr_html_() if self.plan else "",
        )
        return "".join(parts)

    @property
    def objective(self) -> float:
        """The replayed objective; infinite without a plan."""
        return self.replay.objective if self.replay else math.inf

    @property
    def gain_pct(self) -> float | None:
        """The fall in the objective from no control, in per cent. None where either gridlocks."""
        ratio = _ratio(self.objective, self.no_control.objective)
        return None if ratio is None else 100 * (1 - ratio)

    @property
    def self_routed(self) -> Replay | None:
        """With streets, the fair rival: everyone leaves at once and follows live traffic."""
        return (self.replay or self.no_control).self_routed

    @property
    def self_routed_gain_pct(self) -> float | None:
        """The fall in the objective from `self_routed`, in per cent. It is negative where the plan is worse."""
        ratio = _ratio(self.objective, self.self_routed.objective if self.self_routed else None)
        return None if ratio is None else 100 * (1 - ratio)

    @property
    def gap_pct(self) -> float | None:
        """How far the objective lies above `lower_bound`, in per cent."""
        ratio = _ratio(self.objective, self.lower_bound)
        return None if ratio is None else 100 * (ratio - 1)

    @property
    def price_pct(self) -> float | None:
        """How far the objective lies above that of `general`, in per cent, where that was solved too."""
        ratio = _ratio(self.objective, self.general.objective if self.general else None)
        return None if ratio is None else 100 * (ratio - 1)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data, as `ocp solve --json` prints them."""
        figures = (self.replay or self.no_control).summary()
        if self.replay is None:
            figures = {key: value if key in _OF_THE_CASE else None for key, value in figures.items()}
        for name in ("no_control", "single_switch", "general"):
            figures[name] = other.summary() if (other := getattr(self, name)) else None
        for name, alone in (figures.get("by_scenario") or {}).items():
            base = self.no_control.by_scenario[name]
            ratio = _ratio(alone["objective"] or math.inf, base.objective)
            alone |= {"no_control": base.summary(), "gain_pct": None if ratio is None else 100 * (1 - ratio)}
        own = (
            *("status", "message", "policy", "backend", "source", "structure", "nlp_objective", "lower_bound"),
            *("gain_pct", "self_routed_gain_pct", "gap_pct", "price_pct", "iterations", "seconds", "seed", "details"),
            *("by_waves", "splits"),
        )
        return dict(plain(about(self.case) | figures | {name: getattr(self, name) for name in own}))


def main_times_min(replay: Replay) -> dict[str, float]:
    """The times that tables of experiments compare. Where some vehicles never get out, those of the others."""
    return {key: replay.time_min(key) for key in ("mean_delay_min", "clear90_min", "clear100_min")}


def main_figures(replay: Replay) -> dict[str, float]:
    """The same with the objective, the time on the road and the vehicles lost."""
    others = {"mean_road_min": replay.time_min("mean_road_min"), "lost_vehicles": replay.lost_vehicles}
    return {"objective": replay.objective, **main_times_min(replay), **others}


def by_scenario(replay: Replay) -> dict[str, dict[str, Any]]:
    """The same times in each named scenario, with its status and the vehicles that it loses."""
    return {
        name: {"status": own.status, **main_times_min(own), "lost_vehicles": own.lost_vehicles}
        for name, own in replay.by_scenario.items()
    }


def about(case: Case) -> dict[str, Any]:
    """The keys that open every summary: the case's name, what its build assumed or left out, and any doubts."""
    doubts = doubts_about(case)
    record = case.provenance.summary() if case.provenance else {}
    return {"case": case.name} | record | ({"warnings": doubts} if doubts else {})


def _replays_html(replays: Mapping[str, Replay | None], main: Replay) -> str:
    """Some replays' figures, and the checks of the main one."""
    rows = [
        {"run": name, **{key: getattr(replay, key) for key in _SHOWN}, "objective_ci95": replay.ci95.get("objective")}
        for name, replay in replays.items()
        if replay
    ]
    rows += [
        {"run": f"in {name}", **{key: getattr(own, key) for key in _SHOWN}, "objective_ci95": None}
        for name, own in main.by_scenario.items()
    ]
    checks = html_table([vars(check) for check in main.checks], "Constraints") if main.checks else ""
    return html_table(rows, f"Replayed on the {main.simulator}; scenarios: {main.scenarios:,}") + checks


def _ratio(value: float, base: float | None) -> float | None:
    return value / base if base is not None and 0 < base < math.inf and math.isfinite(value) else None
