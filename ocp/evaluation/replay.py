"""`simulate`: a plan's figures on fresh scenarios."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.evaluation import sampling
from ocp.evaluation.estimates import half_width, risk_value
from ocp.evaluation.latest_orders import LatestOrders, latest_orders
from ocp.evaluation.places import reservoir_loads, way_out_loads, zone_times
from ocp.evaluation.score import Score
from ocp.evaluation.scorer import Scorer
from ocp.evaluation.warning import Warnings, warnings
from ocp.models.arrays import Floats
from ocp.models.compiled import available_cores
from ocp.models.scenarios.scenario import Scenario
from ocp.problem.case import Case
from ocp.problem.detours import orders_for, reservoir_for
from ocp.problem.outcome import BAND_LEVELS, Bands, Replay, Samples
from ocp.problem.plan import Plan
from ocp.problem.risk import AVaR, Expectation, Risk

# Quantile bands settle long before the figures do.
BAND_SCENARIOS = 1000


def simulate(case: Case, plan: Plan | None = None, *, seed: int = 0) -> Replay:
    """Replay a plan: on the street simulator if the case has streets, and else on the exact bathtub.

    Args:
        case: The evacuation.
        plan: Who leaves when. None means no control, where everyone leaves as soon as they can.
        seed: Seeds the scenarios. One seed gives every plan the same ones.

    Returns:
        The plan's figures. Gridlock is a status there, and raises nothing.

    Raises:
        InputError: If the plan leaves out a zone, or names a zone or route that the case lacks.
    """
    if not isinstance(case, Case) or not isinstance(plan, Plan | None):
        raise InputError("simulate takes a Case and a Plan: read files with load_case and load_plan")
    return with_rivals(case, plan, replay_alone(case, plan, seed), seed)


def replay_alone(case: Case, plan: Plan | None, seed: int) -> Replay:
    """A replay without what stands beside it."""
    case = reservoir_for(case, plan) if case.streets is None else case
    return summarise(Scorer(case)(orders_for(case, plan), sampling.fresh(case, seed), keep_series=BAND_SCENARIOS))


def no_control_beside(case: Case, plan: Plan | None, seed: int) -> Replay | None:
    """What a report compares a plan with, if there is one."""
    return None if plan is None else replay_alone(case, None, seed)


def replay_rival(case: Case, seed: int, plan: Plan | None = None) -> Replay:
    """Everyone leaves at once, or at a plan's times, and follows live traffic if the model lets them."""
    orders, sample = orders_for(case, plan), sampling.fresh(case, seed)
    return summarise(Scorer(case)(orders, sample, keep_series=BAND_SCENARIOS, self_routed=case.model.has_live_routing))


def with_rivals(
    case: Case, plan: Plan | None, replay: Replay, seed: int, is_late: Callable[[], bool] = lambda: False
) -> Replay:
    """A replay with the latest orders and the warning needed. On streets it also gets its rivals, bound and buses."""
    rivals: dict[str, Replay] = {}
    if case.model.has_live_routing:
        rivals |= _by_live_traffic(case, plan, seed)
        rivals["reservoir"] = replay_alone(reservoir_for(case, plan), plan, seed)
    given = case.uncertainty.scenarios
    each = dict(zip(given.names, given.each(), strict=True)) if given and replay.by_scenario else {}
    warned = {name: warnings(case, plan, seed, paths, is_late) for name, paths in each.items()}
    latest = {
        name: latest_orders(case, plan, seed, each[name], is_late, own.threatened) for name, own in warned.items()
    }

    def beside(own: Replay, scenarios: Sequence[Scenario], found: LatestOrders, others: Mapping[str, Any]) -> Replay:
        return dataclasses.replace(own, **case.model.bounds(scenarios), **found._asdict(), **others)

    by_scenario = {}
    for name, paths in each.items():
        others = {key: rival.by_scenario[name] for key, rival in rivals.items()}
        others = {key: without_frames(rival) for key, rival in others.items()} | warned[name]._asdict()
        by_scenario[name] = beside(replay.by_scenario[name], case.scenarios.with_demand(paths), latest[name], others)
    needed = Warnings.in_all(warned.values()) if warned else warnings(case, plan, seed, None, is_late)
    if latest:
        in_all = LatestOrders.in_all(latest.values())
    else:
        in_all = latest_orders(case, plan, seed, None, is_late, needed.threatened)
    replay = beside(replay, case.scenarios.possible, in_all, {**rivals, **needed._asdict(), "by_scenario": by_scenario})
    if case.streets is None:
        return replay
    from ocp.evaluation.provisions.added import Provisions

    return Provisions(case, seed).added(plan, replay, is_late)


def _by_live_traffic(case: Case, plan: Plan | None, seed: int) -> dict[str, Replay]:
    """Everyone at once, and at the plan's times. Each takes several times as long as a replay of named routes."""
    is_staged = any(release.end_min for release in plan or ())
    timings = [None, plan] if is_staged else [None]
    with ThreadPoolExecutor(min(case.solver.workers or available_cores(), len(timings))) as pool:
        replays = list(pool.map(lambda timing: replay_rival(case, seed, timing), timings))
    if plan is None:
        return {"self_routed": replays[0]}
    return {"self_routed": replays[0], "live_routed": without_frames(replays[-1])}


def without_frames(replay: Replay) -> Replay:
    """For a replay that no map plays."""
    by_scenario = {name: without_frames(own) for name, own in replay.by_scenario.items()}
    return dataclasses.replace(replay, frames=None, by_scenario=by_scenario)


def summarise(score: Score, path: int | None = None) -> Replay:
    """The figures of a score on independent scenarios, or on the one of the case's own that has the number `path`."""
    case, figures, weights = score.case, score.figures, score.weights
    measures: dict[str, tuple[Risk, str]] = {
        "mean_delay_min": (Expectation(), "delay_min"),
        "avar_delay_min": (AVaR(case.alpha), "delay_min"),
        "mean_road_min": (Expectation(), "road_min"),
        "clear90_min": (Expectation(), "clear90_min"),
        "clear100_min": (Expectation(), "clear100_min"),
    }
    cleared = {key: (risk, figures[name][score.cleared]) for key, (risk, name) in measures.items()}
    times = dict.fromkeys(measures, math.inf) if score.cleared.any() else {}
    # A scenario that lets nobody out has no times.
    if (has_times := score.cleared & (figures["is_anyone_out"] > 0)).any():
        shares = weights if has_times.all() else weights[has_times] / weights[has_times].sum()
        times = {key: risk_value(risk, figures[name][has_times], shares) for key, (risk, name) in measures.items()}
    # The scenarios that clear are the light ones. Where too many jam, their times would flatter the plan.
    is_partial = score.is_gridlocked or score.expected("never_out_vehicles") > 0
    values: dict[str, Any] = dict.fromkeys(measures, math.inf) if is_partial else times
    ci95 = {}
    if not score.is_gridlocked and case.uncertainty.is_sampled:
        sampled = {"objective": (case.risk, score.charged())} | cleared
        ci95 = {key: width for key, pair in sampled.items() if math.isfinite(width := half_width(*pair))}
    loads = way_out_loads(score)
    replay = Replay(
        status=_status(score),
        objective=score.objective,
        **values,
        scenarios=int(weights.size),
        gridlock_share=score.gridlock_share,
        tolerated_gridlock=case.uncertainty.gridlock_tolerance,
        when_clear=times if score.gridlock_share or is_partial else {},
        trapped_vehicles=score.expected("trapped_vehicles"),
        caught_vehicles=_caught_vehicles(score, path),
        ci95=ci95,
        exits=loads[: len(case.exits)],
        borders=loads[len(case.exits) :],
        reservoirs=reservoir_loads(score),
        mean_person_delay_min=score.mean("person_delay_min") if "person_delay_min" in figures else None,
        checks=score.checks,
        bands=Bands(score.edges_min, **{name: _band(series, weights) for name, series in score.series.items()}),
        samples=Samples(weights, figures["delay_min"], figures["cost"]),
        simulator=case.model.name,
        close_call_vehicles=score.expected("close_call_vehicles"),
        turned_vehicles=score.expected("turned_vehicles"),
        zones=zone_times(score),
        frames=score.frames,
        by_scenario={name: summarise(own, path=_path(case, name)) for name, own in score.by_name.items()},
    )
    if score.use is None:
        return replay
    on_road = score.expected("caught_on_road_vehicles") if case.has_hazard else None
    return dataclasses.replace(replay, caught_on_road_vehicles=on_road, **case.model.findings(score.use))


def _path(case: Case, name: str) -> int:
    assert case.uncertainty.scenarios is not None
    return case.uncertainty.scenarios.names.index(name)


def _status(score: Score) -> str:
    if score.is_gridlocked:
        return "gridlock"
    if score.expected("caught_vehicles") or score.expected("caught_on_road_vehicles"):
        return "caught"
    return "trapped" if score.expected("trapped_vehicles") else "ok"


def _band(series: Floats, weights: Floats) -> Floats:
    """The weighted quantiles in each interval. NumPy's own would take the intervals one at a time."""
    if series.ndim > 2:
        return _band(series.reshape(len(series), -1), weights).reshape(-1, *series.shape[1:])
    order = np.argsort(series, axis=0)
    reached = np.cumsum(weights[order], axis=0)
    below = (reached / reached[-1] < np.reshape(BAND_LEVELS, (-1, 1, 1))).sum(axis=1)
    return np.take_along_axis(series, np.take_along_axis(order, below, axis=0), axis=0)


def _caught_vehicles(score: Score, path: int | None) -> float | None:
    """The expected vehicles at home when the hazard arrives. Sampled noise has mean one, so it drops out."""
    case, demand, rows = score.case, score.case.demand, score.case.demand.columns
    threatened = rows.usual & np.isfinite(rows.hazard_min)
    if not case.has_hazard:
        return None
    if score.use is not None:
        return score.expected("caught_vehicles")
    departures = score.schedule.departures(demand, case.behaviour)
    caught, own = 0.0, case.uncertainty.scenarios
    own = own if own is None or path is None else own.part(slice(path, path + 1))
    for zone in np.unique(rows.zone[threatened]):
        here = threatened & (rows.zone == zone)
        leaving = departures.select(demand.stream_zone[departures.stream] == zone)
        # Leaving at the very moment counts as having left.
        times_min = rows.hazard_min[here] + 1e-9 * case.time_scale_min
        held = np.maximum(1 - leaving.total_before(times_min), 0)
        if own is not None:
            held *= own.weights @ own.at(times_min)[:, min(zone, own.factors.shape[1] - 1)]
        caught += float(rows.vehicles[here] @ held)
    return caught
