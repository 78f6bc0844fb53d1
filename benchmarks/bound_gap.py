"""How far the best plan lies above the lower bound, on the random cases. Run: python benchmarks/bound_gap.py"""

import argparse
import math
import sys
from collections import defaultdict
from statistics import median

from random_cases import kind_of, random_case

import ocp
from ocp import tolerances


def gap_pct(number):
    """The certified gap of one case. Infinite without a valid plan or a bound."""
    result = ocp.solve(random_case(number), strict=False)
    if result.plan is None or not result.lower_bound:
        return math.inf
    return 100 * (result.replay.objective / result.lower_bound - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--cases", type=int, default=36, help="how many cases to solve")
    options, gaps = parser.parse_args(), defaultdict(list)
    for number in range(options.first, options.first + options.cases):
        gaps[kind_of(number)].append(gap_pct(number))
        print(f"case {number}: {gaps[kind_of(number)][-1]:.2f}%", file=sys.stderr)
    everything = [gap for own in gaps.values() for gap in own]
    print("| kind | cases | median gap | least | greatest |\n| --- | --- | --- | --- | --- |")
    for kind, own in (*gaps.items(), ("all", everything)):
        print(f"| {kind} | {len(own)} | {median(own):.1f}% | {min(own):.1f}% | {max(own):.1f}% |")
    if min(everything) < -100 * tolerances.SIMULATOR:
        sys.exit("A plan is below its bound.")


if __name__ == "__main__":
    main()
