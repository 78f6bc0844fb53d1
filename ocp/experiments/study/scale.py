"""Which variants the study solves, and how finely."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ocp.experiments.study import paper

# Minutes in each unit that the paper's sigma may be meant in.
_UNITS_MIN = {"hour": 60.0, "minute": 1.0, "second": 1 / 60}


class Variant(NamedTuple):
    """One variant of the paper's island. A variant that two tables share is solved once."""

    alpha: float
    mixture: float
    floor_min: float
    sigma: float

    def __str__(self) -> str:
        return "alpha {:g}, mixture {:.2g}, floor {:g} min, sigma {:.3g}".format(*self)


@dataclass(frozen=True)
class Scale:
    """How much work the study does. `queued` holds defaults for the cases with bridges, and `solver` for the rest."""

    name: str
    runs: int
    alphas: Sequence[float] = paper.ALPHAS
    floors_min: Sequence[float] = (0.1, 1.0, 5.0, 10.0)
    general_sensitivities: bool = True
    solver: Mapping[str, object] = field(default_factory=dict)
    queued: Mapping[str, object] = field(default_factory=dict)


FULL = Scale("full", runs=200, queued={"solver.replay_scenarios": 10_000})
QUICK = Scale(
    "quick",
    runs=10,
    floors_min=(0.1, 1.0, 10.0),
    general_sensitivities=False,
    solver={"scenarios": 32},
    queued={"demand.zones": 12, "solver.scenarios": 32, "solver.step_min": 5, "solver.replay_scenarios": 1000},
)


def variants(
    scale: Scale, floor_min: float, sigma: float
) -> tuple[list[Variant], list[Variant], list[tuple[str, Variant]]]:
    """The rows of the paper's tables, those that vary the floor, and those that read sigma in each unit."""
    return (
        [Variant(alpha, mixture, floor_min, sigma) for alpha in scale.alphas for mixture in paper.MIXTURES],
        [
            Variant(paper.ALPHAS[0], mixture, floor, sigma)
            for mixture in paper.MIXTURES[1:]
            for floor in scale.floors_min
        ],
        [
            (unit, Variant(alpha, 1.0, floor_min, sigma / math.sqrt(unit_min)))
            for unit, unit_min in _UNITS_MIN.items()
            for alpha in scale.alphas
        ],
    )
