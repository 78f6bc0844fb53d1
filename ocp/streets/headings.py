"""Which way a line runs."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ocp.models.arrays import Floats


def heading(lines: Any, along: Floats, reach: float) -> Floats:
    """Unit vectors along flat lines, from `reach` before each place to as far after it, in the lines' own unit."""
    behind, ahead = (shapely.line_interpolate_point(lines, np.maximum(along + step, 0)) for step in (-reach, reach))
    chord = shapely.get_coordinates(ahead) - shapely.get_coordinates(behind)
    return np.asarray(chord / np.maximum(np.hypot(*chord.T), 1e-12)[:, None])
