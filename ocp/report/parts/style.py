"""One look for every plot. Nothing here touches pyplot or outlasts its block."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

# These stay apart under the common kinds of colour blindness.
PLAN, BASELINE, THIRD, FOURTH = "#0b6a8f", "#d1711f", "#5d9c59", "#8a5fa8"
INK, MUTED, FAINT = "#1c2733", "#5b6875", "#e3e8ec"

_SETTINGS: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#b6c0c9",
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.prop_cycle": cycler(color=[PLAN, BASELINE, THIRD, FOURTH, MUTED]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "font.size": 10,
    "grid.color": FAINT,
    "legend.frameon": False,
    "lines.linewidth": 2,
    "svg.fonttype": "none",
    "svg.hashsalt": "ocp",
    "text.color": INK,
    # A name with dollar signs in it is not a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw within this block."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        # A page keeps text as text, so the browser finds a font for any script.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@contextmanager
def new_figure(height_in: float = 3.6, width_in: float = 7.6) -> Iterator[Figure]:
    """An empty figure of the page's width, to be filled within the block."""
    with styled():
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def group_thousands(axes: Axes) -> None:
    """Label the vertical axis 20,000 and not 2e4."""
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
