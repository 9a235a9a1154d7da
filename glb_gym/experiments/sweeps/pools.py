"""Where jobs run: in this process, on joblib's worker processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import queue
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, Protocol

import joblib

from glb_gym.errors import InputError, MissingExtraError
from glb_gym.experiments.sweeps.imports import runs_outdated_code
from glb_gym.experiments.sweeps.jobs import Conditions, Fault, Job, execute
from glb_gym.experiments.sweeps.workers import Worker
from glb_gym.model import checks

CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 120.0
MAX_PROCESSES = max(32, 4 * (os.cpu_count() or 1))

_cluster_thread = threading.local()


class Pool(Protocol):
    """Runs jobs. A future's result is what `execute` returns, and its exception a lost worker."""

    shares_disk: bool

    def room(self) -> int:
        """Return how many jobs should be under way at once."""

    def submit(self, job: Job, conditions: Conditions) -> Any:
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
        if jobs is not None and count > MAX_PROCESSES:
            raise InputError(
                f"jobs={count:,} would exhaust this machine. Give at most {MAX_PROCESSES}, or use "
                "a cluster."
            )
        pool = Inline() if jobs == 1 else Processes(count)
    with closing(pool):
        yield pool


class Inline:
    """This process, where a debugger can follow the job.

    A child process takes its place if a job must be stoppable, or if the code here is out of date.
    """

    shares_disk = True

    def __init__(self) -> None:
        self._child = Processes(1)
        self._sweep, self._outdated = "", False

    def room(self) -> int:
        return 1

    def submit(self, job: Job, conditions: Conditions) -> Future[bytes | Fault]:
        if self._sweep != conditions.sweep:
            self._sweep, self._outdated = conditions.sweep, runs_outdated_code()
        if self._outdated or conditions.timeout is not None:
            return self._child.submit(job, conditions)
        future: Future[bytes | Fault] = Future()
        future.set_result(execute(job, conditions))
        return future

    def close(self) -> None:
        self._child.close()


class Processes:
    """Child processes that share nothing, so that a crash takes no other job with it."""

    shares_disk = True

    def __init__(self, count: int) -> None:
        self._workers = [Worker() for _ in range(count)]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads, self._closed = ThreadPoolExecutor(count), threading.Event()

    def room(self) -> int:
        return len(self._workers)

    def submit(self, job: Job, conditions: Conditions) -> Future[bytes | Fault]:
        return self._threads.submit(self._run, pickle.dumps(job), conditions)

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.stop()

    def _run(self, job: bytes, conditions: Conditions) -> bytes | Fault:
        worker = self._idle.get()
        try:
            return worker.run(job, conditions, self._closed.is_set)
        finally:
            self._idle.put(worker)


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
        # A second job waits at each worker, to hide the round trip. An adaptive cluster starts
        # workers only for jobs that are waiting.
        return 2 * max(self._workers, 1)

    def submit(self, job: Job, conditions: Conditions) -> Any:
        with warnings.catch_warnings():
            # Data that travels inside the job, unlike scattered data, survives a worker's death.
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"{job.kind}-{os.urandom(16).hex()}"
            return self._client.submit(_run_on_cluster, pickle.dumps(job), conditions, key, key=key)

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


def _run_on_cluster(job: bytes, conditions: Conditions, key: str) -> bytes | Fault:
    """Run a job in a child of the Dask worker, which can be stopped and can load newer code."""
    from distributed import get_worker

    host = get_worker()

    def cancelled() -> bool:
        task = host.state.tasks.get(key)
        return task is None or task.state == "cancelled" or host.status.name.startswith("clos")

    # A daemon may have no children, lest they outlive it. Ours end with their parent.
    multiprocessing.current_process().daemon = False
    if not hasattr(_cluster_thread, "worker"):
        _cluster_thread.worker = Worker()
    return _cluster_thread.worker.run(job, conditions, cancelled)
