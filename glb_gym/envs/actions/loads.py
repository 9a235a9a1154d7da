"""Decisions on what each site serves."""

from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions.base import carry_out
from glb_gym.envs.state import Episodes
from glb_gym.kernels.simd import chunks, load, store
from glb_gym.model import Fleet
from glb_gym.model.flow import pull, queue_demand
from glb_gym.model.parameters import Parameters, site_load
from glb_gym.model.signals import CAPACITY, DEMAND
from glb_gym.routing.repair import Repairer, new_repairer, repair
from glb_gym.routing.routes import write_routes


class LoadsMode(NamedTuple):
    """Reads each site's loads. Its repairer's network has the groups of gateways."""

    repairer: Repairer


def new_reader(fleet: Fleet, price_scale: float) -> LoadsMode:
    """Return the reader of loads."""
    return LoadsMode(new_repairer(fleet.parameters.reach, fleet.parameters.resource))


@carry_out.register(LoadsMode)
def _serve(
    mode: LoadsMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    network, served = mode.repairer.network, episodes.served[episode]
    sites, unserved = len(served), 0.0
    for first in chunks(served.size):
        store(served, first, load(action, first))
    queue_demand(network, parameters.group, row[DEMAND * sites :])
    for site in range(sites):
        pull(network, site, site_load(served, site))
    for group in range(len(network.waiting)):  # The repair takes the flows as weights.
        if parameters.unserved_price < np.inf:
            unserved, network.waiting[group] = unserved + network.waiting[group], 0.0
        for site in range(sites):
            network.waiting[group] += network.flow[site, group]
    unserved += repair(mode.repairer, row[CAPACITY * sites : DEMAND * sites], served)
    if len(routes):
        write_routes(network, parameters.group, row[DEMAND * sites :], served, routes[episode])
    return unserved
