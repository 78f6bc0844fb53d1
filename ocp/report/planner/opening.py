"""What an official has to know before any figure: who is left out or caught, what was assumed, and who has checked."""

from __future__ import annotations

from collections import defaultdict

from ocp.problem.case import Case
from ocp.report.parts.blocks import Block, Bullets, Heading, Table, count, minutes, percent, plural
from ocp.report.planner import findings, losses
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.follow_ups import CHECK

NOTES_HEADING = "Notes from building the case"


def opening(briefing: Briefing) -> list[Block]:
    return [
        *(Heading("Who is not in the plan, or is caught"), *who(briefing)),
        *(Heading("What was assumed"), Bullets(assumptions(briefing.case))),
        *(Heading("Has SUMO checked it?"), *_checked(briefing)),
    ]


def who(briefing: Briefing) -> list[Block]:
    """Every alert, or that there is no cause for one. Then where people are left out or lost."""
    case, run, record = briefing.case, briefing.shown, briefing.case.provenance
    blocks: list[Block] = [*findings.alerts(briefing)]
    lines = []
    if record is None:
        lines.append("The plan covers the vehicles in the case's table. It has no record of anyone who is not in that.")
    elif not record.left_out:
        lines.append(f"Nobody is left out: all {count(record.people)} people in the population are in the plan.")
    if not case.has_hazard:
        lines.append("The case has no hazard, so this report cannot say whether people get out in time.")
    elif case.streets is None:
        lines.append(
            f"The hazard reaches {count(run.caught_vehicles or 0)} vehicles at home. Those that it reaches on "
            "the road are not counted."
        )
    elif not run.lost_vehicles and not run.is_gridlocked:
        lines.append("The hazard catches nobody, at home or on the road.")
    if lines:
        blocks.append(" ".join(lines))
    causes: dict[str, list[float]] = defaultdict(list)
    for home in record.left_out if record else ():
        causes[home.cause].append(home.people)
    if len(causes) > 1:
        rows = [[cause.capitalize(), count(sum(people)), f"{len(people):,}"] for cause, people in causes.items()]
        blocks.append(Table(["Why they are not in the plan", "People", "Places"], rows))
    return [*blocks, *losses.tables(run)]


def assumptions(case: Case) -> list[str]:
    """The assumptions that the times rest on, as the case now stands. One that a planner has replaced is not listed."""
    lines, behaviour = [*_roads(case), *_people(case)], case.behaviour
    if behaviour.longest_lag_min:
        leave = f"People leave within {minutes(behaviour.longest_lag_min)} of their order"
    else:
        leave = "People leave the moment that they are told, with no time to get ready"
    if behaviour.unprompted_share:
        leave += f". {percent(behaviour.unprompted_share)} do not wait for it, and all others do"
    else:
        leave += ", and nobody leaves before"
    lines.append(f"{leave}. {drivers(case)}.")
    quiet = ["no other traffic"] * (not case.other_traffic) + ["no crash or closure"] * (not case.events)
    if quiet:
        lines.append(f"There is {', and '.join(quiet)}.")
    if case.provenance and case.provenance.notes:
        lines.append(f"More is listed at the end of the report, under “{NOTES_HEADING}”.")
    return lines


def drivers(case: Case) -> str:
    if case.behaviour.live_share and case.model.has_live_routing:
        return f"{percent(case.behaviour.live_share)} of drivers follow live traffic, the others keep to their routes"
    return "Drivers keep to their routes"


def _reservoirs(case: Case) -> list[str]:
    number = len(case.layout.names)
    taken_as = "one reservoir with one speed" if number == 1 else f"{number} reservoirs, with one speed in each"
    lines = [
        f"All roads are taken as {taken_as}. A blocked junction or a single overloaded street is not seen, so real "
        "times can be far longer."
    ]
    if case.layout.gates:
        lines.append(
            "The gates keep to the plan's limits, which are fixed in advance. If the roads beyond carry a little less "
            "than the case says, those limits no longer keep them from jamming."
        )
    return lines


def _roads(case: Case) -> list[str]:
    if case.streets is None:
        return _reservoirs(case)
    links, record, lines = case.streets.links, case.provenance, []
    if guessed := int((links.is_assumed & ~links.is_calibrated).sum()):
        where = _so_many(guessed, len(links), "link")
        lines.append(f"Road capacities are guessed from lanes and junctions, not measured, on {where}.")
    else:
        lines.append("Road capacities are taken as given, from the map, from your own entries or from SUMO.")
    guesses = {
        "lon": "A map cannot show that a road leads to safety, yet it alone proposed {}",
        "capacity_vph": "The capacity is guessed for {}",
    }
    for key, words in guesses.items():
        names = [e.name for e in case.exits if record and record.is_assumed(f"exits.{e.name}.{key}", getattr(e, key))]
        if names:
            lines.append(f"{words.format(_so_many(len(names), len(case.exits), 'exit'))}: {', '.join(names)}.")
    lines.append("People count as safe at an exit, and the road beyond it takes all who come.")
    return lines


def _so_many(some: int, total: int, noun: str) -> str:
    return f"{some:,} of the {plural(total, noun)}" if some < total else f"every {noun}"


def _people(case: Case) -> list[str]:
    demand = case.provenance.assumed.get("demand.table") if case.provenance else None
    line, parts = f"{count(case.demand.vehicles)} vehicles have to leave", demand.reason.split("; ") if demand else []
    if case.streets is not None and case.provenance is not None:
        line += f", for {count(case.streets.homes.people.sum())} people"
    if guesses := [part.removeprefix("assumed: ") for part in parts if part.startswith("assumed")]:
        line += f". That rests on a guess of {'; and of '.join(guesses)}"
    if case.shadow:
        line += f". Another {count(sum(case.shadow.values()))} vehicles leave unasked, and are in no figure"
    if case.pickups:
        by_bus = count(sum(pickup.people for pickup in case.pickups))
        return [f"{line}. {by_bus} people go by bus. Anyone else without a car needs a plan of their own."]
    return [f"{line}. People without a car need a plan of their own."]


def _checked(briefing: Briefing) -> list[Block]:
    if briefing.case.streets is None:
        return ["No. The case has no streets, so no street simulator has driven it, neither ours nor SUMO."]
    if CHECK not in briefing.follow_ups:
        return [
            "No. These times come from our own street simulator alone. SUMO is an independent traffic simulator, and "
            "the command ocp check drives this plan in it."
        ]
    return list(briefing.follow_ups[CHECK].blocks)
