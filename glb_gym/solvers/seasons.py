"""Last year as samples of the months ahead, for a long episode with a year of history.

The recent past knows nothing of the seasons, and last year nothing of what has changed since. So
each stands for half of the hours that lie more than a month ahead.
"""

import numpy as np

from glb_gym.arrays import Array
from glb_gym.model.signals import CAPACITY

_YEAR, _MONTH = 8760, 720  # Hours.
_STRIDE = 29  # Hours between samples, which meet every time of day.
_SHARE = 0.5
_DAMPING = 0.6  # The power of this month's level over that of a year ago, by which samples grow.


def with_last_year(
    rows: Array, hours: Array, history: Array, seen: Array, sites: int, step_hours: float
) -> tuple[Array, Array]:
    """Add last year's samples to those of the recent past, whose `hours` make room for them."""
    year, month, stride = (round(span / step_hours) for span in (_YEAR, _MONTH, _STRIDE))
    year_ago, hours_left = len(history) - year + len(seen), hours.sum()
    end = min(year_ago + round(hours_left / step_hours), len(history))
    if len(history) < year or end <= year_ago + month:
        return rows, hours
    samples = history[year_ago + month : end : stride].copy()
    now = np.concatenate([history[-month:], seen[-month:]])[-month:].mean(axis=0)
    then = history[max(year_ago - month, 0) : max(year_ago, month // 4)].mean(axis=0)
    growth = np.clip(np.divide(now, then, out=np.ones_like(now), where=then > 0), 0.25, 4)
    samples[:, : CAPACITY * sites] *= growth[: CAPACITY * sites] ** _DAMPING
    samples[:, CAPACITY * sites :] *= growth[CAPACITY * sites :]  # A fleet keeps its new size.
    theirs = _SHARE * (end - year_ago - month) * step_hours
    weights = hours * (1 - theirs / hours_left), np.full(len(samples), theirs / len(samples))
    return np.concatenate([rows, samples]), np.concatenate(weights)
