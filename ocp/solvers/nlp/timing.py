"""The slots' times, as numbers or as variables."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from ocp.models.arrays import Expr, Floats
from ocp.solvers.nlp.programme import Programme, sparse
from ocp.solvers.nlp.transcription import Transcription

# A slot narrower than this many steps is a pulse, as far as the dynamics can tell.
_PULSE_STEPS = 0.5
# Widths are in this share of the slots' whole span, which makes them about as curved as the shares are.
_UNIT = 0.25


class Timing:
    """`start_min` and `width_min` are columns over the slots. With free times the widths are variables.

    A slot can then shrink to a pulse, and its neighbours move it to any time. The grid's cuts stay where they are, so
    every slot keeps to the release windows that it began in.
    """

    def __init__(self, problem: Transcription, programme: Programme) -> None:
        self._problem, self._programme, grid = problem, programme, problem.grid
        start_min, end_min = problem.slots_min.T
        self.is_pulse = start_min == end_min
        self.start_min: Expr = ca.DM(start_min)
        self.width_min: Expr = ca.DM(end_min - start_min)
        if not grid.free_times:
            return
        self._unit_min = _UNIT * float(end_min[-1])
        width = programme.variable("width", (problem.slots,), 0.0, np.where(self.is_pulse, 0.0, math.inf))
        cuts_min = np.unique(
            [0.0, *(cut for cut in (*grid.cuts_min, *grid.pulses_min) if cut < end_min[-1]), end_min[-1]]
        )
        self._span = np.minimum(np.searchsorted(cuts_min, start_min, side="right"), cuts_min.size - 1) - 1
        self._cuts_min, spans = cuts_min, self._span == np.arange(cuts_min.size - 1)[:, None]
        lengths = np.diff(cuts_min) / self._unit_min
        programme.constrain("spans", sparse(spans) @ width, lengths, lengths)
        self.width_min = self._unit_min * width
        self.start_min = ca.cumsum(self.width_min) - self.width_min

    def set_start(self, x: Floats) -> None:
        if self._problem.grid.free_times:
            self._programme.variables["width"].read(x)[:] = np.diff(self._problem.slots_min).ravel() / self._unit_min

    def slots_min(self, x: Floats, *, pulses: bool = False) -> Floats:
        """Each slot's start and end at a point. With `pulses`, the narrowest are closed up."""
        if not self._problem.grid.free_times:
            return self._problem.slots_min
        width_min = np.maximum(self._programme.variables["width"].read(x), 1e-12) * ~self.is_pulse
        width_min *= (np.diff(self._cuts_min) / np.bincount(self._span, width_min))[self._span]
        low_min, high_min = self._cuts_min[self._span], self._cuts_min[self._span + 1]
        edges_min = np.append(0.0, np.cumsum(width_min))
        slots_min = np.clip(np.column_stack([edges_min[:-1], edges_min[1:]]), low_min[:, None], high_min[:, None])
        slots_min[self.is_pulse] = self._problem.slots_min[self.is_pulse]
        is_narrow = pulses & (width_min < _PULSE_STEPS * self._problem.dynamics.step_min)
        return np.asarray(np.where(is_narrow[:, None], slots_min.mean(axis=1, keepdims=True), slots_min))
