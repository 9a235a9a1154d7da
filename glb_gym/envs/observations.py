"""What a policy sees. The scales are constants or come from the present step, never later ones."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from glb_gym.model import Fleet
from glb_gym.model.compiled import Array, hot_kernel, kernel
from glb_gym.model.fleet import CAPACITY, CARBON, DEMAND, PRICE, WATER, Specs
from glb_gym.model.impact import impact

Observation = NDArray[np.float32]

PRICE_UNIT = 100.0  # $/MWh
CARBON_UNIT = 1.0  # t/MWh
WATER_UNIT = 10.0  # m³/MWh
EQUITY_UNIT = 1000.0  # $/h per MW of the mean site's capacity
LIMIT = 100.0  # No entry exceeds this many units.


def observation_space(fleet: Fleet, leads: int) -> Box:
    """Return the box of one env's observations, with `leads` steps of forecast."""
    sites = len(fleet.sites)
    low = np.zeros(DEMAND * sites + len(fleet.gateways))
    low[:sites] = -LIMIT
    high = np.full_like(low, LIMIT)
    lows = [low, np.zeros(2 * sites + 3), np.tile(low, leads)]
    highs = [high, np.ones(2 * sites), [LIMIT, LIMIT, 1.0], np.tile(high, leads)]
    return Box(np.hstack(lows).astype(np.float32), np.hstack(highs).astype(np.float32))


@hot_kernel
def _write_signals(row: Array, sites: int, out: Observation) -> float:
    """Write a row of signals, and return the factor that puts MW in units of the mean site."""
    total = 0.0
    for site in range(sites):
        total += row[CAPACITY * sites + site]
    per_mw = sites / total if total > 1e-200 else 1.0
    for site in range(sites):
        price = row[PRICE * sites + site] * (1 / PRICE_UNIT)
        out[PRICE * sites + site] = max(min(price, LIMIT), -LIMIT)
        out[CARBON * sites + site] = min(row[CARBON * sites + site] * (1 / CARBON_UNIT), LIMIT)
        out[WATER * sites + site] = min(row[WATER * sites + site] * (1 / WATER_UNIT), LIMIT)
    for column in range(CAPACITY * sites, len(row)):
        out[column] = min(row[column] * per_mw, LIMIT)
    return per_mw


@hot_kernel
def observe(
    specs: Specs, row: Array, footprints: Array, taken: int, steps: int, out: Observation
) -> None:
    """Write the observation after `taken` of an episode's `steps`, less the forecast."""
    sites = footprints.shape[1]
    per_mw = _write_signals(row, sites, out)
    per_hour = 1.0 / (max(taken, 1) * specs.step_hours)
    summary = len(row) + 2 * sites
    for kind in range(2):
        first = len(row) + kind * sites
        worst = 0.0
        for site in range(sites):
            harm = impact(specs.curves[kind, site], footprints[kind, site] * per_hour)
            out[first + site] = min(harm, 1e30)
            worst = max(worst, harm)
        per_worst = 1.0 / worst if worst > 1e-30 else 0.0
        for site in range(sites):
            out[first + site] = min(out[first + site] * per_worst, 1.0)
        out[summary + kind] = min(specs.mu[kind] * worst * per_mw * (1 / EQUITY_UNIT), LIMIT)
    out[summary + 2] = 1.0 - taken / steps


@kernel
def append_forecasts(foreseen: Array, sites: int, out: Observation) -> None:
    """Write B×leads rows of signals at the end of B observations."""
    episodes, leads, width = foreseen.shape
    for episode in range(episodes):
        for lead in range(leads):
            first = out.shape[1] - (leads - lead) * width
            _write_signals(foreseen[episode, lead], sites, out[episode, first:])
