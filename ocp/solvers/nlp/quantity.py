"""A cost or a limit as a CasADi function of the series."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.problem.costs import Cost, name_of
from ocp.problem.trajectories import Trajectories
from ocp.solvers.nlp.tracing import Symbols, column, rounding_peaks, symbols, traced
from ocp.solvers.nlp.transcription import Transcription


class Quantity:
    """A cost or a limit's quantity, as a function of the series that it reads.

    `reads` maps each of those to its shape, and `values` is a function of their concatenation, in the lattice's units.
    `rounded` also takes a smoothing, for the peaks that the quantity takes of a series.
    """

    def __init__(self, kind: str, quantity: Cost, problem: Transcription, start_min: float = 0.0) -> None:
        self.name, self.reads = name_of(quantity), dict[str, tuple[int, ...]]()
        case, steps, inputs = problem.case, problem.steps, []
        shapes = {
            "zone_waiting": (len(case.demand.zones), steps),
            "exit_queue": (problem.lattice.queues, steps),
            "overrun_veh_min": (),
        }

        def series(name: str) -> Symbols:
            self.reads[name] = shapes.get(name, (steps,))
            inputs.append(ca.SX.sym(name, int(np.prod(self.reads[name]))))
            return symbols(inputs[-1] * problem.units(name), self.reads[name])

        paths, smoothing = Trajectories(case, start_min + problem.edges_min, series), ca.SX.sym("smoothing")
        values = rounded = column(traced(kind, quantity, paths))
        point = ca.vertcat(ca.SX(0, 1), *inputs)
        self.values = ca.Function("quantity", [point], [values])
        self.is_linear = bool(ca.is_linear(values, point))
        self.size = int(values.numel())
        if not self.is_linear:
            rounded = column(rounding_peaks(smoothing, quantity, paths))
        self.rounded = ca.Function("rounded", [point, smoothing], [rounded])
        self.has_peak = self.size > 1 or bool(ca.depends_on(rounded, smoothing))
