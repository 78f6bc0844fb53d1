"""What the page's server refuses, and what it keeps."""

import http.client
import io
import re
import signal
import socket
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from commands import typed
from map_making import TOWN, lonlat
from street_making import Town, two_bridges

import ocp.app
from ocp import InputError, load_result
from ocp.app import arguments, uploads
from ocp.app.project import Change, load_project
from ocp.app.roads import clicked, events_of
from ocp.app.server import create_app
from ocp.app.workspace import Workspace

OWN = {"Host": "127.0.0.1:5000", "X-Ocp-Page": "1"}
APP = Path(ocp.app.__file__).parent


class Page:
    """Sends what the page would, with no socket between."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.client = create_app(Workspace(folder), 5000).test_client()

    def get(self, path, **headers):
        return self.client.get(path, headers=OWN | headers)

    def post(self, path, **body):
        return self.client.post(path, headers=OWN, **body)

    def state(self):
        """Once no job runs."""
        while (state := self.get("/api/state").json)["job"]:
            time.sleep(0.05)
        return state

    def edit(self, **changes):
        state = self.state()
        return self.post("/api/inputs", json={"version": state["version"], "inputs": state["inputs"] | changes})

    def drop(self, role, **files):
        return self.post(f"/api/files/{role}", data={"files": [(io.BytesIO(b), name) for name, b in files.items()]})


@pytest.fixture
def page(tmp_path):
    return Page(tmp_path / "work")


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example:5000"},
        {"Host": "127.0.0.1:5001"},
        {"Host": "127.0.0.1.other.example:5000"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:5001"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_other_host_names_and_origins_are_refused(page, tmp_path, headers):
    for path in ("/", "/api/state", "/static/app.js"):
        assert page.get(path, **headers).status_code == 403
    assert page.client.post("/api/open_town", headers=OWN | headers).status_code == 403
    assert list((tmp_path / "work").iterdir()) == []


def test_the_page_itself_is_answered_and_a_plain_form_is_not(page):
    assert page.get("/api/state", Host="localhost:5000", Origin="http://localhost:5000").status_code == 200
    with page.get("/", **{"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}) as from_a_link:
        assert "frame-ancestors 'none'" in from_a_link.headers["Content-Security-Policy"]
        assert from_a_link.status_code == 200
    assert page.client.post("/api/undo", headers={"Host": OWN["Host"]}).status_code == 403


@pytest.mark.parametrize(
    "name", ["../../escaped.csv", "..\\..\\escaped.csv", "/escaped.csv", "..", "nul.csv", "ø" * 300]
)
def test_an_upload_stays_in_the_folder_whatever_its_name(page, tmp_path, name):
    stored = page.drop("population", **{name: b"lon,lat,people\n"}).json["inputs"]["files"]["population"]
    written = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file())
    assert written == ["work/ocp-app.json", f"work/{stored}"]
    assert re.fullmatch(r"uploads/1/[^/\\]+", stored)


def test_the_page_can_name_no_file_of_its_own_choosing(page, tmp_path):
    (tmp_path / "secret.csv").write_text("")
    for path in ("../secret.csv", "uploads/../../secret.csv", str(tmp_path / "secret.csv"), "uploads/7/other.csv"):
        assert page.edit(files={"population": path}).status_code == 400
    assert page.drop("out", **{"a.csv": b""}).status_code == 400
    assert page.edit(settings={"out": ".."}).status_code == 400
    assert [page.get(path).status_code for path in ("/results/1/../../ocp-app.json", "/static/../server.py")] == [
        404
    ] * 2
    assert page.post("/api/inputs", json={"inputs": {"settings": {"name": "x" * 6_000_000}}}).status_code == 413


def test_the_parts_of_a_shapefile_and_of_gmns_stay_together(tmp_path):
    def stored(*names):
        return uploads.store(tmp_path, [(name, io.BytesIO()) for name in names])

    assert stored("Veje.dbf", "Veje.shp", "Veje.prj") == "uploads/1/Veje.shp"
    assert stored("node.csv", "link.csv") == "uploads/2/link.csv"
    with pytest.raises(InputError, match="a name of its own"):
        stored("a.csv", "A.csv")


def test_edits_are_kept_undone_and_not_overwritten_from_a_stale_window(page, tmp_path):
    stale = page.state()
    page.edit(settings={"name": "Æblerød"})
    page.edit(settings={"name": "Other"})
    assert page.post("/api/inputs", json={"version": stale["version"], "inputs": stale["inputs"]}).status_code == 409
    page.post("/api/undo")
    assert Page(tmp_path / "work").state()["inputs"]["settings"] == {"name": "Æblerød"}


def test_a_damaged_project_file_is_left_as_it_is(tmp_path):
    (tmp_path / "ocp-app.json").write_text('{"format": 2, "kind": "project", "data": {"inputs": {"exits": 3}}}')
    with pytest.raises(InputError, match=r"ocp-app.json: inputs.exits: "):
        typed(f"app {tmp_path} --no-browser")
    assert '"exits": 3' in (tmp_path / "ocp-app.json").read_text()


def test_a_project_of_format_2_opens_whole():
    project = load_project(Path(__file__).parents[1] / "files" / "saved" / "app")
    inputs, (result,) = project.inputs, project.results
    assert (inputs.files, inputs.settings) == ({"roads": "uploads/1/roads.osm"}, {"population_total": "900"})
    assert [inputs.area[0][1], inputs.zones[0].name, inputs.zones[0].ring[2]] == [(1, 0), "Østby", (1, 1)]
    assert [(e.capacity_vph, e.is_place_proposed, e.is_capacity_proposed) for e in inputs.exits] == [(900, True, True)]
    assert [inputs.are_exits_accepted, inputs.is_example, project.built] == [True, False, "0" * 64]
    assert result.built == project.built
    assert list(map(str, inputs.changes)) == result.changes == ["All of High Street carries 600 veh/h from minute 5"]
    assert (result.number, result.status, result.has_orders, result.figures["clear100_min"]) == (
        1,
        "optimal",
        True,
        52.5,
    )


def test_a_click_finds_both_directions_of_a_road_or_an_exit(tmp_path):
    town = Town(tmp_path, a=(0, 0), j=(1, 0), X=(2, 0), k=(1, 1))
    case = town.road("aja", 900, name="Long Lane").road("jX", 600).road("kj", 300).exit("X").zone("a", 9, "X").case()
    found = clicked(case, *lonlat(0.9, 0.02), 50)
    assert (found["name"], found["capacity_vph"], found["is_two_way"]) == ("Long Lane", 900, True)
    change = Change(**{key: found[key] for key in ("scope", "name", "lon", "lat")}, capacity_vph=0)
    assert {event.link for event in events_of(case, change)} == {"aj", "ja"}
    assert clicked(case, *lonlat(1.97, 0), 50)["scope"] == "exit"
    assert clicked(case, *lonlat(0.5, 0.5), 50) is None
    with pytest.raises(InputError, match="on no road of the case"):
        events_of(case, change.but(name="Renamed"))


@pytest.mark.validation
def test_a_folder_with_a_case_is_solved_with_a_change(tmp_path):
    (tmp_path / "work").mkdir()
    before = (two_bridges(tmp_path / "work").write() / "case.toml").read_bytes()
    page = Page(tmp_path / "work")
    assert page.state()["isOwnCase"]
    assert "Wide Bridge" in page.get("/api/map").json["html"]
    page.edit(changes=[{"scope": "road", "name": "Wide Bridge", "lon": 0, "lat": 0, "capacity_vph": 0}])
    page.post("/api/solve")
    assert page.post("/api/undo").status_code == 409
    (solved,) = page.state()["results"]
    # All 900 vehicles now need the bridge of 600 an hour.
    assert solved["figures"]["clear100_min"] == pytest.approx(92, abs=1)
    assert load_result(tmp_path / "work/results/1").replay.clear100_min == solved["figures"]["clear100_min"]
    assert (tmp_path / "work/case.toml").read_bytes() == before


def test_it_listens_on_loopback_limits_uploads_and_stops_on_ctrl_c(serving):
    with serving() as (address, server):
        host, port = urlsplit(address).hostname, urlsplit(address).port
        assert host == "127.0.0.1"
        if (table := Path("/proc/net/tcp")).exists():
            listening = [row.split()[1] for row in table.read_text().splitlines() if row.split()[3] == "0A"]
            assert [at for at in listening if at.endswith(f":{port:04X}")] == [f"0100007F:{port:04X}"]
        connection = http.client.HTTPConnection(host, port, timeout=60)
        too_long = {"X-Ocp-Page": "1", "Content-Length": uploads.MAX_UPLOAD_BYTES + 1}
        connection.request("POST", "/api/files/roads", headers=too_long)
        assert connection.getresponse().status == 413
        server.send_signal(signal.SIGINT)
        assert server.wait(60) in (0, 130)


def test_a_port_in_use_is_named(tmp_path):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(InputError, match=r"--port \d+: cannot be used"),
    ):
        typed(f"app {tmp_path} --no-browser --port {taken.getsockname()[1]}")


def test_the_page_and_the_server_know_the_same_settings_and_the_same_town():
    steps = (APP / "static" / "index.html").read_text(encoding="utf-8").partition("</fieldset>")[0]
    assert sorted(re.findall(r'<input name="(\w+)"', steps)) == sorted(arguments.SETTINGS)
    files = {path.name: path.read_bytes() for path in (APP / "town").iterdir()}
    assert files == {path.name: path.read_bytes() for path in TOWN.glob("*.*") if path.suffix != ".py"}
