"""The work of a sweep's jobs. Each is given all that it needs, and returns one file's content."""

import inspect
import io
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from glb_gym.agents import Loads, Step, make_agent
from glb_gym.agents.oracles.offline import Offline
from glb_gym.agents.registry import find_agent
from glb_gym.errors import InputError
from glb_gym.evaluation.result import Reference
from glb_gym.evaluation.storage import json_bytes
from glb_gym.experiments.agent_source import AgentSource
from glb_gym.experiments.fingerprints import code_fingerprint, digest
from glb_gym.experiments.sweeps.agent_files import AgentFiles
from glb_gym.model import Scenario
from glb_gym.solvers.optimum import Optimum, solve_offline

# Threads may run sweeps, but the imported modules and torch's generator are one for the process.
_ONE_AT_A_TIME = threading.Lock()


def solve(scenario: Scenario) -> bytes:
    """Return one window's offline optimum as an .npz file."""
    file = io.BytesIO()
    np.savez(file, **vars(solve_offline(scenario.fleet, scenario.signals)))
    return file.getvalue()


def train(recipe: Any, scenarios: Any, folder: Path | None = None) -> bytes:
    """Return a recipe's policy file. Its checkpoints and logs are kept in `folder`, if given."""
    from glb_gym.training import run

    with tempfile.TemporaryDirectory() as scratch:
        folder = folder or Path(scratch, "run")
        start = partial(run.train, recipe, folder, scenarios=scenarios)
        if folder.exists():
            with suppress(InputError):  # A run that was left damaged starts afresh.
                policy = start(resume=True)
                make_agent(str(policy))
                return policy.read_bytes()
        return start(overwrite=True).read_bytes()


def score(
    name: str,
    settings: dict[str, Any],
    files: AgentFiles,
    label: str,
    scenario: Scenario,
    tags: dict[str, Any],
    optimum: bytes,
    policy: bytes | None = None,
) -> bytes:
    """Return a results file with the run of a named agent, or of a trained `policy`."""
    with np.load(io.BytesIO(optimum), allow_pickle=False) as arrays:
        plan = Optimum(**{k: v if v.ndim else v.item() for k, v in arrays.items()})
    with files.opened() as locate, tempfile.TemporaryDirectory() as scratch:
        source = AgentSource(locate(name), {key: locate(value) for key, value in settings.items()})
        if policy is not None:
            (file := Path(scratch, "policy.npz")).write_bytes(policy)
            source, tags = AgentSource(str(file)), tags | {"policy": digest(policy)}
        elif name == "offline" and not settings:
            source = AgentSource(_SolvedPlan(plan))
        result = source.score(label, scenario, Reference.of(plan))
    result.tags |= tags
    return json_bytes([result])


def takes_seed(name: str, files: AgentFiles) -> bool:
    """Import a user's agent, to see whether it takes a seed. Even its import may hang."""
    with files.opened() as locate:
        return "seed" in inspect.signature(find_agent(locate(name))).parameters


def with_code(code: dict[str, str], sweep: str, work: Callable[..., Any], **inputs: Any) -> Any:
    """Do a job's work, if this process has the code that went into the job's key."""
    with _ONE_AT_A_TIME:
        _require_code(tuple(code.items()), sweep)
        loaded = set(sys.modules)
        output = work(**inputs)
        if any(name.startswith("glb_gym.") for name in sys.modules.keys() - loaded):
            # What the job has only now imported may have been edited since the sweep began.
            _require_code.__wrapped__(tuple(code.items()), sweep)
        return output


@lru_cache(maxsize=64)
def _require_code(code: tuple[tuple[str, str], ...], sweep: str) -> None:
    """Compare this process's code with a sweep's. The cache does that once in each sweep."""
    found = code_fingerprint(dict(code).keys() - {"python", "glb-gym"})
    for name, fingerprint in code:
        if found[name] != fingerprint:
            raise InputError(
                f"The worker's {name} is {found[name]:.24}, but the sweep began with "
                f"{fingerprint:.24}. Install the same on both, and run the sweep again."
            )


class _SolvedPlan:
    """The `offline` agent, handed the plan that the sweep has already solved."""

    forecast = Offline.forecast

    def __init__(self, optimum: Optimum) -> None:
        self._plan, self.shadow_prices = optimum.served, optimum.shadow_prices

    def act(self, step: Step) -> Loads:
        return Loads(self._plan[step.index])
