"""A seed for cases that metering does not cover: the programme with speed held fixed, which is linear.

With certain demand and a triangular diagram this is the best plan that never congests, whatever the exits, routes,
caps and behaviour. The solution is a vertex, so the plan has few rows.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import casadi as ca
import numpy as np

from ocp.models import noise
from ocp.models.compiled import in_background
from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.problem.costs import Delay
from ocp.problem.risk import Expectation
from ocp.solvers.nlp.controls import Shares
from ocp.solvers.nlp.full_space import FullSpace, state_count
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.nlp.optimiser import output_scales
from ocp.solvers.nlp.quantity import Quantity
from ocp.solvers.nlp.transcription import Transcription
from ocp.solvers.search.candidates import CandidatePool
from ocp.solvers.search.refinement import grid_around
from ocp.solvers.watch import Watch

_ROUGH_STEPS = 48
_MOST_STATES = 100_000
_MOST_SECONDS = 120.0
# A small price on queueing, so that of two equal plans the one that waits at home wins.
_QUEUE_PRICE = 2e-3
# Plans that ride exactly on the kink tip into congestion at the least error.
_HEADROOM = 0.995


def needs_linear_seed(case: Case) -> bool:
    plain = isinstance(case.cost, Delay) and case.behaviour.is_obedient and not case.demand.has_routes
    return not plain or bool(case.queue_names or case.caps or case.constraints or case.bottlenecks)


def enter_linear_seed(pool: CandidatePool) -> None:
    case, watch, best = pool.case, pool.watch, pool.best().score
    watch.say("Solving the linear programme")
    grid = grid_around(case, best)
    size = best.objective if math.isfinite(best.objective) else case.time_scale_min
    if case.demand.has_routes:
        # Better routes can shorten the evacuation many times over, so a rough pass sizes the grid.
        rough = linear_seed(case, replace(grid, step_min=grid.horizon_min / _ROUGH_STEPS), size, watch)
        if rough is not None:
            grid = grid_around(case, pool.enter("linear programme", "general", rough).score)
    for trial in (grid, grid.extended()):
        if (schedule := linear_seed(case, trial, size, watch)) is not None:
            pool.enter("linear programme", "general", schedule)
            pool.enter_hastened("linear programme", "general", schedule, trial.step_min)
            return


def linear_seed(case: Case, grid: Grid, objective: float, watch: Watch) -> Schedule | None:
    """The seed, or None if the linear programme is too large or has no solution."""
    if watch.is_late:
        return None
    from scipy.optimize import linprog
    from scipy.sparse import vstack

    problem = Transcription(case, grid, noise.CERTAIN)
    if state_count(problem) > _MOST_STATES:
        return None
    cost = case.cost if Quantity("cost", case.cost, problem).is_linear else Delay()
    limits = [limit for limit in case.limits if Quantity("limit", limit.quantity, problem).is_linear]
    windows = [c for c in case.constraints if hasattr(c, "zone")]
    linear = case.replace(cost=cost, risk=Expectation(), constraints=[*limits, *windows])
    full = FullSpace(Transcription(linear, grid, noise.CERTAIN), Shares, output_scales(linear, objective))
    programme, blocks, diagram = full.programme, full.programme.variables, case.network.diagram

    # At a fixed pace every row is linear but for the last queues' overrun, whose slope at zero is zero.
    x, lower, upper = np.zeros(programme.lower.size), programme.lower.copy(), programme.upper.copy()
    pace = float(diagram.speed_kmh(diagram.critical_density_vpkm)) / diagram.free_speed_kmh
    for vector in (x, lower, upper):
        blocks["pace"].read(vector)[:] = pace
    symbols, g = programme.x, programme.g
    room = _HEADROOM * case.network.critical_vehicles / case.demand.vehicles
    rows = [(full.on_road, np.full(grid.steps, -np.inf), np.full(grid.steps, room))]
    for name, (where, _) in programme.constraints.items():
        if not name.startswith("diagram"):
            rows.append((g[where], programme.floor[where], programme.ceiling[where]))
    # Block by block: one Jacobian of dense and sparse rows together takes far longer to derive.
    slopes = ca.Function("slopes", [symbols], [ca.jacobian(block, symbols) for block, _, _ in rows])(x)
    matrix = vstack([block.sparse() for block in slopes]).tocsr()
    values = [ca.vertcat(*(block for block, _, _ in rows)), ca.gradient(programme.objective, symbols)]
    at_x, gradient = (part.full().ravel() for part in ca.Function("values", [symbols], values)(x))
    floor, ceiling = (np.concatenate([row[side] for row in rows]) - (at_x - matrix @ x) for side in (1, 2))
    blocks["queue"].read(gradient)[:] += _QUEUE_PRICE * grid.step_min / case.time_scale_min
    blocks["queue"].read(gradient)[:, -1] += 10.0

    is_fixed = floor == ceiling
    above, below = np.isfinite(ceiling) & ~is_fixed, np.isfinite(floor) & ~is_fixed
    program = partial(
        linprog,
        1e3 * gradient,  # HiGHS's tolerances are absolute, and a single share's cost is small
        vstack([matrix[above], -matrix[below]]),
        np.append(ceiling[above], -floor[below]),
        matrix[is_fixed],
        floor[is_fixed],
        np.column_stack([lower, upper]),
        method="highs-ipm",
        options={"time_limit": min(max(watch.left_s, 0.01), _MOST_SECONDS)},
    )
    # In a thread of its own, so that Ctrl-C need not wait for it.
    answer = in_background(program).result()
    return full.controls.schedule(answer.x, 1e-6) if answer.status == 0 else None
