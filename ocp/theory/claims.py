"""What a verification gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.models.arrays import Floats
from ocp.problem.case import Case
from ocp.problem.outcome import about, plain
from ocp.problem.plan import Plan
from ocp.solvers.bounds.relaxation import Bound

HOLDS, FAILS, INCONCLUSIVE = "holds", "fails", "inconclusive"


@dataclass(frozen=True, eq=False)
class Claim:
    """One claim, tested on one case.

    `finding` gives the reason for the verdict in words, `evidence` in figures, and `curves` as arrays to plot.
    A structure has a `price_pct`: how much more its best plan costs than the best of all. That is infinite if it has
    no valid plan, and None if nothing has.
    """

    statement: str
    verdict: str
    finding: str
    evidence: Mapping[str, Any] = field(default_factory=dict)
    curves: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    price_pct: float | None = None
    tolerance_pct: float | None = None

    def summary(self) -> dict[str, Any]:
        """The claim as plain data for JSON."""
        names = ("verdict", "price_pct", "tolerance_pct", "statement", "finding", "evidence")
        return dict(plain({name: getattr(self, name) for name in names}))


@dataclass(frozen=True)
class Contender:
    """A plan replayed on the common fresh scenarios. `status` is "ok", "gridlock" or "infeasible"."""

    status: str
    source: str
    objective: float
    mean_delay_min: float
    price_pct: float | None
    plan: Plan = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verification:
    """The theory, tested on one case.

    `status` is "ok", or says why verdicts may be inconclusive: "no_valid_plan" or "time_limit". `plans` holds the
    best plan of each kind, and `closed_forms` the figures of the two closed forms.
    """

    case: Case = field(repr=False)
    status: str
    claims: Mapping[str, Claim]
    uniqueness: Claim
    plans: Mapping[str, Contender] = field(repr=False)
    closed_forms: Mapping[str, Any] = field(repr=False)
    bound: Bound | None
    scenarios: int
    backend: str
    seed: int
    seconds: float

    @property
    def objective(self) -> float:
        """The objective of the best plan of all."""
        return self.plans["general"].objective

    @property
    def gap_pct(self) -> float | None:
        """How far the best plan lies above the lower bound."""
        if self.bound is None or self.plans["general"].status != "ok":
            return None
        return 100 * (self.objective / self.bound.value - 1)

    def summary(self) -> dict[str, Any]:
        """The verdicts and figures as plain data for JSON."""
        plans = {name: {k: v for k, v in vars(plan).items() if k != "plan"} for name, plan in self.plans.items()}
        figures = {
            **about(self.case),
            "simulator": "reservoir",
            "status": self.status,
            "claims": {name: claim.summary() for name, claim in self.claims.items()},
            "uniqueness": self.uniqueness.summary(),
            "plans": plans,
            "lower_bound": self.bound and self.bound.value,
            "bound": self.bound and vars(self.bound),
        }
        names = ("objective", "gap_pct", "closed_forms", "scenarios", "backend", "seed", "seconds")
        return dict(plain(figures | {name: getattr(self, name) for name in names}))
