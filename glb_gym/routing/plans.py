"""The cheapest routing of many steps under one set of shadow prices."""

import numpy as np

from glb_gym.kernels import Array, kernel
from glb_gym.model.fleet import Specs
from glb_gym.routing.cheapest import route_cheapest, shadow_priced
from glb_gym.routing.workspace import new_workspace


@kernel
def cheapest_plan(specs: Specs, table: Array, shadow_prices: Array) -> tuple[Array, Array]:
    """Return the MW served (T×N×L) and left unserved (T) when each step is routed at least cost."""
    work = new_workspace(specs, specs.reach.shape[1])
    sites, models = work.served.shape
    served, unserved = np.empty((len(table), sites, models)), np.empty(len(table))
    for step in range(len(table)):
        shadow_priced(table[step], shadow_prices, work.prices)
        unserved[step] = route_cheapest(specs, table[step], work)
        for site in range(sites):
            for model in range(models):
                served[step, site, model] = work.served[site, model]
    return served, unserved
