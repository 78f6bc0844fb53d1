"""The estimate and the forecast where the whole state of a reservoir is measured, so that no ensemble is needed."""

from __future__ import annotations

import dataclasses
import math
from statistics import NormalDist

import numpy as np

from ocp.evaluation import sampling
from ocp.models.scenarios import noise
from ocp.models.scenarios.scenario import Scaling
from ocp.models.schedule import Schedule
from ocp.models.traffic import Orders, Setup
from ocp.mpc.assessment import Estimate, Forecast, Range
from ocp.mpc.estimation.days import capacity_of
from ocp.mpc.estimation.homes import Census
from ocp.mpc.estimation.outcomes import Outcome, forecast_of, outcome_of
from ocp.mpc.situation import Situation

_DEVIATIONS = NormalDist().inv_cdf(0.95)
# However wild the noise, the ends of the interval stay within a factor of 20.
_MOST_DOUBT = 3.0


def measured_estimate(situation: Situation, census: Census) -> Estimate:
    """Demand is as counted. One state says nothing of capacity, which keeps its doubt."""
    demand, doubt = situation.case.demand, capacity_of(_DEVIATIONS)
    total = float(census.factors @ demand.zone_vehicles) / demand.vehicles
    return Estimate(
        demand=Range(total, total, total),
        zones={zone: Range(own, own, own) for zone, own in zip(demand.zones, census.factors.tolist(), strict=True)},
        capacity=Range(1.0, 1 / doubt, doubt),
        alarms=census.alarms(situation.case, situation.issued, situation.now_min),
    )


def measured_forecast(situation: Situation, future: Schedule) -> Forecast:
    """From the measured traffic on, with the ratio of demand to capacity at each end of its interval."""
    case, departures = situation.case, situation.departures(future)
    model = dataclasses.replace(case.reservoir_model, measured=(situation.traffic, departures))
    edges_min, none = sampling.clock_min(case), np.zeros(0)

    def outcome(capacity: float) -> Outcome:
        scaling = Scaling(capacity, none.astype(np.int64), none, none, none)
        run = model.start(
            dataclasses.replace(case.scenarios[0], demand=noise.CERTAIN, scaling=scaling), Setup(edges_min)
        )
        run.order(Orders(future))
        run.advance(math.inf)
        return outcome_of(case, run.record(), departures, edges_min)

    left_min = float(departures.end_min.max(initial=situation.now_min)) - situation.now_min
    drift = _DEVIATIONS * case.uncertainty.sigma * math.sqrt(left_min / 2)
    doubt = math.exp(min(math.hypot(math.log(capacity_of(_DEVIATIONS)), drift), _MOST_DOUBT))
    return forecast_of(case, [outcome(1.0)], [outcome(1 / doubt), outcome(doubt)])
