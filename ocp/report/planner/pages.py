"""The report of a solve or a replay. It opens with what limits the plan, and ends with the method."""

from __future__ import annotations

import dataclasses
from datetime import datetime
from pathlib import Path

from ocp.problem.costs import name_of, terms_of
from ocp.problem.outcome import Result
from ocp.report.parts.blocks import Block, Cards, Picture, Table, count, minutes, number
from ocp.report.parts.page import Page, Section
from ocp.report.planner import (
    choices,
    clock,
    findings,
    instructions,
    junction_checks,
    losses,
    on_streets,
    opening,
    order_table,
    plots,
    provisions,
    reservoirs,
    tables,
    warning,
)
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.follow_ups import CONTRAFLOW, MEASURES, STRESS

_CAPTIONS = {
    "map": "Zones by the time they are told to leave. Darker zones go first.",
    "plan": "Who has been released by when. Pale is still held at home.",
    "traffic": "Where the vehicles are, minute by minute.",
    "diagram": "The roads carry most at the critical density, and jam to its right. Dots are evenly spaced in time.",
    "reservoirs": "How full each reservoir is, minute by minute.",
    "gates": "The most that each gate lets through. Where there is no line, it is open.",
    "delay": "Demand is uncertain, so the outcome is too.",
}


def write_report(result: Result | Briefing, path: str | Path, *, start_time: str | datetime | None = None) -> None:
    """Write a result's report as one HTML file that works offline.

    Args:
        result: What `solve` or `load_result` returned.
        path: The file to write.
        start_time: When minute 0 is, such as "2030-06-01 14:00", so that times are also given by the clock. A time
            alone is today's. One without an offset from UTC is in this computer's time zone.
    """
    report_page(dataclasses.replace(Briefing.of(result), start=clock.start_of(start_time))).write(path)


def report_page(briefing: Briefing) -> Page:
    case, follow_ups = briefing.case, {kind: found.blocks for kind, found in briefing.follow_ups.items()}
    times: list[Block] = [_headlines(briefing), *provisions.coverage(briefing.shown), *findings.benefits(briefing)]
    sections = [
        Section("Read this first", opening.opening(briefing)),
        Section("The times", [*times, tables.comparison(briefing)]),
        Section("In each scenario", [*tables.scenarios(briefing), *order_table.by_scenario(briefing)]),
        Section("Orders" if briefing.has_single_orders else "The plan" if briefing.plan else "Map", _plan(briefing)),
        Section(warning.HEADING, warning.blocks(briefing.shown, briefing.trigger_lines)),
        Section(provisions.BUSES, provisions.buses(case, briefing.shown)),
        Section(provisions.REFUGES, provisions.refuges(briefing.shown)),
        Section(provisions.ENGINES, provisions.engines(briefing.shown.engines)),
        Section("Gates", [*reservoirs.gates(briefing), *_picture(briefing, "gates")]),
        Section("What each wave buys", choices.waves(briefing)),
        Section("Zones to split", choices.splits(briefing)),
        Section("On worse days", follow_ups.get(STRESS, ())),
        Section("Proposed measures", follow_ups.get(MEASURES, ())),
        Section("Proposed reversals", follow_ups.get(CONTRAFLOW, ())),
        Section("Exits", [*findings.bottleneck(briefing), *tables.exits(briefing), *reservoirs.shelters(briefing)]),
        Section("Reservoirs", [*reservoirs.loads(briefing), *_picture(briefing, "reservoirs")]),
        Section("Bottlenecks", on_streets.bottlenecks(briefing)),
        Section(junction_checks.HEADING, junction_checks.junction_checks(briefing), starts_page=True),
        Section("Constraints", tables.constraints(briefing)),
        Section("Traffic", [*_picture(briefing, "traffic"), *_picture(briefing, "diagram")]),
        Section("Risk", _picture(briefing, "delay")),
        Section(opening.NOTES_HEADING, on_streets.notes(case)),
        Section("Basis", [*_basis(briefing), *findings.quality(briefing)]),
    ]
    kind = "Evacuation plan" if briefing.plan else "Evacuation with no control"
    start = f". Starts at {clock.stated(briefing.start)}" if briefing.start else ""
    return Page(case.name, findings.size_of(case) + start, sections, kind)


def _plan(briefing: Briefing) -> list[Block]:
    blocks = instructions.in_words(briefing, in_full=True)
    if briefing.case.streets is None:
        blocks += _picture(briefing, "map")
    else:
        from ocp.report.planner.plan_map import plan_map

        blocks.append(plan_map(briefing))
    if briefing.is_staged and not (briefing.has_single_orders and briefing.case.streets):
        blocks += _picture(briefing, "plan")
    return [*blocks, order_table.orders(briefing), *order_table.streets(briefing)] if briefing.orders else blocks


def _picture(briefing: Briefing, kind: str) -> list[Block]:
    if plots.lacking(briefing, kind) or (kind == "diagram" and briefing.case.streets is not None):
        return []
    caption = _CAPTIONS[kind]
    if kind == "traffic" and not briefing.case.uncertainty.is_certain:
        caption += " Lines are medians, and shading covers 90% of scenarios."
    return [Picture(plots.plot(briefing, kind), caption)]


def _headlines(briefing: Briefing) -> Cards:
    """The main times, each beside that of the fair rival: on streets, drivers who follow live traffic."""
    run, case = briefing.shown, briefing.case
    rival, name = briefing.no_control, "No control" if case.caps or case.bottlenecks else "Everyone at once"
    if run.self_routed is not None:
        rival, name = run.self_routed, "At once, by live traffic"
    labels = {
        "clear90_min": "90% out",
        "clear100_min": "All out",
        "mean_delay_min": "Mean time until out",
        "mean_road_min": "Mean time on road",
    }
    if losses.is_partial(run):
        labels |= {"clear90_min": "90% of the saved out", "clear100_min": "Last of the saved out"}
    cards = []
    for key, label in labels.items():
        value, other = ("gridlock" if r.is_gridlocked else minutes(r.time_min(key)) for r in (run, rival))
        saved = " for the saved" * (losses.is_partial(rival) and not losses.is_partial(run))
        cards.append((label, value, name if rival is run else f"{name}: {_unbroken(other)}{saved}"))
    for label, (own, other_count) in losses.figures([run, rival]).items():
        cards.append((label, count(own or 0), name if rival is run else f"{name}: {count(other_count or 0)}"))
    return Cards(cards)


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _basis(briefing: Briefing) -> list[Block]:
    case, result = briefing.case, briefing.result
    noise = case.uncertainty
    doubt = f"sigma {noise.sigma:g} per square-root minute, initial sigma {noise.initial_sigma:g}"
    doubt = doubt if noise.scenarios is None else f"{len(noise.scenarios):,} given scenarios"
    cost = " + ".join(f"{weight:g} x " * (weight != 1) + _named(term) for weight, term in terms_of(case.cost))
    rows = []
    for name, reservoir in zip(case.layout.names, case.layout.reservoirs, strict=True):
        diagram = reservoir.diagram
        lane = (
            f"{count(diagram.free_speed_kmh)} km/h when free, {count(diagram.capacity_vph)} veh/h at most, "
            f"jammed at {count(diagram.jam_density_vpkm)} veh/km"
        )
        roads = f"{number(reservoir.lane_km)} lane-km, {type(diagram).__name__} diagram"
        rows += [(f"Roads of {name}" if name else "Roads", roads), ("Each lane", lane)]
    rows += [
        (
            "Demand",
            f"{count(case.demand.vehicles)} vehicles, {number(case.layout.whole_trips.mean_distance_km)} km on average",
        ),
        ("Uncertainty", "none" if noise.is_certain else doubt),
        ("Objective", f"{_named(case.risk)} of {cost}"),
    ]
    if result is not None:
        rows += [
            ("Policy", f"{result.policy}; the plan comes from: {result.source}"),
            ("Status", f"{result.status}. {result.message}"),
            (
                "Solver",
                f"{result.backend}, {result.iterations:,} iterations, {result.seconds:.1f} s, seed {result.seed}",
            ),
        ]
    tubs = "reservoirs with one speed each" if len(case.layout.names) > 1 else "one reservoir with one speed"
    limits = (
        f"The model treats all roads as {tubs}, so it does not see a blocked junction or a single "
        "overloaded street. Check the plan against local knowledge"
    )
    if case.streets is not None:
        limits = (
            "The times come from queues on every link, and are as good as the capacities in link.csv. "
            f"{opening.drivers(case)}, and there is no other traffic{' than the stated' * bool(case.other_traffic)}. "
            "Check the plan with ocp check, ocp stress and local knowledge"
        )
    return [
        f"This is a planning aid. {limits} before using it.",
        Table((), rows, text_columns=(0, 1)),
    ]


def _named(part: object) -> str:
    values = [
        f"{key} {value:.4g}" for key, value in getattr(part, "__dict__", {}).items() if type(value) in (int, float)
    ]
    return name_of(part) + (f" ({', '.join(values)})" if values else "")
