"""What counts of the vehicles at home say of each zone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.mpc.assessment import Alarm
from ocp.mpc.estimation.alarms import unasked_alarm
from ocp.mpc.estimation.evidence import SIGNIFICANT
from ocp.problem.case import Case

# A zone's count says something of its size while this share of it should be at home.
_TELLING = 0.05
# A zone is leaving unasked once it has lost this share, beyond what the case's own noise can take.
_LEAVING = 0.15


class Census(NamedTuple):
    """Each zone's vehicles as a multiple of the case's: as last counted, and as first. Both are empty until then.

    A controller of format 1 or 2 brings only the former, which then stand in until there are readings.
    """

    factors: Floats = np.zeros(0)
    first_factors: Floats = np.zeros(0)

    def after(self, case: Case, waiting: Floats, orders: Schedule, now_min: float) -> Census:
        """With these vehicles at home now."""
        demand = case.demand
        home = 1 - orders.departures(demand, case.behaviour).split_at(now_min)[0].zone_totals(demand)
        is_telling = (home > _TELLING) & (demand.zone_vehicles > 0)
        counted = np.maximum(waiting / np.maximum(home * demand.zone_vehicles, 1e-300), 1e-6)
        factors = np.where(is_telling, counted, self.factors if self.factors.size else 1.0)
        return Census(factors, self.first_factors if self.first_factors.size else factors)

    def alarms(self, case: Case, orders: Schedule, now_min: float) -> list[Alarm]:
        """For the zones that have shrunk, though they have had no order."""
        if not self.first_factors.size:
            return []
        kept = self.factors / self.first_factors
        least = (1 - _LEAVING) * math.exp(-SIGNIFICANT * case.uncertainty.sigma * math.sqrt(now_min))
        is_leaving = (kept < least) & (orders.split_at(now_min)[0].zone_totals(case.demand) == 0)
        return [unasked_alarm(case.demand.zones[zone], 1 - kept[zone]) for zone in np.flatnonzero(is_leaving)]
