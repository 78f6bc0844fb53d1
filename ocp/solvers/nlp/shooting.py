"""Each scenario's costs as a function of the departures alone, with gradients by a reverse sweep."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ocp.models.adjoint import Chain, Series, sweep
from ocp.models.arrays import Floats
from ocp.models.compiled import in_threads
from ocp.solvers.nlp.quantity import Quantity
from ocp.solvers.nlp.tracing import rounded_peak
from ocp.solvers.nlp.transcription import Transcription

_TABLE_POINTS = 16_384
# Node-steps in a block of scenarios: enough to outweigh handing it to a thread.
_BLOCK_WORK = 400_000
_KERNEL_SERIES = {"driving": "driving", "exit_queue": "queue", "speed_kmh": "pace", "overrun_veh_min": "overrun_min"}


class Peak:
    """A quantity's largest value, rounded, over many scenarios at once."""

    def __init__(self, quantity: Quantity, scale: float) -> None:
        self.reads, self._weights = quantity.reads, None
        point, smoothing = ca.SX.sym("point", quantity.values.numel_in(0)), ca.SX.sym("smoothing")
        value = quantity.rounded(point, smoothing)
        if quantity.size > 1:
            value = rounded_peak(value, scale, smoothing)
        self._value = ca.Function("value", [point, smoothing], [value])
        self._gradient = ca.Function("gradient", [point, smoothing], [ca.densify(ca.gradient(value, point))])
        ends = np.cumsum([0, *(math.prod(shape) for shape in self.reads.values())])
        self._parts = {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.reads)}
        if quantity.is_linear and quantity.size == 1:
            self._constant, self._weights = float(self._value(0, 0)), self._gradient(0, 0).full().ravel()

    @property
    def is_linear(self) -> bool:
        return self._weights is not None

    def point(self, series: dict[str, Floats], count: int) -> Floats:
        return np.hstack([np.zeros((count, 0)), *(series[name].reshape(count, -1) for name in self.reads)])

    def values(self, series: dict[str, Floats], count: int, smoothing: float) -> Floats:
        if self._weights is None:
            return np.asarray(self._value(self.point(series, count).T, smoothing).full().ravel())
        terms = (series[name].reshape(count, -1) @ self._weights[part] for name, part in self._parts.items())
        return np.asarray(sum(terms, np.full(count, self._constant)))

    def gradients(self, series: dict[str, Floats], seeds: Floats, smoothing: float) -> dict[str, Floats]:
        slopes = self._weights
        if slopes is None:
            slopes = self._gradient(self.point(series, seeds.size).T, smoothing).full().T
        return {
            name: (seeds[:, None] * slopes[..., part]).reshape(seeds.size, *self.reads[name])
            for name, part in self._parts.items()
        }


class Shooting:
    """The reduced model. Its state at time 0 is data, so a controller can move it without building anything anew."""

    def __init__(self, problem: Transcription, quantities: Sequence[Quantity], scales: Floats) -> None:
        self.problem, lattice = problem, problem.lattice
        self.set_quantities(quantities, scales)
        self.zone_share = problem.case.demand.zone_vehicles / lattice.vehicles
        self.road, self.queue = np.zeros(lattice.size), np.zeros(lattice.queues)
        self.capacity_per_min, self.departed_share = problem.capacity_per_min, 0.0
        self.unprompted_gone = problem.unprompted_gone
        density_vpkm = np.linspace(0, lattice.network.diagram.jam_density_vpkm, _TABLE_POINTS)
        self._table = np.ascontiguousarray(lattice.branch_paces(density_vpkm))
        self._table_share = float(density_vpkm[1] / lattice.density_vpkm(1.0))
        size = min(max(_BLOCK_WORK // (problem.steps * lattice.size), 8), 256)
        self._blocks = [slice(first, first + size) for first in range(0, problem.weights.size, size)]

    def set_quantities(self, quantities: Sequence[Quantity], scales: Floats) -> None:
        self.peaks = [Peak(quantity, scale) for quantity, scale in zip(quantities, scales, strict=True)]
        self._reads = {name for peak in self.peaks for name in peak.reads}
        # CasADi's Python objects are not safe to share between threads.
        self._workers = self.problem.case.solver.workers if all(peak.is_linear for peak in self.peaks) else 1

    def gone(self, shares: Floats) -> Floats:
        return np.asarray(shares @ self.problem.slot_gone + self.unprompted_gone)

    def costs(self, gone: Floats, smoothing: float) -> Floats:
        """Each quantity in each scenario, as [quantity, scenario]."""
        run = _Run(self, gone, smoothing)

        def block_costs(block: slice) -> Floats:
            series, count = run.series(block), self.problem.weights[block].size
            return np.array([peak.values(series, count, smoothing) for peak in self.peaks])

        return np.hstack(in_threads(block_costs, self._blocks, self._workers))

    def points(self, gone: Floats, smoothing: float, quantity: int) -> Floats:
        """What a quantity reads in the first block of scenarios."""
        block = self._blocks[0]
        return self.peaks[quantity].point(_Run(self, gone, smoothing).series(block), self.problem.weights[block].size)

    def gradient(self, gone: Floats, smoothing: float, seeds: Floats, *, costate: bool = False) -> Floats:
        """The gradient of sum(seeds * costs) with respect to `gone`, or with `costate` to the road at each step."""
        problem, run = self.problem, _Run(self, gone, smoothing)
        parts = in_threads(lambda block: run.reverse(block, seeds[:, block], costate), self._blocks, self._workers)
        by_load, by_road, by_home, by_leaving = (np.sum(values, axis=0) for values in zip(*parts, strict=True))
        if costate:
            return np.asarray(by_road)
        by_leaving = problem.placement @ by_load.T + problem.group_of.T @ by_leaving
        by_gone = -np.diff(by_leaving, append=0.0) - by_home[problem.case.demand.stream_zone]
        return np.asarray(problem.mass[:, None] * by_gone)


class _Run:
    """One set of departures, ready to be swept in blocks of scenarios."""

    def __init__(self, model: Shooting, gone: Floats, smoothing: float) -> None:
        self.model, self.smoothing = model, smoothing
        problem, lattice = model.problem, model.problem.lattice
        gone = problem.mass[:, None] * gone
        leaving = np.diff(gone, prepend=0.0)
        self.loads, self.group_leaving = leaving.T @ problem.placement, problem.group_of @ leaving
        self.home = model.zone_share[:, None] - problem.zone_of @ gone
        self.chain = Chain(
            lattice.nodes,
            model._table,
            model._table_share,
            lattice.to_go_min,
            lattice.served(model.capacity_per_min, problem.steps),
            model.capacity_per_min,
            smoothing * model.capacity_per_min * lattice.step_min,
            float(smoothing),
            model.road,
            model.queue,
            problem.load_node,
            problem.load_group,
        )

    def _blank(self, block: slice) -> Series:
        count, steps = self.model.problem.weights[block].size, self.model.problem.steps
        queue = np.zeros((count, self.model.queue.size, steps))
        return Series(np.zeros((count, steps)), queue, np.zeros((count, steps)), np.zeros(count))

    def series(self, block: slice) -> dict[str, Floats]:
        model, problem = self.model, self.model.problem
        states, factors, nothing = self._blank(block), problem.waiting_factors[block], np.zeros((0, 0))
        sweep(self.chain, self.loads, problem.leaving_factors[block], states, False, nothing, nothing)
        series = {name: getattr(states, field) for name, field in _KERNEL_SERIES.items()}
        if "zone_waiting" in model._reads:
            series["zone_waiting"] = factors * self.home
        if "waiting" in model._reads:
            home = self.home if factors.shape[1] > 1 else self.home.sum(axis=0, keepdims=True)
            series["waiting"] = np.einsum("sgk,gk->sk", factors, home)
        if "departed" in model._reads:
            leaving = np.einsum("sgk,gk->sk", problem.leaving_factors[block], self.group_leaving)
            series["departed"] = np.cumsum(leaving, axis=1) + model.departed_share
        return series

    def reverse(self, block: slice, seeds: Floats, costate: bool) -> tuple[Floats, Floats, Floats, Floats]:
        model, problem = self.model, self.model.problem
        seeded = [(peak, seed) for peak, seed in zip(model.peaks, seeds, strict=True) if seed.any()]
        series = {} if all(peak.is_linear for peak, _ in seeded) else self.series(block)
        by_states, by_home, by_leaving = self._blank(block), np.zeros_like(self.home), np.zeros_like(self.group_leaving)
        for peak, seed in seeded:
            for name, slopes in peak.gradients(series, seed, self.smoothing).items():
                if name in _KERNEL_SERIES:
                    getattr(by_states, _KERNEL_SERIES[name])[...] += slopes
                elif name == "departed":
                    later = np.cumsum(slopes[:, ::-1], axis=1)[:, ::-1]
                    by_leaving += np.einsum("sgk,sk->gk", problem.leaving_factors[block], later)
                else:
                    slopes = slopes[:, None] if name == "waiting" else slopes
                    by_home += np.einsum("s...,s...->...", problem.waiting_factors[block], slopes)
        by_load, by_road = np.zeros_like(self.loads), np.zeros((problem.steps, problem.lattice.size * costate))
        sweep(self.chain, self.loads, problem.leaving_factors[block], by_states, True, by_load, by_road)
        return by_load, by_road, by_home, by_leaving
