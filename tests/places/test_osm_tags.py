"""Tags as mappers write them, on a 4 km road."""

import bz2
import gzip
import re

import osmium
import pytest
from map_making import STREET, Sketch, lonlat, osm, read_rows, said

from ocp.errors import InputError
from ocp.places.network.tags import speed_kmh

LINE = [(0, 0), (4, 0)]
SPUR = [(0, 0), (0, 1)]


def near(value):
    return pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("tags", "lanes", "outbound_vph"),
    [
        ({}, 2, 1600),
        ({"lanes": "4"}, 4, 3200),
        ({"lanes": "1"}, 1, 800),
        ({"lanes": "1;2"}, 1, 800),
        ({"lanes": "3; 2"}, 2, 1600),
        ({"lanes": "2-3"}, 2, 1600),
        ({"lanes": "1.5"}, 1.5, 1200),
        *(({"lanes": junk}, 2, 1600) for junk in ("many", "0", "-1", "", "nan", "999")),
        ({"lanes": "3", "lanes:forward": "2"}, 3, 3200),
        ({"lanes": "3", "lanes:backward": "2"}, 3, 1600),
        ({"lanes:forward": "3", "lanes:backward": "1"}, 4, 4800),
        ({"lanes": "5", "lanes:both_ways": "1"}, 4, 3200),
        ({"lanes": "3", "oneway": "yes"}, 3, 4800),
        ({"oneway": "yes"}, 2, 1600),
        ({"highway": "motorway"}, 4, 3200),
        ({"highway": "primary_link", "oneway": "yes"}, 1, 1600),
        *(({"highway": kind}, 2, 1600) for kind in ("trunk", "primary", "secondary", "tertiary", "unclassified")),
    ],
)
def test_lanes(tmp_path, tags, lanes, outbound_vph):
    report = Sketch(tmp_path).roads([(LINE, STREET | tags)]).build()
    assert report.lane_km == near(4 * lanes)
    assert report.exits[0]["capacity_vph"] == outbound_vph
    assert report.exits[0]["capacity_assumed"]


@pytest.mark.parametrize(
    ("text", "kmh"),
    [
        *[("50", 50), ("50 km/h", 50), ("30 mph", 48.28), ("45mph", 72.42), ("10 knots", 18.52), ("60;40", 40)],
        *[("DK:urban", 50), ("DK:rural", 80), ("DE:rural", 100), ("IT:rural", 90), ("GB:nsl_single", 96.56)],
        *[("DE:zone30", 30), ("DE:zone:20", 20), ("GB:zone20", 32.187), ("none", 130), ("walk", 6), ("80|100", 80)],
        *[("signals", None), ("0", None), ("-5", None), ("5000", None), ("inf", None), ("", None)],
    ],
)
def test_speed_limits(text, kmh):
    assert speed_kmh(text) == (kmh and near(kmh))


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({}, 40),
        ({"maxspeed": "signals"}, 40),
        ({"maxspeed": "55 mph"}, 88.514),
        ({"maxspeed": "none"}, 130),
        ({"maxspeed:type": "DK:urban"}, 50),
        ({"maxspeed:forward": "70", "maxspeed": "50"}, 60),
    ],
)
def test_free_speed(tmp_path, tags, kmh):
    assert Sketch(tmp_path).roads([(LINE, STREET | tags)]).build().free_speed_kmh == near(kmh)


def test_a_slow_network_still_gets_a_valid_diagram(tmp_path):
    case = Sketch(tmp_path).roads([(LINE, STREET | {"maxspeed": "10"})]).case(min_speed_kmh=0)
    assert case.network.diagram.capacity_vph == 600


@pytest.mark.parametrize(
    ("tags", "distance_km"),
    [
        *(({"oneway": word}, 3) for word in ("yes", "true", "1")),
        ({"oneway": "-1"}, 1),
        ({"oneway": "no"}, 1),
        ({"oneway": "reversible"}, 1),
        ({"junction": "roundabout"}, 3),
        ({"junction": "circular"}, 3),
        ({"junction": "roundabout", "oneway": "no"}, 1),
        ({"highway": "motorway"}, 3),
    ],
)
def test_direction_round_a_loop(tmp_path, tags, distance_km):
    loop = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    report = Sketch(tmp_path).roads([(loop, STREET | tags)]).exits(Out=(0, 0)).build()
    assert report.mean_distance_km == near(distance_km)


def test_a_reversed_one_way_does_not_run_forward(tmp_path):
    with pytest.raises(InputError, match=r"exits\.csv: nobody can reach an exit"):
        Sketch(tmp_path).roads([(LINE, STREET | {"oneway": "-1"})]).build()


@pytest.mark.parametrize(
    "tags",
    [
        {"highway": "service"},
        {"highway": "track"},
        {"highway": "living_street"},
        {"access": "private"},
        {"surface": "gravel"},
        {"maxspeed": "15 mph"},
    ],
)
def test_excluded_roads_give_access_but_no_lane_km(tmp_path, tags):
    report = Sketch(tmp_path).roads([(LINE, STREET), (SPUR, STREET | tags)]).homes((0, 1, 10)).build()
    assert (report.lane_km, report.mean_distance_km) == near((8, 5))


@pytest.mark.parametrize(
    ("tags", "lane_km"),
    [
        *(({"highway": kind}, 8) for kind in ("cycleway", "footway", "construction", "proposed")),
        ({"access": "no"}, 8),
        ({"motor_vehicle": "no"}, 8),
        ({"area": "yes"}, 8),
        ({"access": "no", "motorcar": "yes"}, 10),
        ({"access": "destination", "surface": "asphalt", "maxspeed": "25"}, 10),
    ],
)
def test_what_is_a_road(tmp_path, tags, lane_km):
    assert Sketch(tmp_path).roads([(LINE, STREET), (SPUR, STREET | tags)]).build().lane_km == near(lane_km)


def test_defaults_and_exclusions_can_be_set(tmp_path):
    sketch = Sketch(tmp_path).roads([(LINE, STREET), (SPUR, {"highway": "service"})])
    assert sketch.build(exclude=[]).lane_km == near(9)
    assert sketch.build(default_lanes={"residential": 1}).lane_km == near(4)
    assert sketch.build(exclude=["residential"]).lane_km == near(1)
    with pytest.raises(InputError, match="'residential'"):
        sketch.build(default_lanes={"residental": 1})
    with pytest.raises(InputError, match=r"roads\.osm: no road counts"):
        sketch.build(min_speed_kmh=45)


def test_a_way_that_leaves_the_extract_and_returns_is_not_bridged(tmp_path):
    way = [(0, 0), (1, 0), (2, 5), (3, 0), (4, 0), (9, 0)]
    sketch = Sketch(tmp_path).roads([(way, STREET)], missing=[(2, 5), (9, 0)]).homes((0, 0, 7), (3, 0, 10))
    report = sketch.build()
    assert (report.lane_km, report.unreachable_people, report.vehicles) == near((4, 7, 10))
    assert said(report, "cut off")


def test_a_road_drawn_twice_counts_once_and_is_listed(tmp_path):
    sketch = Sketch(tmp_path).roads([(LINE, STREET), (LINE[::-1], STREET)])
    assert sketch.build().lane_km == near(8)
    (row,) = read_rows(sketch.out / "dropped_links.csv")
    assert (row["link"], row["copy_of"], float(row["lane_km"])) == ("2", "1", near(8))


def _ways_first(text):
    head, first, second, way, tail = text.split("\n")
    return "\n".join([head, way, second, first, tail])


def _inline_nodes(text):
    for ref, point in enumerate(LINE, 1):
        text = text.replace(f'<nd ref="{ref}"', '<nd ref="{}" lon="{:.7f}" lat="{:.7f}"'.format(ref, *lonlat(*point)))
    return re.sub("<node.*", "", text)


@pytest.mark.parametrize(
    "form",
    [
        _ways_first,
        _inline_nodes,
        lambda text: text.replace('id="', 'id="-').replace('ref="', 'ref="-'),
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: text.encode("utf-16"),
    ],
)
def test_files_as_other_programs_save_them(tmp_path, form):
    report = Sketch(tmp_path).file("roads", "export.xml", form(osm([(LINE, STREET)]))).build()
    assert (report.lane_km, report.mean_distance_km) == near((8, 3))


def test_pbf(tmp_path):
    sketch = Sketch(tmp_path)
    with osmium.SimpleWriter(str(tmp_path / "roads.osm.pbf")) as writer:
        for item in osmium.FileProcessor(sketch.files["roads"]):
            writer.add(item)
    sketch.files["roads"] = tmp_path / "roads.osm.pbf"
    assert sketch.build().lane_km == near(8)
    with pytest.raises(InputError, match=r"cut\.pbf: is not a valid"):
        sketch.file("roads", "cut.pbf", sketch.files["roads"].read_bytes()[:-9]).build()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not OpenStreetMap"),
        (osm([(LINE, STREET)])[:-20], "not a valid OpenStreetMap"),
        (osm([(LINE, {"highway": "path"})]), "no roads that cars can use"),
        (osm([(LINE, STREET)], missing=LINE), "none of their nodes"),
        (osm([(LINE, STREET)]).replace('lat="0.0000000"', 'lat="north"'), "not a valid OpenStreetMap"),
    ],
)
def test_bad_maps(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"bad\.osm: .*{cause}"):
        Sketch(tmp_path).file("roads", "bad.osm", text).build()
