"""eGLB's auxiliary step, solved exactly for every impact function."""

import numpy as np

from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model.impact import footprint_at, impact
from glb_gym.model.signals import CAPACITY, CARBON


def footprint_targets(curves: Array, mu: Array, shadow_prices: Array, bounds: Array) -> Array:
    """Return the z (2×N) that minimises μ·max_i H_i(z_i) − κ·z over 0 ≤ z ≤ `bounds`.

    Once the worst impact m is fixed, each z_i is as large as m and its bound allow. What is left is
    convex in m, so the best m is the first at which raising it stops paying.
    """
    targets = np.empty(bounds.shape)
    _solve(curves, mu, shadow_prices, bounds, targets)
    return targets


def raised_bounds(bounds: Array, row: Array, power: Array) -> Array:
    """Return `bounds` (2×N), raised to a step's hourly footprints at `power` (N) × capacity."""
    raised = bounds.copy()
    _raise(raised, row, power)
    return raised


@hot_kernel
def _raise(bounds: Array, row: Array, power: Array) -> None:
    sites = len(power)
    for site in range(sites):
        drawn = row[CAPACITY * sites + site] * power[site]
        for kind in range(2):
            footprint = drawn * row[(CARBON + kind) * sites + site]
            bounds[kind, site] = max(bounds[kind, site], footprint)


@hot_kernel
def _solve(curves: Array, mu: Array, shadow_prices: Array, bounds: Array, targets: Array) -> None:
    for kind in range(2):
        level = _best_level(curves[kind], mu[kind], shadow_prices[kind], bounds[kind])
        for site in range(bounds.shape[1]):
            targets[kind, site] = min(
                footprint_at(curves[kind, site], level)[0], bounds[kind, site]
            )


@inline
def _pays(curves: Array, mu: float, shadow_prices: Array, bounds: Array, level: float) -> bool:
    """Say whether raising the worst impact from `level` gains more than its weight."""
    gain = 0.0
    for site in range(len(bounds)):
        if shadow_prices[site] > 0.0 and impact(curves[site], bounds[site]) > level:
            gain += shadow_prices[site] / footprint_at(curves[site], level)[1]
    return gain > mu


@inline
def _best_level(curves: Array, mu: float, shadow_prices: Array, bounds: Array) -> float:
    if not _pays(curves, mu, shadow_prices, bounds, 0.0):
        return 0.0
    # Bracket it between two of the levels at which a site reaches its bound.
    low, high, straight = 0.0, np.inf, curves.shape[1] == 3
    for site in range(len(bounds)):
        straight &= curves[site, 0] == 1.0
        level = impact(curves[site], bounds[site])
        if low < level < high:
            if _pays(curves, mu, shadow_prices, bounds, level):
                low = level
            else:
                high = level
    # Straight impacts gain at one rate in between. For bent ones, bisect to the last bit.
    while not straight and high - low > 1e-16 * high + 1e-300 and low < (low + high) / 2 < high:
        middle = (low + high) / 2
        if _pays(curves, mu, shadow_prices, bounds, middle):
            low = middle
        else:
            high = middle
    return high
