"""What the table has told so far. A later row corrects an earlier one, and a row that vanishes takes nothing back."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ocp.duty.records import Proposal
from ocp.errors import InputError, check_choice
from ocp.files.tables.count_file import CHANGES, CLOCK, HAZARD, ORDERED, READINGS, Entry, moves_clock
from ocp.models.scenarios.events import Event
from ocp.mpc.estimation.sensors import Site
from ocp.mpc.messages import Measurement, Reading
from ocp.mpc.news import News, updated
from ocp.problem.case import Case
from ocp.problem.detours import with_detours
from ocp.problem.plan import Plan, Release, schedule_of

Key = tuple[str, str, str, float]


def key_of(entry: Entry) -> Key:
    """Entries with one key are about the same thing. A zone has one order, and one time of the hazard."""
    what = CHANGES[0] if entry.what in CHANGES else entry.what
    return what, entry.kind, entry.name, 0.0 if what in (ORDERED, HAZARD, CLOCK) else entry.time_min


@dataclass(frozen=True)
class Ledger:
    """`routes` holds the route of each recorded order. `offers` lists when each route was proposed to each zone."""

    entries: Mapping[Key, Entry] = field(default_factory=dict)
    routes: Mapping[str, str | None] = field(default_factory=dict)
    offers: tuple[tuple[float, str, str | None], ...] = ()

    def news_in(self, entries: Iterable[Entry], case: Case) -> tuple[list[Entry], dict[int, str]]:
        """The sound entries that change anything, and what is wrong with the rows of the others."""
        latest, problems = dict[Key, Entry](), dict[int, str]()
        events = {key: event_of(own) for key, own in self.entries.items() if own.what in CHANGES}
        for entry in entries:
            key = key_of(entry)
            try:
                if not self._has(entry):
                    _check(entry, case, [event for other, event in events.items() if other != key])
            except InputError as error:
                problems[entry.row] = str(error)
                continue
            if entry.what != CLOCK or key not in latest or entry.time_min > latest[key].time_min:
                latest[key] = entry
            events |= {key: event_of(entry)} if entry.what in CHANGES else {}
        return [entry for entry in latest.values() if not self._has(entry)], problems

    def _has(self, entry: Entry) -> bool:
        return (known := self.entries.get(key_of(entry))) is not None and known[1:] == entry[1:]

    def after(self, entries: Sequence[Entry], planned: Plan) -> Ledger:
        """With these entries. An order without a route took the one last proposed by its time, or else the plan's."""
        routes = dict(self.routes)
        for entry in (own for own in entries if own.what == ORDERED):
            meant = {release.zone: release.route for release in planned}
            meant |= {zone: route for time_min, zone, route in self.offers if time_min <= entry.time_min}
            routes.pop(entry.name, None)
            routes |= {entry.name: entry.route or meant[entry.name]} if entry.value else {}
        return Ledger({**self.entries, **{key_of(entry): entry for entry in entries}}, routes, self.offers)

    def offering(self, due: Sequence[Proposal], now_min: float) -> Ledger:
        """With those of these proposals whose route is new."""
        last = {zone: route for _, zone, route in self.offers}
        new = ((now_min, own.zone, own.route) for own in due if (own.zone, own.route) not in last.items())
        return dataclasses.replace(self, offers=(*self.offers, *new))

    def time_min(self, interval_min: float) -> float:
        """The time of the latest row. News counts only if it is not dated further ahead than an interval."""
        now_min = max((own.time_min for own in self.entries.values() if moves_clock(own)), default=0.0)
        return max(
            [now_min, *(own.time_min for own in self.entries.values() if own.time_min <= now_min + interval_min)]
        )

    @property
    def orders(self) -> list[Release]:
        """Those that were really given."""
        given = (own for own in self.entries.values() if own.what == ORDERED and own.value)
        return [Release(own.name, own.time_min, own.time_min, 1.0, self.routes[own.name]) for own in given]

    @property
    def news(self) -> News:
        events = tuple(event_of(own) for own in self.entries.values() if own.what in CHANGES)
        hazard_min = {own.name: own.value for own in self.entries.values() if own.what == HAZARD}
        return News(hazard_min=hazard_min, events=events)

    def measurement(self, time_min: float, new: Sequence[Entry]) -> Measurement:
        """All its news and orders, with the readings among the new entries."""
        readings, news = [_reading(entry) for entry in new if entry.what in READINGS], self.news
        return Measurement(
            time_min, readings=readings, events=news.events, hazard_min=news.hazard_min, ordered=self.orders
        )


def event_of(entry: Entry) -> Event:
    event = Site(entry.kind, entry.name).event(entry.time_min, 1.0)
    return dataclasses.replace(event, **{"factor": None, entry.what: entry.value})  # type: ignore[arg-type]


def _reading(entry: Entry) -> Reading:
    return Site(entry.kind, entry.name).reading(entry.time_min, **{entry.what: entry.value})


def _check(entry: Entry, case: Case, events: Sequence[Event]) -> None:
    """Refuse what the controller would refuse, so that one row cannot stop a step."""
    if entry.what in READINGS:
        Site.of(_reading(entry)).check(case)
    elif entry.what in CHANGES:
        updated(case, News(events=(*events, event_of(entry))))
    elif entry.what != CLOCK and entry.kind == "road":
        Site("road", entry.name).check(case)
    elif entry.what != CLOCK:
        check_choice("zone", entry.name, case.demand.zones)
    if entry.route is not None:
        demand = with_detours(case, [(entry.name, entry.route)]).demand
        schedule_of(demand, [Release(entry.name, 0.0, 0.0, 1.0, entry.route)])
