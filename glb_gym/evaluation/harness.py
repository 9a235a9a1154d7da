"""One harness that scores every agent through the env."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from glb_gym.agents import make_agent
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.oracles.offline import optimum_of
from glb_gym.data.datasets import load_scenario
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode, forecast_of
from glb_gym.evaluation.predictors import Predictor
from glb_gym.evaluation.result import Reference, Result
from glb_gym.evaluation.theorem import theorem_bound
from glb_gym.model import Scenario


def evaluate(
    agent: Any,
    scenario: Any = "synthetic",
    *,
    name: str | None = None,
    keep_allocations: bool = False,
    reference: Reference | None = None,
    progress: Callable[[int], object] | None = None,
    **env_options: Any,
) -> Result:
    """Run an agent through a whole scenario.

    Args:
        agent: An `Agent`, a name for `make_agent`, or an object with Stable-Baselines3's `predict`.
        scenario: A `Scenario`, a dataset's name or a TOML file's path.
        name: What to call the agent, in place of its own name.
        keep_allocations: Whether to keep every route's MW, which takes T×N×J numbers.
        reference: The scenario's optimum, if it is already known.
        progress: Called now and then with the number of steps taken.
        env_options: The `action`, `price_scale` and `forecast` that a policy was trained with. The
            action mode is otherwise told from the size of the policy's actions.
    """
    began = time.perf_counter()
    scenario = load_scenario(scenario)
    agent = make_agent(agent) if isinstance(agent, str) else agent
    if "episode_hours" in env_options:
        raise InputError("evaluate runs a whole scenario. Cut it with scenario.window first.")
    env_options = getattr(agent, "env_options", {}) | env_options
    env = EquityGLBEnv(scenario, **env_options)
    player = _as_agent(agent, env, env_options.get("action"))
    episode = Episode(env, keep_allocations)
    episode.play(player, progress=progress)
    forecasts = forecast_of(player), env.core.forecast
    return Result.of(
        episode,
        agent=name or str(getattr(agent, "name", type(agent).__name__)),
        oracle=any(forecast is not None and forecast.sees_future for forecast in forecasts),
        hindsight=reference or partial(reference_of, scenario),
        bound=_bound(agent, scenario),
        seconds=time.perf_counter() - began,
    )


def reference_of(scenario: Scenario) -> Reference:
    """Return a scenario's offline optimum, lower bound and dual prices."""
    return Reference.of(optimum_of(scenario.fleet, scenario.signals))


def _as_agent(agent: Any, env: EquityGLBEnv, action: str | None) -> Any:
    if isinstance(agent, type):
        raise InputError(f"Pass an agent, such as {agent.__name__}(), not its class.")
    if hasattr(agent, "act"):
        return agent
    if hasattr(agent, "predict"):
        return Predictor(agent, env, action)
    raise InputError(f"{agent!r} is no agent: it needs act(step) or predict(observation).")


def _bound(agent: Any, scenario: Scenario) -> float | None:
    """Theorem 1 covers the Euclidean map with a fixed rate."""
    if type(agent) is EGLB and agent.mirror == "euclidean" and agent.learning_rate:
        return theorem_bound(scenario, agent.learning_rate) if agent.bounds is None else None
    return None
