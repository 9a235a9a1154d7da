"""The recent past, weighted to stand in for the hours left."""

from typing import NamedTuple

import numpy as np

from glb_gym.kernels import Array, hot_kernel, kernel
from glb_gym.model.fleet import CAPACITY


class Tuning(NamedTuple):
    """How the past stands in for the future. `eval/tune.py` tests each default on `world`."""

    memory: float = 168.0
    """Hours of the past that are used."""
    rounds: float = 16.0
    """Rounds of mirror ascent in each step."""
    half_life: float = 72.0
    """Hours after which a past hour counts half, at the episode's end..."""
    half_life_per_hour: float = 0.4
    """...and how much longer for each hour left."""
    weekly: float = 0.5
    """How far the same day of the week is preferred, once a week has been seen."""
    persistence: float = 0.7
    """The share of the latest hours' anomaly that is expected to last..."""
    anomaly_hours: float = 30.0
    """...and for how long."""
    softness: float = 0.05
    """The weight of the entropy that spreads the prices over sites that might end up worst."""
    early_doubt: float = 80.0
    """The softness doubles when only this many hours have been seen."""
    thrift: float = 0.1
    """The share by which the prices are lowered at the start, fading to none at the end."""


@kernel
def stand_ins(
    tuning: Tuning, seen: Array, sites: int, steps_left: int, step_hours: float
) -> tuple[Array, Array]:
    """Return a row for each recent hour, then the present, and the hours that each stands for.

    Each hour left is shared among the past hours at the same time of day, newer ones first.
    """
    stride, hours_left = round(1 / step_hours), steps_left * step_hours
    count = min((len(seen) - 1) // stride + 1, int(tuning.memory))
    rows, hours = np.empty((count + 1, seen.shape[1])), np.empty(count + 1)
    by_phase = np.zeros(24)
    decay, weight = 0.5 ** (1 / (tuning.half_life + tuning.half_life_per_hour * hours_left)), 1.0
    for lag in range(count + 1):
        source = seen[len(seen) - 1 - (lag % count) * stride]
        for column in range(len(source)):
            rows[lag, column] = source[column]
    for lag in range(count):
        hours[lag] = weight
        if count >= 168:
            same_day = _recurrences(lag, 168, hours_left) * 168 / max(hours_left, 1.0)
            hours[lag] *= 1 - tuning.weekly + tuning.weekly * same_day
        by_phase[lag % 24] += hours[lag]
        weight *= decay
    for lag in range(count):
        hours[lag] /= by_phase[lag % 24] if count >= 24 else by_phase.sum()
    if count > 24 and steps_left:
        lasting = (
            tuning.anomaly_hours / hours_left * (1 - np.exp(-hours_left / tuning.anomaly_hours))
        )
        _carry_anomaly(rows[:count], hours, CAPACITY * sites, tuning.persistence * lasting)
    for lag in range(count):
        hours[lag] *= _recurrences(lag, 24, hours_left) if count >= 24 else hours_left
    hours[count] = step_hours
    return rows, hours


@hot_kernel
def _recurrences(lag: int, period: int, hours_left: float) -> float:
    """Return how many of the hours left fall at the same point of a period as `lag` hours ago."""
    whole = hours_left // period
    return whole + min(max(hours_left - whole * period - (-lag - 1) % period, 0.0), 1.0)


@kernel
def _carry_anomaly(rows: Array, shares: Array, columns: int, strength: float) -> None:
    """Scale prices and intensities by how the latest hours differ from their usual at that time."""
    anomaly, size, total = np.zeros(columns), np.full(columns, 1e-300), 0.0
    for lag in range(len(rows)):
        phase = lag % 24
        weight = 0.89**phase if phase + 24 < len(rows) else 0.0  # A half-life of six hours.
        total += weight * shares[lag]
        for column in range(columns):
            anomaly[column] += weight * shares[lag] * (rows[phase, column] - rows[lag, column])
            size[column] += shares[lag] * abs(rows[lag, column]) / 24
    factors = 1 + strength * np.minimum(np.maximum(anomaly / total / size, -0.5), 0.5)
    for lag in range(len(rows)):
        for column in range(columns):
            rows[lag, column] *= factors[column]
