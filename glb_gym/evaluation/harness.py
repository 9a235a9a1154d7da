"""One harness that scores every agent through the env."""

import inspect
import math
import os
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, TypeAlias

import gymnasium

from glb_gym.agents import Agent, make_agent
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.registry import WRAPPING, ConfiguredPolicy, name_of
from glb_gym.data.datasets import load_scenario
from glb_gym.data.windows import with_history
from glb_gym.envs.settings import Settings
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Driver, Episode, forecast_of
from glb_gym.evaluation.policies.classes import SB3, inherits, is_built_in
from glb_gym.evaluation.policies.inspection import training_of
from glb_gym.evaluation.policies.player import PolicyPlayer
from glb_gym.evaluation.policies.record import TrainingRecord
from glb_gym.evaluation.result import Reference, Result
from glb_gym.evaluation.scoring_warnings import warn
from glb_gym.evaluation.theorem import theorem_bound
from glb_gym.model import Forecast, Scenario
from glb_gym.solvers.optimum import optimum_of

_FAR_OUTSIDE = 5.0  # Networks overshoot [−1, 1] a little. An action beyond this is in other units.
_ROUNDING = 1e-6  # The share of an objective within which the solvers certify it.

Scorable: TypeAlias = Any
"""An agent or a policy. `prepare` checks at run time that it can be played."""


def evaluate(
    agent: Scorable | str | os.PathLike[str],
    scenario: Scenario | str | os.PathLike[str] = "synthetic",
    *,
    name: str | None = None,
    keep_allocations: bool = False,
    reference: Reference | None = None,
    progress: Callable[[int], object] | None = None,
    history_hours: float | None = None,
    env: Any = None,
    action: str | None = None,
    price_scale: float | None = None,
    forecast: Forecast | str | None = None,
    normalize: Any = None,
    wrap: Callable[[gymnasium.Env], gymnasium.Env] | str | Literal[False] | None = None,
    wrap_vec: Callable[[Any], Any] | str | Literal[False] | None = None,
    **env_options: Any,
) -> Result:
    """Run an agent or a policy through a whole scenario, and return what it cost.

    A policy plays in `EquityGLB-v0`, with the settings that it records or that you pass. A
    Stable-Baselines3 model records those of its training, and a live one brings its `VecNormalize`.

    Args:
        agent: An object with `act(step)`; a name or a file for `make_agent`; or a policy: an object
            with Stable-Baselines3's `predict`, a torch module, or a function of the observation.
        scenario: A `Scenario`, a dataset's name or a fleet file's path.
        name: What to call the agent, in place of its own name.
        keep_allocations: Whether to keep every route's MW, which takes T×N×J numbers.
        reference: The scenario's optimum, if it is already known: another run's `reference`.
        progress: Called now and then with the number of steps taken.
        history_hours: How many hours the agent is shown before the first that is scored. The
            scenario's own history is used first, and then its first hours, which are not scored.
            By default, the history that `scenario.window(start, hours, history=168)` attached.
        env: The env of training, single or vector, with any wrappers; or its id, such as
            "EquityGLBDual-v0". Its settings, its `VecNormalize` and its hours are taken as the
            policy's. Built-in agents and `.npz` policies know their own, and ignore it.
        action: The env's action mode. By default the model's own, or "allocation".
        price_scale: The $/MWh that a price action of 1 adds. By default the model's own, or 2000.
        forecast: The forecast in the observation. By default the model's own, or none.
        normalize: The `VecNormalize` of training, or its file. A frozen copy is used. False scores
            with none.
        wrap: A function that puts the Gymnasium wrappers of training around an env, or its name as
            "file.py:function". False says that those of a live model's env do not matter.
        wrap_vec: The same for Stable-Baselines3's vector wrappers, such as `VecFrameStack`.
        **env_options: Any other options of the env, such as `observation`.

    Returns:
        The run's costs in $, its footprints and its gap to the offline optimum. If the agent is
        known to have trained on some of these hours, `seen_in_training` is True, with a warning.
        It is None if the hours of training are unknown.

    Raises:
        InputError: If the agent cannot be scored as it was trained, or if `reference` is
            another scenario's. The message says what to pass.

    >>> result = evaluate("eglb", "synthetic(hours=48)")
    >>> result.objective > result.optimum
    True
    >>> cheapest = evaluate(lambda observation: [0.0] * 10, "synthetic(hours=48)", action="price")
    >>> cheapest.energy_cost < result.energy_cost
    True
    """
    began = time.perf_counter()
    scenario = load_scenario(scenario)
    if history_hours is not None:
        whole, scenario = scenario, with_history(scenario, history_hours)
        if reference is not None and scenario.steps != whole.steps:
            raise InputError(
                "history_hours leaves fewer hours to score than reference may cover. Cut the "
                "scenario with scenario.window(start, hours, history=...), and pass that."
            )
    if reference is not None:
        _check_reference(reference, scenario)
    if isinstance(agent, str | os.PathLike):
        agent = make_agent(os.fspath(agent))
    name = name or name_of(agent)
    given = {"env": env, "action": action, "price_scale": price_scale, "forecast": forecast}
    wrapping = {"normalize": normalize, "wrap": wrap, "wrap_vec": wrap_vec}
    options = {key: value for key, value in (given | wrapping).items() if value is not None}
    episode, player, training = prepare(agent, scenario, env_options | options, keep_allocations)
    seen = training.has_seen(name, scenario)
    episode.play(player, progress=progress)
    if episode.largest_action > _FAR_OUTSIDE:
        warn(
            f"{name} gave actions beyond ±{_FAR_OUTSIDE:g}, which the env clipped to "
            "[−1, 1]. An action is not in $/MWh or MW: for those, write act(step) and return "
            "Prices, Loads or an Allocation. If clipping is meant, clip in the policy."
        )
    hindsight = partial(_certified, episode.env.simulator.objectives().item(), scenario)
    forecasts = forecast_of(player), episode.env.simulator.forecast
    foreseen = [_foresight(given) for given in forecasts if given and given.sees_future]
    return Result.of(
        episode,
        agent=name,
        oracle=bool(foreseen),
        foresight=" and ".join(dict.fromkeys(foreseen)),
        hindsight=hindsight if reference is None else hindsight(reference),
        bound=_bound(agent, scenario),
        seconds=time.perf_counter() - began,
        seen_in_training=seen,
        unlike_training=training.is_unlike(scenario),
    )


def prepare(
    agent: Any, scenario: Scenario, options: Mapping[str, Any], keep_allocations: bool = False
) -> tuple[Episode, Agent | Driver, TrainingRecord]:
    """Return the episode that an agent or a policy needs, who plays it, and how it was trained.

    `options` are the env's, and `env`, `normalize`, `wrap` and `wrap_vec` as `evaluate` takes them.
    """
    if isinstance(agent, ConfiguredPolicy):
        agent, options = agent.policy, {**agent.options, **options}
    if inspect.ismethod(agent) and agent.__name__ == "predict":
        agent = agent.__self__  # Called bare, it would draw its actions at random.
    if isinstance(agent, type):
        raise InputError(f"Pass an agent, such as {agent.__name__}(), not its class.")
    if not (hasattr(agent, "act") or hasattr(agent, "predict") or callable(agent)):
        raise InputError(
            f"{agent!r} is no agent: it needs act(step) or predict(observation), or to be a "
            "function of the observation."
        )
    if "episode_hours" in options:
        raise InputError("evaluate runs a whole scenario. Cut it with scenario.window first.")
    options = {**getattr(agent, "env_options", {}), **options}
    if options.pop("history_hours", None) is not None:
        raise InputError(
            "History belongs to the scenario, so that every agent has the same. Use "
            "evaluate(..., history_hours=...) or --history-hours."
        )
    wrapping = {key: options.pop(key) for key in WRAPPING if key in options}
    env = options.pop("env", None)
    Settings(**options)
    training = training_of(agent, env)
    # A torch module may call its activation `act`.
    is_policy = not hasattr(agent, "act") or inherits(agent.act, "torch", "Module")
    if is_policy and any(record.get("per_gateway") for record in training.envs):
        raise InputError(
            "The policy was trained in the multi-agent env, so it decides for one gateway. Score "
            "glb_gym.envs.multiagent.JointPolicy(dict.fromkeys(env.possible_agents, decide), env), "
            "with the env from parallel_env, and a function such as "
            "decide = lambda seen: model.predict(seen, deterministic=True)[0]."
        )
    options = training.settings(options)
    episode = Episode(EquityGLBEnv(scenario, **options), keep_allocations)
    if not is_built_in(agent):
        _warn_of_gaps(agent, training, scenario, options | wrapping)
    if is_policy:
        return episode, PolicyPlayer(agent, episode, training, **wrapping), training
    for key in (key for key, value in wrapping.items() if value is not False):
        raise InputError(
            f"{key} is for a policy that maps observations to actions, but {name_of(agent)} has "
            f"act(step), which bypasses wrappers. Drop {key}, or score a function."
        )
    if (bypassed := training.wrappers + training.vec_wrappers) and not wrapping:
        raise InputError(
            f"env has the wrapper {bypassed[0]}, but {name_of(agent)} has act(step), which "
            "bypasses wrappers. Score a function, or pass wrap=False if it does their work itself."
        )
    if len(scenario.gateways) == 1 < len(scenario.sites) and not training.envs:
        episode.takes_flat_arrays = "action" in options
    return episode, agent, training


def _warn_of_gaps(
    agent: Any, training: TrainingRecord, scenario: Scenario, options: Mapping[str, Any]
) -> None:
    """Say where the env of scoring may differ from the one that an agent was made for."""
    subclasses = [record["env_class"] for record in training.envs if "env_class" in record]
    if subclasses and "wrap" not in options:
        warn(
            f"The model was trained on {subclasses[0]}, and is scored on glb-gym's own env. If "
            "that class changes observations or actions, pass wrappers that do so as wrap=. If "
            "not, pass wrap=False."
        )
    met_budgets = {record.get("budgets") for record in training.envs}
    is_model = inherits(agent, SB3, "BaseAlgorithm")
    if is_model and scenario.fleet.budgets is not None and met_budgets == {False}:
        warn("The model was not trained for budgets, and may miss them by far.")
    if training.is_unlike(scenario):
        warn(f"{name_of(agent)} was not trained for worst_sites={scenario.worst_sites}.")
    action = None if training.envs else options.get("action")
    if action == "price" and is_model and "price_scale" not in options:
        warn("The model does not record its price_scale, so it gets the default, 2000. Pass it.")
    checks_size = hasattr(agent, "observation_space") or hasattr(agent, "forward")
    if action in ("dual", "eased") and not (checks_size or "observation" in options):
        warn(
            f"{name_of(agent)} is shown raw observations, which no registered env with these "
            'actions shows. Pass the env that it was written for as env=, or observation="raw".'
        )


def reference_of(scenario: Scenario) -> Reference:
    """Return a scenario's offline optimum, lower bound and dual prices."""
    return Reference.of(optimum_of(scenario.fleet, scenario.signals), scenario.digest)


def _check_reference(reference: Reference, scenario: Scenario) -> None:
    """Refuse another scenario's optimum, unless it is this one's too, as with another history."""
    if not isinstance(reference, Reference):
        raise InputError(f"reference takes a result's .reference, not {reference!r:.60}.")
    if reference.digest in (None, scenario.digest):
        return
    optimum = reference_of(scenario).objective
    if not math.isclose(reference.objective, optimum, rel_tol=_ROUNDING):
        raise InputError(
            f"reference is the optimum of other hours or weights: ${reference.objective:,.2f}, "
            f"where {scenario.name!r} has ${optimum:,.2f}. Leave it out."
        )


def _certified(objective: float, scenario: Scenario, given: Reference | None = None) -> Reference:
    """Return a run's reference, having checked that the run does not beat its lower bound."""
    reference = given or reference_of(scenario)
    bound = reference.lower_bound
    if objective < bound - _ROUNDING * max(abs(bound), 1.0):
        cause = (
            "reference is another scenario's. Leave it out."
            if given
            else "the run is not feasible. Check that no wrapper alters the env's state."
        )
        raise InputError(
            f"The run cost ${objective:,.2f}, but no plan costs less than ${bound:,.2f}, so {cause}"
        )
    return reference


def _foresight(forecast: Forecast) -> str:
    return f"day-ahead {forecast.label}" if forecast.kind == "day-ahead" else forecast.label


def _bound(agent: Any, scenario: Scenario) -> float | None:
    """Theorem 1 covers the Euclidean map with a fixed rate, one worst site and no switching."""
    if scenario.switching_cost.any() or scenario.worst_sites > 1:
        return None
    if type(agent) is EGLB and agent.mirror == "euclidean" and agent.learning_rate:
        return theorem_bound(scenario, agent.learning_rate) if agent.bounds is None else None
    return None
