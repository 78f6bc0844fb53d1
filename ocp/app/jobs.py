"""Long work in a process of its own. Compiled code cannot be interrupted, but a process can always be ended."""

from __future__ import annotations

import importlib
import multiprocessing
import os
import re
import shutil
import signal
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from ocp.app.project import DRAWN_FOLDER, HIDDEN_FOLDER, UPLOADS_FOLDER
from ocp.errors import OcpError

# A planner knows a file by the name under which they dropped it in.
_OUR_FOLDERS = re.compile(rf"({UPLOADS_FOLDER}[/\\]\d+|{DRAWN_FOLDER}|{re.escape(HIDDEN_FOLDER)}[/\\]job-\w+)[/\\]")


class Job:
    """Runs `task`, named as "module.function" within this package, in the folder.

    `hear` gets each (kind, value) that the task tells, then ("error", message) if it fails, and last ("ended", None).
    """

    def __init__(self, folder: Path, task: str, argument: Any, hear: Callable[[str, Any], None]) -> None:
        self.task, self.is_cancelled, self._started_s, self._hear = task, False, time.monotonic(), hear
        (folder / HIDDEN_FOLDER).mkdir(exist_ok=True)
        self._scratch = Path(tempfile.mkdtemp(prefix="job-", dir=folder / HIDDEN_FOLDER))
        context = multiprocessing.get_context("spawn")
        self._ear, mouth = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(folder, self._scratch.name, task, argument, mouth))
        self._process.start()
        mouth.close()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started_s

    def cancel(self) -> None:
        """End it now, and return once it is tidied away."""
        self.is_cancelled = True
        self._process.kill()
        self._listener.join()

    def _listen(self) -> None:
        try:
            while True:
                self._hear(*self._ear.recv())
        except (EOFError, OSError):
            pass
        except OcpError as error:
            self._hear("error", str(error))
            self.is_cancelled = True
            self._process.kill()
        self._process.join()
        self._ear.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
        if self._process.exitcode and not self.is_cancelled:
            self._hear("error", f"the work stopped with code {self._process.exitcode}, perhaps for lack of memory")
        self._hear("ended", None)


def _work(folder: Path, scratch_name: str, task: str, argument: Any, mouth: Connection) -> None:
    # Ctrl-C in the terminal is for the server, and this process goes when that does.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_server, daemon=True).start()
    module, function = task.split(".")
    lock, work = threading.Lock(), getattr(importlib.import_module(f"ocp.app.{module}"), function)

    def tell(kind: str, value: Any) -> None:
        with lock:
            mouth.send((kind, _OUR_FOLDERS.sub("", value) if kind in ("error", "notice") else value))

    os.chdir(folder)
    scratch = Path(HIDDEN_FOLDER, scratch_name)
    tempfile.tempdir = os.environ["TMPDIR"] = str(scratch.resolve())
    try:
        work(argument, scratch, tell)
    except OcpError as error:
        tell("error", str(error))
    except MemoryError:
        tell("error", "out of memory. Use a smaller area or fewer zones.")
    except Exception as error:
        traceback.print_exc()
        tell("error", f"{type(error).__name__}: {error}. The terminal has the details.")


def _end_with_server() -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    os._exit(1)
