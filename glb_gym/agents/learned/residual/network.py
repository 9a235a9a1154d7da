"""The residual network, and how its outputs become the prices of a step's routing."""

from typing import NamedTuple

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
from glb_gym.arrays import Array
from glb_gym.model.terminal import worst_site
from glb_gym.model.terminal.batches import BUDGETS, KNEES

Layers = list[tuple[np.ndarray, np.ndarray]]

# A site's outputs. A narrow network has the first nine, and sets only shares of μ.
LOGITS = np.array([0, 1, 9, 10, 11, 12])  # Of its shares.
GAINS = np.array([2, 3, 13, 14, 15, 16])  # On the feedback from their leads.
ANTICIPATION = slice(4, 7)  # The weights of its outlooks.
OFFSET = 7  # To its price, in units of its switching cost.
SWITCHING = 8  # Its vote on the share of the switching cost that routing counts.
NARROW, WIDE = (FEATURES, 9), (WIDE_FEATURES, 17)  # The numbers of inputs and outputs.

GAIN_SCALE, OFFSET_SCALE = 0.5, 0.1
# With outputs of zero the policy is plain feedback: logit = bias + gain·lead + weight·past share.
_BIASES, _FEEDBACK, _PERSISTENCE = np.array(
    [[0, 0, 0, 0, -0.7, -0.7], [0.7, 0.7, 0.7, 0.7, 1.2, 1.2], [0.5, 0.5, 1, 1, 1.2, 1.2]], "f"
)[..., None, None]
_SWITCHING_BIAS = -0.7


def is_wide(layers: Layers) -> bool:
    """Say whether a network sees and prices knees and budgets. Those of format 2 are narrow."""
    return len(layers[0][0]) == WIDE_FEATURES


class Activations(NamedTuple):
    """A pass through the network, with a row for each of the B·N sites.

    Attributes:
        states: The hidden state after the first layer, and after each block.
        pooled: For each block, B×3H means over the sites of the state before it.
        outputs: outputs×B×N.
    """

    states: list[Singles]
    pooled: list[Singles]
    outputs: Singles


def forward(layers: Layers, inputs: Inputs) -> Activations:
    """Run a tanh layer, blocks that each add tanh(own state and pooled states), and a linear layer.

    A block's weights (4H×H) take the site's own state first, and then the three pooled ones.
    """
    (weights, biases), *blocks, (last_weights, last_biases) = layers
    episodes, sites, features = inputs.features.shape
    state, width = np.tanh(inputs.features.reshape(-1, features) @ weights + biases), len(biases)
    states, pooled = [state], []
    for weights, biases in blocks:
        pooled.append(
            (inputs.pooling @ state.reshape(episodes, sites, width)).reshape(episodes, -1)
        )
        sums = (state @ weights[:width]).reshape(episodes, sites, width)
        sums += (pooled[-1] @ weights[width:] + biases)[:, None]
        state = state + np.tanh(sums, out=sums).reshape(-1, width)
        states.append(state)
    outputs = last_weights.T @ state.T + last_biases[:, None]
    return Activations(states, pooled, outputs.reshape(-1, episodes, sites))


class Pricing(NamedTuple):
    """How to price each site's load, until the next decision.

    Attributes:
        shares: SHARES×B×N.
        slopes: 2×B×N, the $ of a t or m³ at a site that has all of μ.
        cost_weights: 3×B×N. The first is 1, for the price; the others are the shadow prices.
        outlook_weights: OUTLOOKS×B×N. The first is 1, for the present.
        gate: B×N, what scales anticipation. It is 0 with no switching cost, where none is needed.
        offsets: B×N, $/MWh.
        switching_weight: B×1, the share of the switching cost that an hour's routing counts.
    """

    shares: Singles
    slopes: Array
    cost_weights: Singles
    outlook_weights: Singles
    gate: Singles
    offsets: Singles
    switching_weight: Singles

    def prices(self, outlooks: Singles) -> Singles:
        """Return B×T×N prices in $ per MWh of demand, given outlooks B×T×(OUTLOOKS·3)×N."""
        weights = (self.outlook_weights[:, None] * self.cost_weights).reshape(-1, *self.gate.shape)
        return np.einsum("btkn,kbn->btn", outlooks, weights) + self.offsets[:, None]


def pricing_of(outputs: Singles, inputs: Inputs, fleets: Fleets) -> Pricing:
    """Read a network's outputs."""
    features, switching_cost = inputs.features.transpose(2, 0, 1), fleets.switching_cost
    set_here = slice(0, SHARES) if len(outputs) == WIDE[1] else OF_MU
    logits = np.zeros((SHARES, *switching_cost.shape), np.float32)
    logits[set_here] = (
        outputs[LOGITS[set_here]]
        + (_BIASES[set_here] + _PERSISTENCE[set_here] * features[PAST_SHARES[set_here]])
        + (_FEEDBACK[set_here] + GAIN_SCALE * outputs[GAINS[set_here]]) * features[LEADS[set_here]]
    )
    shares = _logistic(logits)
    shares[OF_MU] = worst_site.shares(logits[OF_MU] + np.log(inputs.even))
    rises = shares[OF_RISES] * inputs.hinges.rises.swapaxes(0, 1)
    slopes = inputs.hinges.slopes.swapaxes(0, 1) + rises[KNEES]
    cost_weights = np.ones((3, *switching_cost.shape), np.float32)
    cost_weights[1:] = shares[OF_MU] * slopes + rises[BUDGETS]
    gate = 0.5 * switching_cost / (switching_cost + inputs.unit[:, None])
    outlook_weights = np.ones((OUTLOOKS, *switching_cost.shape), np.float32)
    outlook_weights[1:] = gate * outputs[ANTICIPATION]
    vote = outputs[SWITCHING].mean(axis=1, keepdims=True) + _SWITCHING_BIAS
    return Pricing(
        shares=shares,
        slopes=slopes,
        cost_weights=cost_weights,
        outlook_weights=outlook_weights,
        gate=gate,
        offsets=OFFSET_SCALE * switching_cost * outputs[OFFSET],
        switching_weight=_logistic(vote),
    )


def _logistic(logits: Singles) -> Singles:
    return np.asarray(0.5 + 0.5 * np.tanh(logits / 2), np.float32)
