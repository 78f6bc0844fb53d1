"""A simulated world for a controller to act on, and what its detectors report."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ocp.errors import InputError, check_choice, check_count, check_number, checked_list
from ocp.evaluation import sampling
from ocp.evaluation.replay import summarise
from ocp.evaluation.scorer import Scorer
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.mpc.estimation.sensors import Site
from ocp.mpc.messages import Decision, Measurement, Reading
from ocp.mpc.world import World
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.outcome import Replay
from ocp.problem.plan import Plan
from ocp.problem.stresses import Stress, stressed
from ocp.solvers.solve import checked_case


class Plant:
    """A simulated day. It carries out decisions, and reports what a control room would see.

    By default that is the exact count at each exit, and nothing else.

    Args:
        case: What really happens. It can differ from the controller's case in anything but its zones and routes.
        seed: Chooses the scenario or the path of noise, the order of vehicles and the detectors' errors.
        stress: Changes to the case. Routes go round the case's own events, but know nothing of a stress's.
        scenario: The name of the case's scenario that happens. None draws one by its weight.
        roads: The names of roads, or the ids of links, that report their count and their mean speed.
        noise: The standard deviation of the relative error of each speed, and of what each count gains.
        delay_min: How old readings are when they are reported. They then come in `readings`, with their own times.
        dropout: The chance that a detector's reading is missing, from 0 to 1.
        dead: The minute from which each of these exits' or roads' detectors reads zero.
        reports_events: Whether events are reported once they have begun.
        reports_state: Whether the vehicles at home and on the road are reported too, exactly.
    """

    def __init__(
        self,
        case: Case,
        seed: int = 0,
        *,
        stress: Stress | None = None,
        scenario: str | None = None,
        roads: Sequence[str] = (),
        noise: float = 0.0,
        delay_min: float = 0.0,
        dropout: float = 0.0,
        dead: Mapping[str, float] | None = None,
        reports_events: bool = False,
        reports_state: bool = False,
    ) -> None:
        check_count("the seed", seed, at_least=0)
        check_number("noise", noise, at_least=0, at_most=1)
        check_number("delay_min", delay_min, at_least=0, at_most=MAX_TIME_MIN)
        check_number("dropout", dropout, at_least=0, at_most=1)
        if not isinstance(stress, Stress | None):
            raise InputError(f"stress must be a Stress, not {type(stress).__name__}")
        case = checked_case(case) if stress is None else stressed(checked_case(case), stress)
        self._roads = [
            _road(case, name) for name in checked_list("roads", [roads] if isinstance(roads, str) else roads, str)
        ]
        self._dead = dict(dead or {})
        for name, time_min in self._dead.items():
            check_choice("detector", name, ["", *(own.name for own in case.exits), *(own.name for own in self._roads)])
            check_number(f"the time at which detector {name!r} dies", time_min, at_least=0)
        self._rng = np.random.default_rng([seed, sampling.REPLICATE])
        self._demand = _drawn(case, scenario, seed, self._rng)
        self._sample = sampling.in_blocks(self._demand)._replace(draw=(seed, sampling.REPLAY))
        links = tuple(site.links(case) for site in self._roads)
        self._world = World(case, self._sample, self._demand, links)
        # Old readings come from a twin that runs behind.
        self._seen = World(case, self._sample, self._demand, links) if delay_min else self._world
        self._noise, self._delay_min, self._dropout = noise, delay_min, dropout
        self._reports_events, self._reports_state = reports_events, reports_state
        self._counts: dict[Site, tuple[float, float]] = {}
        self._driven: Floats = np.zeros((2, len(self._roads)))
        self._measurement = self._measured(0.0)

    @property
    def measurement(self) -> Measurement:
        """The latest measurement, which at first is that of time 0."""
        return self._measurement

    def step(self, decision: Decision) -> Measurement:
        """Carry out a decision.

        Args:
            decision: Its releases and gates are carried out until its `until_min`.

        Returns:
            What is reported at that time.

        Raises:
            InputError: If the decision ends in the past, or names a zone or route that the case lacks.
        """
        if not isinstance(decision, Decision):
            raise InputError(f"step takes a Decision, not {type(decision).__name__}")
        if decision.until_min < self._measurement.time_min:
            raise InputError(
                f"the decision ends at {decision.until_min:g} min, but it is {self._measurement.time_min:g}"
            )
        for world in {self._world, self._seen}:
            world.order([*decision.releases, *decision.gates])
        self._measurement = self._measured(decision.until_min)
        return self._measurement

    @property
    def plan(self) -> Plan:
        """The orders so far. Whoever has had none is released at the time of the latest measurement."""
        return self._world.plan(self._measurement.time_min)

    def replay(self) -> Replay:
        """The figures of the whole day under `plan`."""
        case = self._world.case
        return summarise(Scorer(case)(orders_for(case, self.plan), self._sample, keep_series=1))

    def _measured(self, now_min: float) -> Measurement:
        # In gridlock no state can be given, but the counters still show their last figures.
        state = self._world.measure(now_min) if self._reports_state else None
        events = self._world.begun(now_min) if self._reports_events else []
        read_min = now_min - self._delay_min
        readings = self._readings(read_min) if read_min >= 0 else []
        counted = {own.exit: own.count or 0.0 for own in readings if own.exit is not None and not self._delay_min}
        others = [own for own in readings if own.exit not in counted]
        return dataclasses.replace(state or Measurement(now_min), counted=counted, readings=others, events=events)

    def _readings(self, time_min: float) -> list[Reading]:
        seen = self._seen.observe(time_min, counts_only=True)
        counts = {site: true for site, (true, _) in self._counts.items()}
        speeds_kmh: dict[Site, float] = {}
        if seen is not None:
            counts |= {Site("exit", name): count for name, count in seen.counted.items()}
        if seen is not None and seen.road_totals is not None:
            counts |= zip(self._roads, seen.road_totals[0].tolist(), strict=True)
            km, minutes = (seen.road_totals[1:] - self._driven).tolist()
            self._driven = seen.road_totals[1:]
            speeds_kmh = {site: 60 * a / b for site, a, b in zip(self._roads, km, minutes, strict=True) if b > 0}
        readings = []
        for site, count in counts.items():
            count_error, speed_error = np.exp(self._noise * self._rng.standard_normal(2) - self._noise**2 / 2).tolist()
            true, shown = self._counts.get(site, (0.0, 0.0))
            shown = shown + (count - true) * count_error if self._noise else count
            self._counts[site] = count, shown
            is_alive = time_min < self._dead.get(site.name, math.inf)
            speed_kmh = is_alive * speeds_kmh[site] * speed_error if site in speeds_kmh else None
            if self._rng.random() >= self._dropout:
                readings.append(site.reading(time_min, count=is_alive * shown, speed_kmh=speed_kmh))
        return readings


def _road(case: Case, name: str) -> Site:
    is_link = case.streets is not None and name in case.streets.links.by_id and name not in case.streets.links.by_name
    site = Site("link" if is_link else "road", name)
    site.check(case)
    return site


def _drawn(case: Case, name: str | None, seed: int, rng: np.random.Generator) -> Scenarios:
    """One path of the case's demand."""
    own = case.uncertainty.scenarios
    if name is not None:
        check_choice("scenario", name, own.names if own else ())
    if own is None:
        return sampling.fresh(case, seed, count=1).blocks[0](math.inf)
    return own.each()[own.names.index(name) if name else rng.choice(len(own), p=own.weights)]
