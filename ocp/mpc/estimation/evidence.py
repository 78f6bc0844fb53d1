"""Readings as evidence: which can be trusted, and how far a simulated day is from them."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded, solve_triangular

from ocp.models.arrays import Bools, Floats
from ocp.mpc.estimation.days import PLATOONS
from ocp.mpc.estimation.outcomes import Outcome
from ocp.mpc.estimation.sensors import COUNT, Sensor, Series
from ocp.problem.case import Case

# A difference of this many standard deviations is no chance.
SIGNIFICANT = 3.0
# Traffic may pass a counter this much sooner or later than in the model, or this share of a very short day.
_TIMING_MIN, _TIMING_SHARE = 0.5, 1 / 120
# The same on a road. Who goes first where queues merge moves a road's traffic in time, but not that of their exit.
_ROAD_TIMING_MIN, _ROAD_TIMING_SHARE = 2.0, 1 / 60
# Besides, a count is off by this share of itself, and by this many vehicles.
_COUNT_SHARE, _COUNT_FLOOR = 0.01, 2.0
# Errors of flow add up: they reach the error of timing after this many times its length.
_DRIFT_TIMINGS = 25
# A count is impossible if it gains this many times what its site can carry, or falls. Either may be off by this share.
_MOST_FLOW, _SLACK_SHARE = 1.5, 0.05
# No road is driven at this many times its limit. Where a queue ends is hard to model, so a speed's logarithm is off by
# this much, and all speeds below the last count as standing.
_MOST_SPEED, _SPEED_ERROR, _STANDING_KMH = 2.0, 0.5, 2.0
# Platoons make some queues too long, and those stay so. That adds up to this error, for this share of the day.
_LASTING_ERROR, _LASTING_SHARE = 0.4, 1 / 4


class Track:
    """One sensor's readings as spells, each with the count that it gained or the logarithm of its mean speed.

    `is_used` marks those that are evidence. A count that stands still is not, at first: a dead counter shows the same.
    """

    def __init__(self, sensor: Sensor, series: Series, case: Case, span_min: float, interval_min: float) -> None:
        self.sensor, self.site, self.is_count = sensor, sensor.site, sensor.quantity == COUNT
        self.heard_min = series.heard_min
        self._timing_min = min(_TIMING_MIN, _TIMING_SHARE * span_min)
        if self.site.kind != "exit":
            self._timing_min = min(_ROAD_TIMING_MIN, _ROAD_TIMING_SHARE * span_min)
        # Closer readings would share their errors, so the last in each stretch of time stands for all.
        stretch = np.ceil(series.times_min / max(interval_min / 2, span_min / 100) - 1e-9)
        is_last = np.append(np.diff(stretch) > 0, True)
        times_min, values = series.times_min[is_last], series.values[is_last]
        if self.is_count:
            self._read_counts(times_min, values, case, span_min)
        else:
            self._read_speeds(times_min, values, case, span_min, interval_min)
        self.is_used: Bools = ~self.is_impossible & ~self.is_still

    def _read_counts(self, times_min: Floats, counts: Floats, case: Case, span_min: float) -> None:
        if times_min[0] > 0:
            times_min, counts = np.append(0.0, times_min), np.append(0.0, counts)
        self.from_min, self.until_min, self.seen = times_min[:-1], times_min[1:], np.diff(counts)
        slack = _SLACK_SHARE * counts[:-1] + SIGNIFICANT * _COUNT_FLOOR
        most = np.minimum(
            _MOST_FLOW * self._capacity_vpm(case) * np.diff(times_min), SIGNIFICANT * case.demand.vehicles
        )
        self.is_still: Bools = self.seen == 0
        self.is_impossible: Bools = (self.seen < -slack) | (self.seen > most + slack)
        has_jumped = self.is_impossible.copy()
        for spell in range(1, self.seen.size):
            # After a jump, nobody knows what it counts from until it has moved again.
            self.is_impossible[spell] |= has_jumped[spell - 1] or (
                self.is_impossible[spell - 1] and self.is_still[spell]
            )
        flows_vpm = self.seen / np.maximum(np.diff(times_min), self._timing_min)
        least_vpm = case.demand.vehicles / span_min / (4 * max(len(case.exits), 1))
        self._timing_error = self._timing_min * float(flows_vpm[~self.is_impossible].max(initial=least_vpm))
        counted = np.cumsum(self.seen * ~self.is_impossible)
        self._variance = self._timing_error**2 + (_COUNT_SHARE * counted) ** 2 + _COUNT_FLOOR**2

    def _capacity_vpm(self, case: Case) -> float:
        """The most that its site carries in any scenario."""
        most_vph = case.scenarios[0].capacities.usual_vph.copy()
        for scenario in case.scenarios:
            np.maximum.at(most_vph, scenario.capacities.place, scenario.capacities.capacity_vph)
        own_vph = most_vph[self.site.places(case)]
        combined_vph = own_vph.sum() if self.site.kind == "exit" else own_vph.max()
        return float(combined_vph / 60 / min(case.demand.zone_pce.min(), 1.0)) if own_vph.size else np.inf

    def _read_speeds(
        self, times_min: Floats, speeds_kmh: Floats, case: Case, span_min: float, interval_min: float
    ) -> None:
        assert case.streets is not None
        limits_kmh = case.streets.links.speed_kmh[list(self.site.links(case))]
        self._free_kmh = float(limits_kmh.mean())
        self.from_min, self.until_min = np.maximum(times_min - interval_min, 0.0), times_min
        self.seen = np.log(np.maximum(speeds_kmh, _STANDING_KMH))
        # Many detectors show 0 when nobody passes.
        self.is_still = (speeds_kmh == 0) | (times_min == 0)
        self.is_impossible = speeds_kmh > _MOST_SPEED * limits_kmh.max()
        likeness = np.exp(-np.abs(times_min[:, None] - times_min) / (_LASTING_SHARE * span_min))
        lasting_error = _LASTING_ERROR * max(1 - PLATOONS / case.demand.vehicles, 0.0)
        self._covariance = _SPEED_ERROR**2 * np.eye(times_min.size) + lasting_error**2 * likeness

    def expected(self, outcome: Outcome) -> Floats:
        """What a simulated day shows in each spell."""
        if self.is_count:
            return outcome.gained(self.site, self.from_min, self.until_min)
        km, minutes = (outcome.gained(self.site, self.from_min, self.until_min, total) for total in (2, 3))
        speeds_kmh = np.divide(60 * km, minutes, out=np.full(km.size, self._free_kmh), where=minutes > 0)
        return np.asarray(np.log(np.maximum(speeds_kmh, _STANDING_KMH)))

    def error(self, first: int) -> float:
        """The standard deviation of the sum over the spells from this one on."""
        if not self.is_count:
            return float(np.sqrt(self._covariance[first:, first:].sum()))
        drift = self._drift(self.until_min[-1] - self.from_min[first])
        return float(np.sqrt(2 * self._variance[-1] + drift))

    def _drift(self, minutes: Floats | float) -> Floats | float:
        return self._timing_error**2 * minutes / (_DRIFT_TIMINGS * self._timing_min)

    @property
    def still_from(self) -> int:
        """The first of the spells in which it has stood still until now. Their number, if it has not."""
        return int(np.flatnonzero(~self.is_still).max(initial=-1)) + 1

    def sift(self, likeliest: Outcome) -> None:
        """Settle which counts to use, by the day that was likeliest before them."""
        if not self.is_count:
            return
        missing = self.expected(likeliest) - self.seen
        # A pause is believed once the counter has moved on from it without a jump, or if nobody was expected.
        is_pause = self.is_still & ~self.is_impossible
        pause = np.cumsum(~is_pause)
        has_moved_on = np.append(~self.is_impossible[~is_pause], False)[pause]
        self.is_used |= is_pause & (has_moved_on | (np.bincount(pause, missing * is_pause)[pause] <= _COUNT_FLOOR))
        if self.still_from:
            self.is_used[self.still_from - 1] &= not self._may_be_dying(missing)

    def _may_be_dying(self, missing: Floats) -> bool:
        """Whether the last count that moved falls short, and no other bears it out.

        A counter that dies between two readings shows just that. It would pass for a zone with few vehicles.
        """
        last = self.still_from - 1
        if last < self.seen.size - 1:
            return bool(missing[last:].sum() > SIGNIFICANT * self.error(last))
        is_short = missing > SIGNIFICANT * self.error(-1)
        return bool(is_short[last] and not (last and (is_short[last - 1] or self.is_still[last - 1])))

    @cached_property
    def _cholesky(self) -> Floats:
        """The factor of the used spells' covariance. That of counts is in bands: spells that meet share one reading."""
        (used,) = np.nonzero(self.is_used)
        if not self.is_count:
            return np.asarray(np.linalg.cholesky(self._covariance[np.ix_(used, used)]))
        at_start, at_end = np.append(0.0, self._variance)[used], self._variance[used]
        diagonal = at_start + at_end + self._drift((self.until_min - self.from_min)[used])
        return np.asarray(cholesky_banded([diagonal, -at_end * np.append(np.diff(used) == 1, False)], lower=True))

    def misfits(self, outcomes: Sequence[Outcome]) -> Floats:
        """Each day less the readings, in independent standard errors, as [day, used spell]."""
        differences = (np.array([self.expected(own) for own in outcomes]) - self.seen)[:, self.is_used]
        if not self.is_used.any():
            return np.asarray(differences)
        if not self.is_count:
            return np.asarray(solve_triangular(self._cholesky, differences.T, lower=True).T)
        return np.asarray(solve_banded((1, 0), self._cholesky, differences.T).T)

    def draws(self, members: int, seed: int) -> Floats:
        """Standard normal numbers of that shape. Those of a spell stay the same as more are read."""
        rng = np.random.default_rng([seed, zlib.crc32(repr(self.sensor).encode())])
        return np.asarray(rng.standard_normal((self.seen.size, members))[self.is_used].T)

    def is_stuck(self, outcome: Outcome) -> bool:
        """Whether the count stands still, though traffic passes on this day."""
        first = self.still_from
        if not self.is_count or first == self.seen.size or self.is_impossible[-1]:
            return False
        return bool(self.expected(outcome)[first:].sum() > SIGNIFICANT * self.error(first))

    def has_slumped(self, outcome: Outcome) -> bool:
        """Whether the last count that moved is held back, and under half of this day's has passed since it began."""
        last = self.still_from - 1
        if not self.is_count or last < 0 or self.is_used[last] or self.is_impossible[last]:
            return False
        expected, seen = self.expected(outcome)[last:].sum(), self.seen[last]
        return bool(expected > max(2 * seen, seen + SIGNIFICANT * self.error(last)))

    def seems_stopped(self, outcome: Outcome) -> bool:
        """Whether, on this day, only a failure of the counter would explain its last readings."""
        return self.is_stuck(outcome) or self.has_slumped(outcome)

    def departure(self, outcome: Outcome) -> tuple[float, int]:
        """How far the readings have left a day, in standard errors, and the spell since when. It is a CUSUM test."""
        excess = np.cumsum(((self.seen - self.expected(outcome)) * self.is_used)[::-1])[::-1]
        scores = excess / [self.error(first) for first in range(excess.size)]
        first = int(np.abs(scores).argmax())
        return float(scores[first]), first
