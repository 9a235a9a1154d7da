"""What the shared network sees of each site. No feature depends on the fleet's size or order.

Stored policies depend on these: a change needs a new policy format version.
"""

import numpy as np

from glb_gym.agents.outlook import HOURLY, Outlook
from glb_gym.envs.observations import Observation
from glb_gym.kernels import Array, kernel
from glb_gym.model.fleet import CAPACITY, DEMAND, Specs
from glb_gym.model.impact import impact, impact_slope

PLAIN_FEATURES, GUIDED_FEATURES = 12, 40
MEAN_USAGE = 12  # The guided feature that is 3 × a site's expected utilisation − 2.
_TINY = 1e-200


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


@kernel
def guided_features(
    specs: Specs, seen: Array, steps: int, footprints: Array, search: Array, outlook: Outlook
) -> Observation:
    """Summarise the past and the re-solved outlook: N×GUIDED_FEATURES."""
    sites, now = footprints.shape[1], seen[-1]
    mean, day, days, swing, drift = _summaries(seen, round(1 / specs.step_hours))
    out = np.empty((sites, GUIDED_FEATURES), np.float32)

    # Prices are in units of what a MWh costs at the mean site, its share of equity included.
    burden, harm, priced = np.empty((2, sites)), np.empty((2, sites)), mean[:sites].copy()
    for kind in range(2):
        for site in range(sites):
            curve, intensity = specs.curves[kind, site], mean[(1 + kind) * sites + site]
            slope = impact_slope(curve, search[HOURLY, kind, site])
            burden[kind, site] = specs.mu[kind] * slope * intensity / sites
            harm[kind, site] = impact(
                curve, footprints[kind, site] / (len(seen) * specs.step_hours)
            )
            priced[site] += outlook.shadow_prices[kind, site] * intensity
    unit = (np.abs(mean[:sites]).sum() + burden.sum()) / sites + _TINY
    capacity = mean[CAPACITY * sites : DEMAND * sites]
    total = capacity.sum() + _TINY
    demand = slice(DEMAND * sites, len(now))
    common = (
        2 * (1 - len(seen) / steps) - 1,
        np.log(len(seen) * specs.step_hours) / 1.5 - 3,
        np.log((steps - len(seen) + 1) * specs.step_hours) / 1.5 - 3,
        8 * (mean[demand].sum() / total - 0.65),
        15 * (day[demand].sum() - mean[demand].sum()) / total,
        10 * drift[demand].sum() / total - 1,
        8 / sites - 1,
        2 * (1 - specs.allowed.sum() / specs.allowed.size),
    )
    for site in range(sites):
        row, own = out[site], capacity[site] + _TINY
        for kind in range(2):
            share, excess = outlook.shares[kind, site], outlook.excess[kind, site]
            row[6 * kind] = np.log1p(share * sites) * 1.5 - 0.7
            row[6 * kind + 1] = np.log(share * sites + 1e-4) / 3 + 0.5
            row[6 * kind + 2] = 3 * excess + 0.5
            row[6 * kind + 3] = np.tanh(10 * excess)
            row[6 * kind + 4] = 3 * harm[kind, site] / (harm[kind].max() + _TINY) - 2
            row[6 * kind + 5] = 4 * burden[kind, site] / unit - 1
        row[MEAN_USAGE] = 3 * outlook.load[site] / own - 2
        row[13] = 2 * outlook.served[site].sum() / own - 1
        row[14] = 2 * np.log(own * sites / total)
        row[15] = 3 * mean[site] / unit - 1
        row[16] = 3 * (priced[site] - priced.mean()) / unit
        for signal in range(3):
            column = signal * sites + site
            size = abs(mean[column]) + swing[column] + _TINY
            row[17 + 5 * signal] = 4 * (now[column] - mean[column]) / size
            row[18 + 5 * signal] = 8 * (day[column] - mean[column]) / size
            row[19 + 5 * signal] = 12 * (days[column] - mean[column]) / size
            row[20 + 5 * signal] = 8 * swing[column] / size - 1
            row[21 + 5 * signal] = 8 * drift[column] / size - 1
        for index in range(len(common)):
            row[32 + index] = common[index]
        for index in range(GUIDED_FEATURES):
            row[index] = min(max(row[index], -3.0), 3.0)
    return out


@kernel
def _summaries(seen: Array, stride: int) -> tuple[Array, Array, Array, Array, Array]:
    """Return each signal's mean over two weeks, a day and three days, and how much it varies.

    It varies by its mean distance from its mean, and from its value a day before.
    """
    count, width = min((len(seen) - 1) // stride + 1, 336), seen.shape[1]
    sums, swing, drift = np.zeros(width), np.zeros(width), np.zeros(width)
    day = days = sums
    for lag in range(count):
        row = seen[len(seen) - 1 - lag * stride]
        for column in range(width):
            sums[column] += row[column]
        if lag + 1 == min(count, 24):
            day = sums / (lag + 1)
        if lag + 1 == min(count, 72):
            days = sums / (lag + 1)
    mean = sums / count
    for lag in range(count):
        row = seen[len(seen) - 1 - lag * stride]
        before = seen[len(seen) - 1 - (lag + 24 if lag + 24 < count else lag) * stride]
        for column in range(width):
            swing[column] += abs(row[column] - mean[column])
            drift[column] += abs(row[column] - before[column])
    return mean, day, days, swing / count, drift / max(count - 24, 1)
