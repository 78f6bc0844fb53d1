"""Files that are dropped on the page. Each drop gets a folder of its own, so that none replaces another."""

from __future__ import annotations

import re
import shutil
import unicodedata
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import IO

from ocp.app.project import UPLOADS_FOLDER
from ocp.errors import InputError

MAX_UPLOAD_BYTES = 500_000_000
_MOST_FILES, _LONGEST_NAME_BYTES = 20, 200
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def store(folder: Path, files: Sequence[tuple[str, IO[bytes]]]) -> str:
    """Save these names and contents, and give the path to read: the file, or the folder if there are several."""
    names = [_safe(name) for name, _ in files]
    if not 1 <= len(names) <= _MOST_FILES or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"drop from 1 to {_MOST_FILES} files at a time, each with a name of its own")
    own = next(path for path in (Path(UPLOADS_FOLDER, str(n)) for n in count(1)) if not (folder / path).exists())
    try:
        (folder / own).mkdir(parents=True)
        for name, (_, content) in zip(names, files, strict=True):
            with (folder / own / name).open("xb") as stream:
                shutil.copyfileobj(content, stream)
    except OSError as error:
        shutil.rmtree(folder / own, ignore_errors=True)
        raise InputError(f"{names[0]}: cannot be saved in {folder}: {error.strerror}") from None
    shapes = [name for name in names if name.lower().endswith(".shp")]
    links = [name for name in names if name.lower() == "link.csv"]
    grids = [name for name in names if name.lower().endswith((".asc", ".tif", ".tiff"))]
    main = names if len(names) == 1 else shapes or links or grids
    return (own / main[0] if len(main) == 1 else own).as_posix()


def discard(folder: Path, path: str) -> None:
    """Remove the drop that `store` gave this path for."""
    shutil.rmtree(folder.joinpath(*Path(path).parts[:2]), ignore_errors=True)


def _safe(name: str) -> str:
    """The last part of a name, without what any file system or reader gives a meaning to."""
    name = unicodedata.normalize("NFC", re.split(r"[/\\]", name)[-1])
    name = "".join("_" if sign in '<>:"|?*' or not sign.isprintable() else sign for sign in name).strip(". ")
    while len(name.encode()) > _LONGEST_NAME_BYTES:
        name = name[1:]
    return f"file_{name}" if not name or _DEVICE.fullmatch(name) else name
