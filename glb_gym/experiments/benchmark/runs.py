"""Playing members on windows: here, and on the sweeps' worker processes where that pays."""

import math
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from glb_gym.data.tasks import Task
from glb_gym.evaluation.harness import evaluate
from glb_gym.evaluation.origin import ScoringWarning, warn
from glb_gym.evaluation.result import Result
from glb_gym.evaluation.summaries import Reference
from glb_gym.experiments.benchmark.methods import Member
from glb_gym.model import Scenario

if TYPE_CHECKING:
    from glb_gym.experiments.sweeps.jobs import Conditions
    from glb_gym.experiments.sweeps.pools import Pool

WORTH_A_POOL_SECONDS = 15.0
"""Workers take some seconds to start, so less work than this stays in this process."""


@dataclass(frozen=True, eq=False)
class Run:
    """One seed of one method on one window."""

    method: str
    member: Member
    task: Task
    window: Scenario
    reference: Reference


class Outcome(NamedTuple):
    """A run's result, and the warnings that it gave."""

    result: Result
    warned: list[tuple[type[Warning], str]]


def score(method: str, member: Member, window: Scenario, reference: Reference) -> Outcome:
    """Evaluate a member against a known optimum."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScoringWarning)
        result = evaluate(member.agent(method), window, reference=reference)
    result.equity_blind = {}  # These are stored, and must not be run again.
    return Outcome(result, [(one.category, str(one.message)) for one in caught])


@dataclass(frozen=True)
class WindowJob:
    """A run, as a worker takes it."""

    kind: ClassVar[str] = "run"
    method: str
    member: bytes
    window: Scenario
    reference: Reference

    def run(self) -> bytes:
        """Return the pickled outcome."""
        member = _unpickled(self.member)
        return pickle.dumps(score(self.method, member, self.window, self.reference))


@lru_cache(maxsize=16)
def _unpickled(member: bytes) -> Member:
    return pickle.loads(member)


class Player:
    """Plays runs. A method that fails on a task is not tried on it again, and spoils no other.

    Args:
        runs: What to play.
        advance: Called with what has just run, and the share of all the steps that is done.

    Attributes:
        outcomes: Of the runs that finished.
        failures: The first error of each method on each task.
    """

    def __init__(self, runs: Sequence[Run], advance: Callable[[str, float], None]) -> None:
        self.outcomes: dict[Run, Outcome] = {}
        self.failures: dict[tuple[str, Task], Exception] = {}
        self._runs, self._advance = runs, advance
        self._told: set[str] = set()
        self._steps, self._done = sum(run.window.steps for run in runs), 0

    def play(self, jobs: int | None) -> None:
        """Play on `jobs` processes: by default on one for each core, if there is enough work."""
        trials = self._try_each_member()
        began, before = time.perf_counter(), self._done
        for run in self._left(self._runs):
            seconds = time.perf_counter() - began
            needed = seconds * (self._steps - self._done) / max(self._done - before, 1)
            is_slow = seconds > WORTH_A_POOL_SECONDS / 10 and needed > WORTH_A_POOL_SECONDS
            if jobs != 1 and (jobs or is_slow):
                self._play_on_workers(trials, jobs)
                jobs = 1
            if run not in self.outcomes:
                self._play_here(run)

    def _try_each_member(self) -> dict[Member, Run]:
        """Play one window with each, so that a method that can play no task is refused at once."""
        trials: dict[Member, Run] = {}
        for run in self._left(self._runs):
            if run.member not in trials and self._play_here(run):
                trials[run.member] = run
        viable = {run.method for run in self._runs if (run.method, run.task) not in self.failures}
        for (method, _), error in self.failures.items():
            if method not in viable:
                raise error
        return trials

    def _left(self, runs: Iterable[Run]) -> Iterator[Run]:
        for run in runs:
            if run not in self.outcomes and (run.method, run.task) not in self.failures:
                yield run

    def _play_here(self, run: Run) -> bool:
        try:
            outcome = score(run.method, run.member, run.window, run.reference)
        except Exception as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # Ctrl-C in compiled code.
                raise KeyboardInterrupt from None
            error.add_note(f"While scoring {run.method} on {run.task.id}.")
            self.failures.setdefault((run.method, run.task), error)
            return False
        self._keep(run, outcome)
        return True

    def _keep(self, run: Run, outcome: Outcome) -> None:
        self.outcomes[run] = outcome
        for kind, text in outcome.warned:
            if text not in self._told:
                self._told.add(text)
                if kind is ScoringWarning:
                    warn(text)
                else:
                    warnings.warn(text, kind, stacklevel=1)
        self._done += run.window.steps
        self._advance(f"{run.method} on {run.task.id}", self._done / self._steps)

    def _play_on_workers(self, trials: dict[Member, Run], jobs: int | None) -> None:
        """Send the members that a worker plays just as this process does. All else is left."""
        import cloudpickle

        from glb_gym.experiments.sweeps.jobs import Conditions
        from glb_gym.experiments.sweeps.pools import open_pool

        packed = {}
        for member in trials:
            with suppress(Exception):
                packed[member] = cloudpickle.dumps(member)
        with open_pool(jobs) as pool:
            if pool.room() == 1:
                return
            conditions = Conditions.now()
            twins = _outcomes(pool, conditions, [trials[member] for member in packed], packed)
            alike = {run.member for run, twin in twins if _agree(twin, self.outcomes[run])}
            portable = [run for run in self._left(self._runs) if run.member in alike]
            portable.sort(key=lambda run: -run.window.steps)
            for run, outcome in _outcomes(pool, conditions, portable, packed):
                self._keep(run, outcome)


def _outcomes(
    pool: "Pool", conditions: "Conditions", runs: Sequence[Run], packed: dict[Member, bytes]
) -> Iterator[tuple[Run, Outcome]]:
    """Yield the runs that a pool finishes. One that fails there ends its member's on that task."""
    waiting, failed = deque(runs), set()
    running: dict[Any, Run] = {}
    while waiting or running:
        while waiting and len(running) < 2 * pool.room():
            run = waiting.popleft()
            if (run.member, run.task) not in failed:
                job = WindowJob(run.method, packed[run.member], run.window, run.reference)
                running[pool.submit(job, conditions)] = run
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            run = running.pop(future)
            try:
                outcome = pickle.loads(future.result())
            except Exception:  # A fault, or a lost worker. Playing it here will show the cause.
                failed.add((run.member, run.task))
            else:
                yield run, outcome


def _agree(one: Outcome, other: Outcome) -> bool:
    """A copy may differ, if it draws at random or reads a global that this process has changed."""
    same_marks = one.result.seen_in_training == other.result.seen_in_training
    return same_marks and math.isclose(one.result.objective, other.result.objective)
