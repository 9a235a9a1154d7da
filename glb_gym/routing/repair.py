"""Turning any wished-for allocation into a feasible one.

The repair sees demand, capacity and allowed routes, but no price or footprint, so it cannot do an
agent's job. It takes a workspace whose network has one column per gateway.
"""

from glb_gym.kernels import Array, hot_kernel
from glb_gym.kernels.simd import sum_of
from glb_gym.model.fleet import Specs
from glb_gym.model.flow import pull, reopen
from glb_gym.routing.workspace import Workspace

_TINY = 1e-200  # Weights that sum to less, or to more than its inverse, could overflow.
_ROUNDING = 1e-13  # An excess this small must not change a mix of models that are equally lean.


@hot_kernel
def repair(specs: Specs, capacity: Array, work: Workspace) -> float:
    """Make a wish feasible in place, and return the MW that fit nowhere.

    On entry the network's `flow` and `work.served` hold non-negative weights of routes and of
    models, and `waiting` holds the demand. On return they hold MW.
    """
    _share_demand(specs, work)
    if _cut_overflow(specs, capacity, work):
        _spread_overflow(specs, work)
        if _pull_overflow(specs, work) and len(specs.resource) > 1:
            leanest = specs.resource[_leanest(specs)]
            for site in range(len(capacity)):
                work.room[site] = max(capacity[site] / leanest - _load(work, site), 0.0)
            _pull_overflow(specs, work)
    _share_load(specs, capacity, work)
    return sum_of(work.network.waiting)


@hot_kernel
def _load(work: Workspace, site: int) -> float:
    load = 0.0
    for gateway in range(len(work.network.waiting)):
        load += work.network.flow[site, gateway]
    return load


@hot_kernel
def _leanest(specs: Specs) -> int:
    leanest = 0
    for model in range(len(specs.resource)):
        if specs.resource[model] < specs.resource[leanest]:
            leanest = model
    return leanest


@hot_kernel
def _use(specs: Specs, work: Workspace, site: int) -> float:
    """Return the capacity that one MW takes under a site's mix of models."""
    use = 0.0
    for model in range(len(specs.resource)):
        use += work.served[site, model] * specs.resource[model]
    return use


@hot_kernel
def _rescale(weights: Array) -> float:
    """Divide weights by the largest, and return their sum."""
    largest = total = 0.0
    for weight in weights:
        largest = max(largest, weight)
    for index in range(len(weights)):
        weights[index] /= largest
        total += weights[index]
    return total


@hot_kernel
def _share_demand(specs: Specs, work: Workspace) -> None:
    """Turn route weights into MW and model weights into shares. All-zero weights count as equal."""
    flow, waiting = work.network.flow, work.network.waiting
    sites, models = work.served.shape
    for gateway in range(len(waiting)):
        total = 0.0
        for site in range(sites):
            flow[site, gateway] *= specs.allowed[site, gateway]
            total += flow[site, gateway]
        if total == 0.0:
            for site in range(sites):
                flow[site, gateway] = specs.allowed[site, gateway]
                total += flow[site, gateway]
        elif not _TINY < total < 1 / _TINY:
            total = _rescale(flow[:, gateway])
        if total > 0.0:
            per_weight = waiting[gateway] / total
            for site in range(sites):
                flow[site, gateway] *= per_weight
            waiting[gateway] = 0.0
    for site in range(sites):
        total = 0.0
        for model in range(models):
            total += work.served[site, model]
        if total > 1 / _TINY:
            total = _rescale(work.served[site])
        for model in range(models):
            work.served[site, model] = work.served[site, model] / total if total else 1 / models


@hot_kernel
def _cut_overflow(specs: Specs, capacity: Array, work: Workspace) -> bool:
    """Put back what overloaded sites cannot hold, in proportion; say whether there was any."""
    flow, waiting = work.network.flow, work.network.waiting
    overflows = False
    for site in range(len(flow)):
        load, limit = _load(work, site), capacity[site] / _use(specs, work, site)
        work.room[site] = max(limit - load, 0.0)
        if load > limit:
            overflows = True
            excess = 1.0 - limit / load
            for gateway in range(len(waiting)):
                cut = flow[site, gateway] * excess
                waiting[gateway] += cut
                flow[site, gateway] -= cut
    return overflows


@hot_kernel
def _spread_overflow(specs: Specs, work: Workspace) -> None:
    """Send each gateway's overflow to its sites in proportion to their room."""
    flow, waiting = work.network.flow, work.network.waiting
    for gateway in range(len(waiting)):
        room = 0.0
        for site in range(len(flow)):
            room += work.room[site] * specs.allowed[site, gateway]
        if room > 0.0:
            share = min(waiting[gateway] / room, 1.0)
            waiting[gateway] = max(waiting[gateway] - room, 0.0)
            for site in range(len(flow)):
                moved = work.room[site] * specs.allowed[site, gateway] * share
                flow[site, gateway] += moved
                work.room[site] -= moved


@hot_kernel
def _pull_overflow(specs: Specs, work: Workspace) -> bool:
    """Move other gateways aside for what still waits; say whether any waits even then."""
    if sum_of(work.network.waiting) == 0.0:
        return False
    reopen(work.network)
    for site in range(len(work.served)):
        work.room[site] = pull(work.network, specs.allowed, site, work.room[site])
    return sum_of(work.network.waiting) > 0.0


@hot_kernel
def _share_load(specs: Specs, capacity: Array, work: Workspace) -> None:
    """Split each site's load by its mix, shifted to the leanest model as far as it must be."""
    leanest = _leanest(specs)
    for site in range(len(capacity)):
        load, use = _load(work, site), _use(specs, work, site)
        shift = 0.0
        if use > specs.resource[leanest] and load * use > capacity[site] * (1 + _ROUNDING):
            shift = min((use - capacity[site] / load) / (use - specs.resource[leanest]), 1.0)
        for model in range(len(specs.resource)):
            work.served[site, model] *= load * (1.0 - shift)
        work.served[site, leanest] += load * shift
