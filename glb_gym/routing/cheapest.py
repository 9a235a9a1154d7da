"""The exact cheapest routing of one step, without an LP solver.

A step's cost depends only on each site's load, and the feasible loads are the bases of a
polymatroid. So greed is exact: visit the stretches of the sites' cost curves from cheapest to
dearest, and give each all the load that augmenting paths can bring. Ties go to the earlier site.
"""

from typing import Any

import numpy as np

from glb_gym.kernels import Array, hot_kernel
from glb_gym.kernels.simd import WIDTH, counting, filled, load, store, sum_of, total, where
from glb_gym.model.fleet import CAPACITY, CARBON, DEMAND, PRICE, Specs, load_signal
from glb_gym.model.flow import pull, queue_demand
from glb_gym.routing.workspace import Workspace


@hot_kernel
def shadow_priced(row: Array, shadow_prices: Array, prices: Array) -> None:
    """Set `prices` to each site's energy price plus its footprints at `shadow_prices` (2×N)."""
    sites = len(prices)
    for first in range(0, sites, WIDTH):
        price = load_signal(row, PRICE, sites, first)
        for kind in range(2):
            price += load(shadow_prices[kind], first) * load_signal(
                row, CARBON + kind, sites, first
            )
        store(prices, first, price)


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
    """Route one model from one group of gateways: each site takes what the cheaper ones leave."""
    sites = len(work.prices)
    demand, held = sum_of(row[DEMAND * sites :]), filled(0.0)
    for first in range(0, sites, WIDTH):
        slope = load(work.prices, first) * load(specs.energy, first) + specs.penalty[0]
        usable = load(specs.reach, first) * (slope <= specs.unserved_price)
        room = load_signal(row, CAPACITY, sites, first) * (1.0 / specs.resource[0]) * usable
        store(work.slope, first, slope)
        store(work.room, first, room)
        held += room
    for first in range(0, sites, WIDTH):
        left = demand - _ahead(work, first, True)
        store(work.served, first, min(max(left, 0.0), load(work.room, first)))
    return max(demand - total(held), 0.0)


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
    """Order the segments by slope, stably."""
    for first in range(0, len(work.order), WIDTH):
        store(work.ranks, first, _ahead(work, first, False))
    for segment in range(len(work.order)):
        work.order[int(work.ranks[segment])] = segment


@hot_kernel
def _ahead(work: Workspace, first: int, by_room: bool) -> Any:
    """Return the room, or else the number, of the segments that precede each from `first` on.

    Comparing all pairs in lanes has no branch to mispredict, so it beats sorting.
    """
    slope, later, ahead = load(work.slope, first), counting(first), filled(0.0)
    for other in range(len(work.slope)):
        precedes = where(later > 0.0, work.slope[other] <= slope, work.slope[other] < slope)
        ahead += where(precedes, work.room[other] if by_room else 1.0, 0.0)
        later = later - 1.0
    return ahead
