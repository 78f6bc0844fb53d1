"""One watch: it reads the table, steps the controller when there is cause, and keeps what it found."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from ocp.duty import folder as store
from ocp.duty.folder import Kept
from ocp.duty.ledger import Ledger
from ocp.duty.logbook import noted, step_notes
from ocp.duty.proposals import proposals
from ocp.duty.records import Standing
from ocp.errors import InputError
from ocp.files.tables.count_file import CLOCK, READINGS, Entry, read_counts
from ocp.mpc.controller import Controller
from ocp.mpc.news import updated
from ocp.report.orders.files import stored_briefing
from ocp.report.planner import clock
from ocp.report.planner.follow_ups import fingerprint

_INTERVAL_MIN = 5.0
# A row that is this many intervals ahead, and at least so many minutes, may be a slip in typing.
_LEAP_INTERVALS, _LEAP_MIN = 6, 30.0


class Watch:
    """Follows a table for the plan in a result's folder. It goes on from its own folder, if that holds a watch.

    `problems` says what is wrong with the table and the folder at the last look.
    """

    def __init__(
        self,
        result: Path,
        table: Path,
        folder: Path,
        *,
        start: datetime | None = None,
        interval_min: float | None = None,
        is_rehearsal: bool = False,
    ) -> None:
        briefing, about = stored_briefing(result), fingerprint(result)
        if not briefing.has_single_orders:
            remedy = "solve with --policy orders" + ", and without stated bottlenecks" * bool(briefing.case.bottlenecks)
            raise InputError(f"{result}: a watch needs one time for each zone: {remedy}")
        self.table, self.folder, self.problems = table, folder, list[str]()
        if (folder / store.STATE_FILE).exists():
            self.kept, self._controller = store.load(folder, briefing.case, about)
            self._check_unchanged(start, interval_min, is_rehearsal)
        else:
            self.kept = Kept(about, None, is_rehearsal)
            interval_min = _INTERVAL_MIN if interval_min is None else interval_min
            self._controller = Controller(briefing.case, policy="orders", plan=briefing.plan, interval_min=interval_min)
        self.kept = dataclasses.replace(self.kept, start=self.kept.start or start or briefing.start)
        self.briefing = dataclasses.replace(briefing, start=self.kept.start)

    def _check_unchanged(self, start: datetime | None, interval_min: float | None, is_rehearsal: bool) -> None:
        kept, remedy = self.kept, "or start afresh in another folder with --out"
        if kept.is_rehearsal != is_rehearsal:
            held = "a rehearsal: add --rehearse" if kept.is_rehearsal else "a real watch: leave out --rehearse"
            raise InputError(f"{self.folder}: holds {held}, {remedy}")
        if interval_min not in (None, self.interval_min):
            raise InputError(f"{self.folder}: has an interval of {self.interval_min:g} min: keep that, {remedy}")
        # A start that was typed without a date falls on another day after midnight.
        if start and kept.start and start.timetz() != kept.start.timetz():
            raise InputError(f"{self.folder}: began at {clock.stated(kept.start)}: keep that, {remedy}")

    @property
    def interval_min(self) -> float:
        return self._controller.interval_min

    def look(self, clock_min: float = 0.0, *, is_eager: bool = False) -> bool:
        """Read the table, and step if there is cause. Returns whether it stepped.

        `clock_min` is the least that the time can be. Unless it `is_eager`, readings wait for the interval to end.
        """
        kept, case = self.kept, self.briefing.case
        last_min = kept.standing.time_min if kept.standing else 0.0
        leap_min = max(_LEAP_INTERVALS * self.interval_min, _LEAP_MIN)
        known_min = max(last_min, clock_min) + self.interval_min
        entries, skipped = read_counts(self.table, case, kept.start, known_min, leap_min)
        new, refused = kept.ledger.news_in(entries, case)
        self.problems = [f"{self.table.name}, row {row}: {text}" for row, text in sorted((skipped | refused).items())]
        ledger = kept.ledger.after(new, self._controller.plan)
        now_min = max(ledger.time_min(self.interval_min), last_min, clock_min)
        can_wait = all(own.what in (*READINGS, CLOCK) and own.time_min > last_min for own in new)
        is_due = kept.standing is None or now_min >= last_min + self.interval_min - 1e-6
        has_cause = is_due or not can_wait or (is_eager and bool(new))
        logged = {note.text for note in kept.log}
        unlogged = [text for text in self.problems if text not in logged]
        if unlogged:
            notes = noted(now_min, [("skipped", "", text) for text in unlogged])
            kept = dataclasses.replace(kept, log=(*kept.log, *notes))
        if has_cause:
            kept = self._stepped(kept, ledger, new, now_min)
        if kept is not self.kept:
            store.save(self.folder, kept, self._controller)
            self.kept = kept
        self.problems += store.publish(self.folder, kept, case.demand.zones)
        return has_cause

    def _stepped(self, kept: Kept, ledger: Ledger, new: Sequence[Entry], now_min: float) -> Kept:
        decision = self._controller.step(ledger.measurement(now_min, new))
        estimate, plan, demand = decision.estimate, self._controller.plan, self.briefing.case.demand
        assert estimate and estimate.response_min and decision.forecast
        before = kept.standing.due if kept.standing else ()
        told = updated(self.briefing.case, ledger.news)
        due = proposals(self.briefing, told, plan, decision, before, is_rehearsal=kept.is_rehearsal)
        waiting = {zone for zone, vehicles in zip(demand.zones, demand.zone_vehicles, strict=True) if vehicles}
        waiting -= ledger.routes.keys() | {own.zone for own in due}
        counts = sorted(
            (own for own in ledger.entries.values() if own[2:4] == ("count", "exit")), key=lambda own: own[1]
        )
        standing = Standing(
            time_min=now_min,
            reason=f"{decision.reason} {decision.message[:1].upper()}{decision.message[1:]}".strip(),
            alarms=decision.alarms,
            forecast=dataclasses.replace(decision.forecast, alarms=()),
            estimate={"demand": estimate.demand, "response_min": estimate.response_min, "capacity": estimate.capacity},
            roads=dict(estimate.roads),
            due=due,
            planned=tuple(release for release in plan if release.zone in waiting),
            counted={own.name: (own.time_min, own.value) for own in counts},
        )
        log = (*kept.log, *step_notes(new, ledger, kept.standing, standing))
        return dataclasses.replace(kept, ledger=ledger.offering(due, now_min), standing=standing, log=log)
