"""The kinds of job. Each carries all that it needs, and returns one file's content."""

import inspect
import io
import os
import pickle
import sys
import tempfile
import threading
import traceback
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from glb_gym.agents import Loads, Step, make_agent
from glb_gym.agents.oracles.offline import Offline
from glb_gym.agents.registry import find_agent
from glb_gym.errors import GLBError, InputError
from glb_gym.evaluation.harness import evaluate
from glb_gym.evaluation.result import Reference, Result
from glb_gym.evaluation.storage import json_bytes
from glb_gym.experiments.sweeps.fingerprints import ABSENT, code_fingerprint, digest
from glb_gym.experiments.sweeps.payload import Payload
from glb_gym.model import Scenario
from glb_gym.solvers.optimum import Optimum, solve_offline

_KINDS = ("optimum", "training", "run")

# Threads may run sweeps, but the imported modules and torch's generator are one for the process.
_ONE_AT_A_TIME = threading.Lock()


class Fault(NamedTuple):
    """Why a job gave no output."""

    message: str
    details: str = ""


class Conditions(NamedTuple):
    """What all the jobs of one sweep share.

    Attributes:
        sweep: A name that no other call of `run_sweep` has.
        code: For each kind of job, the fingerprints of the code that it is keyed with.
        timeout: The seconds that a job may take, if there is a limit.
    """

    sweep: str
    code: dict[str, dict[str, str]]
    timeout: float | None = None

    @classmethod
    def now(cls, timeout: float | None = None) -> "Conditions":
        """Return the conditions of a sweep that begins now."""
        sweep = os.urandom(16).hex()
        return cls(sweep, {kind: _code(kind, sweep) for kind in _KINDS}, timeout)


class Job(Protocol):
    """What a pool runs. It is pickled, and its `kind` is one of `Conditions.code`'s."""

    kind: ClassVar[str]

    def run(self) -> bytes:
        """Do the work, and return the content of its file."""
        ...


@dataclass(frozen=True)
class OptimumJob:
    """Solve one window's offline optimum."""

    kind: ClassVar[str] = "optimum"
    scenario: bytes

    def run(self) -> bytes:
        """Return the optimum as an .npz file."""
        scenario = _unpickled(self.scenario)
        file = io.BytesIO()
        np.savez(file, **vars(solve_offline(scenario.fleet, scenario.signals)))
        return file.getvalue()


@dataclass(frozen=True)
class TrainingJob:
    """Train one recipe with one seed."""

    kind: ClassVar[str] = "training"
    recipe: Any
    scenarios: bytes
    run_folder: Path | None = None
    """Where to keep checkpoints and logs, if the worker can reach the sweep's folder."""

    def run(self) -> bytes:
        """Return the policy file."""
        from glb_gym.training.run import train

        with tempfile.TemporaryDirectory() as scratch:
            folder = self.run_folder or Path(scratch) / "run"
            run = partial(train, self.recipe, folder, scenarios=pickle.loads(self.scenarios))
            if folder.exists():
                with suppress(InputError):  # A run that was left damaged starts afresh.
                    policy = run(resume=True)
                    make_agent(str(policy))
                    return policy.read_bytes()
            return run(overwrite=True).read_bytes()


@dataclass(frozen=True)
class RunJob:
    """Score one agent on one window. The last three fields are filled in when it is sent."""

    kind: ClassVar[str] = "run"
    scenario: bytes
    payload: Payload
    label: str
    tags: dict[str, Any]
    optimum: bytes = b""
    policy: bytes | None = None
    local: bool = True

    def run(self) -> bytes:
        """Return a results file that holds the one result."""
        tags = self.tags
        if self.policy is None:
            with self.payload.opened(self.local) as (name, settings):
                result = self._score(make_agent(name, **settings))
        else:
            with tempfile.TemporaryDirectory() as scratch:
                (file := Path(scratch, "policy.npz")).write_bytes(self.policy)
                result = self._score(make_agent(str(file)))
            tags = tags | {"policy": digest(self.policy)}
        return json_bytes([replace(result, tags={**result.tags, **tags})])

    def _score(self, agent: Any) -> Result:
        with np.load(io.BytesIO(self.optimum), allow_pickle=False) as arrays:
            optimum = Optimum(**{k: v if v.ndim else v.item() for k, v in arrays.items()})
        if type(agent) is Offline and agent.solver == "fast":
            agent = _Replay(optimum)
        scenario, reference = _unpickled(self.scenario), Reference.of(optimum)
        return evaluate(agent, scenario, name=self.label, reference=reference)


@dataclass(frozen=True)
class SeedJob:
    """Import a user's agent, to see whether it takes a seed. Even its import may hang."""

    kind: ClassVar[str] = "run"
    payload: Payload

    def run(self) -> bytes:
        """Return "seed" if it takes one, and otherwise nothing."""
        with self.payload.opened() as (name, _):
            parameters = inspect.signature(find_agent(name)).parameters
        return b"seed" if "seed" in parameters else b""


def execute(
    job: Job, conditions: Conditions, timer: AbstractContextManager[None] | None = None
) -> bytes | Fault:
    """Run a job, if this process has the code that the job was keyed with."""
    with _ONE_AT_A_TIME:
        try:
            wanted, loaded = conditions.code[job.kind], set(sys.modules)
            _require_same(wanted, _code(job.kind, conditions.sweep))
            with timer or nullcontext():
                output = job.run()
            if any(name.startswith("glb_gym.") for name in sys.modules.keys() - loaded):
                # What the job has only now imported may have been edited since the sweep began.
                _require_same(wanted, code_fingerprint(job.kind == "training"))
            return output
        except (Exception, SystemExit) as error:
            _code.cache_clear()
            kind = "" if isinstance(error, GLBError) else f"{type(error).__name__}: "
            message = " ".join([f"{kind}{error}", *getattr(error, "__notes__", ())])
            texts = [message, traceback.format_exc()]
            if folder := getattr(error, "folder", None):
                texts = [text.replace(f"{folder}{os.sep}", "") for text in texts]
            return Fault(*texts)


class _Replay:
    """The `offline` agent, handed the plan that the sweep has already solved."""

    forecast = Offline.forecast

    def __init__(self, optimum: Optimum) -> None:
        self._plan, self.shadow_prices = optimum.served, optimum.shadow_prices

    def act(self, step: Step) -> Loads:
        return Loads(self._plan[step.index])


@lru_cache(maxsize=8)
def _unpickled(scenario: bytes) -> Scenario:
    return pickle.loads(scenario)


@lru_cache(maxsize=8)
def _code(kind: str, sweep: str) -> dict[str, str]:
    """Return the fingerprints of a kind of job's code, as this process first saw it in a sweep."""
    return code_fingerprint(kind == "training")


def _require_same(wanted: dict[str, str], found: dict[str, str]) -> None:
    for name, fingerprint in wanted.items():
        if found.get(name) != fingerprint:
            raise InputError(
                f"The worker's {name} is {found.get(name, ABSENT):.24}, but the sweep began with "
                f"{fingerprint:.24}. Install the same on both, and run the sweep again."
            )
