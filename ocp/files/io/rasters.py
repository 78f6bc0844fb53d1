"""Grids of values on a map: ESRI ASCII and GeoTIFF."""

from __future__ import annotations

import math
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ocp.errors import InputError, check_count, check_number, unknown
from ocp.files.io.text import check_file, located, read_text
from ocp.files.io.unpacking import first_bytes, isolated, sibling
from ocp.models.arrays import ArrayData, Floats
from ocp.models.limits import MAX_ARRAY_ENTRIES, MAX_MAP_BYTES

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_KEYS = ("ncols", "nrows", "xllcorner", "yllcorner", "xllcenter", "yllcenter", "cellsize", "dx", "dy", "nodata_value")
_Transform: TypeAlias = tuple[float, float, float, float, float, float]
# From a raster's projection and corners to points, in its coordinates, round the part that is wanted.
Window: TypeAlias = Callable[[str | None, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Raster(ArrayData):
    """`values[row, column]`, NaN where there are no data.

    With `transform` = (a, b, c, d, e, f), a cell's first corner is at x = a * column + b * row + c and
    y = d * column + e * row + f. `crs` is the projection as WKT, if the file or a .prj beside it names one.
    `unit` and `description` are the band's own words, or empty.
    """

    values: Floats
    transform: _Transform
    crs: str | None = None
    unit: str = ""
    description: str = ""
    is_part: bool = False  # the file has more cells than these

    def position(self, column: ArrayLike, row: ArrayLike) -> Floats:
        """Rows of (x, y) for places on the grid."""
        return _position(self.transform, column, row)

    @property
    def corners(self) -> Floats:
        return _corners(self.transform, self.values.shape)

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


def _position(transform: _Transform, column: ArrayLike, row: ArrayLike) -> Floats:
    return np.asarray(np.column_stack([column, row, np.ones(np.shape(row))]) @ np.reshape(transform, (2, 3)).T)


def _corners(transform: _Transform, shape: tuple[int, ...]) -> Floats:
    return _position(transform, [0, shape[1], shape[1], 0], [0, 0, shape[0], shape[0]])


def read_raster(path: str | Path, window: Window | None = None) -> Raster:
    """A GeoTIFF or an ESRI ASCII grid, told apart by content. With a window, only the cells in it."""
    path = check_file(path, MAX_MAP_BYTES)
    if first_bytes(path, 4) in TIFF_MARKS:
        return _read_geotiff(path, window)
    whole = _read_ascii(path)
    cells, transform = _part(whole.transform, whole.values.shape, whole.crs, window)
    return Raster(whole.values[cells], transform, whole.crs, is_part=whole.values[cells].size < whole.values.size)


def _part(
    transform: _Transform, shape: tuple[int, ...], crs: str | None, window: Window | None
) -> tuple[tuple[slice, slice], _Transform]:
    """The rows and columns in a window, and their own transform."""
    low, high = np.zeros(2, dtype=int), np.array(shape[::-1])
    if window is not None:
        points, matrix = window(crs, _corners(transform, shape)), np.reshape(transform, (2, 3))
        cells = (points[np.isfinite(points).all(axis=1)] - matrix[:, 2]) @ np.linalg.pinv(matrix[:, :2]).T
        low = np.clip(np.floor(cells.min(axis=0, initial=np.inf)), 0, high).astype(int)
        high = np.clip(np.ceil(cells.max(axis=0, initial=-np.inf)), low, high).astype(int)
    (x, y), (a, b, _, d, e, _) = _position(transform, low[:1], low[1:])[0].tolist(), transform
    return (slice(int(low[1]), int(high[1])), slice(int(low[0]), int(high[0]))), (a, b, x, d, e, y)


def raster_files(path: Path) -> list[Path]:
    """The raster, and those files beside it that say where it lies and which cells count."""
    return [path, *filter(None, _beside(path).values())]


def _beside(path: Path) -> dict[str, Path | None]:
    """Those files, by the names under which GDAL is shown them."""
    names = {f"map.{end}": f"{path.stem}.{end}" for end in ("prj", "tfw", "tifw", "wld")}
    names |= {"map.tif.aux.xml": f"{path.name}.aux.xml", "mask": f"{path.name}.msk"}
    return {shown: sibling(path, name) for shown, name in names.items()}


def _projection_beside(path: Path) -> str | None:
    found = sibling(path, f"{path.stem}.prj")
    return (read_text(found, 1_000_000).strip() or None) if found else None


def from_old_esri(text: str) -> str:
    """The WKT for a .prj file in Arc/Info's old form, or the text itself if GDAL cannot read it."""
    import rasterio

    # GDAL reads that form only from beside a grid.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "old.prj").write_text(text, encoding="ascii", errors="replace")
        Path(folder, "old.asc").write_text("ncols 1\nnrows 1\nxllcorner 1\nyllcorner 1\ncellsize 2\n0\n")
        with suppress(rasterio.errors.CRSError, ValueError), rasterio.open(Path(folder, "old.asc")) as grid:
            if grid.crs:
                return f"EPSG:{code}" if (code := grid.crs.to_epsg()) else str(grid.crs.to_wkt())
    return text


def _read_geotiff(path: Path, window: Window | None) -> Raster:
    try:
        import rasterio
        from rasterio._err import CPLE_BaseError
    except ImportError:
        raise InputError(
            f'{path}: reading a GeoTIFF needs rasterio: pip install "bathtub-ocp[places]", '
            "or export the raster as an ESRI ASCII grid (.asc)"
        ) from None
    beside, projection = _beside(path), _projection_beside(path)
    if beside["mask"] and first_bytes(beside["mask"], 4) not in TIFF_MARKS:
        raise InputError(f"{beside['mask']}: is not a TIFF mask, and may point to other data: remove it")
    # A missing position is reported below, as an error.
    quiet = warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with quiet, isolated({"map.tif": path, **beside}) as folder:
        try:
            with rasterio.open(folder / "map.tif", driver="GTiff") as file:
                _check_geotiff(file, path)
                crs = (
                    file.crs.to_wkt() if file.crs and (file.crs.is_geographic or file.crs.is_projected) else projection
                )
                cells, transform = _part(file.transform[:6], file.shape, crs, window)
                values = _cells(file, cells, folder / "mask", path)
                tags = {key.lower(): value for key, value in (file.tags() | file.tags(1)).items()}
                unit = file.units[0] or tags.get("units") or tags.get("unit") or ""
                description = file.descriptions[0] or tags.get("long_name") or ""
                return Raster(values, transform, crs, unit.strip(), description.strip(), values.shape != file.shape)
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError, UnicodeError) as error:
            cause = str(error.__cause__ or error).replace(str(folder), "")
            raise InputError(f"{path}: is a damaged GeoTIFF: {cause}") from None


def _check_geotiff(file: Any, path: Path) -> None:
    if file.count != 1:
        raise InputError(
            f"{path}: has {file.count} bands, as a picture does: export the one band that holds the values"
        )
    if file.transform.is_identity or file.transform.is_degenerate or not np.isfinite(file.transform[:6]).all():
        raise InputError(f"{path}: does not say where it lies: export it as a GeoTIFF with coordinates")
    # GDAL would open that file, wherever it is, as soon as it looks for a mask.
    if file.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
        raise InputError(f"{path}: points to another file for its overviews: export it again without them")
    if "complex" in file.dtypes[0]:
        raise InputError(f"{path}: holds complex numbers: export the band that holds the values")


def _cells(file: Any, cells: tuple[slice, slice], mask: Path, path: Path) -> Floats:
    import rasterio

    window = tuple((part.start, part.stop) for part in cells)
    rows, columns = (stop - start for start, stop in window)
    with located(path):
        check_count("the number of cells", rows * columns, at_least=0, at_most=MAX_ARRAY_ENTRIES)
    if not rows * columns:
        return np.empty((0, 0))
    stored = file.read(1, window=window, masked=True)
    if file.nodata is not None:
        # Where a file has a mask as well, GDAL heeds the mask alone.
        stored = np.ma.masked_equal(stored, file.nodata)
    if mask.exists():
        with rasterio.open(mask, driver="GTiff") as marks:
            if marks.shape != file.shape:
                raise InputError(f"{path}: its .msk file has another size: remove that, or export both again")
            stored = np.ma.masked_where(marks.read(1, window=window) == 0, stored)
    with np.errstate(all="ignore"):
        return np.asarray(stored.astype(np.float64).filled(np.nan) * file.scales[0] + file.offsets[0])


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


def _layout(header: dict[str, float]) -> tuple[int, int, _Transform]:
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
