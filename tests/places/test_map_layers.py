"""Population, zones, the area, exits, the hazard and the response curve, with their usual faults."""

import json

import numpy as np
import pytest
import shapely
from map_making import Sketch, box, collection, lonlat, read_rows, ring, said
from pytest import approx

from ocp.errors import InputError


def point(x_km, y_km, *height):
    return {"type": "Point", "coordinates": [*lonlat(x_km, y_km), *height]}


def zone_vehicles(case):
    return dict(zip(case.demand.zones, case.demand.zone_vehicles, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        collection((point(1, 0), {"population": 100})),
        collection((point(1, 0, 35.5), {"POP": "100"})),
        collection((point(1, 0), {"people": 100}), (point(2, 0), {"people": 0})),
        collection(({"type": "MultiPoint", "coordinates": [lonlat(0.5, 0), [*lonlat(1.5, 0), 9]]}, {"pop": 100})),
        collection((box(0, -0.2, 2, 0.2), {"Residents": 100})),
        collection(({"type": "Point", "coordinates": [500_998.5, 0]}, {"pop": 100}), crs="urn:ogc:def:crs:EPSG::32632"),
        collection((point(1, 0), {"pop": 100}), crs="urn:ogc:def:crs:EPSG::4326"),
    ],
)
def test_population_as_geojson(tmp_path, text):
    report = Sketch(tmp_path).file("population", "people.geojson", text).build()
    assert (report.vehicles, report.mean_distance_km) == approx((100, 3), rel=1e-3)


def test_latitude_may_come_first_and_fields_can_be_named(tmp_path):
    lon, lat = lonlat(1, 0)
    sketch = Sketch(tmp_path).file("population", "p.csv", f"Latitude,Longitude,people,night\n{lat},{lon},5,8\n")
    assert sketch.build().vehicles == 5
    assert sketch.build(population_field="night").vehicles == 8
    sketch.file("population", "p.geojson", collection((point(1, 0), {"B01003": 12})))
    assert sketch.build(population_field="B01003").vehicles == 12


def test_a_polygon_is_shared_between_the_zones_it_spans(tmp_path):
    sketch = Sketch(tmp_path).file("population", "p.geojson", collection((box(0, -0.2, 2, 0.2), {"pop": 100})))
    zones = collection((box(-1, -1, 0.5, 1), {"name": "A"}), (box(0.5, -1, 4, 1), {"name": "B"}))
    assert zone_vehicles(sketch.file("zones", "z.geojson", zones).case()) == approx({"A": 25, "B": 75})


@pytest.mark.parametrize(
    ("key", "name", "text", "cause"),
    [
        ("population", "p.csv", "lon,lat,people\n0,9.01,5\n", "row 2: longitude and latitude look swapped"),
        ("population", "p.csv", "lon,lat,people\n9.01,0,5\n0,9.02,5\n", "row 3: .*swapped, in 1 of 2"),
        ("population", "p.csv", "lon,lat,people\n9.01,0,5\n9.01,95,5\n", "row 3: .*not a place on the globe"),
        ("population", "p.csv", "lon,lat,people\n50,50,5\n", "nothing in it is near the roads"),
        ("population", "p.csv", "x,y,people\n501000,0,5\n", "--crs"),
        ("population", "p.csv", "lon,lat,people\n9.01,0,-5\n", "row 2, column 'people'"),
        ("population", "p.csv", "lon,lat,people\n9.01,0,0\n", "holds no people"),
        ("population", "p.shp", "", "is not a Shapefile"),
        ("population", "p.json", collection((point(1, 0), {"height": 3})), "--population-field"),
        ("population", "p.json", collection((point(1, 0), {"pop": 3}), (point(2, 0), {})), "feature 2"),
        ("population", "p.json", collection((point(1, 0), {"pop": True})), "feature 1.*not a number"),
        ("population", "p.json", collection((point(1, 0), {"pop": "1,234"})), "ambiguous"),
        ("population", "p.json", collection((None, {"pop": 3})), "feature 1: has no geometry"),
        ("population", "p.json", collection(({"type": "Point", "coordinates": ["a"]}, {})), "not valid GeoJSON"),
        ("population", "p.json", "[1, 2]", "is not GeoJSON"),
        ("exits", "e.csv", "name,lon,lat\nA,0,9.03\n", "row 2: .*swapped"),
        ("exits", "e.csv", "name,lon,lat,capacity_vph\nA,9.03,0,0\n", "row 2: capacity_vph"),
        ("exits", "e.csv", "name,lon,lat\nA,9.03,0\nB,9.03,0.5\n", "'B' is 55.6 km from the nearest road"),
        ("exits", "e.csv", "name,lon,lat\nA,9.03,0\nB,9.03,0\n", "the same point"),
        ("exits", "e.json", collection((box(0, 0, 1, 1), {})), "must be a point"),
        ("zones", "z.json", collection((point(1, 0), {})), "must be a polygon"),
        ("zones", "z.json", collection((box(0, -1, 2, 1), {"name": "a\0"})), "feature 1: the name"),
        ("zones", "z.json", collection((box(0, -1, 2, 1), {"name": "a\ud800"})), "feature 1: the name"),
        ("area", "a.json", collection((box(2, -1, 3, 1), {})), "nobody lives inside"),
        ("area", "a.json", '{"type": "Polygon", "coordinates": [[[0,9],[0,9.1],[0.1,9],[0,9]]]}', "swapped"),
        ("mobilisation", "m.csv", "time_min,share\n0,0\n5,0.8\n", "row 3.*must end at share 1"),
        ("hazard", "h.asc", "ncols 1\nnrows 1\nxllcorner 7000\nyllcorner 7000\ncellsize 5\n1\n", "--hazard-crs"),
    ],
)
def test_bad_layers_name_the_file_and_write_nothing(tmp_path, key, name, text, cause):
    sketch = Sketch(tmp_path).file(key, name, text)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        sketch.build()
    assert not sketch.out.exists()


def test_a_bow_tie_keeps_both_of_its_halves(tmp_path):
    bow_tie = {"type": "Polygon", "coordinates": [ring((0, -1), (4, 1), (4, -1), (0, 1))]}
    sketch = (
        Sketch(tmp_path).homes((1, 0, 10), (3, 0, 20)).file("zones", "z.json", collection((bow_tie, {"name": "A"})))
    )
    assert said(sketch.build(), "repaired 1 invalid polygon")
    case = sketch.case()
    assert zone_vehicles(case) == {"A": 30}
    assert shapely.geometry.shape(case.place.outlines["A"]).is_valid


def test_an_open_ring_with_heights_on_some_corners(tmp_path):
    corners = box(0, -1, 2, 1)["coordinates"][0][:-1]
    corners[1].append(12.0)
    zones = collection(({"type": "Polygon", "coordinates": [corners]}, {"navn": "Dragør"}))
    assert zone_vehicles(Sketch(tmp_path).file("zones", "z.json", zones).case()) == {"Dragør": 100}


def test_repeated_missing_overlapping_and_empty_zones(tmp_path):
    names = ["A", "A", None, "Empty"]
    boxes = [box(0, -1, 1.2, 1), box(0.8, -1, 2.5, 1), box(1.9, -1, 3.2, 1), box(0, 1, 1, 2)]
    sketch = Sketch(tmp_path).homes((1, 0, 1), (2, 0, 2), (3, 0, 4), (3.5, 0, 8))
    sketch.file("zones", "z.json", collection(*((b, {"name": n}) for b, n in zip(boxes, names, strict=True))))
    report, case = sketch.build(), sketch.case()
    assert zone_vehicles(case) == {"A": 3, "District 3": 4, "Zone 1": 8}
    assert set(case.place.outlines) == set(case.demand.zones)
    assert report.unzoned_people == 8
    assert all(
        said(report, words) for words in ("one zone: 'A'", "zones overlap", "'Empty'", "none of the given zones")
    )
    assert [(r["people"], r["cause"]) for r in read_rows(sketch.out / "people_to_check.csv")] == [
        ("8", "in no given zone")
    ]


def test_zones_are_named_by_the_likeliest_property_or_the_one_asked_for(tmp_path):
    zones = collection((box(0, -1, 2, 1), {"kind": "ward", "WD_NAME": "Quay", "code": 7}))
    sketch = Sketch(tmp_path).file("zones", "z.json", zones)
    assert sketch.case().demand.zones == ("Quay",)
    assert sketch.case(zone_field="code").demand.zones == ("7",)


def test_the_area_cuts_lane_km_and_people_but_not_routes(tmp_path):
    sketch = Sketch(tmp_path).homes((1, 0, 100), (3, 0, 9)).file("area", "a.json", json.dumps(box(0.5, -1, 2, 1)))
    report = sketch.build()
    figures = (report.lane_km, report.vehicles, report.outside_area_people, report.mean_distance_km)
    assert figures == approx((3, 100, 9, 3), rel=1e-4)


def test_exits_as_geojson_with_repeated_and_reserved_names(tmp_path):
    exits = [(point(0, 0), {"name": "nearest", "capacity": 700}), (point(4, 0), {"name": "nearest"})]
    case = Sketch(tmp_path).file("exits", "e.geojson", collection(*exits)).case(choose_exits=True)
    assert [(e.name, e.capacity_vph) for e in case.exits] == [("nearest (2)", 700), ("nearest (3)", 1600)]
    assert [route for _, route in case.demand.streams] == ["nearest", "nearest (2)", "nearest (3)"]


def hazard_sketch(folder, values):
    """Four cells of 1 km along the street, in UTM."""
    grid = f"ncols 4\nnrows 1\nxllcorner 500000\nyllcorner -500\ncellsize 1000\nNODATA_value -9999\n{values}\n"
    homes = [(0.5, 0, 10), (1.5, 0, 20), (2.5, 0, 20)]
    return Sketch(folder).homes(*homes).file("hazard", "fire.asc", grid)


def test_hazard_times_and_weights(tmp_path):
    sketch = hazard_sketch(tmp_path, "0 4 -9999 9")
    assert said(sketch.build(), "UTM zone 32N")
    rows = sorted(sketch.case(zone_count=1).demand.rows, key=lambda row: -row.distance_km)
    assert [row.hazard_min for row in rows] == [0, 4, None]
    # 1, 1/4 and 0 have a mean of 0.3 over these people.
    assert [row.hazard_weight for row in rows] == approx([1 / 0.3, 0.25 / 0.3, 0])


@pytest.mark.parametrize(
    ("value", "unit", "minutes"), [(2, "h", 120), (90, "s", 1.5), (90, None, 90), (18e3, None, 300)]
)
def test_hazard_units(tmp_path, value, unit, minutes):
    sketch = hazard_sketch(tmp_path, f"{value} " * 4)
    assert {row.hazard_min for row in sketch.case(hazard_unit=unit).demand.rows} == {minutes}
    assert said(sketch.build(hazard_unit=unit), "names no unit") == (unit is None)


def test_a_hazard_that_reaches_nobody_or_lies_elsewhere(tmp_path):
    sketch = hazard_sketch(tmp_path, "-9999 -9999 -9999 5")
    assert {(row.hazard_min, row.hazard_weight) for row in sketch.case().demand.rows} == {(None, 0)}
    with pytest.raises(InputError, match="covers none of the homes"):
        sketch.build(hazard_crs="EPSG:32633")


def test_a_geotiff_names_its_own_projection(tmp_path):
    import rasterio

    sketch = Sketch(tmp_path)
    sketch.files["hazard"] = tmp_path / "flood.tif"
    layout = {"width": 2, "height": 1, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    transform = rasterio.Affine(0.005, 0, 9, 0, -0.02, 0.01)
    with rasterio.open(sketch.files["hazard"], "w", driver="GTiff", transform=transform, **layout) as file:
        file.write(np.array([[[11, 22]]], dtype="float32"))
    assert not said(sketch.build(), "no projection")
    assert sketch.case().demand.rows[0].hazard_min == 22


@pytest.mark.parametrize(
    ("header", "last", "unit", "minutes", "assumed"),
    [
        ("Time (h)", 2, None, 120, False),
        ("Time", 600, "s", 10, False),
        ("Time", 90, None, 90, True),
        ("Time", 5400, None, 90, True),
    ],
)
def test_response_curve_units(tmp_path, header, last, unit, minutes, assumed):
    sketch = Sketch(tmp_path).file("mobilisation", "m.csv", f"{header},share\n0,0\n{last},1\n")
    assert sketch.case(mobilisation_unit=unit).behaviour.mobilisation == ((0, 0), (minutes, 1))
    line = next(line for line in (sketch.out / "case.toml").read_text().splitlines() if line.startswith("mobil"))
    assert ("assumed" in line) == assumed
