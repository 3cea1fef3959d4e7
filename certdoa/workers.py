"""Run independent tasks on local processes, a Dask cluster or any Executor, with results in order."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from .clock import Clock
from .model.errors import InputError, quoted

Result = TypeVar("Result")
# Arb's precision is one value for the whole process, so tasks on threads must take turns.
ARB_LOCK = threading.RLock()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.


class Workers:
    """Local processes start on first use and end with the `with` block. A given executor is left running."""

    def __init__(self, jobs: int | None = None, executor: Executor | None = None) -> None:
        self.jobs = jobs or core_count()
        self._given = executor
        self._pool: Any = None

    @property
    def parallel(self) -> bool:
        return self.jobs > 1 or self._given is not None

    @property
    def external(self) -> bool:
        return self._given is not None

    @property
    def started(self) -> bool:
        return self._pool is not None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def _stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None

    def _executor(self) -> Executor:
        if self._given is None and self._pool is None:
            # Unlike multiprocessing, loky neither forks a threaded process nor re-runs the user's script.
            from loky import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(self.jobs, initializer=_ignore_interrupts)
        return self._given or self._pool

    def warm_up(self, function: Callable[..., object], *arguments: object) -> None:
        """Have the local processes run `function` now, so that their start-up overlaps other work."""
        if self.jobs > 1 and self._given is None and self._pool is None:
            for _ in range(self.jobs):
                self._executor().submit(function, *arguments)

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple], clock: Clock) -> Iterator[Result]:
        """function(*task) for each task. A task whose worker is lost is run here instead."""
        running: deque[tuple[tuple, Future | None]] = deque()
        try:
            for task in tasks:
                running.append((task, self._submit(function, task)))
                if len(running) > (4 * self.jobs if self.parallel else 0):
                    yield self._collect(function, running, clock)
            while running:
                yield self._collect(function, running, clock)
        finally:
            for _, future in running:
                if future is not None and self.external:
                    future.cancel()

    def _submit(self, function: Callable[..., Result], task: tuple) -> Future | None:
        try:
            return self._executor().submit(function, *task) if self.parallel else None
        except BrokenExecutor:
            self._stop()
            return None

    def _collect(self, function: Callable[..., Result], running: deque, clock: Clock) -> Result:
        task, future = running[0]
        while future is not None and not future.done():
            clock.check()
            _wait(future)
        running.popleft()
        if future is not None and not future.cancelled() and future.exception() is None:
            return future.result()
        clock.check()
        return function(*task)  # A fault in the task itself, rather than its worker, is raised again here.


def _wait(future: Future) -> None:
    from concurrent.futures import wait

    wait([future], timeout=0.1)


@contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on the Dask scheduler at `address`, and its number of workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('this needs Dask: install the extra, pip install ".[dask]"', "--scheduler") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {quoted(address)}: {error}", "--scheduler"
        ) from None
    with client:
        yield client.get_executor(pure=False), max(1, len(client.nthreads()))
