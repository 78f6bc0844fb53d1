"""XML files, read as a stream."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from ocp.errors import InputError


def read_xml(
    path: Path,
    start: Callable[[str, dict[str, str]], None] | None = None,
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Call these for each tag and run of text. An InputError that they raise gets the file and line."""
    # expat fetches nothing by itself, so a DTD that the file points to is never read.
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.EntityDeclHandler = _refuse_entity
    try:
        with path.open("rb") as stream:
            parser.ParseFile(stream)
    except InputError as error:
        raise InputError(f"{path}, line {parser.CurrentLineNumber}: {error}") from None
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path}: is not valid XML: {error}") from None


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise InputError(f"it declares the XML entity {name!r}, which a map has no use for: remove it")
