"""How the costs of many scenarios become one number.

A risk measure is any function of (costs, weights). One that needs helper variables in the programme also has
`express(costs, weights, programme)`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ocp.errors import check_number
from ocp.models.arrays import Expr, Floats

Risk: TypeAlias = Callable[[Expr, Floats], Expr]


class Helpers(Protocol):
    """What a programme offers to a risk measure."""

    def level(self, at_quantile: float) -> Expr:
        """A new free variable in the costs' unit, started at this quantile of the costs."""

    def excess(self, values: Expr) -> Expr:
        """max(values, 0), as explicit variables in full space and smoothed in reduced space."""


def tail_weights(costs: Floats, weights: Floats, alpha: float) -> Floats:
    """Each scenario's weight within the worst 1 - alpha of the distribution."""
    order = np.argsort(costs, kind="stable")[::-1]
    tail = np.empty_like(weights)
    tail[order] = np.diff(np.minimum(np.cumsum(weights[order]), 1 - alpha), prepend=0.0) / (1 - alpha)
    return tail


def quantile(costs: Floats, weights: Floats, level: float) -> float:
    """The least cost with at least this much weight at or below it."""
    order = np.argsort(costs)
    return float(costs[order[min(int(np.searchsorted(np.cumsum(weights[order]), level)), order.size - 1)]])


@dataclass(frozen=True)
class Expectation:
    """The weighted mean."""

    def __call__(self, costs: Expr, weights: Floats) -> Expr:
        return costs @ weights


@dataclass(frozen=True)
class AVaR:
    """The mean of the worst 1 - alpha of scenarios."""

    alpha: float = 0.8

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0, below=1)

    def __call__(self, costs: Floats, weights: Floats) -> float:
        tail = tail_weights(costs, weights, self.alpha)
        return float(costs[tail > 0] @ tail[tail > 0])

    def express(self, costs: Expr, weights: Floats, programme: Helpers) -> Expr:
        """The Rockafellar-Uryasev form."""
        if self.alpha == 0:
            return costs @ weights
        eta = programme.level(self.alpha)
        # No scenario can take more than the whole tail; the cap keeps the scaling sane for alpha near 1.
        return eta + programme.excess(costs - eta) @ np.minimum(weights / (1 - self.alpha), 2.0)


@dataclass(frozen=True)
class MeanAVaR:
    """The mean plus `beta` times the AVaR at level `alpha`."""

    alpha: float = 0.8
    beta: float = 0.0

    def __post_init__(self) -> None:
        AVaR(self.alpha)
        check_number("beta", self.beta, at_least=0, at_most=1e6)

    def __call__(self, costs: Floats, weights: Floats) -> float:
        return float(costs @ weights) + (self.beta * AVaR(self.alpha)(costs, weights) if self.beta else 0.0)

    def express(self, costs: Expr, weights: Floats, programme: Helpers) -> Expr:
        tail = self.beta * AVaR(self.alpha).express(costs, weights, programme) if self.beta else 0.0
        return costs @ weights + tail


@dataclass(frozen=True)
class Entropic:
    """log E[exp(aversion * cost)] / aversion, with `aversion` per unit of cost."""

    aversion: float

    def __post_init__(self) -> None:
        check_number("aversion", self.aversion, above=0)

    def __call__(self, costs: Floats, weights: Floats) -> float:
        return float(self._about(costs.max(), costs, weights))

    def express(self, costs: Expr, weights: Floats, programme: Helpers) -> Expr:
        return self._about(costs.max(), costs, weights)

    def _about(self, centre: Expr, costs: Expr, weights: Floats) -> Expr:
        # The centre cancels; it only keeps exp from overflowing.
        return centre + np.log(np.exp(self.aversion * (costs - centre)) @ weights) / self.aversion


@dataclass(frozen=True)
class WorstCase:
    """The largest cost of any scenario. With sampled noise it grows with the size of the sample."""

    def __call__(self, costs: Floats, weights: Floats) -> float:
        return float(costs.max())

    def express(self, costs: Expr, weights: Floats, programme: Helpers) -> Expr:
        # Any factor above 1 makes the penalty exact, and pins the level to the largest cost.
        level = programme.level(1.0)
        return level + 2 * programme.excess(costs - level).sum()
