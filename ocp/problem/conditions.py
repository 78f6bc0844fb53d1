"""A day that a study plans for."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from ocp.errors import InputError, check_choice, check_number, check_text
from ocp.models.demand import Demand
from ocp.models.other_traffic import OtherTraffic
from ocp.models.scenarios.events import Event, Surprise
from ocp.models.scenarios.uncertainty import Scenarios
from ocp.problem.case import Case
from ocp.problem.populations import Population, repopulated
from ocp.problem.scenarios import Places
from ocp.problem.shifts import hazard_delayed
from ocp.problem.stresses import Stress, stressed

NO_HAZARD = "none"


@dataclass(frozen=True)
class Condition(Stress):
    """A day for `study` to plan for, as changes to a case. Unlike under a `Stress`, the orders know of them.

    Args:
        name: What the tables call it.
        capacity_factor: Multiplies the capacity of every road and exit. From 0.01 to 1.
        speed_factor: Multiplies every speed. From 0.01 to 1.
        vehicles_factor: Multiplies every zone's vehicles, after any change to the population. From 0.01 to 10.
        unprompted_share: Replaces the case's share who do not wait for their order.
        mobilisation: Replaces the case's curve of (minutes since the order, share who have left home).
        hazard_earlier_min: Brings the hazard forward by this many minutes, everywhere.
        events: Closures and other events, on top of the case's own. Where both change one place, the lower holds.
        population: People in place of the case's own: by zone, or on streets as rows of (lon, lat, people).
        added_population: People on top of those, such as an event's visitors, in the same form.
        other_traffic: Replaces the case's background traffic.
        hazard: The name of the one of the case's scenarios that comes, or "none" for a day without a hazard.
        shadow_share: Replaces the study's share of those outside the region who leave unasked.
        source: Where these figures come from. The study's document repeats it.
    """

    _: KW_ONLY
    population: Population | None = field(default=None, repr=False)
    added_population: Population | None = field(default=None, repr=False)
    other_traffic: OtherTraffic | None = None
    hazard: str | None = None
    shadow_share: float | None = None
    source: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shadow_share is not None:
            check_number("shadow_share", self.shadow_share, at_least=0, at_most=1)
        if self.hazard is not None:
            check_text("hazard", self.hazard)
        if not isinstance(self.other_traffic, OtherTraffic | None):
            raise InputError(f"other_traffic must be an OtherTraffic, not {type(self.other_traffic).__name__}")


def under(case: Case, condition: Condition) -> tuple[Case, float]:
    """The case on that day, and how many people of the condition's own are too far from it to be in it."""
    left_out = 0.0
    for population, is_added in ((condition.population, False), (condition.added_population, True)):
        if population is not None:
            case, own = repopulated(case, population, is_added=is_added)
            left_out += own
    if condition.hazard is not None:
        case = _with_hazard(case, condition.hazard)
    if condition.hazard_earlier_min:
        case = hazard_delayed(case, -condition.hazard_earlier_min)
    day = _foreseen(stressed(case, replace(condition, hazard_earlier_min=0.0)))
    other = case.other_traffic if condition.other_traffic is None else condition.other_traffic
    # The reservoir does not judge a case with streets, and once slowed it could not be saved.
    return day.replace(other_traffic=other, network=case.network if case.streets else day.network), left_out


def _foreseen(case: Case) -> Case:
    """A surprise becomes known, unless it shares a place with another event. There the lower must hold."""
    places = Places(case.layout.ways_out, case.bottlenecks, case.streets.links if case.streets else None)
    taken = {place for own in case.events if not isinstance(own, Surprise) for place in places.changed_by(own).tolist()}
    events = [Event(**vars(own)) if taken.isdisjoint(places.changed_by(own).tolist()) else own for own in case.events]
    return case.replace(events=events)


def _with_hazard(case: Case, name: str) -> Case:
    paths, streets = case.uncertainty.scenarios, case.streets
    if name == NO_HAZARD and not (paths and name in paths.names):
        return _without_hazard(case)
    check_choice("hazard", name, [*(paths.names if paths else ()), NO_HAZARD])
    assert paths is not None
    only = Scenarios(paths.times_min, paths.factors[[paths.names.index(name)]], np.ones(1), (name,))
    return case.replace(
        uncertainty=replace(case.uncertainty, scenarios=only),
        events=[event for event in case.events if event.scenario in (None, name)],
        streets=streets and replace(streets, hazards=tuple(own for own in streets.hazards if own.name == name)),
    )


def _without_hazard(case: Case) -> Case:
    streets = case.streets and replace(
        case.streets,
        links=replace(case.streets.links, hazard_min=np.full(len(case.streets.links), np.inf)),
        homes=replace(case.streets.homes, hazard_min=np.full(len(case.streets.homes.zone), np.inf)),
        hazards=(),
    )
    return case.replace(demand=Demand([replace(row, hazard_min=None) for row in case.demand.rows]), streets=streets)
