"""Measure control on days that the controller does not know of.

    python benchmarks/on_the_day.py DATA OUT days|ordinary|speed|sumo [PLACE ...]

It prints the tables of docs/on-the-day.md. Cases and their orders are kept in
OUT, so use a new folder after a change to the code. `speed` needs a machine with nothing else to do.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from measuring import places, print_table

import ocp

# The days and SUMO as a plant are the tests' own.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import day_making
from day_making import INTERVAL_MIN, NOISE

SENSED = ("Exit counts", "Counts and speeds")
ORDINARY_RUNS = 20
USUAL_PLACES = {"days": ["town", "real-amager"], "ordinary": ["town"], "speed": ["real-amager"], "sumo": ["town"]}


def planned(data: Path, out: Path, place: str) -> Path:
    """The folder of a place's orders, built and solved if need be."""
    folder = out / f"{place}-orders"
    if not folder.exists():
        ocp.build_case(**places(data)[place], choose_exits=True, out=out / place)
        ocp.save_result(ocp.solve(ocp.load_case(out / place), policy="orders"), folder)
    return folder


def alone(folder: Path) -> tuple[ocp.Result, ocp.Case]:
    """A result, and its case for a process that has one core."""
    result = ocp.load_result(folder)
    return result, result.case.with_solver(workers=1)


def figures(replay: ocp.Replay) -> dict[str, float]:
    times = replay.when_clear or vars(replay)
    return {key: times[key] for key in ("mean_delay_min", "clear100_min", "mean_road_min")} | {
        "lost": replay.lost_vehicles
    }


def forecasts(found: day_making.Lived, day: day_making.Day) -> dict[str, float]:
    """How the forecasts did against the outcome, and how many intervals the first alarm took."""
    end_min, third = figures(found.replay)["clear100_min"], found.first_with(1 / 3)
    held = [
        own.forecast.clear100_range_min[0] <= end_min <= own.forecast.clear100_range_min[1] for own in found.decisions
    ]
    later = [own for own, decision in zip(held, found.decisions, strict=True) if decision.time_min > day.surprise_min]
    first_min = min((time_min for time_min in found.alarms.values() if time_min > day.surprise_min), default=np.nan)
    return {
        "error": third.forecast.clear100_min / end_min - 1,
        "held": held[found.decisions.index(third)],
        "held_share": float(np.mean(later)),
        "intervals": np.ceil((first_min - day.surprise_min) / INTERVAL_MIN),
    }


def one_day(folder: Path, number: int, each: int) -> dict[str, dict[str, float]]:
    result, case = alone(folder)
    day, links = day_making.days_of(result, each)[number], day_making.main_links(case, result.plan)
    found = {"Fixed plan": figures(day_making.fixed(case, result.plan, day))}
    for name, roads in zip(SENSED, ((), links), strict=True):
        lived = day_making.lived(case, result.plan, day, roads=roads, **NOISE)
        found[name] = figures(lived.replay) | forecasts(lived, day)
    known = day_making.lived(case, result.plan, day, estimator=day_making.TrueState(case, day.stress))
    return found | {"True state": figures(known.replay)}


def days(folder: Path, place: str) -> None:
    each = 2 if place == "town" else 1
    names = [day.stress.name for day in day_making.days_of(ocp.load_result(folder), each)]
    found = Parallel(-1)(delayed(one_day)(folder, number, each) for number in range(len(names)))

    def cell(own: dict[str, float]) -> str:
        lost = f", {own['lost']:.0f} lost" * (own["lost"] > 0)
        return f"{own['mean_delay_min']:.1f} / {own['clear100_min']:.0f} / {own['mean_road_min']:.0f}{lost}"

    print_table([place, *found[0]], ([name, *map(cell, own.values())] for name, own in zip(names, found, strict=True)))
    for key in ("mean_delay_min", "clear100_min", "mean_road_min"):
        won = {name: sum(own["Fixed plan"][key] - own[name][key] for own in found) for name in (*SENSED, "True state")}
        print(f"Minutes won in {key}, over all days: {', '.join(f'{name} {own:.1f}' for name, own in won.items())}")

    def forecast_cells(own: dict[str, float]) -> list[str]:
        alarm = "none" if np.isnan(own["intervals"]) else f"{own['intervals']:.0f}"
        return [f"{own['error']:+.0%}{'' if own['held'] else ', outside'}", f"{own['held_share']:.0%}", alarm]

    header = [f"{name}: {what}" for name in SENSED for what in ("error at a third", "steps held", "intervals to alarm")]
    rows = (
        [name, *(c for kind in SENSED for c in forecast_cells(own[kind]))]
        for name, own in zip(names, found, strict=True)
    )
    print_table([place, *header], rows)


def ordinary_day(folder: Path, seed: int) -> tuple[float, list[tuple[str, str]]]:
    result, case = alone(folder)
    day, roads = day_making.days_of(result)[0], day_making.main_links(case, result.plan) * (seed % 2)
    lived = day_making.lived(case, result.plan, day, seed=seed, roads=roads, **NOISE)
    fixed_min = day_making.fixed(case, result.plan, day, seed).mean_delay_min
    return lived.replay.mean_delay_min / fixed_min - 1, list(lived.alarms)


def ordinary(folder: Path, place: str) -> None:
    """Half the runs have speeds too."""
    costs, alarms = zip(
        *Parallel(-1)(delayed(ordinary_day)(folder, seed) for seed in range(ORDINARY_RUNS)), strict=True
    )
    print(f"\n{place}: feedback costs {np.mean(costs):.2%} on average, and {max(costs):.2%} at most.")
    print(f"{sum(map(len, alarms))} false alarms in {len(alarms)} runs: {[own for own in alarms if own]}")


def speed(folder: Path, place: str) -> None:
    # A replay loads the kernels. The solve gets a case that has derived nothing.
    result, fresh = ocp.load_result(folder), ocp.load_case(folder)
    ocp.simulate(result.case, result.plan)
    started_s = time.perf_counter()
    ocp.solve(fresh, policy="orders")
    cold_s, rows = time.perf_counter() - started_s, []
    links, every = day_making.main_links(result.case, result.plan), day_making.days_of(result, 1)
    # The expected day both ways, and a closed link, which needs searches and new plans.
    for day, roads in ((every[0], ()), (every[0], links), (every[6], ())):
        lived = day_making.lived(result.case, result.plan, day, roads=roads, **NOISE)
        seconds = np.array([decision.seconds for decision in lived.decisions])
        thirds = " / ".join(f"{np.mean(part):.1f}" for part in np.array_split(seconds, 3))
        shares = f"{np.median(seconds) / cold_s:.2f} / {seconds.max() / cold_s:.2f}"
        rows.append([day.stress.name, SENSED[bool(roads)], thirds, f"{seconds.max():.1f}", shares])
        print(f"{day.stress.name}, {SENSED[bool(roads)]}: the alarms were {lived.alarms}", flush=True)
    print_table([place, "readings", "mean s, by thirds of the day", "slowest s", "median / slowest, of a solve"], rows)
    print(f"A cold solve takes {cold_s:.1f} s.")


def sumo(folder: Path, place: str) -> None:
    from sumo_plant import lived_in_sumo

    result, rows = ocp.load_result(folder), []
    for day in day_making.days_of(result)[:4]:
        with tempfile.TemporaryDirectory() as scratch:
            decisions, *runs = lived_in_sumo(result.case, result.plan, day.stress, Path(scratch))
        low_min, high_min = decisions[-1].forecast.clear100_range_min
        alarms = len({(alarm.kind, alarm.place) for decision in decisions for alarm in decision.alarms})
        times = (f"{out_min.mean():.1f} / {out_min.max():.0f}" for out_min in runs[::-1])
        rows.append([day.stress.name, *times, f"{low_min:.0f} to {high_min:.0f}", str(alarms)])
    print_table([f"{place} in SUMO", "Fixed plan", "Exit counts", "Forecast at the last order", "Alarms"], rows)


def main() -> None:
    tables = {table.__name__: table for table in (days, ordinary, speed, sumo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("table", choices=tables)
    parser.add_argument("places", nargs="*")
    given = parser.parse_args()
    for place in given.places or USUAL_PLACES[given.table]:
        tables[given.table](planned(given.data, given.out, place), place)


if __name__ == "__main__":
    main()
