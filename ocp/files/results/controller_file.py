"""Saving a controller as one file, and resuming it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_count, check_number
from ocp.files.case.case_parts import table_of
from ocp.files.case.packed_case import differences, packed, python_parts, unpacked
from ocp.files.case.sections import build, check_keys, entries, typed
from ocp.files.io.documents import read_document, write_document
from ocp.files.io.text import located
from ocp.files.results.estimator_file import census_table, estimator_table, read_census, read_estimator
from ocp.files.results.news_file import news_table, read_news
from ocp.models.limits import MAX_TIME_MIN
from ocp.models.schedule import Schedule
from ocp.mpc.controller import Controller, resumed, state_of
from ocp.mpc.estimation.estimator import Estimating
from ocp.mpc.memory import Memory, State, Tuning
from ocp.problem.case import Case
from ocp.problem.detours import with_detours
from ocp.problem.plan import GateLimit, gate_limits_of, gate_rows_of
from ocp.solvers.nlp.grid import Grid
from ocp.solvers.solve import checked_case

_KIND = "controller"
_ORDERS = ("issued", "future", "guess", "opened")
_NEWS = ("news", "built_with")
_GRID = ("step_min", "release_min", "horizon_min", "most_slots", "cuts_min", "pulses_min", "detail_min")
_FACTORS = ("factors", "planned_factors")
_COUNTS = ("failed_steps", "stale_steps", "extensions")
_NUMBERS = ("time_min", "switch_min", "size", *_COUNTS)


def save_controller(controller: Controller, path: str | Path) -> None:
    """Save a controller and its case in one JSON file, which appears whole or not at all.

    Args:
        controller: The controller to save, before or between steps.
        path: The file to write.
    """
    if not isinstance(controller, Controller):
        raise InputError(f"save_controller takes a Controller and then a path, not {type(controller).__name__}")
    state = state_of(controller)
    write_document(path, _KIND, state_table(state) | {"case": packed(state.case)})


def state_table(state: State) -> dict[str, Any]:
    """All but the case, as plain data."""
    case, tuning, memory = state
    data: dict[str, Any] = {
        "tuning": dataclasses.asdict(tuning),
        "grid": {name: getattr(memory.grid, name) for name in _GRID},
    }
    data |= {name: getattr(memory, name) for name in (*_NUMBERS, *_FACTORS, "planned_figures", "evidence")}
    data |= {name: news_table(getattr(memory, name), case) for name in _NEWS}
    data |= {name: _orders_table(getattr(memory, name)) for name in _ORDERS}
    return data | {"census": census_table(memory.census), "estimator": estimator_table(memory.estimator, case)}


def load_controller(path: str | Path, case: Case | None = None, *, estimator: Estimating | None = None) -> Controller:
    """Resume a saved controller.

    Args:
        path: A file that `save_controller` wrote.
        case: The same case again. It is needed only if the case holds your own Python code, which a file cannot.
        estimator: For the same reason, an estimator of your own, in the state that it had.

    Returns:
        A controller that decides as one that never stopped.

    Raises:
        InputError: If the file is damaged, or was saved with another case.
    """
    data = read_document(path, _KIND)
    with located(path), undamaged("controller"):
        saved = unpacked(data["case"])
        if case is None and (parts := python_parts(saved)):
            raise InputError(f"its {parts[0]} holds your own Python code: use load_controller(path, case)")
        case = case and with_detours(checked_case(case), saved.demand.streams)
        case = case and (case if saved.streets else case.reservoir)
        if case is not None and (parts := differences(case, saved)):
            raise InputError(f"was saved with another case, which differs in: {', '.join(parts)}")
        state = read_state(data, case or saved, estimator)
    with located(path):
        return resumed(state, estimator)


@contextmanager
def undamaged(kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading plain data into a clear error."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the saved {kind} is damaged: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError, IndexError) as error:
        raise InputError(f"the saved {kind} is damaged ({error})") from None


def read_state(data: dict[str, Any], case: Case, estimator: Estimating | None = None) -> State:
    """The inverse of `state_table`."""
    tuning = build(Tuning, data["tuning"], "tuning")
    check_number("time_min", data["time_min"], at_least=0, at_most=MAX_TIME_MIN)
    if data["switch_min"] is not None:
        check_number("switch_min", data["switch_min"], at_least=0)
    check_number("size", data["size"], at_least=0)
    for name in _COUNTS:
        check_count(name, data[name], at_least=0)
    parts = {name: data[name] for name in _NUMBERS}
    parts |= {name: read_news(data[name], case, name) for name in _NEWS}
    parts |= {name: _orders(data[name], case, name) for name in _ORDERS}
    for name in _FACTORS:
        parts[name] = factors = np.array(typed(list[float], data.get(name, []), name))
        if factors.size not in (0, len(case.demand.zones)) or not (np.isfinite(factors) & (factors > 0)).all():
            raise InputError(f"{name} must hold a number above 0 for each zone")
    parts["evidence"] = np.array(typed(list[float], data.get("evidence", []), "evidence"))
    parts["planned_figures"] = figures = dict(data.get("planned_figures", {}))
    for name, value in figures.items():
        check_number(f"planned_figures.{name}", value)
    parts["census"] = read_census(data.get("census"), case)
    parts["estimator"] = estimator or read_estimator(data, case, tuning)
    if (parts["issued"].zone_totals(case.demand) > 1 + 1e-6).any():
        raise InputError("issued releases more than the whole of a zone")
    return State(case, tuning, Memory(_grid(data["grid"]), **parts))


def _grid(table: dict[str, Any]) -> Grid:
    for name in ("step_min", "release_min", "horizon_min"):
        check_number(f"grid.{name}", table[name], above=0)
    check_number("grid.release_min", table["release_min"], at_most=2 * table["horizon_min"])
    check_count("grid.most_slots", table["most_slots"])
    if table["detail_min"] != math.inf:
        check_number("grid.detail_min", table["detail_min"], above=0)
    if table["cuts_min"] or table["pulses_min"] != [0]:
        raise InputError("grid: a controller's grid has no cuts, and one pulse at 0")
    return build(Grid, check_keys(table, _GRID, "grid"), "grid")


def _orders_table(orders: Schedule) -> dict[str, Any]:
    gates = [table_of(row) for row in gate_rows_of(orders.gates)]
    return orders._asdict() | ({"gates": gates} if gates else {})


def _orders(table: dict[str, Any], case: Case, where: str) -> Schedule:
    stream = np.array(typed(list[int], table["stream"], f"{where}.stream"), dtype=np.int64)
    columns = [np.array(typed(list[float], table[name], f"{where}.{name}")) for name in Schedule._fields[1:]]
    if any(column.size != stream.size or not np.isfinite(column).all() for column in columns):
        raise InputError(f"{where} must hold lists of finite numbers, all of one length")
    orders = Schedule(stream, *columns)
    is_known = (stream >= 0) & (stream < len(case.demand.streams))
    if not (is_known & (orders.share >= 0) & (orders.start_min >= 0) & (orders.end_min >= orders.start_min)).all():
        raise InputError(f"{where} holds a release with an unknown stream, a negative share or times out of order")
    gates = [build(GateLimit, *entry) for entry in entries(table, "gates", f"{where}.")]
    case.layout.check_gated(row.border for row in gates)
    return orders.with_gates(gate_limits_of(gates))
