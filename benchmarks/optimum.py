"""How good the optimum is, on seeded random cases of every kind. It needs the `benchmarks` extra.

Usage: python benchmarks/optimum.py [--first N] [--cases N] [--trials N] [--ablate] [--workers N]

Each case is solved as usual, in the narrower classes, and by IPOPT alone from a neutral start. CMA-ES then searches
on the exact simulator, from scratch and from our plan. With --ablate, each seed and repair is taken out in turn.
"""

import argparse
import contextlib
import math
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from generic_search import searched
from random_cases import kind_of, random_case

import ocp
from ocp.solvers.heuristics import seeds
from ocp.solvers.policies import programmes
from ocp.solvers.search import corrections, refinement

# What each seed and repair is, and what stands in for it when it is taken out.
PARTS = {
    "metering seed": (seeds, "enter_metering", lambda pool: None),
    "second start": (programmes.General, "from_neutral", lambda *_, **__: refinement.Run()),
    "gridlock guard": (refinement.Refinement, "_jams", lambda *_: False),
    "margin": (refinement.Refinement, "_wider_margin", lambda *_: None),
    "slower clock": (refinement.Refinement, "_enter_slower", lambda *_: None),
    "limit corrections": (corrections.LimitCorrections, "learn", lambda *_, **__: False),
}
REPAIRS = "gridlock guard", "margin", "slower clock"


def solved(case, without=(), **options):
    with contextlib.ExitStack() as stack:
        for name in without:
            stack.enter_context(mock.patch.object(*PARTS[name]))
        return ocp.solve(case, strict=False, **options)


def objective_of(result):
    return result.objective if result.plan else math.inf


def parts_used(case):
    """The usual result, and the parts that did something on the way to it."""
    used = set()

    def noted(name, real, *arguments, **options):
        answer = real(*arguments, **options)
        used.update([name] if answer or name in ("metering seed", "slower clock") else [])
        return answer

    with contextlib.ExitStack() as stack:
        for name, (owner, key, _) in PARTS.items():
            spy = partial(noted, name, getattr(owner, key))
            stack.enter_context(mock.patch.object(owner, key, autospec=True, side_effect=spy))
        return solved(case), used


def measured(number, trials, ablate):
    case, started = random_case(number).with_solver(workers=1), time.process_time()
    result, used = parts_used(case)
    row = {"seconds": time.process_time() - started, "ours": objective_of(result), "programme": result.nlp_objective}
    row["bound"] = result.lower_bound or 0.0
    if ablate:
        row |= {name: objective_of(solved(case, [name])) for name in sorted(used)}
    else:
        row["narrower"] = min(objective_of(solved(case, policy=policy)) for policy in ("threshold", "isotonic"))
        row["neutral"] = objective_of(solved(case.with_solver(start="neutral"), REPAIRS))
        row["from scratch"], row["from ours"] = (searched(case, plan, trials, number) for plan in (None, result.plan))
    figures = ", ".join(f"{name} {value or math.nan:.4f}" for name, value in row.items())
    print(f"{number} {kind_of(number)}: {figures}", file=sys.stderr, flush=True)
    return row


def report(rows):
    def column(name):
        return np.array([row[name] or math.nan for row in rows])

    ours = column("ours")
    best = np.min([column(name) for name in ("ours", "narrower", "neutral", "from scratch", "from ours")], axis=0)
    print(f"| of {len(rows)} cases | within | median | worst |\n| --- | --- | --- | --- |")
    for words, excess, within in (
        ("ours over CMA-ES from scratch", ours / column("from scratch") - 1, 3e-3),
        ("ours over CMA-ES from our plan", ours / column("from ours") - 1, 3e-3),
        ("ours over the narrower classes", ours / column("narrower") - 1, 2e-5),
        ("IPOPT alone over the best known", column("neutral") / best - 1, 5e-3),
        ("the programme beside its replay", np.abs(column("programme") / ours - 1), 3e-3),
        ("ours over the lower bound", ours / column("bound") - 1, 5e-2),
    ):
        figures = f"{100 * np.nanmedian(excess):+.2f}% | {100 * np.nanmax(excess):+.2f}%"
        print(f"| {words} | {(excess <= within).sum()} within {100 * within:g}% | {figures} |")
    seconds = column("seconds")
    print(f"A solve takes {np.median(seconds):.1f} s at the median, and {seconds.max():.0f} s at most.")


def report_ablation(rows):
    print("| taken out | cases that use it | worse by over 0.3% | worst |\n| --- | --- | --- | --- |")
    for name in PARTS:
        loss = np.array([row[name] / row["ours"] - 1 for row in rows if name in row])
        print(f"| {name} | {loss.size} | {(loss > 3e-3).sum()} | {100 * loss.max(initial=0):+.1f}% |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--cases", type=int, default=36, help="how many cases to solve")
    parser.add_argument("--trials", type=int, default=4000, help="how many plans each run of CMA-ES may score")
    parser.add_argument("--ablate", action="store_true", help="take out each seed and repair, and run no rival")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="how many cases to run at once")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        measure = partial(measured, trials=options.trials, ablate=options.ablate)
        rows = list(pool.map(measure, range(options.first, options.first + options.cases)))
    (report_ablation if options.ablate else report)(rows)


if __name__ == "__main__":
    main()
