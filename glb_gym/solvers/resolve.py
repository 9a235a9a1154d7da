"""The dual re-solve: shadow prices that would be best if the hours left were like the recent past.

`resolve` takes weighted samples of the past, and continues a mirror ascent on that problem's dual.
docs/agents.md has the formulas.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glb_gym.aliases import keep_released_names
from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.kernels.simd import chunks, load, store, sum_of
from glb_gym.model import Fleet
from glb_gym.model.impact import impact, impact_slope
from glb_gym.model.objective import add_footprints
from glb_gym.model.parameters import Parameters, server_energy, site_load
from glb_gym.model.signals import CAPACITY
from glb_gym.routing.cheapest import Router, add_shadow_prices, new_router, route_cheapest
from glb_gym.solvers.holding import guess_ahead, held_signals
from glb_gym.solvers.seasons import with_last_year

# An ascent's state is one 4×2×N array. For each site's carbon and water it holds the logit of its
# share of μ, its step size, its last gradient, and the hourly footprint that it is headed for.
LOGITS, STEP_SIZES, GRADIENTS, HOURLY = range(4)
_LEAST_LOGIT = -9.0
_FIRST_ROUNDS = 60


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


class Problem(NamedTuple):
    """The rest of an episode, as the ascent sees it.

    Attributes:
        rows: The samples from oldest to newest, then the present step, then any forecast.
        hours: How many of the hours left each stands for.
        present: The present step's place among them.
        routed: The rows as the routing sees them.
        rise_prices: For each row, the $/MWh that a rise in each site's load adds. It may be empty.
        previous: N, the last step's loads.
        incurred: 2×N, the footprints so far.
        left: The share of the episode that is left.
        mu: The weights of carbon and water, after shrinkage.
        temperature: The weight of the entropy.
    """

    rows: Array
    hours: Array
    present: int
    routed: Array
    rise_prices: Array
    previous: Array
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


class _Replay(NamedTuple):
    """Scratch space: one row's loads (N×L) and energy (N), and the footprints (2×N) of all rows."""

    served: Array
    energy: Array
    footprints: Array


def new_ascent(sites: int, *batch: int) -> Array:
    """Return the state of an ascent that has not begun."""
    ascent = np.zeros((*batch, 4, 2, sites))
    ascent[..., STEP_SIZES, :, :] = 0.7
    return ascent


def resolve(
    fleet: Fleet,
    tuning: Tuning,
    seen: Array,
    steps: int,
    footprints: Array,
    ascent: Array,
    *,
    history: Array | None = None,
    ahead: Array | None = None,
    previous: Array | None = None,
    switching_weight: float = 0.0,
    router: Router | None = None,
) -> Solution:
    """Re-solve for the shadow prices, and move the `ascent` on.

    Args:
        fleet: The fleet.
        tuning: The constants.
        seen: The rows of signals so far, ending with the present one.
        steps: The episode's length.
        footprints: 2×N, so far.
        ascent: The state that `new_ascent` made.
        history: Rows from before the episode. They lengthen the memory, up to twice. A year
            of them also stands in for the months ahead.
        ahead: A forecast's rows. They stand for themselves, and are samples of the hours beyond.
        previous: N, the last step's loads.
        switching_weight: The share of any switching cost that the routing counts.
        router: One from `new_router(fleet, switching_weight)`, which saves making it again.
    """
    sites, step_hours, steps_left = len(fleet.sites), fleet.step_hours, steps - len(seen)
    history, ahead = (seen[:0] if rows is None else rows for rows in (history, ahead))
    memory = int(tuning.memory + min(len(history) * step_hours, tuning.memory))
    kept = round(memory / step_hours)
    known = np.concatenate([history[-kept:], seen[-kept:], ahead])
    hourly = known[:: -round(1 / step_hours)][:memory].copy()
    hours = weigh_samples(tuning, hourly, sites, (steps_left - len(ahead)) * step_hours)
    router, rise_prices = router or new_router(fleet, switching_weight), np.empty((0, 0))
    if not len(router.tariff.previous):  # Scattered samples would say nothing of switching.
        hourly, hours = with_last_year(hourly, hours, history, seen, sites, step_hours)
    rows = routed = np.concatenate([hourly[::-1], seen[-1:], ahead])
    if len(router.tariff.previous):
        discount = tuning.forecast_discount if len(ahead) else tuning.discount
        coming = ahead if len(ahead) else guess_ahead(known, steps_left, step_hours)
        held = partial(held_signals, columns=CAPACITY * sites, discount=discount)
        past, _ = held(rows[: len(hourly)], hours=1.0)
        future, holding = held(np.concatenate([seen[-1:], coming]), hours=step_hours)
        routed = np.concatenate([past, future])
        holding = np.append(np.full(len(past), 1 / (1 - discount)), holding)
        rise_prices = switching_weight * fleet.rates.rise / holding[:, None]

    left, count = (steps_left + 1) / steps, len(history) + len(seen) + len(ahead)
    warm_up = 1 + tuning.warm_up / (count * step_hours + 2)
    problem = Problem(
        rows=rows,
        hours=np.append(hours[::-1], np.full(len(ahead) + 1, step_hours)),
        present=len(hourly),
        routed=routed,
        rise_prices=rise_prices,
        previous=np.full(sites, np.inf) if previous is None else previous,
        incurred=footprints,
        left=left,
        mu=fleet.parameters.mu * (1 - tuning.shrinkage * left),
        temperature=tuning.temperature * left**0.25 * warm_up,
    )
    rounds = int(tuning.rounds) if len(seen) > 1 else _FIRST_ROUNDS
    shapes: Any = (2, sites), (2, sites), (2, sites), fleet.parameters.energy.shape, sites
    trial, mean = (Solution(*map(np.zeros, shapes)) for _ in range(2))
    replay = _Replay(np.zeros(trial.served.shape), np.empty(sites), np.empty((2, sites)))
    _ascend(router, fleet.parameters, problem, rounds, ascent, trial, mean, replay)
    return mean


# The samples.


def weigh_samples(tuning: Tuning, rows: Array, sites: int, hours_left: float) -> Array:
    """Return the hours left that each past hour stands for, and carry the anomaly into its row.

    `rows` are hourly, newest first. Each hour left is shared among those at its time of day.
    """
    hours = np.empty(len(rows))
    _weigh(Tuning(*map(float, tuning)), hours_left, hours, np.zeros(24))
    if len(rows) > 24 and hours_left:
        decay = tuning.anomaly_hours
        lasting = tuning.persistence * (decay / hours_left * (1 - np.exp(-hours_left / decay)))
        _carry_anomaly(rows, hours, lasting, np.zeros((2, CAPACITY * sites)))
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
    replay: _Replay,
) -> None:
    """Take rounds of entropic mirror ascent, and put the mean of the last two thirds in `mean`."""
    hours_left = sum_of(problem.hours)
    for done in range(rounds):
        _set_prices(parameters, problem, ascent, trial)
        _replay(
            router,
            parameters,
            problem,
            trial,
            replay,
            mean.load[: len(mean.load) * (done == rounds - 1)],
        )
        _move_shares(
            parameters, problem, replay.footprints, problem.left / hours_left, ascent, trial
        )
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
def _replay(
    router: Router,
    parameters: Parameters,
    problem: Problem,
    trial: Solution,
    replay: _Replay,
    mean_load: Array,
) -> None:
    """Route every row at the trial prices, and add up the footprints at the episode's end."""
    tariff, served, per_hour = router.tariff, replay.served, 1 / sum_of(problem.hours)
    for first in chunks(replay.footprints.size):
        store(replay.footprints, first, load(problem.incurred, first))
    for sample, hours in enumerate(problem.hours):
        if hours > 0.0:
            add_shadow_prices(
                tariff.rates, problem.routed[sample], trial.shadow_prices, tariff.prices
            )
            for site in range(len(tariff.previous)):
                real = sample == problem.present
                tariff.previous[site] = problem.previous[site] if real else site_load(served, site)
                tariff.rise_prices[site] = problem.rise_prices[sample, site]
            route_cheapest(router, parameters, problem.rows[sample], served)
            server_energy(parameters, problem.rows[sample], served, hours, replay.energy)
            add_footprints(replay.footprints, replay.energy, problem.rows[sample])
            for first in chunks(served.size if sample == problem.present else 0):
                store(trial.served, first, load(served, first))
            for site in range(len(mean_load)):
                mean_load[site] += site_load(served, site) * hours * per_hour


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
