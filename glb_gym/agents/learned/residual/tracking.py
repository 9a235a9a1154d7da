"""Running statistics of each site's signals. No action affects them."""

import math

import numpy as np
from numpy.typing import NDArray

from glb_gym.arrays import Array, Mask
from glb_gym.envs.observations.summary import blend
from glb_gym.kernels import hot_kernel, inline
from glb_gym.kernels.simd import Vector, chunks, filled, load, store
from glb_gym.model import Fleet, Signals
from glb_gym.model.signals import CAPACITY

Singles = NDArray[np.float32]

USAGE, SERIES = 4, 5  # A row of series has blocks of N as a row of signals does, and then usage.

# The statistics of each series.
WEEK = 0  # Its mean, with a memory of 200 hours.
DAY = 1  # The same with 24 hours.
SWING = 2  # Its mean distance from WEEK.
SURPRISE = 3  # Its mean distance from the daily profile.
ANOMALY = 4  # How far it has been above the daily profile, with a memory of 4 hours.
SLOW_ANOMALY = 5  # The same with 16 hours.
REST = 6  # The daily profile's mean over the rest of the episode.
SOON = 7  # The same over the next 8 hours.
STATISTICS = 8

# A tracker keeps the first six, then the profile's 24 hours, then the latest row.
_PROFILE, _LATEST = 6, 30

# The outlooks of the three costs, which anticipate the next hours where switching has a price.
NOW = 0  # The cost itself.
TREND = 1  # The daily profile's mean over the next 4 hours, less its present value.
TO_PROFILE = 2  # The daily profile less the cost.
TO_DAY = 3  # DAY less the cost.
OUTLOOKS = 4


def energy_per_load(fleet: Fleet) -> Array:
    """Return the MWh (N) that a MWh of demand draws, on average over the models."""
    return fleet.parameters.energy.mean(axis=1)


def site_series(fleet: Fleet, signals: Signals) -> Array:
    """Return T×5N: each site's $, t and m³ per MWh of demand, its capacity, and its usage.

    Usage is what the site would have if each gateway spread its demand in step with capacity.
    """
    energy, allowed = energy_per_load(fleet), fleet.parameters.allowed.astype(float)
    capacity = signals.capacity / fleet.parameters.resource.mean()
    within_reach = capacity @ allowed
    usage = (signals.demand / np.where(within_reach > 0, within_reach, np.inf)) @ allowed.T
    costs = fleet.rates.of_energy(signals), signals.carbon, signals.water
    return np.hstack([*(cost * energy for cost in costs), capacity, usage])


def new_tracker(sites: int) -> Array:
    """Return the state of statistics that have seen nothing."""
    return np.zeros((_LATEST + 1, SERIES * sites))


@inline
def new_weight(earlier_hours: float, hours: float, memory_hours: float) -> float:
    """Return the weight of the latest `hours` in an exponential mean that is unbiased at first."""
    return math.expm1(-hours / memory_hours) / math.expm1(-(earlier_hours + hours) / memory_hours)


def even_shares(statistics: Singles, by_capacity: bool) -> Array:
    """Return the shares of μ (B×N) that favour no site: equal, or in step with capacity."""
    capacity = statistics[:, WEEK, CAPACITY].astype(float) * by_capacity
    capacity += 0.01 * capacity.mean(axis=1, keepdims=True) + 1e-30
    return capacity / capacity.sum(axis=1, keepdims=True)


@inline
def expected(statistics: Singles, series: int, site: int) -> float:
    """Return a plain guess at a series' mean over the rest of the episode."""
    return 0.5 * (statistics[WEEK, series, site] + statistics[REST, series, site])


@hot_kernel
def track(
    tracker: Array,
    series: Array,
    seen: int,
    step_hours: float,
    steps_left: int,
    wanted: Mask,
    statistics: Singles,
    outlooks: Singles,
) -> None:
    """Take in rows of series, after `seen` earlier ones, and report on the last T of them.

    `steps_left` counts from the first of those T. Each gets its `outlooks` (T×OUTLOOKS×3N), and
    each that is `wanted` (T) gets the next of `statistics` (…×STATISTICS×5N).
    """
    unreported, reported = len(series) - len(wanted), 0
    for row in range(len(series)):
        hours = (seen + row) * step_hours + 1e-9
        _take_in(tracker, series[row], hours, step_hours)
        step = row - unreported
        if step >= 0:
            _write_outlooks(tracker, series[row], int(hours), outlooks[step])
            if wanted[step]:
                hours_left = (steps_left - step) * step_hours
                _write_statistics(tracker, int(hours), hours_left, statistics[reported])
                reported += 1


@inline
def _take_in(tracker: Array, row: Array, hours: float, step_hours: float) -> None:
    latest, sites, hour = tracker[_LATEST], len(row) // SERIES, int(hours)
    for first in chunks(len(row)):
        store(latest, first, load(row, first))
    # A price spike counts as at most four typical prices, or it would swamp a week's means.
    limit = 0.0
    for site in range(sites):
        limit += 4 * (abs(tracker[WEEK, site]) + tracker[SWING, site]) / sites
    if limit > 0:
        for site in range(sites):
            latest[site] = min(max(latest[site], -limit), limit)

    weekly, daily = new_weight(hours, step_hours, 200.0), new_weight(hours, step_hours, 24.0)
    fast, slow = new_weight(hours, step_hours, 4.0), new_weight(hours, step_hours, 16.0)
    profile = tracker[_PROFILE + hour % 24]
    profile_weight = new_weight(hour // 24 + hours - hour, step_hours, 4.0)  # Four days' memory.
    for first in chunks(len(row)):
        value = load(latest, first)
        week = blend(tracker[WEEK], first, value, weekly)
        anomaly = value - (week if hour < 24 else load(profile, first))
        blend(tracker[DAY], first, value, daily)
        blend(tracker[SWING], first, max(value - week, week - value), weekly)
        blend(tracker[SURPRISE], first, max(anomaly, 0.0 - anomaly), weekly)
        blend(tracker[ANOMALY], first, anomaly, fast)
        blend(tracker[SLOW_ANOMALY], first, anomaly, slow)
        blend(profile, first, value, profile_weight)
        for unseen in range(hour + 1, 24):
            store(tracker[_PROFILE + unseen], first, week)


@inline
def _profile_ahead(tracker: Array, first: int, hour: int, hours: int) -> Vector:
    """Return the daily profile's mean over some hours after this one."""
    sums = filled(0.0)
    for lead in range(1, hours + 1):
        sums += load(tracker[_PROFILE + (hour + lead) % 24], first)
    return sums * (1.0 / hours)


@inline
def _write_outlooks(tracker: Array, row: Array, hour: int, out: Singles) -> None:
    for first in chunks(CAPACITY * (len(row) // SERIES)):
        value, usual = load(tracker[_LATEST], first), load(tracker[_PROFILE + hour % 24], first)
        store(out[NOW], first, load(row, first))
        store(out[TREND], first, _profile_ahead(tracker, first, hour, 4) - usual)
        store(out[TO_PROFILE], first, usual - value)
        store(out[TO_DAY], first, load(tracker[DAY], first) - value)


@inline
def _write_statistics(tracker: Array, hour: int, hours_left: float, out: Singles) -> None:
    days = hours_left // 24
    for first in chunks(tracker.shape[1]):
        for kept in range(_PROFILE):
            store(out[kept], first, load(tracker[kept], first))
        rest = filled(0.0)
        for lead in range(24):
            source = _PROFILE + (hour + lead) % 24 if lead or days else _LATEST
            recurrences = days + min(max(hours_left - 24 * days - lead, 0.0), 1.0)
            rest += recurrences * load(tracker[source], first)
        store(out[REST], first, rest * (1.0 / hours_left))
        store(out[SOON], first, _profile_ahead(tracker, first, hour, 8))
