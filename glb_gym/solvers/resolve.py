"""The dual re-solve: shadow prices that would be best if the hours left were like the recent past.

`resolve` takes weighted samples of the past, and continues a mirror ascent on that problem's dual.
docs/agents.md has the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from glb_gym.aliases import keep_released_names
from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model import Fleet
from glb_gym.model.impact import impact, impact_slope
from glb_gym.model.objective import add_footprints
from glb_gym.model.parameters import Parameters, server_energy
from glb_gym.model.signals import CAPACITY
from glb_gym.routing.cheapest import Router, add_shadow_prices, new_router, route_cheapest

# An ascent's state is one 4×2×N array. For each site's carbon and water it holds the logit of its
# share of μ, its step size, its last gradient, and the hourly footprint that it is headed for.
LOGITS, STEP_SIZES, GRADIENTS, HOURLY = range(4)
_LEAST_LOGIT = -9.0
_FIRST_ROUNDS = 60


class Tuning(NamedTuple):
    """The constants of the re-solve. `eval/tune.py` tests each default on `world`.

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


class Problem(NamedTuple):
    """The rest of an episode, as the ascent sees it.

    Attributes:
        rows: Samples of the signals. The last is the present step.
        hours: How many of the hours left each stands for.
        incurred: 2×N, the footprints so far.
        left: The share of the episode that is left.
        mu: The weights of carbon and water, after shrinkage.
        temperature: The weight of the entropy.
    """

    rows: Array
    hours: Array
    incurred: Array
    left: float
    mu: Array
    temperature: float


class Solution(NamedTuple):
    """One round of the ascent, or the mean of its later rounds.

    Attributes:
        shadow_prices: 2×N, in $/t and $/m³.
        shares: 2×N, each site's share of μ: its shadow price without μ and H's slope.
        excess: 2×N, how far each site ends above the worst ones, as a share of what is to come.
        served: N×L, MW in the present step.
        load: N, mean MW over the hours left, in the last round.
    """

    shadow_prices: Array
    shares: Array
    excess: Array
    served: Array
    load: Array


def new_ascent(sites: int, *batch: int) -> Array:
    """Return the state of an ascent that has not begun."""
    ascent = np.zeros((*batch, 4, 2, sites))
    ascent[..., STEP_SIZES, :, :] = 0.7
    return ascent


def resolve(
    fleet: Fleet, tuning: Tuning, seen: Array, steps: int, footprints: Array, ascent: Array
) -> Solution:
    """Re-solve for the shadow prices, given the rows `seen` so far of an episode's `steps`."""
    sites, step_hours = len(fleet.sites), fleet.step_hours
    rows, hours = weighted_samples(
        tuning, seen, sites, (steps - len(seen)) * step_hours, step_hours
    )
    left = (steps - len(seen) + 1) / steps
    warm_up = 1 + tuning.warm_up / (len(seen) * step_hours + 2)
    problem = Problem(
        rows=rows,
        hours=hours,
        incurred=footprints,
        left=left,
        mu=fleet.parameters.mu * (1 - tuning.shrinkage * left),
        temperature=tuning.temperature * left**0.25 * warm_up,
    )
    rounds = int(tuning.rounds) if len(seen) > 1 else _FIRST_ROUNDS
    shapes: Any = (2, sites), (2, sites), (2, sites), fleet.parameters.energy.shape, sites
    trial, mean = (Solution(*map(np.zeros, shapes)) for _ in range(2))
    scratch = np.empty((3, sites))
    _ascend(
        new_router(fleet, switching_weight=0.0),
        fleet.parameters,
        problem,
        rounds,
        ascent,
        trial,
        mean,
        scratch,
    )
    return mean


# The samples.


def weighted_samples(
    tuning: Tuning, seen: Array, sites: int, hours_left: float, step_hours: float
) -> tuple[Array, Array]:
    """Return a row for each recent hour, then the present, and the hours that each stands for.

    Each hour left is shared among the past hours at the same time of day, newer ones first.
    """
    past = seen[:: -round(1 / step_hours)][: int(tuning.memory)]
    rows, hours = np.concatenate([past, seen[-1:]]), np.empty(len(past) + 1)
    tuning = Tuning(*map(float, tuning))
    _weigh(tuning, hours_left, hours[:-1], np.zeros(24))
    if len(past) > 24 and hours_left:
        decay = tuning.anomaly_hours
        lasting = tuning.persistence * (decay / hours_left * (1 - np.exp(-hours_left / decay)))
        _carry_anomaly(rows[:-1], hours, lasting, np.zeros((2, CAPACITY * sites)))
    _count_hours(hours_left, hours[:-1])
    hours[-1] = step_hours
    return rows, hours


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
def _carry_anomaly(rows: Array, shares: Array, strength: float, sums: Array) -> None:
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
        anomaly[column] = 1 + strength * min(max(relative, -0.5), 0.5)
    for lag in range(len(rows)):
        for column in range(len(anomaly)):
            rows[lag, column] *= anomaly[column]


# The ascent.


@hot_kernel
def _ascend(
    router: Router,
    parameters: Parameters,
    problem: Problem,
    rounds: int,
    ascent: Array,
    trial: Solution,
    mean: Solution,
    scratch: Array,
) -> None:
    """Take rounds of entropic mirror ascent, and put the mean of the last two thirds in `mean`."""
    projected, energy, hours_left = scratch[:2], scratch[2], 0.0
    for hours in problem.hours:
        hours_left += hours
    for done in range(rounds):
        _set_prices(parameters, problem, ascent, trial)
        for kind in range(2):
            for site in range(len(energy)):
                projected[kind, site] = problem.incurred[kind, site]
        for sample in range(len(problem.rows)):
            row, hours = problem.rows[sample], problem.hours[sample]
            if hours > 0.0:
                add_shadow_prices(
                    router.tariff.rates, row, trial.shadow_prices, router.tariff.prices
                )
                route_cheapest(router, parameters, row, trial.served)
                server_energy(parameters, row, trial.served, hours, energy)
                add_footprints(projected, energy, row)
                for site in range(len(energy) if done == rounds - 1 else 0):
                    for load in trial.served[site]:
                        mean.load[site] += load * hours * (1 / hours_left)
        _move_shares(parameters, problem, projected, problem.left / hours_left, ascent, trial)
        if done >= rounds // 3:
            part = 1 / (rounds - rounds // 3)
            _add_part(mean.shadow_prices, trial.shadow_prices, part)
            _add_part(mean.shares, trial.shares, part)
            _add_part(mean.excess, trial.excess, part)
            _add_part(mean.served, trial.served, part)


@inline
def _set_prices(parameters: Parameters, problem: Problem, ascent: Array, trial: Solution) -> None:
    """κ = μ · softmax(logits) · H's slope."""
    for kind in range(2):
        shares, total = trial.shares[kind], 0.0
        for site in range(len(shares)):
            shares[site] = np.exp(ascent[LOGITS, kind, site])
            total += shares[site]
        for site in range(len(shares)):
            shares[site] /= total
            slope = impact_slope(parameters.curves[kind, site], ascent[HOURLY, kind, site])
            trial.shadow_prices[kind, site] = problem.mu[kind] * shares[site] * slope


@inline
def _move_shares(
    parameters: Parameters,
    problem: Problem,
    projected: Array,
    per_hour: float,
    ascent: Array,
    trial: Solution,
) -> None:
    """Raise the shares of the sites that are headed for the worst impacts."""
    for kind in range(2):
        logits, step_sizes = ascent[LOGITS, kind], ascent[STEP_SIZES, kind]
        gradients, hourly = ascent[GRADIENTS, kind], ascent[HOURLY, kind]
        shares, excess = trial.shares[kind], trial.excess[kind]
        level = to_come = mean_logit = 0.0
        for site in range(len(logits)):
            curve, footprint = parameters.curves[kind, site], projected[kind, site] * per_hour
            hourly[site] += 0.3 * (footprint - hourly[site])
            excess[site] = impact(curve, footprint)
            level += shares[site] * excess[site]
            to_come += shares[site] * impact_slope(curve, footprint) * footprint * problem.left
            mean_logit += shares[site] * logits[site]
        top = -np.inf
        for site in range(len(logits)):
            excess[site] = (excess[site] - level) / max(to_come, 1e-200)
            gradient = excess[site] - problem.temperature * (logits[site] - mean_logit)
            gradient = min(max(gradient, -1e3), 1e3)
            # A share whose gradient keeps its sign speeds up, and one that overshoots slows down.
            step_size = step_sizes[site] * (0.5 if gradient * gradients[site] < 0 else 1.2)
            step_sizes[site] = min(max(step_size, 0.1), 1 / problem.temperature)
            gradients[site] = gradient
            logits[site] += min(max(step_sizes[site] * gradient, -1.0), 1.0)
            top = max(top, logits[site])
        for site in range(len(logits)):
            logits[site] = max(logits[site] - top, _LEAST_LOGIT)


@inline
def _add_part(mean: Array, values: Array, part: float) -> None:
    for row in range(mean.shape[0]):
        for column in range(mean.shape[1]):
            mean[row, column] += part * values[row, column]


keep_released_names(__name__)
