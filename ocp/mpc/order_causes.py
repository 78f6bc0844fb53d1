"""When the orders policy plans again."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.mpc.assessment import Estimate, Forecast
from ocp.mpc.memory import Memory
from ocp.mpc.news import News
from ocp.problem.case import Case

# The plan in hand stays until there is news, or the estimate of demand has moved by this share. A road's capacity and
# the share who do not wait must move twice as far, and the time to respond by the second share of an interval.
_DRIFT, _RESPONSE_DRIFT = 0.04, 0.2
_RESPONSE, _UNPROMPTED, LOST, HELD = "response_min", "the share who do not wait", "lost_vehicles", "held"
_MARGIN = "margin_min"


def figures_of(case: Case, estimate: Estimate, forecast: Forecast | None, now_min: float) -> dict[str, float]:
    """What is watched beside demand, as differences from the case, and the dangers in the forecast."""
    figures = {LOST: sum(forecast.lost_vehicles.values()) if forecast else 0.0, HELD: float(estimate.is_doubtful)}
    if (
        margins_min := [own.value for own in forecast.margins_min.values() if 0 <= own.value < math.inf]
        if forecast
        else []
    ):
        figures[_MARGIN] = min(margins_min)
    if estimate.response_min is not None:
        figures[_RESPONSE] = estimate.response_min.value - case.behaviour.mean_lag_min
    if estimate.unprompted_share is not None:
        figures[_UNPROMPTED] = estimate.unprompted_share.value - case.behaviour.unprompted_share
    for event in sorted(estimate.events, key=lambda event: event.at_min):
        if (event.until_min or math.inf) > now_min:
            figures[event.place] = (event.factor or 0.0) - 1
    return figures | {f"zone {own.zone!r}": float(own.share > 0.5) for own in estimate.unasked}


def with_first_dangers(planned: Mapping[str, float], figures: Mapping[str, float]) -> dict[str, float]:
    """The losses and the margin that the first plan has anyway are no reason to search again."""
    return {**{name: figures[name] for name in (LOST, _MARGIN) if name in figures}, **planned}


def cause_of(case: Case, memory: Memory, news: News, issued: Schedule, now_min: float) -> str:
    """What calls for a new plan, apart from the estimate."""
    if news != memory.news:
        return "there is news"
    demand = case.demand
    given, decided, due = (
        own.zone_totals(demand) for own in (issued, memory.issued, memory.issued.split_at(now_min)[0])
    )
    is_rerouted = ~np.isin(issued.stream, memory.issued.stream)
    if (given > decided + 1e-6).any() or (given < due - 1e-6).any() or is_rerouted.any():
        return "the orders given differ from those decided"
    return "the last search was not finished" if memory.stale_steps else ""


def drift_of(case: Case, memory: Memory, loads: Floats, figures: dict[str, float], interval_min: float) -> str:
    """How the day now looks unlike the one that was planned for, if it does."""
    if memory.planned_factors.size and not memory.planned_figures:
        # It was saved in format 1 or 2. The orders that are due go as stored, while its new estimator starts up.
        return ""
    planned = with_first_dangers(memory.planned_figures, figures)
    moved = {name: figures.get(name, 0.0) - planned.get(name, 0.0) for name in sorted(figures.keys() | planned.keys())}
    if moved.pop(LOST) > max(_DRIFT * planned[LOST], 0.5):
        return "more vehicles would be lost"
    if _MARGIN in figures and figures[_MARGIN] < planned[_MARGIN] / 2:
        return "the margin to the hazard has halved"
    moved.pop(_MARGIN, None)
    if moved.pop(HELD) < 0:
        return "the readings are no longer in doubt"
    if abs(moved.pop(_RESPONSE, 0.0)) > _RESPONSE_DRIFT * interval_min:
        return "people respond sooner or later than was thought"
    for name in (name for name, change in moved.items() if abs(change) > 2 * _DRIFT):
        return f"the estimate of {name} has changed"
    planned_loads = memory.planned_factors if memory.planned_factors.size else 1.0
    has_moved = np.abs(loads / planned_loads - 1) @ case.demand.zone_vehicles > _DRIFT * case.demand.vehicles
    return "the estimate of demand against capacity has changed" if has_moved else ""
