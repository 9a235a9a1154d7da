"""Cheapest routing made differentiable.

Each site's cost gains a term τ·load²/(2·capacity). So in place of a jump from idle to full, its
load is a ramp: capacity · clip((level − price)/τ, 0, 1), at the level that meets the demand. With a
switching cost, load above the previous one follows a second, dearer ramp. As τ goes to 0 this is
the env's routing. The level stops at the price of unserved demand, and what is left is shed.

Closed routes can leave some sites short of what the level asks of them. Those then form a part of
their own, with their gateways and a level of their own, as in Fujishige's decomposition algorithm.
"""

from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.residual.tracking import Singles
from glb_gym.arrays import Array, Indices, Mask
from glb_gym.kernels import hot_kernel, inline
from glb_gym.kernels.simd import chunks, filled, load, store, total, where
from glb_gym.model.flow import EXHAUSTED, Network, new_network, pull, reopen

_TOLERANCE = 1e-7  # As a share of the demand.


class RoutingBatch(NamedTuple):
    """T steps of B episodes to route.

    Attributes:
        prices: B×T×N, $/MWh.
        rise_prices: B×N, the $/MWh that load above the previous one adds.
        previous: B×N, MW before the first step.
        capacity: B×T×N, MW.
        demand: B×T×J, MW.
        allowed: B×N×J.
        temperature: B, τ in $/MWh.
        unserved_prices: B, $/MWh.
    """

    prices: Singles
    rise_prices: Singles
    previous: Array
    capacity: Singles
    demand: Singles
    allowed: Mask
    temperature: Singles
    unserved_prices: Array


class Routing(NamedTuple):
    """A market's outcome. Each array is B×T×N.

    Attributes:
        loads: MW.
        slopes: The MW that a site gains if the level rises by 1 $/MWh.
        parts: Sites with the same number share a level.
        shed_at: The price of unserved demand where a site's part sheds some, and otherwise NaN.
    """

    loads: Array
    slopes: Array
    parts: Indices
    shed_at: Array


def route_softly(market: RoutingBatch) -> Routing:
    """Route every step, each from the loads of the one before."""
    shape, (sites, gateways) = market.prices.shape, market.allowed.shape[1:]
    routing = Routing(
        np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64), np.full(shape, np.nan)
    )
    network = new_network(np.empty((sites, gateways), bool))
    _route(market, routing, network, np.empty(gateways, np.int64), np.empty(sites))
    return routing


@hot_kernel
def _route(
    market: RoutingBatch, routing: Routing, network: Network, gateway_parts: Indices, room: Array
) -> None:
    episodes, steps, sites = market.prices.shape
    gateways = len(gateway_parts)
    for episode in range(episodes):
        all_open, level = True, np.nan
        for site in range(sites):
            for gateway in range(gateways):
                network.allowed[site, gateway] = market.allowed[episode, site, gateway]
                all_open &= market.allowed[episode, site, gateway]
        for step in range(steps):
            site_parts, loads = routing.parts[episode, step], routing.loads[episode, step]
            for gateway in range(gateways):
                gateway_parts[gateway] = 0
            part, parts = 0, 1
            while part < parts:
                demand = 0.0
                for gateway in range(gateways):
                    own = gateway_parts[gateway] == part
                    network.waiting[gateway] = market.demand[episode, step, gateway] * own
                    demand += network.waiting[gateway]
                for site in range(sites):
                    room[site] = market.capacity[episode, step, site] * (site_parts[site] == part)
                level = _fill(market, routing, episode, step, room, demand, level)
                if all_open or parts == sites or _deliverable(network, room, loads, demand):
                    part += 1
                else:
                    _split_off(site_parts, network.via_gateway, part, parts)
                    _split_off(gateway_parts, network.via_site, part, parts)
                    parts += 1


@inline
def _fill(
    market: RoutingBatch,
    routing: Routing,
    episode: int,
    step: int,
    room: Array,
    demand: float,
    level: float,
) -> float:
    """Load the sites that have `room`, and return their level. It is Newton's method, bracketed."""
    prices, rises = market.prices[episode, step], market.rise_prices[episode]
    loads, slopes = routing.loads[episode, step], routing.slopes[episode, step]
    previous = routing.loads[episode, step - 1] if step else market.previous[episode]
    temperature = np.float64(market.temperature[episode])
    low, high = np.inf, -np.inf
    for site in range(len(room)):
        price = np.float64(prices[site])
        low, high = min(low, price), max(high, price + rises[site] + temperature)
    ceiling, short = market.unserved_prices[episode], 0.0
    high = min(high, ceiling)
    for _ in range(60):
        if not low < level < high:
            level = min((low + high) / 2, high)
        served, gain = filled(0.0), filled(0.0)
        for first in chunks(len(room)):
            full, before = load(room, first), load(previous, first)
            slope = full * (1 / temperature)
            falling = (level - load(prices, first)) * slope
            own = min(max(before, falling - load(rises, first) * slope), falling)
            slope = slope * (own > 0.0) * (own < full) * (1.0 - (own == before))
            own = min(max(own, 0.0), full)
            store(loads, first, where(full, own, load(loads, first)))
            store(slopes, first, where(full, slope, load(slopes, first)))
            served, gain = served + own, gain + slope
        short = demand - total(served)
        if abs(short) <= _TOLERANCE * demand:
            break
        low, high = (level, high) if short > 0 else (low, level)
        level += short / total(gain)
    shed_at = ceiling if short > 100 * _TOLERANCE * demand and ceiling < np.inf else np.nan
    for site in range(len(room)):
        if room[site] > 0.0:
            routing.shed_at[episode, step, site] = shed_at
    return level


@inline
def _deliverable(network: Network, room: Array, loads: Array, demand: float) -> bool:
    """Say whether the routes can bring these loads. If not, the sites left short are EXHAUSTED."""
    for first in chunks(network.flow.size):
        store(network.flow, first, filled(0.0))
    reopen(network)
    short = 0.0
    for site in range(len(room)):
        if room[site] > 0.0:
            short += pull(network, site, loads[site] * (1 - 10 * _TOLERANCE))
    return short <= 10 * _TOLERANCE * demand


@inline
def _split_off(parts: Indices, marks: Indices, old: int, new: int) -> None:
    for index in range(len(parts)):
        if parts[index] == old and marks[index] == EXHAUSTED:
            parts[index] = new


def routing_gradients(
    routing: Routing, previous: Array, to_loads: Singles, to_last: Array
) -> tuple[Singles, Singles]:
    """Return a loss's gradients to a market's prices and its rise prices.

    `to_loads` (B×T×N) is its gradient to the loads. `to_last` (B×N) comes in as what later steps
    add to that for the last loads, and goes out as the same for `previous`.
    """
    to_prices, to_rises = np.empty_like(to_loads), np.zeros(previous.shape, np.float32)
    sums = np.empty((2, previous.shape[1]))
    _pass_back(routing, previous, to_loads, to_last, sums, to_prices, to_rises)
    return to_prices, to_rises


@hot_kernel
def _pass_back(
    routing: Routing,
    previous: Array,
    to_loads: Singles,
    carried: Array,
    sums: Array,
    to_prices: Singles,
    to_rises: Singles,
) -> None:
    """Load that leaves a site is shed, or goes to the others of its part by their slopes."""
    episodes, steps, sites = to_loads.shape
    weights, weighted = sums[0], sums[1]
    for episode in range(episodes):
        gradient = carried[episode]
        for step in range(steps - 1, -1, -1):
            loads, slopes = routing.loads[episode, step], routing.slopes[episode, step]
            before = routing.loads[episode, step - 1] if step else previous[episode]
            parts = routing.parts[episode, step]
            for part in range(sites):
                weights[part], weighted[part] = 1e-200, 0.0
            for site in range(sites):
                gradient[site] += to_loads[episode, step, site]
                weights[parts[site]] += slopes[site]
                weighted[parts[site]] += slopes[site] * gradient[site]
            for site in range(sites):
                elsewhere = routing.shed_at[episode, step, site]
                if np.isnan(elsewhere):
                    elsewhere = weighted[parts[site]] / weights[parts[site]]
                excess = gradient[site] - elsewhere
                to_prices[episode, step, site] = -slopes[site] * excess
                to_rises[episode, site] -= slopes[site] * excess * (loads[site] > before[site])
                gradient[site] = excess * (loads[site] == before[site])
