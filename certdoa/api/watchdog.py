"""Stop work that outgrows its time or its memory, where the work has no place of its own to ask."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..model.errors import InputError

INTERVAL = 0.05  # seconds


class _Interrupt(BaseException):
    """Like Ctrl-C, it passes through `except Exception`. It never leaves `watched`."""


@contextmanager
def watched(*checks: Callable[[], None]) -> Iterator[None]:
    """Call `checks` from another thread while the block runs. What one raises ends the block.

    The block stops between two Python instructions; the limits on input bound a single call into C.
    """
    target, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    alarms: list[Exception] = []

    def watch() -> None:
        try:
            while not finished.wait(INTERVAL):
                for check in checks:
                    check()
        except Exception as alarm:
            import ctypes

            # Unlike a signal, this reaches any thread and disturbs no handler of the caller's.
            with lock:
                if not finished.is_set():
                    alarms.append(alarm)
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(
                        ctypes.c_ulong(target), ctypes.py_object(_Interrupt)
                    )

    try:
        try:
            threading.Thread(target=watch, name="certdoa-watchdog", daemon=True).start()
            yield
        finally:
            with lock:
                finished.set()  # An interrupt already sent arrives on entering this call, at the latest.
    except _Interrupt:
        pass
    finally:
        if alarms:  # even if the block swallowed the interrupt: its work may have a hole in it
            raise alarms[0] from None


def memory_check(allowance: int) -> Callable[[], None]:
    """Fails once the process's peak has grown by `allowance` bytes. FLINT aborts the process when an
    allocation fails, so the limit cannot be left to the system."""
    most = _peak_memory() + allowance

    def check() -> None:
        if _peak_memory() > most:
            raise InputError(f"the replay needs more memory than the limit of {allowance >> 20} MiB")

    return check


def _peak_memory() -> int:
    if sys.platform == "win32":
        return 0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
