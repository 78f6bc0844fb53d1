"""One programme on one grid, handed to one back end, ready to be solved from any start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.errors import InputError
from ocp.models.arrays import Floats
from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.solvers.nlp.backends import backend_class
from ocp.solvers.nlp.backends.common import Backend, Options
from ocp.solvers.nlp.controls import Controls
from ocp.solvers.nlp.formulation import Formulation
from ocp.solvers.nlp.full_space import FullSpace, state_count
from ocp.solvers.nlp.programme import Solution
from ocp.solvers.nlp.reduced_space import ReducedSpace
from ocp.solvers.nlp.transcription import Transcription
from ocp.solvers.watch import Watch

# Up to this many states and shares, exact Hessians are worth their cost.
_FULL_SPACE_SIZE = 6000
# Shares below the first are what the barrier leaves behind. Those below the second are seldom worth an order.
_SLIVERS = (2e-4, 3e-2)
_RESTARTS = 3
_SMALL_SHARES = 1500
RAGGED: dict[str, str | int | float] = {"barrier_tol_factor": 1e4, "watchdog_shortened_iter_trigger": 0}


@dataclass(frozen=True)
class Attempt:
    """Where the last of a run of solves stopped. `outputs` are the programme's own objective and limits."""

    solution: Solution
    schedule: Schedule
    tidy_schedule: Schedule
    outputs: Floats
    iterations: int


def formulation_class(problem: Transcription, backend: str, controls: type[Controls]) -> type[FullSpace | ReducedSpace]:
    wanted, can_reduce = problem.case.solver.formulation, backend_class(backend).takes_reduced_space
    if wanted == "reduced" and not can_reduce:
        raise InputError(f"the {backend} back end needs every equation written out: use formulation 'full' or 'auto'")
    # Scenarios couple through the shares, which fills in the factorisation.
    is_small = (
        state_count(problem) * min(problem.weights.size, 2) + 2 * problem.streams * problem.slots <= _FULL_SPACE_SIZE
    )
    # So do queues and lags, and the threshold class has too few variables of its own to need a Hessian.
    is_small &= not controls.in_line and not problem.case.queue_names and not problem.case.behaviour.longest_lag_min
    return FullSpace if wanted == "full" or not can_reduce or (wanted == "auto" and is_small) else ReducedSpace


def output_scales(case: Case, objective: float) -> Floats:
    """A typical size for the objective and for each limit."""
    sizes = np.abs([objective, *(limit.at_most for limit in case.limits)])
    return np.where(np.isfinite(sizes) & (sizes > 1e-9), sizes, 1.0)


class Optimiser:
    def __init__(self, formulation: Formulation, backend: str) -> None:
        self.formulation, self._backend = formulation, backend_class(backend)
        self._solvers: dict[str, Backend] = {}

    def run(self, shares: Floats, watch: Watch, *, start: str = "seed") -> Attempt:
        """Solve from these shares.

        `start` is "neutral", "seed" for a good plan, or "shifted" for the solution of a programme much like this one.
        """
        formulation, iterations, warm = self.formulation, 0, None
        x = formulation.start(shares)
        stages, restarts = list(formulation.smoothings[-1:] if start == "shifted" else formulation.smoothings), 0
        while stages:
            smoothing = stages.pop(0)
            solution = self.solver(start).solve(x, smoothing, watch, warm)
            iterations += solution.iterations
            if not np.isfinite(solution.x).all():
                break
            x, start, warm = solution.x, "warm", solution
            if solution.outcome in ("time", "infeasible"):
                break
            # A stale L-BFGS history can stall the line search, and a new solve starts without it.
            if solution.outcome == "failed" and not stages and restarts < _RESTARTS and formulation.name == "reduced":
                stages, restarts = [smoothing], restarts + 1
        schedule, tidy_schedule = (formulation.controls.schedule(x, smallest) for smallest in _SLIVERS)
        return Attempt(solution, schedule, tidy_schedule, formulation.outputs(x), iterations)

    def solver(self, start: str) -> Backend:
        if start not in self._solvers:
            options = {**self._options(start), **self.formulation.problem.case.solver.ipopt}
            self._solvers[start] = self._backend(self.formulation.programme, options)
        return self._solvers[start]

    def _options(self, start: str) -> Options:
        programme = self.formulation.programme
        # The barrier costs about mu for each share, so mu is set by the share of the objective it may cost.
        shares = (
            self.formulation.problem.slots
            if "going" in programme.variables
            else programme.variables["share"].where.stop
        )
        options: dict[str, str | int | float] = {"nlp_scaling_method": "none", "bound_relax_factor": 1e-10}
        is_large = programme.exact_hessian and self.formulation.problem.weights.size > 1
        # METIS: MUMPS's own choice of ordering is up to three times slower in full space.
        options["mumps_pivot_order"] = 5 if programme.exact_hessian else 0
        if programme.exact_hessian:
            options |= {"tol": 1e-7, "acceptable_tol": 1e-5, "acceptable_iter": 8, "max_iter": 300}
            if is_large and start != "neutral":
                return options | {"mu_init": 1e-5, "bound_push": 1e-5, "bound_mult_init_method": "mu-based"}
            return options | {"mu_strategy": "adaptive", "bound_push": 1e-3}
        cost = {"neutral": 3e-1, "seed": 1e-2, "shifted": 2e-4, "warm": 1e-3}[start]
        push = 1e-2 * cost
        options |= {
            "max_iter": 600,
            "limited_memory_max_history": 15,
            "alpha_red_factor": 0.25,
            "max_soc": 0,
            # One factorisation with the history as dense rows beats a solve for each of its vectors, until it is large.
            "limited_memory_aug_solver": "extended" if shares <= _SMALL_SHARES else "sherman-morrison",
            "min_refinement_steps": 0,
            "fast_step_computation": "yes",
            "mu_strategy": "monotone",
            "mu_init": cost / shares,
            "bound_push": push,
            "slack_bound_push": 1e-3,
            "bound_mult_init_method": "mu-based",
            "tol": 1e-7,
            "acceptable_tol": 1.0,
            "acceptable_iter": 5,
            "acceptable_obj_change_tol": 1e-5,
            "acceptable_constr_viol_tol": 1e-5,
            "acceptable_compl_inf_tol": 1e-3 / shares,
        }
        case = self.formulation.problem.case
        if case.limits or case.queue_names or case.demand.has_routes or case.bottlenecks:
            # On such a ragged objective the gradient never gets small, so the barrier must fall without waiting for it,
            # and the watchdog's trial steps would hide that the objective has settled.
            options |= RAGGED
        if "bottlenecks" in programme.constraints:
            # These rows make each solve with the factors dear, and leave little curvature worth remembering.
            options |= {"limited_memory_max_history": 4, "limited_memory_aug_solver": "extended"}
            options["mumps_pivot_order"] = 5
        if "limits" in programme.constraints:
            # A curved constraint needs corrections, a longer memory, and steps that stay near it.
            options |= {"max_soc": 4, "limited_memory_max_history": 30, "theta_max_fact": 0.05}
        if self.formulation.has_peaks:
            options |= {
                "acceptable_constr_viol_tol": 2e-4,
                "acceptable_obj_change_tol": 3e-5,
            }
        if start == "warm":
            options |= {
                "warm_start_init_point": "yes",
                "warm_start_bound_push": 1e-7,
                "warm_start_mult_bound_push": 1e-9,
            }
        return options
