"""Days that a controller does not know of, and what it makes of them. The benchmark of the day shares this."""

from typing import NamedTuple

import numpy as np
from mpc_cases import told

import ocp
from ocp.mpc.estimation.days import Outline
from ocp.problem.detours import orders_for

INTERVAL_MIN = 5
# What detectors are like on every day but the one of the true state.
NOISE = {"noise": 0.05, "dropout": 0.02}


class Day(NamedTuple):
    kind: str
    stress: ocp.Stress
    dead: dict | None = None

    @property
    def surprise_min(self):
        return max([0, *(event.at_min for event in self.stress.events), *(self.dead or {}).values()])


def exact(value):
    return ocp.Range(value, value, value)


class TrueState:
    """An estimator that is told the day, and each event once it has begun."""

    def __init__(self, case, stress):
        lag_min = ocp.Behaviour(stress.mobilisation or case.behaviour.mobilisation).mean_lag_min
        self.known = {"demand": exact(stress.vehicles_factor), "response_min": exact(lag_min)}
        self.events = stress.events

    def update(self, measurement, plan):
        return ocp.Estimate(**self.known, events=[own for own in self.events if own.at_min <= measurement.time_min])

    def forecast(self, plan):
        return None


def main_links(case, plan):
    """Where a traffic centre would have its detectors: the busiest link of each main route."""
    return [site.name for site in Outline.of(case, orders_for(case, plan), 0).sites if site.kind == "link"]


def days_of(result, each=2):
    """Each kind of day, at the `each` busiest exits or main routes. Trouble starts a fifth of the way through."""
    case, at_min = result.case, round(result.replay.clear100_min / 5) + 0.5
    exits = [own.name for own in sorted(result.replay.exits, key=lambda own: -own.vehicles)][:each]
    links = main_links(case, result.plan)[:each]
    curve = [(3 * time_min, share) for time_min, share in case.behaviour.mobilisation] or [(0, 0), (30, 1)]

    def changed(factor, **place):
        name = f"{next(iter(place.values()))} at {factor:.0%}"
        return ocp.Stress(name, events=[ocp.Event(at_min, factor=factor, **place)])

    return [
        Day("As expected", ocp.Stress("As expected")),
        Day("Demand", ocp.Stress("30% more vehicles", vehicles_factor=1.3)),
        Day("Demand", ocp.Stress("30% fewer vehicles", vehicles_factor=0.7)),
        Day("Response", ocp.Stress("Slow response", mobilisation=curve)),
        *(Day("Road at 70%", changed(0.7, exit=name)) for name in exits),
        *(Day("Closure", changed(0, exit=name)) for name in exits),
        *(Day("Closure", changed(0, link=name)) for name in links),
        *(Day("Dead counter", ocp.Stress(f"{name}'s counter dead"), {name: at_min}) for name in exits),
    ]


class Lived(NamedTuple):
    """Each decision of a day, the share that was truly out at each, and the day's figures."""

    decisions: list
    out_shares: list
    replay: ocp.Replay
    plan: ocp.Plan

    def first_with(self, share):
        """The decision at which this share was first out."""
        return self.decisions[min(int(np.searchsorted(self.out_shares, share)), len(self.decisions) - 1)]

    @property
    def alarms(self):
        """When each alarm was first raised, by its kind and place."""
        raised = [(decision.time_min, alarm) for decision in self.decisions for alarm in decision.alarms]
        return {(alarm.kind, alarm.place): time_min for time_min, alarm in reversed(raised)}


def lived(case, plan, day, *, seed=0, roads=(), estimator=None, interval_min=INTERVAL_MIN, **detectors):
    """A whole day under the orders policy, until nearly all are out."""
    controller = ocp.Controller(case, policy="orders", plan=plan, interval_min=interval_min, estimator=estimator)
    plant = ocp.Plant(case, seed, stress=day.stress, roads=roads, dead=day.dead, **detectors)
    truth = ocp.Plant(case, seed, stress=day.stress)
    vehicles = day.stress.vehicles_factor * case.demand.vehicles
    decisions, shares = [], []
    while not (decisions and decisions[-1].is_last and (shares[-1] > 0.99 or shares[-4:] == [shares[-1]] * 4)):
        shares.append(sum(truth.measurement.counted.values()) / vehicles)
        decisions.append(controller.step(plant.measurement))
        plant.step(decisions[-1])
        truth.step(decisions[-1])
    return Lived(decisions, shares, plant.replay(), plant.plan)


def fixed(case, plan, day, seed=0):
    """The figures of the day under the plan as it was."""
    plant = ocp.Plant(case, seed, stress=day.stress)
    plant.step(told(*plan, until_min=0))
    return plant.replay()
