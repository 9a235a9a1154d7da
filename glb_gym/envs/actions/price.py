"""Actions that set each site's price of energy, and leave the routing to the env."""

from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions.base import boxed, carry_out
from glb_gym.envs.state import Episodes
from glb_gym.kernels import inline
from glb_gym.kernels.simd import chunks, filled, load, store
from glb_gym.model import Fleet
from glb_gym.model.flow import Network, new_network
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import DEMAND
from glb_gym.routing.cheapest import (
    Router,
    new_router,
    operating_price,
    route_cheapest,
    trace_flows,
)
from glb_gym.routing.routes import write_routes


class PriceMode(NamedTuple):
    """Reads offsets to the sites' prices in units of `scale`, or else the `exact` prices.

    The `network` of the groups of gateways is where the routes are traced, if they are wanted.
    """

    router: Router
    network: Network
    scale: float
    exact: bool


def new_reader(fleet: Fleet, price_scale: float, exact: bool = False) -> PriceMode:
    """Return the reader of price actions, or of `exact` prices."""
    network = new_network(fleet.parameters.reach)
    return PriceMode(new_router(fleet), network, float(price_scale), exact)


@carry_out.register(PriceMode)
def _route_by_price(
    mode: PriceMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    router, sites = mode.router, len(mode.router.tariff.prices)
    for first in chunks(sites):
        price = load(action, first)
        if not mode.exact:
            offset = mode.scale * boxed(price)
            price = operating_price(router.tariff.rates, row, sites, first) + offset
        store(router.tariff.prices, first, price)
    return route_at_prices(mode, parameters, row, episodes, episode, routes)


@inline
def route_at_prices(
    mode: Any,
    parameters: Parameters,
    row: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    """Route at the prices of a mode's router."""
    router, served = mode.router, episodes.served[episode]
    for first in chunks(len(router.tariff.previous)):
        previous = load(episodes.previous[episode], first)
        store(
            router.tariff.previous, first, previous if episodes.taken[episode] else filled(np.inf)
        )
    unserved = route_cheapest(router, parameters, row, served)
    if len(routes):
        demand = row[DEMAND * len(served) :]
        trace_flows(router, mode.network, parameters, demand)
        write_routes(mode.network, parameters.group, demand, served, routes[episode])
    return unserved
