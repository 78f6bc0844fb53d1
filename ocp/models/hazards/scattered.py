"""A field known only at some points."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError
from ocp.models.arrays import Floats, frozen


class NearestPoint:
    """Gives each place the value of the nearest point. Unlike a blend, that can tell "never" from "late"."""

    def __init__(self, x_km: ArrayLike, y_km: ArrayLike, values: ArrayLike) -> None:
        from scipy.spatial import KDTree

        try:
            columns = frozen([x_km, y_km, values])  # type: ignore[arg-type]
        except (TypeError, ValueError):
            columns = np.empty(0)
        if columns.ndim != 2 or not columns.size or not (np.abs(columns[:2]) < 1e9).all():
            raise InputError("x_km, y_km and the values must be lists of numbers of one length, with finite places")
        self._tree, self._values = KDTree(columns[:2].T), columns[2]

    def __call__(self, x_km: Floats, y_km: Floats) -> Floats:
        return np.asarray(self._values[self._tree.query(np.stack([x_km, y_km], axis=-1))[1]])
