"""A study's figures as rows of plain values, which its document and its workbook both show."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ocp.experiments.evacuation_study.cells import Cell
from ocp.experiments.evacuation_study.study import Study, time_min
from ocp.files.study_file import changes_of
from ocp.models.scenarios.events import Event
from ocp.problem.conditions import NO_HAZARD, Condition
from ocp.report.orders.rows import tenths_up
from ocp.report.parts.blocks import count, minutes, percent

Figures = Mapping[str, Any]
AT_ONCE, LIVE, ORDERS = "Everyone at once", "At once, by live traffic", "Staged orders"
OTHERS = "; others "
TIMES = {"clear90_min": "90% out", "clear100_min": "All out"}


def runs_of(cell: Cell) -> dict[str, Figures]:
    """Each replay by its label. A cell that failed has none."""
    runs = {AT_ONCE: cell.at_once, LIVE: cell.at_once and cell.at_once["self_routed"], ORDERS: cell.orders}
    return {label: figures for label, figures in runs.items() if figures}


def labels_of(study: Study) -> list[str]:
    return [AT_ONCE, ORDERS] if study.case.streets is None else [AT_ONCE, LIVE, ORDERS]


def time_of(cell: Cell, label: str, key: str) -> float | str:
    """In minutes, rounded up to a tenth. A time that leaves anyone out is text, so that nobody takes it for all."""
    if cell.error:
        return "failed"
    figures = runs_of(cell)[label]
    if figures["status"] == "gridlock":
        return "gridlock"
    own_min = time_min(figures, key)
    if figures["lost_vehicles"] or own_min is None:
        return f"{count(figures['lost_vehicles'])} lost" + (
            "" if own_min is None else f"{OTHERS}{tenths_up(own_min):.1f}"
        )
    return tenths_up(own_min)


def clock(time: float | str) -> str:
    """Hours and minutes, rounded up. A cell that has no plain time says why."""
    if isinstance(time, str):
        lost, _, others = time.partition(OTHERS)
        return f"{lost}{OTHERS}{clock(float(others))}" if others else time
    hours, rest_min = divmod(math.ceil(time - 1e-9), 60)
    return f"{hours}:{rest_min:02}"


def by_region(study: Study, value: Callable[[Cell], Any]) -> list[list[Any]]:
    """One row for each region, with its name and then a value for each condition."""
    return [[name, *(value(cell) for cell in study.cells if cell.region == name)] for name in study.zones]


def not_reached_people(cell: Cell) -> float:
    return float(cell.orders["buses"]["not_reached_people"]) if cell.orders and cell.orders["buses"] else 0.0


def worst_first(study: Study) -> list[Cell]:
    """The cells that did not fail."""
    return sorted((cell for cell in study.cells if not cell.error), key=severity, reverse=True)


def severity(cell: Cell) -> tuple[float, ...]:
    """Higher is worse: under the orders first, and then with everyone at once."""
    runs = [figures for figures in (cell.orders, cell.at_once) if figures]
    missed = not_reached_people(cell)
    losses = (own for figures in runs for own in (figures["status"] == "gridlock", figures["lost_vehicles"], missed))
    return *losses, max((time_min(figures, "clear100_min") or 0.0 for figures in runs), default=0.0)


def changes_in_words(condition: Condition) -> str:
    return "; ".join(_changes(condition)) or "none"


def _changes(condition: Condition) -> Iterator[str]:
    factors = {"capacity_factor": "capacity", "speed_factor": "speed", "vehicles_factor": "vehicles"}
    shares = {"unprompted_share": "do not wait for their order", "shadow_share": "outside the region leave unasked"}
    for key in changes_of(condition):
        value = getattr(condition, key)
        if key in factors:
            yield f"{factors[key]} at {100 * value:g}%"
        elif key in shares:
            yield f"{percent(value)} {shares[key]}"
        elif key == "mobilisation":
            yield f"people leave within {minutes(value[-1][0] if value else 0)}"
        elif key == "hazard_earlier_min":
            yield f"the hazard comes {minutes(value)} sooner"
        elif key == "hazard":
            yield "no hazard" if value == NO_HAZARD else f"only the hazard {value}"
        elif key == "events":
            yield from map(Event.__str__, value)
        elif key == "other_traffic":
            yield f"{count(value.initial_vehicles)} other vehicles at first, and {count(value.background_vph)} an hour"
        elif key.endswith("population"):
            yield _people(value, is_added=key != "population")


def _people(population: Any, *, is_added: bool) -> str:
    more = " more" * is_added
    if isinstance(population, Mapping):
        return ", ".join(f"{count(people)}{more} people in {zone}" for zone, people in population.items())
    return f"{count(sum(point[2] for point in population))}{more} people at {len(population):,} point(s)"
