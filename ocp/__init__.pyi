# The public API. `ocp/__init__.py` reads this list at run time.

from .errors import InputError as InputError, OcpError as OcpError, SolveError as SolveError
from .evaluation.replay import simulate as simulate
from .experiments.contraflow import contraflow as contraflow
from .experiments.ensembles import closed_loop as closed_loop, sweep as sweep
from .experiments.evacuation_study.study import study as study
from .experiments.measures.measures import measures as measures
from .experiments.stress_test import stress as stress
from .experiments.tools.fitting import fit_diagram as fit_diagram
from .experiments.tools.foresight import value_of_information as value_of_information
from .experiments.tools.replications import sampling_gap as sampling_gap
from .experiments.tools.sensitivities import sensitivity as sensitivity
from .files.case.case_file import (
    load_case as load_case,
    load_plan as load_plan,
    save_case as save_case,
    save_plan as save_plan,
)
from .files.maps.building import build_case as build_case
from .files.results.controller_file import load_controller as load_controller, save_controller as save_controller
from .files.results.result_file import load_result as load_result, save_result as save_result
from .models.behaviour import Behaviour as Behaviour
from .models.demand import Demand as Demand, Trips as Trips
from .models.diagrams import (
    CustomDiagram as CustomDiagram,
    Greenshields as Greenshields,
    Trapezoidal as Trapezoidal,
    Triangular as Triangular,
)
from .models.hazards.field import Hazard as Hazard
from .models.hazards.floods import ShallowWater as ShallowWater, Surge as Surge
from .models.linked import Border as Border, LinkedReservoirs as LinkedReservoirs
from .models.network import Exit as Exit, Network as Network
from .models.other_traffic import OtherTraffic as OtherTraffic
from .models.scenarios.events import Event as Event
from .models.scenarios.uncertainty import Scenarios as Scenarios, Uncertainty as Uncertainty
from .models.shapes import Disc as Disc, Polygon as Polygon
from .models.streets.sites import Buses as Buses, Pickup as Pickup, Refuge as Refuge, Station as Station
from .models.tabulated import TabulatedDiagram as TabulatedDiagram
from .models.zoning import (
    demand_from_distribution as demand_from_distribution,
    demand_from_shape as demand_from_shape,
)
from .mpc.assessment import Alarm as Alarm, Estimate as Estimate, Forecast as Forecast, Range as Range
from .mpc.controller import Controller as Controller
from .mpc.estimation.estimator import Estimator as Estimator
from .mpc.messages import Decision as Decision, Measurement as Measurement, Reading as Reading
from .mpc.plant import Plant as Plant
from .problem.bottlenecks import Bottleneck as Bottleneck, Crossing as Crossing
from .problem.case import Case as Case
from .problem.conditions import Condition as Condition
from .problem.constraints import (
    DensityCap as DensityCap,
    Limit as Limit,
    OutBy as OutBy,
    ReleaseCaps as ReleaseCaps,
    ReleaseWindow as ReleaseWindow,
)
from .problem.costs import (
    Caught as Caught,
    Clearance as Clearance,
    Delay as Delay,
    Exposure as Exposure,
    Lateness as Lateness,
    PersonDelay as PersonDelay,
    RoadTime as RoadTime,
    as_cost as as_cost,
)
from .problem.outcome import Replay as Replay, Result as Result
from .problem.plan import GateLimit as GateLimit, Plan as Plan, Release as Release
from .problem.regions import Region as Region
from .problem.risk import (
    AVaR as AVaR,
    Entropic as Entropic,
    Expectation as Expectation,
    MeanAVaR as MeanAVaR,
    WorstCase as WorstCase,
)
from .problem.settings import Settings as Settings
from .problem.stresses import Stress as Stress
from .problem.trajectories import Trajectories as Trajectories
from .report.experiments.sweep import plot_sweep as plot_sweep
from .report.orders.files import write_orders as write_orders
from .report.planner.pages import write_report as write_report
from .report.planner.plots import plot as plot
from .solvers.bounds.relaxation import lower_bound as lower_bound
from .solvers.casadi_problem import CasadiProblem as CasadiProblem
from .solvers.pyomo_problem import PyomoProblem as PyomoProblem
from .solvers.solve import solve as solve
from .theory.verify import verify as verify
