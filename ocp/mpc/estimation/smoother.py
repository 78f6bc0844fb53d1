"""An iterative ensemble smoother: randomised maximum likelihood with the ensemble's slopes (Gu and Oliver 2007).

Each member fits the readings with errors of its own, from a prior draw of its own. The fitted members are then nearly
draws from the posterior. The first has no errors and starts from the case, so it is the likeliest day.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Bools, Floats

# Beyond this many standard errors, a misfit counts in proportion and no longer squared (Huber 1964).
_HUBER = 2.0
# A member is run again only if that promises to lower its cost by this much, which is two standard errors.
_LEAST_GAIN = 4.0
# The likeliest day moves only for this gain, which is Akaike's price of one parameter. Less is the readings' noise.
_MOVING_GAIN = 2.0
# Slopes hold only nearby, so no parameter moves by more than this many of its prior deviations at once.
_LONGEST_STEP = 2.0
# The rounds of one fit: whether a member steps from the best one's place or its own, and what part of the way.
_ROUNDS = ((False, 1.0), (True, 1.0), (True, 0.4), (True, 0.1), (False, 0.5), (True, 1.0), (False, 0.3))
_LEAST_ROUNDS, _REWEIGHTINGS = 4, 3


def costs(offsets: Floats, misfits: Floats) -> Floats:
    """Twice the negative logarithm of the posterior, from each member's offset from its prior and its misfits."""
    size = np.abs(misfits)
    losses = np.where(size < _HUBER, size**2, 2 * _HUBER * size - _HUBER**2)
    return np.asarray((offsets**2).sum(axis=-1) + losses.sum(axis=-1))


def slopes_of(members: Floats, misfits: Floats, is_free: Bools) -> Floats:
    """The misfits' regression on the parameters, as [misfit, parameter]. Members that fit far worse count for less."""
    size = (misfits**2).sum(axis=1) + 1.0
    weights = np.minimum(np.median(size) / size, 1.0)
    inputs = (members - np.average(members, 0, weights)) * is_free
    outputs = misfits - np.average(misfits, 0, weights)
    # The ridge keeps the simulator's own chance out of directions in which the members hardly differ.
    normal = inputs.T @ (weights[:, None] * inputs) + 1e-3 * len(members) * np.eye(members.shape[1])
    return np.asarray(np.linalg.solve(normal, inputs.T @ (weights[:, None] * outputs)).T)


def steps(slopes: Floats, offsets: Floats, misfits: Floats) -> Floats:
    """For each member, the step to its least cost if the misfits were linear."""
    step: Floats = np.zeros(offsets.shape)
    for _ in range(_REWEIGHTINGS):
        weights = _HUBER / np.maximum(np.abs(misfits + step @ slopes.T), _HUBER)
        curvature = (weights[:, None, :] * slopes.T) @ slopes + np.eye(offsets.shape[1])
        gradient = offsets + (weights * misfits) @ slopes
        step = np.asarray(np.linalg.solve(curvature, -gradient[..., None])[..., 0], dtype=np.float64)
    return np.asarray(step * _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP))


class Fit(NamedTuple):
    """Members, and their misfits without errors of their own."""

    members: Floats
    misfits: Floats

    @property
    def cost(self) -> float:
        """That of the likeliest day."""
        return float(costs(self.members[0], self.misfits[0]))


def fitted(
    members: Floats, priors: Floats, errors: Floats, is_free: Bools, misfits_of: Callable[[Floats], Floats]
) -> Fit:
    """The members after some rounds of Gauss-Newton steps. A step is kept only if it lowers its member's cost."""
    members = np.where(is_free, members, priors)
    misfits = misfits_of(members)
    before = Fit(members.copy(), misfits.copy())
    worthwhile = np.append(_MOVING_GAIN / 2, np.full(len(members) - 1, _LEAST_GAIN))
    for number, (is_from_best, part) in enumerate(_ROUNDS):
        own = costs(members - priors, misfits + errors)
        slopes = slopes_of(members, misfits, is_free)
        start = np.full(len(members), costs(members, misfits).argmin()) if is_from_best else np.arange(len(members))
        offsets, linear = members[start] - priors, misfits[start] + errors
        step = part * steps(slopes, offsets, linear)
        (tried,) = np.nonzero(costs(offsets + step, linear + step @ slopes.T) < own - worthwhile)
        if not tried.size:
            continue
        trials = (members[start] + step)[tried]
        found = misfits_of(trials)
        gains = own[tried] - costs(trials - priors[tried], found + errors[tried])
        members[tried[gains > 0]], misfits[tried[gains > 0]] = trials[gains > 0], found[gains > 0]
        if number >= _LEAST_ROUNDS - 1 and gains[gains > 0].sum() < _MOVING_GAIN * len(members):
            break
    best = int(costs(members, misfits).argmin())
    likeliest = Fit(members[best:], misfits[best:])
    likeliest = likeliest if likeliest.cost < before.cost - _MOVING_GAIN else before
    members[0], misfits[0] = likeliest.members[0], likeliest.misfits[0]
    return Fit(members, misfits)
