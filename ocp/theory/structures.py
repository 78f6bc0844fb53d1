"""Threshold, isotonic and single-switch structure, each judged by its price."""

from __future__ import annotations

import math
from typing import Any

from ocp.theory.claims import FAILS, HOLDS, INCONCLUSIVE, Claim
from ocp.theory.study import LARGE_PCT, Study

STATEMENTS = {
    "threshold": "An optimum releases zones one after another, nearest first (Proposition 1).",
    "isotonic": "In an optimum, a nearer zone is never behind a farther one (Proposition 2).",
    "single_switch": "An optimum releases up to one distance at time 0, and the rest at one time (Proposition 3).",
}


def price_verdict(price_pct: float, tolerance_pct: float, doubt_pct: float, *, is_class_solved: bool) -> str:
    """A price is an exact comparison of two plans. What can mislead is that either search stopped short.

    `doubt_pct` is how much higher the price may really be.
    """
    if price_pct > tolerance_pct:
        return FAILS if is_class_solved else INCONCLUSIVE
    return HOLDS if max(price_pct, doubt_pct) <= LARGE_PCT else INCONCLUSIVE


def structure_claim(study: Study, name: str) -> Claim:
    own, best = study.best[name], study.best["general"]
    price_pct, kind = study.price_pct(own), name.replace("_", "-")
    if price_pct is None:
        return Claim(STATEMENTS[name], INCONCLUSIVE, "No valid plan of any kind was found, so there is no price.")
    replay, optimum = study.replay(own), study.replay(best)
    sampling_pct = study.sampling_pct(replay, optimum)
    tolerance_pct = study.grid_pct + sampling_pct
    most_pct = None
    if study.bound is not None and math.isfinite(price_pct):
        most_pct = max(study.percent(replay.objective - study.bound.value, study.bound.value), price_pct)
    # With one zone on one route, the class holds every plan.
    is_everything = name != "single_switch" and len(set(study.case.demand.columns.stream.tolist())) == 1
    is_class_solved = study.has_ended(name, "infeasible") if name != "single_switch" else not study.watch.is_late
    doubt_pct = study.headroom_pct + sampling_pct
    verdict = price_verdict(price_pct, tolerance_pct, doubt_pct, is_class_solved=is_class_solved)
    verdict = HOLDS if is_everything else verdict

    if math.isinf(price_pct):
        fault = "gridlocks" if study.status(own) == "gridlock" else "breaks a constraint"
        finding = f"Even the best {kind} plan {fault}, while another plan is valid."
    else:
        side = "within" if price_pct <= tolerance_pct else "beyond"
        finding = f"The best {kind} plan costs {price_pct:.2f}% more than the best of all, {side} the tolerance of "
        finding += f"{tolerance_pct:.2f}%."
    if is_everything:
        finding += " With one zone, every plan has this structure."
    elif verdict == INCONCLUSIVE:
        is_noisy = LARGE_PCT < tolerance_pct >= price_pct
        finding += " That tolerance is too wide to tell." if is_noisy else " A search stopped before it converged."
    evidence = {
        "objective": replay.objective,
        "best_objective": optimum.objective,
        "status": study.status(own),
        "grid_pct": study.grid_pct,
        "grid_change_pct": study.grid_change_pct,
        "sampling_pct": sampling_pct,
        "headroom_pct": study.headroom_pct,
        "price_at_most_pct": most_pct,
    }
    finding += _further(study, name, evidence)
    return Claim(STATEMENTS[name], verdict, finding, evidence, price_pct=price_pct, tolerance_pct=tolerance_pct)


def _further(study: Study, name: str, evidence: dict[str, Any]) -> str:
    """Add what else a reader needs to be fair to the claim. Returns it in words."""
    words = ""
    if name == "single_switch":
        evidence |= study.switch_details
    if "first_routes" in study.best:
        price_pct = study.price_pct(study.best[name], "first_routes")
        evidence["price_on_first_routes_pct"] = price_pct and max(price_pct, 0.0)
        words += " The paper has no choice of route, and its structures keep to the first."
        if price_pct is not None and math.isfinite(price_pct):
            words += f" Against the best plan on those routes, the price is {max(price_pct, 0.0):.2f}%."
    if name == "threshold" and "whole_zones" in study.best:
        whole = study.best["whole_zones"]
        price_pct, objective = study.price_pct(whole), study.replay(whole).objective
        evidence |= {"whole_zone_objective": objective, "whole_zone_price_pct": price_pct}
        words += " This lets the zone at the cut-off go in part. Read strictly, the proposition forbids that: the best "
        words += "plan found that releases zones whole "
        words += "is not valid." if price_pct == math.inf else f"gives {objective:.4g}, a price of {price_pct:.2f}%."
    return words
