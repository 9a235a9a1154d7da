"""The site network in NumPy: from each site's row of an observation to its part of the action.

It has no memory and no rule. Stored policies depend on its inputs, so a change to those needs a new
policy format version.
"""

import numpy as np

from glb_gym.envs.sites import SiteMap

RAW_INPUTS = 27
UTILIZATION = 1  # The place among those inputs of the fleet's demand over its capacity.
SCORE_GAIN, RANK_GAIN = 4.0, 8.0
_LEAST_SIZE, _TINY = 1e-3, 1e-6


def site_inputs(rows: np.ndarray, observation: str) -> np.ndarray:
    """Rescale B×N rows of an observation for the network. A row of zeros is padding.

    A row of the result begins with the site's size, which is its capacity over the largest, or 0
    for padding. Only the raw observation shows capacities; in others, every size is 1.
    """
    if observation != "raw":
        sizes = rows.any(axis=-1, keepdims=True)
        return np.concatenate([sizes, np.arcsinh(rows)], axis=-1, dtype=np.float32)
    columns = np.ascontiguousarray(np.moveaxis(rows, -1, 0))
    price, carbon, water, capacity, demand, *state = columns
    standings, equity_costs, (left, previous), used = state[:2], state[2:4], state[4:6], state[6:8]
    present = columns.any(axis=0).astype(np.float32)
    sites = present.sum(axis=-1, keepdims=True) + _TINY

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * present).sum(axis=-1, keepdims=True) / sites

    size = capacity / (capacity.max(axis=-1, keepdims=True) + _TINY)
    held, served, switching = mean(capacity) + _TINY, mean(demand) + _TINY, mean(previous) > 0
    markup = price - mean(price * capacity) / held
    # What a MWh costs in all, in the unit of the prices, which is a tenth of the equity costs'.
    equity_prices = [10 * cost / served for cost in equity_costs]
    whole_price = mean(np.abs(price)) + sum(equity_prices) + _TINY
    # A lead counts against the square root of the time left, as the spread of a random walk does.
    gone, reach = 1 - left, np.sqrt(left + 0.002)
    inputs = [
        np.maximum(size, _LEAST_SIZE) * present,
        4 * (np.minimum(served / held, 2) - 0.6),
        2 * np.arcsinh(2 * markup / whole_price),
        np.arcsinh(markup),
        np.log(whole_price + 0.01) / 2 - 0.5,
        2 * left - 1,
        np.log(reach) + 1,
        np.log(capacity + 0.02) / 2,
        np.arcsinh(demand / (capacity + 0.02) - served / held),
        8 / (sites + 2) - 0.7,
        2 * np.arcsinh(previous / (capacity + 0.02)) - switching,
        switching,
    ]
    for kind, intensity in enumerate((carbon, water)):
        lag = (1 - standings[kind]) * gone / (0.1 * reach)
        closeness, ahead = np.exp(-lag), (used[kind] - gone) / (0.1 * reach)
        inputs += [
            2 * np.arcsinh(intensity / (mean(intensity) + _TINY) - 1),
            np.log(intensity + 0.05) + 1,
            2 * standings[kind] - 1,
            2 - 4.5 * lag / (lag + 1.1),
            1.5 * np.sqrt(closeness / (mean(closeness) + _TINY)) - 1.2,
            3 * equity_prices[kind] / whole_price - 1,
            (used[kind] > 0) * (1.5 + 2 * ahead / (np.abs(ahead) + 1)),
            np.arcsinh(used[kind] / (gone + _TINY)),
        ]
    forecast = np.arcsinh(state[8:])
    return np.stack(np.broadcast_arrays(*inputs, *forecast), axis=-1, dtype=np.float32)


def site_outputs(layers: list[tuple[np.ndarray, np.ndarray]], inputs: np.ndarray) -> np.ndarray:
    """Return the N sites' outputs for their N inputs, as `training.networks.SiteNetwork` does."""
    first, *middle, last, (scorer, _), (ranked, _) = layers
    shares = inputs[:, 0] / inputs[:, 0].sum()
    values = np.tanh(inputs[:, 1:] @ first[0] + first[1])
    for depth, (weights, biases) in enumerate(middle, 1):
        alone, common = np.split(weights, 2)
        sums = values @ alone + (shares @ values @ common + biases)
        if depth == len(middle):
            scores = SCORE_GAIN * (values @ scorer)
            ranks = (0.5 + 0.5 * np.tanh((scores.T - scores) / 2)) @ shares[:, None]
            sums += (RANK_GAIN * (ranks - 0.6) - 2 * inputs[:, [UTILIZATION]]) @ ranked
        values = np.tanh(sums)
    return values @ last[0] + last[1]


def site_actions(site_map: SiteMap, outputs: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Turn the network's clipped outputs (…×N×k) into the sites' actions.

    An allocation's weight is in units of the site's size, so that 1 means as much at a small site
    as at a large one.
    """
    actions = outputs.copy()
    if site_map.action == "allocation":
        actions[..., 0] = (actions[..., 0] + 1) * inputs[..., 0] - 1
    return actions
