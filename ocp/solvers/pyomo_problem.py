"""A case as a Pyomo model that a user can extend, solve and turn back into a plan."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ocp.errors import InputError, SolveError
from ocp.problem.case import Case
from ocp.problem.plan import SHARE_TOLERANCE, Plan
from ocp.solvers.heuristics import seeds
from ocp.solvers.nlp.backends.pyomo_labels import Labels
from ocp.solvers.nlp.backends.pyomo_model import Mirror
from ocp.solvers.nlp.backends.pyomo_solving import solve_model
from ocp.solvers.nlp.controls import Shares
from ocp.solvers.nlp.full_space import FullSpace
from ocp.solvers.nlp.optimiser import Optimiser, output_scales
from ocp.solvers.policies.programmes import General
from ocp.solvers.search.candidates import CandidatePool
from ocp.solvers.search.refinement import grid_around, transcribe
from ocp.solvers.solve import checked_case, solve
from ocp.solvers.watch import Watch

# Shares below this are what the barrier leaves behind.
_SLIVER = 1e-5
_REMEDIES = {
    "infeasible": "Loosen the added constraints, or give the case more slots with solver.horizon_min.",
    "iterations": "Raise solver.ipopt.max_iter.",
    "time": "Raise solver.time_limit_s.",
}


class PyomoProblem:
    """The general policy's programme for a case, as the Pyomo ConcreteModel `model`, started at a good plan.

    With streets it is that of the reservoir, with their bottlenecks as constraints. `simulate` drives its plan.
    """

    def __init__(self, case: Case, *, seed: int = 0) -> None:
        case = checked_case(case)
        if case.streets is not None:
            from ocp.solvers.streets.solve import street_programme

            case = street_programme(case, General(), seed, Watch())[2].case
        self._case = case
        pool = CandidatePool(case, seed, Watch())
        # IPOPT's options are meant for this model, and may suit only the executable that will solve it.
        plan = solve(case.with_solver(ipopt={}), seed=seed, strict=False).plan
        start = pool.judge(plan.schedule(case.demand) if plan else seeds.even_release(pool))
        problem = transcribe(case, grid_around(case, start), seed, "pyomo", Shares)
        size = start.objective if math.isfinite(start.objective) else case.time_scale_min
        self._formulation = formulation = FullSpace(problem, Shares, output_scales(case, size))
        self._options = Optimiser(formulation, "pyomo").solver("seed").options

        self._model = model = pyo.ConcreteModel(name="evacuation", doc=case.name)
        self._mirror = Mirror(formulation.programme, model, Labels(formulation, model))
        self._mirror.update(formulation.start(problem.shares_of(start.schedule)), formulation.smoothings[-1])
        model.case_objective = pyo.Expression(
            expr=model.cost_scale * model.objective.expr, doc="The risk measure of the cost, in the cost's unit"
        )
        model.objective.expr, model.objective.doc = model.case_objective, "Minimise case_objective"
        model.dual = pyo.Suffix(doc="The rise in the objective per unit added to a constraint's bound")
        model.rc = pyo.Suffix(doc="The rise in the objective per unit added to a variable's bound")
        model.dual.direction = pyo.Suffix.IMPORT

    @property
    def model(self) -> Any:
        """The ConcreteModel. Change it in place."""
        return self._model

    def solve(self) -> float:
        """Solve the model as it now stands, load its values and duals, and return its objective.

        Unless IPOPT converges, this raises SolveError and leaves the model as it was.
        """
        model, settings = self._model, self._case.solver
        # A user's own rows may be in any unit, so IPOPT scales them.
        scaling: dict[str, str | float] = {"nlp_scaling_method": "gradient-based"}
        if model.component("objective") is not None and model.objective.active:
            scaling["obj_scaling_factor"] = max(1.0, 1 / float(self._formulation.scales[0]))
        options = self._options | scaling | {name: self._options[name] for name in settings.ipopt}
        answer = solve_model(model, options, Watch(settings.time_limit_s))
        outcome, reason = answer.solution.outcome, answer.solution.reason
        if outcome != "converged":
            remedy = _REMEDIES.get(outcome, "Check that what was added is smooth, bounded and defined at the start.")
            raise SolveError(f"IPOPT found no optimum of the Pyomo model ({reason}). {remedy}")
        for variable, value in answer.values().items():
            variable.set_value(value, skip_validation=True)
        multipliers = answer.multipliers()
        for name, parts in (("dual", answer.constraints), ("rc", answer.variables)):
            if (suffix := model.component(name)) is not None and suffix.ctype is pyo.Suffix:
                suffix.clear()
                suffix.update((part, multipliers[part]) for part in parts)
        return float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))

    def plan(self) -> Plan:
        """The plan that `model.share` now holds, however it came by its values."""
        formulation, demand = self._formulation, self._case.demand
        block, x = formulation.programme.variables["share"], np.zeros(len(self._mirror.variables))
        for i, share in enumerate(self._mirror.variables[block.where], block.where.start):
            if share.value is None or not -_SLIVER <= share.value <= 1 + SHARE_TOLERANCE:
                raise InputError(f"{share.name} is {share.value}, which is not a share from 0 to 1")
            x[i] = share.value
        for zone, total in zip(demand.zones, formulation.problem.zone_of @ block.read(x).sum(axis=1), strict=True):
            if abs(total - 1) > SHARE_TOLERANCE:
                raise InputError(f"the shares of zone {zone!r} sum to {total:.6g}, not 1: solve the model first")
        return Plan.from_schedule(demand, formulation.controls.schedule(x, _SLIVER))
