"""A built case's record of what was assumed or left out."""

from __future__ import annotations

from pathlib import Path

from ocp.files.case.sections import build
from ocp.files.io.documents import read_document, write_document
from ocp.problem.provenance import Provenance

PROVENANCE_FILE = "provenance.json"
_KIND = "provenance"


def load_provenance(path: Path) -> Provenance:
    return build(Provenance, read_document(path, _KIND), f"{path}: data")


def write_provenance(provenance: Provenance, folder: Path) -> None:
    write_document(folder / PROVENANCE_FILE, _KIND, vars(provenance))
