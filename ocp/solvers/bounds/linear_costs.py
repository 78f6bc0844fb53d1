"""The objective and the limits, as far as they are sums over vehicles, with a weight for each stratum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocp import tolerances
from ocp.models.arrays import Floats
from ocp.problem.case import Case
from ocp.problem.constraints import DensityCap, Limit, OutBy
from ocp.problem.costs import Caught, Cost, Delay, Exposure, Lateness, RoadTime, terms_of
from ocp.problem.risk import Risk
from ocp.solvers.bounds.strata import risk_weights

_LINEAR = (Delay, RoadTime, Lateness, Exposure, Caught)


@dataclass(frozen=True)
class LinearCost:
    """Terms, and `weights[term, stratum]`. An `OutBy` stands for the share that is not out by its deadline."""

    terms: tuple[object, ...]
    weights: Floats

    def plus(self, factor: float, other: LinearCost) -> LinearCost:
        return LinearCost(self.terms + other.terms, np.concatenate([self.weights, factor * other.weights]))

    def weight_of(self, kind: type) -> Floats:
        """The weight of one kind of term, in each stratum."""
        return np.asarray(np.array([isinstance(term, kind) for term in self.terms]) @ self.weights)

    def until_out(self, times_min: Floats) -> tuple[Floats, Floats]:
        """What it costs not to be out until each time, and the least that a further minute adds, as [stratum, time]."""
        so_far, rate = np.zeros((2, len(self.terms), times_min.size))
        for i, term in enumerate(self.terms):
            if isinstance(term, OutBy):
                so_far[i] = times_min > term.deadline_min
            elif isinstance(term, Delay | Lateness):
                late_min = times_min - (term.deadline_min if isinstance(term, Lateness) else 0.0)
                so_far[i], rate[i] = np.maximum(late_min, 0), late_min >= 0
        return self.weights.T @ so_far, self.weights.T @ rate


class LinearLimit(NamedTuple):
    """Every valid plan keeps `cost` at or below `at_most`."""

    cost: LinearCost
    at_most: float


class RoadCap(NamedTuple):
    """The strata's shares of all vehicles on the road, so weighted, stay at or below `at_most`."""

    weights: Floats
    at_most: float


def linear_cost(cost: Cost, risk: Risk, chances: Floats) -> LinearCost | None:
    """A floor under `risk` of `cost`, for strata of these chances. None unless both are built in and linear."""
    weights, (factors, terms) = risk_weights(risk, chances), zip(*terms_of(cost), strict=True)
    if weights is None or any(type(term) not in _LINEAR for term in terms):
        return None
    return LinearCost(terms, np.outer(factors, weights))


def linear_limits(case: Case, chances: Floats) -> list[LinearLimit]:
    """The limits on linear costs, and those on the share out. To leave out any other only lowers the bound."""
    limits = []
    for stated in case.constraints:
        if isinstance(stated, Limit) and (cost := linear_cost(stated.quantity, stated.risk, chances)) is not None:
            limits.append(LinearLimit(cost, _tolerated(stated)))
        elif isinstance(stated, OutBy) and (weights := risk_weights(stated.as_limit().risk, chances)) is not None:
            limits.append(LinearLimit(LinearCost((stated,), weights[None]), _tolerated(stated.as_limit())))
    return limits


def road_caps(case: Case, chances: Floats) -> list[RoadCap]:
    """The density caps. A weighted sum of the scenarios' peaks is at least that of their densities at any one time."""
    limits = (stated.as_limit() for stated in case.constraints if isinstance(stated, DensityCap))
    return [
        RoadCap(weights, _tolerated(limit) * case.network.lane_km / case.demand.vehicles)
        for limit in limits
        if (weights := risk_weights(limit.risk, chances)) is not None
    ]


def _tolerated(limit: Limit) -> float:
    """The most that a replay accepts."""
    return limit.at_most + tolerances.limit_slack(limit.at_most)
