"""What the residual network sees of each site. Nothing depends on the fleet's order or its MW.

Carbon and water come in $ here: footprints times μ and the impact's slope, as if the site were the
worst. Each feature is scaled to about ±1 and then passed through asinh, which tames outliers.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.features import put
from glb_gym.agents.learned.residual.tracking import (
    ANOMALY,
    DAY,
    REST,
    SLOW_ANOMALY,
    SOON,
    SURPRISE,
    SWING,
    USAGE,
    WEEK,
    Singles,
    new_weight,
)
from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model import Fleet
from glb_gym.model.signals import CAPACITY, CARBON, PRICE, WATER

_PER_KIND, _PER_SERIES = 16, 7
FEATURES = 2 * _PER_KIND + 4 * _PER_SERIES + 13
# The features, for carbon and for water, that also reach the logits directly.
LEADS, PAST_SHARES = slice(0, _PER_KIND + 1, _PER_KIND), slice(1, _PER_KIND + 2, _PER_KIND)

_FAST, _SLOW = range(2)
_MEMORY_HOURS = (16.0, 100.0)
_TINY = 1e-30


class Fleets(NamedTuple):
    """What is known in advance of B fleets of N sites.

    Attributes:
        switching_cost: B×N, $ per MW by which a load rises.
        rivals: B×N×N, how a site's gateways are shared with each site. A row sums to 1.
        reach: B×N, the share of the gateways that may use a site.
    """

    switching_cost: Singles
    rivals: Array
    reach: Array


def stack_fleets(fleets: Sequence[Fleet]) -> Fleets:
    """Return fleets with the same numbers of sites and of gateways as one batch."""
    allowed = np.array([fleet.allowed for fleet in fleets], float)
    shared = allowed @ allowed.transpose(0, 2, 1)
    free = np.zeros(allowed.shape[1])
    costs = [free if fleet.switching_cost is None else fleet.switching_cost for fleet in fleets]
    return Fleets(
        switching_cost=np.array(costs, np.float32),
        rivals=shared / np.maximum(shared.sum(axis=2, keepdims=True), 1),
        reach=allowed.mean(axis=2),
    )


class Memory(NamedTuple):
    """What the policy has done. Each mean is kept twice: over about 16 hours, and over 100.

    Attributes:
        shares: B×2×2×N, the means of each site's shares of μ for carbon and for water.
        rates: B×2×2×N, the means of its hourly carbon and water, in $.
        loads: B×2×N, the means of its load in MW.
        previous: B×N, its last load in MW.
    """

    shares: Array
    rates: Array
    loads: Array
    previous: Array


def new_memory(statistics: Singles) -> Memory:
    """Start as if shares had been equal and load spread evenly, given B×STATISTICS×5×N."""
    week = statistics[:, WEEK].astype(float)
    loads = np.repeat(week[:, None, USAGE].clip(max=1) * week[:, None, CAPACITY], 2, axis=1)
    rates = loads[:, :, None] * week[:, None, CARBON:CAPACITY]
    return Memory(np.full(rates.shape, 1 / week.shape[-1]), rates, loads, loads[:, 0].copy())


def remember(
    memory: Memory, shares: Singles, rates: Array, loads: Array, began: float, hours: float
) -> None:
    """Take in `hours` from hour `began` on: their shares, hourly $ (B×2×N) and loads (B×T×N)."""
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


class Inputs(NamedTuple):
    """A network's inputs.

    Attributes:
        features: B×N×FEATURES.
        pooling: B×3×N, the weights of three means over the sites: equal, and by their recent shares
            of μ for carbon and for water.
        unit: B, what a MWh costs at the mean site in $, an equal share of equity included.
    """

    features: Singles
    pooling: Singles
    unit: Singles


def describe(
    fleets: Fleets, statistics: Singles, impacts: Array, memory: Memory, clock: Clock
) -> Inputs:
    """Return the inputs, given `statistics` (B×STATISTICS×5×N) and `impacts` so far (B×2×N, $)."""
    episodes, _, sites = impacts.shape
    features, unit = np.empty((episodes, sites, FEATURES), np.float32), np.empty(episodes, "f")
    _write(fleets, statistics, impacts, memory, clock, np.empty(sites), features, unit)
    pooling = np.full((episodes, 3, sites), 1 / sites, np.float32)
    pooling[:, 1:] = memory.shares[:, _SLOW]
    return Inputs(np.arcsinh(features, out=features), pooling, unit)


@hot_kernel
def _write(
    fleets: Fleets,
    statistics: Singles,
    impacts: Array,
    memory: Memory,
    clock: Clock,
    priced: Array,
    features: Singles,
    units: Singles,
) -> None:
    sites = len(priced)
    for episode in range(len(features)):
        own, out, shares = statistics[episode], features[episode], memory.shares[episode, _SLOW]
        unit = size = _TINY
        mean_price = 0.0
        for site in range(sites):
            equity = (own[WEEK, CARBON, site] + own[WEEK, WATER, site]) / sites
            unit += (abs(own[WEEK, PRICE, site]) + equity) / sites
            size += own[WEEK, CAPACITY, site] / sites
            priced[site] = _expected(own, PRICE, site)
            mean_price += priced[site] / sites
            for kind in range(2):
                priced[site] += shares[kind, site] * _expected(own, CARBON + kind, site)
        units[episode] = unit
        for kind in range(2):
            scales = unit, size, clock.left
            _write_kind(own, impacts[episode, kind], memory, episode, kind, scales, out)

        # Training has no longer spans, and no larger fleets.
        times = (
            math.log(min(clock.history[episode] + clock.gone + 1, 500.0)) / 1.5 - 3,
            math.log(min(clock.gone + 1, 500.0)) / 1.5 - 3,
            math.log(min(clock.left, 2000.0)) / 1.5 - 3,
            2 * clock.left / (clock.gone + clock.left) - 1,
            6 / (clock.left + 2),
        )
        fleet_size = 2 * math.log(min(sites, 24) / 10)
        for site in range(sites):
            row, at, capacity = out[site], 2 * _PER_KIND, own[WEEK, CAPACITY, site]
            at = _put_series(row, at, own, PRICE, site, unit / 2)
            at = _put_series(row, at, own, CARBON, site, own[WEEK, CARBON, site] + 1e-6 * unit)
            at = _put_series(row, at, own, WATER, site, own[WEEK, WATER, site] + 1e-6 * unit)
            at = _put_series(row, at, own, USAGE, site, 0.6)
            dearer = priced[site]  # Than its rivals, at the recent shares.
            for rival in range(sites):
                dearer -= fleets.rivals[episode, site, rival] * priced[rival]
            at = put(row, at, (3 * dearer / unit, 3 * (own[WEEK, PRICE, site] - mean_price) / unit))
            at = put(row, at, (5 * (own[WEEK, USAGE, site] - 0.6), 2 * (capacity / size - 1)))
            previous = memory.previous[episode, site] / (capacity + 1e-6 * size)
            at = put(row, at, (2 * previous - 1, fleets.switching_cost[episode, site] / unit))
            at = put(row, at, (fleet_size, 2 * (1 - fleets.reach[episode, site])))
            put(row, at, times)


@inline
def _write_kind(
    own: Singles,
    impacts: Array,
    memory: Memory,
    episode: int,
    kind: int,
    scales: tuple[float, float, float],
    out: Singles,
) -> None:
    """Write how each site stands in carbon or in water, and where it is heading."""
    shares, rates, loads = memory.shares[episode], memory.rates[episode], memory.loads[episode]
    sites, (unit, size, left) = len(impacts), scales
    # The contenders are the sites that have had the shares. These are their means.
    level = fast_rate = slow_rate = worst = 0.0
    pace = 1e-6 * unit * size + _TINY  # $ in an hour of the contenders.
    for site in range(sites):
        worst = max(worst, impacts[site])
        level += shares[_SLOW, kind, site] * impacts[site]
        fast_rate += shares[_FAST, kind, site] * rates[_FAST, kind, site]
        slow_rate += shares[_SLOW, kind, site] * rates[_SLOW, kind, site]
        pace += 0.05 * _expected(own, CARBON + kind, site) * own[WEEK, CAPACITY, site] / sites
    per_pace, per_root = 1 / (pace + slow_rate), 2 / math.sqrt(left)
    for site in range(sites):
        row, at, capacity = out[site], kind * _PER_KIND, own[WEEK, CAPACITY, site] + 1e-6 * size
        share, fast_share = shares[_SLOW, kind, site], shares[_FAST, kind, site]
        full_rate = _expected(own, CARBON + kind, site) * capacity + 1e-6 * unit * size + _TINY
        burden = own[WEEK, CARBON + kind, site] / unit
        to_worst, lead = impacts[site] - worst, (impacts[site] - level) * per_pace
        gaining = (rates[_SLOW, kind, site] - slow_rate) * per_pace
        gaining_now = (rates[_FAST, kind, site] - fast_rate) * per_pace
        affordable_usage = (level + slow_rate * left - impacts[site]) / (full_rate * left)
        spare_usage = affordable_usage - loads[_SLOW, site] / capacity

        at = put(row, at, (to_worst * per_pace * per_root, 20 * sites * share))
        at = put(row, at, (lead * per_root, 8 * lead / (left + 2), 0.5 * to_worst / full_rate))
        at = put(row, at, (4 * gaining, 4 * gaining_now, 4 * (gaining + lead / (left + 2))))
        at = put(row, at, (20 * sites * fast_share, 3 * share, 10 * (fast_share - share)))
        at = put(row, at, (4 * burden / sites - 1, 2 * burden * share))
        at = put(row, at, (2 * (full_rate * per_pace - 1), 3 * spare_usage))
        row[at] = 3 * loads[kind, site] / capacity - 1.8  # The fast mean here, the slow one there.


@inline
def _expected(own: Singles, series: int, site: int) -> float:
    """Return a plain guess at a series' mean over the rest of the episode."""
    return 0.5 * (own[WEEK, series, site] + own[REST, series, site])


@inline
def _put_series(row: Singles, at: int, own: Singles, series: int, site: int, scale: float) -> int:
    """Write how a series has moved and how it varies."""
    week, gain = own[WEEK, series, site], 1 / (scale + _TINY)
    day, rest, soon = own[DAY, series, site], own[REST, series, site], own[SOON, series, site]
    at = put(row, at, (6 * gain * (day - week), 6 * gain * (rest - week), 4 * gain * (soon - week)))
    anomaly, slow_anomaly = own[ANOMALY, series, site], own[SLOW_ANOMALY, series, site]
    at = put(row, at, (4 * gain * anomaly, 6 * gain * slow_anomaly))
    swing, surprise = own[SWING, series, site], own[SURPRISE, series, site]
    return put(row, at, (6 * gain * swing - 1, 8 * gain * surprise - 1))
