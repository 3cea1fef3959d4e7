"""Time limits and progress reports."""

import math
import time
from collections.abc import Callable

# Receives the share of the work that is done, and a short note.
Progress = Callable[[float, str], None]


class OutOfTime(Exception):
    """The time limit has passed."""


class Clock:
    def __init__(self, timeout: float | None, progress: Progress | None = None) -> None:
        self._start = time.monotonic()
        self._deadline = math.inf if timeout is None else self._start + timeout
        self._progress = progress

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def remaining(self) -> float:
        return self._deadline - time.monotonic()

    def extend(self, seconds: float) -> None:
        self._deadline += seconds

    def unlimited(self) -> "Clock":
        """A clock with the same progress reports and no limit."""
        return Clock(None, self._progress)

    def check(self) -> None:
        if time.monotonic() >= self._deadline:
            raise OutOfTime

    def report(self, share: float, note: str) -> None:
        if self._progress:
            self._progress(share, note)
