"""What the shared network sees of each site. No feature depends on the fleet's size or order.

Stored policies depend on these: a change needs a new policy format version.
"""

import numpy as np

from glb_gym.envs.observations import Observation
from glb_gym.model.signals import DEMAND

PLAIN_FEATURES = 12


def plain_features(observations: Observation, sites: int, gateways: int) -> Observation:
    """Regroup B observations by site: B×N×PLAIN_FEATURES."""
    width = DEMAND * sites + gateways
    signals = observations[:, : DEMAND * sites].reshape(-1, DEMAND, sites)
    standings = observations[:, width : width + 2 * sites].reshape(-1, 2, sites)
    usage = observations[:, DEMAND * sites : width].sum(axis=1, keepdims=True) / sites
    common = np.hstack([usage, observations[:, width + 2 * sites :][:, :3]])
    blocks = [
        np.arcsinh(2 * signals) - 1,
        2 * standings - 1,
        2 * np.exp(10 * (standings - 1)),
        np.repeat(np.arcsinh(2 * common)[:, :, None] - 1, sites, axis=2),
    ]
    return np.concatenate(blocks, axis=1).transpose(0, 2, 1)
