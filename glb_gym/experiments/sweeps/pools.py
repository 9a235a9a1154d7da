"""Where jobs run: in this process, on joblib's worker processes, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any, Protocol

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from glb_gym.errors import InputError, MissingExtraError
from glb_gym.experiments.sweeps.fingerprints import code_fingerprints
from glb_gym.experiments.sweeps.jobs import Fault, Job, execute
from glb_gym.model import checks

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 120.0

_THREAD_LIMITS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool(Protocol):
    """Runs jobs. A future's result is what `execute` returns, and its exception a lost worker."""

    shares_disk: bool

    def room(self) -> int:
        """Return how many jobs should be under way at once."""

    def submit(self, job: Job) -> Any:
        """Start a job, and return its future."""

    def close(self) -> None:
        """Stop whatever is still running."""


@contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """Open `jobs` local processes (one per core by default), or a Dask scheduler's workers."""
    if scheduler is not None and jobs is not None:
        raise InputError("jobs counts local processes, and scheduler names a cluster. Give one.")
    pool: Pool
    if scheduler is not None:
        pool = Cluster(scheduler)
    else:
        count = joblib.cpu_count() if jobs is None else checks.whole("jobs", jobs)
        pool = Inline() if jobs == 1 else Processes(count)
    with closing(pool):
        yield pool


class Inline:
    """This process, where a debugger can follow the job."""

    shares_disk = True

    def room(self) -> int:
        return 1

    def submit(self, job: Job) -> Future[bytes | Fault]:
        future: Future[bytes | Fault] = Future()
        future.set_result(execute(job, code_fingerprints()[job.kind]))
        return future

    def close(self) -> None:
        pass


class Processes:
    """One executor for each process, so that a crash takes no other job with it."""

    shares_disk = True

    def __init__(self, count: int) -> None:
        self._count = count
        self._workers: list[tuple[Any, Future[bytes | Fault]]] = []

    def room(self) -> int:
        return self._count

    def submit(self, job: Job) -> Future[bytes | Fault]:
        idle = next((worker for worker in self._workers if worker[1].done()), None)
        arguments = execute, job, code_fingerprints()[job.kind]
        if idle:
            executor = idle[0]
            try:
                future = executor.submit(*arguments)
            except RuntimeError:  # Its process has died.
                executor.shutdown(kill_workers=True)
                self._workers.remove(idle)
                return self.submit(job)
            self._workers.remove(idle)
        else:
            executor = ProcessPoolExecutor(
                1, initializer=_start_worker, initargs=(os.getpid(),), env=_THREAD_LIMITS
            )
            with _interrupts_blocked():
                future = executor.submit(*arguments)
        self._workers.append((executor, future))
        return future

    def close(self) -> None:
        for executor, _ in self._workers:
            executor.shutdown(kill_workers=True)


class Cluster:
    """The workers of a Dask scheduler."""

    shares_disk = False

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise MissingExtraError("A sweep on a cluster", "cluster") from None
        if not address.rpartition(":")[2].isdigit():
            raise InputError(f"Give the scheduler as tcp://HOST:PORT, not as {address!r}.")
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, or "
                "start one with: dask scheduler"
            ) from None
        self._address, self._workers = address, 0
        self._counted, self._staffed = -float("inf"), time.monotonic()

    def room(self) -> int:
        now = time.monotonic()
        if now - self._counted > 1:
            if self._client.status != "running":
                raise self._stopped("is no longer answering")
            self._workers, self._counted = len(self._client.nthreads()), now
            self._staffed = now if self._workers else self._staffed
            if now - self._staffed > WORKERLESS_SECONDS:
                raise self._stopped(f"has had no worker for {WORKERLESS_SECONDS:g} seconds")
        return 2 * self._workers  # A second job waits at each worker, to hide the round trip.

    def submit(self, job: Job) -> Any:
        with warnings.catch_warnings():
            # Data that travels inside the job, unlike scattered data, survives a worker's death.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"{job.kind}-{os.urandom(16).hex()}"
            return self._client.submit(execute, job, code_fingerprints()[job.kind], key=key)

    def close(self) -> None:
        # A client that is closed while it tries to reconnect logs a traceback.
        log = logging.getLogger("distributed.client")
        before, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = before

    def _stopped(self, problem: str) -> OSError:
        return OSError(
            f"The scheduler at {self._address} {problem}. Finished jobs are stored: mend the "
            "cluster and run the same command again."
        )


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


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the sweep, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
