"""What the shared network sees of each site. No feature depends on the fleet's MW or its order.

Stored policies depend on these: a change needs a new policy format version.
"""

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.observations import Observation
from glb_gym.envs.observations.summary import FLEET_ENTRIES, LOAD, SITE_ENTRIES, SWITCHING_ENTRIES
from glb_gym.kernels import inline
from glb_gym.model import Fleet
from glb_gym.model.signals import DEMAND

PLAIN_FEATURES = 12
SUMMARY_FEATURES = SITE_ENTRIES + SWITCHING_ENTRIES + FLEET_ENTRIES + 1


def site_features(observations: Observation, observation: str, fleet: Fleet) -> Observation:
    """Regroup B raw observations or summaries by site: B×N×features."""
    if observation == "summary":
        return summary_features(observations, fleet)
    return plain_features(observations, len(fleet.sites), len(fleet.gateways))


def actions_of(outputs: np.ndarray) -> Array:
    """Lay out each site's outputs (…×N×K) as the env's actions (…×K·N)."""
    return outputs.swapaxes(-1, -2).astype(np.float64, order="C").reshape(*outputs.shape[:-2], -1)


def summary_features(observations: Observation, fleet: Fleet) -> Observation:
    """Regroup B summaries by site: B×N×SUMMARY_FEATURES."""
    sites = len(fleet.sites)
    blocks = SITE_ENTRIES + SWITCHING_ENTRIES * (fleet.switching_cost is not None)
    own, common = observations[:, : blocks * sites], observations[:, blocks * sites :]
    features = np.zeros((len(observations), sites, SUMMARY_FEATURES), np.float32)
    features[..., :blocks] = own.reshape(-1, blocks, sites).transpose(0, 2, 1)
    features[..., LOAD:blocks] *= 4  # The env keeps these small.
    features[..., -FLEET_ENTRIES - 1 : -1] = 2 * common[:, None, :FLEET_ENTRIES] - 1
    features[..., -1] = 8 / (sites + 2) - 0.7
    return features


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


@inline
def put(row: Observation, at: int, features: tuple[float, ...]) -> int:
    """Write the next features of a row, held within ±1000, and return where they end."""
    for index in range(len(features)):
        row[at + index] = min(max(features[index], -1e3), 1e3)
    return at + len(features)
