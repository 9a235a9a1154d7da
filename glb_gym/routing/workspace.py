"""The arrays in which one step is routed."""

from typing import NamedTuple

import numpy as np

from glb_gym.kernels import Array, Indices, kernel
from glb_gym.model.fleet import Specs
from glb_gym.model.flow import Network, new_network


class Workspace(NamedTuple):
    """A routing's result, and scratch space. One is reused for a whole batch."""

    served: Array
    """N×L: the MW of demand that each site's models serve."""
    prices: Array
    """N: $/MWh of server energy, as the routing sees it."""
    network: Network
    slope: Array
    """N·L: each segment's $/MWh of demand. A segment is a piece of a site's cost curve."""
    room: Array
    """N·L: each segment's length, in MW of demand."""
    ends: Indices
    """N·L×2: the models that fill the site at a segment's two ends; -1 is the empty site."""
    ranks: Array
    order: Indices


@kernel
def new_workspace(specs: Specs, gateways: int) -> Workspace:
    """Return a workspace whose network has this many gateways, or groups of them."""
    sites, models = specs.energy.shape
    segments = sites * models
    return Workspace(
        np.zeros((sites, models)),
        np.zeros(sites),
        new_network(sites, gateways),
        np.zeros(segments),
        np.zeros(segments),
        np.zeros((segments, 2), np.int64),
        np.zeros(segments),
        np.zeros(segments, np.int64),
    )
