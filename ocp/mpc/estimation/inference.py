"""Fitting an ensemble to the evidence, and looking for the incident that explains what is left.

The search is a generalised likelihood ratio test (Willsky and Jones 1976): each incident is tried on the likeliest day,
and is believed if it gains more than its rarity costs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.mpc.estimation import smoother
from ocp.mpc.estimation.days import (
    CLOSURE,
    DROP,
    MOST_INCIDENTS,
    UNASKED,
    Days,
    Incident,
    Story,
    likely_scenarios,
    size_index,
)
from ocp.mpc.estimation.evidence import Track
from ocp.mpc.estimation.outcomes import Outcome
from ocp.mpc.estimation.sensors import Site
from ocp.mpc.estimation.smoother import Fit

# Twice the logarithm of the odds against one incident at one site, 1,100 to 1, and against a stuck counter, 150 to 1.
INCIDENT_COST, STUCK_COST = 14.0, 10.0
# The parameters of the sizes that are tried: a quarter and two thirds. The fit finds the rest.
_SIZES = (-1.1, 0.7)
# So many of the best incidents are tried again, this many intervals from the first guess of when they began.
_SHORTLIST, _SHIFTS = 3, (-4.0, -2.0, -1.0, -0.5, 0.5, 1.0)
# To bound its time, a search tries the sites of the most surprising sensors, and the largest zones: so many of each.
_MOST_SENSORS, _MOST_ZONES = 8, 40


class Guess(NamedTuple):
    """A story, and the member on which it is tried."""

    story: Story
    member: Floats


class Inference:
    """The work of one update, on evidence that stays the same. `priors` holds each member's draw."""

    def __init__(self, days: Days, tracks: Sequence[Track], priors: Floats, seed: int) -> None:
        self._days, self._tracks, self._priors = days, tracks, priors
        self._errors = np.hstack([np.zeros((len(priors), 0)), *(track.draws(len(priors), seed) for track in tracks)])
        self._errors[0] = 0.0

    def _misfits(self, outcomes: Sequence[Outcome]) -> Floats:
        return np.hstack([np.zeros((len(outcomes), 0)), *(track.misfits(outcomes) for track in self._tracks)])

    def fitted(self, members: Floats, story: Story) -> Fit:
        def misfits_of(some: Floats) -> Floats:
            return self._misfits(self._days.outcomes(some, story))

        return smoother.fitted(members, self._priors, self._errors, self._days.is_free(story), misfits_of)

    def _rarity(self, story: Story, outcome: Outcome) -> float:
        """What it costs to believe in its incidents, in its scenario, and in the stuck counters that it leaves."""
        weights = self._days.case.scenarios.weights
        stuck = sum(track.seems_stopped(outcome) for track in self._tracks)
        odds = weights.max() / max(weights[story.scenario], 1e-9)
        return INCIDENT_COST * len(story.incidents) + STUCK_COST * stuck + 2 * math.log(odds)

    def cost(self, guess: Guess) -> float:
        """Lower is likelier."""
        (outcome,) = self._days.outcomes([guess.member], guess.story)
        return float(smoother.costs(guess.member, self._misfits([outcome])[0])) + self._rarity(guess.story, outcome)

    def doubles(self, likeliest: Guess) -> list[Guess]:
        """The stories that are always worth a look: another scenario, and a closure where a counter is stuck."""
        story, member = likeliest
        others = (number for number in likely_scenarios(self._days.case) if number != story.scenario)
        guesses = [Guess(story._replace(scenario=number), member) for number in others]
        (outcome,) = self._days.outcomes([member], story)
        for track in self._tracks:
            if track.site in self._days.closable and track.seems_stopped(outcome):
                guesses += _added(likeliest, CLOSURE, track.site, _stopped_min(track, outcome))
        return guesses

    def searched(self, members: Floats, story: Story, waiting: Sequence[str], interval_min: float) -> Guess:
        """The best change to a story, as far as the members' slopes tell. `waiting` zones come largest first."""
        likeliest, days = Guess(story, members[0]), self._days
        outcomes = days.outcomes(members, story)
        slopes = smoother.slopes_of(members, self._misfits(outcomes), days.is_free(story))
        departures = [(*track.departure(outcomes[0]), track) for track in self._tracks]
        departures.sort(key=lambda own: -abs(own[0]))
        suspects = {*days.outline.sites, *(own.site for _, _, own in departures[:_MOST_SENSORS])}
        sites = [site for site in days.closable if site in suspects]
        _, first, track = departures[0]
        onset_min, now_min = float(track.from_min[first]), float(track.until_min[-1])

        def ranked(guesses: list[Guess]) -> list[Guess]:
            tried = np.array([guess.member for guess in guesses])
            found = days.outcomes(tried, [guess.story for guess in guesses])
            misfits = self._misfits(found)
            step = smoother.steps(slopes, tried, misfits)
            total = smoother.costs(tried + step, misfits + step @ slopes.T)
            total += [self._rarity(guess.story, outcome) for guess, outcome in zip(guesses, found, strict=True)]
            return [guesses[i] for i in np.argsort(total, kind="stable")]

        guesses = [likeliest, *self.doubles(likeliest)]
        has_excess = any(score > 1 for score, _, _ in departures)
        guesses += _new(likeliest, onset_min, sites, waiting[:_MOST_ZONES] if has_excess else ())
        for incident in story.incidents:
            guesses += _revised(likeliest, incident, onset_min, sites)
        shortlist = ranked(guesses)[:_SHORTLIST]
        return ranked([*shortlist, *(own for guess in shortlist for own in _shifted(guess, interval_min, now_min))])[0]

    def started(self, members: Floats, story: Story, guess: Guess) -> Floats:
        """The members from which to fit a new story. They spread round the guess in the size of any new incident."""
        started = members.copy()
        for incident in set(guess.story.incidents) - set(story.incidents):
            size = size_index(incident.slot)
            started[:, size] = guess.member[size] + self._priors[:, size] / 2
        return started


def _new(guess: Guess, from_min: float, sites: Sequence[Site], waiting: Sequence[str]) -> Iterator[Guess]:
    for site in sites:
        yield from _added(guess, CLOSURE, site, from_min)
        yield from _added(guess, DROP, site, from_min)
    for zone in waiting:
        yield from _added(guess, UNASKED, Site("zone", zone), from_min, _SIZES[1:])
    if waiting:
        yield from _added(guess, UNASKED, Site("zone", ""), 0.0)


def _revised(guess: Guess, incident: Incident, onset_min: float, sites: Sequence[Site]) -> Iterator[Guess]:
    """It never happened, it was something else, or it is over."""
    others = tuple(own for own in guess.story.incidents if own != incident)
    member = guess.member.copy()
    member[size_index(incident.slot)] = 0.0
    without = Guess(guess.story._replace(incidents=others), member)
    yield without
    if incident == guess.story.incidents[-1]:
        yield from _new(without, incident.from_min, sites, ())
    if incident.kind != UNASKED and onset_min > incident.from_min:
        ended = incident._replace(until_min=onset_min)
        yield guess._replace(story=guess.story._replace(incidents=(*others, ended)))


def _added(guess: Guess, kind: str, site: Site, from_min: float, sizes: Sequence[float] = _SIZES) -> list[Guess]:
    """The guess with one more incident, in each size."""
    incidents = guess.story.incidents
    slots = sorted(set(range(MOST_INCIDENTS)) - {own.slot for own in incidents})
    if not slots:
        return []
    story = guess.story._replace(incidents=(*incidents, Incident(kind, site, from_min, math.inf, slots[0])))
    is_size = np.arange(guess.member.size) == size_index(slots[0])
    return [Guess(story, np.where(is_size, size, guess.member)) for size in ((0.0,) if kind == CLOSURE else sizes)]


def _shifted(guess: Guess, interval_min: float, now_min: float) -> list[Guess]:
    """The guess with its last incident begun at other times, and at time 0."""
    if not guess.story.incidents:
        return []
    *others, last = guess.story.incidents
    times_min = np.unique(np.maximum(np.append(last.from_min + interval_min * np.array(_SHIFTS), 0.0), 0.0))
    moved = (last._replace(from_min=own) for own in times_min[times_min < min(now_min, last.until_min)].tolist())
    return [guess._replace(story=guess.story._replace(incidents=(*others, own))) for own in moved]


def _stopped_min(track: Track, outcome: Outcome) -> float:
    """When a count came to a stand, if it ran as on this day until then."""
    last = track.still_from - 1
    if last < 0:
        return 0.0
    part = np.clip(track.seen[last] / max(track.expected(outcome)[last], 1e-9), 0, 1)
    return float(track.from_min[last] + part * (track.until_min[last] - track.from_min[last]))
