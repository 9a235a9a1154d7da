"""The exact cheapest routing of one step, without an LP solver.

A step's cost depends only on each site's load, and the feasible loads are the bases of a
polymatroid. So greed is exact: visit the stretches of the sites' cost curves from cheapest to
dearest, and give each all the load that augmenting paths can bring. Ties go to the earlier site.
A switching cost adds one bend to each curve, at the previous load, and keeps it convex.
"""

from typing import NamedTuple

import numpy as np

from glb_gym.kernels import Array, Indices, by_type, inline
from glb_gym.kernels.simd import Vector, chunks, counting, filled, load, store, sum_of, total, where
from glb_gym.model import Fleet
from glb_gym.model.costs import Rates, energy_rate
from glb_gym.model.flow import Network, new_network, pull, queue_demand
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, CARBON, DEMAND, PRICE, WATER, load_signal


class Router(NamedTuple):
    """What a step costs, and the arrays in which it is routed. One serves a whole batch.

    A segment is a straight piece of a site's cost curve. Each site has L of them. A switching
    cost cuts each in two at the previous load, and the upper parts follow all the lower ones.

    Attributes:
        rates: The operating costs.
        prices: N, $/MWh of server energy, as the routing sees it. The caller sets them.
        previous: N, the MW above which a load counts as a rise. The caller sets them too. This and
            the next two are empty with no switching cost.
        rise_prices: N, the $/MWh that a rise adds.
        load_prices: N, the $/MWh added to all load, by which a caller may price the later steps.
        network: The flows from the groups of gateways.
        slope: Each segment's $/MWh of demand.
        room: Each segment's length, in MW of demand.
        ends: The models that fill the site at a segment's two ends; -1 is the empty site.
        ranks: Each segment's place in `order`.
        order: The segments, from cheapest to dearest.
    """

    rates: Rates
    prices: Array
    previous: Array
    rise_prices: Array
    load_prices: Array
    network: Network
    slope: Array
    room: Array
    ends: Indices
    ranks: Array
    order: Indices


class SimpleRouter(Router):
    """For one model and one group of gateways, where routing needs no augmenting path."""


def new_router(fleet: Fleet, switching_weight: float = 1.0) -> Router:
    """Return the router that suits a fleet, and counts this share of its switching cost."""
    rises = fleet.rates.rise if switching_weight else np.empty(0)
    reach, segments = (
        fleet.parameters.reach,
        fleet.parameters.energy.size * (2 if len(rises) else 1),
    )
    kind = SimpleRouter if reach.shape[1] == 1 and len(fleet.models) == 1 else Router
    return kind(
        rates=fleet.rates,
        prices=np.zeros(len(fleet.sites)),
        previous=np.full(len(rises), np.inf),
        rise_prices=switching_weight * rises / fleet.step_hours,
        load_prices=np.zeros(len(rises)),
        network=new_network(reach),
        slope=np.zeros(segments),
        room=np.zeros(segments),
        ends=np.zeros((segments, 2), np.int64),
        ranks=np.zeros(segments),
        order=np.zeros(segments, np.int64),
    )


@inline
def operating_price(rates: Rates, row: Array, sites: int, first: int) -> Vector:
    """Return what a MWh of server energy costs at once, for the sites from `first` on."""
    return energy_rate(
        rates,
        price=load_signal(row, PRICE, sites, first),
        carbon=load_signal(row, CARBON, sites, first),
        water=load_signal(row, WATER, sites, first),
    )


@inline
def add_shadow_prices(rates: Rates, row: Array, shadow_prices: Array, prices: Array) -> None:
    """Set `prices` to each site's operating price plus its footprints at `shadow_prices` (2×N)."""
    sites = len(prices)
    for first in chunks(sites):
        price = operating_price(rates, row, sites, first)
        for kind in range(2):
            intensity = load_signal(row, CARBON + kind, sites, first)
            price += load(shadow_prices[kind], first) * intensity
        store(prices, first, price)


@by_type
def route_cheapest(router: Router, parameters: Parameters, row: Array, served: Array) -> float:
    """Fill `served` (N×L) at least cost under `router.prices`, and return the MW left unserved."""
    sites, models = served.shape
    for site in range(sites):
        _trace_hull(router, parameters, row[CAPACITY * sites + site], site)
        for model in range(models):
            served[site, model] = 0.0
    if len(router.previous):
        _cut_at_previous(router, models)
    _sort(router)
    queue_demand(router.network, parameters.group, row[DEMAND * sites :])
    unserved = _waiting(router.network)
    for segment in router.order:
        if unserved == 0.0 or router.slope[segment] > router.rates.unserved:
            break
        room = router.room[segment]
        if room > 0.0:
            whole = segment if segment < served.size else segment - served.size
            site = whole if models == 1 else whole // models
            taken = room - pull(router.network, site, room)
            if len(router.previous):
                room = router.room[whole] + router.room[whole + served.size]
            # Along a segment, capacity passes from the model at one end to that at the other.
            moved = row[CAPACITY * sites + site] * (taken / room)
            old, new = router.ends[whole, 0], router.ends[whole, 1]
            served[site, new] += moved / parameters.resource[new]
            if old >= 0:
                served[site, old] = max(served[site, old] - moved / parameters.resource[old], 0.0)
            unserved = _waiting(router.network)
    return unserved


@route_cheapest.register(SimpleRouter)
def _fill(router: Router, parameters: Parameters, row: Array, served: Array) -> float:
    """Each site takes what the cheaper ones leave."""
    sites, rates = len(served), router.rates
    demand, held = sum_of(row[DEMAND * sites :]), filled(0.0)
    for first in chunks(sites):
        slope = load(router.prices, first) * load(parameters.energy, first) + rates.served[0]
        room = load_signal(row, CAPACITY, sites, first) * (1.0 / parameters.resource[0])
        room = room * load(parameters.reach, first)
        if len(router.previous):
            slope += load(router.load_prices, first)
            lower, dearer = min(room, load(router.previous, first)), load(router.rise_prices, first)
            held += _offer(router, sites, sites, first, slope + dearer, room - lower)
            room = lower
        held += _offer(router, 0, sites, first, slope, room)
    taken = router.ranks
    for first in chunks(len(taken)):
        left = demand - _ahead(router.slope, router.room, first, by_room=True)
        store(taken, first, min(max(left, 0.0), load(router.room, first)))
    for first in chunks(sites):
        upper = load(taken[sites:], first) if len(router.previous) else filled(0.0)
        store(served, first, load(taken, first) + upper)
    return max(demand - total(held), 0.0)


@inline
def _offer(router: Router, at: int, sites: int, first: int, slope: Vector, room: Vector) -> Vector:
    """Set some of the N segments from `at`, and return their room. Shedding may be cheaper."""
    room = room * (slope <= router.rates.unserved)
    store(router.slope[: at + sites], at + first, slope)
    store(router.room[: at + sites], at + first, room)
    return room


@inline
def _waiting(network: Network) -> float:
    waiting = 0.0
    for amount in network.waiting:
        waiting += amount
    return waiting


@inline
def _trace_hull(router: Router, parameters: Parameters, capacity: float, site: int) -> None:
    """Lay out a site's cost against its load as segments.

    That curve is the lower convex hull of the origin and each model's full-capacity point.
    """
    models = len(parameters.resource)
    load = cost = 0.0  # Per MW of capacity, at the hull's last corner.
    corner, floor = -1, -np.inf
    for segment in range(site * models, (site + 1) * models):
        best, best_slope, best_load = -1, np.inf, load
        for model in range(models):
            full = 1.0 / parameters.resource[model]
            if full > load:
                slope = router.prices[site] * parameters.energy[site, model]
                slope += router.rates.served[model]
                if corner >= 0:
                    slope = (slope * full - cost) / (full - load)
                if slope < best_slope or best < 0:
                    best, best_slope, best_load = model, slope, full
        floor = max(floor, best_slope)  # Rounding must not put a site's segments out of order.
        router.slope[segment], router.room[segment] = floor, (best_load - load) * capacity
        router.ends[segment, 0], router.ends[segment, 1] = corner, best
        if best >= 0:
            cost += best_slope * (best_load - load)
            corner, load = best, best_load


@inline
def _cut_at_previous(router: Router, models: int) -> None:
    """Cut each segment at its site's previous load, above which it is dearer."""
    uppers = len(router.previous) * models
    for site in range(len(router.previous)):
        below = router.previous[site]
        for segment in range(site * models, (site + 1) * models):
            room = router.room[segment]
            router.room[segment] = min(max(below, 0.0), room)
            router.room[uppers + segment] = room - router.room[segment]
            router.slope[segment] += router.load_prices[site]
            router.slope[uppers + segment] = router.slope[segment] + router.rise_prices[site]
            below -= room


@inline
def _sort(router: Router) -> None:
    """Order the segments by slope, stably."""
    for first in chunks(len(router.order)):
        store(router.ranks, first, _ahead(router.slope, router.room, first, by_room=False))
    for segment in range(len(router.order)):
        router.order[int(router.ranks[segment])] = segment


@inline
def _ahead(slopes: Array, rooms: Array, first: int, by_room: bool) -> Vector:
    """Return the room, or else the number, of the segments that precede each from `first` on.

    Comparing all pairs in vectors has no branch to mispredict, so it beats sorting.
    """
    slope, later, ahead = load(slopes, first), counting(first), filled(0.0)
    for other in range(len(slopes)):
        precedes = where(later > 0.0, slopes[other] <= slope, slopes[other] < slope)
        ahead += where(precedes, rooms[other] if by_room else 1.0, 0.0)
        later = later - 1.0
    return ahead
