"""An estimator's belief as plain data."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ocp.errors import InputError, check_choice, check_count, check_number
from ocp.files.case.sections import typed
from ocp.files.results.news_file import news_table, read_news
from ocp.models.limits import MAX_TIME_MIN
from ocp.mpc.estimation.days import CLOSURE, DROP, MOST_INCIDENTS, UNASKED, Incident, Outline, Story
from ocp.mpc.estimation.estimator import Belief, Estimating, Estimator, believing, settings_of
from ocp.mpc.estimation.homes import Census
from ocp.mpc.estimation.sensors import COUNT, SPEED, Sensor, Series, Site
from ocp.mpc.memory import Tuning
from ocp.problem.case import Case

_OWN = "python"
# No fit moves a parameter this many of its prior deviations.
_MOST_DEVIATIONS = 100


def estimator_table(estimator: Estimating, case: Case) -> dict[str, Any] | str:
    """An estimator of the user's own is only marked, and so is ours for another case than the controller's."""
    if type(estimator) is not Estimator:
        return _OWN
    own_case, keywords, belief = settings_of(estimator)
    if not _is_alike(own_case, case):
        return _OWN
    return {
        "settings": keywords,
        "time_min": belief.time_min,
        "news": news_table(belief.news, case),
        "log": [
            {"site": sensor.site, "quantity": sensor.quantity, **own._asdict()} for sensor, own in belief.log.items()
        ],
        "census": census_table(belief.census),
        "outline": belief.outline and belief.outline._asdict(),
        "members": belief.members,
        "stories": [belief.story, *belief.doubles],
        "searched_cost": belief.searched_cost,
    }


def _is_alike(one: Case, other: Case) -> bool:
    """Whether two cases differ at most in the routes that they list, and in how they are solved."""
    has_same_zones = one.demand.zones == other.demand.zones
    has_same_zones = has_same_zones and np.allclose(one.demand.zone_vehicles, other.demand.zone_vehicles)
    parts = ("network", "exits", "uncertainty", "behaviour", "bottlenecks", "streets", "events", "other_traffic")
    return has_same_zones and all(getattr(one, part) == getattr(other, part) for part in parts)


def read_estimator(data: dict[str, Any], case: Case, tuning: Tuning) -> Estimator:
    """The estimator of a saved controller. In formats 1 and 2 it has only the news and the zones' factors to go on."""
    if "estimator" not in data:
        census = Census(np.array(data.get("factors", []), dtype=np.float64))
        belief = Belief(data["time_min"], read_news(data["news"], case, "news"), census=census)
        return believing(Estimator(case, interval_min=tuning.interval_min, seed=tuning.seed), belief)
    if (table := data["estimator"]) == _OWN:
        raise InputError("it has an estimator of your own: give it again, as in load_controller(path, estimator=yours)")
    estimator = Estimator(case, **table["settings"])
    check_number("estimator.time_min", table["time_min"], at_least=0, at_most=data["time_min"])
    if table["searched_cost"] != -math.inf:
        check_number("estimator.searched_cost", table["searched_cost"])
    story, *doubles = (_story(own, case) for own in table["stories"])
    members, outline = np.array(table["members"], dtype=np.float64), table["outline"]
    if outline is not None:
        check_number("estimator.outline.span_min", outline["span_min"], above=0)
        outline = Outline(outline["span_min"], tuple(_site(own, case) for own in outline["sites"]))
        shape = table["settings"]["members"], outline.parameters
        if members.shape != shape or not (np.abs(members) < _MOST_DEVIATIONS).all():
            raise InputError(f"estimator.members must hold {shape[0]} lists of {shape[1]} small numbers")
    belief = Belief(
        time_min=table["time_min"],
        news=read_news(table["news"], case, "estimator.news"),
        log=dict(_logged(own, case) for own in table["log"]),
        census=read_census(table["census"], case),
        outline=outline,
        members=members,
        story=story,
        doubles=tuple(doubles),
        searched_cost=table["searched_cost"],
    )
    return believing(estimator, belief)


def _site(named: list[str], case: Case) -> Site:
    site = Site(*named)
    check_choice("kind of place", site.kind, ("exit", "link", "road"))
    site.check(case)
    return site


def _logged(table: dict[str, Any], case: Case) -> tuple[Sensor, Series]:
    sensor = Sensor(_site(table["site"], case), table["quantity"])
    check_choice("quantity", sensor.quantity, (COUNT,) if sensor.site.kind == "exit" else (COUNT, SPEED))
    check_number("estimator.log.heard_min", table["heard_min"], at_least=0)
    rows = np.array([typed(list[float], table[name], f"estimator.log.{name}") for name in ("times_min", "values")])
    if not rows.size or not (np.isfinite(rows) & (rows >= 0)).all() or (np.diff(rows[0]) <= 0).any():
        raise InputError(f"estimator.log of {sensor.site.name!r} must hold rising times, and a figure for each")
    return sensor, Series(rows[0], rows[1], table["heard_min"])


def _story(saved: list[Any], case: Case) -> Story:
    scenario, listed = saved
    check_count("the estimator's scenario", scenario, at_least=0, at_most=len(case.scenarios) - 1)
    incidents = []
    for kind, named, from_min, until_min, slot in listed:
        check_choice("kind of incident", kind, (CLOSURE, DROP, UNASKED))
        check_number("the start of an incident", from_min, at_least=0, at_most=MAX_TIME_MIN)
        check_number("the end of an incident", min(until_min, MAX_TIME_MIN), above=from_min)
        check_count("the slot of an incident", slot, at_least=0, at_most=MOST_INCIDENTS - 1)
        if kind == UNASKED:
            check_choice("zone", named[1], ("", *case.demand.zones))
        site = Site("zone", named[1]) if kind == UNASKED else _site(named, case)
        incidents.append(Incident(kind, site, from_min, until_min, slot))
    return Story(scenario, tuple(incidents))


def census_table(census: Census) -> dict[str, Any]:
    return census._asdict()


def read_census(table: dict[str, Any] | None, case: Case) -> Census:
    if table is None:
        return Census()
    census = Census._make(np.array(typed(list[float], table[name], f"census.{name}")) for name in Census._fields)
    for factors in census:
        if factors.size not in (0, len(case.demand.zones)) or not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError("a census must hold a number above 0 for each zone")
    return census
