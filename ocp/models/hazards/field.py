"""A hazard as a function of place."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError, check_number
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_TIME_MIN

# A value at each place, from arrays of x_km and y_km.
Field: TypeAlias = Callable[[Floats, Floats], ArrayLike]


@dataclass(frozen=True)
class Hazard:
    """A hazard as a function of place, for `demand_from_shape`. Give an arrival time, a weight, or both.

    Args:
        arrival_min: A function from arrays `x_km` and `y_km` to the minute at which the hazard reaches each place.
            Infinity or NaN means never.
        weight: A function from the same arrays to what a minute at home counts for in the `Exposure` cost. By default
            it is 1 over the arrival time.
        floor_min: Earlier arrival times are raised to this many minutes, which keeps the default weight finite.
    """

    arrival_min: Field | None = None
    weight: Field | None = None
    floor_min: float = 1.0

    def __post_init__(self) -> None:
        check_number("floor_min", self.floor_min, at_least=1e-6, at_most=MAX_TIME_MIN)
        given = [field for field in (self.arrival_min, self.weight) if field is not None]
        if not given or not all(map(callable, given)):
            raise InputError("a hazard needs arrival_min, weight or both, each a function of (x_km, y_km)")

    def at(self, x_km: ArrayLike, y_km: ArrayLike) -> tuple[Floats, Floats]:
        """The hazard at some places.

        Args:
            x_km: Their positions to the east, in km.
            y_km: Their positions to the north, in km.

        Returns:
            The arrival times in minutes, infinite for never, and the weights.
        """
        x_km, y_km = np.broadcast_arrays(np.asarray(x_km, dtype=np.float64), np.asarray(y_km, dtype=np.float64))
        arrival_min = np.full(x_km.shape, math.inf)
        if self.arrival_min is not None:
            given_min = _values("arrival_min", self.arrival_min, x_km, y_km, most=math.inf)
            arrival_min = np.where(given_min <= MAX_TIME_MIN, np.maximum(given_min, self.floor_min), math.inf)
        if self.weight is None:
            return arrival_min, 1 / arrival_min
        return arrival_min, np.nan_to_num(_values("weight", self.weight, x_km, y_km, most=1e100))


def _values(name: str, field: Field, x_km: Floats, y_km: Floats, most: float) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(field(x_km, y_km), dtype=np.float64), x_km.shape)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the hazard's {name} must take arrays of x_km and y_km and return a number for each place "
            f"(numpy.vectorize makes a function of single numbers do so): {error}"
        ) from error
    if (wrong := np.flatnonzero((values < 0) | (values > most))).size:
        value, x, y = (array.flat[wrong[0]] for array in (values, x_km, y_km))
        raise InputError(
            f"the hazard's {name} is {value:g} at x_km = {x:.6g}, y_km = {y:.6g}: "
            f"it must be {'0 or more' if value < 0 else 'finite'}"
        )
    return values
