"""From sites' loads to per-route allocations."""

import numpy as np

from glb_gym.kernels import Array, hot_kernel, kernel
from glb_gym.kernels.simd import sum_of
from glb_gym.model.fleet import Specs
from glb_gym.model.flow import pull, queue_demand
from glb_gym.routing.workspace import Workspace, new_workspace


@hot_kernel
def write_routes(specs: Specs, demand: Array, work: Workspace, routes: Array) -> None:
    """Split each group's flows among its gateways in proportion to demand, into `routes` (N×J)."""
    flow, group_demand = work.network.flow, work.network.waiting
    if len(group_demand) == 1:  # A lone group's flows are the loads, which need no network.
        for site in range(len(flow)):
            flow[site, 0] = sum_of(work.served[site])
    for group in range(len(group_demand)):
        group_demand[group] = 0.0
    for gateway in range(len(demand)):
        group_demand[specs.group[gateway]] += demand[gateway]
    for gateway in range(len(demand)):
        group = specs.group[gateway]
        share = demand[gateway] / group_demand[group] if demand[gateway] else 0.0
        for site in range(len(flow)):
            routes[site, gateway] = flow[site, group] * share


@kernel
def routes_for(specs: Specs, demand: Array, loads: Array) -> Array:
    """Return an N×J allocation that brings each site its load, as far as demand reaches it."""
    work = new_workspace(specs, specs.reach.shape[1])
    queue_demand(work.network, specs.group, demand)
    for site in range(len(loads)):
        work.served[site, 0] = loads[site] - pull(work.network, specs.reach, site, loads[site])
    routes = np.empty(specs.allowed.shape)
    write_routes(specs, demand, work, routes)
    return routes
