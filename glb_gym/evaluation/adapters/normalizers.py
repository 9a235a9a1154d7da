"""Whether a model was trained under a `VecNormalize`, and under which.

A saved model says neither. But it keeps the last observation that it was shown, and an original
one. For an off-policy model that is the same observation before `VecNormalize`, or the previous one
if there was none. An on-policy model keeps its first, and only under a `VecNormalize`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from glb_gym.errors import InputError
from glb_gym.evaluation.origin import Origin, warn

_LANDMARKS = (1.0, 2.0)  # The worst site's entry in a raw observation, and in a summary.
_MEND = "Pass the one that was saved with this model"


def was_normalized(model: BaseAlgorithm) -> bool | None:
    """Tell whether a `VecNormalize` rescaled a model's observations. None if it does not show.

    Two observations that are not rescaled lie within their space, share an entry such as the worst
    site's, and are close in many others.
    """
    off_policy, space = isinstance(model, OffPolicyAlgorithm), model.observation_space
    if model._last_original_obs is None:
        return False
    if model._last_obs is None:  # Attaching an env drops it.
        return None if off_policy else True
    if is_outside(model._last_obs, space) and not is_outside(model._last_original_obs, space):
        return True
    original = _rows(model._last_original_obs)
    last = _rows(model._last_obs, original.shape[1])
    if all(np.isin(row[row != 0], other).any() for row, other in zip(last, original, strict=True)):
        # Clipping at 1 or 2 also makes a shared entry.
        return False if np.quantile(_distances(last, original), 0.2) < 0.1 else None
    if not off_policy or np.isin(original, _LANDMARKS).any(axis=1).all():
        return True
    # A wrapper changed both. `NormalizeObservation` lifts the bounds, and is checked apart.
    return False if isinstance(space, spaces.Box) and not space.is_bounded() else None


def is_outside(batch: Any, space: Any) -> bool:
    """Tell whether observations that have a space's shape break its bounds."""
    if batch is not None and isinstance(space, spaces.Dict):
        return any(is_outside(batch[key], part) for key, part in space.items() if key in batch)
    if not isinstance(space, spaces.Box) or np.shape(batch)[1:] != space.shape:
        return False
    return bool(((batch < space.low - 1e-4) | (batch > space.high + 1e-4)).any())


def check_normalizer(normalizer: VecNormalize, origin: Origin, comparable: bool) -> None:
    """Refuse a normaliser that cannot be a model's own, and warn of one that may not be.

    `comparable` says that no wrapper altered the normaliser's output on its way to the model.
    """
    model = origin.model
    if model is None or not model.num_timesteps:
        return
    if not normalizer.norm_obs:
        if origin.was_normalized and model._last_obs is not None:
            raise InputError(
                f"This VecNormalize leaves observations alone, but the model's were normalised. "
                f"{_MEND}, or normalize=False."
            )
        return
    off_policy = isinstance(model, OffPolicyAlgorithm)
    raw = model._last_original_obs if off_policy else vars(normalizer).get("old_obs")
    misses = _misses(normalizer, raw, model._last_obs)
    if misses is not None and misses.max() < 1e-4:
        return
    if not (origin.was_normalized or origin.may_be_normalized):
        raise InputError(
            "The model was trained on observations that no VecNormalize had rescaled, so this one "
            "is another run's. Leave it out, or pass normalize=False."
        )
    kept = normalizer.obs_rms
    count = (next(iter(kept.values())) if isinstance(kept, dict) else kept).count
    same_step = round(count) == model.num_timesteps + model.n_envs
    if not comparable or (model._last_obs is None and same_step):
        return
    if misses is not None and model._current_progress_remaining > 0:
        # A callback saves both when the normaliser is one step ahead of the model.
        if np.median(misses) < (3 * model.n_envs / count if off_policy else 0.4):
            return
    elif misses is not None and same_step and normalizer.training:
        raise InputError(
            "This VecNormalize is another run's: it has seen as many steps as the model, but does "
            f"not give the model's last observation. {_MEND}."
        )
    warn(
        "This VecNormalize cannot be matched with the model's last observation, so it may be from "
        f"another run, or from another step of this one. {_MEND}, if this is not it."
    )


def _misses(normalizer: VecNormalize, raw: Any, last: Any) -> np.ndarray | None:
    """Return how far raw observations, once normalised, lie from those that a model was shown."""
    if raw is None or last is None:
        return None
    made = _rows(normalizer.normalize_obs(raw))
    shown = _rows(last, made.shape[1])
    return _distances(made, shown) if made.shape == shown.shape else None


def _distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Leave out the entries that are about zero in both, as a normalised constant is."""
    telling = np.maximum(np.abs(one), np.abs(other)) > 0.01
    return np.abs(one - other)[telling] if telling.any() else np.zeros(1)


def _rows(batch: Any, width: int = 0) -> np.ndarray:
    """Return a row for each env. Of stacked frames, the last `width` entries are the newest."""
    parts = [batch[key] for key in sorted(batch)] if isinstance(batch, Mapping) else [batch]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])[:, -width:]
