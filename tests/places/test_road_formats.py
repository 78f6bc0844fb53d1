"""The example town's roads in every format, and tables of lines as agencies keep them."""

import json
import runpy
from itertools import pairwise
from xml.sax.saxutils import escape

import numpy as np
import pytest
import shapely
from map_making import TOWN, Sketch, case_from, lonlat, said, write_layer, write_rows, zipped
from pyproj import Geod, Transformer
from pytest import approx

import ocp
from ocp.errors import InputError

MADE = runpy.run_path(str(TOWN / "make_town.py"))
WAYS = [([tuple(MADE["lonlat"](*point)) for point in line], tags) for line, tags in MADE["ways"]()]
IDS = {point: i for i, point in enumerate(dict.fromkeys(point for line, _ in WAYS for point in line), 1)}
EDGES = [
    (a, b, tags) for line, tags in WAYS if "highway" in tags for pair in pairwise(line) for a, b in (pair, pair[::-1])
]
TAGS = ("highway", "name", "lanes", "maxspeed", "bridge")
SPHERE = Geod(a=6_371_008.8, b=6_371_008.8)


def metres(a, b):
    return SPHERE.inv(*a, *b)[2]


def gis(name, crs="EPSG:4326"):
    columns = {key: [tags.get(key) for _, tags in WAYS] for key in TAGS}
    return lambda folder: write_layer(folder / name, [shapely.LineString(line) for line, _ in WAYS], crs, **columns)


def zipped_shapefile(folder):
    gis("roads.shp", "EPSG:3857")(folder)
    return zipped(folder / "r.zip", {f"gis/{part.name}": part for part in folder.glob("roads.*")})


def wkt_table(folder):
    rows = [{key: tags.get(key) for key in TAGS} | {"the_geom": shapely.LineString(line).wkt} for line, tags in WAYS]
    return write_rows(folder / "roads.csv", rows, delimiter=";")


def model_links(length_m=1.0):
    """One row for each direction, with its own lanes, and speeds in mph."""
    return [
        {
            "name": tags.get("name"),
            "from_node_id": IDS[a],
            "to_node_id": IDS[b],
            "length": metres(a, b) / length_m,
            "facility_type": tags["highway"],
            "lanes": max(int(tags.get("lanes", 2)) // 2, 1),
            "free_speed": int(tags.get("maxspeed", 25)) / 1.609344,
        }
        for a, b, tags in EDGES
    ]


def gmns(folder):
    """In feet, although the config says miles."""
    to_utm = Transformer.from_crs(4326, 32626, always_xy=True).transform
    write_rows(
        folder / "node.csv",
        [dict(zip(("node_id", "x_coord", "y_coord"), (i, *to_utm(*at)), strict=True)) for at, i in IDS.items()],
    )
    write_rows(folder / "link.csv", [{"link_id": f"L {i}"} | row for i, row in enumerate(model_links(0.3048))])
    write_rows(folder / "config.csv", [{"long_length": "mile", "speed": "mph", "crs": 32626}])
    return folder


def zipped_gmns(folder):
    return zipped(folder / "r.zip", {f"net/{part.name}": part for part in list(gmns(folder).glob("*.csv"))})


def edge_list(folder):
    """The two directions share one drawing."""
    names = {"from_node_id": "nid_s", "to_node_id": "nid_e", "free_speed": "maxmph", "facility_type": "type"}
    rows = [
        {names.get(key, key): value for key, value in row.items()} | {"WKT": shapely.LineString(sorted((a, b))).wkt}
        for row, (a, b, _) in zip(model_links(), EDGES, strict=True)
    ]
    return write_rows(folder / "edges.csv", rows)


def graphml(folder):
    def data(values):
        return "".join(f'<data key="d{key}">{escape(str(value))}</data>' for key, value in values.items())

    keys = [f'<key id="d{key}" attr.name="{key}"/>' for key in (*TAGS, "x", "y", "crs", "oneway", "length")]
    nodes = [f'<node id="{i}">{data({"x": at[0], "y": at[1]})}</node>' for at, i in IDS.items()]
    edges = [
        f'<edge source="{IDS[a]}" target="{IDS[b]}">{data(tags | {"oneway": False, "length": metres(a, b)})}</edge>'
        for a, b, tags in EDGES
    ]
    parts = [*keys, '<graph edgedefault="directed">', *nodes, *edges, data({"crs": "epsg:4326"}), "</graph>"]
    (folder / "r.graphml").write_text(
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{"".join(parts)}</graphml>'
    )
    return folder / "r.graphml"


def overpass(with_ids=True, with_geometry=False):
    def write(folder):
        elements = [{"type": "way", "id": i, "tags": tags} for i, (_, tags) in enumerate(WAYS, 1)]
        for way, (line, _) in zip(elements, WAYS, strict=True):
            way |= {"nodes": [IDS[at] for at in line]} if with_ids else {}
            way |= {"geometry": [{"lon": x, "lat": y} for x, y in line]} if with_geometry else {}
        elements += (
            [] if with_geometry else [{"type": "node", "id": i, "lon": x, "lat": y} for (x, y), i in IDS.items()]
        )
        (folder / "export.json").write_text(json.dumps({"version": 0.6, "elements": elements}))
        return folder / "export.json"

    return write


def town(roads, out):
    return case_from(TOWN, out, roads=roads, zones=TOWN / "zones.geojson", choose_exits=True)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return town(TOWN / "roads.osm", tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def usual_delay_min(usual):
    return ocp.simulate(usual).mean_delay_min


def streets(case):
    links = case.streets.links
    sizes = links.capacity_vph, links.speed_kmh.round(3), links.length_km.round(3)
    return sorted(zip(links.name, links.facility, links.is_minor, *sizes, strict=True))


def vehicle_km(case):
    km = dict.fromkeys(case.demand.streams, 0.0)
    for row in case.demand.rows:
        km[row.zone, row.route] += row.vehicles * (row.distance_km + row.far_km) / 2
    return km


FORMATS = {
    "shapefile": gis("roads.shp", "EPSG:32626"),
    "zipped shapefile": zipped_shapefile,
    "geopackage": gis("roads.gpkg", "EPSG:32626"),
    "geojson": gis("roads.geojson"),
    "kml": gis("roads.kml"),
    "kmz": gis("roads.kmz"),
    "wkt": wkt_table,
    "edge list": edge_list,
    "gmns folder": gmns,
    "gmns table": lambda folder: gmns(folder) / "link.csv",
    "zipped gmns": zipped_gmns,
    "graphml": graphml,
    "overpass": overpass(),
    "overpass geom": overpass(with_geometry=True),
    "overpass tags geom": overpass(with_ids=False, with_geometry=True),
}


@pytest.mark.parametrize("form", FORMATS)
def test_the_town_is_the_same_in_every_format(tmp_path, usual, usual_delay_min, form):
    (tmp_path / "in").mkdir()
    case = town(FORMATS[form](tmp_path / "in"), tmp_path / "out")
    assert (streets(case), case.exits, case.provenance.left_out_people) == (streets(usual), usual.exits, 40)
    assert (vehicle_km(case), case.network.lane_km) == (approx(vehicle_km(usual), 1e-4), approx(30.6, 1e-3))
    assert ocp.simulate(case).mean_delay_min == approx(usual_delay_min, rel=1e-3)


def test_a_built_case_s_own_tables_are_roads_too(tmp_path, usual):
    ocp.save_case(usual, tmp_path / "first")
    again = town(tmp_path / "first", tmp_path / "second")
    assert (again.streets.links.id, again.network.lane_km) == (usual.streets.links.id, approx(usual.network.lane_km))


def line(*points):
    return shapely.LineString([lonlat(*point) for point in points])


def table(folder, *rows):
    """Each row is (points, columns)."""
    return Sketch(folder).use(roads=write_rows(folder / "r.csv", [own | {"wkt": line(*at).wkt} for at, own in rows]))


STRAIGHT = [(0, 0), (4, 0)]


@pytest.mark.parametrize(
    ("column", "value", "length_km", "words"),
    [
        ("length", 4100, 4.1, "'length' (m)"),
        ("length", 4.1, 4.1, "(km)"),
        ("LEN", 2.55, 4.1038, "(mi)"),
        ("length", 13_450, 4.0996, "(ft)"),
        ("length_km", 4100, 4.1, "not in the stated unit"),
        ("length", 77, 4, "fits the lines in no unit"),
        ("Shape_Leng", 0.036, 4, "no columns"),
    ],
)
def test_lengths_are_checked_against_the_lines(tmp_path, column, value, length_km, words):
    report = table(tmp_path, (STRAIGHT, {column: value})).build()
    assert (report.lane_km, report.mean_distance_km) == approx((2 * length_km, 0.75 * length_km), rel=1e-4)
    assert said(report, words)


def test_columns_and_units_by_flag(tmp_path):
    sketch = table(tmp_path, (STRAIGHT, {"SPUREN": 4, "TEMPO": 30, "L": 4000, "STR": "Hauptstraße", "lanes": 1}))
    fields = {"lanes": "spuren", "speed": "TEMPO", "length": "L", "name": "STR"}
    case = sketch.case(road_fields=fields, road_units={"speed": "mph", "length": "m"})
    links = case.streets.links
    assert (links.name[0], links.capacity_vph[0], links.speed_kmh[0]) == ("Hauptstraße", 3200, approx(48.28032))
    assert sketch.build(road_fields=fields, road_direction="one-way").exits[0]["capacity_vph"] == 6400
    for options, cause in (
        ({"road_fields": fields, "road_units": {"length": "ft"}}, "would be 0.3 times those on the map: they fit m"),
        ({"road_fields": {"speed": "STR"}}, "row 2, column 'STR': 'Hauptstraße' is not a number"),
        ({"road_fields": {"speed": "TEMP"}}, "nearest known one is 'TEMPO'"),
        ({"road_fields": {"pace": "TEMPO"}}, "unknown role"),
    ):
        with pytest.raises(InputError, match=cause):
            sketch.build(**options)


@pytest.mark.parametrize(
    ("column", "text", "kmh"), [("speed", "40,25", 40.25), ("maxspeed", "48,28", 48.28), ("maxspeed", "50,30", 30)]
)
def test_a_comma_in_a_speed(tmp_path, column, text, kmh):
    assert table(tmp_path, (STRAIGHT, {column: text})).build().free_speed_kmh == approx(kmh)


def test_a_speed_with_no_unit(tmp_path):
    assert said(table(tmp_path, (STRAIGHT, {"speed": 30})).build(), "km/h is assumed")
    with pytest.raises(InputError, match="--road-unit speed=mph"):
        table(tmp_path, (STRAIGHT, {"speed": 30, "miles": 2.49})).build()


@pytest.mark.parametrize(
    ("column", "short", "other", "distance_km"),
    [
        ("oneway", "-1", "no", 8),
        ("oneway", "yes", "", 2),
        ("ONE_WAY", "TF", "", 8),
        ("ONE_WAY", "N", "FT", 8),
        ("oneway", "T", "B", 8),
        ("oneway", "F", "B", 2),
        ("Dir", "-1", "0", 8),
        ("direction", "NW", "S", 2),
        ("lanes", "0", "2", 8),
        ("speed", "0", "40", 8),
        ("maxspeed", "0", "40", 2),
        ("capacity", "0", "1800", 8),
        ("fclass", "cycleway", "residential", 8),
        ("type", "Ferry", "Local", 8),
        ("access", "no", "", 8),
        ("other_tags", '"motor_vehicle"=>"no"', "", 8),
    ],
)
def test_what_closes_a_line(tmp_path, column, short, other, distance_km):
    sketch = table(tmp_path, ([(0, 0), (2, 0)], {column: short}), ([(0, 0), (0, 3), (2, 3), (2, 0)], {column: other}))
    assert sketch.homes((0, 0, 1)).exits(E=(2, 0)).build().mean_distance_km == approx(distance_km, rel=1e-4)


@pytest.mark.parametrize("name", ["r.geojson", "r.shp"])
def test_polygons_are_not_roads(tmp_path, name):
    with pytest.raises(InputError, match=f"{name}: holds no lines"):
        Sketch(tmp_path).use(roads=write_layer(tmp_path / name, [line(*STRAIGHT).buffer(1e-4)], id=[1])).build()


def test_a_one_way_code_that_could_mean_two_things(tmp_path):
    with pytest.raises(InputError, match="row 2, column 'oneway': 'T' does not say which way"):
        table(tmp_path, (STRAIGHT, {"oneway": "T"})).build()


def test_lists_as_osmnx_writes_them(tmp_path):
    row = {
        "highway": "['residential', 'tertiary']",
        "lanes": "['4', '2']",
        "maxspeed": "['30 mph', nan]",
        "name": "nan",
    }
    links = table(tmp_path, (STRAIGHT, row)).case().streets.links
    assert (links.capacity_vph[0], links.speed_kmh[0], links.name[0]) == (1600, approx(48.28032), "")


@pytest.mark.parametrize(("capacity", "outbound_vph"), [(3000, 1500), (24_000, 1600)])
def test_a_two_way_line_shares_its_capacity_and_a_daily_one_is_not_used(tmp_path, capacity, outbound_vph):
    assert (
        table(tmp_path, (STRAIGHT, {"lanes": 2, "capacity": capacity})).build().exits[0]["capacity_vph"] == outbound_vph
    )


def test_a_loose_end_joins_the_road_beside_it_but_a_crossing_is_a_bridge(tmp_path):
    side, over = [(2, 1), (2, 0.001)], [(3, 1), (3, -1)]
    sketch = table(tmp_path, *((points, {"name": "x"}) for points in (STRAIGHT, side, over)))
    report = sketch.homes((2, 1, 10), (3, 1, 5)).build()
    assert (report.mean_distance_km, report.unreachable_people) == approx((3, 5), rel=1e-3)
    assert said(report, "1 loose end(s) were joined")
    assert said(report, "no shared point at 1 place(s)")


def test_the_parts_of_a_multiline_are_not_bridged(tmp_path):
    parts = shapely.MultiLineString([line((0, 0), (1.5, 0)), line((2, 0), (3, 0)), line((3, 0), (4, 0))])
    sketch = Sketch(tmp_path).use(roads=write_layer(tmp_path / "r.gpkg", [parts], length=[3500]))
    report = sketch.homes((1, 0, 3), (2, 0, 10)).build()
    assert (report.lane_km, report.unreachable_people, report.mean_distance_km) == approx((7, 3, 2), rel=1e-4)


@pytest.fixture
def network(tmp_path):
    def write(*links, **files):
        nodes = [
            dict(zip(("node_id", "x_coord", "y_coord"), (name, *lonlat(x, 0)), strict=True))
            for name, x in (("a", 0), ("b", 4))
        ]
        for name, rows in {
            "node": nodes,
            "link": [{"from_node_id": "a", "to_node_id": "b"} | own for own in links],
            **files,
        }.items():
            write_rows(tmp_path / f"{name}.csv", rows)
        return Sketch(tmp_path).use(roads=tmp_path / "link.csv").homes((0, 0, 10))

    return write


def test_gmns_capacities_are_per_lane_and_lanes_per_direction(network):
    sketch = network({"link_id": "x", "directed": "false", "lanes": 2, "capacity": 900})
    assert (sketch.build().lane_km, sketch.case().streets.links.capacity_vph.tolist()) == (approx(16, 1e-4), [1800] * 2)
    assert network({"lanes": 3, "capacity": 5400}).build().exits[0]["capacity_vph"] == 5400


def test_gmns_ids_that_have_become_decimals(network):
    nodes = [{"node_id": f"{x}.0", "x_coord": lonlat(x, 0)[0], "y_coord": 0} for x in (0, 4)]
    assert network({"from_node_id": 0, "to_node_id": 4}, node=nodes).case().streets.nodes.id == ("0", "4")


def test_gmns_uses_and_shared_geometry(network):
    bend = [{"geometry_id": 7, "geometry": line((4, 0), (2, 1.5), (0, 0)).wkt}]
    links = [{"geometry_id": 7, "allowed_uses": "auto,bike"}, {"geometry_id": "", "allowed_uses": "walk,bike"}]
    sketch = network(*links, geometry=bend)
    assert sketch.build().mean_distance_km == approx(5, rel=1e-4)
    assert np.allclose(sketch.case().streets.lines[0].coords[0], lonlat(0, 0))


@pytest.mark.parametrize(
    ("link", "cause"),
    [
        ({"to_node_id": "c"}, "link.csv, row 2: .*'c', which is not a node"),
        ({"directed": "maybe"}, "link.csv, row 2, column 'directed'"),
        ({"length": 77}, "fit no unit on the map: check the projection"),
        ({"geometry": "LINESTRING (0 0, 1"}, "row 2, column 'geometry'.*not valid WKT"),
    ],
)
def test_bad_gmns(network, link, cause):
    with pytest.raises(InputError, match=cause):
        network(link).build()


def test_a_build_never_overwrites_the_tables_that_it_reads(network, tmp_path):
    files = network({"lanes": 1}).files
    for roads in (tmp_path, tmp_path / "node.csv"):
        with pytest.raises(InputError, match="is an input"):
            ocp.build_case(roads, files["population"], files["exits"], out=tmp_path)
