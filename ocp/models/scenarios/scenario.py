"""One course that the day may take, and all those of a case."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats, Ints
from ocp.models.behaviour import Behaviour
from ocp.models.scenarios.capacities import Capacities
from ocp.models.scenarios.uncertainty import Scenarios


class Hazard(NamedTuple):
    """When the hazard reaches each home and each link. Infinite for never, and empty without streets."""

    home_min: Floats
    link_min: Floats


class Scaling(NamedTuple):
    """Factors on whatever the roads would carry: one for all, and others for a `place` each, for a time.

    No route knows of them, so a model can try many without building its case again. A factor of 0 closes the place.
    """

    everywhere: float
    place: Ints
    from_min: Floats
    until_min: Floats
    factor: Floats

    @property
    def changes_min(self) -> Floats:
        """Time 0, and whenever a factor begins or ends."""
        return np.union1d(0.0, np.append(self.from_min, self.until_min[np.isfinite(self.until_min)]))

    @property
    def closures(self) -> tuple[tuple[int, float, float], ...]:
        """Each closed place, from when and until when."""
        columns = (column[self.factor == 0].tolist() for column in (self.place, self.from_min, self.until_min))
        return tuple(zip(*columns, strict=True))

    def at(self, time_min: float, places: int) -> Floats:
        """The product of the factors that are in force at each of the first places, without the closures."""
        factors = np.full(places, self.everywhere)
        holds = (self.from_min <= time_min) & (time_min < self.until_min) & (self.factor > 0) & (self.place < places)
        np.multiply.at(factors, self.place[holds], self.factor[holds])
        return factors


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a traffic model is run in.

    `demand` holds one path or several, such as draws of noise, which share the rest. The places of `capacities` are the
    case's exits, then its bottlenecks, then its links. `behaviour` takes the place of the case's.
    """

    number: int
    name: str | None
    weight: float
    demand: Scenarios
    capacities: Capacities
    hazard: Hazard
    scaling: Scaling | None = None
    behaviour: Behaviour | None = None


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """The first has no name, and holds what all have in common. Each other has events or a hazard of its own.

    `foreseen` is what orders can allow for: the worst that may come, and then what is certain. It is empty where that
    is just the first scenario.
    """

    members: Sequence[Scenario]
    foreseen: Sequence[Scenario] = ()

    def __len__(self) -> int:
        return len(self.members)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.members)

    def __getitem__(self, number: int) -> Scenario:
        return self.members[number]

    @cached_property
    def weights(self) -> Floats:
        return np.array([scenario.weight for scenario in self])

    @property
    def possible(self) -> list[Scenario]:
        """Those that have any weight."""
        return [scenario for scenario in self if scenario.weight]

    @cached_property
    def _numbers(self) -> dict[str | None, int]:
        return {scenario.name: scenario.number for scenario in self}

    def of(self, paths: Scenarios) -> Ints:
        """The scenario that each path of demand belongs to."""
        if not paths.names:
            return np.zeros(len(paths), dtype=np.int64)
        return np.array([self._numbers.get(name, 0) for name in paths.names], dtype=np.int64)

    def with_demand(self, paths: Scenarios) -> list[Scenario]:
        """The scenarios in which to run these paths, in their order."""
        numbers = self.of(paths)
        if not np.ptp(numbers):
            return [replace(self[numbers[0]], demand=paths)]
        starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
        spans = zip(starts, [*starts[1:], None], strict=True)
        return [replace(self[numbers[start]], demand=paths.part(slice(start, end))) for start, end in spans]
