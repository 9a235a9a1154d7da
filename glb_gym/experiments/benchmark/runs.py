"""Playing the benchmark's windows: in this process, and on other processes where that pays."""

import math
import pickle
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import takewhile
from typing import Any, NamedTuple

from glb_gym.data.tasks import Task
from glb_gym.evaluation import totals
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.scoring_warnings import ScoringWarning, SeenInTrainingWarning, warn
from glb_gym.evaluation.summaries import Reference
from glb_gym.experiments.agent_source import AgentSource
from glb_gym.experiments.benchmark.methods import Methods
from glb_gym.experiments.benchmark.stored import Record, Stored
from glb_gym.experiments.runner import Job, JobError, Pool, run_jobs
from glb_gym.model import Scenario

WORTH_A_POOL_SECONDS = 15.0
"""Workers take some seconds to start, so less work than this stays in this process."""

_BREAKS_LIMITS = "It ends over 2% beyond a limit in some window, so its gap may be too low."

Advance = Callable[[str, float], None]
"""Takes what has just run, and the share of all the work that is done."""


@dataclass(frozen=True, eq=False)
class WindowRun:
    """One seed of one method on one window. `seed` and `number` count from 0."""

    method: str
    source: AgentSource
    seed: int
    task: Task
    number: int
    window: Scenario
    reference: Reference


class WindowScore(NamedTuple):
    """A run's result, and the warnings that it gave."""

    result: Result
    warned: list[tuple[type[Warning], str]]


def play_methods(
    methods: Methods, stored: Mapping[Task, Stored], split: str, jobs: int | None, advance: Advance
) -> tuple[list[Result], dict[tuple[str, Task], JobError]]:
    """Add the methods' records to those `stored`, and return their results and their failures."""
    runs = [
        WindowRun(name, source, seed, task, number, window, stored[task].references[number])
        for task in stored
        for name, method in methods.items()
        for seed, source in enumerate(method.get(task, ()))
        for number, window in enumerate(task.windows(split))
    ]
    player = Player(runs, advance)
    player.play(jobs)

    results: dict[tuple[str, Task], list[Result]] = defaultdict(list)
    doubts: dict[tuple[str, Task], list[str]] = defaultdict(list)
    for run in (run for run in runs if (run.method, run.task) not in player.failures):
        result, warned = player.scores[run]
        result.tags |= {"task": run.task.id, "seed": run.seed, "window": run.number}
        result.equity_blind = blind = stored[run.task].totals[run.number]
        if run.method in totals.BASELINES:
            blind[run.method] = replace(result.totals, by_site=None)
        results[run.method, run.task].append(result)
        doubts[run.method, run.task] += [text for kind, text in warned if _is_doubt(kind)]
        if result.unlike_training:
            doubts[run.method, run.task].append("It was trained only for another worst_sites.")
        if result.breaks_limits:
            doubts[run.method, run.task].append(_BREAKS_LIMITS)
    for name, task in results:
        stored[task].records[name] = Record.of(results[name, task], doubts[name, task])
    return [result for played in results.values() for result in played], player.failures


def _is_doubt(kind: type[Warning]) -> bool:
    """Tell whether a warning goes into the notes. Training on scored hours has its own mark."""
    return issubclass(kind, ScoringWarning) and not issubclass(kind, SeenInTrainingWarning)


class Player:
    """Plays runs. A method that fails on a task is not tried on it again, and spoils no other.

    Attributes:
        scores: Of the runs that finished.
        failures: The first error of each method on each task.
    """

    def __init__(self, runs: Sequence[WindowRun], advance: Advance) -> None:
        self.scores: dict[WindowRun, WindowScore] = {}
        self.failures: dict[tuple[str, Task], JobError] = {}
        self._runs, self._advance = runs, advance
        self._first_runs: dict[AgentSource, WindowRun] = {}
        self._pickled: dict[AgentSource, bytes] = {}
        self._told: set[str] = set()
        self._steps, self._done = sum(run.window.steps for run in runs), 0

    def play(self, jobs: int | None) -> None:
        """Play on `jobs` processes: by default on one for each core, if there is enough work."""
        self._play(run for run in self._left() if run.source not in self._first_runs)
        began, before = time.perf_counter(), self._done

        def is_quick(_: WindowRun) -> bool:
            seconds = time.perf_counter() - began
            needed = seconds * (self._steps - self._done) / max(self._done - before, 1)
            return seconds < WORTH_A_POOL_SECONDS / 10 or needed < WORTH_A_POOL_SECONDS

        if jobs is None:
            self._play(takewhile(is_quick, self._left()))
        if jobs != 1 and any(self._left()):
            self._play_on_workers(jobs)
        self._play(self._left())

    def _left(self) -> Iterator[WindowRun]:
        for run in self._runs:
            if run not in self.scores and (run.method, run.task) not in self.failures:
                yield run

    def _play(self, runs: Iterable[WindowRun], pool: Pool | None = None) -> None:
        for run, score in run_jobs(((run, self._job(run, pool)) for run in runs), pool):
            if isinstance(score, JobError):
                self.failures.setdefault((run.method, run.task), score)
                continue
            self.scores[run] = score
            self._first_runs.setdefault(run.source, run)
            for kind, text in score.warned:
                if text not in self._told:
                    self._told.add(text)
                    warn(text, kind)
            self._done += run.window.steps
            self._advance(f"{run.method} on {run.task.id}", self._done / self._steps)

    def _play_on_workers(self, jobs: int | None) -> None:
        """Send the agents whose first result a worker repeats. The others are left."""
        import cloudpickle

        from glb_gym.experiments.pools import open_pool

        for source in self._first_runs:
            with suppress(Exception):
                self._pickled[source] = cloudpickle.dumps(source)
        with open_pool(jobs) as pool:
            if pool.room() > 1:
                firsts = map(self._first_runs.__getitem__, self._pickled)
                twins = run_jobs(((run, self._job(run, pool)) for run in firsts), pool)
                alike = {run.source for run, twin in twins if _repeats(twin, self.scores[run])}
                self._play((run for run in self._left() if run.source in alike), pool)

    def _job(self, run: WindowRun, pool: Pool | None) -> Job:
        source = run.source if pool is None else self._pickled[run.source]
        return partial(_score, source, run.method, run.window, run.reference)


def _score(source: Any, method: str, window: Scenario, reference: Reference) -> WindowScore:
    source = _unpickled(source) if isinstance(source, bytes) else source
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScoringWarning)
        result = source.score(method, window, reference)
    result.equity_blind = {}  # These are stored, and must not be run again.
    return WindowScore(result, [(warning.category, str(warning.message)) for warning in caught])


_unpickled = lru_cache(maxsize=16)(pickle.loads)


def _repeats(twin: WindowScore | JobError, first: WindowScore) -> bool:
    """Compare a worker's result with ours. It differs if this process has changed a global."""
    return (
        isinstance(twin, WindowScore)
        and twin.result.seen_in_training == first.result.seen_in_training
        and math.isclose(twin.result.objective, first.result.objective)
    )
