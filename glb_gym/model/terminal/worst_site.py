"""The equity cost: hours · μ · max_i H_i(footprint_i / hours), for carbon and for water."""

import math
from typing import Any

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import hot_kernel, inline
from glb_gym.kernels.simd import chunks, load, store, sum_of
from glb_gym.model.impact import footprint_at, impact, impact_slope, impacts, impacts_and_slopes
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal.term import HOURLY, LOGITS, Charges, Cut, Pace, Progress, move_logit

_BENT_STEPS = 1.5  # Default steps are longer under bent impacts. 1 to 3 do alike: eval/tune.py.


def applies(parameters: Parameters) -> bool:
    """Every fleet has this term, if only with weights of 0."""
    return True


# 1. Its value.


@inline
def worst_impact(curves: Array, footprints: Array, hours: float) -> float:
    """Return max_i H_i(footprint_i / hours) for carbon or for water."""
    worst = 0.0
    for site in range(len(footprints)):
        worst = max(worst, impact(curves[site], footprints[site] / hours))
    return worst


@inline
def cost(
    parameters: Parameters, kind: int, footprints: Array, hours: float, softness: float
) -> float:
    """A soft maximum's temperature is the share `softness` of the worst impact."""
    curves, sites = parameters.curves[kind], len(footprints)
    if parameters.mu[kind] == 0.0:
        return 0.0
    worst = worst_impact(curves, footprints, hours)
    temperature = softness * worst
    if temperature > 0.0:
        total = 0.0
        for site in range(sites):
            total += math.exp(
                (impact(curves[site], footprints[site] / hours) - worst) / temperature
            )
        worst += temperature * math.log(total / sites)
    return hours * parameters.mu[kind] * worst


def shares(logits: np.ndarray) -> np.ndarray:
    """Return the softmax over the last axis, which holds the sites."""
    weights = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def closeness(harms: Array, softness: float) -> Array:
    """Return the soft maximum's gradient to impacts (…×N): shares for the sites near the worst."""
    worst = harms.max(axis=-1, keepdims=True)
    with np.errstate(over="ignore"):
        return shares((harms - worst) / np.maximum(softness * worst, np.finfo(float).tiny))


def blame(parameters: Parameters, hourly: Array, softness: float) -> Array:
    harms = impacts(parameters.curves, hourly)
    return (parameters.mu * harms.max(axis=1))[:, None] * closeness(harms, softness)


def if_worst(parameters: Parameters, hourly: Array) -> Array:
    """Return the $/h that each hourly footprint (…×2×N) would cost if its site were the worst."""
    return parameters.mu[:, None] * impacts(parameters.curves, hourly)


# 2. Its rows in a linear program, and its cvxpy statement.


def charges(parameters: Parameters, typical: Array) -> Charges:
    """The two worst impacts lie above every straight piece of every H."""
    curves = parameters.curves
    cuts = [
        Cut(kind, kind, site, slope, intercept)
        for kind, site in np.argwhere(curves[..., 0] == 1)
        for slope, intercept in set(map(tuple, curves[kind, site, 1:].reshape(-1, 2)))
    ]
    return Charges(parameters.mu, impacts_and_slopes(curves, typical)[0].max(axis=1), cuts)


def broken_cuts(parameters: Parameters, hourly: Array, charged: Array) -> list[Cut]:
    """A power gets a tangent wherever it rises above the worst impact that was charged."""
    powers = (parameters.curves[..., 0] != 1) & (parameters.mu[:, None] > 0)
    if not powers.any():
        return []
    harms, slopes = impacts_and_slopes(parameters.curves, hourly)
    intercepts = harms - slopes * hourly
    return [
        Cut(kind, kind, site, slopes[kind, site], intercepts[kind, site])
        for kind, site in np.argwhere(powers & (harms > charged[:, None]))
    ]


def statement(parameters: Parameters, hourly: Any, unit: float) -> Any:
    import cvxpy as cp

    def harm(curve: Array, footprint: Any) -> Any:
        """Return H(unit · footprint) / unit."""
        if curve[0] == 1:
            return cp.max(curve[1::2] * footprint + curve[2::2] / unit)
        root = (curve[1] * unit ** (curve[0] - 1)) ** (1 / curve[0])
        return cp.power(root * footprint, curve[0], approx=False) if root else cp.Constant(0.0)

    return sum(
        mu * cp.max(cp.hstack([harm(curve, footprints[site]) for site, curve in enumerate(curves)]))
        for mu, curves, footprints in zip(parameters.mu, parameters.curves, hourly, strict=True)
    )


# 3. The best footprints at given prices.


def best_footprints(parameters: Parameters, prices: Array, bounds: Array) -> Array:
    """Once the worst impact m is fixed, each z_i is as large as m and its bound allow.

    What is left is convex in m, so the best m is the first at which raising it stops paying.
    """
    footprints = np.empty(bounds.shape)
    _level_off(parameters.curves, parameters.mu, prices, bounds, footprints)
    return footprints


@hot_kernel
def _level_off(curves: Array, mu: Array, prices: Array, bounds: Array, footprints: Array) -> None:
    for kind in range(2):
        level = np.inf
        if mu[kind] > 0.0:
            level = _best_level(curves[kind], mu[kind], prices[kind], bounds[kind])
        for site in range(bounds.shape[1]):
            allowed, _ = footprint_at(curves[kind, site], level)
            footprints[kind, site] = min(allowed, bounds[kind, site])


@inline
def _pays(curves: Array, mu: float, prices: Array, bounds: Array, level: float) -> bool:
    """Say whether raising the worst impact from `level` gains more than its weight."""
    gain = 0.0
    for site in range(len(bounds)):
        if prices[site] > 0.0 and impact(curves[site], bounds[site]) > level:
            gain += prices[site] / footprint_at(curves[site], level)[1]
    return gain > mu


@inline
def _best_level(curves: Array, mu: float, prices: Array, bounds: Array) -> float:
    if not _pays(curves, mu, prices, bounds, 0.0):
        return 0.0
    # Bracket it between two of the levels at which a site reaches its bound.
    low, high, straight = 0.0, np.inf, curves.shape[1] == 3
    for site in range(len(bounds)):
        straight &= curves[site, 0] == 1.0
        level = impact(curves[site], bounds[site])
        if low < level < high:
            if _pays(curves, mu, prices, bounds, level):
                low = level
            else:
                high = level
    # Straight impacts gain at one rate in between. For bent ones, bisect to the last bit.
    while not straight and high - low > 1e-16 * high + 1e-300 and low < (low + high) / 2 < high:
        middle = (low + high) / 2
        if _pays(curves, mu, prices, bounds, middle):
            low = middle
        else:
            high = middle
    return high


# 4. Its shadow prices, and the ascent on them.


@inline
def add_prices(parameters: Parameters, odds: Array, hourly: Array, out: Array) -> None:
    """κ = μ · softmax(logits) · H's slope."""
    sites = out.shape[1]
    for kind in range(2):
        own, total = odds[kind], out[kind]
        per_odds = parameters.mu[kind] / sum_of(own)
        if len(parameters.weights):
            for first in chunks(sites):
                price = load(own, first) * per_odds * load(parameters.weights[kind], first)
                store(total, first, load(total, first) + price)
        else:
            for site in range(sites):
                slope = impact_slope(parameters.curves[kind, site], hourly[kind, site])
                total[site] += own[site] * per_odds * slope


_add_prices = hot_kernel(add_prices)


def prices(parameters: Parameters, logits: Array, hourly: Array) -> Array:
    out = np.zeros(hourly.shape)
    _add_prices(parameters, shares(logits), hourly, out)
    return out


def whole_prices(parameters: Parameters, hourly: Array) -> Array:
    """Return the shadow prices that each site would have with all of μ."""
    return parameters.mu[:, None] * impacts_and_slopes(parameters.curves, hourly)[1]


@inline
def ascend(
    parameters: Parameters, projected: Array, pace: Pace, ascent: Array, seen: Array
) -> None:
    """Raise the shares of μ of the sites that are headed for the worst impacts."""
    for kind in range(2):
        logits, hourly = ascent[LOGITS, kind], ascent[HOURLY, kind]
        share, excess = seen[0, kind], seen[1, kind]
        total = level = to_come = mean_logit = 0.0
        for site in range(len(logits)):
            share[site] = np.exp(logits[site])
            total += share[site]
        for site in range(len(logits)):
            curve, footprint = parameters.curves[kind, site], projected[kind, site]
            hourly[site] += pace.smoothing * (footprint - hourly[site])
            share[site] /= total
            excess[site] = impact(curve, footprint)
            level += share[site] * excess[site]
            to_come += share[site] * impact_slope(curve, footprint) * footprint * pace.left
            mean_logit += share[site] * logits[site]
        top = -np.inf
        for site in range(len(logits)):
            excess[site] = (excess[site] - level) / max(to_come, 1e-200)
            gradient = excess[site] - pace.temperature * (logits[site] - mean_logit)
            top = max(top, move_logit(ascent, kind, site, gradient, pace))
        for site in range(len(logits)):
            logits[site] = max(logits[site] - top, -pace.span)


def weights(parameters: Parameters) -> Array:
    return parameters.mu


def standings(parameters: Parameters, hourly: Array) -> tuple[Array, Array]:
    """The impacts, and the mean site's."""
    harms = impacts_and_slopes(parameters.curves, hourly)[0]
    return harms, harms.sum(axis=1, keepdims=True) / harms.shape[1]


def descend(
    parameters: Parameters, prices: Array, subgradient: Array, run: Progress, size: float
) -> Array:
    """A bent impact's slope may change a hundredfold, and no one step size on κ suits both sides.

    So there the steps move the shares of μ. They add up to the impacts, and the sum is projected
    onto the shares. A typical impact is then the tangent's, which a flat start does not make 0.
    """
    harms, slopes = impacts_and_slopes(parameters.curves, run.hourly)
    mu, straight = parameters.mu[:, None], len(parameters.weights) > 0
    typical = (slopes * run.hourly).sum(axis=1, keepdims=True) / slopes.shape[1]
    step_size = size / run.horizon / np.where(typical > 0, typical, np.inf)
    if straight:
        return np.maximum(prices + step_size * mu * slopes**2 * subgradient, 0.0)
    return mu * slopes * _onto_simplex(_BENT_STEPS * step_size * harms * run.gone)


def _onto_simplex(values: Array) -> Array:
    """Return the nearest rows of shares that sum to 1."""
    ranked = -np.sort(-values, axis=1)
    cuts = (ranked.cumsum(axis=1) - 1) / np.arange(1, values.shape[1] + 1)
    return np.maximum(values - cuts.max(axis=1, keepdims=True), 0.0)
