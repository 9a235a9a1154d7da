"""A benchmark for environmentally equitable load balancing. Importing it registers the envs."""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from glb_gym.errors import GLBError
from glb_gym.version import __version__

if TYPE_CHECKING:
    from glb_gym.agents import Agent, Allocation, Loads, Prices, Step, make_agent
    from glb_gym.data.datasets import load_scenario
    from glb_gym.data.tasks import Task, load_task
    from glb_gym.data.traces import read_trace
    from glb_gym.evaluation.episode import Episode
    from glb_gym.evaluation.harness import evaluate
    from glb_gym.evaluation.result import Result
    from glb_gym.experiments.benchmark import benchmark
    from glb_gym.model import Forecast, Impact, Model, Scenario, llama2

_IMPORTED_AT = time.time()  # A sweep must notice if the code is edited after this.

# Names are imported on first use, so that the env does not wait for pandas or a solver.
_HOMES = {
    "agents": ("Agent", "Allocation", "Loads", "Prices", "Step", "make_agent"),
    "data.datasets": ("load_scenario",),
    "data.tasks": ("Task", "load_task"),
    "data.traces": ("read_trace",),
    "evaluation.episode": ("Episode",),
    "evaluation.harness": ("evaluate",),
    "evaluation.result": ("Result",),
    "experiments.benchmark": ("benchmark",),
    "model": ("Forecast", "Impact", "Model", "Scenario", "llama2"),
}

__all__ = [
    "Agent",
    "Allocation",
    "Episode",
    "Forecast",
    "GLBError",
    "Impact",
    "Loads",
    "Model",
    "Prices",
    "Result",
    "Scenario",
    "Step",
    "Task",
    "__version__",
    "benchmark",
    "evaluate",
    "llama2",
    "load_scenario",
    "load_task",
    "make_agent",
    "read_trace",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"glb_gym.{home}"), name)
    raise AttributeError(f"module 'glb_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_DUAL = {"action": "dual", "observation": "summary", "reward": "shaped"}
_AIDED = {"action": "eased", "observation": "standings", "reward": "relative"}
# The hours of an episode and of its history, for each task in data/tasks.py with a train split.
_TASK_EPISODES = {
    "synthetic-v0": (432, 0),
    "world-v0": (432, 0),
    "cloud-v0": (336, 168),
    "unequal-v0": (432, 0),
    "steep-v0": (432, 0),
    "shocks-v0": (432, 0),
    "budgets-v0": (432, 168),
}


def _register(env_id: str, **settings: Any) -> None:
    # No max_episode_steps: a time limit would hide the terminal cost behind a truncation.
    gymnasium.register(
        env_id,
        entry_point="glb_gym.envs.single:EquityGLBEnv",
        vector_entry_point="glb_gym.envs.vector:EquityGLBVectorEnv",
        kwargs=settings,
    )


_register("EquityGLB-v0")
_register("EquityGLBDual-v0", **_DUAL)
for _task, (_hours, _history) in _TASK_EPISODES.items():
    _episodes = {"episode_hours": _hours, "history_hours": _history}
    _register(f"EquityGLB/{_task}", scenario=f"{_task}(split=train)", **_episodes, **_AIDED)
