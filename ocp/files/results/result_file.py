"""Saving a result as a folder, and loading it again."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ocp.errors import InputError, check_count
from ocp.evaluation.replay import no_control_beside, replay_alone, replay_rival, simulate
from ocp.files.case.bundled import CASE_FILE
from ocp.files.case.case_file import load_case
from ocp.files.case.case_writer import CASE_FILES, write_case
from ocp.files.case.sections import field_names
from ocp.files.case.unstored import UnstoredDiagram
from ocp.files.io.archives import read_arrays, write_arrays
from ocp.files.io.documents import FORMAT, check_format, read_document, write_document
from ocp.files.io.folders import finish_pending
from ocp.files.io.reading import reading
from ocp.files.io.text import read_bytes, read_json
from ocp.files.io.writing import output_folder, write_json
from ocp.files.results.series_file import write_gate, write_trajectories
from ocp.files.tables.paths_file import PATHS_FILE, write_paths
from ocp.files.tables.plan_file import load_plan, save_plan
from ocp.models.arrays import ArrayData, Floats
from ocp.models.findings import Frames, Loss, StreetLoad
from ocp.problem.case import Case
from ocp.problem.costs import Delay
from ocp.problem.detours import routed
from ocp.problem.outcome import (
    BESIDE,
    Bands,
    Check,
    ExitLoad,
    Multipliers,
    Replay,
    ReservoirLoad,
    Result,
    Samples,
    ZoneTimes,
    about,
    main_times_min,
)
from ocp.problem.plan import Plan
from ocp.problem.provisions import BusStop, BusTotals, EngineTimes, PickupTimes, RefugeLoad
from ocp.problem.risk import MeanAVaR

__all__ = [
    "REPLAY_FILES",
    "RESULT_FILES",
    "digests",
    "load_planned",
    "load_result",
    "read_document",
    "save_result",
    "write_document",
    "write_replay",
    "write_result",
]

# Every name that may be written, for `check_output`.
REPLAY_FILES = (*CASE_FILES, "plan.csv", "gate.csv", "summary.json", "trajectories.csv", PATHS_FILE)
RESULT_FILES = (*REPLAY_FILES, "result.json", "arrays.npz", "last_iterate.csv")

# A smaller difference between two replays is within the chance of the simulator.
_NOTABLE = 0.02
_PLANS = {"plan": "plan.csv", "last_iterate": "last_iterate.csv"}
_REPLAYS = ("replay", "no_control", "single_switch", "general")
# The class of the rows of each table in a replay.
_TABLES: dict[str, type] = {
    **dict.fromkeys(("exits", "borders"), ExitLoad),
    **dict.fromkeys(("bottlenecks", "deadlock", "minimum_cut"), StreetLoad),
    **dict.fromkeys(("losses_by_zone", "losses_by_place"), Loss),
    "checks": Check,
    "zones": ZoneTimes,
    "reservoirs": ReservoirLoad,
    "pickups": PickupTimes,
    "bus_stops": BusStop,
    "refuges": RefugeLoad,
    "engines": EngineTimes,
}


def save_result(result: Result, out: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Save a result with its case and plan. The files appear together or not at all.

    Args:
        result: What `solve` returned.
        out: The folder to save it in. It is made if need be.
        inputs: Files that must not be overwritten, such as those that the case was read from.
    """
    with output_folder(out, inputs) as staging:
        write_result(result, staging)


def write_result(result: Result, folder: str | Path) -> None:
    """Write a result's files into a staging folder."""
    folder = Path(folder)
    runs = {"plan": result.replay, "no_control": result.no_control, "self_routed": result.self_routed}
    _write_shared(result.case, result.plan, result.summary(), runs, folder)
    arrays: dict[str, Floats] = {}
    figures = {name: getattr(result, name) for name in field_names(Result) if name not in ("case", *_PLANS)}
    stored = _stored(figures, "", arrays)
    if result.last_iterate is not None:
        save_plan(result.last_iterate, folder / "last_iterate.csv")
    sources = [name for name in (*CASE_FILES, *_PLANS.values()) if (folder / name).exists()]
    write_arrays(folder / "arrays.npz", arrays)
    write_document(folder / "result.json", "result", {"figures": stored, "sources": digests(folder, sources)})


def write_replay(case: Case, plan: Plan | None, replay: Replay, folder: str | Path, seed: int = 0) -> None:
    """Write a replay's files into a staging folder. Without a plan it is that of no control."""
    runs = {"no_control" if plan is None else "plan": replay, "self_routed": replay.self_routed}
    _write_shared(case, plan, about(case) | replay.summary() | {"seed": seed}, runs, Path(folder))


def _write_shared(
    case: Case, plan: Plan | None, summary: dict[str, Any], runs: Mapping[str, Replay | None], folder: Path
) -> None:
    write_case(case, folder)
    if plan is not None:
        save_plan(plan, folder / "plan.csv")
        write_gate(plan, case.demand, folder / "gate.csv")
    if case.streets is not None:
        write_paths(case, plan, folder)
    bands = {name: run.bands for name, run in runs.items() if run}
    for name, run in runs.items():
        bands |= {f"{name}: {scenario}": own.bands for scenario, own in (run.by_scenario if run else {}).items()}
    write_trajectories(bands, folder / "trajectories.csv")
    write_json(folder / "summary.json", {"format": FORMAT} | summary)


def _stored(value: Any, prefix: str, arrays: dict[str, Floats]) -> Any:
    """Plain data, with the arrays of bands, samples and multipliers moved to `arrays`."""
    if isinstance(value, ArrayData):
        arrays |= {prefix + name: getattr(value, name) for name in field_names(type(value))}
        return "arrays.npz"
    if isinstance(value, (Replay, BusTotals, *_TABLES.values())):
        value = {name: getattr(value, name) for name in field_names(type(value))}
        if "by_scenario" in value:
            # A scenario's name is the user's text, and no name for an array.
            named = value["by_scenario"]
            value |= {"scenario_names": list(named), "by_scenario": dict(enumerate(named.values()))}
    if isinstance(value, Mapping):
        return {name: _stored(item, f"{prefix}{name}.", arrays) for name, item in value.items()}
    return [_stored(item, prefix, arrays) for item in value] if isinstance(value, tuple) else value


@reading(is_stored=True)
def load_result(folder: str | Path) -> Result:
    """Read a saved result.

    Args:
        folder: A folder that `save_result` or `ocp solve --out` wrote.

    Returns:
        A result equal to the one that was saved.

    Raises:
        InputError: If the folder holds no result, or its case or plan has been edited since.
    """
    folder = Path(folder)
    finish_pending(folder)
    if (folder / "summary.json").is_file() and isinstance(summary := read_json(folder / "summary.json"), dict):
        check_format(summary.get("format", FORMAT), folder / "summary.json")
    if not (folder / "result.json").exists():
        raise InputError(f"{folder}: holds no saved result: there is no result.json, which a solve writes")
    data, arrays = read_document(folder / "result.json", "result"), read_arrays(folder / "arrays.npz")
    case = load_case(folder / CASE_FILE)
    try:
        figures, sources = dict(data["figures"]), dict(data["sources"])
        for name in _REPLAYS:
            figures[name] = figures[name] and _replay(figures[name], _within(arrays, name))
        figures["multipliers"] = figures["multipliers"] and Multipliers(**_within(arrays, "multipliers"))
        for name, digest in digests(folder, sources).items():
            if digest != sources[name]:
                raise InputError(
                    f"{folder / name}: has changed since the result was saved, so the figures no longer belong to it: "
                    "solve or simulate again"
                )
        figures |= {name: load_plan(folder / file) if file in sources else None for name, file in _PLANS.items()}
        figures["plan"] = figures["plan"] and routed(case, figures["plan"])
        figures |= {name: tuple(map(dict, figures.get(name, ()))) for name in ("candidates", "by_waves", "splits")}
        result = Result(case=case, **figures)
        result.summary()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder}: result.json or arrays.npz is damaged ({error})") from None
    return _with_zones_and_frames(result)


def _first_frames(replay: Replay) -> Frames | None:
    return next((own.frames for own in replay.by_scenario.values()), replay.frames)


def _with_zones_and_frames(result: Result) -> Result:
    """Format 2 did not keep the zones' times and the queues over time, so its plans are driven once more for them."""
    shown = result.replay or result.no_control
    if shown.simulator != "streets" or shown.zones:
        return result
    # Neither has a part in the traffic, and either may be Python code that the file could not hold.
    case = result.case.replace(cost=Delay(), risk=MeanAVaR(), constraints=())
    if isinstance(case.layout.only.diagram, UnstoredDiagram):
        return result
    again = replay_alone(case, result.plan, result.seed)
    rival = shown.self_routed and replace(shown.self_routed, frames=_first_frames(replay_rival(case, result.seed)))
    was, now = ((run.time_min("clear100_min"), run.lost_vehicles) for run in (shown, again))
    if not np.allclose(was, now, rtol=_NOTABLE):
        result = replace(
            result, details={**result.details, "replayed_now": main_times_min(again) | {"lost_vehicles": now[1]}}
        )
    shown = replace(shown, zones=again.zones, frames=_first_frames(again), self_routed=rival)
    return replace(result, replay=shown) if result.replay else replace(result, no_control=shown)


@reading(is_stored=True)
def load_planned(folder: Path) -> tuple[Case, Plan | None, int]:
    """The case, the plan if there is one, and the seed, from a folder that a solve or a replay wrote."""
    finish_pending(folder)
    if (folder / "result.json").exists():
        result = load_result(folder)
        return result.case, result.plan, result.seed
    if not (folder / CASE_FILE).is_file():
        raise InputError(f"{folder}: holds no result: give the folder that solve or simulate wrote with --out")
    case = load_case(folder / CASE_FILE)
    plan = load_plan(folder / "plan.csv", case) if (folder / "plan.csv").exists() else None
    summary = read_json(folder / "summary.json") if (folder / "summary.json").is_file() else {}
    seed = summary.get("seed", 0) if isinstance(summary, dict) else 0
    check_count(f"{folder / 'summary.json'}: seed", seed, at_least=0)
    return case, plan, seed


def load_replay(folder: Path) -> tuple[Case, Plan | None, Replay, Replay | None, int]:
    """The same with the plan's replay and that of no control. A replay keeps only its inputs, so it is run again."""
    case, plan, seed = load_planned(folder)
    return case, plan, simulate(case, plan, seed=seed), no_control_beside(case, plan, seed), seed


def _within(arrays: Mapping[str, Floats], part: str) -> dict[str, Any]:
    return {name.removeprefix(f"{part}."): array for name, array in arrays.items() if name.startswith(f"{part}.")}


def _replay(figures: Mapping[str, Any], arrays: Mapping[str, Floats]) -> Replay:
    parts: dict[str, Any] = {
        "bands": Bands(**_within(arrays, "bands")),
        "samples": Samples(**_within(arrays, "samples")),
    }
    # A replay of an earlier format lacks much of what follows.
    for name in figures.keys() & _TABLES.keys():
        rows = ({key: tuple(own) if type(own) is list else own for key, own in row.items()} for row in figures[name])
        parts[name] = tuple(_TABLES[name](**row) for row in rows)
    parts["buses"] = figures.get("buses") and BusTotals(**figures["buses"])
    parts["frames"] = figures.get("frames") and Frames(**_within(arrays, "frames"))
    for name in figures.keys() & set(BESIDE):
        parts[name] = figures[name] and _replay(figures[name], _within(arrays, name))
    parts["not_searched"] = tuple(figures.get("not_searched", ()))
    parts["by_scenario"] = {
        name: _replay(figures["by_scenario"][str(i)], _within(arrays, f"by_scenario.{i}"))
        for i, name in enumerate(figures.get("scenario_names", ()))
    }
    return Replay(**{key: value for key, value in {**figures, **parts}.items() if key != "scenario_names"})


def digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """The SHA-256 of each file. Line endings do not count: version control and mail change them."""
    return {name: hashlib.sha256(read_bytes(folder / name).replace(b"\r", b"")).hexdigest() for name in names}
