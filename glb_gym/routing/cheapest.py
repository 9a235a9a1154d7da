"""The exact cheapest routing of one step, without an LP solver.

A step's cost depends only on each site's load, and the feasible loads are the bases of a
polymatroid. So greed is exact: visit the segments of the sites' cost curves from cheapest to
dearest, and give each all the load that it can still get. Ties go to the earlier site. A switching
cost adds one bend to each curve, at the previous load, and keeps it convex.

Three routers find what a segment can still get, each faster where it applies than the next.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.kernels import by_type, hot_kernel, inline
from glb_gym.kernels.simd import (
    Vector,
    chunks,
    filled,
    largest,
    load,
    smallest,
    store,
    sum_of,
    total,
    where,
    width,
)
from glb_gym.model import Fleet
from glb_gym.model.costs import Rates, energy_rate
from glb_gym.model.flow import Network, limiting_sets, new_network, pull, queue_demand
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CARBON, DEMAND, PRICE, WATER, load_signal
from glb_gym.routing.segments import (
    FEW_SEGMENTS,
    Segments,
    Tariff,
    ahead_of,
    lay_out_hulls,
    lay_out_lines,
    new_segments,
    serve_hulls,
    serve_lines,
    sort_segments,
)

_MOST_SETS = 96
_ROUNDING = 1e-14  # A set's spare demand may be this share of all demand when it should be none.


class FullRouter(NamedTuple):
    """For one model and every route open: each site takes what the cheaper ones leave."""

    tariff: Tariff
    segments: Segments


class RegionalRouter(NamedTuple):
    """For routes so regular that only K sets of gateways can limit the loads.

    Attributes:
        gateways: J×K, 1 where a gateway is in a set.
        sites: A row for each segment, with 1 for the sets that hold all that its site can reach.
        spare: K, each set's demand less the load of those sites.
    """

    tariff: Tariff
    segments: Segments
    gateways: Array
    sites: Array
    spare: Array


class NetworkRouter(NamedTuple):
    """For any routes: augmenting paths through a `network` of the groups of gateways."""

    tariff: Tariff
    segments: Segments
    network: Network


Router = FullRouter | RegionalRouter | NetworkRouter


def new_router(fleet: Fleet, switching_weight: float = 1.0) -> Router:
    """Return the router that suits a fleet, and counts this share of its switching cost.

    One router serves a whole batch. Set its tariff's `prices` and `previous` before each step.
    """
    parameters, rises = fleet.parameters, fleet.rates.rise if switching_weight else np.empty(0)
    tariff = Tariff(
        rates=fleet.rates,
        prices=np.zeros(len(fleet.sites)),
        previous=np.full(len(rises), np.inf),
        rise_prices=switching_weight * rises / fleet.step_hours,
        load_prices=np.zeros(len(rises)),
    )
    reach, segments = parameters.reach, new_segments(parameters.energy.size, cut=len(rises) > 0)
    if len(fleet.models) == 1 and reach.all():
        return FullRouter(tariff, segments)
    found = _sets_and_their_sites(reach.tobytes(), reach.shape)
    if found is None:
        return NetworkRouter(tariff, segments, new_network(reach))
    groups, sites = found
    site_of = np.arange(len(segments.slope)) % parameters.energy.size // len(fleet.models)
    spare = np.zeros(sites.shape[1])
    return RegionalRouter(tariff, segments, groups[parameters.group], sites[site_of], spare)


@lru_cache(maxsize=64)
def _sets_and_their_sites(routes: bytes, shape: tuple[int, ...]) -> tuple[Array, Array] | None:
    """Return which groups (G×K) are in each limiting set, and which sites (N×K) reach no other."""
    reach = np.frombuffer(routes, bool).reshape(shape)
    sets = limiting_sets(reach, _MOST_SETS)
    if sets is None:
        return None
    return np.array(sets.T, float, order="C"), np.array(~(reach @ ~sets.T), float, order="C")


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
    """Fill `served` (N×L) at least cost under the router's tariff; return the MW left unserved."""
    segments, (sites, models) = router.segments, served.shape
    if models == 1:
        lay_out_lines(segments, router.tariff, parameters, row)
    else:
        lay_out_hulls(segments, router.tariff, parameters, row)
    sort_segments(segments)
    unserved = _take_in_order(router, parameters, row[DEMAND * sites :])
    if models == 1:
        serve_lines(segments, served)
    else:
        serve_hulls(segments, parameters, row, served)
    return unserved


@route_cheapest.register(FullRouter)
def _fill(router: FullRouter, parameters: Parameters, row: Array, served: Array) -> float:
    segments, demand = router.segments, sum_of(row[DEMAND * len(served) :])
    lay_out_lines(segments, router.tariff, parameters, row)
    if len(segments.room) <= FEW_SEGMENTS:
        _take_what_is_left(segments, demand, 0)  # Apart, so that a small fleet needs no loop.
        for first in range(width(), len(segments.room), width()):
            _take_what_is_left(segments, demand, first)
    else:
        _fill_to_the_margin(segments, demand)
    serve_lines(segments, served)
    return max(demand - sum_of(segments.room), 0.0)


@inline
def _take_what_is_left(segments: Segments, demand: float, first: int) -> None:
    left = demand - ahead_of(segments, first, by_room=True)
    store(segments.taken, first, min(max(left, 0.0), load(segments.room, first)))


@inline
def _fill_to_the_margin(segments: Segments, demand: float) -> None:
    """Bisect for the slope of the last segment that is needed, so that nothing need be sorted."""
    _, _, low = _split(segments, -np.inf)
    _, high, _ = _split(segments, np.inf)
    below = 0.0  # The room of the segments that are cheaper than `low`.
    while low < high:
        middle = 0.5 * low + 0.5 * high
        room, under, over = _split(segments, middle if middle < high else low)
        if room >= demand:
            high = under
        else:
            low, below = over, room
    left = demand - below
    for segment, slope in enumerate(segments.slope):
        taken = segments.room[segment] * (slope < low)
        if slope == low:
            taken = min(segments.room[segment], left)
            left -= taken
        segments.taken[segment] = taken


@inline
def _split(segments: Segments, slope: float) -> tuple[float, float, float]:
    """Return the room at up to a slope, and the nearest slopes with room up to it and above it."""
    rooms, under, over = filled(0.0), filled(-np.inf), filled(np.inf)
    for first in chunks(len(segments.slope)):
        own, room = load(segments.slope, first), load(segments.room, first)
        cheaper = where(own <= slope, room, 0.0)
        rooms += cheaper
        under = max(under, where(cheaper, own, -np.inf))
        over = min(over, where(room - cheaper, own, np.inf))
    return total(rooms), largest(under), smallest(over)


@by_type
def _take_in_order(router: NetworkRouter, parameters: Parameters, demand: Array) -> float:
    """Give each segment in turn all that it can still get, and return the MW that are left."""
    return _pull_in_order(
        router.segments, router.network, parameters, demand, router.segments.taken
    )


@_take_in_order.register(RegionalRouter)
def _take_within_sets(router: RegionalRouter, parameters: Parameters, demand: Array) -> float:
    segments, spare, left = router.segments, router.spare, sum_of(demand)
    dust = _ROUNDING * left
    for first in chunks(len(spare)):
        sums = filled(0.0)
        for gateway in range(len(demand)):
            sums += demand[gateway] * load(router.gateways[gateway], first)
        store(spare, first, sums)
    for segment in segments.order[0]:
        sets, room, segments.taken[segment] = router.sites[segment], segments.room[segment], 0.0
        if room > 0.0 and left > dust:
            least = filled(room)
            for first in chunks(len(spare)):
                least = min(least, where(load(sets, first), load(spare, first), np.inf))
            taken = smallest(least)
            segments.taken[segment] = taken = taken if taken > dust or taken == room else 0.0
            left -= taken
            for first in chunks(len(spare)):
                store(spare, first, load(spare, first) - taken * load(sets, first))
    return max(left, 0.0)


@inline
def _pull_in_order(
    segments: Segments, network: Network, parameters: Parameters, demand: Array, taken: Array
) -> float:
    queue_demand(network, parameters.group, demand)
    models, waiting = len(parameters.resource), sum_of(network.waiting)
    for segment in segments.order[0]:
        room, taken[segment] = segments.room[segment], 0.0
        if room > 0.0 and waiting > 0.0:
            site = segment % len(segments.length) // models
            taken[segment] = room - pull(network, site, room)
            waiting = sum_of(network.waiting)
    return waiting


@by_type
def trace_flows(router: Router, network: Network, parameters: Parameters, demand: Array) -> None:
    """Put the flows of the last routing in a network of the groups of gateways."""
    _pull_in_order(router.segments, network, parameters, demand, router.segments.taken)


@trace_flows.register(FullRouter)
def _no_flows(router: Router, network: Network, parameters: Parameters, demand: Array) -> None:
    """A lone group's flows are the loads."""


@hot_kernel
def route_each_step(
    router: Router,
    parameters: Parameters,
    table: Array,
    shadow_prices: Array,
    load_prices: Array,
    served: Array,
    unserved: Array,
) -> None:
    """Route each row of signals alone, at its own `load_prices` if the tariff has room for them."""
    tariff = router.tariff
    for step in range(len(table)):
        add_shadow_prices(tariff.rates, table[step], shadow_prices, tariff.prices)
        for site in range(len(tariff.load_prices)):
            tariff.load_prices[site] = load_prices[step, site]
        unserved[step] = route_cheapest(router, parameters, table[step], served[step])
