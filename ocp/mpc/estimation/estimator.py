"""The estimator: an ensemble of days that is kept fitted to the readings."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from ocp.errors import InputError, check_count, check_number
from ocp.models.arrays import Floats
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.scenarios.events import Event, Surprise
from ocp.models.traffic import Orders
from ocp.mpc.assessment import Estimate, Forecast
from ocp.mpc.estimation.alarms import sensor_alarms
from ocp.mpc.estimation.days import UNASKED, Days, Incident, Outline, Story, likely_scenarios
from ocp.mpc.estimation.evidence import Track
from ocp.mpc.estimation.homes import Census
from ocp.mpc.estimation.inference import INCIDENT_COST, Guess, Inference
from ocp.mpc.estimation.outcomes import forecast_of
from ocp.mpc.estimation.sensors import Log, Site, logged
from ocp.mpc.estimation.summary import estimate_of, in_scenario
from ocp.mpc.messages import Measurement
from ocp.mpc.news import News, updated
from ocp.mpc.situation import waiting_of
from ocp.problem.case import Case
from ocp.problem.detours import orders_for
from ocp.problem.plan import Plan
from ocp.solvers.solve import checked_case

# A story stays in the forecast's interval until it is this much less likely than the best: odds of 20 to 1.
_RULED_OUT = 6.0
# Incidents are looked for whenever the fit has got worse by this much since the last look.
_WORSE = INCIDENT_COST / 2


@dataclass(frozen=True)
class Belief:
    """All that an estimator carries from one update to the next. It has no members until the first."""

    time_min: float = 0.0
    news: News = field(default_factory=News)
    log: Log = field(default_factory=dict)
    census: Census = field(default_factory=Census)
    outline: Outline | None = None
    members: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    story: Story = field(default_factory=lambda: Story(0))
    # The stories that the readings cannot rule out, and the cost of the fit when incidents were last looked for.
    doubles: tuple[Story, ...] = ()
    searched_cost: float = 0.0


@runtime_checkable
class Estimating(Protocol):
    """What a controller asks of an estimator."""

    def update(self, measurement: Measurement, plan: Plan) -> Estimate: ...

    def forecast(self, plan: Plan) -> Forecast | None: ...


class Estimator:
    """Estimates demand, response and capacities from counts and speeds, raises alarms, and forecasts the end.

    A `Controller` makes one for itself. Any object with these two methods can take its place.

    Args:
        case: The model of the evacuation.
        interval_min: The usual minutes between measurements.
        members: How many days the ensemble holds. More give steadier intervals, and take longer.
        seed: Seeds the ensemble.
    """

    def __init__(self, case: Case, *, interval_min: float = 5.0, members: int = 48, seed: int = 0) -> None:
        check_number("interval_min", interval_min, above=0, at_most=MAX_TIME_MIN)
        check_count("members", members, at_least=32, at_most=1000)
        check_count("the seed", seed, at_least=0)
        self._case, self._interval_min, self._size, self._seed = checked_case(case), interval_min, members, seed
        self._belief = Belief()
        # These can be worked out again from the belief.
        self._told: tuple[News, Case] | None = None
        self._planned: tuple[Plan, Orders] | None = None
        self._days: Days | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | dict.fromkeys(("_told", "_planned", "_days"))

    def update(self, measurement: Measurement, plan: Plan) -> Estimate:
        """Take in a measurement.

        Args:
            measurement: The readings and any news. Its time may not be before that of the last one.
            plan: The orders that were really given, and those that are still to come.

        Returns:
            What all measurements so far say of the day.

        Raises:
            InputError: If the measurement is wrong. The estimator is then unchanged.
        """
        if not isinstance(measurement, Measurement):
            raise InputError(f"update takes a Measurement, not {type(measurement).__name__}")
        belief = self._informed(measurement, plan)
        case, days, now_min = self._model(belief.news), self._days_of(belief, plan), belief.time_min
        days.forget()
        schedule, span_min = self._orders(plan).schedule, days.outline.span_min
        tracks = [Track(sensor, series, case, span_min, self._interval_min) for sensor, series in belief.log.items()]
        tracks = [track for track in tracks if track.seen.size]
        for track in tracks:
            track.sift(days.outcomes(belief.members[:1], belief.story)[0])
        at_home = schedule.split_at(now_min)[1].zone_totals(case.demand) * case.demand.zone_vehicles
        waiting = [case.demand.zones[zone] for zone in np.argsort(-at_home, kind="stable") if at_home[zone]]
        self._belief = belief = self._fitted(
            belief, Inference(days, tracks, self._priors(days.outline), self._seed), waiting
        )
        alarms = sensor_alarms(case, tracks, days.outcomes(belief.members, belief.story), now_min, self._interval_min)
        alarms += belief.census.alarms(case, schedule, now_min)
        estimate = estimate_of(days, belief.members, belief.story, now_min, alarms)
        if any(double.scenario != belief.story.scenario for double in belief.doubles):
            return estimate
        return in_scenario(estimate, case, belief.story.scenario, now_min)

    def forecast(self, plan: Plan) -> Forecast:
        """Run the days that fit the measurements so far to their end.

        Args:
            plan: The orders that were really given, and those that are to follow.

        Returns:
            When people will be out, and each zone's margin to the hazard.
        """
        belief = self._started(self._belief, plan)
        days = self._days_of(belief, plan)
        doubles = days.outcomes([belief.members[0]] * len(belief.doubles), belief.doubles)
        return forecast_of(days.case, days.outcomes(belief.members, belief.story), doubles)

    def _informed(self, measurement: Measurement, plan: Plan) -> Belief:
        """The belief with a measurement's readings and news, before any fit."""
        belief, now_min = self._belief, measurement.time_min
        if now_min < belief.time_min:
            raise InputError(f"time_min {now_min:g} is before the last measurement's {belief.time_min:g}")
        news, census = belief.news.dated(measurement, self._case), belief.census
        case = self._model(news)
        if measurement.waiting is not None:
            census = census.after(case, waiting_of(case.demand, measurement), self._orders(plan).schedule, now_min)
        log = logged(belief.log, measurement, case)
        if log and not census.first_factors.size:
            census = Census()
        belief = self._started(dataclasses.replace(belief, time_min=now_min, news=news, log=log, census=census), plan)
        told = [event for event in news.events if event not in self._belief.news.events]
        left = (_unreported(case, incident, told) for incident in belief.story.incidents)
        story = belief.story._replace(incidents=tuple(filter(None, left)))
        # News elsewhere may explain an incident away, so it is worth a search.
        searched_cost = -math.inf if told and story.incidents else belief.searched_cost
        return dataclasses.replace(belief, story=story, searched_cost=searched_cost)

    def _started(self, belief: Belief, plan: Plan) -> Belief:
        if belief.outline is not None:
            return belief
        case = self._model(belief.news)
        outline = Outline.of(case, self._orders(plan), self._seed)
        story, *doubles = map(Story, likely_scenarios(case))
        members = self._priors(outline)
        return dataclasses.replace(belief, outline=outline, members=members, story=story, doubles=tuple(doubles))

    def _fitted(self, belief: Belief, inference: Inference, waiting: Sequence[str]) -> Belief:
        story, searched_cost = belief.story, belief.searched_cost
        fit = inference.fitted(belief.members, story)
        likeliest = Guess(story, fit.members[0])
        cost = inference.cost(likeliest)
        is_beaten = any(inference.cost(double) < cost for double in inference.doubles(likeliest))
        if fit.misfits.size and (is_beaten or fit.cost > searched_cost + _WORSE):
            guess = inference.searched(belief.members, story, waiting, self._interval_min)
            if guess.story != story:
                other = inference.fitted(inference.started(belief.members, story, guess), guess.story)
                if inference.cost(rival := Guess(guess.story, other.members[0])) < cost:
                    fit, likeliest, cost = other, rival, inference.cost(rival)
            searched_cost = fit.cost
        doubles = (own.story for own in inference.doubles(likeliest) if inference.cost(own) < cost + _RULED_OUT)
        return dataclasses.replace(
            belief,
            members=fit.members,
            story=likeliest.story,
            doubles=tuple(doubles),
            searched_cost=min(searched_cost, fit.cost),
        )

    def _priors(self, outline: Outline) -> Floats:
        """The case itself, and then pairs of opposite draws."""
        draws = np.random.default_rng(self._seed).standard_normal((self._size // 2, outline.parameters))
        pairs = np.stack([draws, -draws], axis=1).reshape(-1, outline.parameters)
        return np.vstack([np.zeros(outline.parameters), pairs])[: self._size]

    def _model(self, news: News) -> Case:
        """The case with the news in it. Drivers did not know of that, and the scenarios keep their own events."""
        if self._told is None or self._told[0] != news:
            case = self._case
            if news != News():
                surprises = tuple(map(Surprise.of, news.events))
                told = updated(case, dataclasses.replace(news, capacity_vph={}, events=surprises))
                case = told.replace(events=(*told.events, *(event for event in case.events if event.scenario)))
            self._told = news, case
        return self._told[1]

    def _orders(self, plan: Plan) -> Orders:
        if not isinstance(plan, Plan):
            raise InputError(f"plan must be a Plan, such as result.plan, not {type(plan).__name__}")
        # In a fixed order, so that the same orders give the same digits however they were listed.
        rows = sorted(plan, key=lambda release: (release.start_min, release.end_min, release.zone))
        plan = dataclasses.replace(plan, releases=rows)
        if self._planned is None or self._planned[0] != plan:
            self._planned = plan, orders_for(self._case, plan)
        return self._planned[1]

    def _days_of(self, belief: Belief, plan: Plan) -> Days:
        assert belief.outline is not None
        case = self._model(belief.news)
        watched = sorted({sensor.site for sensor in belief.log})
        days = self._days
        if days is None or (days.outline, list(days.watched)) != (belief.outline, watched) or days.case is not case:
            days = self._days = Days(case, belief.outline, watched, self._seed)
        days.follow(self._orders(plan), belief.census.factors)
        return days


def _unreported(case: Case, incident: Incident, told: Sequence[Event]) -> Incident | None:
    """What is left of an incident after these reports. One about its site holds from its own time on."""
    if incident.kind == UNASKED:
        return incident
    links = set(incident.site.links(case))
    same = (own for own in told if Site.of(own) == incident.site or _shares_a_link(case, own, links))
    until_min = min([incident.until_min, *(own.at_min for own in same)])
    return incident._replace(until_min=until_min) if until_min > incident.from_min else None


def _shares_a_link(case: Case, event: Event, links: set[int]) -> bool:
    is_bottleneck = any(event.road == bottleneck.name for bottleneck in case.bottlenecks)
    return not is_bottleneck and not links.isdisjoint(Site.of(event).links(case))


def settings_of(estimator: Estimator) -> tuple[Case, dict[str, float], Belief]:
    """Its case, its keywords and its belief."""
    keywords = {"interval_min": estimator._interval_min, "members": estimator._size, "seed": estimator._seed}
    return estimator._case, keywords, estimator._belief


def believing(estimator: Estimator, belief: Belief) -> Estimator:
    """The same estimator, which goes on from this belief."""
    estimator._belief = belief
    return estimator
