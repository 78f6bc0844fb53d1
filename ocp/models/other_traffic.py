"""Traffic that is no part of the evacuation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ocp.errors import InputError, check_number
from ocp.models.limits import MAX_DISTANCE_KM, MAX_TIME_MIN, MAX_VEHICLES


@dataclass(frozen=True, kw_only=True)
class OtherTraffic:
    """Vehicles that nobody controls. They take up room on the road, and count in no cost.

    Args:
        initial_vehicles: How many are on the road at time 0.
        background_vph: How many more set off each hour.
        trip_km: The mean distance that each has to go, in km. Distances are exponential, as in Vickrey's bathtub.
        until_min: The minute after which no more set off. None means for as long as the evacuation lasts.
    """

    initial_vehicles: float = 0.0
    background_vph: float = 0.0
    trip_km: float = 3.0
    until_min: float | None = None

    def __post_init__(self) -> None:
        check_number("initial_vehicles", self.initial_vehicles, at_least=0, at_most=MAX_VEHICLES)
        check_number("background_vph", self.background_vph, at_least=0, at_most=MAX_VEHICLES)
        check_number("trip_km", self.trip_km, at_least=1e-3, at_most=MAX_DISTANCE_KM)
        if self.until_min is not None:
            check_number("until_min", self.until_min, above=0, at_most=MAX_TIME_MIN)
            if not self.background_vph:
                raise InputError("until_min ends the background traffic, but there is none: give background_vph")

    def __bool__(self) -> bool:
        return bool(self.initial_vehicles or self.background_vph)

    @property
    def end_min(self) -> float:
        """`until_min`, or infinity."""
        return self.until_min or math.inf

    def vehicles_at(self, time_min: float, speed_kmpm: float) -> float:
        """How many are on the road at a time, if all have kept to one speed.

        Args:
            time_min: Minutes from the start.
            speed_kmpm: That speed, in km per minute.
        """
        trip_min, since_min = self.trip_km / speed_kmpm, max(time_min - self.end_min, 0.0)
        built_up = math.exp(-since_min / trip_min) - math.exp(-time_min / trip_min)
        return self.initial_vehicles * math.exp(-time_min / trip_min) + self.background_vph / 60 * trip_min * built_up
