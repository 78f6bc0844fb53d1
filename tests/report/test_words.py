"""Sentences and tables, on cases that can be worked by hand."""

import re

import pytest
from hypothesis import given, settings, strategies as st
from report_making import ROADS, briefing_of, waves

from ocp import Case, Demand, DensityCap, Exit, Plan, Release, Trips
from ocp.report.parts.blocks import minutes, number, percent
from ocp.report.planner import findings, tables
from ocp.report.planner.briefing import Briefing
from ocp.report.planner.instructions import in_words


def test_figures_are_never_rounded_into_something_false():
    assert number(5.49861, 4, 0.00002) == "5.499 ± 0.001"
    assert number(135447.6) == "135,448"
    assert [minutes(t) for t in (0, 100, 7.5, float("inf"))] == ["0 min", "100 min", "7.5 min", "never"]
    assert [percent(share) for share in (0, 1e-4, 0.5, 0.9999, 1)] == ["0%", "0.01%", "50%", "over 99%", "100%"]


def test_waves_are_listed_with_their_zones():
    case = Case(ROADS, Demand([Trips("A", 100, 1), Trips("B", 200, 2), Trips("C", 100, 3)]))
    plan = Plan([Release("A", 0, 0), Release("B", 0, 0, 0.25), Release("B", 5, 5, 0.75), Release("C", 10, 20)])
    assert in_words(briefing_of(case, plan))[1].steps == [
        ("At once", "A, 25% of B: 150 vehicles (38%)"),
        ("At 5 min", "the rest of B: 150 vehicles (38%)"),
        ("10 to 20 min", "C: 100 vehicles (25%), about 10 a minute"),
    ]


def test_bands_of_distance_are_given_as_distances():
    case = Case(ROADS, Demand([Trips(f"band {i}", 40, i, i + 1) for i in range(10)]))
    releases = [Release(f"band {i}", 3.0 * (i > 4), 3.0 * (i > 4), 0.5 if i == 4 else 1) for i in range(10)]
    steps = in_words(briefing_of(case, Plan([*releases, Release("band 4", 3, 3, 0.5)])))[1].steps
    assert [what.partition(":")[0] for _, what in steps] == ["trips of up to 4.50 km", "trips of 4.50 to 10.0 km"]
    farthest_first = waves(case, [9 - i for i in range(10)])
    assert "trips of" not in in_words(briefing_of(case, farthest_first))[1].steps[0][1]


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 60), st.sampled_from([0, 0, 1, 25])), min_size=1, max_size=150))
def test_any_plan_takes_a_few_lines_that_count_everyone_once(spells):
    spells = [*spells, (1, 0)]
    case = Case(ROADS, Demand([Trips(f"Zone {i}", 10_000, 1) for i in range(len(spells))]))
    plan = Plan([Release(f"Zone {i}", start, start + width) for i, (start, width) in enumerate(spells)])
    steps = in_words(Briefing(case, plan, None, None))[1].steps
    assert len(steps) <= 8
    assert max(len(what) for _, what in steps) < 160
    counted = sum(int(re.search(r"([\d,]+) vehicles", what)[1].replace(",", "")) for _, what in steps)
    assert counted == pytest.approx(case.demand.vehicles, abs=4)


def bridged():
    """The bridge needs 40 minutes for its 400 vehicles, whatever the plan. The ford has more, but needs 5."""
    rows = [Trips("A", 200, 1, exit="Bridge"), Trips("B", 200, 1, exit="Bridge"), Trips("C", 500, 0.1, exit="Ford")]
    return Case(ROADS, Demand(rows), exits=[Exit("Ford", 6000), Exit("Bridge", 600)])


def test_staging_that_does_not_speed_up_clearance_says_so_and_what_it_buys():
    briefing = briefing_of(bridged(), waves(bridged(), [0, 19, 0]))
    (text,) = findings.benefits(briefing)
    assert text.startswith("Staging does not speed up clearance")
    assert "cut the mean time on the road" in text
    assert findings.bottleneck(briefing)[0].startswith("The bottleneck is Bridge: it needs 40 min")
    assert [row[:2] for row in tables.exits(briefing)[0].rows] == [["Bridge", "400"], ["Ford", "500"]]


def test_an_exit_is_not_blamed_for_a_slow_plan():
    briefing = briefing_of(bridged(), waves(bridged(), [0, 200, 0]))
    assert "bottleneck" not in findings.bottleneck(briefing)[0]
    assert "raises the time until 90% are out" in findings.benefits(briefing)[0]


def test_a_gain_from_routes_is_not_put_down_to_staging():
    rows = [Trips(zone, 200, 1, exit=way, route=way) for zone in "AB" for way in ("West", "East")]
    case = Case(ROADS, Demand(rows), exits=[Exit("West", 600), Exit("East", 600)])
    briefing = briefing_of(case, Plan([Release("A", 0, 0), Release("B", 0, 0, route="East")]))
    assert "all are out from 41 min to 21 min" in findings.benefits(briefing)[0]
    assert "choice of routes" in findings.benefits(briefing)[0]
    assert in_words(briefing)[1].steps == [("West", "A: 200 vehicles"), ("East", "B: 200 vehicles")]


def test_a_run_that_breaks_a_constraint_is_marked_beside_the_plan():
    case = Case(ROADS, Demand([Trips("A", 300, 1), Trips("B", 300, 1)]), constraints=[DensityCap(20)])
    assert tables.comparison(briefing_of(case, waves(case, [0, 2]))).rows[-1] == ["Constraints", "broken", "met"]


def test_vehicles_caught_are_shown_beside_no_control():
    case = Case(ROADS, Demand([Trips("A", 100, 1, hazard_min=5), Trips("B", 150, 1, hazard_min=5)]))
    text = findings.benefits(briefing_of(case, waves(case, [0, 10])))[-1]
    assert text.startswith("150 vehicles are still at home when the hazard reaches them, against 0 with no control")
