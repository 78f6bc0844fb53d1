"""The alarms that follow from the sensors and the estimate, in plain words."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ocp.mpc.assessment import Alarm, Range
from ocp.mpc.estimation.evidence import Track
from ocp.mpc.estimation.outcomes import Outcome
from ocp.mpc.estimation.sensors import Site
from ocp.problem.case import Case

# One or two readings go missing often. A sensor is silent once it has missed this many.
_MISSED = 3
# A count is too low if it is so on this share of the days that fit the other readings.
_SURE = 0.75
# Readings this many standard errors from the best fit are unexplained.
_UNEXPLAINED = 5.0
# A road carries far less than it should below this share, if even the top of its interval is below the second.
_FAR_LESS, _SURELY_LESS = 0.8, 0.9


def sensor_alarms(
    case: Case, tracks: Sequence[Track], outcomes: Sequence[Outcome], now_min: float, interval_min: float
) -> list[Alarm]:
    """At most one for each sensor. The first outcome is the likeliest."""
    found = (_sensor_alarm(case, track, outcomes, now_min, interval_min) for track in tracks)
    return [alarm for alarm in found if alarm]


def _sensor_alarm(
    case: Case, track: Track, outcomes: Sequence[Outcome], now_min: float, interval_min: float
) -> Alarm | None:
    site, label = track.site, track.site.label(case)
    sensor = f"The counter at {label}" if track.is_count else f"The speed detector on {label}"
    usual_min = max(interval_min, float(np.median(np.diff(track.until_min, prepend=track.from_min[0]))))
    if now_min - track.heard_min > (_MISSED - 0.5) * usual_min:
        text = f"{sensor} has been silent since minute {track.heard_min:.4g}. Its traffic is unknown, and not zero."
        return Alarm("silent", site.name, text)
    if track.is_impossible[-1]:
        fault = "a count that fell, or rose faster than the road allows" if track.is_count else "an impossible speed"
        return Alarm("impossible", site.name, f"{sensor} has shown {fault}. It is ignored until it makes sense again.")
    if _is_sure(track.is_stuck, outcomes):
        missing = track.expected(outcomes[0])[track.still_from :].sum()
        text = (
            f"{sensor} has not moved since minute {track.from_min[track.still_from]:.4g}, though about {missing:,.0f} "
            "vehicles should have passed. Either it has failed, or the road is blocked. Have someone look, and report "
            "a closure if there is one."
        )
        return Alarm("stuck", site.name, text)
    if _is_sure(track.has_slumped, outcomes):
        last = track.still_from - 1
        text = (
            f"Only {track.seen[last]:,.0f} vehicles have passed {label} since minute {track.from_min[last]:.4g}, where "
            f"about {track.expected(outcomes[0])[last:].sum():,.0f} should have. Have someone look at the counter, "
            "and at the roads that lead there."
        )
        return Alarm("slump", site.name, text)
    score, first = track.departure(outcomes[0])
    if abs(score) < _UNEXPLAINED:
        return None
    words = ("less traffic", "more traffic") if track.is_count else ("lower speeds", "higher speeds")
    text = (
        f"{sensor} has shown far {words[score > 0]} since minute {track.from_min[first]:.4g} than the model can "
        "explain. Have someone look at it and at the roads that lead there, and do not rely on the forecast."
    )
    return Alarm("unexplained", site.name, text)


def _is_sure(holds: Callable[[Outcome], bool], outcomes: Sequence[Outcome]) -> bool:
    # A day on which the roads lock would call for an alarm too.
    return holds(outcomes[0]) and sum(own.is_stuck or holds(own) for own in outcomes) >= _SURE * len(outcomes)


def road_alarm(case: Case, site: Site | None, factor: Range, since_min: float) -> list[Alarm]:
    """One if a site, or without one all roads, carry far less than they should."""
    if factor.value >= _FAR_LESS or factor.high >= _SURELY_LESS:
        return []
    since = f" since about minute {since_min:.0f}" if since_min else ""
    if site is None:
        return [Alarm("road", "", f"All roads seem to carry only about {factor.value:.0%} of what they should.")]
    state = f"to carry only about {factor.value:.0%} of what it should" if factor.value else "to be blocked"
    text = f"The way through {site.label(case)} seems {state}{since}. Have someone look there and just before it."
    return [Alarm("road", site.name, text)]


def unasked_alarm(zone: str, share: float, since_min: float | None = None) -> Alarm:
    """For one zone or, without a name, for all. Only an inferred one has a time."""
    if not zone:
        return Alarm(
            "unasked", "", f"About {share:.0%} of all vehicles seem to have left without waiting for an order."
        )
    if since_min is None:
        return Alarm("unasked", zone, f"Zone {zone} is leaving unasked: about {share:.0%} of its vehicles have gone.")
    text = (
        f"Zone {zone}, or one that uses the same roads, seems to be leaving unasked since about minute "
        f"{since_min:.0f}. If it was given an order, record that."
    )
    return Alarm("unasked", zone, text)
