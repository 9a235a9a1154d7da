"""A user's Gymnasium wrappers around an episode, checked against those of training."""

import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers import NormalizeObservation, vector

from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode
from glb_gym.evaluation.origin import Layer

Env = gymnasium.Env[Any, Any]

# These change neither what a policy sees nor what its actions do. Nor does any `RewardWrapper`.
_HARMLESS = {
    "Autoreset",
    "ClipAction",
    "DictInfoToList",
    "HumanRendering",
    "LinearReward",
    "MORecordEpisodeStatistics",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
}


class OneEpisode(gymnasium.Wrapper):
    """Keeps an episode's record from the wrappers around it, which may reset when it ends."""

    env: Episode
    _last: tuple[Any, float, bool, bool, dict[str, Any]]

    def __init__(self, episode: Episode, time_limit: int | None) -> None:
        super().__init__(episode)
        self._time_limit = time_limit

    @property
    def spec(self) -> EnvSpec:  # type: ignore[override]
        """Tell wrappers such as `TimeAwareObservation` the time limit of training, if any."""
        return EnvSpec("EquityGLB-v0", max_episode_steps=self._time_limit)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin the episode, unless it has been played."""
        if self.env.finished:
            return self._last[0], {}
        if self.env.taken:
            raise ended_early(self.env)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take a step, if one is left."""
        if self.env.finished:
            return self._last[0], 0.0, True, False, {}
        self._last = self.env.step(action)
        return self._last


def ended_early(episode: Episode) -> InputError:
    """Return the refusal of wrappers that cut an episode short."""
    return InputError(
        f"A wrapper ended the episode after {episode.taken} of its {episode.scenario.steps} steps, "
        "and the equity cost is known only at the end. Drop the wrapper, such as TimeLimit, or "
        "score a window that fits it: scenario.window(start, hours)."
    )


def wrapped(episode: Episode, wrap: Callable[[Env], Env] | None, trained: list[Layer]) -> Env:
    """Return an episode inside a user's wrappers, with the frozen statistics of training."""
    limits = [layer.time_limit for layer in trained if layer.time_limit]
    inner = OneEpisode(episode, limits[-1] if limits else None)
    env = wrap(inner) if wrap else inner
    wrappers = list(_wrappers(env))
    if inner not in wrappers:
        raise InputError(
            "wrap must return wrappers around the env that it is given, as in "
            "wrap=lambda env: RescaleAction(env, 0, 1)."
        )
    wrappers = wrappers[: wrappers.index(inner)][::-1]
    check_supplied(trained, [_layer(wrapper) for wrapper in wrappers], "wrap")
    statistics = iter(layer.statistics for layer in trained if layer.statistics is not None)
    for wrapper in wrappers:
        if isinstance(wrapper, NormalizeObservation):
            _freeze(wrapper, next(statistics, None))
    return env


def layers_of(env: Any) -> list[Layer]:
    """Describe an env's wrappers, from the innermost. Those of another library count as one."""
    wrappers = list(_wrappers(env))
    inner = wrappers[-1].env if wrappers else env
    foreign = [] if getattr(inner, "unwrapped", inner) is inner else [Layer(type(inner).__name__)]
    return foreign + [_layer(wrapper) for wrapper in reversed(wrappers)]


def needed(layers: list[Layer]) -> list[Layer]:
    """Return the wrappers that may change what a policy sees, or what its actions do."""
    return [layer for layer in layers if not _is_harmless(layer.name)]


def check_supplied(trained: list[Layer], supplied: list[Layer], keyword: str) -> None:
    """Refuse unless every wrapper that mattered in training is supplied, in the same order."""
    left = iter(supplied)
    for layer in needed(trained):
        match = next((other for other in left if other.name == layer.name), None)
        if match is None:
            variable = example = "env" if keyword == "wrap" else "envs"
            for each in needed(trained):
                example = f"{each.name}({example}, ...)"
            raise InputError(
                f"The model was trained under {layer.name}, which {keyword} does not supply in its "
                f"place. Pass {keyword}=lambda {variable}: {example}. If no wrapper of its "
                f"training changes observations or actions, pass {keyword}=False."
            )
        for key, value in layer.arguments.items():
            if _differ(value, match.arguments.get(key, value)):
                raise InputError(
                    f"The model was trained under {layer.name} with {key}={value!r}, but {keyword} "
                    f"gives it {key}={match.arguments[key]!r}. Use the value of training."
                )


def shapes_of(space: Any) -> Any:
    """Return a space's shape, or those of a dictionary's parts."""
    if isinstance(space, gymnasium.spaces.Dict):
        return {key: shapes_of(part) for key, part in space.items()}
    return getattr(space, "shape", None)


def _is_untrained(statistics: Any) -> bool:
    """Tell whether a running mean and variance are still as they were made."""
    return not np.any(statistics.mean) and bool(np.all(statistics.var == 1))


def _wrappers(env: Any) -> Iterator[Any]:
    while isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield env
        env = env.env


def arguments_of(wrapper: Any) -> dict[str, Any]:
    """Return a wrapper's plain arguments: as recorded, or else its attributes of their names."""
    own = vars(wrapper)
    names = inspect.signature(type(wrapper).__init__).parameters
    kept = {name: own[key] for name in names for key in (f"_{name}", name) if key in own}
    # A flag such as `training` is meant to differ in scoring.
    found = {name: value for name, value in kept.items() if not isinstance(value, bool)}
    found |= own.get("_saved_kwargs", {})
    return {key: value for key, value in found.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(part, int | float | np.number) for part in value)
    return isinstance(value, int | float | str | np.number | np.ndarray)


def _differ(one: Any, other: Any) -> bool:
    """A bound may be a number or an array, and of either precision."""
    try:
        return not np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)
    except (TypeError, ValueError):
        return not np.array_equal(one, other)


def _layer(wrapper: Any) -> Layer:
    normalizes = isinstance(wrapper, NormalizeObservation | vector.NormalizeObservation)
    return Layer(
        type(wrapper).__name__,
        arguments_of(vars(wrapper).get("wrapper", wrapper)),  # A vector form holds the single one.
        statistics=wrapper.obs_rms if normalizes else None,
        time_limit=getattr(wrapper, "_max_episode_steps", None),
    )


def _is_harmless(name: str) -> bool:
    """Go by name, which is all that is known of a wrapper in another process."""
    if name in _HARMLESS:
        return True
    classes: list[type] = [gymnasium.Wrapper, VectorWrapper]
    for known in classes:  # The list grows as it is read, until it has every subclass.
        classes.extend(known.__subclasses__())
    named = [known for known in classes if known.__name__ == name]
    rewarding = gymnasium.RewardWrapper, VectorRewardWrapper
    return bool(named) and all(issubclass(known, rewarding) for known in named)


def _freeze(wrapper: NormalizeObservation[Any, Any, Any], trained: Any) -> None:
    wrapper.update_running_mean = False
    if not _is_untrained(wrapper.obs_rms):
        return
    if trained is None:
        raise InputError(
            "wrap makes a new NormalizeObservation, which lacks the statistics of training, and a "
            "saved model does not hold them. Keep the training wrapper's obs_rms, and set it on "
            "the new wrapper inside wrap."
        )
    if trained.mean.shape != wrapper.obs_rms.mean.shape:
        raise InputError(
            f"NormalizeObservation was trained on observations of shape {trained.mean.shape}, but "
            f"gets {wrapper.obs_rms.mean.shape}. Use the fleet's size and the wrappers of training."
        )
    wrapper.obs_rms = copy.deepcopy(trained)
