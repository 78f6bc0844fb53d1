"""Hazards as rasters of times, rasters of depths and polygons: what reaches homes and links, and what is refused."""

import numpy as np
import pytest
from map_making import CASES, KM_PER_DEGREE, ORIGIN_LON, STREET, Sketch, box, case_from, collection, lonlat, said

import ocp
from ocp.files.io.rasters import read_raster

rasterio = pytest.importorskip("rasterio")


def fault(name, out, **options):
    return case_from(name, out, hazard=CASES / name / "h.tif", **options)


def street(folder):
    """Four links of 1 km each way, with a home in the middle of each of the first three."""
    sketch = Sketch(folder).roads([([(x, 0), (x + 1, 0)], STREET | {"name": f"km {x}"}) for x in range(4)])
    return sketch.homes((0.5, 0, 10), (1.5, 0, 10), (2.5, 0, 10))


def with_raster(sketch, values, dtype="float32", unit=None, description=None, cell_km=1.0, west_km=0.0, **layout):
    sketch.files["hazard"] = sketch.folder / "h.tif"
    transform = rasterio.Affine(cell_km / KM_PER_DEGREE, 0, ORIGIN_LON + west_km / KM_PER_DEGREE, 0, -0.02, 0.01)
    layout |= {"width": len(values), "height": 1, "count": 1, "dtype": dtype, "crs": "EPSG:4326"}
    with rasterio.open(sketch.files["hazard"], "w", driver="GTiff", transform=transform, **layout) as file:
        file.write(np.array([values], dtype=dtype), 1)
        file.units, file.descriptions = [unit or ""], [description or ""]
    return sketch


def times(case):
    """The homes' from west to east, and each road's."""
    homes, links = case.streets.homes, case.streets.links
    by_road = {name: set(links.hazard_min[own].tolist()) for name, own in sorted(links.by_name.items())}
    assert all(len(own) == 1 for own in by_road.values())
    return homes.hazard_min[homes.lon.argsort()].tolist(), [own.pop() for own in by_road.values()]


def test_a_depth_is_not_read_as_a_time(tmp_path):
    with pytest.raises(ocp.InputError, match=r"h\.tif: it holds depths .*--hazard-depth"):
        fault("depth-raster-read-as-minutes", tmp_path)
    case = fault("depth-raster-read-as-minutes", tmp_path, hazard_depth_m=0.3, hazard_time_min=45)
    assert set(case.streets.homes.hazard_min) == {45, np.inf}


def test_the_unit_of_the_band_is_read(tmp_path):
    assert fault("raster-unit-ignored", tmp_path).streets.homes.hazard_min.min() == 120


def test_an_undeclared_fill_means_never(tmp_path):
    assert set(fault("raster-fill-flips-unit", tmp_path).streets.homes.hazard_min) == {60, np.inf}


def test_a_mask_does_not_hide_the_no_data_value():
    path = CASES / "geotiff-mask-and-nodata" / "mn.tif"
    with rasterio.open(path) as file:
        stored, mask, nodata = file.read(1), file.read_masks(1), file.nodata
    assert ((stored == nodata) & (mask > 0)).any()
    assert (np.isnan(read_raster(path).values) == ((stored == nodata) | (mask == 0))).all()


@pytest.mark.parametrize(
    ("values", "band", "first_min"),
    [
        ([2, 3], {"unit": "Hours"}, 120),
        ([90, 120], {"unit": "seconds since ignition"}, 1.5),
        ([1.5, 2], {"description": "Arrival time (h)"}, 90),
        ([60, 32767], {"dtype": "int16"}, 60),
        ([60, 3.4e38], {}, 60),
        ([60, 99999], {"unit": "min"}, 60),
        ([60, 2**32 - 1], {"dtype": "uint32"}, 60),
        ([60000, 65535], {"dtype": "uint16"}, 1000),
    ],
)
def test_units_and_fills(tmp_path, values, band, first_min):
    homes, _ = times(with_raster(street(tmp_path), values, **band).case())
    assert homes[0] == first_min
    assert np.isinf(homes[1]) == (values[1] > 100 * values[0])


@pytest.mark.parametrize(
    ("values", "band", "options", "words"),
    [
        ([0.4, 2.5], {}, {}, "may be minutes, hours or metres"),
        ([1, 3], {"unit": "ft"}, {}, "holds depths"),
        ([1, 3], {"description": "flood_depth"}, {}, "holds depths"),
        ([1, 3], {"unit": "m/s"}, {}, "no unit of time"),
        ([60, 50000], {}, {}, "stands far above"),
        ([1, 3], {"unit": "h"}, {"hazard_depth_m": 1, "hazard_time_min": 5}, "no unit of depth"),
        ([30, 250], {}, {"hazard_depth_m": 1, "hazard_time_min": 5}, "250 m deep"),
        ([1, 3], {}, {"hazard_depth_m": 1}, "add --hazard-time"),
        ([1, 3], {}, {"hazard_time_min": 1}, "does not go with a raster of times"),
        ([1, 3], {}, {"hazard_field": "t"}, "leave out --hazard-field"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, values, band, options, words):
    with pytest.raises(ocp.InputError, match=words):
        with_raster(street(tmp_path), values, **band).build(**options)


@pytest.mark.parametrize(("values", "unit"), [([0.29, 0.3, -1], None), ([29, 30, 0], "cm"), ([0.9, 1, 0], "feet")])
def test_water_closes_what_it_covers_deeply_enough(tmp_path, values, unit):
    sketch = with_raster(street(tmp_path), values, unit=unit, cell_km=0.8, west_km=0.3)
    homes, roads = times(sketch.case(hazard_depth_m=0.3, hazard_time_min=40))
    assert (homes, roads) == ([np.inf, 40, np.inf], [np.inf, 40, np.inf, np.inf])


def test_a_narrow_tongue_between_two_nodes_closes_the_road_though_it_reaches_no_home(tmp_path):
    sketch = with_raster(street(tmp_path), [30] + [0] * 300, nodata=0, cell_km=0.01, west_km=3.37)
    assert times(sketch.case()) == ([np.inf] * 3, [np.inf, np.inf, np.inf, 30])


@pytest.mark.parametrize(
    ("key", "scale", "options"),
    [
        ("hazard_min", 1, {}),
        ("Arrival (h)", 1 / 60, {}),
        ("hours", 1 / 60, {}),
        ("time", 1, {}),
        ("front_s", 60, {"hazard_field": "front_s"}),
        ("when", 60, {"hazard_field": "when", "hazard_unit": "s"}),
    ],
)
def test_of_nested_perimeters_the_earliest_holds(tmp_path, key, scale, options):
    fronts = (box(-1, -1, 2.2, 1), {key: 90 * scale}), (box(-1, -1, 0.8, 1), {key: str(30 * scale)})
    case = street(tmp_path).file("hazard", "fire.geojson", collection(*fronts)).case(**options)
    assert times(case) == ([30, 90, np.inf], [30, 90, 90, np.inf])
    assert case.streets.hazard_margin_min == 5


def test_polygons_without_times(tmp_path):
    sketch = street(tmp_path).file("hazard", "fire.geojson", collection((box(-1, -1, 0.8, 1), {"id": 7})))
    with pytest.raises(ocp.InputError, match=r"feature 1: has no time.*the file has: id"):
        sketch.build()
    assert times(sketch.case(hazard_time_min=25))[0] == [25, np.inf, np.inf]
    assert said(sketch.build(hazard_time_min=25), "fewest caught first")


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        (({"type": "Point", "coordinates": lonlat(1, 0)}, {"hazard_min": 5}), "must be a polygon"),
        ((box(0, -1, 1, 1), {"hazard_min": -5}), "at least 0"),
        ((box(0, -1, 1, 1), {"time": "2018-11-08T06:30"}), "property 'time'"),
    ],
)
def test_bad_polygons(tmp_path, feature, words):
    with pytest.raises(ocp.InputError, match=words):
        street(tmp_path).file("hazard", "fire.geojson", collection(feature)).build()
