"""Grids of values on a map: ESRI ASCII and GeoTIFF."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError, check_count, check_number, unknown
from ocp.files.io.text import check_file, located, read_text
from ocp.models.arrays import ArrayData, Floats
from ocp.models.limits import MAX_ARRAY_ENTRIES, MAX_MAP_BYTES

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_KEYS = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value")


@dataclass(frozen=True, eq=False)
class Raster(ArrayData):
    """`values[row, column]`, NaN where there are no data.

    With `transform` = (a, b, c, d, e, f), a cell's first corner is at x = a * column + b * row + c and
    y = d * column + e * row + f. `crs` is the projection as WKT, if the file or a .prj beside it names one.
    `unit` and `description` are the band's own words, or empty.
    """

    values: Floats
    transform: tuple[float, float, float, float, float, float]
    crs: str | None = None
    unit: str = ""
    description: str = ""

    def sample(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The value of the cell that holds each place, in the raster's own coordinates. NaN off the grid."""
        a, b, c, d, e, f = self.transform
        east, north = np.asarray(x, dtype=np.float64) - c, np.asarray(y, dtype=np.float64) - f
        with np.errstate(invalid="ignore"):
            column, row = (e * east - b * north) / (a * e - b * d), (a * north - d * east) / (a * e - b * d)
        rows, columns = self.values.shape
        inside = (row >= 0) & (row <= rows) & (column >= 0) & (column <= columns)
        # The far edges belong to the last cells.
        i, j = (np.where(inside, np.minimum(at, n - 1), 0).astype(int) for at, n in ((row, rows), (column, columns)))
        return np.where(inside, self.values[i, j], np.nan)


def read_raster(path: str | Path) -> Raster:
    """A GeoTIFF or an ESRI ASCII grid, told apart by content."""
    path = check_file(path, MAX_MAP_BYTES)
    try:
        with path.open("rb") as file:
            is_tiff = file.read(4) in _TIFF_MARKS
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return _read_geotiff(path) if is_tiff else _read_ascii(path)


def raster_files(path: Path) -> list[Path]:
    """The raster, and those files beside it that say where it lies."""
    beside = [path.with_suffix(suffix) for suffix in (".prj", ".PRJ", ".tfw", ".tifw")] if path.name else []
    return [path, *(other for other in (*beside, Path(f"{path}.aux.xml")) if other.is_file())]


def _projection_beside(path: Path) -> str | None:
    found = [other for other in raster_files(path)[1:] if other.suffix.lower() == ".prj"]
    return (read_text(found[0], 1_000_000).strip() or None) if found else None


def _read_geotiff(path: Path) -> Raster:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f'{path}: reading a GeoTIFF needs rasterio: pip install "bathtub-ocp[places]", '
            "or export the raster as an ESRI ASCII grid (.asc)"
        ) from None
    try:
        # A missing position is reported below, as an error.
        quiet = warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning)
        with quiet, located(path), rasterio.open(path.resolve(), driver="GTiff") as file:
            check_count("the number of cells", file.width * file.height, at_most=MAX_ARRAY_ENTRIES)
            if file.count != 1:
                raise InputError(
                    f"has {file.count} bands, as a picture does: export the one band that holds the values"
                )
            if file.transform.is_identity or file.transform.is_degenerate:
                raise InputError("does not say where it lies: export it as a GeoTIFF with coordinates")
            stored = file.read(1, masked=True)
            if file.nodata is not None:
                # Where a file has a mask as well, GDAL heeds the mask alone.
                stored = np.ma.masked_equal(stored, file.nodata)
            values = stored.astype(np.float64).filled(np.nan) * file.scales[0] + file.offsets[0]
            tags = {key.lower(): value for key, value in (file.tags() | file.tags(1)).items()}
            unit = file.units[0] or tags.get("units") or tags.get("unit") or ""
            description = file.descriptions[0] or tags.get("long_name") or ""
            transform, crs = file.transform[:6], file.crs.to_wkt() if file.crs else None
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        raise InputError(f"{path}: is a damaged GeoTIFF: {error.__cause__ or error}") from None
    return Raster(values, transform, crs or _projection_beside(path), unit.strip(), description.strip())


def _read_ascii(path: Path) -> Raster:
    # Some programs write the decimal sign of the user's language. The format has no other use for a comma.
    lines = [(n, line) for n, line in enumerate(read_text(path).replace(",", ".").splitlines(), 1) if line.strip()]
    if not lines or lines[0][1].split()[0].lower() not in _KEYS:
        raise InputError(
            f"{path}: is neither a GeoTIFF nor an ESRI ASCII grid, which starts with a line like 'ncols 40'"
        )
    header: dict[str, float] = {}
    for number, line in lines:
        key, *rest = line.lower().split(maxsplit=2)
        if not re.match("(?!nan|inf|null)[a-z]", key):
            break
        with located(f"{path}, line {number}"):
            if key not in _KEYS:
                raise unknown("header key", key[:40], _KEYS)
            if key in header or len(rest) != 1:
                raise InputError(f"give {key} once, with one number")
            header[key] = float(_numbers(rest[0])[0])
    with located(path):
        rows, columns, transform = _layout(header)
    parts = [np.empty(0)]
    for number, line in lines[len(header) :]:
        with located(f"{path}, line {number}"):
            parts.append(_numbers(line))
    values = np.concatenate(parts)
    if values.size != rows * columns:
        raise InputError(f"{path}: holds {values.size:,} values, but its header promises {rows:,} rows of {columns:,}")
    if len(parts) - 1 == columns != rows and {part.size for part in parts[1:]} == {rows}:
        raise InputError(f"{path}: has {columns} lines of {rows} values, so ncols and nrows seem to be swapped")
    # The marker is often a single-precision number, printed to fewer digits in one place than in the other.
    values[np.isclose(values, header.get("nodata_value", -9999), rtol=1e-6, atol=0)] = np.nan
    return Raster(values.reshape(rows, columns), transform, _projection_beside(path))


def _numbers(line: str) -> Floats:
    words = line.lower().replace("null", "nan").replace("\u2212", "-").split()
    try:
        return np.array(words, dtype=np.float64)
    except ValueError as error:
        word = str(error).rpartition(": ")[2][:40]
        raise InputError(f"{word} is not a number: an ESRI ASCII grid holds numbers with spaces between") from None


def _layout(header: dict[str, float]) -> tuple[int, int, tuple[float, float, float, float, float, float]]:
    def one_of(*keys: str, above: float | None = None) -> float:
        given = [key for key in keys if key in header]
        if len(given) != 1:
            raise InputError(f"the header needs {'exactly one of ' if keys[1:] else ''}{' and '.join(keys)}")
        check_number(given[0], header[given[0]], above=above)
        return header[given[0]]

    rows, columns = one_of("nrows", above=0), one_of("ncols", above=0)
    if rows % 1 or columns % 1:
        raise InputError("nrows and ncols must be whole numbers")
    check_count("the number of cells", math.prod(map(int, (rows, columns))), at_most=MAX_ARRAY_ENTRIES)
    width, height = one_of("cellsize", "dx", above=0), one_of("cellsize", "dy", above=0)
    west = one_of("xllcorner", "xllcenter") - ("xllcenter" in header) * width / 2
    south = one_of("yllcorner", "yllcenter") - ("yllcenter" in header) * height / 2
    return int(rows), int(columns), (width, 0.0, west, 0.0, -height, south + rows * height)
