"""How high the coming hour's demand may be, going by how it has risen before."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glb_gym.arrays import Array
from glb_gym.control import screening
from glb_gym.control.ledger import Ledger, held_over_gaps

LEVEL_HOURS, MEMORY_HOURS = 3, 168
QUANTILE = 0.985  # Of a week's hours, the third highest.
CAUTION = 6.0  # The margin is twice the level after one reading, and 3.5% of it after a week.
AT_LOSS = 0.25  # The part of the reserve for a rise that is kept even after the loss of a site.
_DAY = 24


class Outlook(NamedTuple):
    """Each gateway's MW: the latest, what must fit if a site is lost, and what must fit if not."""

    expected: Array
    at_loss: Array
    most: Array


def demand_ages(ledger: Ledger) -> Array:
    """Return the hours since each gateway's demand was last known. A frozen one is a day old."""
    return np.maximum(ledger.ages("demand"), _DAY * screening.frozen(ledger.believed["demand"]))


def high_demand(ledger: Ledger) -> tuple[Array, Array]:
    """Return each gateway's present level, and the most MW that its demand is expected to reach.

    The level is the highest of the last few readings, so one low reading changes nothing. On top
    comes a high quantile of the week's rises above the level, over as many hours as the latest
    reading is old, and a margin that shrinks as readings accrue. A demand never known is infinite.
    """
    believed, ages = ledger.believed["demand"], demand_ages(ledger)
    held = np.pad(held_over_gaps(believed), ((_DAY + LEVEL_HOURS, 0), (0, 0)), "edge")
    held, week = held[-MEMORY_HOURS - _DAY - LEVEL_HOURS :], believed[-MEMORY_HOURS:]
    levels = np.fmax.reduce(sliding_window_view(held, LEVEL_HOURS, axis=0), axis=-1)
    rise = np.zeros(len(ages))
    for lag in range(1, int(ages.clip(1, _DAY).max()) + 1):
        rises = np.nan_to_num(week - levels[-len(week) - lag : -lag])
        largest = np.quantile(rises, QUANTILE, axis=0, method="higher")
        rise = np.maximum(rise, largest * (lag <= ages.clip(1)))

    recent = ledger.signals["demand"][-LEVEL_HOURS:]  # A leap that is doubted may yet be true.
    level = np.fmax(np.nan_to_num(levels[-1]), np.fmax.reduce(recent, axis=0))
    margin = CAUTION / (2 + np.isfinite(week).sum(axis=0))
    return level, np.where(ages < np.inf, level * (1 + margin) + rise, np.inf)
