"""MATSim networks."""

import gzip

import pytest
from map_making import Sketch, lonlat, read_rows, said

from ocp.errors import InputError
from ocp.models import limits

DEGREES = {"a": lonlat(1, 0), "b": lonlat(4, 0)}
METRES = {"a": (501_000, 0), "b": (504_000, 0)}


def link(name, ends="ab", **changes):
    values = {"length": 3500, "freespeed": 10, "capacity": 900, "permlanes": 1, "modes": "car,bike"} | changes
    return (
        f'<link id="{name}" from="{ends[0]}" to="{ends[1]}" ' + " ".join(f'{k}="{v}"' for k, v in values.items()) + "/>"
    )


def network(*links, nodes=DEGREES, crs="Atlantis", period="01:00:00", prologue=""):
    points = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in nodes.items())
    return (
        f'{prologue}<network><attributes><attribute name="coordinateReferenceSystem">{crs}</attribute></attributes>\n'
        f'<nodes>{points}</nodes>\n<links capperiod="{period}">{"".join(links)}</links></network>'
    )


def sketch(folder, *links, **options):
    return Sketch(folder).file("roads", "network.xml", network(*links, **options))


def test_copies_go_but_other_roads_between_the_same_nodes_stay(tmp_path):
    links = [link(1), link(2, "ba"), link(3), link(4, "ba"), link(5, length=5000), link(6, "aa", length=200)]
    place = sketch(tmp_path, *links, link(7, modes="rail", length=10, freespeed="Infinity"))
    report = place.build()
    assert (report.lane_km, report.mean_distance_km, report.free_speed_kmh) == pytest.approx((12.2, 3.5, 36))
    assert [(r["link"], r["copy_of"]) for r in read_rows(place.out / "dropped_links.csv")] == [("3", "1"), ("4", "2")]
    assert said(report, "Dropped 2 link(s), 7.0 lane-km")


def test_capacity_is_per_period(tmp_path):
    assert sketch(tmp_path, link(1), period="00:30:00").build().exits[0]["capacity_vph"] == 1800


def test_slow_links_count_unless_a_minimum_is_set(tmp_path):
    place = sketch(tmp_path, link(1), link(2, "ba", freespeed=3))
    assert (place.build().lane_km, place.build(min_speed_kmh=25).lane_km) == (7, 3.5)


def test_a_link_of_no_length_still_connects(tmp_path):
    nodes = DEGREES | {"c": lonlat(2, 0)}
    assert sketch(tmp_path, link(1, "ac", length=0), link(2, "cb"), nodes=nodes).build().mean_distance_km == 3.5


def test_projected_networks(tmp_path):
    place = sketch(tmp_path, link(1), nodes=METRES, crs="EPSG:32632")
    assert place.build().mean_distance_km == 3.5
    report = place.file("population", "xy.csv", "x,y,people\n501000,0,5\n").build()
    assert report.mean_distance_km == 3.5
    assert said(report, "xy.csv names no projection")
    unnamed = sketch(tmp_path, link(1), nodes=METRES)
    assert unnamed.build(crs="EPSG:32632").mean_distance_km == 3.5
    with pytest.raises(InputError, match=r"network\.xml: .*--crs"):
        unnamed.build()


def test_the_dtd_is_not_read(tmp_path):
    (tmp_path / "network.dtd").write_text("this is not a DTD")
    prologue = f'<!DOCTYPE network SYSTEM "{(tmp_path / "network.dtd").as_uri()}">'
    assert sketch(tmp_path, link(1), prologue=prologue).build().lane_km == 3.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (network(link(1), prologue='<!DOCTYPE network [<!ENTITY a "aaaa">]>'), "line 1: .*entity 'a'"),
        (network(link(1, "az")), "line 3: link '1' runs to 'z'"),
        (network(link(1, length=-4)), "length of link '1'"),
        (network(link(1, permlanes="NaN")), "permlanes of link '1'"),
        (network(link(1), period="soon"), "capperiod"),
        (network(link(1), crs="EPSG:1"), "not a known map projection"),
        (network(link(1), nodes=METRES, crs="EPSG:4326"), "not a place on the globe"),
        (network(link(1, modes="pt")), "no roads"),
        (network(link(1))[:-5], "not valid XML"),
        (gzip.compress(network(link(1)).encode())[:-12], "cannot be unpacked"),
    ],
)
def test_bad_networks(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"bad\.xml.*{cause}"):
        Sketch(tmp_path).file("roads", "bad.xml", text).build()


def test_the_size_limit_holds_after_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MAP_BYTES", 5_000)
    packed = gzip.compress((network(link(1)) + " " * 10_000).encode())
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        Sketch(tmp_path).file("roads", "network.xml.gz", packed).build()
