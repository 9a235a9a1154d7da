"""Actions that weigh every route."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions.base import boxed, carry_out
from glb_gym.envs.state import Episodes
from glb_gym.kernels.simd import chunks, load, store
from glb_gym.model import Fleet
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, DEMAND
from glb_gym.routing.repair import Repairer, new_repairer, repair


class AllocationMode(NamedTuple):
    """Reads an allocation action, or else an `exact` allocation from `flatten`."""

    repairer: Repairer
    exact: bool


def size(fleet: Fleet) -> int:
    """Return the number of entries: for routes, for any choice of models, and for any shedding."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    return sites * (gateways + (models if models > 1 else 0)) + gateways * fleet.may_shed


def new_reader(fleet: Fleet, price_scale: float, exact: bool = False) -> AllocationMode:
    """Return the reader of allocation actions, or of `exact` allocations."""
    return AllocationMode(new_repairer(fleet.parameters.allowed, fleet.parameters.resource), exact)


@carry_out.register(AllocationMode)
def _allocate(
    mode: AllocationMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    network, served = mode.repairer.network, episodes.served[episode]
    (sites, models), gateways = served.shape, len(parameters.group)
    for first in chunks(sites * gateways):
        weights = load(action, first)
        store(network.flow, first, weights if mode.exact else boxed(weights) + 1.0)
    for site in range(sites):
        for model in range(models):
            weight = action[sites * gateways + site * models + model] if models > 1 else 1.0
            served[site, model] = weight if mode.exact else boxed(weight) + 1.0
    unserved = 0.0
    for gateway in range(gateways):
        demand, share = row[DEMAND * sites + gateway], 0.0
        if parameters.unserved_price < np.inf:
            share = max(boxed(action[len(action) - gateways + gateway]), 0.0)
        network.waiting[gateway] = demand * (1.0 - share)
        unserved += demand * share
    unserved += repair(mode.repairer, row[CAPACITY * sites : DEMAND * sites], served)
    if len(routes):
        for first in chunks(sites * gateways):
            store(routes[episode], first, load(network.flow, first))
    return unserved
