"""Stand-ins for a user's own Python code, which a file can name but not hold."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

from ocp.errors import InputError
from ocp.models.arrays import Expr
from ocp.models.diagrams import Diagram
from ocp.problem.risk import MeanAVaR


def _refuse(part: str, name: str, remedy: str) -> NoReturn:
    raise InputError(
        f"this case was saved with the Python {part} {name!r}, which a file cannot hold: "
        f"supply it again in Python with {remedy}, or choose a built-in one in the case file"
    )


@dataclass(frozen=True)
class UnstoredCost:
    """A cost, or the quantity of a limit."""

    name: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "__name__", self.name)

    def __call__(self, paths: object) -> NoReturn:
        _refuse("cost or limit", self.name, "case.replace(cost=...) or case.replace(constraints=...)")


@dataclass(frozen=True)
class UnstoredRisk:
    """A risk measure, with the level at which the delay's AVaR was reported."""

    name: str
    alpha: float = MeanAVaR.alpha

    def __post_init__(self) -> None:
        MeanAVaR(self.alpha)
        object.__setattr__(self, "__name__", self.name)

    def __call__(self, costs: object, weights: object) -> NoReturn:
        _refuse("risk measure", self.name, "case.replace(risk=...)")


@dataclass(frozen=True)
class UnstoredDiagram(Diagram):
    """A diagram. Not even its free speed is offered, so that nothing can be worked out from a part of it."""

    name: str

    def __getattr__(self, attribute: str) -> NoReturn:
        if attribute in Diagram.__annotations__:
            self.branches(0.0)
        raise AttributeError(attribute)

    def branches(self, density_vpkm: Expr) -> NoReturn:
        _refuse("diagram", self.name, "case.replace(network=...)")
