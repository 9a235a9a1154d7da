"""Under a switching cost a load stays for a while, so it is routed at the signals of that while.

Each later hour counts `discount` times the one before. The routing sees the mean of the prices and
intensities under those weights, and the switching cost spread over their sum, the holding time.
"""

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel

_GUESSED_HOURS, _GUESS_DAYS = 12, 6
_REVERSION = 0.9  # The share of the present's departure from its usual that lasts another hour.


def held_signals(rows: Array, columns: int, discount: float, hours: float) -> tuple[Array, Array]:
    """Return consecutive rows of `hours` each as the routing sees them, and their holding times.

    Only the first `columns` are averaged.
    """
    held, holding = rows.copy(), np.empty(len(rows))
    _average_backward(held, columns, discount**hours, holding)
    return held, holding * hours


@hot_kernel
def _average_backward(rows: Array, columns: int, discount: float, weights: Array) -> None:
    weights[-1] = weight = 1.0
    for row in range(len(rows) - 2, -1, -1):
        weights[row] = weight = 1.0 + discount * weight
        for column in range(columns):
            later = rows[row + 1, column]
            rows[row, column] = later + (rows[row, column] - later) / weight


def guess_ahead(known: Array, steps_left: int, step_hours: float) -> Array:
    """Return rows for the next hours: the last days' usual, plus a fading share of the anomaly."""
    day, leads = round(24 / step_hours), min(round(_GUESSED_HOURS / step_hours), steps_left)
    days = min((len(known) - 1) // day, _GUESS_DAYS)
    if not days:
        return np.repeat(known[-1:], leads, axis=0)
    same_time = len(known) - 1 - day * np.arange(1, days + 1)
    usual = known[same_time[:, None] + np.arange(leads + 1)].mean(axis=0)
    lasting = _REVERSION ** (step_hours * np.arange(1, leads + 1))
    return usual[1:] + lasting[:, None] * (known[-1] - usual[0])
