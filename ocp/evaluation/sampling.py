"""The scenarios of a case: small designed samples to optimise on, and fresh random ones to replay on."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ocp.errors import check_count
from ocp.models.arrays import Floats
from ocp.models.scenarios import noise
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.problem.case import Case

# Each use has its own random stream, so that none sees another's scenarios.
OPTIMISE, JUDGE, REPLAY, REPLICATE = range(4)
# The block of each use that places the vehicles on streets.
FLEET = 2**31
_EVEN_INTERVALS = 96
_REPLAY_SCENARIOS = 10_000
# A replay on streets drives about this many vehicles in all, in this many scenarios at least and at most.
_STREET_VEHICLES, _STREET_SCENARIOS = 1_000_000, (24, 100)


class Sample(NamedTuple):
    """Weighted scenarios in blocks. A block is drawn when called, as far as the time that it is given.

    On streets, `draw` is the seed and use that place the vehicles, and `most_units` puts them into platoons.
    """

    blocks: list[Callable[[float], Scenarios]]
    weights: Floats
    draw: tuple[int, int] = (0, JUDGE)
    most_units: int | None = None
    with_stragglers: bool = False


def clock_min(case: Case) -> Floats:
    """The times at which noise is sampled and replays are recorded: even at first, then ever wider.

    They depend on the case alone, so every plan meets the same scenarios.
    """
    even = np.linspace(0, 1, _EVEN_INTERVALS + 1)
    widening = (1 + 1 / 24) ** np.arange(1, 64)
    return case.time_scale_min * np.concatenate([even, widening, widening[-1] * 2.0 ** np.arange(1, 32)])


def generator(seed: int, use: int, block: int = 0) -> np.random.Generator:
    check_count("the seed", seed, at_least=0)
    return np.random.default_rng([seed, use, block])


def designed(case: Case, count: int, seed: int, use: int, until_min: float) -> Scenarios:
    """The user's own scenarios, or else a sample of this size. It is stratified, unless the settings say otherwise."""
    if not case.uncertainty.is_sampled:
        return case.uncertainty.scenarios or noise.CERTAIN
    if use == OPTIMISE and case.solver.sampling == "random":
        return independent(case, count, generator(seed, use), until_min)
    times_min = _until(clock_min(case)[::2], until_min)
    # A well-run release empties the homes in a little over half of the time scale.
    influence = np.maximum(1 - times_min / (0.6 * case.time_scale_min), 0.0)
    return noise.stratified_scenarios(case.uncertainty, case.demand, times_min, influence, count, generator(seed, use))


def independent(case: Case, count: int, rng: np.random.Generator, until_min: float) -> Scenarios:
    """Random paths of the case's noise, as far as a time."""
    return noise.random_scenarios(case.uncertainty, case.demand, _until(clock_min(case), until_min), count, rng)


def in_blocks(scenarios: Scenarios) -> Sample:
    """Given scenarios as a sample."""
    size = _block_size(scenarios.factors.shape[1], 64)
    parts = [scenarios.part(slice(i, i + size)) for i in range(0, len(scenarios), size)]
    return Sample([partial(lambda part, _: part, part) for part in parts], scenarios.weights)


def fresh(case: Case, seed: int, count: int | None = None) -> Sample:
    """The user's own scenarios, or else independent random ones."""
    check_count("the seed", seed, at_least=0)
    if not case.uncertainty.is_sampled:
        return in_blocks(case.uncertainty.scenarios or noise.CERTAIN)._replace(draw=(seed, REPLAY))
    # Large tables get fewer scenarios, which keeps a replay to seconds.
    usual = min(_REPLAY_SCENARIOS, max(500, 5_000_000 // len(case.demand.rows)))
    if case.model.moves_vehicles:
        usual = int(np.clip(_STREET_VEHICLES // case.demand.vehicles, *_STREET_SCENARIOS))
    count = count or case.solver.replay_scenarios or usual
    size = _block_size(noise.noise_groups(case.uncertainty, case.demand), 250)

    def draw(block: int, until_min: float) -> Scenarios:
        drawn = independent(case, size, generator(seed, REPLAY, block), until_min)
        wanted = count - block * size
        return drawn if wanted >= size else drawn.part(slice(wanted))

    return Sample(
        [partial(draw, block) for block in range(-(-count // size))], np.full(count, 1 / count), (seed, REPLAY)
    )


def _block_size(groups: int, most: int) -> int:
    return max(1, min(most, 10_000 // groups))


def _until(times_min: Floats, until_min: float) -> Floats:
    return times_min[: int(np.searchsorted(times_min, until_min)) + 1]


def with_short_replay(case: Case) -> Case:
    """The case for a solve whose plan is wanted, but whose figures are not shown."""
    return case.with_solver(replay_scenarios=4 if case.model.moves_vehicles else 500)


def are_alike(case: Case, last_departure_min: float) -> bool:
    """Whether all sampled scenarios are the same. Noise touches only those who wait, so they are if nobody does."""
    return not last_departure_min and case.uncertainty.is_sampled and not case.uncertainty.initial_sigma
