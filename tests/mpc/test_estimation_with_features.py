"""On the day that a case expects, control from counts stays calm and forecasts the end, whatever the case holds."""

import dataclasses

import pytest
from mpc_cases import FEATURES, IN_TURN, random_case, valley
from pytest import approx

import ocp


def check_calm(case, plan, policy, interval_min, **detectors):
    controller = ocp.Controller(case, policy=policy, plan=plan, interval_min=interval_min)
    plant = ocp.Plant(case, **detectors)
    decisions = [controller.step(plant.measurement)]
    while not decisions[-1].is_last:
        decisions.append(controller.step(plant.step(decisions[-1])))
    plant.step(decisions[-1])
    replay, forecast = plant.replay(), decisions[-1].forecast
    assert [str(alarm) for decision in decisions for alarm in decision.alarms] == []
    assert forecast.clear100_min == approx(replay.clear100_min, rel=0.05)
    assert forecast.clear90_range_min[0] <= replay.clear90_min <= forecast.clear90_range_min[1]
    assert replay.objective <= 1.02 * ocp.simulate(case, plan).objective
    assert all(check.satisfied for check in replay.checks)


def with_lorries(case):
    return case.replace(demand=ocp.Demand([dataclasses.replace(row, pce=1.5) for row in case.demand.rows]))


ON_STREETS = {
    "shelter": lambda case: case.replace(exits=[ocp.Exit("X", 600, room_vehicles=300), case.exits[1]]),
    "lorries": with_lorries,
    "other traffic": lambda case: case.replace(other_traffic=ocp.OtherTraffic(background_vph=200, trip_km=3)),
    "live routes": lambda case: case.replace(behaviour=ocp.Behaviour(live_share=0.3)),
    "response": lambda case: case.replace(behaviour=ocp.Behaviour([(2, 0), (9, 1)], unprompted_share=0.2)),
    "known closure": lambda case: case.replace(events=[ocp.Event(15, road="West Road", factor=0, until_min=35)]),
    "window": lambda case: case.replace(constraints=[ocp.ReleaseWindow("c", 40, 45)]),
}


@pytest.mark.quick_cases(feature=["shelter", "known closure"])
@pytest.mark.parametrize("feature", ON_STREETS)
def test_on_streets_with_late_readings_of_counts_and_speeds(tmp_path, feature):
    case = ON_STREETS[feature](valley(tmp_path).case().with_solver(workers=1))
    check_calm(case, IN_TURN, "orders", 5, roads=["West Road"], delay_min=3)


@pytest.mark.validation
@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_in_a_reservoir_under_the_general_policy(seed, feature):
    case = random_case(seed, feature)
    check_calm(case, ocp.solve(case).plan, "general", 2)


@pytest.mark.validation
def test_in_linked_reservoirs_with_a_gate():
    case = ocp.load_case("two-reservoirs")
    check_calm(case, ocp.solve(case).plan, "general", 5)
