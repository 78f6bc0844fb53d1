"""IPOPT's options that write a file or load a library. A case file may come from a stranger, so it can do less."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path

from ocp.errors import InputError
from ocp.problem.settings import FromFile

_INSTALLED = ("/usr", "/lib", "/lib64", "/opt", sys.prefix, sys.base_prefix)


def check_file_option(name: str, value: object) -> None:
    """Refuse an option that reads other options, and one from a case file that could harm the user's machine."""
    # IPOPT ignores the case of a name, and reads it behind a prefix too.
    key = name.lower()
    if key.endswith("option_file_name") and value:
        raise InputError(f"solver.ipopt.{name} is not supported: put the file's options in solver.ipopt")
    if not isinstance(value, FromFile) or not value:
        return
    remedy = f"If you mean that, give it yourself: --set solver.ipopt.{name}=..., or with_solver in Python"
    if key.endswith("output_file") and not _is_free_for_a_log(Path(value)):
        raise InputError(f"solver.ipopt.{name}: a case file cannot overwrite {str(value)!r}. {remedy}")
    if key.endswith("lib") and not _is_installed(value):
        raise InputError(
            f"solver.ipopt.{name}: a case file can load only an installed library, not {value!r}. {remedy}"
        )


def _is_free_for_a_log(path: Path) -> bool:
    try:
        if not os.path.lexists(path):
            return True
        if path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as stream:
            head = stream.read(1 << 16)
    except (OSError, ValueError):
        return False
    return not head.strip() or bool(re.match(rb"\s*(This is Ipopt version|List of (user-set )?options:|\*{70})", head))


def _is_installed(library: FromFile) -> bool:
    folder = Path(library.folder)
    # Some systems look for a bare name in the working folder too.
    if re.fullmatch(r"[\w.+-]+", library):
        return not any(os.path.lexists(place / library) for place in (Path.cwd(), folder))
    path = Path(os.path.realpath(library))
    is_installed = any(path.is_relative_to(os.path.realpath(place)) for place in _INSTALLED)
    return Path(library).is_absolute() and is_installed and not path.is_relative_to(folder)
