"""Text, TOML and JSON files, in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import json
import locale
import re
import stat
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.io.reading import current, listed, note
from ocp.models import limits

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# What other code pages look like when read as Windows-1252: a sign within a word, a capital with an accent after
# a small letter, a long run of accents, or UTF-8 pasted in.
_LETTER, _SIGN = "[A-Za-zÀ-ÖØ-öø-ÿ]", "[\u201a\u0192\u2020\u2021\u02c6\u2030\u2039\u203a\u02dc¡-¦¨¬¯±³¶\u00b8¹¼-¿]"
_GARBLED = re.compile(f"{_SIGN}{_LETTER}|[a-z][À-ÖØ-ÞŒŠŽŸ\u2020\u2021\u203a¿]|[À-ÿ]{{4}}|[ÂÃ][¡-¿]")
_SAVE_AS = "save it as UTF-8 (in a spreadsheet: CSV UTF-8, or .xlsx)"
_NAME_IT = 'name its encoding: --encoding cp1250 for ocp build, or encoding = "cp1250" at the top of the case file'


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def check_file(path: str | Path, max_bytes: int | None = None) -> Path:
    """Refuse anything but a plain file within the size limit, without reading it."""
    most = limits.MAX_FILE_BYTES if max_bytes is None else max_bytes
    try:
        found = Path(path).stat()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(found.st_mode):
        raise InputError(f"{path}: is {'a folder, ' if stat.S_ISDIR(found.st_mode) else ''}not a file")
    if found.st_size > most:
        raise InputError(f"{path}: its size is {found.st_size / 1e6:,.1f} MB, over the limit of {most / 1e6:,.0f} MB")
    return Path(path)


def read_bytes(path: str | Path, max_bytes: int | None = None) -> bytes:
    """A file's content, once its size is known to be within the limit."""
    try:
        return check_file(path, max_bytes).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: str | Path, max_bytes: int | None = None) -> str:
    """A file's text, with its line endings as they are."""
    return decode(read_bytes(path, max_bytes), path)


def decode(data: bytes, path: str | Path) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a code page."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or b"\0" in data:
            raise InputError(f"{path}: is not text, or is damaged at byte {error.start:,}: {_SAVE_AS}") from None
        text = _from_code_page(data, path)
    # Old Windows programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file: {_SAVE_AS}")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) <= min(len(data), 4096) / 16 + 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(data: bytes, path: str | Path) -> str:
    # A file does not name its code page. On Windows it is the machine's own; elsewhere, the western one if that fits.
    own, named = locale.getencoding().lower(), current().encoding
    page = named or (own if re.fullmatch(r"cp\d{3,4}", own) else "cp1252")
    text = data.decode(page, errors="replace")
    if odd := re.search("\ufffd", text) or (_GARBLED.search(text) if page == "cp1252" and not named else None):
        line = text.count("\n", 0, odd.start()) + 1
        near = text[max(odd.start() - 8, 0) : odd.end() + 8]
        raise InputError(
            f"{path}, line {line}: its encoding is not UTF-8 or {page}, judging by {near!r}: {_SAVE_AS}, or {_NAME_IT}"
        )
    if not named:
        words = re.finditer(r"[A-Za-z]{0,20}[^\0-\x7f]\w{0,20}", text)
        shown = listed(list(dict.fromkeys(word[0] for word in islice(words, 50)))[:3])
        note(f"{Path(path).name} is not UTF-8, so it was read as {page}, giving {shown}. If that is wrong, {_NAME_IT}.")
    return text


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file as a dictionary."""
    text = re.sub(r"\r+\n?", "\n", read_text(path, limits.MAX_FILE_BYTES // 20))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        number = int(at[1]) if at else text.rstrip().count("\n") + 1
        line = text.split("\n")[number - 1].strip()
        raise InputError(f"{path}, line {number}: not valid TOML: {error}, in {line[:80]!r}{_hint(line)}") from None


def _hint(line: str) -> str:
    hints = (
        ("[\u201c\u201d\u2018\u2019]", "use straight quotes"),
        (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
        (r'"[^"]*\\', "write a path with / or within single quotes"),
        (r"=\s*[^\W\d]", "put text within quotes"),
    )
    return next((f"; {hint}" for pattern, hint in hints if re.search(pattern, line[:200])), "")


def read_json(path: str | Path, max_bytes: int | None = None) -> Any:
    """A JSON file as plain data."""
    text = read_text(path, max_bytes)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError:
        raise InputError(f"{path}: holds a number that is too long") from None
    except MemoryError:
        raise InputError(f"{path}: is too large for this machine's memory") from None
