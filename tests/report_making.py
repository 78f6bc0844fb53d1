"""Small cases for the tests of reports."""

from ocp import Network, Plan, Release, Triangular, simulate
from ocp.report.planner.briefing import Briefing

# Up to 1,000 vehicles drive at 1 km a minute, and 2,000 jam.
ROADS = Network(20, Triangular(60, 3000, 100))


def waves(case, times_min):
    return Plan([Release(zone, t, t) for zone, t in zip(case.demand.zones, times_min, strict=True)])


def briefing_of(case, plan):
    return Briefing(case, plan, plan and simulate(case, plan), simulate(case))
