"""Demand that does not fit: how much of it can be served, and what the reserve must give."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.model.flow import bottleneck, shortfalls
from glb_gym.model.parameters import Parameters
from glb_gym.model.validation import overloaded_steps


class Fit(NamedTuple):
    """How one hour's demand fits.

    Attributes:
        gateways: J, the share of each gateway's demand that can be served.
        sites: N, that share for the gateways that fill a site, or 1 if it has room.
    """

    gateways: Array
    sites: Array


def fair_fit(
    parameters: Parameters, demand: Array, capacity: Array, base: Array | float = 0.0
) -> Fit:
    """Cut one hour's demand until it fits, evenly among the gateways that compete for room.

    The cut is max-min fair. So when the proxies send all the demand, the overload is spread as
    thinly as the routes allow. A `base` of demand, which must fit, is served before it.
    """
    fit = Fit(np.ones(len(demand)), np.ones(len(capacity)))
    if not overloaded_steps(parameters, (base + demand)[None], capacity[None]).size:
        return fit
    waiting, room = demand.copy(), capacity / parameters.resource.min()
    base = np.full(len(demand), base)
    while tightest := _tightest(parameters.allowed, base, waiting, room):
        share, gateways, sites = tightest
        fit.gateways[gateways], fit.sites[sites & (room > 0)] = share, share
        base[gateways] = waiting[gateways] = room[sites] = 0.0
    return fit


def servable(parameters: Parameters, demand: Array, capacity: Array) -> Array:
    """Return each hour's demand (T×J), cut fairly where it does not fit."""
    demand = demand.copy()
    for step in overloaded_steps(parameters, demand, capacity):
        demand[step] *= fair_fit(parameters, demand[step], capacity[step]).gateways
    return demand


def planned_capacity(
    parameters: Parameters, demand: Array, capacity: Array, headroom: float
) -> Array:
    """Return one hour's capacity less its reserve, but for what the demand needs of that."""
    reduced = capacity * (1 - headroom)
    return np.minimum(reduced / fair_fit(parameters, demand, reduced).sites, capacity)


def raised_to_fit(parameters: Parameters, demand: Array, high: Array, capacity: Array) -> Array:
    """Raise one hour's demand toward `high`, at each gateway as far as it fits.

    Weights that fit a higher demand overload no site at any lower one.
    """
    extra = np.maximum(high - demand, 0.0)
    base = demand * fair_fit(parameters, demand, capacity).gateways * (1 - 1e-9)
    return demand + extra * fair_fit(parameters, extra, capacity, base).gateways * (1 - 1e-6)


def _tightest(
    allowed: Mask, base: Array, demand: Array, room: Array
) -> tuple[float, Mask, Mask] | None:
    """Return the largest share of all demand that fits, and the gateways and sites that limit it.

    This is Dinkelbach's method: try the share that the last bottleneck allows, until none is left.
    """
    share, tightest = 1.0, None
    while True:
        left, network = shortfalls(
            allowed, np.arange(len(demand)), (base + share * demand)[None], room[None]
        )
        if left.sum() <= 1e-13 * (base + share * demand).sum():
            return tightest
        gateways, sites = bottleneck(network)
        smaller = max(room[sites].sum() - base[gateways].sum(), 0.0) / (demand[gateways].sum() or 1)
        if smaller >= share:
            return tightest
        share, tightest = smaller, (smaller, gateways, sites)
