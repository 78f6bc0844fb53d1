"""A controller's settings and state: all that has to be saved for it to resume."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp.errors import check_choice, check_count, check_number
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.schedule import NO_RELEASES, Schedule
from ocp.mpc.estimation.estimator import Estimating
from ocp.mpc.estimation.homes import Census
from ocp.mpc.news import News
from ocp.problem.case import Case
from ocp.solvers.nlp.grid import Grid

POLICIES = ("general", "threshold", "single-switch", "metering", "orders")


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """A controller's settings."""

    policy: str
    backend: str
    interval_min: float
    horizon_min: float | None
    time_limit_s: float
    warm_start: bool
    seed: int

    def __post_init__(self) -> None:
        check_choice("policy for closed-loop control", self.policy, POLICIES)
        check_choice("back end for closed-loop control", self.backend, ("casadi", "cyipopt"))
        check_number("interval_min", self.interval_min, above=0, at_most=MAX_TIME_MIN)
        check_number("time_limit_s", self.time_limit_s, above=0)
        check_count("the seed", self.seed, at_least=0)
        if self.horizon_min is not None:
            check_number("horizon_min", self.horizon_min, at_least=self.interval_min)


@dataclass
class Memory:
    """All that a controller carries from one step to the next."""

    grid: Grid
    size: float
    estimator: Estimating
    issued: Schedule = NO_RELEASES
    # The rest of the last plan. Before the first step it is the offline plan or the closed form.
    future: Schedule = NO_RELEASES
    # The last solution itself, which stays off the bounds and so makes a better start than the plan does.
    guess: Schedule = NO_RELEASES
    # For the single switch: the orders so far, before caps and windows slowed them, and when the switch is due.
    opened: Schedule = NO_RELEASES
    switch_min: float | None = None
    time_min: float = 0.0
    failed_steps: int = 0
    stale_steps: int = 0
    extensions: int = 0
    news: News = field(default_factory=News)
    # What was known when the programme was built, so that a resumed controller builds the very same one.
    built_with: News = field(default_factory=News)
    # Each zone's vehicles as a multiple of the case's, as last estimated.
    factors: Floats = field(default_factory=lambda: np.zeros(0))
    # For orders, the day that was last planned for: each zone's load, and the other figures that are watched for drift.
    planned_factors: Floats = field(default_factory=lambda: np.zeros(0))
    planned_figures: Mapping[str, float] = field(default_factory=dict)
    # For the other policies, what the counts of those at home have shown.
    census: Census = field(default_factory=Census)
    # What formats 1 and 2 kept of the counts. It is only carried along: counts run from time 0, so the next says more.
    evidence: Floats = field(default_factory=lambda: np.zeros(0))


class State(NamedTuple):
    """A controller as plain data."""

    case: Case
    tuning: Tuning
    memory: Memory
