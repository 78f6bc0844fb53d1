"""A plan on its streets: the order of the zones, their routes, the bottlenecks, the hazard and the queues."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from ocp.models.arrays import Floats, Ints
from ocp.models.findings import Frames
from ocp.models.scenarios.scenario import Scenario
from ocp.models.streets.departures import Course
from ocp.report.maps import traffic
from ocp.report.maps.sheet import Sheet
from ocp.report.maps.street_map import Pin, StreetMap, case_map
from ocp.report.parts.blocks import count, minutes, printable
from ocp.report.planner import order_table
from ocp.report.planner.briefing import NO_CONTROL, Briefing
from ocp.report.planner.clock import on_the_clock, when
from ocp.report.planner.follow_ups import CONTRAFLOW

# From the first order to the last. They differ in lightness, which every kind of colour vision can see.
_ORDER_COLOURS = np.array([(34, 94, 168), (65, 182, 196), (199, 233, 180), (255, 255, 204)])
# A link is drawn as part of a zone's main route if this share of the zone drives on it.
_MAIN_SHARE = 0.25
_MOST_BOTTLENECKS = 10


def plan_map(briefing: Briefing) -> StreetMap:
    """The case must have streets."""
    case, start, order_min = briefing.case, briefing.start, {order.zone: order.mean_min for order in briefing.orders}
    labels = {zone: on_the_clock(start, t) if start else minutes(t) for zone, t in order_min.items()}
    base = case_map(case, labels if briefing.has_single_orders else None)
    sheet, lines, flows = base.sheet, case.loading.graph.streets.lines, _flows(briefing)
    is_main = np.zeros(len(lines), dtype=bool)
    for links, shares in flows.values():
        is_main[links[shares >= _MAIN_SHARE]] = True
    marked, marked_key = _marked(briefing, sheet)
    last_min = max(order_min.values(), default=0.0)
    zones = [
        zone._replace(colour=_colour(order_min[zone.name] / last_min)) if last_min else zone for zone in base.zones
    ]
    bottlenecks = [
        Pin(
            "bottleneck",
            *sheet.point(at.lon, at.lat),
            str(i),
            f"Bottleneck {i}: {at.name}, {count(at.vehicles)} vehicles",
        )
        for i, at in enumerate(briefing.shown.bottlenecks[:_MOST_BOTTLENECKS], 1)
    ]
    locks = [Pin("lock", *sheet.point(at.lon, at.lat), "Gridlock", at.name) for at in briefing.shown.deadlock[:1]]
    key = {"routes": "Main routes", "moving": "Moving traffic", "queue": "Queue", **base.key, **marked_key}
    caption = "Pick a zone to see its route, and move the slider to see the queues."
    caption += " They are those of one scenario." * (not case.uncertainty.is_certain and not briefing.shown.by_scenario)
    return dataclasses.replace(
        base,
        layers={**base.layers, "routes": sheet.lines(lines[is_main]), **marked},
        pins=[*locks, *bottlenecks, *base.pins],
        zones=zones,
        key=key | ({"bottleneck": "Bottleneck, numbered as in its table"} if bottlenecks else {}),
        order_range=[when(start, 0), when(start, last_min)] if last_min else [],
        script=_script(briefing, base, flows),
        caption=f"{caption} {base.caption}".strip(),
    )


def _colour(share: float) -> str:
    stops = np.linspace(0, 1, len(_ORDER_COLOURS))
    return "#" + "".join(f"{round(np.interp(share, stops, channel)):02x}" for channel in _ORDER_COLOURS.T)


def _flows(briefing: Briefing) -> dict[str, tuple[Ints, Floats]]:
    """The links that each zone drives on, and the share of it on each."""
    case, loading, graph = briefing.case, briefing.case.loading, briefing.case.loading.graph
    courses: dict[int, list[Course]] = defaultdict(list)
    for course in briefing.courses:
        courses[course.zone].append(course)
    flows = {}
    for zone, own in courses.items():
        shares, vehicles = np.zeros(graph.size), loading.vehicles[loading.origins(zone)]
        for course in own:
            paths = course.paths
            link = graph.link_of[graph.target[paths.movement]]
            shares += np.bincount(link, (vehicles * course.has_way)[paths.trip], graph.size) * course.share
        links = np.flatnonzero(shares[: graph.first_exit])
        flows[case.demand.zones[zone]] = links, shares[links] / vehicles.sum()
    return flows


def _marked(briefing: Briefing, sheet: Sheet) -> tuple[dict[str, str], dict[str, str]]:
    """The layers of roads that something happens to, and their key. Only those that show anything."""
    case, graph = briefing.case, briefing.case.loading.graph
    streets, homes, is_closed, is_changed = graph.streets, graph.streets.homes, *np.zeros((2, graph.size), dtype=bool)
    for conditions in case.street_model.conditions:
        is_changed[conditions.sections] = True
        is_closed[conditions.steps.section[conditions.steps.factor == 0]] = True

    def drawn(is_marked: np.ndarray) -> tuple[str, str]:
        exits = [graph.end_node[int(at)] for at in graph.first_exit + np.flatnonzero(is_marked[graph.first_exit :])]
        lonlat = np.column_stack([streets.nodes.lon[exits], streets.nodes.lat[exits]])
        return sheet.lines(streets.lines[is_marked[: graph.first_exit]]), sheet.dots(lonlat)

    proposed = briefing.follow_ups[CONTRAFLOW].links if CONTRAFLOW in briefing.follow_ups else ()
    threatened = np.column_stack([homes.lon, homes.lat])[
        np.isfinite([own.hazard.home_min for own in case.scenarios]).any(axis=0)
    ]
    (closed, closed_exits), (changed, changed_exits) = drawn(is_closed), drawn(is_changed & ~is_closed)
    layers = {
        "hazard": sheet.lines(streets.lines[np.isfinite(streets.earliest_hazard.link_min)]) + sheet.dots(threatened),
        "reversal": sheet.lines(streets.lines[np.isin(streets.links.id, proposed)]),
        **{"changed": changed, "changed-exit": changed_exits, "closed": closed, "closed-exit": closed_exits},
        "trigger": "".join(_trigger_paths(briefing, sheet).values()),
    }
    words = {
        "hazard": "Hazard, which turns solid when it arrives",
        "reversal": "Proposed reversal",
        "trigger": "Trigger line: pick a zone to see its own",
        **{"changed": "Changed capacity", "changed-exit": "Exit with a changed capacity"},
        **{"closed": "Closed at some time", "closed-exit": "Exit closed at some time"},
    }
    layers = {kind: path for kind, path in layers.items() if path}
    return layers, {kind: words[kind] for kind in layers}


def _trigger_paths(briefing: Briefing, sheet: Sheet) -> dict[str, str]:
    return {own.zone: sheet.lines(shapely.get_parts(own.lines)) for own in briefing.trigger_lines}


def _script(briefing: Briefing, base: StreetMap, flows: dict[str, tuple[Ints, Floats]]) -> dict[str, Any]:
    """What the map's script reads. Links are numbered by their place in "links", which has only those in use."""
    case, graph = briefing.case, briefing.case.loading.graph
    streets, link_of_row = graph.streets, graph.link_of_row
    runs = [(name, dataclasses.replace(own, links=link_of_row[own.links]), day) for name, own, day in _runs(briefing)]
    times_min = traffic.common_times_min([frames for _, frames, _ in runs])
    is_used = np.isfinite(streets.earliest_hazard.link_min)
    for _, frames, _ in runs:
        is_used[frames.links] = True
    for links, _ in flows.values():
        is_used[links] = True
    used, number = np.flatnonzero(is_used), np.cumsum(is_used) - 1
    facts = {order.zone: order_table.facts(briefing, order) for order in briefing.orders}
    triggers = _trigger_paths(briefing, base.sheet)
    zones = [
        {
            "facts": [
                [name, printable(text)] for name, text in facts.get(zone.name, {"Zone": zone.name}).items() if text
            ],
            "main": number[flows[zone.name][0][flows[zone.name][1] >= _MAIN_SHARE]].tolist(),
            "all": number[flows[zone.name][0]].tolist(),
            "trigger": triggers.get(zone.name, ""),
        }
        for zone in base.zones
    ]
    index, homes = np.flatnonzero(case.demand.zone_vehicles), streets.homes

    def hazard(scenario: Scenario) -> dict[str, Any]:
        links_min, homes_min = (
            scenario.hazard.link_min[graph.link_rows[used]].round(2),
            scenario.hazard.home_min.round(2),
        )
        return {
            "links": [[i, time_min] for i, time_min in enumerate(links_min.tolist()) if time_min < math.inf],
            "homes": [
                [*base.sheet.point(homes.lon[home], homes.lat[home]), float(homes_min[home])]
                for home in np.flatnonzero(np.isfinite(homes_min))
            ],
        }

    return {
        "links": [steps.tolist() for steps in base.sheet.steps(streets.lines[used])],
        "zones": zones,
        "timesMin": times_min,
        "times": [when(briefing.start, time_min) for time_min in times_min],
        "runs": [
            {"name": printable(name), "hazard": day, **traffic.packed(frames, times_min, used, index)}
            for name, frames, day in runs
        ],
        "hazards": {day: hazard(case.scenarios[day]) for day in dict.fromkeys(day for *_, day in runs)},
    }


def _runs(briefing: Briefing) -> list[tuple[str, Frames, int]]:
    """What the slider can play: the plan and its rival, in each scenario that was kept, with that scenario's number."""
    paths, scenarios = briefing.case.uncertainty.scenarios, briefing.case.scenarios
    numbers = dict(zip(paths.names, scenarios.of(paths).tolist(), strict=False)) if paths else {}
    labelled = {"The plan" if briefing.plan else NO_CONTROL: briefing.shown}
    if briefing.shown.self_routed:
        labelled["Everyone at once, by live traffic"] = briefing.shown.self_routed
    by_name = [
        (f"{label}: {name}", frames, numbers.get(name, 0))
        for name in briefing.shown.by_scenario
        for label, run in labelled.items()
        if name in run.by_scenario and (frames := run.by_scenario[name].frames)
    ]
    first = next(iter(numbers.values()), 0)
    return by_name or [(label, run.frames, first) for label, run in labelled.items() if run.frames]
