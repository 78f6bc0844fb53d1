import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from public_data import DATA

from ocp.errors import InputError
from ocp.files.io.rasters import read_raster

GRID = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\nNODATA_value -9999\n1.5 2 3\n4 -9999.0 6\n"
VALUES = [[1.5, 2, 3], [4, np.nan, 6]]
ROXBOROUGH = DATA / "roxborough" / "TOA.asc"


def read(folder, text, encoding="utf-8"):
    (folder / "grid.asc").write_bytes(text.encode(encoding))
    return read_raster(folder / "grid.asc")


def test_the_first_row_is_the_northmost(tmp_path):
    found = read(tmp_path, GRID).sample([101, 129, 101, 115, 99, 130, np.nan], [219, 219, 201, 205, 205, 200, 205])
    np.testing.assert_array_equal(found, [1.5, 3, 4, np.nan, np.nan, 6, np.nan])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GRID.upper().replace("\n", "\r\n"), "utf-8-sig"),
        (GRID.replace(" ", "\t").replace("\n", "\r\r"), "utf-16"),
        (GRID.replace(".", ","), "utf-8"),
        (GRID.replace("xllcorner 100", "xllcenter 105").replace("yllcorner 200", "yllcenter 205"), "utf-8"),
        (GRID.replace("cellsize 10", "dx 10\ndy 10"), "utf-8"),
        (GRID.replace("NODATA_value -9999\n", ""), "utf-8"),
        (GRID.replace("3\n4 ", "3 4\n"), "utf-8"),
        (GRID.replace("-9999.0", "-3.4028235e+38").replace("-9999", "-3.4028234663852886e+38"), "utf-8"),
        (GRID.replace("-9999.0", "nan").replace("-9999", "nan"), "utf-8"),
    ],
)
def test_other_spellings_read_the_same(tmp_path, text, encoding):
    raster = read(tmp_path, text, encoding)
    np.testing.assert_array_equal(raster.values, VALUES)
    assert (raster.transform, raster.crs) == ((10, 0, 100, 0, -10, 220), None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "neither a GeoTIFF nor"),
        (GRID.replace(" 6", ""), "holds 5 values"),
        (GRID.replace(" 6", " six"), "line 8: 'six' is not a number"),
        (GRID.replace("cellsize", "celsize"), "line 5: .* 'cellsize'"),
        (GRID.replace("cellsize 10", "cellsize 0"), "cellsize must be above 0"),
        (GRID.replace("xllcorner 100\n", ""), "xllcorner and xllcenter"),
        (GRID.replace("ncols 3\nnrows 2", "ncols 2\nnrows 3"), "swapped"),
        (GRID.replace("ncols 3", "ncols 3e9"), "over the limit"),
    ],
)
def test_a_wrong_grid_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"grid\.asc.*{message}"):
        read(tmp_path, text)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.integers(0, len(GRID)), st.integers(0, 5), st.text("0123456789 .,-e\nnaxf", max_size=5))
def test_a_damaged_grid_is_read_or_refused(tmp_path_factory, at, dropped, added):
    try:
        raster = read(tmp_path_factory.getbasetemp(), GRID[:at] + added + GRID[at + dropped :])
    except InputError as error:
        assert "grid.asc" in str(error)
    else:
        assert raster.values.ndim == 2
        assert np.isfinite(raster.transform).all()


def write_tiff(path, bands=1):
    rasterio = pytest.importorskip("rasterio")
    turned = rasterio.Affine(8, -6, 500_000, 6, 8, 6_000_000)
    layout = {"width": 3, "height": 2, "count": bands, "dtype": "int16", "nodata": -1}
    with rasterio.open(path, "w", driver="GTiff", crs="EPSG:25833", transform=turned, **layout) as file:
        file.write(np.array([[[1, 2, 4], [6, -1, 10]]] * bands, dtype=np.int16))
        file.scales, file.offsets = [0.5] * bands, [1] * bands
    return turned


def test_a_turned_and_scaled_geotiff(tmp_path):
    turned = write_tiff(tmp_path / "fire.tif")
    raster = read_raster(tmp_path / "fire.tif")
    x, y = sys.modules["rasterio"].transform.xy(turned, [0, 0, 0, 1, 1, 1], [0, 1, 2] * 2)
    np.testing.assert_array_equal(raster.sample(x, y), np.ravel(VALUES))
    assert "UTM zone 33N" in raster.crs


def test_unusable_geotiffs_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "fire.tif"
    write_tiff(path, bands=3)
    with pytest.raises(InputError, match="has 3 bands"):
        read_raster(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InputError, match="damaged GeoTIFF"):
        read_raster(path)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"bathtub-ocp\[places\]"):
        read_raster(path)


@pytest.mark.public_data
def test_a_real_fire_grid_reads_as_gdal_reads_it():
    raster = read_raster(ROXBOROUGH)
    with pytest.importorskip("rasterio").open(ROXBOROUGH) as file:
        np.testing.assert_allclose(raster.values, file.read(1, masked=True).filled(np.nan), rtol=1e-6)
        assert raster.transform == file.transform[:6]
