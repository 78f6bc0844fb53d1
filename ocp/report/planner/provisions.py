"""What is said of buses, refuges and engines."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ocp.problem.case import Case
from ocp.problem.outcome import Replay
from ocp.problem.provisions import EngineTimes
from ocp.report.parts.blocks import Alert, Block, Table, count, minutes, shortened

BUSES_FILE = "buses.csv"
BUSES, REFUGES, ENGINES = "People without cars", "Refuges", "Engines coming in"


def alerts(run: Replay) -> list[Alert]:
    if not run.buses or not run.buses.not_reached_people:
        return []
    missed = (pickup for pickup in run.pickups if pickup.not_reached_people)
    where = ", ".join(f"{count(own.not_reached_people)} at {shortened(own.name)}" for own in missed)
    worst = " Each is the worst of the scenarios." * bool(run.by_scenario)
    return [Alert("Not reached by a bus", f"These people are not fetched in time: {where}.{worst}")]


def coverage(run: Replay) -> list[str]:
    """Whether the main times include the people at the pickups."""
    if not run.buses:
        return []
    text = f"These times are those of cars, and leave out the {count(run.buses.people)} people who go by bus."
    if not run.bus_stops:
        return [f"{text} No bus fetches anyone."]
    if math.isinf(run.buses.clear100_min):
        return [f"{text} The last bus is out after {minutes(run.buses.last_out_min)}, but not everyone gets out."]
    return [f"{text} With them, all are out after {minutes(run.buses.clear100_min)}."]


def fleet_sizes(fewest_in_time: int | None, fewest_with_cars: int | None) -> list[str]:
    if not fewest_in_time:
        return []
    return [
        f"The fewest buses that fetch everyone who can be reached in time: {fewest_in_time:,}. The fewest that also "
        f"keep up with the cars, as far as any number can: {fewest_with_cars:,}."
    ]


def buses(case: Case, run: Replay) -> list[Block]:
    if not run.buses or not case.buses:
        return []
    fleet = case.buses
    rows = [
        [
            own.name,
            count(own.people),
            "-" if own.not_reached_people else minutes(own.out_min),
            count(own.not_reached_people),
        ]
        for own in run.pickups
    ]
    note = (
        f"The fleet is {fleet.count:,} with {fleet.seats:,} seats each, ready at exit {shortened(fleet.exit)} after "
        f"{minutes(fleet.ready_min)}. Buses wait in every queue that the cars do, and keep the hazard's margin. Each "
        f"call is in {BUSES_FILE}."
    )
    note += " Each scenario has routes of its own, and the worst is shown." * bool(run.by_scenario)
    sizes = fleet_sizes(run.buses.fewest_in_time, run.buses.fewest_with_cars)
    return [Table(["Pickup", "People", "Out after", "Not reached"], rows, note), *sizes]


def refuges(run: Replay) -> list[Block]:
    if not run.refuges:
        return []
    sheltered = sum(own.vehicles for own in run.refuges)
    lost = max((own.lost_vehicles for own in run.by_scenario.values()), default=run.lost_vehicles)
    if not lost and not run.is_gridlocked:
        return ["Everyone who drives gets out, so nobody needs a refuge."]
    rows = [
        [
            own.name,
            count(own.room_vehicles),
            count(own.vehicles) + " (full)" * own.is_full,
            "-" if own.last_min is None else minutes(own.last_min),
            minutes(own.hazard_min),
            ", ".join(map(shortened, own.zones)),
        ]
        for own in run.refuges
    ]
    of_all = (
        "Of the vehicles in the gridlock" if run.is_gridlocked else f"Of the {count(lost)} vehicles that do not get out"
    )
    text = (
        f"{of_all}{' in the worst scenario' * bool(run.by_scenario)}, {count(sheltered)} could reach a refuge, if they "
        "were told to as they set off. They are not out, and still count as lost in every other figure."
    )
    header = ["Refuge", "Room", "Vehicles", "Last in", "Hazard arrives", "From"]
    return [text, Table(header, rows, "Whether a refuge protects anyone is for you to judge.", text_columns=(0, 5))]


def engines(trips: Sequence[EngineTimes], most: int | None = None) -> list[Block]:
    """For each zone, the station that is nearest on empty roads. The slowest come first."""
    nearest = {own.zone: own for own in sorted(trips, key=lambda own: -own.empty_min)}

    def drive(longest_min: float, cut_off_min: float) -> str:
        if math.isinf(longest_min):
            return "no way in"
        if math.isinf(cut_off_min):
            return minutes(longest_min)
        return f"{minutes(longest_min)}, until minute {math.floor(cut_off_min):,}"

    rows = [
        [
            own.zone,
            own.station,
            drive(own.empty_min, math.inf),
            drive(own.at_once_min, own.at_once_cut_off_min),
            drive(own.orders_min, own.orders_cut_off_min),
        ]
        for own in sorted(nearest.values(), key=lambda own: (own.orders_cut_off_min, -own.orders_min))
    ]
    header = ["Zone", "From", "Empty roads", "Everyone at once", "With this plan"]
    note = (
        "The longest drive to the middle of the zone while cars are leaving, with no right of way. After the minute "
        "that is given, the way may be lost."
    )
    return [Table(header, rows, note, text_columns=(0, 1)).cut(most or len(rows))] * bool(rows)
