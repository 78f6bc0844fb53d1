"""The workbook and the draft alerts."""

import re
import zipfile
from datetime import datetime
from xml.etree import ElementTree

import openpyxl
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from report_making import ROADS

import ocp
from ocp.problem.place import Place
from ocp.report.orders.alerts import _without_holes

NAMES = ["Ørestad Syd", "=1+1", "3-4", "<b>&東区\x07", "a_x0041_", "Ørestad/Syd"]
CAP = "{urn:oasis:names:tc:emergency:cap:1.2}"
# The first zone lies round the second.
SHAPES = [shapely.box(12, 55, 12.3, 55.3) - shapely.box(12.1, 55.1, 12.2, 55.2), shapely.box(12.1, 55.1, 12.2, 55.2)]
SHAPES += [shapely.box(13, 55, 13.1, 55.1) | shapely.box(14, 55, 14.1, 55.1), shapely.Point(12, 56)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = Place({name: shapely.geometry.mapping(shape) for name, shape in zip(NAMES, SHAPES, strict=False)})
    windows = [ocp.ReleaseWindow(name, 10 * i, 10 * i) for i, name in enumerate(NAMES)]
    demand, exits = ocp.Demand([ocp.Trips(name, 100, 1) for name in NAMES]), [ocp.Exit("Knippelsbro")]
    result = ocp.solve(ocp.Case(ROADS, demand, exits=exits, place=place, constraints=windows), policy="orders")
    folder = tmp_path_factory.mktemp("orders")
    ocp.save_result(result, folder)
    ocp.write_orders(result, folder, start_time="2030-06-01T14:00Z")
    assert ocp.load_result(folder).plan == result.plan
    return folder


def test_the_workbook_keeps_names_as_text_and_times_as_times(folder):
    book = openpyxl.load_workbook(folder / "orders.xlsx")
    header, *rows = book["Orders"].iter_rows()
    columns = {head.value: [row[i] for row in rows] for i, head in enumerate(header)}
    assert [cell.value for cell in columns["Zone"][:4]] == ["Ørestad Syd", "=1+1", "3-4", "<b>&東区 "]
    assert {cell.data_type for cell in columns["Zone"]} == {"s"}
    assert [cell.value for cell in columns["Order at, min"]] == [0, 10, 20, 30, 40, 50]
    assert columns["Order at"][2].value == datetime(2030, 6, 1, 14, 20)
    assert columns["Route"][0].value == "To Knippelsbro"
    assert any("one reservoir" in row[1] for row in book["Read first"].values)
    with zipfile.ZipFile(folder / "orders.xlsx") as parts:
        texts = b"".join(parts.read(name) for name in parts.namelist())
    assert b"<f>" not in texts
    assert b"a_x005F_x0041_" in texts


def alerts_in(folder):
    return [ElementTree.parse(path).getroot() for path in sorted((folder / "alerts").iterdir())]


def test_each_zone_has_one_draft_in_the_order_of_the_standard(folder):
    alerts = alerts_in(folder)
    assert [alert.findtext(f".//{CAP}areaDesc") for alert in alerts] == [name.replace("\x07", " ") for name in NAMES]
    assert len({alert.findtext(f"{CAP}identifier") for alert in alerts}) == len(NAMES)
    for i, alert in enumerate(alerts):
        tags = [" ".join(part.tag.removeprefix(CAP) for part in parent) for parent in (alert, alert.find(f"{CAP}info"))]
        assert tags == [
            "identifier sender sent status msgType scope note info",
            "language category event responseType urgency severity certainty effective headline description "
            "instruction parameter area",
        ]
        assert alert.findtext(f"{CAP}status") == "Draft"
        assert not re.search(r"[\s,<&]", alert.findtext(f"{CAP}identifier") + alert.findtext(f"{CAP}sender"))
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d-00:00", alert.findtext(f"{CAP}sent"))
        assert alert.findtext(f".//{CAP}effective") == f"2030-06-01T14:{i}0:00-00:00"
        assert alert.findtext(f".//{CAP}instruction") == "Leave now. Drive to Knippelsbro."


def test_an_alert_covers_its_zone_and_not_the_one_within_it(folder):
    covered = []
    for alert in alerts_in(folder):
        rings = [[pair.split(",") for pair in ring.text.split()] for ring in alert.iter(f"{CAP}polygon")]
        assert all(len(ring) >= 4 and ring[0] == ring[-1] for ring in rings)
        covered.append(shapely.union_all([shapely.Polygon([(lon, lat) for lat, lon in ring]) for ring in rings]))
    assert [(found ^ shape).area for found, shape in zip(covered[:3], SHAPES, strict=False)] == pytest.approx([0] * 3)
    assert [found.is_empty for found in covered] == [False] * 3 + [True] * 3


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99), st.integers(1, 20)), max_size=12))
def test_any_ground_is_cut_into_polygons_without_holes(holes):
    discs = [shapely.Point(x / 99, y / 99).buffer(radius / 99, 2) for x, y, radius in holes]
    ground = shapely.box(0, 0, 1, 1) - shapely.union_all(discs)
    parts = list(_without_holes(ground))
    assert not any(part.interiors for part in parts)
    assert sum(part.area for part in parts) == pytest.approx(ground.area, abs=1e-5)
    assert all(ground.buffer(1e-5).covers(part) for part in parts)
