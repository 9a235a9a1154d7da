"""Each site's cost against its load, as straight segments, and their order by slope."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array, Indices
from glb_gym.kernels import inline
from glb_gym.kernels.simd import Vector, chunks, counting, filled, load, store, where, width
from glb_gym.model.costs import Rates
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, load_signal

FEW_SEGMENTS = 48
"""Up to this many, comparing all pairs in vectors beats sorting: it has no branch to mispredict."""


class Tariff(NamedTuple):
    """What a step costs, as the routing sees it. The caller sets the arrays before each step.

    Attributes:
        rates: The operating costs.
        prices: N, $/MWh of server energy.
        previous: N, the MW above which a load counts as a rise. This and the next two are empty
            with no switching cost.
        rise_prices: N, the $/MWh that a rise adds.
        load_prices: N, the $/MWh added to all load, by which a caller may price the later steps.
    """

    rates: Rates
    prices: Array
    previous: Array
    rise_prices: Array
    load_prices: Array


class Segments(NamedTuple):
    """Each site has L segments. A switching cost cuts each in two, at the previous load.

    The upper parts then follow all the lower ones.

    Attributes:
        slope: $/MWh of demand.
        room: The length, in MW of demand. It is 0 where shedding is cheaper.
        taken: The MW that the routing gives each.
        length: N·L, the length before any cut.
        ends: N·L×2, the models that fill the site at its two ends; -1 is the empty site.
        order: The segments from cheapest to dearest, and a second row in which to sort them.
    """

    slope: Array
    room: Array
    taken: Array
    length: Array
    ends: Indices
    order: Indices


def new_segments(uncut: int, cut: bool) -> Segments:
    """Return the arrays for N·L segments, which may be `cut` in two."""
    count = uncut * (2 if cut else 1)
    return Segments(
        slope=np.zeros(count),
        room=np.zeros(count),
        taken=np.zeros(count),
        length=np.zeros(uncut),
        ends=np.zeros((uncut, 2), np.int64),
        order=np.zeros((2, count), np.int64),
    )


# With one model, a site's cost is a straight line.


@inline
def lay_out_lines(segments: Segments, tariff: Tariff, parameters: Parameters, row: Array) -> None:
    """Set the slopes and the room of a fleet with one model."""
    sites, shedding = len(tariff.prices), tariff.rates.unserved
    for first in chunks(sites):
        slope = load(tariff.prices, first) * load(parameters.energy, first) + tariff.rates.served[0]
        room = load_signal(row, CAPACITY, sites, first) * (1.0 / parameters.resource[0])
        if len(tariff.previous):
            slope += load(tariff.load_prices, first)
            lower = min(room, load(tariff.previous, first))
            dearer = slope + load(tariff.rise_prices, first)
            store(segments.slope, sites + first, dearer)
            store(segments.room, sites + first, (room - lower) * (dearer <= shedding))
            room = lower
        store(segments.slope[:sites], first, slope)
        store(segments.room[:sites], first, room * (slope <= shedding))


@inline
def serve_lines(segments: Segments, served: Array) -> None:
    """Turn what each segment took into the loads (N×1) of a fleet with one model."""
    for first in chunks(len(served)):
        taken = load(segments.taken, first)
        if len(segments.taken) > len(served):
            taken += load(segments.taken, len(served) + first)
        store(served, first, taken)


# With several, it is the lower convex hull of the origin and each model's full-capacity point.


@inline
def lay_out_hulls(segments: Segments, tariff: Tariff, parameters: Parameters, row: Array) -> None:
    """Set the slopes and the room of a fleet with several models."""
    (sites, models), uppers = parameters.energy.shape, len(segments.length)
    for site in range(sites):
        _trace_hull(segments, tariff, parameters, row[CAPACITY * sites + site], site)
    for site in range(len(tariff.previous)):
        below = tariff.previous[site]
        for segment in range(site * models, (site + 1) * models):
            segments.room[segment] = min(max(below, 0.0), segments.length[segment])
            segments.room[uppers + segment] = segments.length[segment] - segments.room[segment]
            segments.slope[segment] += tariff.load_prices[site]
            segments.slope[uppers + segment] = segments.slope[segment] + tariff.rise_prices[site]
            below -= segments.length[segment]
    for segment in range(len(segments.room)):
        segments.room[segment] *= segments.slope[segment] <= tariff.rates.unserved


@inline
def _trace_hull(
    segments: Segments, tariff: Tariff, parameters: Parameters, capacity: float, site: int
) -> None:
    models = len(parameters.resource)
    load = cost = 0.0  # Per MW of capacity, at the hull's last corner.
    corner, floor = -1, -np.inf
    for segment in range(site * models, (site + 1) * models):
        best, best_slope, best_load = -1, np.inf, load
        for model in range(models):
            full = 1.0 / parameters.resource[model]
            if full > load:
                slope = tariff.prices[site] * parameters.energy[site, model]
                slope += tariff.rates.served[model]
                if corner >= 0:
                    slope = (slope * full - cost) / (full - load)
                if slope < best_slope or best < 0:
                    best, best_slope, best_load = model, slope, full
        floor = max(floor, best_slope)  # Rounding must not put a site's segments out of order.
        segments.slope[segment] = floor
        segments.room[segment] = segments.length[segment] = (best_load - load) * capacity
        segments.ends[segment, 0], segments.ends[segment, 1] = corner, best
        if best >= 0:
            cost += best_slope * (best_load - load)
            corner, load = best, best_load


@inline
def serve_hulls(segments: Segments, parameters: Parameters, row: Array, served: Array) -> None:
    """Turn what each segment took into each model's load (N×L)."""
    (sites, models), resource = served.shape, parameters.resource
    for site in range(sites):
        for model in range(models):
            served[site, model] = 0.0
        for segment in range(site * models, (site + 1) * models):
            taken = segments.taken[segment]
            if len(segments.taken) > served.size:
                taken += segments.taken[served.size + segment]
            if taken > 0.0:
                # Along a segment, capacity passes from the model at one end to that at the other.
                moved = row[CAPACITY * sites + site] * (taken / segments.length[segment])
                old, new = segments.ends[segment, 0], segments.ends[segment, 1]
                served[site, new] += moved / resource[new]
                if old >= 0:
                    served[site, old] = max(served[site, old] - moved / resource[old], 0.0)


# The order. Ties go to the earlier segment.


@inline
def ahead_of(segments: Segments, first: int, by_room: bool) -> Vector:
    """Return the room, or else the number, of the segments that precede each from `first` on."""
    slopes, rooms = segments.slope, segments.room
    slope, ahead = load(slopes, first), filled(0.0)
    for other in range(first):
        ahead += where(slopes[other] <= slope, rooms[other] if by_room else 1.0, 0.0)
    for lane in range(width()):  # Only among these does the winner of a tie vary.
        other = first + lane
        if other < len(slopes):
            precedes = where(counting(0) > lane, slopes[other] <= slope, slopes[other] < slope)
            ahead += where(precedes, rooms[other] if by_room else 1.0, 0.0)
    for other in range(first + width(), len(slopes)):
        ahead += where(slopes[other] < slope, rooms[other] if by_room else 1.0, 0.0)
    return ahead


@inline
def sort_segments(segments: Segments) -> None:
    """Fill the first row of `order`. It overwrites `taken`."""
    count, order, ranks = len(segments.slope), segments.order, segments.taken
    if count <= FEW_SEGMENTS:
        for first in chunks(count):
            store(ranks, first, ahead_of(segments, first, by_room=False))
        for segment in range(count):
            order[0, int(ranks[segment])] = segment
        return
    for segment in range(count):
        order[0, segment] = segment
    run = 1
    while run < count:
        _merge_runs(segments.slope, order[0], order[1], run)
        _merge_runs(segments.slope, order[1], order[0], 2 * run)
        run *= 4


@inline
def _merge_runs(slopes: Array, source: Indices, target: Indices, run: int) -> None:
    """Take one pass of a merge sort: join each two sorted runs of this length."""
    for start in range(0, len(source), 2 * run):
        middle, end = min(start + run, len(source)), min(start + 2 * run, len(source))
        left, right = start, middle
        for place in range(start, end):
            if right == end or (left < middle and slopes[source[left]] <= slopes[source[right]]):
                target[place], left = source[left], left + 1
            else:
                target[place], right = source[right], right + 1
