"""The tables of the Amager study, and its findings in words. Each sentence follows from the figures of the run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ocp.experiments.study import paper
from ocp.report.parts.blocks import Alert, Block, Table, count, minutes, number

if TYPE_CHECKING:
    from ocp.experiments.study.amager import Study

Row = Mapping[str, Any]


def fraction(mixture: float) -> str:
    return str(Fraction(mixture).limit_denominator(100))


def percent(value_pct: float | None) -> str:
    return "-" if value_pct is None else f"{round(value_pct, 1) + 0.0:.1f}%"


def digest(study: Study) -> dict[str, list[Block]]:
    """What the terminal shows, under its headings."""
    return {
        "": alerts(study),
        "The paper's tables": [controls(study), objectives(study), *headline(study)],
        "Closed loop": [loops(study)],
        "With the bridges": [bridges(study)],
        "True exposure to the flood": [flood(study), *flood_finding(study)],
    }


def alerts(study: Study) -> list[Block]:
    found: list[Block] = [Alert("Not solved in full", line) for line in study.problems]
    if study.overrides:
        changes = ", ".join(f"{key} = {value}" for key, value in study.overrides.items())
        found.append(Alert("Changed cases", f"This run sets {changes}. The paper's columns are for its own values."))
    return found


def headline(study: Study) -> list[Block]:
    means, claim_pct = study.mean_gain_pct, paper.HEADLINE_GAIN_PCT
    words = f"The paper's abstract gives an average gain of {claim_pct:g}%, and its table averages "
    words += f"{percent(means['paper'])}. "
    if means["single_switch"] is None:
        return [words + "Here some rows have no gain, because no control or the single switch has no valid result."]
    words += f"Here the single switch averages {percent(means['single_switch'])}, which "
    words += "reaches that" if means["single_switch"] >= claim_pct else "falls short of that"
    words += "." if means["general"] is None else f". The general optimum averages {percent(means['general'])}."
    for row in study.bridges.rows:
        if row["plan"] == "optimum" and row["gain_pct"] is not None:
            words += f" With the bridges {row['layout']}, the optimum gains {percent(row['gain_pct'])}."
    return [words]


def controls(study: Study) -> Table:
    rows = [
        (*_place(row), *(_fixed(side[key]) for key in ("switch_min", "cutoff_km") for side in (row["paper"], row)))
        for row in study.table
    ]
    longest_km = study.case.demand.columns.far_km.max()
    beyond = sum(row["paper"]["cutoff_km"] >= longest_km for row in study.table)
    note = f"The longest trip is {longest_km:.2f} km, so {beyond} of the paper's {len(rows)} cut-offs hold nobody back."
    header = ("Alpha", "Mixture", "Paper: switch (min)", "Switch (min)", "Paper: cut-off (km)", "Cut-off (km)")
    return Table(header, rows, note, text_columns=(0, 1))


def objectives(study: Study) -> Table:
    rows = [
        (*_place(row), f"{row['paper']['objective']:.1f}", percent(row["paper"]["gain_pct"]), *_three_plans(row))
        for row in study.table
    ]
    note = (
        "The objective is the mean delay plus beta times its AVaR, in minutes, with its 95% confidence interval. "
        f"Each row's plans are replayed on the same {study.table[0]['scenarios']:,} fresh scenarios."
    )
    return Table(
        ("Alpha", "Mixture", "Paper: objective", "Paper: gain", *_THREE_PLANS), rows, note, text_columns=(0, 1)
    )


def floors(study: Study) -> Table:
    rows = [
        (fraction(row["mixture"]), f"{row['floor_min']:g}", number(row["mean_distance_km"]), *_three_plans(row))
        for row in study.floors
    ]
    header = ("Mixture", "Floor (min)", "Mean trip (km)", *_THREE_PLANS)
    return _filled(Table(header, rows, f"At alpha {paper.ALPHAS[0]:g}. Mixture 1 does not depend on the floor."))


def units(study: Study) -> Table:
    rows = [(row["unit"], number(row["sigma"], 2), f"{row['alpha']:g}", *_three_plans(row)) for row in study.units]
    header = ("Unit", "Sigma per √min", "Alpha", *_THREE_PLANS)
    return _filled(
        Table(header, rows, "At mixture 1. A plan that gridlocks more often than is tolerated has no objective.")
    )


def loops(study: Study) -> Table:
    rows = [
        (
            f"{row['sigma']:g}",
            *(_objective(row), percent(row["gain_pct"]), percent(row["delay_gain_pct"])),
            *(_objective(row["open_loop"]), percent(row["open_loop"]["gain_pct"])),
            _lead(row),
            f"{row['failed_steps']} of {row['steps']:,}",
        )
        for row in (loop.figures for loop in study.loops)
    ]
    header = ("Sigma", "Closed loop", "Gain", "Gain in mean delay", "Fixed switch", "Gain", "Lead", "Failed steps")
    note = f"The single switch at alpha {paper.ALPHAS[0]:g} and mixture 1, on the same {study.scale.runs} scenarios."
    return Table(header, rows, f"{note} The lead is how much lower the objective is in closed loop.")


def bridges(study: Study) -> Table:
    rows = [(row["layout"], row["plan"], _objective(row), *_times(row)) for row in study.bridges.rows]
    note = (
        f"Times are means. The paper has the island clear in {paper.CLEARANCE_MIN:g} min, and its bridges in "
        f"{paper.BRIDGES_MIN:g}."
    )
    return Table(("Queues", "Plan", "Objective", *_TIMES), rows, note, text_columns=(0, 1))


def exits(study: Study) -> Table:
    keys = ("capacity_vph", "vehicles", "needs_min", "mean_wait_min")
    rows = [(row["exit"], *(number(row[key]) for key in keys)) for row in study.exits]
    header = ("Exit", "Capacity (veh/h)", "Vehicles", "Needs (min)", "Mean wait (min)")
    return Table(header, rows, "Everyone takes the nearest exit. The wait is that without control.")


def flood(study: Study) -> Table:
    rows = [
        (
            row["plan"],
            "-" if row["caught_vehicles"] is None else count(round(row["caught_vehicles"])),
            *_times(row),
            number(row["peak_density_vpkm"]),
            "yes" if row["keeps_constraints"] else "no",
        )
        for row in study.flood.rows
    ]
    header = ("Plan", "Caught at home", *_TIMES, "Peak density (veh/km)", "Within limits")
    limits = "; ".join(limit.name for limit in study.flood_case.limits) or "none"
    return Table(header, rows, f"Limits: {limits}. Vehicles overtaken on the road are not counted.", stressed=1)


def flood_finding(study: Study) -> list[Block]:
    rows = {row["plan"]: row for row in study.flood.rows}
    aware, blind = rows["counts the hazard"], rows["least delay"]
    if aware["caught_vehicles"] is None or blind["caught_vehicles"] is None:
        return []
    saved, extra_min = (
        blind["caught_vehicles"] - aware["caught_vehicles"],
        aware["mean_delay_min"] - blind["mean_delay_min"],
    )
    return [
        f"The plan that counts the hazard leaves {abs(saved):,.0f} {'fewer' if saved >= 0 else 'more'} vehicles caught "
        f"at home than the least-delay plan. Its mean delay is {minutes(round(abs(extra_min), 2))} "
        f"{'longer' if extra_min >= 0 else 'shorter'}, or {abs(extra_min) / blind['mean_delay_min']:.1%}. "
        "Both keep the same limits on the roads. Vehicles that the water overtakes on the road are not counted."
    ]


_THREE_PLANS = ("No control", "Single switch", "Gain", "General", "Gain")
_TIMES = ("Delay (min)", "On the road (min)", "All out (min)")


def _place(row: Row) -> tuple[str, str]:
    return f"{row['alpha']:g}", fraction(row["mixture"])


def _fixed(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _objective(row: Row) -> str:
    value = row["objective"]
    return number(value, 3 if value is None or value < 10 else 4, row["objective_ci95"])


def _lead(row: Row) -> str:
    if row["objective"] is None or row["open_loop"]["objective"] is None:
        return "-"
    return number(row["open_loop"]["objective"] - row["objective"], 2, row["lead_ci95"])


def _times(row: Row) -> Sequence[str]:
    return [number(row[key]) for key in ("mean_delay_min", "mean_road_min", "clear100_min")]


def _three_plans(row: Row) -> Sequence[str]:
    general = (_objective(row["general"]), percent(row["general"]["gain_pct"])) if row["general"] else ("", "")
    return _objective(row["no_control"]), _objective(row), percent(row["gain_pct"]), *general


def _filled(table: Table) -> Table:
    """The table without its empty columns."""
    kept = [i for i in range(len(table.header)) if any(row[i] for row in table.rows)]
    return Table([table.header[i] for i in kept], [[row[i] for i in kept] for row in table.rows], table.note)
