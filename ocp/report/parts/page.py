"""A page of sections as one HTML file that needs no network and runs no script."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ocp.files.io.writing import write_text
from ocp.report.parts.blocks import Block, printable
from ocp.report.parts.style import styled


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. One without blocks is left out."""

    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """A report. `kind` is the small line above the title."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    kind: str = "Evacuation plan"

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("ocp.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters |= {"kind": lambda block: type(block).__name__, "image": _image, "text": printable}
        return templates.get_template("page.html").render(page=self)

    def write(self, path: str | Path) -> None:
        write_text(path, self.html())


def _image(figure: Figure) -> str:
    """The figure as the source of an image. There, its ids and styles cannot clash with those of another."""
    drawing = io.BytesIO()
    with styled():
        figure.savefig(drawing, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
