"""One harness that scores every agent through the env."""

import copy
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from glb_gym.agents import Allocation, Step, make_agent
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.oracles.offline import optimum_of
from glb_gym.data.datasets import load_scenario
from glb_gym.envs.actions import Decision
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.predictors import Predictor
from glb_gym.evaluation.result import Reference, Result, ScenarioInfo
from glb_gym.evaluation.theorem import theorem_bound
from glb_gym.model import Scenario
from glb_gym.model.compiled import Array
from glb_gym.model.forecast import Forecast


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
    declared = getattr(player, "forecast", None)
    forecast = Forecast.of(declared) if isinstance(declared, Forecast | str) else None
    trajectories = _play(player, env, forecast, keep_allocations, progress)

    episodes = env.core.episodes
    energy_cost, quality_cost, unserved_cost = episodes.costs[0].tolist()
    return Result(
        agent=name or str(getattr(agent, "name", type(agent).__name__)),
        oracle=any(f is not None and f.sees_future for f in (forecast, env.core.forecast)),
        scenario=ScenarioInfo.of(scenario),
        objective=env.core.objectives().item(),
        energy_cost=energy_cost,
        quality_cost=quality_cost,
        unserved_cost=unserved_cost,
        carbon=episodes.footprints[0, 0],
        water=episodes.footprints[0, 1],
        hindsight=reference or partial(reference_of, scenario),
        bound=_bound(agent, scenario),
        seconds=time.perf_counter() - began,
        **trajectories,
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


def _play(
    agent: Any,
    env: EquityGLBEnv,
    forecast: Forecast | None,
    keep_allocations: bool,
    progress: Callable[[int], object] | None,
) -> dict[str, Any]:
    """Play one episode. The agent gets copies, filled step by step, so it can see nothing later."""
    scenario, episodes = env.scenario, env.core.episodes
    fleet, steps, table = copy.deepcopy(scenario.fleet), scenario.steps, scenario.signals.table
    foresee = None if forecast is None else partial(_foresee, scenario, forecast)
    seen = np.zeros_like(table)
    served = np.empty((steps, *episodes.served.shape[1:]))
    allocations = np.empty((steps, *scenario.allowed.shape)) if keep_allocations else None
    shadow_prices = np.full((steps, *episodes.footprints.shape[1:]), np.nan)
    footprints, loads = episodes.footprints[0], episodes.served[0]

    observation, _ = env.reset()
    if hasattr(agent, "reset"):
        agent.reset(fleet, steps)
    for index in range(steps):
        seen[index] = table[index]
        step = Step(fleet, steps, seen[: index + 1], footprints.copy(), observation, foresee)
        decision = agent.act(step)
        if not isinstance(decision, Decision):
            if decision is None:
                raise InputError("The agent's act returned None. Return Prices or an Allocation.")
            decision = Allocation(decision)
        observation, _, _, _, info = env.step(decision)
        served[index] = loads
        if allocations is not None:
            allocations[index] = info["allocation"]
        prices = getattr(agent, "shadow_prices", None)
        if getattr(prices, "shape", None) == footprints.shape:
            shadow_prices[index] = prices
        if progress is not None and (index % 16 == 15 or index == steps - 1):
            progress(index + 1)

    left = scenario.demand.sum(axis=1) - served.sum(axis=(1, 2))
    return {
        "served": served,
        "unserved": np.where(left > 1e-9 * scenario.demand.sum(axis=1), left, 0.0),
        "allocations": allocations,
        "shadow_prices": shadow_prices if np.isfinite(shadow_prices).all() else None,
    }


def _foresee(scenario: Scenario, forecast: Forecast, index: int) -> Array:
    leads = forecast.leads(scenario.step_hours, scenario.steps - index)
    first, now = np.array([0]), np.array([index])
    return forecast.predict(scenario.signals, scenario.step_hours, first, now, leads)[0]


def _bound(agent: Any, scenario: Scenario) -> float | None:
    """Theorem 1 covers the Euclidean map with a fixed rate."""
    if type(agent) is EGLB and agent.mirror == "euclidean" and agent.learning_rate:
        return theorem_bound(scenario, agent.learning_rate) if agent.bounds is None else None
    return None
