"""From sites' loads to per-route allocations."""

import numpy as np

from glb_gym.arrays import Array, Indices
from glb_gym.kernels import hot_kernel, inline
from glb_gym.kernels.simd import sum_of
from glb_gym.model.flow import Network, new_network, pull, queue_demand
from glb_gym.model.parameters import Parameters
from glb_gym.routing.latency import new_transport, shorten_routes


@inline
def write_routes(
    network: Network, group: Indices, demand: Array, served: Array, routes: Array
) -> None:
    """Split each group's flows among its gateways in proportion to demand, into `routes` (N×J)."""
    flow, group_demand = network.flow, network.waiting
    if len(group_demand) == 1:  # A lone group's flows are the loads, which need no network.
        for site in range(len(flow)):
            flow[site, 0] = sum_of(served[site])
    for merged in range(len(group_demand)):
        group_demand[merged] = 0.0
    for gateway in range(len(demand)):
        group_demand[group[gateway]] += demand[gateway]
    for gateway in range(len(demand)):
        merged = group[gateway]
        share = demand[gateway] / group_demand[merged] if demand[gateway] else 0.0
        for site in range(len(flow)):
            routes[site, gateway] = flow[site, merged] * share


def routes_for(parameters: Parameters, demand: Array, loads: Array) -> Array:
    """Return an N×J allocation that brings each site its load, as far as demand reaches it."""
    routes = np.empty(parameters.allowed.shape)
    network = new_network(parameters.reach)
    _route_loads(network, parameters.group, demand, loads[:, None].copy(), routes)
    if len(parameters.latency):
        shorten_routes(new_transport(parameters), routes[None], demand[None])
    return routes


@hot_kernel
def _route_loads(
    network: Network, group: Indices, demand: Array, loads: Array, routes: Array
) -> None:
    queue_demand(network, group, demand)
    for site in range(len(loads)):
        loads[site, 0] -= pull(network, site, loads[site, 0])
    write_routes(network, group, demand, loads, routes)
