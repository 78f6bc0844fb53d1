"""A seed for cases that metering does not cover: the programme with speed held fixed, which is linear.

With certain demand and a triangular diagram this is the best plan that never congests, whatever the exits, routes,
caps and behaviour. The simplex method ends on a vertex, so the plan has few rows.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ocp.models import noise
from ocp.models.schedule import Schedule
from ocp.problem.case import Case
from ocp.problem.costs import Delay
from ocp.problem.risk import Expectation
from ocp.solvers.backends.common import Watch
from ocp.solvers.full_space import FullSpace, state_count
from ocp.solvers.grid import Grid
from ocp.solvers.optimiser import output_scales
from ocp.solvers.tracing import Quantity
from ocp.solvers.transcription import Transcription

_MOST_STATES = 100_000
# A small price on queueing, so that of two equal plans the one that waits at home wins.
_QUEUE_PRICE = 2e-3
# Plans that ride exactly on the kink tip into congestion at the least error.
_HEADROOM = 0.995


def needs_linear_seed(case: Case) -> bool:
    plain = isinstance(case.cost, Delay) and case.behaviour.is_obedient and not case.demand.has_routes
    return not plain or bool(case.queue_names or case.caps or case.constraints)


def linear_seed(case: Case, grid: Grid, objective: float, watch: Watch) -> Schedule | None:
    """The seed, or None if the linear programme is too large or has no solution."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    problem = Transcription(case, grid, noise.CERTAIN)
    if state_count(problem) > _MOST_STATES:
        return None
    cost = case.cost if Quantity("cost", case.cost, problem).is_linear else Delay()
    limits = [limit for limit in case.limits if Quantity("limit", limit.quantity, problem).is_linear]
    windows = [c for c in case.constraints if hasattr(c, "zone")]
    linear = case.replace(cost=cost, risk=Expectation(), constraints=[*limits, *windows])
    full = FullSpace(Transcription(linear, grid, noise.CERTAIN), "general", output_scales(linear, objective))
    programme, blocks, diagram = full.programme, full.programme.variables, case.network.diagram

    # At a fixed pace every row is linear but for the last queues' overrun, whose slope at zero is zero.
    x, lower, upper = np.zeros(programme.lower.size), programme.lower.copy(), programme.upper.copy()
    pace = float(diagram.speed_kmh(diagram.critical_density_vpkm)) / diagram.free_speed_kmh
    for vector in (x, lower, upper):
        blocks["pace"].read(vector)[:] = pace
    parts = [programme.g, ca.jacobian(programme.g, programme.x), ca.gradient(programme.objective, programme.x)]
    at_x, slopes, gradient = ca.Function("linear", [programme.x], parts)(x)
    matrix, gradient = slopes.sparse().tocsr(), gradient.full().ravel()
    offset = at_x.full().ravel() - matrix @ x
    kept = np.ones(offset.size, dtype=bool)
    for name, block in programme.constraints.items():
        kept[block.where] = not name.startswith("diagram")
    room = _HEADROOM * case.network.critical_vehicles / case.demand.vehicles
    on_road = ca.Function("on_road", [programme.x], [ca.jacobian(full.on_road, programme.x)])(x).sparse()
    blocks["queue"].read(gradient)[:] += _QUEUE_PRICE * grid.step_min / case.time_scale_min
    blocks["queue"].read(gradient)[:, -1] += 10.0
    rows = [
        LinearConstraint(matrix[kept], (programme.floor - offset)[kept], (programme.ceiling - offset)[kept]),
        LinearConstraint(on_road, -np.inf, room),
    ]
    # HiGHS's tolerances are absolute, and a single share's cost is small.
    with watch.deferring_interrupts():
        answer = milp(
            1e3 * gradient,
            constraints=rows,
            bounds=Bounds(lower, upper),
            options={"time_limit": min(max(watch.left_s, 0.01), 60.0)},
        )
    return full.policy.orders(answer.x, 1e-6) if answer.status == 0 else None
