"""The clock, the progress line and the log of one solve."""

from __future__ import annotations

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_log = logging.getLogger(__name__)


class Watch:
    """`limit_s` is the time allowed, and `progress` is called with a line at each stage."""

    def __init__(self, limit_s: float | None = None, progress: Callable[[str], None] | None = None) -> None:
        self._started_s, self._limit_s, self._progress = time.perf_counter(), limit_s or math.inf, progress
        self._stage, self.interrupted = "", False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started_s

    @property
    def left_s(self) -> float:
        return self._limit_s - self.seconds

    @property
    def is_late(self) -> bool:
        return self.left_s <= 0

    def say(self, stage: str) -> None:
        self._stage = stage
        _log.info("%.2f s: %s", self.seconds, stage)
        if self._progress:
            self._progress(stage)

    def should_stop(self, iteration: int) -> bool:
        """Called by a back end once an iteration."""
        if self._progress and iteration % 10 == 0:
            self._progress(f"{self._stage}, iteration {iteration}")
        return self.interrupted or self.is_late

    @contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Hold Ctrl-C until the solver's next iteration. Raised inside IPOPT, it would be taken for a failed solve."""
        if threading.current_thread() is not threading.main_thread() or (
            signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "interrupted", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self.interrupted:
            raise KeyboardInterrupt
