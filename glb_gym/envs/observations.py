"""What a policy sees. The scales are constants or come from the present step, never later ones."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from glb_gym.kernels import Array, hot_kernel
from glb_gym.kernels.simd import WIDTH, filled, largest, load, store
from glb_gym.model import Fleet
from glb_gym.model.fleet import CAPACITY, DEMAND, Specs
from glb_gym.model.impact import impact
from glb_gym.model.objective import worst_impact

Observation = NDArray[np.float32]

PRICE_UNIT = 100.0  # $/MWh
CARBON_UNIT = 1.0  # t/MWh
WATER_UNIT = 10.0  # m³/MWh
EQUITY_UNIT = 1000.0  # $/h per MW of the mean site's capacity
LIMIT = 100.0  # No entry exceeds this many units.
_TINY = 1e-200


def observation_space(fleet: Fleet, leads: int) -> Box:
    """Return the box of one env's observations, with `leads` steps of forecast."""
    sites = len(fleet.sites)
    low = np.zeros(DEMAND * sites + len(fleet.gateways))
    low[:sites] = -LIMIT
    high = np.full_like(low, LIMIT)
    lows = [low, np.zeros(2 * sites + 3), np.tile(low, leads)]
    highs = [high, np.ones(2 * sites), np.array([LIMIT, LIMIT, 1.0]), np.tile(high, leads)]
    return Box(np.hstack(lows).astype(np.float32), np.hstack(highs).astype(np.float32))


def per_mw(table: Array, sites: int) -> Array:
    """Return, for rows of signals, the factor that puts MW in units of the mean site's capacity."""
    mean_site = table[..., CAPACITY * sites : DEMAND * sites].mean(axis=-1)
    return 1 / np.where(mean_site > _TINY, mean_site, 1.0)


def scaled(table: Array, sites: int) -> Observation:
    """Return rows of signals as observations show them."""
    units = np.ones(table.shape[-1])
    units[: CAPACITY * sites] = np.repeat([PRICE_UNIT, CARBON_UNIT, WATER_UNIT], sites)
    shown = table / units
    shown[..., CAPACITY * sites :] *= per_mw(table, sites)[..., None]
    return shown.clip(-LIMIT, LIMIT, out=shown).astype(np.float32)


@hot_kernel
def observe(
    specs: Specs,
    shown: Observation,
    mw_scale: float,
    footprints: Array,
    taken: int,
    steps: int,
    out: Observation,
) -> None:
    """Write the observation after `taken` of an episode's `steps`, less the forecast."""
    sites = footprints.shape[1]
    hours = max(taken, 1) * specs.step_hours
    for first in range(0, len(shown), WIDTH):
        store(out, first, load(shown, first))
    summary = len(shown) + 2 * sites
    for kind in range(2):
        offset = len(shown) + kind * sites
        if len(specs.weights):
            standings = out[: offset + sites]
            worst = _straight_standings(specs.weights[kind], footprints[kind], standings, offset)
            worst /= hours
        else:
            worst = worst_impact(specs.curves[kind], footprints[kind], hours)
            for site in range(sites):
                harm = impact(specs.curves[kind, site], footprints[kind, site] / hours)
                out[offset + site] = harm / max(worst, _TINY)
        out[summary + kind] = min(specs.mu[kind] * worst * mw_scale * (1 / EQUITY_UNIT), LIMIT)
    out[summary + 2] = 1.0 - taken / steps


@hot_kernel
def _straight_standings(weights: Array, footprints: Array, out: Observation, offset: int) -> float:
    """Fill `out` from `offset` with the weighted footprints over the largest, and return that."""
    harms = filled(0.0)
    for first in range(0, len(weights), WIDTH):
        harms = max(harms, load(weights, first) * load(footprints, first))
    worst = largest(harms)
    per_worst = 1.0 / max(worst, _TINY)
    for first in range(0, len(weights), WIDTH):
        store(out, offset + first, load(weights, first) * load(footprints, first) * per_worst)
    return worst
