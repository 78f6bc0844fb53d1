"""Ctrl-C, also while compiled code is running."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

INTERRUPTED = 130
# Long enough for a command to tidy up by itself.
_GRACE_S = 2.0


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """End the process soon after Ctrl-C, without waiting for a compiler, a linear solver or worker threads."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    earlier = signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard,), daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        _leave()
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            _leave()
        raise
    finally:
        signal.set_wakeup_fd(earlier)
        told.close()


def _watch(heard: socket.socket) -> None:
    # Python runs its own handlers only between bytecodes, but it writes the signal's number here at once.
    with heard:
        while numbers := heard.recv(64):
            if signal.SIGINT in numbers:
                time.sleep(_GRACE_S)
                _leave()


def _leave() -> NoReturn:
    with suppress(OSError, ValueError):
        # A progress line hides the cursor.
        os.write(2, b"\r\x1b[2K\x1b[?25hInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")
        sys.stdout.flush()
    os._exit(INTERRUPTED)
