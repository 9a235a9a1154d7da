"""The residual network, and how its outputs become the prices of a step's routing.

The agent runs this in NumPy, and training in torch. `xp` is the one in use, and the layers are its.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from glb_gym.agents.learned.residual.inputs import (
    FEATURES,
    LEADS,
    PAST_SHARES,
    WIDE_FEATURES,
    Fleets,
    Inputs,
)
from glb_gym.agents.learned.residual.memory import OF_MU, OF_RISES, SHARES
from glb_gym.agents.learned.residual.tracking import OUTLOOKS, Singles
from glb_gym.model.terminal.batches import BUDGETS, KNEES

Layers = list[tuple[Any, Any]]

# A site's outputs. A narrow network has the first nine, and sets only shares of μ.
LOGITS = np.array([0, 1, 9, 10, 11, 12])  # Of its shares.
GAINS = np.array([2, 3, 13, 14, 15, 16])  # On the feedback from their leads.
ANTICIPATION = slice(4, 7)  # The weights of its outlooks.
OFFSET = 7  # To its price, in units of its switching cost.
SWITCHING = 8  # Its vote on the share of the switching cost that routing counts.
NARROW, WIDE = (FEATURES, 9), (WIDE_FEATURES, 17)  # The numbers of inputs and outputs.

_GAIN_SCALE, _OFFSET_SCALE = 0.5, 0.1
# With outputs of zero the policy is plain feedback: logit = bias + gain·lead + weight·past share.
_BIASES, _FEEDBACK, _PERSISTENCE = np.array(
    [[0, 0, 0, 0, -0.7, -0.7], [0.7, 0.7, 0.7, 0.7, 1.2, 1.2], [0.5, 0.5, 1, 1, 1.2, 1.2]], "f"
)[..., None, None]
_SWITCHING_BIAS = -0.7


def is_wide(layers: Layers) -> bool:
    """Say whether a network sees and prices knees and budgets. Those of format 2 are narrow."""
    return len(layers[0][0]) == WIDE_FEATURES


class Pricing(NamedTuple):
    """A decision, for the T steps that it is held.

    Attributes:
        prices: B×T×N, $ per MWh of demand.
        switching_weight: B×1, the share of the switching cost that an hour's routing counts.
        shadow_prices: 2×B×N.
        shares: SHARES×B×N.
        logits: SHARES×B×N. Those of μ count from the even shares.
        slopes: 2×B×N, the $ of a t or m³ at a site that has all of μ.
    """

    prices: Any
    switching_weight: Any
    shadow_prices: Any
    shares: Any
    logits: Any
    slopes: Any


def decide(
    layers: Layers, inputs: Inputs, fleets: Fleets, outlooks: Singles, xp: ModuleType = np
) -> Pricing:
    """Run the network, and price the steps that have these outlooks (B×T×(OUTLOOKS·3)×N)."""
    outputs, switching_cost = _forward(layers, inputs, xp), fleets.switching_cost
    logits = _logits(outputs, inputs, xp)
    shares, of_mu = _logistic(logits, xp), logits[OF_MU] + xp.asarray(np.log(inputs.even))
    odds = xp.exp(of_mu - xp.amax(of_mu, axis=-1, keepdims=True))
    shares[OF_MU] = odds / odds.sum(axis=-1, keepdims=True)
    rises = shares[OF_RISES] * xp.asarray(inputs.hinges.rises.swapaxes(0, 1))
    slopes = xp.asarray(inputs.hinges.slopes.swapaxes(0, 1)) + rises[KNEES]

    # The first weight of each kind is 1: that of the energy's price, and that of the present.
    cost_weights = xp.ones((3, *switching_cost.shape), dtype=xp.float32)
    cost_weights[1:] = shares[OF_MU] * slopes + rises[BUDGETS]
    outlook_weights = xp.ones((OUTLOOKS, *switching_cost.shape), dtype=xp.float32)
    gate = 0.5 * switching_cost / (switching_cost + inputs.unit[:, None])  # 0 if switching is free.
    outlook_weights[1:] = xp.asarray(gate) * outputs[ANTICIPATION]
    weights = (outlook_weights[:, None] * cost_weights).reshape(-1, *gate.shape)
    offsets = xp.asarray(_OFFSET_SCALE * switching_cost) * outputs[OFFSET]
    prices = xp.einsum("btkn,kbn->btn", xp.asarray(outlooks), weights) + offsets[:, None]
    vote = outputs[SWITCHING].mean(axis=1, keepdims=True) + _SWITCHING_BIAS
    return Pricing(prices, _logistic(vote, xp), cost_weights[1:], shares, logits, slopes)


def _forward(layers: Layers, inputs: Inputs, xp: ModuleType) -> Any:
    """Run a tanh layer, blocks that each add tanh(own state and pooled states), and a linear layer.

    A block's weights (4H×H) take the site's own state first, and then the three pooled ones. The
    result is outputs×B×N.
    """
    (weights, biases), *blocks, (last_weights, last_biases) = layers
    (episodes, sites, features), width = inputs.features.shape, len(biases)
    state = xp.tanh(xp.asarray(inputs.features.reshape(-1, features)) @ weights + biases)
    for weights, biases in blocks:
        pooled = xp.asarray(inputs.pooling) @ state.reshape(episodes, sites, width)
        common = pooled.reshape(episodes, -1) @ weights[width:] + biases
        sums = (state @ weights[:width]).reshape(episodes, sites, width) + common[:, None]
        state = state + xp.tanh(sums).reshape(-1, width)
    return (last_weights.T @ state.T + last_biases[:, None]).reshape(-1, episodes, sites)


def _logits(outputs: Any, inputs: Inputs, xp: ModuleType) -> Any:
    """Return the feedback rule's logits, as the outputs correct them."""
    features = inputs.features.transpose(2, 0, 1)
    set_here = slice(0, SHARES) if len(outputs) == WIDE[1] else OF_MU
    habit = _BIASES[set_here] + _PERSISTENCE[set_here] * features[PAST_SHARES[set_here]]
    gains = xp.asarray(_FEEDBACK[set_here]) + _GAIN_SCALE * outputs[GAINS[set_here]]
    feedback = gains * xp.asarray(features[LEADS[set_here]])
    logits = xp.zeros((SHARES, *outputs.shape[1:]), dtype=xp.float32)
    logits[set_here] = outputs[LOGITS[set_here]] + xp.asarray(habit) + feedback
    return logits


def _logistic(logits: Any, xp: ModuleType) -> Any:
    return 0.5 + 0.5 * xp.tanh(logits / 2)
