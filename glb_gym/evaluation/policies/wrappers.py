"""A user's Gymnasium wrappers around an episode, checked by name against those of training."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorRewardWrapper
from gymnasium.wrappers import NormalizeObservation

from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Episode
from glb_gym.evaluation.policies.record import TrainingRecord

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
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}


class _OneEpisode(gymnasium.Wrapper):
    """Keeps an episode's record from the wrappers around it, which may reset when it ends."""

    env: Episode
    _last: tuple[Any, float, bool, bool, dict[str, Any]]

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        if self.env.finished:
            return self._last[0], {}
        if self.env.taken:
            raise ended_early(self.env)
        return self.env.reset(**arguments)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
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


def wrapped(episode: Episode, wrap: Callable[[Env], Env] | None, training: TrainingRecord) -> Env:
    """Return an episode inside a user's wrappers, with the frozen statistics of training."""
    inner = _OneEpisode(episode)
    env = layer = wrap(inner) if wrap else inner
    names: list[str] = []
    while layer is not inner:
        if not isinstance(layer, gymnasium.Wrapper):
            raise InputError(
                "wrap must return wrappers around the env that it is given, as in "
                "wrap=lambda env: RescaleAction(env, 0, 1)."
            )
        if isinstance(layer, NormalizeObservation):
            _freeze(layer, training.statistics)
        names.insert(0, type(layer).__name__)
        layer = layer.env
    check_supplied(training.wrappers, names, "wrap")
    return env


def changes_play(wrapper_name: str) -> bool:
    """Tell whether a wrapper may change what a policy sees, or what its actions do."""
    rewarding: list[type] = [gymnasium.RewardWrapper, VectorRewardWrapper]
    for known in rewarding:  # The list grows as it is read, until it has every subclass.
        rewarding.extend(known.__subclasses__())
    return wrapper_name not in _HARMLESS | {known.__name__ for known in rewarding}


def check_supplied(trained: list[str], supplied: list[str], keyword: str) -> None:
    """Refuse unless every wrapper of training is supplied, in the same order."""
    left = iter(supplied)
    if missing := [name for name in trained if name not in left]:
        example = "env"
        for name in trained:
            example = f"{name}({example}, ...)"
        raise InputError(
            f"The model was trained under {missing[0]}, which {keyword} does not supply in its "
            f"place. Pass {keyword}=lambda env: {example}. If no wrapper of its training changes "
            f"observations or actions, pass {keyword}=False."
        )


def _freeze(wrapper: NormalizeObservation[Any, Any, Any], statistics: Any) -> None:
    wrapper.update_running_mean = False
    if np.any(wrapper.obs_rms.mean) or np.any(wrapper.obs_rms.var != 1):
        return
    if statistics is None or statistics.mean.shape != wrapper.obs_rms.mean.shape:
        raise InputError(
            "wrap makes a new NormalizeObservation, and no statistics of training are known for "
            "observations of its shape. A saved model holds none: keep the training wrapper's "
            "obs_rms, and set it on the new wrapper inside wrap."
        )
    wrapper.obs_rms = copy.deepcopy(statistics)
