"""The one runner of jobs, under `glb-gym evaluate`, `benchmark` and sweeps."""

import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from glb_gym.errors import GLBError
from glb_gym.experiments.user_code import is_installed

Job = Callable[[], Any]
Label = TypeVar("Label")


class JobError(GLBError):
    """Why a job gave no output. In the job's own process, its `__cause__` is the original error.

    Attributes:
        details: The traceback, if there is one.
        line: The last line of the user's code that ran, such as "agent.py, line 3".
    """

    def __init__(self, message: str, details: str = "", line: str = "") -> None:
        super().__init__(message)
        self.details, self.line = details, line


class Pool:
    """Where jobs run. This base class runs them in this process, where a debugger can follow."""

    shares_disk = True

    def room(self) -> int:
        """Return how many jobs should be under way at once."""
        return 1

    def submit(self, job: Job, timeout: float | None) -> Future[Any]:
        """Start a job. The future's result is what `execute` returns."""
        future: Future[Any] = Future()
        future.set_result(execute(job))
        return future

    def close(self) -> None:
        """Stop whatever is still running."""


def run_jobs(
    jobs: Iterable[tuple[Label, Job] | None],
    pool: Pool | None = None,
    timeout: float | None = None,
    on_wait: Callable[[], object] = lambda: None,
) -> Iterator[tuple[Label, Any]]:
    """Yield each job's label with its output or its `JobError`, as soon as the job ends.

    A job is taken from `jobs` only when the pool has room, so it may depend on earlier outputs.
    None among them means that the next one must wait for a job that is still running.
    """
    pool = pool or Pool()
    running: dict[Future[Any], tuple[Label, float]] = {}

    def collect() -> Iterator[tuple[Label, Any]]:
        done = wait(running, 0.25, FIRST_COMPLETED).done
        pool.room()  # A cluster that has gone says so here, before its jobs count as failed.
        for future in done:
            yield running.pop(future)[0], execute(future.result)
        on_wait()

    try:
        on_wait()
        for entry in jobs:
            if entry is None:
                yield from collect()
                continue
            running[pool.submit(entry[1], timeout)] = entry[0], time.monotonic()
            while len(running) >= pool.room():
                yield from collect()
        while running:
            yield from collect()
    except KeyboardInterrupt as stop:
        for label, since in running.values():
            stop.add_note(f"Still running after {time.monotonic() - since:.0f} s: {label}")
        raise


def execute(job: Job) -> Any:
    """Return a job's output, or a `JobError` if it raises or exits. Only Ctrl-C gets past."""
    try:
        return job()
    except BaseException as error:
        causes = [error]
        while causes[-1].__cause__ not in (None, *causes):
            causes.append(causes[-1].__cause__)  # type: ignore[arg-type]
        # Ctrl-C in compiled code can surface as the cause of a SystemError.
        if any(isinstance(cause, KeyboardInterrupt) for cause in causes):
            raise KeyboardInterrupt from None
        frames = [frame for cause in causes for frame in traceback.extract_tb(cause.__traceback__)]
        users = [f for f in frames if not (f.filename.startswith("<") or is_installed(f.filename))]
        kind = "" if isinstance(error, GLBError) else f"{type(error).__name__}: "
        message = " ".join([f"{kind}{error}", *getattr(error, "__notes__", ())])
        line = f"{users[-1].filename}, line {users[-1].lineno}" if users else ""
        failure = JobError(message, traceback.format_exc(), line)
        failure.__cause__ = error
        return failure
