"""What one simulated day shows to the sensors and how it ends, and the forecast that many such days make."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.models.traffic import Recording
from ocp.mpc.assessment import Alarm, Forecast, Range
from ocp.mpc.estimation.sensors import ALL_EXITS, Site
from ocp.problem.case import Case

# No model follows the streets exactly, so an interval is never narrower than this share. It is a floor, not a fit:
# a day in SUMO may differ by more, which the readings then show as less capacity.
_MODEL_ERROR = 0.03
# Under half a vehicle is rounding.
_LEAST_LOSS = 0.5


class Outcome(NamedTuple):
    """`totals` holds, for each watched site, a row of times and one of counts. A road has km and minutes too.

    The arrays run over zones. `is_stuck` says that the roads lock, or trap traffic that the model cannot name by zone.
    """

    totals: Mapping[Site, Floats]
    clear90_min: float
    clear100_min: float
    margin_min: Floats
    lost: Floats
    is_stuck: bool

    def gained(self, site: Site, from_min: Floats | float, until_min: Floats | float, total: int = 1) -> Floats:
        """By how much a total rises between these times."""
        times_min, values = self.totals[site][[0, total]]
        return np.asarray(np.interp(until_min, times_min, values) - np.interp(from_min, times_min, values))


def outcome_of(
    case: Case, recording: Recording, departures: Schedule, edges_min: Floats, watched: Sequence[Site] = ()
) -> Outcome:
    """`departures` are shares of the case's vehicles."""
    is_jammed = bool(recording.is_jammed[0])
    clear100_min = math.inf if is_jammed else float(recording.end_min[0])
    clear90_min = math.inf if is_jammed else min(float(recording.clear90_min[0]), clear100_min)
    if recording.use is None:
        margin_min, lost = _at_home(case, departures)
        is_stuck = not recording.is_all_out[0]
    else:
        margin_min = recording.figures["zone_spare_min"][0]
        lost = recording.use.zone_losses.sum(axis=0)
        is_stuck = is_jammed
    return Outcome(_totals(case, recording, edges_min, watched), clear90_min, clear100_min, margin_min, lost, is_stuck)


def _at_home(case: Case, departures: Schedule) -> tuple[Floats, Floats]:
    """Without streets, the hazard can only catch people at home."""
    demand, rows = case.demand, case.demand.columns
    hazard_min, margin_min = np.full((2, len(demand.zones)), math.inf)
    np.minimum.at(hazard_min, rows.zone[rows.usual], rows.hazard_min[rows.usual])
    departures = departures.select(departures.vehicles(demand) > 0)
    zone = demand.stream_zone[departures.stream]
    spare_min = hazard_min[zone] - departures.end_min
    np.minimum.at(margin_min, zone, spare_min)
    late = np.clip(-spare_min / np.maximum(departures.end_min - departures.start_min, 1e-9), 0, 1)
    return margin_min, np.bincount(zone, late * departures.vehicles(demand), len(demand.zones)).astype(np.float64)


def _totals(case: Case, recording: Recording, edges_min: Floats, watched: Sequence[Site]) -> dict[Site, Floats]:
    used = min(int(np.searchsorted(edges_min, recording.end_min[0])) + 1, edges_min.size - 1)
    # A series holds means over intervals, which are near its values at their middles.
    middles_min = (edges_min[:used] + edges_min[1 : used + 1]) / 2

    def series(name: str) -> Floats:
        found = recording.series(name, used)
        assert found is not None
        return np.asarray(found[0])

    counts: dict[Site, Floats] = {}
    if ALL_EXITS in watched:
        counts[ALL_EXITS] = series("departed") - series("driving") - series("exit_queue").sum(axis=0)
    if any(site.kind == "exit" and site.name for site in watched):
        counts |= {Site("exit", way.name): own for way, own in zip(case.exits, series("exit_out"), strict=True)}
    totals = {site: np.insert(np.array([middles_min, own]), 0, 0.0, axis=1) for site, own in counts.items()}
    if recording.road_totals is not None:
        roads = (site for site in watched if site.kind != "exit")
        read = recording.road_totals[: edges_min.size]
        totals |= {site: np.vstack([edges_min[: len(read)], read[:, :, i].T]) for i, site in enumerate(roads)}
    return totals


def range_of(values: Sequence[float] | Floats, others: Sequence[float] | Floats = ()) -> Range:
    """The first value is the likeliest, and the rest are draws. The interval takes in all of `others`."""
    bounds = [np.quantile(values, 0.05, method="lower"), np.quantile(values, 0.95, method="higher")]
    held = [values[0], *bounds, *others]
    return Range(float(values[0]), float(min(held)), float(max(held)))


def forecast_of(case: Case, drawn: Sequence[Outcome], others: Sequence[Outcome]) -> Forecast:
    """From the likeliest day and then some draws, and from `others` that the readings cannot rule out."""

    def time_range(name: str) -> tuple[float, float]:
        _, low_min, high_min = range_of(*([getattr(own, name) for own in some] for some in (drawn, others)))
        return low_min * (1 - _MODEL_ERROR), high_min * (1 + _MODEL_ERROR)

    likeliest, zones = drawn[0], case.demand.zones
    margins_min = np.array([own.margin_min for own in (*drawn, *others)])
    margins = {
        zones[zone]: range_of(margins_min[: len(drawn), zone], margins_min[len(drawn) :, zone])
        for zone in np.flatnonzero(np.isfinite(margins_min).any(axis=0))
    }
    lost = {zones[zone]: float(likeliest.lost[zone]) for zone in np.flatnonzero(likeliest.lost >= _LEAST_LOSS)}
    alarms = [_loss_alarm(case, zone, vehicles) for zone, vehicles in lost.items()]
    if likeliest.is_stuck:
        text = "On the present plan the roads lock or close, and some never get out. Hold back whoever can wait."
        alarms.append(Alarm("gridlock", "", text))
    return Forecast(
        clear90_min=likeliest.clear90_min,
        clear100_min=likeliest.clear100_min,
        clear90_range_min=time_range("clear90_min"),
        clear100_range_min=time_range("clear100_min"),
        margins_min=margins,
        lost_vehicles=lost,
        alarms=tuple(alarms),
    )


def _loss_alarm(case: Case, zone: str, vehicles: float) -> Alarm:
    fate = "will not beat the hazard" if case.has_hazard else "will not get out"
    text = (
        f"Zone {zone} {fate}: on the present plan, about {max(vehicles, 1):,.0f} of its vehicles are caught or trapped."
    )
    return Alarm("hazard", zone, text)
