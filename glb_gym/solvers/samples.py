"""Weighted samples of the past, which stand in for the rest of an episode in the dual re-solve.

docs/reference/algorithms.md has the formulas.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel, inline
from glb_gym.model import Fleet
from glb_gym.model.signals import CAPACITY
from glb_gym.solvers.lookahead import guess_ahead, held_signals
from glb_gym.solvers.seasons import with_last_year


class Tuning(NamedTuple):
    """The constants of the re-solve. `eval/tune.py` tests the defaults on validation data.

    `EGLBPlus` reads its `tuning`, or its `switching_tuning` if the fleet has a switching cost.

    Attributes:
        memory: Hours of the past that are sampled.
        rounds: Rounds of mirror ascent in each step.
        half_life: Hours after which a sample counts half, at the episode's end.
        half_life_per_hour: How much longer that is for each hour left.
        weekly: How far the same day of the week is preferred, once a week has been seen.
        persistence: The share of the latest hours' anomaly that is expected to last.
        anomaly_hours: The time in which that anomaly decays by a factor of e.
        temperature: The weight of the entropy that spreads the prices over the sites that might
            end up worst.
        warm_up: The temperature is doubled when only this many hours have been seen.
        shrinkage: The share by which the prices are lowered at the start, fading to none.
        discount: With a switching cost, how much each later hour counts beside the one before.
        forecast_discount: The same where a forecast covers those hours.

    Example:
        >>> from glb_gym import make_agent
        >>> agent = make_agent("eglb-plus")
        >>> agent.tuning = Tuning(rounds=8.0)
    """

    memory: float = 168.0
    rounds: float = 16.0
    half_life: float = 72.0
    half_life_per_hour: float = 0.4
    weekly: float = 0.5
    persistence: float = 0.7
    anomaly_hours: float = 30.0
    temperature: float = 0.05
    warm_up: float = 80.0
    shrinkage: float = 0.1
    discount: float = 0.45
    forecast_discount: float = 0.6


class Known(NamedTuple):
    """The rows of signals that an agent knows.

    Attributes:
        history: From before the episode. They lengthen the memory, up to twice. A year of them
            also stands in for the months ahead.
        seen: The episode's so far, ending with the present one.
        ahead: A forecast's. They stand for themselves, and are samples of the hours beyond.
    """

    history: Array
    seen: Array
    ahead: Array


class Samples(NamedTuple):
    """The rest of an episode, as the ascent sees it.

    Attributes:
        rows: The samples from oldest to newest, then the present step, then any forecast.
        hours: How many of the hours left each stands for.
        present: The present step's place among them.
        routed: The rows as the routing sees them.
        rise_prices: For each row, the $/MWh that a rise in each site's load adds. It may be empty.
        left: The share of the episode that is left.
        hours_known: How many hours the samples were drawn from.
    """

    rows: Array
    hours: Array
    present: int
    routed: Array
    rise_prices: Array
    left: float
    hours_known: float


def make_samples(
    fleet: Fleet,
    tuning: Tuning,
    known: Known,
    steps: int,
    switching_weight: float = 0.0,
    signed_anomaly: bool = False,
) -> Samples:
    """Return samples of what is left of `steps`, routed with this share of a switching cost.

    With `signed_anomaly`, a rise makes negative prices fall. Guided policies were trained so.
    """
    (history, seen, ahead), sites, step_hours = known, len(fleet.sites), fleet.step_hours
    steps_left, switches = steps - len(seen), switching_weight and fleet.switching_cost is not None
    memory = int(tuning.memory + min(len(history) * step_hours, tuning.memory))
    kept = round(memory / step_hours)
    recent = np.concatenate([history[-kept:], seen[-kept:], ahead])
    hourly = recent[:: -round(1 / step_hours)][:memory].copy()
    hours_left = (steps_left - len(ahead)) * step_hours
    hours = weigh_samples(tuning, hourly, sites, hours_left, signed_anomaly)
    if not switches:  # Scattered samples would say nothing of switching.
        hourly, hours = with_last_year(hourly, hours, history, seen, sites, step_hours)
    rows = np.concatenate([hourly[::-1], seen[-1:], ahead])
    samples = Samples(
        rows=rows,
        hours=np.append(hours[::-1], np.full(len(ahead) + 1, step_hours)),
        present=len(hourly),
        routed=rows,
        rise_prices=np.empty((0, 0)),
        left=(steps_left + 1) / steps,
        hours_known=sum(map(len, known)) * step_hours,
    )
    if not switches:
        return samples
    if len(ahead):
        return _held(samples, fleet, ahead, tuning.forecast_discount, switching_weight)
    coming = guess_ahead(recent, steps_left, step_hours)
    return _held(samples, fleet, coming, tuning.discount, switching_weight)


def _held(samples: Samples, fleet: Fleet, coming: Array, discount: float, weight: float) -> Samples:
    """Route each row at the signals of the hours for which its loads will stay."""
    held = partial(held_signals, columns=CAPACITY * len(fleet.sites), discount=discount)
    past, _ = held(samples.rows[: samples.present], hours=1.0)
    future, holding = held(
        np.vstack([samples.rows[samples.present], coming]), hours=fleet.step_hours
    )
    holding = np.append(np.full(len(past), 1 / (1 - discount)), holding)
    return samples._replace(
        routed=np.concatenate([past, future]),
        rise_prices=weight * fleet.rates.rise / holding[:, None],
    )


def weigh_samples(
    tuning: Tuning, rows: Array, sites: int, hours_left: float, signed: bool = False
) -> Array:
    """Return the hours left that each past hour stands for, and carry the anomaly into its row.

    `rows` are hourly, newest first. Each hour left is shared among those at its time of day.
    """
    hours = np.empty(len(rows))
    _weigh(Tuning(*map(float, tuning)), hours_left, hours, np.zeros(24))
    if len(rows) > 24 and hours_left:
        decay = tuning.anomaly_hours
        lasting = tuning.persistence * (decay / hours_left * (1 - np.exp(-hours_left / decay)))
        _carry_anomaly(rows, hours, lasting, signed, np.zeros((2, CAPACITY * sites)))
    _count_hours(hours_left, hours)
    return hours


@hot_kernel
def _weigh(tuning: Tuning, hours_left: float, weights: Array, by_phase: Array) -> None:
    """Set each past hour's share of its time of day, or of all hours if no whole day is known."""
    decay, weight = 0.5 ** (1 / (tuning.half_life + tuning.half_life_per_hour * hours_left)), 1.0
    phases = 24 if len(weights) >= 24 else 1
    for lag in range(len(weights)):
        weights[lag] = weight
        if len(weights) >= 168:
            same_day = _recurrences(lag, 168, hours_left) * 168 / max(hours_left, 1.0)
            weights[lag] *= 1 - tuning.weekly + tuning.weekly * same_day
        by_phase[lag % phases] += weights[lag]
        weight *= decay
    for lag in range(len(weights)):
        weights[lag] /= by_phase[lag % phases]


@hot_kernel
def _count_hours(hours_left: float, weights: Array) -> None:
    """Turn those shares into hours."""
    for lag in range(len(weights)):
        weights[lag] *= _recurrences(lag, 24, hours_left) if len(weights) >= 24 else hours_left


@inline
def _recurrences(lag: int, period: int, hours_left: float) -> float:
    """Return how many of the hours left fall at the same point of a period as `lag` hours ago."""
    whole = hours_left // period
    return whole + min(max(hours_left - whole * period - (-lag - 1) % period, 0.0), 1.0)


@hot_kernel
def _carry_anomaly(rows: Array, shares: Array, strength: float, signed: bool, sums: Array) -> None:
    """Scale prices and intensities by how the latest hours differ from their usual at that time."""
    anomaly, size, total = sums[0], sums[1], 0.0
    for lag in range(len(rows)):
        phase = lag % 24
        weight = 0.89**phase if phase + 24 < len(rows) else 0.0  # A half-life of six hours.
        total += weight * shares[lag]
        for column in range(len(anomaly)):
            anomaly[column] += weight * shares[lag] * (rows[phase, column] - rows[lag, column])
            size[column] += shares[lag] * abs(rows[lag, column]) / 24
    for column in range(len(anomaly)):
        relative = anomaly[column] / total / (size[column] + 1e-300)
        anomaly[column] = strength * min(max(relative, -0.5), 0.5)
    for lag in range(len(rows)):
        for column in range(len(anomaly)):
            rises = signed or rows[lag, column] >= 0.0  # Or else a factor above 1 would lower it.
            rows[lag, column] *= 1 + anomaly[column] if rises else 1 - anomaly[column]
