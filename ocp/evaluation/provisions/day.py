"""One scenario of a case with streets, under some orders."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocp.evaluation import sampling
from ocp.evaluation.scorer import Scorer
from ocp.geo import haversine_km
from ocp.models.scenarios.scenario import Scenario
from ocp.models.streets.conditions import Conditions
from ocp.models.streets.delays import delays_in
from ocp.models.streets.model import StreetRun
from ocp.models.streets.sites import Site
from ocp.models.streets.travel import Travel
from ocp.models.traffic import Orders
from ocp.problem.case import Case

# A site shares the fate of a home that is this near.
_NEXT_DOOR_KM = 0.25


@dataclass(frozen=True, eq=False)
class Day:
    """It has one path of demand: the heaviest of the scenario's own, with no sampled noise."""

    case: Case
    scenario: Scenario
    orders: Orders
    seed: int

    def start(self) -> StreetRun:
        """A run that has had its orders."""
        paths, zone_vehicles = self.scenario.demand, self.case.demand.zone_vehicles
        heaviest = int((paths.factors.mean(axis=2) * zone_vehicles).sum(axis=1).argmax())
        sample = sampling.in_blocks(paths)._replace(draw=(self.seed, sampling.REPLAY))
        scenario = replace(self.scenario, demand=paths.part(slice(heaviest, heaviest + 1)))
        run = self.case.street_model.start(scenario, Scorer(self.case).setup(sample))
        run.order(self.orders)
        return run

    @property
    def conditions(self) -> Conditions:
        return self.case.street_model.conditions[self.scenario.number]

    @cached_property
    def _driven(self) -> tuple[Travel, float]:
        run = self.start()
        travel = Travel(self.case.loading.router, self.conditions, delays_in(run))
        out_min = run.drive.own["out_s"] / 60
        return travel, float(out_min[np.isfinite(out_min)].max(initial=0.0))

    @property
    def travel(self) -> Travel:
        """How long one more vehicle takes in this traffic."""
        return self._driven[0]

    @property
    def end_min(self) -> float:
        """When the last car that gets out does so."""
        return self._driven[1]

    @property
    def settled_min(self) -> float:
        """When the last car is out, or the last road has jammed for good."""
        stuck_s = self.travel.delays.stuck_s
        return max(self.end_min, float(stuck_s[np.isfinite(stuck_s)].max(initial=0.0)) / 60)

    @cached_property
    def last_change_s(self) -> float:
        """After this, nothing closes, opens or jams for good. Negative if nothing ever does."""
        home_s = 60 * self.scenario.hazard.home_min
        times_s = np.concatenate([home_s, self.conditions.starts_s, self.travel.delays.stuck_s])
        return float(times_s[np.isfinite(times_s)].max(initial=-1.0))

    def hazard_near_min(self, site: Site) -> float:
        """When the hazard reaches the nearest home, if that is next door."""
        gap_km = haversine_km(self.case.loading.graph.streets.homes.lonlat, np.array([site.lon, site.lat]))
        return float(self.scenario.hazard.home_min[gap_km.argmin()]) if gap_km.min() <= _NEXT_DOOR_KM else math.inf
