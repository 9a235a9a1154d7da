"""What the shared network sees of each site. No feature depends on the fleet's MW or its order.

Stored policies depend on these: a change needs a new policy format version.
"""

import numpy as np

from glb_gym.envs.observations import Observation
from glb_gym.envs.observations.summary import FLEET_ENTRIES, LOAD, SITE_ENTRIES, SWITCHING_ENTRIES
from glb_gym.envs.sites import SiteMap
from glb_gym.kernels import inline

PLAIN_FEATURES = 12
SUMMARY_FEATURES = SITE_ENTRIES + SWITCHING_ENTRIES + FLEET_ENTRIES + 1


def site_features(observations: Observation, site_map: SiteMap) -> Observation:
    """Regroup raw observations or summaries by site, and rescale them: …×N×features."""
    rows = site_map.rows(observations)
    if site_map.observation == "summary":
        rows[..., LOAD:-FLEET_ENTRIES] *= 4  # The env keeps these small.
        rows[..., -FLEET_ENTRIES:] = 2 * rows[..., -FLEET_ENTRIES:] - 1
        count = np.full_like(rows[..., :1], 8 / (site_map.sites + 2) - 0.7)
        return np.concatenate([rows, count], axis=-1)
    signals, demand, standings, common, _ = np.split(rows, [4, 5, 7, 10], axis=-1)
    usage = np.broadcast_to(demand.mean(axis=-2, keepdims=True), demand.shape)
    blocks = [
        np.arcsinh(2 * signals) - 1,
        2 * standings - 1,
        2 * np.exp(10 * (standings - 1)),
        np.arcsinh(2 * np.concatenate([usage, common], axis=-1)) - 1,
    ]
    return np.concatenate(blocks, axis=-1)


@inline
def put(row: Observation, at: int, features: tuple[float, ...]) -> int:
    """Write the next features of a row, held within ±1000, and return where they end."""
    for index in range(len(features)):
        row[at + index] = min(max(features[index], -1e3), 1e3)
    return at + len(features)
