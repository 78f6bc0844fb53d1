"""A study as one page, for its reviewer: the findings, the tables, the worst cells, and then every input."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.metadata import version

from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study
from ocp.problem.populations import MOST_WALK_KM, zone_people
from ocp.report.evacuation_study import causes, services, tables
from ocp.report.parts.blocks import Alert, Block, Bullets, Heading, Table, count, minutes, percent, plural, shortened
from ocp.report.parts.page import Page, Section
from ocp.report.planner import on_streets, opening
from ocp.report.planner.findings import size_of

INPUTS_FOLDER, STUDY_FILE = "inputs", "study.toml"
_WORST, _MOST_NAMED = 3, 5


def study_page(study: Study, measures: Sequence[Block] = ()) -> Page:
    sections = [
        Section("Read this first", findings(study)),
        *(Section(heading, time_tables(study, key)) for key, heading in tables.TIMES.items()),
        Section("The worst cells, and why", _worst(study), starts_page=True),
        *services.sections(study),
        Section("Measures", measures),
        Section("Regions", [Table(*region_rows(study), text_columns=(0, 4), stacks=True)], starts_page=True),
        Section("Conditions", [Table(*condition_rows(study), text_columns=(0, 1, 2), stacks=True)]),
        Section("What was assumed", [Bullets(assumptions(study)), *_of_the_case(study)]),
        Section(opening.NOTES_HEADING, on_streets.notes(study.case)),
        Section("To repeat a cell", repeating(study)),
    ]
    size = f"{plural(len(study.zones), 'region')} under {plural(len(study.conditions), 'condition')}"
    return Page(study.case.name, f"{size_of(study.case)}. {size}", sections, "Evacuation study")


def _named(cells: Sequence[Cell]) -> str:
    names = [f"{shortened(cell.region)} under {shortened(cell.conditions)}" for cell in cells[:_MOST_NAMED]]
    return "; ".join(names) + f"; and {len(cells) - _MOST_NAMED:,} more" * (len(cells) > _MOST_NAMED)


def findings(study: Study) -> list[Block]:
    """Anyone who is lost or left out comes before any time."""
    blocks: list[Block] = [*on_streets.left_out(study.case)]
    blocks += [Alert("A cell failed", f"{_named([cell])}: {cell.error}") for cell in study.failed[:_MOST_NAMED]]
    done = tables.worst_first(study)
    if text := " ".join(_losses(done, label) for label in (tables.ORDERS, tables.AT_ONCE)).strip():
        blocks.append(Alert("Not everyone gets out", text))
    if missed := [cell for cell in done if tables.not_reached_people(cell)]:
        most = count(max(map(tables.not_reached_people, missed)))
        blocks.append(Alert("Not reached by a bus", f"Up to {most} people, in {_named(missed)}."))
    exposed = {
        cell.region: cell.counts["unordered_people_at_risk"] for cell in sorted(done, key=_at_risk) if _at_risk(cell)
    }
    if exposed:
        where = ", ".join(f"{count(people)} outside {shortened(region)}" for region, people in exposed.items())
        blocks.append(Alert("In danger, and not ordered out", f"The hazard also reaches the homes of people: {where}."))
    for name, people in study.left_out_people.items():
        if people:
            text = (
                f"{count(people)} people of {shortened(name)} are over {MOST_WALK_KM:g} km from any home of the case."
            )
            blocks.append(Alert("Left out", text))
    return [*blocks, *_ranges(done), *_gains(done), _coverage(study)]


def _losses(cells: Sequence[Cell], label: str) -> str:
    runs = [(cell, tables.runs_of(cell)[label]) for cell in cells]
    jammed = [cell for cell, figures in runs if figures["status"] == "gridlock"]
    losing = [cell for cell, figures in runs if figures["lost_vehicles"]]
    most = count(max((figures["lost_vehicles"] for _, figures in runs), default=0.0))
    parts = [f"the roads jam for good in {_named(jammed)}"] * bool(jammed)
    parts += [f"up to {most} vehicles are caught or trapped, in {_named(losing)}"] * bool(losing)
    return f"With {label.lower()}, {', and '.join(parts)}." * bool(parts)


def _gains(cells: Sequence[Cell]) -> list[str]:
    """What the orders change, beside drivers who leave at once and, on streets, follow live traffic."""
    pairs = [
        (cell.orders, cell.at_once["self_routed"] or cell.at_once) for cell in cells if cell.orders and cell.at_once
    ]
    pairs = [pair for pair in pairs if all(figures["status"] == "ok" for figures in pair)]
    if not pairs:
        return []
    changes_min = ([orders[key] - rival[key] for orders, rival in pairs] for key in ("clear100_min", "mean_road_min"))
    last, road = (f"{min(own):+.1f} to {max(own):+.1f} min" for own in changes_min)
    rival = "leaving at once" + " by live traffic" * (pairs[0][1]["simulator"] == "streets")
    return [
        f"Beside {rival}, staged orders change the last vehicle's time by {last}, and the mean time on the road by "
        f"{road}."
    ]


def _at_risk(cell: Cell) -> float:
    return cell.counts["unordered_people_at_risk"]


def _ranges(cells: Sequence[Cell]) -> list[str]:
    lines = []
    for label in (tables.AT_ONCE, tables.ORDERS):
        times = {key: [tables.time_of(cell, label, key) for cell in cells] for key in tables.TIMES}
        numbers = [[own for own in times[key] if not isinstance(own, str)] for key in tables.TIMES]
        if numbers[0]:
            most, every = (f"{tables.clock(min(own))} to {tables.clock(max(own))}" for own in numbers)
            where = ", in the cells that lose nobody" * (len(numbers[0]) < len(cells))
            lines.append(f"With {label.lower()}, 90% are out after {most}, and all after {every}{where}.")
    return [" ".join([*lines, "Times are in hours and minutes from the first order."])] if lines else []


def _coverage(study: Study) -> str:
    text = "These times are those of the cars that are ordered out."
    runs = (figures for cell in study.cells for figures in tables.runs_of(cell).values())
    if not (last_min := [figures["buses"]["last_out_min"] for figures in runs if figures["buses"]]):
        return f"{text} People without a car are not in this study."
    if not (last_min := list(filter(None, last_min))):
        return f"{text} No bus fetches anyone."
    last = f"{tables.clock(min(last_min))} to {tables.clock(max(last_min))}"
    return f"{text} They leave out the people who go by bus, of whom the last that are reached are out after {last}."


def time_tables(study: Study, key: str) -> list[Block]:
    """One for each way of leaving, with a row for each condition. Many regions are shown a few at a time."""
    blocks: list[Block] = []
    for label in tables.labels_of(study):
        blocks += [Heading(label), *services.time_grid(study, label, key)]
    return blocks


def _worst(study: Study) -> list[Block]:
    blocks: list[Block] = []
    for cell in tables.worst_first(study)[:_WORST]:
        blocks += [Heading(f"{cell.region}, {cell.conditions}"), *causes.why(study, cell)]
        blocks += causes.queue_map(study, cell) or ["No link is ever half full of queue."] * bool(cell.queues_min)
    return blocks


def region_rows(study: Study) -> tuple[list[str], list[list[str]]]:
    """As the case stands, before any condition."""
    demand, rows = study.case.demand, []
    people, vehicles = (
        dict(zip(demand.zones, own.tolist(), strict=True)) for own in (zone_people(study.case), demand.zone_vehicles)
    )
    for name, zones in study.zones.items():
        own = sum(vehicles[zone] for zone in zones)
        counts = sum(people[zone] for zone in zones), own, max(study.shadow_share * (demand.vehicles - own), 0.0)
        rows.append([name, *map(count, counts), "All" if len(zones) == len(demand.zones) else ", ".join(zones)])
    return ["Region", "People", "Vehicles", "Shadow vehicles", "Zones"], rows


def condition_rows(study: Study) -> tuple[list[str], list[list[str]]]:
    rows = [[own.name, tables.changes_in_words(own), own.source or "not stated"] for own in study.conditions]
    return ["Condition", "Changes to the case", "Source"], rows


def assumptions(study: Study) -> list[str]:
    own = [
        f"{percent(study.shadow_share)} of the vehicles outside a region leave unasked, as if ordered at the start. "
        "They load the roads, and are in no time.",
        "A zone is ordered out as a whole if any home of it lies in a region.",
        "With everyone at once, each zone takes its usual route. Staged orders give each zone one time and one route, "
        "and are made for the cell's own conditions. They come from a short search, so a full solve may do better.",
    ]
    if study.case.streets is not None:
        own.append("By live traffic, everyone leaves at once and keeps taking the quickest way to any exit.")
        own.append("Who leaves when is drawn once. In a small region, a few minutes between two cells may be chance.")
    return own


def _of_the_case(study: Study) -> list[Block]:
    case = study.case
    exits = [[own.name, count(own.capacity_vph) if own.capacity_vph else "its road's"] for own in case.exits]
    curve = case.behaviour.mobilisation
    shown = [*curve[:: max(len(curve) // 10, 1)][:-1], *curve[-1:]]
    response = [[minutes(time_min), percent(share)] for time_min, share in shown]
    found = Table(["Exit", "Capacity, veh/h"], exits), Table(["Since the order", "Have left home"], response)
    heading = Heading("In the case itself, before any condition")
    return [heading, Bullets(opening.assumptions(case)), *(table for table in found if table.rows)]


def repeating(study: Study) -> list[str]:
    return [
        f"The folder {INPUTS_FOLDER} beside this file holds the whole case, with every link's capacity, and the study. "
        "From the folder of this file, run:",
        f"ocp study {INPUTS_FOLDER} {INPUTS_FOLDER}/{STUDY_FILE} --region NAME --conditions NAME --seed {study.seed} "
        "--out cell",
        f"That gives the same figures with bathtub-ocp {version('bathtub-ocp')}. On streets, it also writes the cell's "
        "own case, orders, map and report, for ocp simulate, ocp stress and ocp measures.",
    ]
