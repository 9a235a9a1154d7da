"""The exact cheapest routing of one step, without an LP solver.

A step's cost depends only on each site's load, and the feasible loads are the bases of a
polymatroid. So greed is exact: visit the stretches of the sites' cost curves from cheapest to
dearest, and give each all the load that augmenting paths can bring. Ties go to the earlier site.
"""

import numpy as np

from glb_gym.model.compiled import Array, hot_kernel
from glb_gym.model.fleet import CAPACITY, CARBON, DEMAND, PRICE, WATER, Specs
from glb_gym.model.flow import pull, queue_demand
from glb_gym.routing.workspace import Workspace


@hot_kernel
def shadow_priced(row: Array, shadow_prices: Array, prices: Array) -> None:
    """Set `prices` to each site's energy price plus its footprints at `shadow_prices` (2×N)."""
    sites = len(prices)
    for site in range(sites):
        prices[site] = (
            row[PRICE * sites + site]
            + shadow_prices[0, site] * row[CARBON * sites + site]
            + shadow_prices[1, site] * row[WATER * sites + site]
        )


@hot_kernel
def route_cheapest(specs: Specs, row: Array, work: Workspace) -> float:
    """Fill `work.served` at least cost under `work.prices`, and return the MW left unserved."""
    if specs.reach.shape[1] == 1 and len(specs.resource) == 1:
        return _fill(specs, row, work)
    sites, models = work.served.shape
    for site in range(sites):
        _trace_hull(specs, row[CAPACITY * sites + site], work, site)
    _sort(work)
    queue_demand(work.network, specs.group, row[DEMAND * sites :])
    unserved = _waiting(work)
    for segment in work.order:
        if unserved == 0.0 or work.slope[segment] > specs.unserved_price:
            break
        room = work.room[segment]
        if room > 0.0:
            site = segment if models == 1 else segment // models
            taken = room - pull(work.network, specs.reach, site, room)
            # Along a segment, capacity passes from the model at one end to that at the other.
            moved = row[CAPACITY * sites + site] * (taken / room)
            old, new = work.ends[segment, 0], work.ends[segment, 1]
            work.served[site, new] += moved / specs.resource[new]
            if old >= 0:
                work.served[site, old] = max(
                    work.served[site, old] - moved / specs.resource[old], 0
                )
            unserved = _waiting(work)
    return unserved


@hot_kernel
def _waiting(work: Workspace) -> float:
    total = 0.0
    for amount in work.network.waiting:
        total += amount
    return total


@hot_kernel
def _fill(specs: Specs, row: Array, work: Workspace) -> float:
    """Route one model from gateways that all reach the same sites: each takes what the cheaper leave.

    Comparing every pair of sites has no branch to mispredict, and beats sorting.
    """
    sites = len(work.prices)
    slope, room = work.slope, work.room
    demand = 0.0
    for gateway in range(len(specs.group)):
        demand += row[DEMAND * sites + gateway]
    per_capacity = 1.0 / specs.resource[0]
    for site in range(sites):
        slope[site] = work.prices[site] * specs.energy[site, 0] + specs.penalty[0]
        usable = specs.reach[site, 0] & (slope[site] <= specs.unserved_price)
        room[site] = row[CAPACITY * sites + site] * per_capacity * usable
    held = 0.0
    for site in range(sites):
        cheaper = 0.0
        for other in range(site):
            cheaper += room[other] * (slope[other] <= slope[site])
        for other in range(site + 1, sites):
            cheaper += room[other] * (slope[other] < slope[site])
        work.served[site, 0] = min(max(demand - cheaper, 0.0), room[site])
        held += room[site]
    return max(demand - held, 0.0)


@hot_kernel
def _trace_hull(specs: Specs, capacity: float, work: Workspace, site: int) -> None:
    """Empty a site, and lay out its cost against its load as segments.

    That curve is the lower convex hull of the origin and each model's full-capacity point.
    """
    models = len(specs.resource)
    load = cost = 0.0  # Per MW of capacity, at the hull's last corner.
    corner, floor = -1, -np.inf
    for segment in range(site * models, (site + 1) * models):
        work.served[site, segment - site * models] = 0.0
        best, best_slope, best_load = -1, np.inf, load
        for model in range(models):
            full = 1.0 / specs.resource[model]
            if full > load:
                slope = work.prices[site] * specs.energy[site, model] + specs.penalty[model]
                if corner >= 0:
                    slope = (slope * full - cost) / (full - load)
                if slope < best_slope or best < 0:
                    best, best_slope, best_load = model, slope, full
        floor = max(floor, best_slope)  # Rounding must not put a site's segments out of order.
        work.slope[segment], work.room[segment] = floor, (best_load - load) * capacity
        work.ends[segment, 0], work.ends[segment, 1] = corner, best
        if best >= 0:
            cost += best_slope * (best_load - load)
            corner, load = best, best_load


@hot_kernel
def _sort(work: Workspace) -> None:
    """Order the segments by slope, stably, by counting those that come before each."""
    slope = work.slope
    for segment in range(len(slope)):
        rank = 0
        for other in range(segment):
            rank += slope[other] <= slope[segment]
        for other in range(segment + 1, len(slope)):
            rank += slope[other] < slope[segment]
        work.order[rank] = segment
