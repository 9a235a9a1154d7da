"""What a policy sees. The scales are constants or come from the present step, never later ones."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from glb_gym.envs.state import Episodes
from glb_gym.kernels import Array, by_type, inline
from glb_gym.kernels.simd import chunks, filled, largest, load, store
from glb_gym.model import Fleet, Signals
from glb_gym.model.impact import impact
from glb_gym.model.objective import worst_impact
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, DEMAND

Observation = NDArray[np.float32]

PRICE_UNIT = 100.0  # $/MWh
CARBON_UNIT = 1.0  # t/MWh
WATER_UNIT = 10.0  # m³/MWh
EQUITY_UNIT = 1000.0  # $/h per MW of the mean site's capacity
LIMIT = 100.0  # No entry exceeds this many units.
_TINY = 1e-200


def observation_space(fleet: Fleet, leads: int, present: Box | None = None) -> Box:
    """Return the box of one env's observations, with `leads` steps of forecast.

    `present` is the box of what comes before the forecast, if that is not the raw observation.
    """
    sites = len(fleet.sites)
    low = np.zeros(DEMAND * sites + len(fleet.gateways))
    low[:sites] = -LIMIT
    high = np.full_like(low, LIMIT)
    previous = np.full(len(fleet.parameters.switching_cost), LIMIT)
    own = np.hstack([np.ones(2 * sites), LIMIT, LIMIT, 1.0, previous])
    lows = [low, 0 * own] if present is None else [present.low]
    highs = [high, own] if present is None else [present.high]
    lows, highs = [*lows, np.tile(low, leads)], [*highs, np.tile(high, leads)]
    return Box(np.hstack(lows).astype(np.float32), np.hstack(highs).astype(np.float32))


class Observer(NamedTuple):
    """What the raw observation is made from.

    Attributes:
        signals: The scenario's signals, as observations show them.
        mw_scales: For each row, the factor that puts MW in units of the mean site's capacity.
    """

    signals: Observation
    mw_scales: Array


def new_observer(signals: Signals) -> Observer:
    """Put rows of signals in the observation's units."""
    sites, mean_site = signals.sites, signals.capacity.mean(axis=-1)
    mw_scales = 1 / np.where(mean_site > _TINY, mean_site, 1.0)
    units = np.ones(signals.table.shape[-1])
    units[: CAPACITY * sites] = np.repeat([PRICE_UNIT, CARBON_UNIT, WATER_UNIT], sites)
    shown = signals.table / units
    shown[..., CAPACITY * sites :] *= mw_scales[..., None]
    return Observer(shown.clip(-LIMIT, LIMIT, out=shown).astype(np.float32), mw_scales)


@by_type
def observe(
    observer: Observer,
    parameters: Parameters,
    episodes: Episodes,
    episode: int,
    steps: int,
    out: Observation,
) -> None:
    """Write an episode's observation, less the forecast.

    A finished episode shows its last step's signals again, not those that follow it.
    """
    taken, footprints = episodes.taken[episode], episodes.footprints[episode]
    now = episodes.first[episode] + min(taken, steps - 1)
    shown, sites = observer.signals[now], footprints.shape[1]
    hours = max(taken, 1) * parameters.step_hours
    for first in chunks(len(shown)):
        store(out, first, load(shown, first))
    fleet_wide = len(shown) + 2 * sites
    for kind in range(2):
        standings = out[len(shown) + kind * sites : len(shown) + (kind + 1) * sites]
        if len(parameters.weights):
            worst = _straight_standings(parameters.weights[kind], footprints[kind], standings)
            worst /= hours
        else:
            worst = worst_impact(parameters.curves[kind], footprints[kind], hours)
            for site in range(sites):
                harm = impact(parameters.curves[kind, site], footprints[kind, site] / hours)
                standings[site] = harm / max(worst, _TINY)
        equity = parameters.mu[kind] * worst * observer.mw_scales[now]
        out[fleet_wide + kind] = min(equity * (1 / EQUITY_UNIT), LIMIT)
    out[fleet_wide + 2] = 1.0 - taken / steps
    for site, previous in enumerate(episodes.previous[episode]):
        out[fleet_wide + 3 + site] = min(previous * observer.mw_scales[now], LIMIT)


@inline
def _straight_standings(weights: Array, footprints: Array, out: Observation) -> float:
    """Fill `out` with the weighted footprints over the largest, and return that."""
    harms = filled(0.0)
    for first in chunks(len(weights)):
        harms = max(harms, load(weights, first) * load(footprints, first))
    worst = largest(harms)
    per_worst = 1.0 / max(worst, _TINY)
    for first in chunks(len(weights)):
        store(out, first, load(weights, first) * load(footprints, first) * per_worst)
    return worst
