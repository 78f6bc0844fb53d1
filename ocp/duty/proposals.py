"""The orders that are due, each with its directions and its draft alert."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ocp.duty.records import Proposal
from ocp.mpc.assessment import Alarm
from ocp.mpc.believed import with_closures_believed
from ocp.mpc.messages import Decision
from ocp.problem.case import Case
from ocp.problem.detours import plan_for
from ocp.problem.plan import Plan
from ocp.report.orders.alerts import ALERTS_FOLDER, alert_name, alert_text
from ocp.report.planner import on_streets, order_table
from ocp.report.planner.briefing import Briefing, ZoneOrder

_REHEARSAL = " This is a rehearsal."


def proposals(
    stored: Briefing, case: Case, plan: Plan, decision: Decision, before: Sequence[Proposal], *, is_rehearsal: bool
) -> tuple[Proposal, ...]:
    """`case` has the news in it. An order that was due before stays as it was, unless it has really changed."""
    if not decision.releases:
        return ()
    case = with_closures_believed(case, decision.estimate) if decision.estimate else case
    # What the stored replay says of each scenario was for other orders.
    replay = dataclasses.replace(stored.shown, by_scenario={})
    briefing = Briefing(case, plan_for(case, plan), replay, stored.no_control, start=stored.start)
    orders, earlier = {own.zone: own for own in briefing.orders}, {own.zone: own for own in before}
    cautions = "".join(f" {alert.title}: {alert.text}" for alert in on_streets.left_out(case))
    cautions += "".join(f" Alarm: {alarm}" for alarm in decision.alarms) + _REHEARSAL * is_rehearsal
    due, zones = [], case.demand.zones
    for release in (own for own in decision.releases if own.zone in orders):
        order, old = orders[release.zone], earlier.get(release.zone)
        directions = order_table.route(briefing, order)
        doubts = dict.fromkeys(own.place for own in decision.alarms if _is_on_its_way(own, briefing, order))
        caution = f"Check first: there is an alarm on its way, at {' and '.join(doubts)}." if doubts else ""
        is_overdue = old is not None and old.time_min <= release.start_min == decision.time_min
        if old and old.directions == directions and (is_overdue or old.time_min == release.start_min):
            due.append(dataclasses.replace(old, caution=caution))
            continue
        name = alert_name(zones.index(release.zone) + 1, len(zones), release.zone)
        proposal = Proposal(
            zone=release.zone,
            time_min=release.start_min,
            route=release.route,
            vehicles=decision.vehicles[release.zone],
            directions=directions,
            caution=caution,
            alert_file=f"{ALERTS_FOLDER}/{name}",
            alert=alert_text(briefing, order, datetime.now(UTC), cautions, "Exercise" if is_rehearsal else "Draft"),
        )
        due.append(proposal)
    return tuple(due)


def _is_on_its_way(alarm: Alarm, briefing: Briefing, order: ZoneOrder) -> bool:
    """Whether the alarm says that an exit or a road which the zone is to use may be blocked."""
    if alarm.kind not in ("stuck", "slump", "road", "unexplained") or not alarm.place:
        return False
    places = set(order.exits)
    for course in (own for own in briefing.courses if briefing.demand.zones[own.zone] == order.zone):
        graph = briefing.case.loading.graph
        driven = np.unique(graph.target[course.paths.movement])
        for link in driven[driven < graph.first_exit].tolist():
            places |= {graph.streets.links.id[link], graph.streets.links.name[link]}
    return alarm.place in places
