"""The Amager study as a page."""

from __future__ import annotations

from ocp.experiments.study import paper
from ocp.experiments.study.amager import Study
from ocp.report.parts.blocks import Block, Cards, minutes
from ocp.report.parts.page import Page, Section
from ocp.report.planner.findings import size_of
from ocp.report.study import study_plots as plots, study_words as words

_MIXTURE = (
    "The paper lets the flood move the people: the share given by the mixture stays evenly spread, and the rest are "
    "placed in proportion to 1 / arrival time."
)
_DUMBBELL = (
    "The paper's example of a shape whose distances have no increasing hazard rate. Where the line of equal distance "
    "leaves the first disc for the corridor, it shrinks, and the rate falls with it."
)
_SENSITIVITY = (
    "The paper leaves two things open. Its risk, 1 / arrival time, has no finite integral at the shore, so the arrival "
    "time needs a floor. And it gives sigma no unit of time: the tables above read it per square-root minute."
)
_BRIDGES = (
    "The paper leaves the bridges out of its dynamics. Here they have their capacities, first as one pooled queue, "
    "then with a queue at each exit. A plan cannot make a bridge pass more, but it can let people wait at home in "
    "place of the road. Noise touches only those at home, so the objective's AVaR counts that waiting against a plan."
)
_FLOOD = (
    "Here people stay where they live, and the bridges bind. Leaving home costs nothing in this model unless the roads "
    "gridlock, so without control nobody is caught at home: they queue on the road, where the water is not counted. "
    "The comparison therefore needs a limit on the roads. The optima keep the same limits, and differ only in cost.",
    "Where exits bind, many plans have almost the same delay, and they catch different numbers. The least-delay row is "
    "the one that the solver returns, and metering is another that ignores the flood. The plan that counts it a little "
    "gives the hazard a twentieth of its weight, and so shows how much of the saving is almost free.",
)


def study_page(study: Study) -> Page:
    geometry = study.geometry
    sections: dict[str, list[Block]] = {
        "": [*words.alerts(study), _cards(study), *words.headline(study), *words.flood_finding(study)],
        "The island": [plots.island_map(geometry), _MIXTURE, plots.distances(geometry), _radial(study)],
        "The paper's tables": [words.controls(study), words.objectives(study), plots.gains(study)],
        "What the result depends on": [_SENSITIVITY, words.floors(study), words.units(study)],
        "Closed loop": [plots.loop_paths(study), words.loops(study)],
        "With the bridges": [_BRIDGES, words.bridges(study), words.exits(study), plots.bridge_loads(study)],
        "True exposure to the flood": [*_FLOOD, words.flood(study), plots.caught(study)],
        "The dumbbell": [_DUMBBELL, plots.dumbbell(geometry)],
        "Basis": [_basis(study)],
    }
    parts = [Section(heading, blocks) for heading, blocks in sections.items()]
    return Page("The Amager flood study", size_of(study.case), parts, "The paper, recomputed")


def _cards(study: Study) -> Cards:
    means = study.mean_gain_pct
    clear_min = next(row["clear100_min"] for row in study.bridges.rows if row["layout"] == "exit by exit")
    return Cards(
        [
            ("The paper's gain", f"{paper.HEADLINE_GAIN_PCT:g}%", "as its abstract prints it"),
            ("Single switch", words.percent(means["single_switch"]), "mean gain over no control"),
            ("General optimum", words.percent(means["general"]), "mean gain over no control"),
            ("With the bridges", minutes(clear_min) if clear_min else "never", "until all are out, without control"),
        ]
    )


def _radial(study: Study) -> Block:
    if not study.geometry.radial:
        return "The paper's single integral for radial densities is not checked: it needs a disc with exits on its rim."
    error = max(check.error for check in study.geometry.radial)
    return (
        f"For densities that depend only on the radius, the paper's single integral and quadrature differ by at most "
        f"{error:.1g} in the share. The paper's own flood is not radial, so the mixtures come from quadrature."
    )


def _basis(study: Study) -> str:
    quick = " A quick run has few closed-loop runs, small samples and coarse grids." * (study.scale.name == "quick")
    return (
        "The study is that of Hammerl, Jin, Seshadri, Rasmussen and Nielsen (arXiv 2508.06797). Figures marked as the "
        "paper's are as printed, and nothing is fitted to them. All others are from the exact simulator. Arrival times "
        f"have a floor of {minutes(study.floor_min)}. The data are in the CSV files beside this page. This is a "
        f"{study.scale.name} run with seed {study.seed}, which took {study.seconds:,.0f} s.{quick}"
    )
