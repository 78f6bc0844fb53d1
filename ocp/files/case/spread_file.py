"""A place's grids of hazard times, as one file of arrays."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ocp.errors import InputError
from ocp.files.io.archives import read_arrays, write_arrays
from ocp.models.hazards.spread import Spread

SPREAD_FILE = "spread.npz"


def load_spread(path: Path) -> Spread:
    arrays = read_arrays(path)
    if arrays.keys() == {"lon", "lat", "times_min", "totals"}:
        lon, lat, totals = arrays["lon"], arrays["lat"], arrays["totals"]
        is_grid = all(axis.ndim == 1 and axis.size > 1 and np.isfinite(axis).all() for axis in (lon, lat))
        if is_grid and totals.shape[1:] == (4,) and arrays["times_min"].shape == (len(totals), lat.size, lon.size):
            return Spread(**arrays)
    raise InputError(f"{path}: is not a grid of hazard times: build the case again, or remove place.spread")


def write_spread(spread: Spread, path: Path) -> None:
    write_arrays(path, vars(spread))
