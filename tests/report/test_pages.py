"""The page, its plots and the order files."""

import base64
import csv
import dataclasses
import io
import json
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from report_making import ROADS, briefing_of, waves

from ocp import Case, Demand, Exit, InputError, Plan, Release, Trips, Uncertainty, load_result, save_result, solve
from ocp.problem.place import Place
from ocp.report.orders.files import write_planner_files
from ocp.report.planner.pages import report_page, write_report
from ocp.report.planner.plots import plot

pytestmark = pytest.mark.filterwarnings("error")
NAMES = ["<script>alert(1)</script>", r"$\nonsense{$ & co", "=1+1", "_東区\x07"]


class Read(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)
        self.drawings = [ElementTree.fromstring(base64.b64decode(a.partition(",")[2])) for a in self.addresses]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def square(i):
    x, y = 12 + 0.01 * (i % 20), 55 + 0.01 * (i // 20)
    return {"type": "Polygon", "coordinates": [[[x, y], [x + 0.01, y], [x + 0.01, y + 0.01], [x, y + 0.01], [x, y]]]}


def town(names, vehicles=200, **parts):
    demand = Demand([Trips(name, vehicles, 1 + i % 5) for i, name in enumerate(names)])
    place = Place({name: square(i) for i, name in enumerate(names)})
    return Case(ROADS, demand, exits=[Exit("<b>Out</b>", 6000, lon=12.0, lat=54.99)], place=place, **parts)


@pytest.fixture(scope="module")
def staged():
    case = town(NAMES, name=NAMES[0], uncertainty=Uncertainty(sigma=0.05)).with_solver(replay_scenarios=200)
    return briefing_of(case, waves(case, [0, 15, 15, 30]))


def test_the_handout_is_offline_and_keeps_names_as_text(staged, tmp_path):
    write_planner_files(staged, tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    page = Read(html)
    assert not page.tags & {"script", "link", "b", "iframe"}
    assert not re.search(r"https?:|url\(|@import", html)
    assert len(page.drawings) == 5
    assert all(name.strip("\x07") in page.text for name in NAMES)
    assert NAMES[1] in list(page.drawings[1].itertext())
    order = [
        page.text.index(part)
        for part in ("Read this first", "90% out", "Everyone at once", "Order at", "Peak queue", "Traffic")
    ]
    assert order == sorted(order)

    with (tmp_path / "orders.csv").open(encoding="utf-8", newline="") as stream:
        rows = list(csv.reader(stream))
    assert rows[0] == ["zone", "order_min", "exit", "route", "vehicles"]
    assert rows[3] == ["'=1+1", "15", "<b>Out</b>", "", "200"]
    features = json.loads((tmp_path / "orders.geojson").read_text(encoding="utf-8"))["features"]
    assert [(f["properties"]["zone"], f["properties"]["order_min"], f["geometry"]) for f in features] == [
        (name, time_min, square(i)) for i, (name, time_min) in enumerate(zip(NAMES, [0, 15, 15, 30], strict=True))
    ]


def test_a_split_zone_gets_no_order_files(tmp_path):
    write_planner_files(briefing_of(town(["Only"]), Plan([Release("Only", 0, 10)])), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


def test_plots_show_the_replay_and_leave_matplotlib_alone(staged):
    before = dict(matplotlib.rcParams.items())
    figures = {kind: plot(staged, kind) for kind in ("plan", "traffic", "diagram", "delay")}
    assert dict(matplotlib.rcParams.items()) == before
    assert all(figure.canvas.manager is None for figure in figures.values())
    assert staged.replay.avar_delay_min in [line.get_xdata()[0] for line in figures["delay"].axes[0].lines]
    assert figures["traffic"].axes[-1].lines[0].get_ydata()[-1] == pytest.approx(800)
    mesh = figures["plan"].axes[0].collections[0]
    held = (mesh.get_array() < 50).sum(axis=1)
    assert np.asarray(mesh.get_coordinates()[0, held, 0]) == pytest.approx([0, 15, 15, 30], abs=0.1)


def test_a_name_is_no_formula_when_the_user_saves_the_figure():
    case = town(NAMES[:2])
    for kind in ("plan", "map"):
        picture = io.BytesIO()
        plot(briefing_of(case, waves(case, [0, 5])), kind).savefig(picture, format="png")
        assert picture.getvalue().startswith(b"\x89PNG")


def test_exits_side_by_side_keep_their_names():
    exits = [Exit(name, lon=12.005 + 1e-4 * i, lat=55.005) for i, name in enumerate(["Old Bridge", "New Bridge"])]
    case = town(["A", "B"]).replace(exits=exits)
    labels = {text.get_text(): text for text in plot(briefing_of(case, waves(case, [0, 5])), "map").axes[0].texts}
    assert not labels["Old Bridge"].get_window_extent().overlaps(labels["New Bridge"].get_window_extent())


def test_a_plot_that_cannot_be_drawn_says_why():
    case = town(["Only"]).replace(place=None)
    for kind, cause in {"map": "outlines", "delay": "does not vary", "plan": "no plan", "trafic": "traffic"}.items():
        with pytest.raises(InputError, match=cause):
            plot(briefing_of(case, None), kind)


def test_gridlock_with_no_plan():
    page = Read(report_page(briefing_of(town(["Only"], vehicles=5000), None)).html())
    assert "With no control the roads jam for good." in page.text
    assert not re.search(r"\b(nan|inf|None)\b", page.text)


@pytest.mark.validation
def test_hundreds_of_zones_with_odd_outlines():
    case = town([f"Zone {i}" for i in range(300)], vehicles=10)
    odd = {
        "Zone 0": {"type": "Point", "coordinates": [12, 55, 3]},
        "Zone 1": {"type": "MultiLineString", "coordinates": [[[12, 55], [12.1, 55]]]},
        "Zone 2": {"type": "Polygon", "coordinates": [[[12, 55], [12.1, 55]]]},
        "Zone 3": {"type": "MultiPolygon", "coordinates": []},
    }
    case = case.replace(place=Place({**case.place.outlines, **odd}))
    html = report_page(briefing_of(case, waves(case, [i / 4 for i in range(300)]))).html()
    assert "Zone 299" in html
    assert "With no control the roads jam for good. The plan gets everyone out" in html
    assert len(html) < 2_000_000


@pytest.mark.validation
def test_a_reloaded_result_gives_the_same_page_with_its_price(tmp_path):
    result = solve(town(["A", "B"], vehicles=900).replace(place=None), policy="single-switch")
    general = dataclasses.replace(result.replay, objective=result.objective / 1.25)
    result = dataclasses.replace(result, general=general)
    save_result(result, tmp_path / "saved")
    write_report(result, tmp_path / "first.html")
    write_report(load_result(tmp_path / "saved"), tmp_path / "again.html")
    first, again = (Read((tmp_path / name).read_text(encoding="utf-8")) for name in ("first.html", "again.html"))
    assert (first.text, first.addresses) == (again.text, again.addresses)
    assert "costs 25.0% more than the general optimum" in again.text
