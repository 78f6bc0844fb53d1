"""The case's cost and limits in each scenario, read off what either simulator recorded."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocp.errors import InputError, check_count
from ocp.models.arrays import Expr, Floats
from ocp.models.limits import MAX_ARRAY_ENTRIES
from ocp.problem.case import Case
from ocp.problem.costs import BuiltInCost, Cost, Delay, RoadTime, name_of, terms_of
from ocp.problem.scoring.sampling import clock_min
from ocp.problem.trajectories import Trajectories

_MOST_EXTRA_EDGES = 400


class Recording(NamedTuple):
    """Some scenarios of a replay. `series(name, count)` gives a series of them all on the first `count` intervals."""

    case: Case
    edges_min: Floats
    series: Callable[[str, int], Floats]
    cleared: np.ndarray
    clear90_min: Floats
    end_min: Floats

    def paths(self, used: int) -> Trajectories:
        """All scenarios, on the first `used` intervals."""
        return Trajectories(self.case, self.edges_min[: used + 1], lambda name: self.series(name, used))

    def until(self, time_min: float, which: np.ndarray) -> Trajectories:
        """Some scenarios, with the clock stopped at a time."""
        used = min(int(np.searchsorted(self.edges_min, time_min)), self.edges_min.size - 1)
        edges_min = np.append(self.edges_min[:used], time_min)
        return Trajectories(self.case, edges_min, lambda name: self.series(name, used)[which])


def figures_of(recording: Recording, used: int, standing_min: float) -> dict[str, Floats]:
    """The figures of each scenario, from the first `used` intervals. They are infinite unless it has cleared.

    A scenario that is not out by `standing_min` is "stalled". The cost and each limit have a twin, such as
    "cost_standing", that counts only until then, and is NaN where it has no value.
    """
    case, cleared, paths = recording.case, recording.cleared, recording.paths(used)
    figures = {"delay_min": Delay()(paths), "road_min": RoadTime()(paths), "clear90_min": recording.clear90_min}
    figures |= {"driving_min": paths.integral(paths.driving) / paths.vehicles, "clear100_min": recording.end_min}
    stalled = ~cleared | (recording.end_min > standing_min)
    always = {"stalled": stalled.astype(np.float64), "peak_queue": paths.exit_queue.max(axis=-1)}
    quantities = {"cost": case.cost} | {f"limit{i}": limit.quantity for i, limit in enumerate(case.limits)}
    for name, quantity in quantities.items():
        figures[name] = _per_scenario(quantity, paths, cleared, peak=name != "cost")
        standing = figures[name].copy()
        if case.uncertainty.gridlock_tolerance and stalled.any():
            stopped = recording.until(standing_min, stalled)
            standing[stalled] = _per_scenario(quantity, stopped, np.zeros(stalled.sum(), bool), peak=name != "cost")
        always[f"{name}_standing"] = np.where(np.isfinite(standing), standing, math.nan)
    figures = {name: np.where(cleared, values, math.inf) for name, values in figures.items()}
    return figures | always | {"queue_veh_min": np.where(cleared[:, None], paths.integral(paths.exit_queue), math.inf)}


def recording_edges_min(case: Case) -> Floats:
    """The clock, with an instant's interval at each time that a cost reads, and the user's own scenario times."""
    edges_min = clock_min(case)
    check_count("zones times time points", len(case.demand.zones) * edges_min.size, at_most=MAX_ARRAY_ENTRIES)
    zones = (len(case.demand.zones),)
    rows = {"zone_waiting": zones, "zone_at_home": zones, "exit_queue": (len(case.queue_names),)}
    ones, scalars = np.ones(edges_min.size - 1), ("overrun_veh_min", "caught_vehicles")
    probe = Trajectories(
        case, edges_min, lambda name: 0.0 if name in scalars else np.tile(ones, (*rows.get(name, ()), 1))
    )
    with np.errstate(all="ignore"):
        for quantity in (case.cost, *(limit.quantity for limit in case.limits)):
            quantity(probe)
    instant_min = 1e-6 * case.time_scale_min
    extra = [np.array(sorted(probe._times_read_min - {0.0}))]
    extra.append(extra[0] + instant_min)
    if case.uncertainty.scenarios is not None:
        extra.append(case.uncertainty.scenarios.times_min)
    edges_min = np.unique(np.concatenate([edges_min, *(times for times in extra if times.size <= _MOST_EXTRA_EDGES)]))
    edges_min = edges_min[edges_min >= 0]
    return np.asarray(edges_min[np.append(True, np.diff(edges_min) > instant_min / 2)])


def _per_scenario(quantity: Cost, paths: Trajectories, cleared: np.ndarray, *, peak: bool) -> Floats:
    """A cost in each scenario. Built-in terms take all scenarios at once; a user's function gets one at a time."""
    total: Expr = 0.0
    for weight, term in terms_of(quantity):
        with np.errstate(all="ignore"):
            if isinstance(term, BuiltInCost):
                values = term(paths)
            else:
                values = np.array([term(_one_of(paths, i)) for i in range(cleared.size)], dtype=np.float64)
        values = values.reshape(cleared.size, -1)
        if values.shape[1] != 1 and not peak:
            raise InputError(f"the cost {name_of(term)!r} must give one number, not a series: try paths.integral(...)")
        if not np.isfinite(values[cleared]).all():
            raise InputError(f"{name_of(term)!r} gave NaN or infinity: look for a log, root or division at zero")
        total = total + weight * values
    return np.asarray(total.max(axis=1))


def _one_of(paths: Trajectories, scenario: int) -> Trajectories:
    return Trajectories(paths.case, paths.edges_min, lambda name: paths._read(name)[scenario])
