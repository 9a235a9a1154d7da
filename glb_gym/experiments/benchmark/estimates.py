"""Mean gaps, paired differences and scores, with the bootstrap of `evaluation.leaderboard`.

The same draws of a method's seeds serve every task. So do the same draws of the windows, among
tasks that have equally many, since those built on `world` share their hours.
"""

import math
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glb_gym.evaluation.statistics import RESAMPLES, draw_counts
from glb_gym.kernels import Array


class Estimate(NamedTuple):
    """A value, and what it comes to in each resample. With nothing to resample, it is alone."""

    value: float
    draws: Array | float

    def columns(self, name: str) -> dict[str, float]:
        """Return the value and the ends of its 95% interval, which are NaN if there is none."""
        ends = np.quantile(self.draws, [0.025, 0.975]) if np.ndim(self.draws) else [math.nan] * 2
        return {name: self.value, f"{name}_low": float(ends[0]), f"{name}_high": float(ends[1])}

    def less(self, other: "Estimate") -> "Estimate":
        """Return the difference, paired by window."""
        return Estimate(self.value - other.value, self.draws - other.draws)


MISSING = Estimate(math.nan, math.nan)


def mean_gap(agent: str, gaps: Array) -> Estimate:
    """Return the mean of a seeds × windows table of gaps."""
    (seeds, windows), mean = gaps.shape, float(gaps.mean())
    if seeds == 1:
        return Estimate(mean, _shares(windows, 0) @ gaps[0] if windows > 1 else mean)
    by_window = _shares(seeds, 1, zlib.crc32(agent.encode(errors="replace"))) @ gaps
    return Estimate(mean, (_shares(windows, 0) * by_window).sum(axis=1))


def geometric_mean(gaps: Sequence[Estimate]) -> Estimate:
    """Return the geometric mean of gaps. Rounding may put the optimum's own just below zero."""
    value = math.prod(max(gap.value, 0.0) for gap in gaps)
    draws = math.prod(np.maximum(gap.draws, 0.0) for gap in gaps)
    return Estimate(value ** (1 / len(gaps)), draws ** (1 / len(gaps)))


@lru_cache(maxsize=16)
def _shares(count: int, *stream: int) -> Array:
    return draw_counts(count, RESAMPLES, [0, *stream]) / count
