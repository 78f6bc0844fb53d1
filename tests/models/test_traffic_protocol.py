"""Any traffic model can be stopped and resumed, and is scored and controlled through the protocol alone."""

import copy
import dataclasses
import math

import numpy as np
import pytest
from pytest import approx
from street_making import two_bridges

import ocp
from ocp.evaluation import sampling
from ocp.evaluation.scorer import Scorer
from ocp.experiments.closed_loop import run_closed_loop
from ocp.models.reservoir.model import ReservoirModel
from ocp.models.scenarios.events import Surprise
from ocp.models.scenarios.scenario import Scaling
from ocp.models.streets.model import StreetModel
from ocp.models.traffic import Observation, Orders, Recording, Setup, TrafficModel, interval_means
from ocp.problem.detours import orders_for

PLAN = ocp.Plan([ocp.Release("a", 0, 9, 1, "X"), ocp.Release("b", 4, 4, 0.5, "Y"), ocp.Release("b", 70, 75, 0.5, "X")])
SERIES = ("zone_waiting", "departed", "driving", "exit_queue", "speed_kmh", "peak_on_road", "others")


def busy_case(folder, has_streets):
    """Events, noise, a lag, other traffic and a spell with empty roads, all at once."""
    town = two_bridges(folder)
    town.exits[0]["capacity_vph"] = 900
    case = town.case(
        events=[{"at_min": 7, "until_min": 11, "exit": "X", "factor": 0}, {"at_min": 9, "link": "jY", "factor": 0.5}],
        behaviour={"mobilisation": [[0, 0], [3, 1]], "unprompted_share": 0.1},
        other_traffic={"initial_vehicles": 30, "background_vph": 100},
        uncertainty={"sigma": 0.03},
    )
    case = case.replace(network=dataclasses.replace(case.network, lane_km=15))
    return case if has_streets else case.reservoir


def started(case, **setup):
    sample = sampling.fresh(case, 0, count=3)
    scenario = case.scenarios.with_demand(sample.blocks[0](math.inf).part(slice(1 if case.streets else 3)))[0]
    run = case.model.start(scenario, Scorer(case).setup(sample)._replace(**setup))
    run.order(orders_for(case, PLAN))
    return run


def outcome(run):
    run.advance(math.inf)
    recording = run.record()
    return [recording.end_min, recording.clear90_min, *(recording.series(name, 150) for name in SERIES)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("has_streets", "is_self_routed"), [(False, False), (True, False), (True, True)])
def test_a_run_that_is_stopped_and_resumed_equals_the_unbroken_one(tmp_path, seed, has_streets, is_self_routed):
    case, rng = busy_case(tmp_path, has_streets), np.random.default_rng(seed)
    unbroken, run = (started(case, is_self_routed=is_self_routed) for _ in range(2))
    expected, copies = outcome(unbroken), []
    for stop_min in np.sort([0, 7, *rng.uniform(0, expected[0].min(), 6)]).tolist():
        run.advance(stop_min)
        run.observe(counts_only=False)
        copies.append(run.copy())
    for resumed in (run, *copies):
        for one, other in zip(outcome(resumed), expected, strict=True):
            np.testing.assert_array_equal(one, other)


def test_orders_given_late_to_the_reservoir_do_what_they_would_have_done_if_given_at_once(tmp_path):
    case = two_bridges(tmp_path).case().reservoir
    run = case.model.start(case.scenarios[0], Scorer(case).setup(sampling.fresh(case, 0)))
    schedule = PLAN.schedule(case.demand)
    for row in range(3):
        run.advance(schedule.start_min[row])
        run.order(Orders(schedule.select([row]), with_unprompted=not row))
    run.advance(math.inf)
    replay = ocp.simulate(case, PLAN)
    assert (run.record().end_min[0], run.record().clear90_min[0]) == approx((replay.clear100_min, replay.clear90_min))


@pytest.mark.parametrize("model", [ReservoirModel, StreetModel])
def test_a_plant_goes_on_from_its_last_step_and_an_estimator_keeps_the_days_that_still_fit(
    tmp_path, monkeypatch, model
):
    case = two_bridges(tmp_path).case()
    case = case if model is StreetModel else case.reservoir
    plan = ocp.Plan([ocp.Release("a", 0, 0, 1, "X"), ocp.Release("b", 0, 0, 1, "Y")])
    controller, plant = ocp.Controller(case, policy="orders", plan=plan, interval_min=5), ocp.Plant(case)
    starts, start = [], model.start
    monkeypatch.setattr(model, "start", lambda *arguments: starts.append(plant.measurement) or start(*arguments))
    for _ in range(40):
        plant.step(controller.step(plant.measurement))
    runs = [sum(own.time_min == 5 * step for own in starts) for step in range(40)]
    # To run each of the 48 days again at every step would take more.
    assert sum(runs[20:]) < 20 * 48 / 4
    starts.clear()
    plant.step(controller.step(ocp.Measurement(200)))
    assert len(starts) < 48 / 4


@pytest.mark.parametrize("has_streets", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_scaling_does_what_the_same_surprises_do(tmp_path, seed, has_streets):
    rng, town = np.random.default_rng(seed), two_bridges(tmp_path)
    # An event that changes nothing tells the reservoir how far apart its exits are.
    case = town.case(events=[{"at_min": 0, "exit": "Y", "factor": 1}])
    case = case.replace(exits=[ocp.Exit("X", 500), ocp.Exit("Y", 900)])
    case = case if has_streets else case.reservoir
    (from_min, until_min), factor = np.sort(rng.integers(3, 25, 2)) + np.array([0.0, 1.0]), [0, 0.4, 0.7][seed]
    events = [Surprise(from_min, exit="X", factor=factor, until_min=until_min)]
    scaling = Scaling(1.0, np.array([0]), np.array([from_min]), np.array([until_min]), np.array([factor]))
    surprised, times_min = case.replace(events=[*case.events, *events]), []
    for model, scenario in (
        (surprised.model, surprised.scenarios[0]),
        (case.model.ready_to_close([np.array([0])]), dataclasses.replace(case.scenarios[0], scaling=scaling)),
        (case.model, case.scenarios[0]),
    ):
        run = model.start(scenario, Setup(sampling.clock_min(case)))
        run.order(
            Orders(ocp.Plan([ocp.Release("a", 0, 0, 1, "X"), ocp.Release("b", 0, 0, 1, "Y")]).schedule(case.demand))
        )
        run.advance(math.inf)
        times_min.append(run.record().clear90_min[0])
    # An event also makes those who wait look again, which can cost one of them a turn.
    assert times_min[1] == approx(times_min[0], abs=0.12 if has_streets else 1e-6)
    assert times_min[2] != approx(times_min[0], abs=0.2)


@pytest.mark.parametrize("has_streets", [False, True])
def test_trials_that_go_on_from_the_orders_given_score_as_whole_runs_do(tmp_path, monkeypatch, has_streets):
    case = two_bridges(tmp_path).case(events=[{"at_min": 8, "exit": "Y", "capacity_vph": 300}])
    case = case if has_streets else case.reservoir
    plans = [ocp.Plan([ocp.Release("a", 0, 0, 1, "X"), ocp.Release("b", t, t, 1, "Y")]) for t in (6, 9, 50)]
    schedules, sample, whole = [plan.schedule(case.demand) for plan in plans], sampling.fresh(case, 0), Scorer(case)
    expected = [whole(schedule, sample).objective for schedule in schedules]
    starts, start = [], type(case.model).start
    monkeypatch.setattr(type(case.model), "start", lambda *arguments: starts.append(1) or start(*arguments))
    later = whole.after(schedules[0].select([0]), 6)
    assert [later(schedule, sample).objective for schedule in schedules] == approx(expected, rel=1e-9)
    assert len(starts) == 1


class Turnstile(TrafficModel):
    """A toy: no roads, and one gate that passes a vehicle every 6 seconds."""

    name = "turnstile"

    def __init__(self, demand):
        self.demand = demand

    def start(self, scenario, setup):
        return TurnstileRun(self.demand, float(scenario.demand.factors.mean()), setup.edges_min)


@dataclasses.dataclass
class TurnstileRun:
    demand: ocp.Demand
    factor: float
    edges_min: np.ndarray
    now_min: float = 0.0
    arrivals: tuple = ()

    def order(self, orders):
        leaving = orders.departures(self.demand, ocp.Behaviour()).by_zone(self.demand)
        for zone, start_min, end_min, share in zip(*leaving, strict=True):
            count = round(share * self.demand.zone_vehicles[zone])
            self.arrivals += tuple((time_min, zone) for time_min in np.linspace(start_min, end_min, count))

    def advance(self, until_min):
        self.now_min = until_min

    def trips(self):
        come_min, zone = np.reshape(sorted(self.arrivals), (-1, 2)).T
        turn_min = 0.1 * self.factor * np.arange(come_min.size)
        return come_min, 0.1 * self.factor + turn_min + np.maximum.accumulate(come_min - turn_min), zone.astype(int)

    def observe(self, *, counts_only):
        return Observation({"": self.factor * (self.trips()[1] < self.now_min).sum()})

    def record(self):
        (come_min, out_min, zone), zones = self.trips(), len(self.demand.zones)
        weight = np.full(zone.size, self.factor)
        gone = interval_means(self.edges_min, come_min, weight, zone, zones)
        series = {"zone_waiting": gone[:, -1:] - gone, "departed": gone.sum(axis=0), "exit_queue": gone[:0]}
        series["driving"] = series["departed"] - interval_means(self.edges_min, out_min, weight)[0]
        series["speed_kmh"] = 0 * series["driving"]
        ends = np.array([False]), np.array([True]), np.quantile(out_min, [0.9]), out_min[-1:]
        return Recording(
            lambda name, used: series[name][None, ..., :used] if name in series else None, *ends, come_min[-1]
        )

    def copy(self):
        return copy.copy(self)


class TurnstileCase(ocp.Case):
    @property
    def model(self):
        return Turnstile(self.demand)


def turnstile(**parts):
    demand = ocp.Demand([ocp.Trips("a", 100, 20), ocp.Trips("b", 100, 20)])
    return TurnstileCase(ocp.Network(1e3, ocp.Triangular(60, 1800, 120)), demand, **parts)


def test_a_toy_model_is_scored():
    case = turnstile(cost=ocp.Delay() + ocp.RoadTime(), constraints=[ocp.OutBy(0.5, 12)])
    replay = ocp.simulate(case, ocp.Plan([ocp.Release("a", 0, 0), ocp.Release("b", 15, 15)]))
    assert (replay.simulator, replay.clear100_min, replay.checks[0].satisfied) == ("turnstile", approx(25), True)
    assert (replay.mean_delay_min, replay.objective) == approx((12.55, 12.55 + 5.05))


def test_a_toy_model_is_controlled():
    case = turnstile(cost=ocp.Delay() + 0.5 * ocp.RoadTime())
    heavier = case.replace(uncertainty=ocp.Uncertainty(scenarios=ocp.Scenarios([0], [[1.5]])))
    plan = ocp.Plan([ocp.Release("a", 0, 0), ocp.Release("b", 10, 10)])
    loop = run_closed_loop(case, plant=heavier, policy="orders", plan=plan, interval_min=2, workers=1)
    assert loop.replay.simulator == "turnstile"
    # The gate's counts are the same under any demand until zone a should be through. Then b is given its order.
    assert [release.zone for release in loop.runs[0].plan] == ["a", "b"]
    assert loop.replay.clear100_min == approx(30)

    controller = ocp.Controller(case, policy="orders", plan=plan, interval_min=2)
    controller.step(ocp.Measurement(0, {"a": 100, "b": 100}))
    # Told that zone a never got its order, it plans on the toy, and finds that the second zone should wait 10 minutes.
    times_min = []
    for time_min in range(2, 30, 2):
        decision = controller.step(ocp.Measurement(time_min, ordered=() if time_min == 2 else None))
        times_min += [release.start_min for release in decision.releases]
    assert sorted(times_min) == approx([2, 12], abs=1)


def test_plant_estimator_and_controller_run_on_a_model_of_ones_own():
    case = TurnstileCase(
        ocp.Network(20, ocp.Triangular(60, 1500, 100)), ocp.Demand([ocp.Trips(z, 100, 1) for z in "ab"])
    )
    plan = ocp.Plan([ocp.Release("a", 0, 0), ocp.Release("b", 10, 10)])
    controller, plant = ocp.Controller(case, policy="orders", plan=plan, interval_min=2), ocp.Plant(case)
    for _ in range(8):
        plant.step(decision := controller.step(plant.measurement))
    assert plant.measurement.counted[""] == approx(160, abs=2)
    assert (decision.alarms, decision.forecast.clear100_min) == ((), approx(20, abs=0.5))
