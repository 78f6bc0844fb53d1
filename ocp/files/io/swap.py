"""What the operating system offers to make several changes to a folder look like one."""

from __future__ import annotations

import ctypes
import os
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

# A larger folder is somebody's workspace, not a result, and is not moved even for a moment.
_MAX_ENTRIES = 200
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put off Ctrl-C and requests to stop until the block ends."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if caught:
            signal.raise_signal(caught[0])


@contextmanager
def taking_turns(parent: Path) -> Iterator[None]:
    """Let another run that is publishing in this parent folder finish first, where folders can be locked."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                handle = os.open(parent, os.O_RDONLY)
                stack.callback(os.close, handle)
                # The wait is bounded because any program may hold such a lock.
                for _ in range(500):
                    with suppress(BlockingIOError):
                        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
        yield


@contextmanager
def shown_meanwhile(folder: Path, staging: Path, move_in: Callable[[Path, Path], None]) -> Iterator[Path]:
    """Show a finished likeness under the folder's name while the real folder, which is yielded, is changed.

    The likeness is made of hard links. The real folder comes back afterwards, so its permissions, and any shell that
    stands in it, are untouched. Where folders cannot be exchanged, the folder is yielded where it is.
    """
    spare = folder.parent / f".ocp-swap-{secrets.token_hex(6)}"
    twin, linked, swapped = spare / "folder", set(), False
    if staging.parent != folder and not any(islice(folder.rglob("*"), _MAX_ENTRIES, None)):
        with suppress(OSError):
            for source, copy in ((folder, twin), (staging, spare / "new")):
                shutil.copytree(source, copy, symlinks=True, copy_function=os.link)
            move_in(spare / "new", twin)
            linked = {(path, path.lstat().st_ino) for path in twin.rglob("*")}
            swapped = _exchange(twin, folder)
    try:
        yield twin if swapped else folder
    finally:
        if swapped:
            if not _exchange(twin, folder):
                raise OSError(f"the earlier folder could not be moved back from {twin}")
            # Whatever another program saved in that instant belongs in the real folder.
            for path in sorted(twin.rglob("*")):
                if os.path.lexists(path) and (path, path.lstat().st_ino) not in linked:
                    path.replace(folder / path.relative_to(twin))
        shutil.rmtree(spare, ignore_errors=True)


def _exchange(left: Path, right: Path) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return rename is not None and rename(_AT_FDCWD, bytes(left), _AT_FDCWD, bytes(right), _RENAME_EXCHANGE) == 0
