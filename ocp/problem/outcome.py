"""What a replay and a solve give back."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from ocp.models.arrays import ArrayData, Floats
from ocp.problem.case import Case
from ocp.problem.plan import Plan

BAND_LEVELS = (0.05, 0.5, 0.95)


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
    """Series over time, as [level, interval] at the 5%, 50% and 95% quantiles across scenarios."""

    edges_min: Floats
    waiting: Floats
    driving: Floats
    queued: Floats
    out: Floats
    density_vpkm: Floats
    speed_kmh: Floats


@dataclass(frozen=True, eq=False)
class Samples(ArrayData):
    """Each scenario's weight and outcome. Both outcomes are infinite where it gridlocks."""

    weight: Floats
    delay_min: Floats
    cost: Floats


@dataclass(frozen=True)
class ExitLoad:
    """The mean use of one exit. Queue figures are zero for an exit without a capacity."""

    name: str
    capacity_vph: float | None
    vehicles: float
    peak_queue: float
    mean_wait_min: float


@dataclass(frozen=True)
class Check:
    """One constraint, evaluated on the replay."""

    name: str
    value: float
    at_most: float
    satisfied: bool


@dataclass(frozen=True, kw_only=True)
class Replay:
    """A plan's figures on the exact simulator.

    `status` is "ok", or "gridlock" if any scenario jams for good; times are then infinite. Clearance times are means
    over scenarios. `ci95` maps a sampled figure to the half-width of its 95% confidence interval. `caught_vehicles`,
    the mean number still at home when the hazard arrives, is None without hazard times.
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
    caught_vehicles: float | None
    ci95: Mapping[str, float]
    exits: tuple[ExitLoad, ...]
    checks: tuple[Check, ...]
    bands: Bands = field(repr=False)
    samples: Samples = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        figures = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        figures |= {"exits": [vars(load) for load in self.exits], "checks": [vars(check) for check in self.checks]}
        return dict(plain(figures))


@dataclass(frozen=True, eq=False)
class Multipliers(ArrayData):
    """Sensitivities of the programme's objective, on its last grid.

    One sign convention holds throughout: each is the rise in the objective per unit added to the thing named.
    `costate[exit, node, step]` is per vehicle placed on the road at `times_min[step]` with `distances_km[node]` to go,
    in every scenario; its exits are `case.queue_names`, then those without a queue. `release[stream, slot]` is per
    share of a stream released in `slots_min[slot]`. `zone` is per share added to a zone's total of 1, and `limits`
    per unit added to each limit's `at_most`.
    """

    times_min: Floats
    distances_km: Floats
    slots_min: Floats
    shares: Floats
    costate: Floats
    release: Floats
    zone: Floats
    limits: Floats


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a solve. Every figure but `nlp_objective` comes from replaying `plan` on fresh scenarios.

    `status` is "optimal" (a local optimum of the policy class), or says what went wrong: "not_converged",
    "time_limit", "infeasible", "gridlock" or "failed". `message` then gives the remedy, and `plan` is the best valid
    one found, or None. `source` says where the plan came from, and `structure` the simplest class it belongs to.
    `general` is the general optimum's replay where another policy was priced against it.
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

    @property
    def objective(self) -> float:
        """The replayed objective; infinite without a plan."""
        return self.replay.objective if self.replay else math.inf

    @property
    def gain_pct(self) -> float | None:
        """The fall in the objective from no control. None where either gridlocks."""
        ratio = _ratio(self.objective, self.no_control.objective)
        return None if ratio is None else 100 * (1 - ratio)

    @property
    def gap_pct(self) -> float | None:
        """How far the objective lies above the lower bound."""
        ratio = _ratio(self.objective, self.lower_bound)
        return None if ratio is None else 100 * (ratio - 1)

    @property
    def price_pct(self) -> float | None:
        """How far the objective lies above the general optimum, where that was solved too."""
        ratio = _ratio(self.objective, self.general.objective if self.general else None)
        return None if ratio is None else 100 * (ratio - 1)

    def summary(self) -> dict[str, Any]:
        """The figures as plain data for JSON."""
        figures = self.replay.summary() if self.replay else dict.fromkeys(self.no_control.summary())
        for name in ("no_control", "single_switch", "general"):
            figures[name] = other.summary() if (other := getattr(self, name)) else None
        own = (
            *("status", "message", "policy", "backend", "source", "structure", "nlp_objective", "lower_bound"),
            *("gain_pct", "gap_pct", "price_pct", "iterations", "seconds", "seed", "details"),
        )
        return dict(plain({"case": self.case.name} | figures | {name: getattr(self, name) for name in own}))


def _ratio(value: float, base: float | None) -> float | None:
    return value / base if base is not None and 0 < base < math.inf and math.isfinite(value) else None
