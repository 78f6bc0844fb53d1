"""The report of a solve or a replay. It opens with what a planner needs, and ends with the method."""

from __future__ import annotations

from pathlib import Path

from ocp.problem.costs import name_of, terms_of
from ocp.problem.outcome import Result
from ocp.report.parts.blocks import Block, Cards, Picture, Table, count, minutes, number
from ocp.report.parts.page import Page, Section
from ocp.report.planner import findings, instructions, losses, on_streets, plots, tables
from ocp.report.planner.briefing import Briefing

_MOST_ROWS = 2000
_CAPTIONS = {
    "map": "Zones by the time they are told to leave. Darker zones go first.",
    "plan": "Who has been released by when. Pale is still held at home.",
    "traffic": "Where the vehicles are, minute by minute.",
    "diagram": "The roads carry most at the critical density, and jam to its right. Dots are evenly spaced in time.",
    "delay": "Demand is uncertain, so the outcome is too.",
}


def write_report(result: Result | Briefing, path: str | Path) -> None:
    """Write a result's report as one HTML file that works offline.

    Args:
        result: What `solve` or `load_result` returned.
        path: The file to write.
    """
    report_page(Briefing.of(result)).write(path)


def report_page(briefing: Briefing) -> Page:
    orders = [tables.orders(briefing).cut(_MOST_ROWS)] if briefing.orders else []
    summary = [*findings.benefits(briefing), *findings.price(briefing)]
    plan = [*instructions.in_words(briefing), *_picture(briefing, "map")]
    timeline = _picture(briefing, "plan") if briefing.is_staged else []
    plan += [*orders, *timeline] if briefing.has_single_orders else [*timeline, *orders]
    sections = [
        Section("", [*findings.alerts(briefing), _headlines(briefing), *summary]),
        Section("Orders" if briefing.has_single_orders else "The plan", plan),
        Section("Caught or trapped", losses.tables(briefing.shown, _MOST_ROWS // 20)),
        Section("Exits", [*findings.bottleneck(briefing), *tables.exits(briefing)]),
        Section("Bottlenecks", on_streets.bottlenecks(briefing)),
        Section("Constraints", tables.constraints(briefing)),
        Section("The figures", [tables.comparison(briefing), *findings.quality(briefing)[:1]]),
        Section("Traffic", [*_picture(briefing, "traffic"), *_picture(briefing, "diagram")]),
        Section("Risk", _picture(briefing, "delay")),
        Section("Assumed or left out", on_streets.notes(briefing.case)),
        Section("Basis", _basis(briefing)),
    ]
    kind = "Evacuation plan" if briefing.plan else "Evacuation with no control"
    return Page(briefing.case.name, findings.size_of(briefing.case), sections, kind)


def _picture(briefing: Briefing, kind: str) -> list[Block]:
    if plots.lacking(briefing, kind) or (kind == "diagram" and briefing.case.streets is not None):
        return []
    caption = _CAPTIONS[kind]
    if kind == "traffic" and not briefing.case.uncertainty.is_certain:
        caption += " Lines are medians, and shading covers 90% of scenarios."
    return [Picture(plots.plot(briefing, kind), caption)]


def _headlines(briefing: Briefing) -> Cards:
    run, base = briefing.shown, briefing.no_control
    is_plain = not (briefing.case.caps or briefing.case.bottlenecks or briefing.case.streets)
    name = "Everyone at once" if is_plain else "No control"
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
        value, other = ("gridlock" if r.status == "gridlock" else minutes(r.time_min(key)) for r in (run, base))
        cards.append((label, value, f"{name}: {_unbroken(other)}" if briefing.replay else name))
    for label, (own, other_count) in losses.figures([run, base]).items():
        cards.append((label, count(own or 0), f"{name}: {count(other_count or 0)}" if briefing.replay else name))
    return Cards(cards)


def _unbroken(text: str) -> str:
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def _basis(briefing: Briefing) -> list[Block]:
    case, result = briefing.case, briefing.result
    diagram, noise = case.network.diagram, case.uncertainty
    doubt = f"sigma {noise.sigma:g} per square-root minute, initial sigma {noise.initial_sigma:g}"
    doubt = doubt if noise.scenarios is None else f"{len(noise.scenarios):,} given scenarios"
    cost = " + ".join(f"{weight:g} x " * (weight != 1) + _named(term) for weight, term in terms_of(case.cost))
    rows = [
        ("Roads", f"{number(case.network.lane_km)} lane-km, {type(diagram).__name__} diagram"),
        (
            "Each lane",
            f"{count(diagram.free_speed_kmh)} km/h when free, {count(diagram.capacity_vph)} veh/h at most, "
            f"jammed at {count(diagram.jam_density_vpkm)} veh/km",
        ),
        ("Demand", f"{count(case.demand.vehicles)} vehicles, {number(case.demand.mean_distance_km)} km on average"),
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
    limits = (
        "The model treats all roads as one reservoir with one speed, so it does not see a blocked junction or a single "
        "overloaded street. Check the plan against local knowledge"
    )
    if case.streets is not None:
        limits = (
            "The times come from queues on every link, and are as good as the capacities in link.csv. Drivers keep to "
            f"their routes, and there is no other traffic{' than the stated' * bool(case.other_traffic)}. "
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
