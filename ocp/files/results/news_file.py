"""A controller's news as plain data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.case.case_parts import network_table, read_event, read_network, table_of
from ocp.files.case.roads_section import read_roads, roads_tables
from ocp.files.case.sections import check_keys
from ocp.models.linked import LinkedReservoirs
from ocp.models.network import Network
from ocp.mpc.messages import Measurement
from ocp.mpc.news import News
from ocp.problem.case import Case


def news_table(news: News, case: Case) -> dict[str, Any]:
    table: dict[str, Any] = table_of(news) | {"events": [table_of(event) for event in news.events]}
    if isinstance(news.network, LinkedReservoirs):
        table["network"] = roads_tables(news.network)
        if any(own["diagram"] == "python" for own in table["network"]["reservoirs"]):
            raise InputError("cannot save a controller that a measurement gave reservoirs with a Python diagram")
    elif news.network is not None:
        table["network"] = network_table(news.network)
        if news.network.diagram == case.layout.only.diagram:
            table["network"] = {"lane_km": news.network.lane_km}
        elif table["network"]["diagram"] == "python":
            raise InputError("cannot save a controller that a measurement gave a new Python diagram")
    return table


def read_news(table: object, case: Case, where: str) -> News:
    values = check_keys(table, ("capacity_vph", "hazard_min", "network", "events"), where)
    values["events"] = [read_event(event, f"{where}.events") for event in values.get("events", ())]
    if (roads := values.get("network")) is not None and "reservoirs" in roads:
        values["network"] = read_roads(roads, Path(where))
    elif roads is not None:
        is_own = "diagram" in roads
        values["network"] = (
            read_network(roads, where) if is_own else Network(roads["lane_km"], case.layout.only.diagram)
        )
    checked = Measurement(0, {}, **values)
    return News(checked.capacity_vph, checked.hazard_min, checked.network, tuple(checked.events))
