"""Python heeds Ctrl-C only between calls, so a library's long call needs a thread of its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import highspy

_GRACE_SECONDS = 1.0


def wait_for(work: Callable[[], object], stop: Callable[[], object] = lambda: None) -> None:
    """Do some work. On Ctrl-C, ask it to `stop`, and leave it behind if it does not."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        while not outcome.done():
            wait([outcome], 0.1)  # On Windows, a wait with no end is deaf to Ctrl-C.
    finally:
        stop()
        wait([outcome], _GRACE_SECONDS)
    outcome.result()


def run_highs(highs: highspy.Highs) -> None:
    """Solve, and stop at the next pivot on Ctrl-C."""
    stopped = threading.Event()

    def between_pivots(kind: Any, message: Any, state: Any, orders: Any, data: Any) -> None:
        orders.user_interrupt = stopped.is_set()

    def run() -> None:
        highs.setCallback(between_pivots, None)
        highs.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
        highs.run()
        # Or the thread's end may hang on Windows. The second name is highspy 1.15's.
        getattr(highs, "resetThreadScheduler", highs.resetGlobalScheduler)(False)

    wait_for(run, stopped.set)
