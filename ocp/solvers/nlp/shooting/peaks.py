"""A quantity's largest value over many scenarios at once, with the kink rounded."""

from __future__ import annotations

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np

from ocp.models.arrays import Floats
from ocp.solvers.nlp.quantity import Quantity

# A series' peak is rounded over this times the smoothing, of the quantity's scale.
_ROUNDING = 0.3


class Peak:
    """`offsets` are added to the quantity's entries first: they are what a replay showed the grid to miss."""

    def __init__(self, quantity: Quantity, scale: float) -> None:
        self.reads, self.is_linear, self._scale = quantity.reads, quantity.is_linear, scale
        self.offsets = np.zeros(quantity.size)
        point, smoothing = ca.SX.sym("point", quantity.values.numel_in(0)), ca.SX.sym("smoothing")
        values, ends = quantity.rounded(point, smoothing), np.cumsum([0, *map(math.prod, self.reads.values())])
        self._parts = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.reads)}
        if self.is_linear:
            constant, matrix = ca.Function("linear", [point, smoothing], [values, ca.jacobian(values, point)])(0, 0)
            matrix = matrix.full() if quantity.size == 1 else matrix.sparse()
            self._constant = constant.full().ravel()
            self._matrices = {name: (matrix[:, part], matrix[:, part].T) for name, part in self._parts.items()}
        else:
            seeds = ca.SX.sym("seeds", quantity.size)
            self._values = quantity.rounded
            slopes = ca.densify(ca.jtimes(values, point, seeds, True))
            self._slopes = ca.Function("slopes", [point, smoothing, seeds], [slopes])

    def _point(self, series: Mapping[str, Floats], count: int) -> Floats:
        return np.hstack([np.zeros((count, 0)), *(series[name].reshape(count, -1) for name in self.reads)])

    def entries(self, series: Mapping[str, Floats], count: int, smoothing: float) -> Floats:
        """The quantity before offsets, as [scenario, entry]."""
        if not self.is_linear:
            return np.asarray(self._values(self._point(series, count).T, smoothing).full().T)
        terms = ((matrix @ series[name].reshape(count, -1).T).T for name, (matrix, _) in self._matrices.items())
        return np.asarray(sum(terms, np.tile(self._constant, (count, 1))))

    def values(self, series: Mapping[str, Floats], count: int, smoothing: float) -> Floats:
        entries = self.entries(series, count, smoothing) + self.offsets
        return entries[:, 0] if self.offsets.size == 1 else self._rounded(entries, smoothing)[0]

    def gradients(self, series: Mapping[str, Floats], seeds: Floats, smoothing: float) -> dict[str, Floats]:
        count, weights = seeds.size, seeds[:, None]
        if self.offsets.size > 1:
            weights = weights * self._rounded(self.entries(series, count, smoothing) + self.offsets, smoothing)[1]
        if self.is_linear:
            slopes = {name: (transposed @ weights.T).T for name, (_, transposed) in self._matrices.items()}
        else:
            whole = self._slopes(self._point(series, count).T, smoothing, weights.T).full().T
            slopes = {name: whole[:, part] for name, part in self._parts.items()}
        return {name: slopes[name].reshape(count, *shape) for name, shape in self.reads.items()}

    def _rounded(self, entries: Floats, smoothing: float) -> tuple[Floats, Floats]:
        """The log of the mean exponential, which a level series meets exactly, and its gradient."""
        width, top = self._scale * (_ROUNDING * smoothing + 1e-12), entries.max(axis=1)
        powers = np.exp(np.maximum((entries - top[:, None]) / width, -50.0))
        return top + width * np.log(powers.mean(axis=1)), powers / powers.sum(axis=1, keepdims=True)
