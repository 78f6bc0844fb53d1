"""What the figures of a briefing mean, in sentences."""

from __future__ import annotations

import math

from ocp.problem.case import Case
from ocp.report.parts.blocks import Alert, count, minutes, number, plural, shortened
from ocp.report.planner import jams, losses, on_streets, provisions
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.tables import busy_min
from ocp.solvers import street_messages

# A change of less than this share is not worth a planner's attention.
_NOTABLE = 0.01
# An exit that must run at capacity for this share of the evacuation sets its length.
_BINDING = 0.75


def size_of(case: Case) -> str:
    """The case in a few words."""
    size = f"{count(case.demand.vehicles)} vehicles in {plural(len(case.demand.zones), 'zone')}"
    return f"{size}, {plural(len(case.exits), 'exit')}" if case.exits else size


def alerts(briefing: Briefing) -> list[Alert]:
    """Who is left out, and whatever stands in the way of using the plan as an optimum."""
    return [
        *on_streets.left_out(briefing.case),
        *_outdated(briefing),
        *_obstacles(briefing),
        *provisions.alerts(briefing.shown),
        *on_streets.beaten(briefing),
    ]


def _outdated(briefing: Briefing) -> list[Alert]:
    now = briefing.result.details.get("replayed_now") if briefing.result else None
    if not now:
        return []
    text = (
        f"This result was saved by an earlier release. Driven again, its last vehicle is out after "
        f"{minutes(now['clear100_min'])}, and {count(now['lost_vehicles'])} are caught or trapped. The zones' times "
        "and the map show that run. Solve again before using these orders."
    )
    return [Alert("Out of date", text)]


def _obstacles(briefing: Briefing) -> list[Alert]:
    result, run = briefing.result, briefing.shown
    who = "Under this plan" if briefing.replay else "With no control"
    found = [*jams.alerts(run, who), *losses.alerts(run, who)]
    if result is not None:
        if result.plan is None:
            return [Alert("No valid plan", f"Status {result.status}. {result.message}")]
        doubt = [Alert("Not an optimum", f"Status {result.status}. {result.message}")]
        return found if result.status in ("optimal", "caught", "trapped") else [*doubt, *found]
    if broken := sum(not check.satisfied for check in run.checks):
        found.append(Alert("Constraints broken", f"{broken:,} of {len(run.checks):,}, as listed below."))
    return found


def _change(briefing: Briefing, key: str) -> int:
    """-1 or 1 where the plan's figure is clearly below or above that of no control, and otherwise 0."""
    before, after = getattr(briefing.no_control, key), getattr(briefing.shown, key)
    doubt = math.hypot(briefing.no_control.ci95.get(key, 0), briefing.shown.ci95.get(key, 0))
    return 0 if abs(after - before) <= max(_NOTABLE * before, doubt, 1e-9) else 1 if after > before else -1


def _from_to(briefing: Briefing, key: str) -> str:
    return f"from {minutes(getattr(briefing.no_control, key))} to {minutes(getattr(briefing.shown, key))}"


def benefits(briefing: Briefing) -> list[str]:
    """What the plan buys against its rivals, and what it does not."""
    rivals = [*on_streets.fair_rival(briefing), *_against_no_control(briefing)]
    return [*rivals, *on_streets.deadlocks(briefing), *on_streets.advice(briefing)]


def _against_no_control(briefing: Briefing) -> list[str]:
    plan, base = briefing.replay, briefing.no_control
    # Times that leave some people out are no basis for a comparison.
    if (
        plan is None
        or plan.is_gridlocked
        or any(losses.is_partial(run) or losses.is_nobody_out(run) for run in (plan, base))
    ):
        return losses.findings(briefing)
    if base.status == "gridlock":
        jam = f"With no control the roads jam for good{jams.how_often(base)}."
        where = ", in the scenarios that clear" if plan.gridlock_share else ""
        return [f"{jam} The plan gets everyone out in {minutes(plan.clear100_min)}{where}.", *losses.findings(briefing)]
    names = {
        "clear90_min": "the time until 90% are out",
        "clear100_min": "the time until all are out",
        "mean_delay_min": "the mean time until out",
        "mean_road_min": "the mean time on the road",
    }
    change = {key: _change(briefing, key) for key in names}
    cuts = [f"{name} {_from_to(briefing, key)}" for key, name in names.items() if change[key] < 0]
    rises = [f"{name} {_from_to(briefing, key)}" for key, name in names.items() if change[key] > 0]
    queues = [max((load.peak_queue for load in run.exits), default=0.0) for run in (base, plan)]
    if queues[0] - queues[1] > max(_NOTABLE * queues[0], 1e-3 * briefing.case.demand.vehicles):
        cuts.append(f"the longest queue from {count(queues[0])} to {count(round(queues[1], 2))} vehicles")
    sentences = []
    if change["clear100_min"] >= 0 and briefing.is_staged:
        what = "clearance" if change["clear90_min"] >= 0 else "full clearance"
        sentences.append(f"Staging does not speed up {what} in this plan.")
    if cuts:
        sentences.append(f"{'It does cut' if sentences else 'The plan cuts'} {_listed(cuts)}.")
    if rises:
        sentences.append(f"{'It' if sentences else 'The plan'} raises {_listed(rises)}.")
    if not cuts and not rises:
        sentences.append("The plan's times are about those of no control.")
    if cuts and not briefing.is_staged and briefing.case.demand.has_routes and not briefing.case.layout.gates:
        sentences.append("Nobody is held back: the gain comes from the choice of routes.")
    if not all(check.satisfied for check in base.checks) and all(check.satisfied for check in plan.checks):
        sentences.append("It meets the constraints, which no control does not.")
    if base.gridlock_share:
        sentences.append(f"With no control the roads jam for good{jams.how_often(base)}; its times are of the others.")
    if briefing.case.streets is not None:
        sentences.insert(0, "With no control, everyone leaves at once for their nearest exit.")
    return [" ".join(sentences), *losses.findings(briefing)]


def hints(briefing: Briefing) -> list[str]:
    """What to try next."""
    result = briefing.result
    if result is None or result.replay is None or result.policy not in ("general", "isotonic", "threshold"):
        return []
    if (
        result.replay.lost_vehicles
        or briefing.case.solver.tie_break == "clearance"
        or _change(briefing, "clear100_min") <= 0
    ):
        return []
    return ["For the earliest clearance among near-optimal plans, add --set solver.tie_break=clearance"]


def _listed(items: list[str]) -> str:
    return " and ".join(items) if len(items) < 3 else f"{', '.join(items[:-1])}, and {items[-1]}"


def quality(briefing: Briefing) -> list[str]:
    """How close the plan is to the best possible, and the programme's own value beside the replay."""
    result = briefing.result
    if result is None or result.replay is None:
        return []
    programme = "the general plan's programme" if result.general else "the programme"
    programme = "the linear programme" if result.by_waves else programme
    beside = "" if result.nlp_objective is None else f" and {number(result.nlp_objective, 4)} in {programme}"
    sentences = [f"The objective is {number(result.objective, 4)} on the replay{beside}."]
    if result.gap_pct is None:
        sentences.append("No lower bound applies.")
    else:
        # Sampling error can put a replay just under the bound.
        side = "above" if round(result.gap_pct, 2) >= 0 else "below"
        sentences.append(
            f"The replay is {abs(result.gap_pct):.2f}% {side} the lower bound of {number(result.lower_bound, 4)}."
        )
    solved = [street_messages.method(result)] if result.case.model.moves_vehicles else []
    return [" ".join([*solved, *sentences]), *price(briefing)]


def price(briefing: Briefing) -> list[str]:
    """What the simpler policy costs."""
    result = briefing.result
    if result is None or result.general is None or result.price_pct is None:
        return []
    rule = "One order a zone" if result.policy == "orders" else f"The {result.policy} policy"
    general = (
        "the general optimum" if result.status == "optimal" and not result.by_waves else "the best general plan found"
    )
    return [
        f"{rule} costs {max(result.price_pct, 0):.1f}% more than {general}, in which zones may be split "
        f"freely (objective {number(result.objective, 4)} against {number(result.general.objective, 4)})."
    ]


def bottleneck(briefing: Briefing) -> list[str]:
    """Which exit sets the length of the evacuation, if one does."""
    run = briefing.shown
    worst = max(run.exits, key=busy_min, default=None)
    if run.bottlenecks and run.bottlenecks[0].link is not None:
        return [f"A street, {shortened(run.bottlenecks[0].name)}, is busier than any exit."]
    if worst is None or not worst.capacity_vph:
        return ["No exit in use has a capacity limit, so none is a bottleneck."] if worst else []
    name, needs = shortened(worst.name), minutes(busy_min(worst))
    if math.isinf(run.clear100_min):
        return [f"The busiest exit is {name}, which needs {needs} to pass its vehicles."]
    load = f"it needs {needs} to pass its {count(worst.vehicles)} vehicles, and all are out in"
    if busy_min(worst) >= _BINDING * run.clear100_min:
        return [f"The bottleneck is {name}: {load} {minutes(run.clear100_min)}."]
    return [f"The tightest exit is {name}, but it does not set the end alone: {load} {minutes(run.clear100_min)}."]
