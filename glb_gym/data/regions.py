"""Partial flexibility: which gateways may use which sites, by region."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray


def regional_routes(
    sites: Sequence[str], regions: Mapping[str, Iterable[str]], bridges: Mapping[str, str]
) -> NDArray[np.bool_]:
    """Allow every route inside a region, and both ways between a bridge site and its far region.

    Each site has one gateway. A name may repeat in `sites`.
    """
    home = {site: region for region, members in regions.items() for site in members}
    own = np.array([home[site] for site in sites])
    far = np.array([bridges.get(site, "") for site in sites])
    bridged = far[:, None] == own
    return (own[:, None] == own) | bridged | bridged.T
