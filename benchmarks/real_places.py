"""Plan for three real places, and drive the plans in other simulators. It prints the tables of docs/validation.md.

    python benchmarks/real_places.py DATA OUT [amager] [roxborough] [porto-alegre] [held-out] [contraflow]

DATA holds the public files that the page lists, and OUT gets every case and result. With no names it runs all the
parts, which takes about 40 minutes on one core. It needs the extra `sumo`.

A step that has finished in OUT is not run again, so use a new folder after a change to the code. `contraflow` starts
from the orders of `porto-alegre`. The other parts share nothing, and can run side by side.
"""

import argparse
import csv
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from measuring import TIMES, places, print_table

import ocp

# The second queue model is the tests' own.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import stepped_replay

Figures = dict[str, Any]

TIMES_HEADER = ("mean", "90% out", "all out", "on the road")
SUMO_HEADER = ("place", "plan", "ours", "SUMO is longer by", "teleports")


class Folders(NamedTuple):
    data: Path
    out: Path


def run(*command: object, out: Path) -> Figures:
    """What an `ocp` command prints as JSON. It is kept beside the command's folder."""
    kept = out.with_suffix(".json")
    if not kept.exists():
        words = [*map(str, command), "--out", str(out)]
        print("ocp", *words, file=sys.stderr, flush=True)
        done = subprocess.run([sys.executable, "-m", "ocp", *words, "--json"], stdout=subprocess.PIPE, check=True)
        kept.write_bytes(done.stdout)
    return json.loads(kept.read_bytes())


def planned(folders: Folders, place: str, rate: float, zones: int | None = None, without: Sequence[str] = ()) -> Path:
    """Build a place at this many vehicles a person, without some of its exits, and give the folder of its orders."""
    source, folder = places(folders.data)[place], folders.out / "-".join([place, str(rate)])
    folder.mkdir(parents=True, exist_ok=True)
    with source["exits"].open(encoding="utf-8", newline="") as stream:
        exits = [row for row in csv.reader(stream) if row[0] not in without]
    with (folder / "exits.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows(exits)
    files = "--roads", source["roads"], "--population", source["population"], "--exits", folder / "exits.csv"
    zone_flags = () if zones is None else ("--zone-count", zones)
    run("build", *files, "--vehicles-per-person", rate, *zone_flags, out=folder / "case")
    run("solve", folder / "case", "--policy", "orders", out=folder / "orders")
    return folder / "orders"


def summary(folder: Path) -> Figures:
    return json.loads((folder / "summary.json").read_bytes())


def times(figures: Figures) -> list[str]:
    return [f"{figures[key]:.1f}" for key in TIMES if key in figures]


def compared(figures: Figures) -> list[str]:
    """Our times, SUMO's difference from them, and its teleports."""
    longer = (f"{round(figures['difference_pct'][key])}%" for key in TIMES[:3])
    return [" / ".join(times(figures["ours"])), " / ".join(longer), str(figures["teleports"])]


def beside_second_model(orders: Path) -> None:
    found, vehicles = summary(orders), ocp.load_case(orders).demand.vehicles
    runs = {
        "No control": found["no_control"],
        "Self-routed": found["self_routed"],
        "Orders": found,
        "Orders, in a second queue model": dict(zip(TIMES, stepped_replay.replay(orders), strict=True)),
    }
    print_table([f"{vehicles:,.0f} vehicles", *TIMES_HEADER], ([name, *times(own)] for name, own in runs.items()))
    print(f"No plan clears in under {found['clearance_bound_min']:.1f} min.")


def amager(folders: Folders) -> None:
    orders = planned(folders, "real-amager", 0.24)
    beside_second_model(orders)
    result = ocp.load_result(orders)
    loop = ocp.closed_loop(result.case, policy="orders", plan=result.plan, closures={"Sjællandsbroen": 60}, workers=1)
    runs = {"Fixed orders": loop.open_loop, "Closed loop": loop.replay}
    print_table(["Sjællandsbroen closes", *TIMES_HEADER], ([name, *times(own.summary())] for name, own in runs.items()))
    print("\nWithout Kalvebod, at 0.3 vehicles a person:")
    beside_second_model(planned(folders, "real-amager", 0.3, without=["Kalvebod"]))


def calibrated(name: str, orders: Path) -> None:
    first = run("check", orders, "--calibrate", out=orders.with_name("check"))
    run("solve", orders.with_name("check"), "--policy", "orders", out=orders.with_name("second"))
    second = run("check", orders.with_name("second"), out=orders.with_name("second-check"))
    rows = [
        [f"{name}, {first['plan']['cars']:,} vehicles", "no control", *compared(first["no_control"])],
        ["", "orders", *compared(first["plan"])],
        ["", "orders after calibration", *compared(second["plan"])],
    ]
    print_table(SUMO_HEADER, rows)
    print(f"Self-routed: {' / '.join(times(summary(orders)['self_routed'])[:3])}")


def roxborough(folders: Folders) -> None:
    calibrated("Roxborough", planned(folders, "roxborough", 1.6))


def porto_alegre(folders: Folders) -> None:
    calibrated("Porto Alegre", planned(folders, "porto-alegre", 0.02))


def held_out(folders: Folders) -> None:
    """Variants that played no part in choosing the rules for junctions."""
    variants = {
        "Roxborough, fewer vehicles": planned(folders, "roxborough", 1, 15),
        "Porto Alegre, three exits": planned(folders, "porto-alegre", 0.012, 25, ["Cavalhada", "Edu Chaves"]),
    }
    rows = []
    for name, orders in variants.items():
        found = run("check", orders, out=orders.with_name("check"))
        rows += [[name, "no control", *compared(found["no_control"])], ["", "orders", *compared(found["plan"])]]
    print_table(SUMO_HEADER, rows)


def contraflow(folders: Folders) -> None:
    orders = planned(folders, "porto-alegre", 0.02)
    # SUMO cannot add a lane during a run, so the reversed lanes open at once.
    found = run("contraflow", orders, "--budget-km", 15, "--setup-min", 0, out=orders.with_name("contraflow"))
    before = run("check", orders, "--calibrate", out=orders.with_name("check"))["plan"]["sumo"]
    after = run("check", orders.with_name("contraflow") / "plan", out=orders.with_name("contraflow-check"))["plan"][
        "sumo"
    ]
    chosen = [row for row in found["table"] if row["is_chosen"]]
    print(f"\nPorto Alegre: {len(chosen)} reversals, {sum(row['length_km'] for row in chosen):.1f} km in all.")
    for name, pair in (("Ours", (found["before"], found["after"])), ("SUMO", (before, after))):
        old_min, new_min = (own["mean_delay_min"] for own in pair)
        print(f"{name}: the mean goes from {old_min:.1f} to {new_min:.1f} min, by {new_min / old_min - 1:+.0%}.")


def main() -> None:
    parts = {own.__name__.replace("_", "-"): own for own in (amager, roxborough, porto_alegre, held_out, contraflow)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("parts", nargs="*")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}: choose from {', '.join(parts)}")
    for name in given.parts or parts:
        parts[name](Folders(given.data.resolve(), given.out.resolve()))


if __name__ == "__main__":
    main()
