"""The junctions that bind, for a planner to check against the street: as a table on the page, and as rows of a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from ocp.models.findings import StreetLoad
from ocp.models.streets.graph import Graph
from ocp.models.streets.network import ALL_WAY_STOP, GIVE_WAY, OFFICER, ROUNDABOUT, SIGNAL, STOP
from ocp.report.parts.blocks import Block, Table, count
from ocp.report.planner.briefing import Briefing

JUNCTIONS_FILE = "junctions.csv"
HEADING = "Junctions to check"
# What was read at a link's end, and the rule that follows.
_CONTROLS = {
    SIGNAL: ("signal", "a 90 s cycle, with green by traffic and for at most 54 s"),
    OFFICER: ("officer", "each road is waved through for as long as it has traffic"),
    ALL_WAY_STOP: ("all-way stop", "cars stop and take turns"),
    STOP: ("stop sign", "cars stop and wait for gaps"),
    GIVE_WAY: ("give-way sign", "cars wait for gaps"),
    ROUNDABOUT: ("roundabout", "cars wait for gaps in the ring"),
    "": ("no sign or signal", "nobody stops, and the greater road goes first"),
}
# A cut can cross hundreds of side streets. The widest come first.
_MOST_IN_CUT = 10


def junction_rows(briefing: Briefing) -> list[dict[str, Any]]:
    """The busiest links, and then those of the tightest cut."""
    run, rows = briefing.shown, dict[str, dict[str, Any]]()
    if briefing.case.streets is None:
        return []
    for loads, is_driven in ((run.bottlenecks, True), (run.minimum_cut[:_MOST_IN_CUT], False)):
        for load in loads:
            if load.link is not None and load.link not in rows:
                rows[load.link] = _row(briefing.case.loading.graph, load, is_driven=is_driven)
    return list(rows.values())


def _row(graph: Graph, load: StreetLoad, *, is_driven: bool) -> dict[str, Any]:
    links, nodes = graph.streets.links, graph.streets.nodes
    link = links.by_id[load.link or ""]
    control, rule = _CONTROLS[graph.control[link]]
    read = [control, f"{links.lanes[link]:g} lane{'s' * (links.lanes[link].item() != 1)}"]
    if links.turn_lanes[link]:
        read.append(f"arrows {links.turn_lanes[link].replace('|', ' | ')}")
    if np.isfinite(links.saturation_vph[link]):
        read.append(f"saturation flow {count(links.saturation_vph[link])} veh/h a lane")
    if not links.is_assumed[link]:
        rule = "nothing: the capacity is stated"
    elif links.is_calibrated[link]:
        rule += ", scaled to what SUMO carried"
    headways_s = graph.least_headways_s(np.ones(len(graph.exit_names)))[slice(*graph.first_movement[link : link + 2])]
    return {
        "road": load.name,
        "link_id": load.link,
        "node_id": nodes.id[links.head[link]],
        "lon": load.lon,
        "lat": load.lat,
        "read": ", ".join(read),
        "assumed": rule,
        "most_vph": round(float(3600 / headways_s.min(initial=np.inf))),
        "capacity_vph": round(load.capacity_vph) if is_driven else None,
        "vehicles": round(load.vehicles, 1) if is_driven else None,
        "lanes": float(links.lanes[link]),
        "where_to_type": f"link.csv, link_id {load.link}: capacity = your count / {links.lanes[link]:g}",
    }


def junction_checks(briefing: Briefing) -> list[Block]:
    if not (rows := junction_rows(briefing)):
        return []
    header = ["Road", "Ends at", "Read", "Assumed", "Alone, veh/h", "In this traffic", "Link"]
    cells = [
        [
            *(row["road"], f"{row['lon']:.5f}, {row['lat']:.5f}", row["read"], row["assumed"], count(row["most_vph"])),
            *("-" if row["capacity_vph"] is None else count(row["capacity_vph"]), row["link_id"]),
        ]
        for row in rows
    ]
    note = f"The busiest links come first, and then those of the tightest cut. {JUNCTIONS_FILE} has the same rows."
    return [
        "These set the times. Check what was read at the end of each road, and count what a queue there discharges.",
        Table(header, cells, note, text_columns=(0, 1, 2, 3, 6), stacks=True),
        "To use a count, find the link in the case's link.csv. Type the count, in veh/h and divided by the lanes, "
        "under capacity, and empty assumed_capacity. The link then carries exactly that. To correct a sign instead, "
        "edit its priority there, or ctrl_type in node.csv. Then solve again: the next junction may bind.",
    ]
