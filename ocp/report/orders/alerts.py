"""The orders as drafts in the Common Alerting Protocol (CAP) 1.2. They are files: nothing here sends anything."""

from __future__ import annotations

import math
import re
import unicodedata
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import shapely

from ocp.files.io.writing import write_text
from ocp.places.polygons import repaired
from ocp.report.maps.sheet import shape_of
from ocp.report.parts.blocks import count, minutes, printable, shortened
from ocp.report.planner import clock, findings, order_table
from ocp.report.planner.briefing import Briefing, ZoneOrder

ALERTS_FOLDER = "alerts"
_NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
_DEGREES = 1e-6
_MOST_CLOSED = 3


def write_alerts(briefing: Briefing, folder: Path) -> None:
    """A file for each zone. Their names sort in the order in which they are to go out."""
    made, orders = datetime.now(UTC), briefing.orders
    cautions = "".join(f" {alert.title}: {alert.text}" for alert in findings.alerts(briefing))
    for number, order in enumerate(orders, 1):
        path = folder / ALERTS_FOLDER / alert_name(number, len(orders), order.zone)
        write_text(path, alert_text(briefing, order, made, cautions))


def alert_name(number: int, alerts: int, zone: str) -> str:
    """Any file system takes such a name, and the zone's own is inside."""
    letters = unicodedata.normalize("NFKD", zone[:40]).encode("ascii", "ignore").decode()
    return "-".join([f"{number:0{max(3, len(str(alerts)))}}", *re.findall("[A-Za-z0-9]+", letters)]) + ".xml"


def alert_text(briefing: Briefing, order: ZoneOrder, made: datetime, cautions: str, status: str = "Draft") -> str:
    """One alert as XML, with these cautions in its note."""
    alert = _alert(briefing, order, made, cautions, status)
    ElementTree.indent(alert)
    text: bytes = ElementTree.tostring(alert, "UTF-8", xml_declaration=True)
    return text.decode() + "\n"


def _alert(briefing: Briefing, order: ZoneOrder, made: datetime, cautions: str, status: str) -> ElementTree.Element:
    """The standard fixes the order of the elements."""
    alert, start, place = ElementTree.Element("alert", xmlns=_NAMESPACE), briefing.start, briefing.case.place
    due = (
        f"at {_stamp(clock.moment(start, order.first_min))}" if start else f"{minutes(order.first_min)} after the start"
    )
    _add(alert, identifier=f"bathtub-ocp-{uuid.uuid4()}", sender="draft@bathtub-ocp.invalid", sent=_stamp(made))
    _add(alert, status=status, msgType="Alert", scope="Public")
    _add(alert, note=f"Draft for {briefing.case.name}, to be reviewed and issued {due}, and no earlier.{cautions}")
    info = ElementTree.SubElement(alert, "info")
    headline, description, instruction, is_cut_off = _words(briefing, order)
    event, response = ("No way out", "Shelter") if is_cut_off else ("Evacuation order", "Evacuate")
    _add(info, language="en", category="Safety", event=event, responseType=response)
    # How bad and how likely the danger is, only the authority can say.
    _add(info, urgency="Immediate", severity="Unknown", certainty="Unknown")
    if start is not None:
        _add(info, effective=_stamp(clock.moment(start, order.first_min)))
    if order.zone in briefing.streets:
        description += f" The zone's streets include: {briefing.streets[order.zone]}."
    _add(info, headline=headline, description=description, instruction=instruction)
    _add(ElementTree.SubElement(info, "parameter"), valueName="order_min", value=f"{order.first_min:.10g}")
    for name, own in briefing.in_scenarios.get(order.zone, {}).items():
        outcome = (
            f"{count(own.lost_vehicles)} vehicles lost"
            if own.lost_vehicles
            else f"all out after {minutes(own.out_min)}"
        )
        _add(ElementTree.SubElement(info, "parameter"), valueName="scenario", value=f"{name}: {outcome}")
    area = ElementTree.SubElement(info, "area")
    _add(area, areaDesc=order.zone)
    if place is not None and order.zone in place.outlines:
        for polygon in _without_holes(shape_of(place.outlines[order.zone])):
            ring = shapely.get_coordinates(shapely.orient_polygons(polygon)).tolist()
            _add(area, polygon=" ".join(f"{lat:.6f},{math.remainder(lon, 360):.6f}" for lon, lat in ring))
    return alert


def _words(briefing: Briefing, order: ZoneOrder) -> tuple[str, str, str, bool]:
    """The headline, description and instruction, and whether the zone has no way out."""
    zone, route = shortened(order.zone, 140), order_table.route(briefing, order)
    courses = [course for course in briefing.courses if briefing.demand.zones[course.zone] == order.zone]
    if courses and not any(course.has_way.any() for course in courses):
        description = f"{order.zone} has no way out: every road from it is closed, or closes before it can be passed."
        return (
            f"{zone} has no way out",
            description,
            "Do not set off. Follow the emergency services' instructions.",
            True,
        )
    description = f"Everyone in {order.zone} has to leave. Other zones get orders of their own."
    closed = dict.fromkeys(briefing.case.loading.graph.name(at) for course in courses for at in course.avoided)
    if closed:
        description += f" The usual way is not open, at {', '.join(list(closed)[:_MOST_CLOSED])}."
    return (
        f"Evacuate {zone} now",
        description,
        "Leave now." + f" Drive {route[:1].lower()}{route[1:]}." * bool(route),
        False,
    )


def _add(parent: ElementTree.Element, **texts: str) -> None:
    for tag, text in texts.items():
        ElementTree.SubElement(parent, tag).text = printable(text)


def _stamp(moment: datetime) -> str:
    """CAP writes UTC as -00:00."""
    return moment.isoformat(timespec="seconds").replace("+00:00", "-00:00")


def _without_holes(shape: Any) -> Iterator[Any]:
    """The same ground in polygons that have no holes. CAP has none, and a hole may be a zone that has to wait."""
    # Rounded as it will be written, and then freed of the grid, so that a cut passes through even the smallest hole.
    waiting = [shapely.from_wkb(shapely.set_precision(repaired(shape), _DEGREES).wkb)]
    while waiting:
        for part in (part for part in shapely.get_parts(waiting.pop()) if part.area):
            if part.geom_type != "Polygon":
                waiting.append(part)
            elif not part.interiors:
                yield part
            else:
                (west, south, east, north), hole = part.bounds, part.interiors[0].bounds
                cut = (hole[0] + hole[2]) / 2
                halves = shapely.box([west, cut], south, [cut, east], north)
                waiting += list(shapely.intersection(part, halves))
