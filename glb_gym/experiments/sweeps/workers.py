"""A process that runs one job at a time, and is replaced when a job crashes it or overruns."""

import faulthandler
import os
import pickle
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import IO, Any

from joblib.externals.loky import ProcessPoolExecutor
from numba.core import event

from glb_gym.experiments.sweeps.imports import runs_outdated_code
from glb_gym.experiments.sweeps.jobs import Conditions, Fault, execute

_IDLE_SECONDS = 120
_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    """One child process, which starts when it is first needed."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._sweep = ""
        # Nothing is ever sent. The child sees the pipe close when this process ends in any way.
        self._childs_end, self._own_end = Pipe(duplex=False)

    def run(
        self, job: bytes, conditions: Conditions, cancelled: Callable[[], bool]
    ) -> bytes | Fault:
        """Run a pickled job and wait for it. Raises if the process dies or the job is cancelled."""
        with tempfile.TemporaryDirectory() as scratch:
            alarm = Path(scratch, "traceback.txt")
            alarm.touch()

            def call(function: Callable[..., Any], *arguments: Any) -> Any:
                future = self._submit(function, *arguments)
                while not wait([future], timeout=0.1).done:
                    if cancelled():
                        raise CancelledError
                    if alarm.stat().st_size:
                        time.sleep(0.05)  # The traceback is still being written.
                        self.stop()
                        return _overran(conditions, alarm.read_text("utf-8", "replace"))
                return future.result()

            try:
                if self._executor and self._sweep != conditions.sweep and call(runs_outdated_code):
                    self.stop()
                self._sweep = conditions.sweep
                return call(_execute, job, conditions, alarm)
            except BaseException:
                self.stop()
                raise

    def stop(self) -> None:
        """Kill the process, and any that its job has started."""
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _interrupts_blocked():
            if self._executor is not None:
                try:
                    return self._executor.submit(function, *arguments)
                except RuntimeError:  # Its process died between jobs.
                    self.stop()
            self._executor = ProcessPoolExecutor(
                1,
                timeout=_IDLE_SECONDS,
                initializer=_start,
                initargs=(self._childs_end,),
                env=_THREAD_LIMITS,
            )
            return self._executor.submit(function, *arguments)


def _overran(conditions: Conditions, traceback: str) -> Fault:
    return Fault(
        f"It timed out after {conditions.timeout:g} seconds, and was stopped. Mend what hangs, "
        "or raise the timeout.",
        traceback,
    )


def _execute(job: bytes, conditions: Conditions, alarm: Path) -> bytes | Fault:
    if conditions.timeout is None:
        return execute(pickle.loads(job), conditions)
    return execute(pickle.loads(job), conditions, _timed(conditions.timeout, alarm))


@contextmanager
def _timed(seconds: float, alarm: Path) -> Iterator[None]:
    with alarm.open("w") as file:
        countdown = _Countdown(seconds, file)
        try:
            with event.install_listener("numba:compiler_lock", countdown):
                yield
        finally:
            faulthandler.cancel_dump_traceback_later()


class _Countdown(event.Listener):
    """Writes a traceback when time is up, even from inside C code. Compiling stops its clock."""

    def __init__(self, seconds: float, file: IO[str]) -> None:
        self._left, self._file, self._depth = seconds, file, 0
        self._resume()

    def on_start(self, _: object) -> None:
        if not self._depth:
            faulthandler.cancel_dump_traceback_later()
            self._left -= time.monotonic() - self._since
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._resume()

    def _resume(self) -> None:
        self._since = time.monotonic()
        faulthandler.dump_traceback_later(min(max(self._left, 1e-3), 1e8), file=self._file)


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Let a new process inherit deafness to Ctrl-C, which would print a traceback as it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start(pipe: Any) -> None:
    """Leave Ctrl-C to the sweep, and never outlive the parent."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
