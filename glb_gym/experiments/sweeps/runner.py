"""Run the jobs that a sweep's folder lacks, and gather its results."""

import heapq
import os
import queue
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from glb_gym.evaluation.result import Result
from glb_gym.evaluation.storage import json_bytes, load_results, to_frame
from glb_gym.experiments.sweeps.jobs import Conditions, Fault, SeedJob, TrainingJob
from glb_gym.experiments.sweeps.plan import Task, plan_suite
from glb_gym.experiments.sweeps.pools import Inline, Pool, open_pool
from glb_gym.experiments.sweeps.store import FAILURES, RESULTS, Store, claimed
from glb_gym.experiments.sweeps.suite import Suite, load_suite
from glb_gym.model import checks

if TYPE_CHECKING:
    import pandas as pd

Progress = Callable[[int, int], object]
_ATTEMPTS = 2


class Failure(NamedTuple):
    """A job that gave no output.

    Attributes:
        subject: The agent's label, or "The offline optimum".
        place: The scenario, the window and the seed.
        message: What went wrong.
        details: The traceback, if there is one.

    >>> Failure("mine", "synthetic, window 3", "ValueError: no idea", "").subject
    'mine'
    """

    subject: str
    place: str
    message: str
    details: str


@dataclass(frozen=True, repr=False)
class Sweep:
    """What `run_sweep` returns.

    Attributes:
        folder: Where the results are kept.
        results: A `Result` for each run, by scenario, window, agent and seed, in the suite's order.
        failures: The jobs that gave no output.
        policies: The files of the trained policies, by label and seed.
        baseline: The label from which the suite takes paired differences, if it names one.
        ran: How many jobs of each kind ("training", "optimum", "run") were done this time.
        reused: How many jobs' outputs were already in the folder.
        seconds: The time that the sweep took.
        always_run: The labels of the users' agents whose results no later sweep will reuse.

    >>> import tempfile
    >>> suite = {"agents": ["nearest"], "scenarios": ["synthetic(hours=6, sites=3)"]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sweep = run_sweep(suite, folder, jobs=1)
    >>> len(sweep.results), len(sweep.failures)
    (1, 0)
    """

    folder: Path
    results: list[Result]
    failures: list[Failure]
    policies: dict[tuple[str, int], Path]
    baseline: str | None
    ran: Counter[str]
    reused: int
    seconds: float
    always_run: tuple[str, ...] = ()

    def frame(self) -> "pd.DataFrame":
        """Return a row for each result, with its tags and metrics."""
        return to_frame(self.results)

    def __repr__(self) -> str:
        return f"<Sweep in {self.folder}: {len(self.results)} results, {len(self.failures)} failed>"


def run_sweep(
    suite: Suite | Mapping[str, Any] | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    pool: Pool | None = None,
    progress: Progress = lambda done, total: None,
    timeout: float | None = None,
) -> Sweep:
    """Run what `folder` lacks of a suite. Jobs that fail are listed, and the rest finish.

    Args:
        suite: A TOML file's path, or a dictionary with the same keys.
        folder: Where the results are kept.
        jobs: The number of local processes. By default one per core; 1 runs in this process.
        scheduler: A Dask scheduler's address, to run on its workers instead.
        pool: An open pool that several sweeps share, instead of the last two.
        progress: Called with the number of jobs settled and the number in all.
        timeout: The seconds that one job may take before it is stopped and listed as failed. By
            default there is no limit. With a limit, even `jobs=1` runs in a child process.

    Returns:
        A `Sweep`, with the results, the failures and the trained policies.

    >>> import tempfile
    >>> suite = {"agents": ["nearest", "energy"], "scenarios": ["synthetic(hours=6, sites=3)"]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     first, second = [run_sweep(suite, folder, jobs=1) for _ in range(2)]
    >>> list(first.frame()["agent"]), first.ran["run"], second.ran["run"]
    (['nearest', 'energy'], 2, 0)
    """
    began, suite = time.perf_counter(), load_suite(suite)
    if timeout is not None:
        timeout = checks.number("timeout", timeout, above=True)
    conditions, folder = Conditions.now(timeout), Path(folder)
    with nullcontext(pool) if pool else open_pool(jobs, scheduler) as opened:
        with nullcontext(opened) if opened.shares_disk else closing(Inline()) as local:
            tasks, record = plan_suite(suite, conditions, partial(_run_one, local))
        with claimed(folder):
            store = Store(folder, tasks, record)
            reused, dispatcher = len(store.paths), _Dispatcher(tasks, store, opened, conditions)
            dispatcher.run(progress)
            gathered = _gather(tasks, store, dispatcher.faults)
    seconds = time.perf_counter() - began
    always_run = tuple(dict.fromkeys(a["label"] for a in record["agents"] if not a["reusable"]))
    counts = dispatcher.ran, reused, seconds
    return Sweep(store.folder, *gathered, suite.baseline, *counts, always_run)


def _run_one(pool: Pool, job: SeedJob, conditions: Conditions) -> bytes | Fault:
    try:
        return pool.submit(job, conditions).result()
    except KeyboardInterrupt as stop:
        stop.add_note(f"Still importing: {job.payload.name}")
        raise
    except Exception as error:
        return Fault(str(error))


def _gather(
    tasks: list[Task], store: Store, faults: dict[Task, Fault]
) -> tuple[list[Result], list[Failure], dict[tuple[str, int], Path]]:
    """Write the merged results and the failures, and return them with the trained policies."""
    runs = [task for task in tasks if task.job.kind == "run"]
    stored = [store.paths[task.key] for task in runs if task.key in store.paths]
    results = [result for path in stored for result in load_results(path)]
    if results:
        store.write(RESULTS, json_bytes(results))
    failures = [Failure(t.subject, t.place, *faults[t]) for t in tasks if t in faults]
    if failures:
        notes = (f"{f.subject} ({f.place}): {f.message}\n{f.details}\n" for f in failures)
        store.write(FAILURES, "".join(notes).encode(errors="backslashreplace"))
    policies = {
        (run.subject, policy.job.recipe.seed): store.paths[policy.key]
        for run in runs
        if (policy := run.needs.get("policy"))
        and isinstance(policy.job, TrainingJob)
        and policy.key in store.paths
    }
    return results, failures, policies


class _Dispatcher:
    """Hands out tasks, longest first, as soon as those that they need are stored."""

    def __init__(self, tasks: list[Task], store: Store, pool: Pool, conditions: Conditions) -> None:
        self.faults: dict[Task, Fault] = {}
        self.ran: Counter[str] = Counter()
        self._store, self._pool, self._conditions = store, pool, conditions
        self._order = {task: index for index, task in enumerate(tasks)}
        self._ready: list[tuple[bool, float, int, Task]] = []
        self._waiting: dict[Task, list[Task]] = defaultdict(list)
        self._running: dict[Any, Task] = {}
        self._started: dict[Task, float] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._attempts: Counter[Task] = Counter()
        for task in tasks:
            if task.key not in store.paths:
                self._enqueue(task)

    def run(self, progress: Progress) -> None:
        """Return when every task is stored or has failed."""
        try:
            while self._ready or self._running:
                progress(len(self._store.paths) + len(self.faults), len(self._order))
                room = self._pool.room()
                while self._ready and len(self._running) < room:
                    self._start(heapq.heappop(self._ready)[-1])
                try:
                    self._settle(self._finished.get(timeout=0.25))
                except queue.Empty:
                    continue
            progress(len(self._order), len(self._order))
        except KeyboardInterrupt as stop:
            for future in [future for future in self._running if future.done()]:
                self._settle(future)
            for task, since in self._started.items():
                seconds = time.monotonic() - since
                stop.add_note(f"Still running after {seconds:.0f} s: {task.subject} ({task.place})")
            raise

    def _enqueue(self, task: Task) -> None:
        for need in task.needs.values():
            if need in self.faults:
                what = "Training" if need.job.kind == "training" else need.subject
                self.faults[task] = Fault(f"Not run. {what} failed.")
                return
            if need.key not in self._store.paths:
                self._waiting[need].append(task)
                return
        trains, effort = task.effort
        heapq.heappush(self._ready, (not trains, -effort, self._order[task], task))

    def _start(self, task: Task) -> None:
        inputs: dict[str, Any] = {name: self._store.read(need) for name, need in task.needs.items()}
        if task.job.kind == "training" and self._pool.shares_disk:
            inputs["run_folder"] = self._store.run_folder(task)
        if task.job.kind == "run":
            inputs["local"] = self._pool.shares_disk
        job = replace(task.job, **inputs)
        self._attempts[task] += 1
        self._started[task] = time.monotonic()
        future = self._pool.submit(job, self._conditions)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def _settle(self, future: Any) -> None:
        task = self._running[future]
        self._started.pop(task, None)
        try:
            output = future.result()
        except Exception as error:
            if self._attempts[task] < _ATTEMPTS:
                del self._running[future]
                self._enqueue(task)
                return
            output = Fault(
                "Its worker died, and again on a second try. The job may crash its process or "
                "run out of memory.",
                f"{type(error).__name__}: {error}",
            )
        if isinstance(output, Fault):
            self.faults[task] = output
        else:
            self._store.save(task, output)
            self.ran[task.job.kind] += 1
        del self._running[future]
        for follower in self._waiting.pop(task, ()):
            self._enqueue(follower)
