"""The three kinds of job. Each carries all that it needs, and returns one file's content."""

import io
import pickle
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from glb_gym.agents import Allocation, Step, make_agent
from glb_gym.agents.oracles.offline import Offline
from glb_gym.errors import GLBError, InputError
from glb_gym.evaluation.harness import evaluate
from glb_gym.evaluation.result import Reference
from glb_gym.evaluation.storage import json_bytes
from glb_gym.experiments.sweeps.fingerprints import code_fingerprints, digest, module_fingerprints
from glb_gym.model import Scenario
from glb_gym.solvers.optimum import Optimum, solve_offline

POLICY_FILE = "policy.npz"

# A cluster's worker may have several threads, but torch's generator is one for the whole process.
_ONE_AT_A_TIME = threading.Lock()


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


class Payload(NamedTuple):
    """An agent, with the files that it needs."""

    name: str
    """As `make_agent` takes it. A file's path is one of `files`."""
    settings: dict[str, Any]
    files: dict[str, bytes] = {}  # noqa: RUF012 (never changed)
    file_settings: tuple[str, ...] = ()
    """The settings whose values are among `files`."""
    modules: dict[str, str] = {}  # noqa: RUF012
    """The fingerprints of the other modules that it imports."""

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Build the agent from a scratch copy of its files."""
        if not self.files:
            yield make_agent(self.name, **self.settings)
            return
        with tempfile.TemporaryDirectory() as scratch:
            for name, content in self.files.items():
                path = Path(scratch, name)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            own = self.name.rsplit(":", 1)[0] in self.files
            paths = {key: str(Path(scratch, self.settings[key])) for key in self.file_settings}
            known = set(sys.modules)
            try:
                name = str(Path(scratch, self.name)) if own else self.name
                yield make_agent(name, **self.settings | paths)
            except Exception as error:
                if isinstance(error, FileNotFoundError) or isinstance(error.__cause__, OSError):
                    error.add_note("A sweep runs a copy of the agent. List what it reads in files.")
                error.scratch = scratch  # type: ignore[attr-defined]
                raise
            finally:
                for module in sys.modules.keys() - known:
                    if str(getattr(sys.modules[module], "__file__", "")).startswith(scratch):
                        del sys.modules[module]


@dataclass(frozen=True)
class RunJob:
    """Score one agent on one window. The outputs of the jobs that it waits for come last."""

    kind: ClassVar[str] = "run"
    scenario: bytes
    payload: Payload
    label: str
    tags: dict[str, Any]
    optimum: bytes = b""
    policy: bytes | None = None

    def run(self) -> bytes:
        """Return a results file that holds the one result."""
        payload, tags = self.payload, self.tags
        _require_same(payload.modules, module_fingerprints(payload.modules))
        if self.policy is not None:
            payload = Payload(POLICY_FILE, {}, {POLICY_FILE: self.policy})
            tags = tags | {"policy": digest(self.policy)}
        with np.load(io.BytesIO(self.optimum), allow_pickle=False) as arrays:
            optimum = Optimum(**{k: v if v.ndim else v.item() for k, v in arrays.items()})
        with payload.opened() as agent:
            if type(agent) is Offline and agent.solver == "fast":
                agent = _Replay(optimum)
            scenario, reference = _unpickled(self.scenario), Reference.of(optimum)
            result = evaluate(agent, scenario, name=self.label, reference=reference)
        return json_bytes([replace(result, tags=tags)])


Job = OptimumJob | TrainingJob | RunJob


class Fault(NamedTuple):
    """Why a job gave no output."""

    message: str
    details: str = ""


def execute(job: Job, code: dict[str, str]) -> bytes | Fault:
    """Run a job, if this process has the `code` that the job was keyed with."""
    with _ONE_AT_A_TIME:
        try:
            _require_same(code, code_fingerprints()[job.kind])
            return job.run()
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, GLBError) else f"{type(error).__name__}: "
            message = " ".join([f"{kind}{error}", *getattr(error, "__notes__", ())])
            texts = message, traceback.format_exc()
            scratch = getattr(error, "scratch", None)
            return Fault(*(t.replace(f"{scratch}/", "") if scratch else t for t in texts))


class _Replay:
    """The `offline` agent, handed the plan that the sweep has already solved."""

    forecast = Offline.forecast

    def __init__(self, optimum: Optimum) -> None:
        self._plan, self.shadow_prices = optimum.served, optimum.shadow_prices

    def act(self, step: Step) -> Allocation:
        return step.serving(self._plan[step.index])


@lru_cache(maxsize=8)
def _unpickled(scenario: bytes) -> Scenario:
    return pickle.loads(scenario)


def _require_same(wanted: dict[str, str], found: dict[str, str]) -> None:
    for name, fingerprint in wanted.items():
        if found.get(name) != fingerprint:
            raise InputError(
                f"The worker's {name} is {found.get(name, 'absent'):.16}, but the sweep began with "
                f"{fingerprint:.16}. Install the same on both, or restart the workers."
            )
