"""Waiting for the compiled engine without losing sight of the time limit."""

import threading
from concurrent.futures import Future, wait

from ..clock import Clock
from ..engine import native


def wait_for_engine(clock: Clock) -> None:
    """The first use on a machine compiles it. If time runs out, that still finishes, for the next run."""
    if native.is_built():
        return
    built: Future[object] = Future()

    def build() -> None:
        try:
            built.set_result(native.entry())
        except Exception as error:
            built.set_exception(error)

    threading.Thread(target=build, daemon=True).start()
    while not wait([built], timeout=0.1).done:
        clock.report(0.0, "compiling the engine, once for this machine")
        clock.check()
    built.result()
