"""What the policy remembers of its own decisions, and what it knows of the time."""

from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.residual.tracking import USAGE, WEEK, Singles, even_shares, new_weight
from glb_gym.arrays import Array
from glb_gym.model.signals import CAPACITY, CARBON

FAST, SLOW = range(2)
# A site has six shares: of μ for carbon and for water, and of the rise at each of its four hinges.
OF_MU, OF_RISES, SHARES = slice(0, 2), slice(2, 6), 6

_MEMORY_HOURS = (16.0, 100.0)
_FIRST_SHARES_OF_RISES = np.array([0.4, 0.4, 0.125, 0.125])[:, None]


class PastDecisions(NamedTuple):
    """What the policy has done. Each mean is kept twice: over about 16 hours, and over 100.

    Attributes:
        shares: B×2×SHARES×N, the means of each site's shares.
        rates: B×2×2×N, the means of its hourly carbon and water.
        loads: B×2×N, the means of its load in MW.
        previous: B×N, its last load in MW.
    """

    shares: Array
    rates: Array
    loads: Array
    previous: Array


def new_memory(statistics: Singles, by_capacity: bool) -> PastDecisions:
    """Start as if no site had been favoured and load spread evenly, given B×STATISTICS×5×N."""
    week = statistics[:, WEEK].astype(float)
    loads = np.repeat(week[:, None, USAGE].clip(max=1) * week[:, None, CAPACITY], 2, axis=1)
    rates = loads[:, :, None] * week[:, None, CARBON:CAPACITY]
    shares = np.empty((len(week), 2, SHARES, week.shape[-1]))
    shares[:, :, OF_MU] = even_shares(statistics, by_capacity)[:, None, None]
    shares[:, :, OF_RISES] = _FIRST_SHARES_OF_RISES
    return PastDecisions(shares, rates, loads, loads[:, 0].copy())


def remember(
    memory: PastDecisions, shares: Singles, rates: Array, loads: Array, began: float, hours: float
) -> None:
    """Take in `hours` from hour `began` on: their shares, hourly footprints and loads (B×T×N)."""
    # The first memory counts as one hour.
    weights = np.array([[new_weight(began + 1, hours, span)] for span in _MEMORY_HOURS])
    memory.shares[...] += weights[:, None] * (shares[:, None] - memory.shares)
    memory.rates[...] += weights[:, None] * (rates[:, None] - memory.rates)
    memory.loads[...] += weights * (loads.mean(axis=1, keepdims=True) - memory.loads)
    memory.previous[...] = loads[:, -1]


class Clock(NamedTuple):
    """Hours of `history` (B), hours of the episode `gone`, and hours `left` with this step."""

    history: Array
    gone: float
    left: float
