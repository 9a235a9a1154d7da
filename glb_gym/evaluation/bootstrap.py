"""A mean gap with its percentile bootstrap, over windows and seeds.

The draws of the windows depend only on their number, and those of an agent's seeds on its name. So
two estimates on the same windows are paired, and one agent's can be combined across tasks.
"""

import math
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array

RESAMPLES = 10_000


class Estimate(NamedTuple):
    """A value, and what it comes to in each resample. With nothing to resample, it is alone."""

    value: float
    draws: Array | float

    def columns(self, name: str) -> dict[str, Any]:
        """Return the value and the ends of its 95% interval, which are NaN if there is none."""
        ends = np.quantile(self.draws, [0.025, 0.975]) if np.ndim(self.draws) else [math.nan] * 2
        return {name: self.value, f"{name}_low": float(ends[0]), f"{name}_high": float(ends[1])}

    def less(self, other: "Estimate") -> "Estimate":
        """Return the difference, paired by window."""
        return Estimate(self.value - other.value, self.draws - other.draws)


MISSING = Estimate(math.nan, math.nan)


def mean_gap(agent: str, gaps: Array, seed: int = 0, resamples: int = RESAMPLES) -> Estimate:
    """Average a seeds × windows table over seeds, then windows. NaN is a run that was not made."""
    seeds, windows = gaps.shape
    if not windows:
        return MISSING
    by_window = np.nanmean(gaps, axis=0)
    mean = float(by_window.mean())
    if not math.isfinite(mean):
        return Estimate(mean, math.nan)
    if is_crossed(gaps):
        counts = _counts(seeds, resamples, seed, 1, zlib.crc32(agent.encode(errors="replace")))
        runs, total = counts @ ~np.isnan(gaps), counts @ np.nan_to_num(gaps)
        by_window = np.where(runs > 0, total / np.maximum(runs, 1), by_window)
    elif windows == 1:
        return Estimate(mean, mean)
    return Estimate(mean, (_counts(windows, resamples, seed, 0) * by_window).mean(axis=1))


def is_crossed(gaps: Array) -> bool:
    """Tell whether a window has several seeds. If none has, drawing windows draws the seeds too."""
    return bool((~np.isnan(gaps)).sum(axis=0).max() > 1)


@lru_cache(maxsize=4)
def _counts(count: int, resamples: int, *stream: int) -> Array:
    """Return how often each of `count` things comes up in each draw with replacement."""
    picks = np.random.default_rng(stream).integers(count, size=(resamples, count))
    picks += count * np.arange(resamples)[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape).astype(float)
