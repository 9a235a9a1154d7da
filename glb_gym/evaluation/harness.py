"""One harness that scores every agent through the env."""

import inspect
import math
import os
import time
from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any, Literal, ParamSpec, Protocol, TypeAlias

import gymnasium

from glb_gym.agents import Agent, Step, make_agent
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.registry import WRAPPING, ConfiguredPolicy, name_of
from glb_gym.data.datasets import load_scenario
from glb_gym.envs.settings import ACTIONS, Settings
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import FAR_OUTSIDE, Driver, Episode, forecast_of
from glb_gym.evaluation.inspection import origin_of, with_env
from glb_gym.evaluation.origin import Origin, is_built_in, warn
from glb_gym.evaluation.predictors import Predictor
from glb_gym.evaluation.result import Reference, Result
from glb_gym.evaluation.theorem import theorem_bound
from glb_gym.evaluation.wrappers import needed
from glb_gym.model import Forecast, Scenario
from glb_gym.solvers.optimum import optimum_of

_Arguments = ParamSpec("_Arguments")
_ROUNDING = 1e-6  # The share of an objective within which the solvers certify it.


class Acting(Protocol):
    """An `Agent`, whose `act` may return any decision or action."""

    def act(self, step: Step, /) -> Any:
        """Decide a step."""
        ...


class Predicting(Protocol):
    """A policy with Stable-Baselines3's `predict`."""

    def predict(self, observation: Any, /) -> Any:
        """Return an action, or an action and a recurrent state."""
        ...


class Normalizer(Protocol):
    """Stable-Baselines3's `VecNormalize`, described so that it need not be imported."""

    def normalize_obs(self, observations: Any, /) -> Any:
        """Return observations rescaled by the statistics of training."""
        ...


Scorable: TypeAlias = Acting | Predicting | Callable[[Any], Any] | ConfiguredPolicy


def _taking_env_options(function: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    """Move keywords that the signature lacks to `env_options`, where a wrong one is explained."""
    own = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Result:
        others = {key: keywords.pop(key) for key in list(keywords) if key not in own}
        given: Any = keywords.get("env_options") or {}
        keywords["env_options"] = {**given, **others}
        return function(*arguments, **keywords)

    return checked


@_taking_env_options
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
    normalize: Normalizer | str | os.PathLike[str] | Literal[False] | None = None,
    wrap: Callable[[gymnasium.Env], gymnasium.Env] | str | Literal[False] | None = None,
    wrap_vec: Callable[[Any], Any] | str | Literal[False] | None = None,
    env_options: Mapping[str, Any] | None = None,
) -> Result:
    """Run an agent or a policy through a whole scenario, and return what it cost.

    A Stable-Baselines3 model brings the settings of its training, and a live one its
    `VecNormalize`. A model that shows signs of a wrapper that is not supplied is refused.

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
        action: The env's action mode. By default the model's own, or else the one mode that fits
            the size of the policy's actions.
        price_scale: The $/MWh that a price action of 1 adds. By default the model's own, or 2000.
        forecast: The forecast in the observation. By default the model's own, or none.
        normalize: The `VecNormalize` of training, or its file, which is unpickled. A frozen copy
            is used. False scores with none.
        wrap: A function that puts the Gymnasium wrappers of training around an env, or its name as
            "file.py:function". False says that those of a live model's env do not matter.
        wrap_vec: The same for Stable-Baselines3's vector wrappers, such as `VecFrameStack`.
        env_options: Any other options of the env, such as `reward`. Each may also be given as a
            keyword of its own.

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
    episode, player, origin = prepare(
        agent, scenario, {**(env_options or {}), **options}, keep_allocations
    )
    seen = origin.has_seen(name, scenario)
    episode.play(player, progress=progress)
    if episode.largest_action > FAR_OUTSIDE:
        warn(
            f"{name} gave actions beyond ±{FAR_OUTSIDE:g}, which the env clipped to "
            "[−1, 1]. An action is not in $/MWh or MW: for those, write act(step) and return "
            "Prices, Loads or an Allocation. If clipping is meant, clip in the policy."
        )
    hindsight = partial(_certified, episode.env.simulator.objectives().item(), scenario)
    forecasts = forecast_of(player), episode.env.simulator.forecast
    foreseen = [_foresight(one) for one in forecasts if one is not None and one.sees_future]
    return Result.of(
        episode,
        agent=name,
        oracle=bool(foreseen),
        foresight=" and ".join(dict.fromkeys(foreseen)),
        hindsight=hindsight if reference is None else hindsight(reference),
        bound=_bound(agent, scenario),
        seconds=time.perf_counter() - began,
        seen_in_training=seen,
    )


def with_history(scenario: Scenario, hours: float, name: str = "history_hours") -> Scenario:
    """Return a scenario with this much history, taken from its first hours where it has less."""
    first = max(scenario.steps_before(hours, name) - scenario.history_steps, 0)
    if first >= scenario.steps:
        raise InputError(
            f"{name}={hours:g} leaves none of the {scenario.hours:g} hours of {scenario.name} to "
            "score. Ask for less history, or use a longer scenario."
        )
    return scenario.window(first, (scenario.steps - first) * scenario.step_hours, history=hours)


def prepare(
    agent: Any, scenario: Scenario, options: Mapping[str, Any], keep_allocations: bool = False
) -> tuple[Episode, Agent | Driver, Origin]:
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
    origin = origin_of(agent)
    if env is not None and not is_built_in(agent):
        origin = with_env(origin, env)
    if hasattr(agent, "env_options") and not is_built_in(agent):
        origin.records = [*origin.records, {"settings": agent.env_options}]
    options = origin.settings(options)
    if origin.env_class and "wrap" not in wrapping:
        warn(
            f"The model was trained on {origin.env_class}, and is scored on glb-gym's own env. If "
            "that class changes observations or actions, pass wrappers that do so as wrap=. If "
            "not, pass wrap=False."
        )
    met_budgets = [record.get("budgets") for record in origin.records]
    if origin.model and scenario.fleet.budgets is not None and met_budgets and not any(met_budgets):
        warn("The model was not trained for budgets, and may miss them by far.")
    if not hasattr(agent, "act"):
        predictor = Predictor(agent, origin, scenario, options | wrapping, keep_allocations)
        _check_dual(agent, predictor.episode, options)
        return predictor.episode, predictor, origin
    for key in (key for key, value in wrapping.items() if value is not False):
        raise InputError(
            f"{key} is for a policy that maps observations to actions, but {name_of(agent)} has "
            f"act(step), which bypasses wrappers. Drop {key}, or score a function."
        )
    if (bypassed := needed(origin.wrappers) + origin.vec_wrappers) and not wrapping:
        raise InputError(
            f"env has the wrapper {bypassed[0].name}, but {name_of(agent)} has act(step), which "
            "bypasses wrappers. Score a function, or pass wrap=False if it does their work itself."
        )
    modes = None if "action" in options else ACTIONS
    episode = Episode(EquityGLBEnv(scenario, **options), keep_allocations, modes)
    _check_dual(agent, episode, options)
    return episode, agent, origin


def _check_dual(agent: Any, episode: Episode, options: Mapping[str, Any]) -> None:
    """Say which observation goes with dual actions, unless the policy would refuse a wrong one."""
    sized = hasattr(agent, "observation_space") or hasattr(agent, "forward") or is_built_in(agent)
    if episode.env.simulator.settings.action == "dual" and not (sized or "observation" in options):
        warn(
            f"{name_of(agent)} is shown raw observations, but EquityGLBDual-v0 shows summaries. If "
            'it was written for that env, pass env="EquityGLBDual-v0". If not, observation="raw".'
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
    """Theorem 1 covers the Euclidean map with a fixed rate, and costs that couple no steps."""
    if scenario.switching_cost.any():
        return None
    if type(agent) is EGLB and agent.mirror == "euclidean" and agent.learning_rate:
        return theorem_bound(scenario, agent.learning_rate) if agent.bounds is None else None
    return None
