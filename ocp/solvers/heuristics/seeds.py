"""The seeds of a search: no control, the best single switch, metering and an even release."""

from __future__ import annotations

import numpy as np

from ocp.models.diagrams import Trapezoidal, Triangular
from ocp.models.schedule import Schedule
from ocp.problem import gating
from ocp.problem.case import Case
from ocp.solvers.bounds.closed_form import closed_form_bound
from ocp.solvers.heuristics.metering import capped_level, metering
from ocp.solvers.heuristics.single_switch import Switch, SwitchSearch
from ocp.solvers.line_search import line_search
from ocp.solvers.search.candidates import Candidate, CandidatePool, stretched
from ocp.solvers.search.state import Search
from ocp.solvers.watch import Watch

_MOST_HALVINGS = 7
_LEVELS = (1.0, 0.96, 0.85, 0.7, 0.5, 0.25, 1.15)


def new_search(case: Case, backend: str, seed: int, watch: Watch) -> Search:
    """A search that holds no control, and knows the best single switch."""
    pool = CandidatePool(case, seed, watch)
    watch.say("Simulating no control")
    no_control = enter_no_control(pool)
    switch, switches = best_switch(pool)
    single_switch = Candidate("single switch", "single-switch", pool.judge(switches.schedule(switch)), is_seed=True)
    details = {"switch_min": switch.time_min, "cutoff_km": switches.cutoff_km(switch)}
    return Search(pool, backend, closed_form_bound(case), no_control, single_switch, details, switches.evaluations)


def enter_no_control(pool: CandidatePool) -> Candidate:
    return pool.enter("no control", "no-control", gating.no_control(pool.case), is_seed=True)


def best_switch(pool: CandidatePool) -> tuple[Switch, SwitchSearch]:
    """The best single switch: found without noise, then moved to suit it."""
    pool.watch.say("Searching single switches")
    search = SwitchSearch(pool.case)
    switch, score = search.anywhere(pool.nominal, pool.watch)
    if pool.case.uncertainty.is_sampled and not score.is_gridlocked and not pool.watch.is_late:
        # Noise can call for a switch where nominal demand needs none.
        wide = switch.first_share == 1 or pool.quick(score.schedule).is_gridlocked
        switch, _ = search.anywhere(pool.quick, pool.watch) if wide else search.near(pool.quick, switch, pool.watch)
        # A search on few scenarios can favour a switch that more of them show to be worse than none.
        switch = min((Switch(1.0, 0.0), switch), key=lambda option: pool.judge(search.schedule(option)).rank)
    return switch, search


def steady_metering(pool: CandidatePool) -> Schedule:
    """Metering at the critical level, or just below where rounding its curve would tip the road into congestion."""
    case = pool.case
    best = pool.nominal(metering(case))
    free_min = (
        case.demand.mean_distance_km / case.network.diagram.speed_kmh(case.network.diagram.critical_density_vpkm) * 60
    )
    for level in (0.998, 0.99, 0.97, 0.9):
        if pool.watch.is_late or (not best.is_gridlocked and best.mean("driving_min") <= 1.001 * free_min):
            break
        best = min(best, pool.nominal(metering(case, level)), key=lambda score: score.rank)
    return best.schedule


def enter_metering(pool: CandidatePool) -> None:
    """Metering at the critical level, and at the level that suits the diagram and the noise best."""
    case = pool.case
    pool.watch.say("Metering")
    steady = pool.enter("metering", "threshold", steady_metering(pool), is_seed=True)
    if capped_level(case) < 1:
        pool.enter("metering", "threshold", metering(case, capped_level(case)), is_seed=True)
    is_kinked = isinstance(case.network.diagram, Triangular | Trapezoidal)
    is_exact = is_kinked and case.uncertainty.is_certain and case.behaviour.is_obedient and steady.score.is_valid
    is_exact &= not case.other_traffic
    # Metering keeps to first routes, so with a choice of them it is no more than a fallback.
    is_enough = is_exact or (case.demand.has_routes and not steady.score.is_gridlocked)
    if not is_enough and not pool.watch.is_late:
        level, score = line_search(lambda level: pool.quick(metering(case, level)), _LEVELS, 5)
        if level != 1:
            pool.enter("metering", "threshold", score.schedule, is_seed=True)


def even_release(pool: CandidatePool) -> Schedule:
    """Every zone and route at one steady rate, slow enough for the road: a start that knows no theory."""
    case, demand = pool.case, pool.case.demand
    streams = np.arange(len(demand.streams))
    share = 1 / np.bincount(demand.stream_zone)[demand.stream_zone]
    even = Schedule(streams, np.zeros(streams.size), np.full(streams.size, case.time_scale_min), share)
    # Halve the rate until the road copes. If it never does, the rate is not the trouble.
    slower = (stretched(even, 2.0**halvings) for halvings in range(_MOST_HALVINGS))
    return next((plan for plan in slower if not pool.judge(plan).is_gridlocked), even)
