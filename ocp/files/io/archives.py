"""Arrays of numbers in .npz files. Nothing in them is ever unpickled."""

from __future__ import annotations

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ocp.errors import InputError
from ocp.files.io.documents import FORMAT, check_format
from ocp.files.io.text import check_file
from ocp.files.io.writing import write_bytes
from ocp.models import limits
from ocp.models.arrays import Floats


def write_arrays(path: Path, arrays: Mapping[str, Floats]) -> None:
    """Store named arrays, with the format's version."""
    stream = io.BytesIO()
    np.savez_compressed(stream, format=np.array(FORMAT), **arrays)  # type: ignore[arg-type]
    write_bytes(path, stream.getvalue())


def read_arrays(path: Path) -> dict[str, Floats]:
    """The arrays by name."""
    max_bytes = 2 * 8 * limits.MAX_ARRAY_ENTRIES
    try:
        with zipfile.ZipFile(check_file(path, max_bytes)) as archive:
            check_archive(path, archive, max_bytes)
            arrays = {member.filename.removesuffix(".npy"): _array(archive, member) for member in archive.infolist()}
        check_format(arrays.pop("format", np.array(FORMAT)).item(), path)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        EOFError,
        RuntimeError,
        SyntaxError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: is not an .npz file of numbers, or is damaged: {error}") from None
    return arrays


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Floats:
    with archive.open(member) as stream:
        # NumPy allocates what the header claims, so the claim is checked first.
        first = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(
            stream
        )
        if dtype.kind not in "biuf" or math.prod(shape) > min(member.file_size, limits.MAX_ARRAY_ENTRIES):
            raise ValueError(f"{member.filename} claims {dtype} values of shape {shape}")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def check_archive(path: Path, archive: zipfile.ZipFile, max_bytes: int) -> None:
    """Refuse an archive that unpacks past the limit. zipfile never yields more than a member's stated size."""
    size = sum(member.file_size for member in archive.infolist())
    if size > max_bytes:
        raise InputError(f"{path}: unpacks to {size / 1e6:,.0f} MB, over the limit of {max_bytes / 1e6:,.0f} MB")
