"""The one-dimensional shallow-water equations, by finite volumes.

Depth, surface and velocity are linear within cells. Hydrostatic reconstruction (Audusse and others, 2004) keeps
still water still and depths from going negative, fluxes are HLL's, and steps are Heun's. Friction is implicit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp.models.arrays import Floats

GRAVITY_MPS2 = 9.81
# Water thinner than this does not move.
_FILM_M = 1e-8
# Depths stay positive up to 1/2. The margin covers waves that speed up within a step.
_COURANT = 0.4


class Water(NamedTuple):
    """The state at one time, per metre of shore."""

    time_s: float
    depth_m: Floats
    discharge_m2ps: Floats
    entered_m2: float  # the net volume that has come in from the sea


def flow(
    bed_m: Floats,
    depth_m: Floats,
    cell_m: float,
    *,
    until_s: float = math.inf,
    manning: float = 0.0,
    sea_depth_m: float | None = None,
) -> Iterator[Water]:
    """The state after each step, starting from rest.

    Both ends are walls, unless `sea_depth_m` opens the first onto a still sea of that depth, level-bedded and endless.
    """
    time_s, entered_m2, discharge = 0.0, 0.0, np.zeros_like(depth_m)
    while time_s < until_s:
        first = _rates(bed_m, depth_m, discharge, sea_depth_m)
        step_s = min(_COURANT * cell_m / max(first.fastest_mps, 1e-6), until_s - time_s)
        while True:
            ratio = step_s / cell_m
            trial = _advanced(depth_m, discharge, first, ratio, manning**2 * step_s)
            second = _rates(bed_m, *trial, sea_depth_m)
            if not second.fastest_mps * ratio > 0.5:
                break
            step_s /= 2
        end_depth_m, end_discharge = _advanced(*trial, second, ratio, manning**2 * step_s)
        depth_m, discharge = (depth_m + end_depth_m) / 2, (discharge + end_discharge) / 2
        entered_m2 += step_s * (first.inflow_m2ps + second.inflow_m2ps) / 2
        time_s += step_s
        yield Water(time_s, depth_m, discharge, entered_m2)


class _Rates(NamedTuple):
    """What each cell gains a second, and the fastest wave."""

    volume: Floats
    momentum: Floats
    inflow_m2ps: float
    fastest_mps: float


def _advanced(depth_m: Floats, discharge: Floats, rates: _Rates, ratio: float, drag: float) -> tuple[Floats, Floats]:
    depth_m = np.maximum(depth_m + ratio * rates.volume, 0)
    discharge = np.where(depth_m > _FILM_M, discharge + ratio * rates.momentum, 0)
    if drag:
        # The root of q + k * q * |q| = the discharge without friction.
        k = GRAVITY_MPS2 * drag / np.maximum(depth_m, _FILM_M) ** (7 / 3)
        discharge = 2 * discharge / (1 + np.sqrt(1 + 4 * k * np.abs(discharge)))
    return depth_m, discharge


def _rates(bed_m: Floats, depth_m: Floats, discharge: Floats, sea_depth_m: float | None) -> _Rates:
    cells = np.array([depth_m, depth_m + bed_m, discharge / np.maximum(depth_m, _FILM_M)])
    behind, ahead = cells[:, 1:-1] - cells[:, :-2], cells[:, 2:] - cells[:, 1:-1]
    # The monotonised central slope: no face goes beyond the neighbouring cell, and a peak stays flat.
    least, most = np.minimum(np.maximum(behind, ahead), 0), np.maximum(np.minimum(behind, ahead), 0)
    half = np.zeros_like(cells)
    half[:, 1:-1] = np.clip((behind + ahead) / 4, least, most)
    left, right = np.empty((2, 3, depth_m.size + 1))
    left[:, 1:], right[:, :-1] = cells + half, cells - half
    left[:, 0], right[:, -1] = right[:, 0] * (1, 1, -1), left[:, -1] * (1, 1, -1)
    if sea_depth_m is not None:
        shore_m, speed_mps = _at_shore(sea_depth_m, right[0, 0], right[2, 0])
        left[:, 0] = shore_m, shore_m + bed_m[0], speed_mps
    sill_m = np.maximum(left[1] - left[0], right[1] - right[0])
    left_m, right_m = np.clip(left[1] - sill_m, 0, left[0]), np.clip(right[1] - sill_m, 0, right[0])
    volume, momentum, fastest_mps = _hll(left_m, left[2], right_m, right[2])
    # Pressure on the faces and the bed's push, which together act through the slope of the surface.
    gained = (momentum - GRAVITY_MPS2 / 2 * right_m**2)[:-1] - (momentum - GRAVITY_MPS2 / 2 * left_m**2)[1:]
    return _Rates(volume[:-1] - volume[1:], gained - 2 * GRAVITY_MPS2 * depth_m * half[1], volume[0], fastest_mps)


def _at_shore(sea_depth_m: float, depth_m: float, speed_mps: float) -> tuple[float, float]:
    """Depth and velocity where the sea's Riemann invariant meets the land's. Inflow is at most critical."""
    incoming = 2 * math.sqrt(GRAVITY_MPS2 * sea_depth_m)
    outgoing = min(speed_mps - 2 * math.sqrt(GRAVITY_MPS2 * depth_m), -incoming / 3)
    return ((incoming - outgoing) / 4) ** 2 / GRAVITY_MPS2, (incoming + outgoing) / 2


def _hll(left_m: Floats, left_mps: Floats, right_m: Floats, right_mps: Floats) -> tuple[Floats, Floats, float]:
    left_wave, right_wave = np.sqrt(GRAVITY_MPS2 * left_m), np.sqrt(GRAVITY_MPS2 * right_m)
    back = np.minimum(np.minimum(left_mps - left_wave, right_mps - right_wave), 0)
    forth = np.maximum(np.maximum(left_mps + left_wave, right_mps + right_wave), 0)
    spread = np.maximum(forth - back, 1e-300)
    from_left, from_right = forth * left_m * (left_mps - back), back * right_m * (right_mps - forth)
    pressure = GRAVITY_MPS2 / 2 * (forth * left_m**2 - back * right_m**2)
    momentum = (from_left * left_mps - from_right * right_mps + pressure) / spread
    return (from_left - from_right) / spread, momentum, float(max(forth.max(), -back.min()))
