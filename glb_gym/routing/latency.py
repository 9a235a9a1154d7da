"""The routes of least total latency that bring each site its load.

It is a transportation problem, solved by successive shortest paths. Potentials on the sites and the
gateways keep every reduced latency non-negative, so Dijkstra's method finds the paths.
"""

from typing import NamedTuple

import numpy as np

from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model.flow import UNSEEN, Network, augment, new_network, reopen
from glb_gym.model.parameters import Parameters

_ROUNDING = 1e-14  # The share of a site's load that need not be placed.


class Transport(NamedTuple):
    """The arrays in which one step is rerouted.

    Attributes:
        network: The routes, and the MW on them.
        latency: N×J, ms.
        site_potentials: N.
        gateway_potentials: J. They stay 0 while a gateway has demand waiting.
        distances: J, the reduced latency of the best path so far to each gateway.
        settled: J, 1 where that path is known to be the shortest.
    """

    network: Network
    latency: Array
    site_potentials: Array
    gateway_potentials: Array
    distances: Array
    settled: Array


def new_transport(parameters: Parameters) -> Transport:
    """Return the arrays for a fleet that has latencies."""
    sites, gateways = parameters.allowed.shape
    network = new_network(parameters.allowed)
    return Transport(network, parameters.latency, np.zeros(sites), *np.zeros((3, gateways)))


@hot_kernel
def shorten_routes(work: Transport, routes: Array, limits: Array) -> None:
    """Rewrite B allocations (B×N×J) with the same loads, and at most `limits` (B×J) per gateway."""
    flow, waiting = work.network.flow, work.network.waiting
    sites, gateways = flow.shape
    for batch in range(len(routes)):
        for gateway in range(gateways):
            waiting[gateway], work.gateway_potentials[gateway] = limits[batch, gateway], 0.0
            for site in range(sites):
                flow[site, gateway] = work.site_potentials[site] = 0.0
        for site in range(sites):
            load = 0.0
            for gateway in range(gateways):
                load += routes[batch, site, gateway]
            left = load
            while left > _ROUNDING * load:
                source = _shortest_path(work, site)
                if source < 0:
                    break
                left -= augment(work.network, site, source, left)
        for site in range(sites):
            for gateway in range(gateways):
                routes[batch, site, gateway] = flow[site, gateway]


@inline
def _shortest_path(work: Transport, root: int) -> int:
    """Return the gateway with waiting demand that `root` reaches at least added latency, or -1."""
    network, distances = work.network, work.distances
    reopen(network)
    for gateway in range(len(distances)):
        distances[gateway], work.settled[gateway] = np.inf, 0.0
    network.via_gateway[root] = 0
    _relax(work, root, 0.0)
    while True:
        closest, distance = -1, np.inf
        for gateway in range(len(distances)):
            if not work.settled[gateway] and distances[gateway] < distance:
                closest, distance = gateway, distances[gateway]
        if closest < 0:
            return -1
        if network.waiting[closest] > 0.0:
            _move_potentials(work, root, distance)
            return closest
        work.settled[closest] = 1.0
        for site in range(len(network.flow)):
            if network.flow[site, closest] > 0.0 and network.via_gateway[site] == UNSEEN:
                network.via_gateway[site] = closest
                _relax(work, site, distance)


@inline
def _relax(work: Transport, site: int, distance: float) -> None:
    for gateway in range(len(work.distances)):
        if work.network.allowed[site, gateway] and not work.settled[gateway]:
            potentials = work.site_potentials[site] + work.gateway_potentials[gateway]
            through = distance + work.latency[site, gateway] - potentials
            if through < work.distances[gateway]:
                work.distances[gateway], work.network.via_site[gateway] = through, site


@inline
def _move_potentials(work: Transport, root: int, length: float) -> None:
    """Make the reduced latency zero along the path that was found."""
    for site, gateway in enumerate(work.network.via_gateway):
        if gateway != UNSEEN:
            work.site_potentials[site] += length - (
                0.0 if site == root else work.distances[gateway]
            )
    for gateway in range(len(work.distances)):
        if work.settled[gateway]:
            work.gateway_potentials[gateway] -= length - work.distances[gateway]
