"""A study and a search for measures, beside the solves that they stand for.

python benchmarks/studies.py DATA OUT [study] [crowded] [measures] [buses]
"""

import sys
import time
from pathlib import Path

import measuring
import numpy as np

import ocp
from ocp.files.study_file import load_study
from ocp.report.evacuation_study.starter import starter_text

# These are made up, and lie on Roxborough's streets.
PICKUPS = [
    ocp.Pickup("Care home", -105.0755, 39.4400, people=120, load_min=15),
    ocp.Pickup("School", -105.0850, 39.4580, people=190, load_min=5),
    ocp.Pickup("South stop", -105.0747, 39.4262, people=12, load_min=2),
]
BUSES = ocp.Buses(count=2, seats=40, exit="R", ready_min=30, unload_min=5)


def timed(work, *arguments, **keywords):
    started_s = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started_s


def built(data: Path, out: Path, place: str) -> ocp.Case:
    ocp.build_case(**measuring.places(data)[place], choose_exits=True, out=out / place)
    return ocp.load_case(out / place)


def study(data: Path, out: Path, place: str = "roxborough-fire") -> None:
    """The starter's regions and conditions. Each cell is then solved cold, on one core as in the study."""
    case = built(data, out, place).replace(buses=BUSES, pickups=PICKUPS)
    (out / "study.toml").write_text(starter_text(case), encoding="utf-8")
    regions, conditions, share, _ = load_study(out / "study.toml", case)
    ocp.study(case, regions[:2], conditions[:1], workers=1)
    found, one_s = timed(ocp.study, case, regions, conditions, shadow_share=share, workers=1)
    _, all_s = timed(ocp.study, case, regions, conditions, shadow_share=share)
    cold = [timed(ocp.solve, found.case_of(cell).with_solver(workers=1), policy="orders") for cell in found.cells]
    cold_s = sum(seconds for _, seconds in cold)
    excess = [cell.orders["objective"] / own.objective - 1 for cell, (own, _) in zip(found.cells, cold, strict=True)]
    print(
        f"{place}, {len(regions)} regions by {len(conditions)} conditions: {one_s:.0f} s on one core, which is "
        f"{one_s / cold_s:.2f} of {cold_s:.0f} s cold. All cores are {one_s / all_s:.2f} times as fast. "
        f"The objective is {np.mean(excess):+.2%} on average, from {min(excess):+.2%} to {max(excess):+.2%}.",
        flush=True,
    )


def crowded(data: Path, out: Path) -> None:
    """The same with no fire, 1.6 vehicles a person and no time to get ready, so that the orders matter."""
    study(data, out, "roxborough")


def measures(data: Path, out: Path) -> None:
    """Each gain is checked by a full solve with that change."""
    case = built(data, out, "real-amager")
    ocp.simulate(ocp.load_case(out / "real-amager"))
    result, solve_s = timed(ocp.solve, case, policy="orders")
    found, measures_s = timed(ocp.measures, ocp.load_case(out / "real-amager"), result.plan)
    print(f"Measures take {measures_s:.0f} s, which is {measures_s / solve_s:.1f} solves of {solve_s:.0f} s.")
    changed = [trial.change.applied(case) for trial in found.alone[:4]]
    names = [f"{trial.change.kind}: {trial.change.place}" for trial in found.alone[:4]]
    names.append(" + ".join(f"{trial.change.kind}: {trial.change.place}" for trial in found.chosen))
    stated = [*(trial.after.replay for trial in found.alone[:4]), found.after]
    rows = []
    for name, replay, own in zip(names, stated, [*changed, found.case], strict=True):
        solved_min = result.replay.mean_delay_min - ocp.solve(own, policy="orders").replay.mean_delay_min
        rows.append([name, f"{found.before.mean_delay_min - replay.mean_delay_min:.1f}", f"{solved_min:.1f}"])
    measuring.print_table(["measure", "stated gain, min", "by a full solve, min"], rows)


def buses(data: Path, out: Path) -> None:
    """Forty pickups at random homes of Amager, beside a replay without them."""
    case, rng = built(data, out, "real-amager"), np.random.default_rng(0)
    homes = case.streets.homes.lonlat[rng.choice(len(case.streets.homes.zone), 40, replace=False)].tolist()
    pickups = [ocp.Pickup(str(i), *at, people=int(rng.integers(5, 200)), load_min=8) for i, at in enumerate(homes)]
    ocp.simulate(case)
    _, plain_s = timed(ocp.simulate, case)
    fleet = ocp.Buses(count=20, seats=40, exit=case.exits[0].name, ready_min=30, unload_min=5)
    replay, bus_s = timed(ocp.simulate, case.replace(buses=fleet, pickups=pickups))
    print(f"{len(replay.bus_stops)} loads take {bus_s:.0f} s, {bus_s / plain_s:.1f} times a replay: {replay.buses}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (study, crowded, measures, buses)}
    for name in sys.argv[3:] or parts:
        parts[name](Path(sys.argv[1]), Path(sys.argv[2]))
