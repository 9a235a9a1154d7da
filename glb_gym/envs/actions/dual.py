"""Actions that set shadow prices on each site's carbon and water."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions.base import BLOCK, boxed, carry_out, read_ahead
from glb_gym.envs.actions.price import route_at_prices
from glb_gym.envs.state import Episodes
from glb_gym.kernels import inline
from glb_gym.kernels.simd import chunks, exp, load, store
from glb_gym.model import Fleet, terminal
from glb_gym.model.flow import Network, new_network
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, CARBON
from glb_gym.routing.cheapest import (
    Router,
    add_shadow_prices,
    new_router,
)

LOGIT_SCALE = 3.0
"""A dual action of 1 is this logit."""


class DualMode(NamedTuple):
    """Reads the logits of the terminal cost's shadow prices. The arrays are scratch space."""

    router: Router
    network: Network
    odds: Array
    hourly: Array
    shadow_prices: Array


def new_reader(fleet: Fleet, price_scale: float) -> DualMode:
    """Return the reader of dual actions."""
    odds, prices = np.zeros((2, BLOCK, 2, len(fleet.sites)))
    network = new_network(fleet.parameters.reach)
    return DualMode(new_router(fleet), network, odds, np.zeros(odds.shape[1:]), prices)


@read_ahead.register(DualMode)
def _read_logits(mode: DualMode, parameters: Parameters, actions: Array) -> None:
    for first in chunks(actions.size):
        store(mode.odds, first, exp(LOGIT_SCALE * boxed(load(actions, first))))
    if not _prices_vary(parameters):
        for place in range(len(actions)):
            terminal.set_prices(
                parameters, mode.odds[place], mode.hourly, mode.shadow_prices[place]
            )


@carry_out.register(DualMode)
def _route_by_shadow_prices(
    mode: DualMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    odds, shadow_prices = mode.odds[episode % BLOCK], mode.shadow_prices[episode % BLOCK]
    if _prices_vary(parameters):
        hours = episodes.taken[episode] * parameters.step_hours
        _set_hourly(mode.hourly, row, episodes.footprints[episode], hours)
        terminal.set_prices(parameters, odds, mode.hourly, shadow_prices)
    tariff = mode.router.tariff
    add_shadow_prices(tariff.rates, row, shadow_prices, tariff.prices)
    return route_at_prices(mode, parameters, row, episodes, episode, routes)


@inline
def _prices_vary(parameters: Parameters) -> bool:
    """Bent impacts and the budgets in force make the prices depend on the episode's state."""
    return len(parameters.weights) == 0 or len(parameters.budgets) > 0


@inline
def _set_hourly(hourly: Array, row: Array, footprints: Array, hours: float) -> None:
    """Take the hourly footprints so far, or at first those of half the sites' capacity."""
    sites = hourly.shape[1]
    for kind in range(2):
        for site in range(sites):
            if hours:
                hourly[kind, site] = footprints[kind, site] / hours
            else:
                intensity = row[(CARBON + kind) * sites + site]
                hourly[kind, site] = 0.5 * row[CAPACITY * sites + site] * intensity
