"""The residual network, and how its outputs become the prices of a step's routing."""

from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.residual.inputs import LEADS, PAST_SHARES, Fleets, Inputs
from glb_gym.agents.learned.residual.tracking import OUTLOOKS, Singles
from glb_gym.model.terminal import worst_site

Layers = list[tuple[np.ndarray, np.ndarray]]

# A site's outputs.
LOGITS = slice(0, 2)  # For carbon and for water.
GAINS = slice(2, 4)  # On the feedback from its leads.
ANTICIPATION = slice(4, 7)  # The weights of its outlooks.
OFFSET = 7  # To its price, in units of its switching cost.
SWITCHING = 8  # Its vote on the share of the switching cost that routing counts.
OUTPUTS = 9

GAIN_SCALE, OFFSET_SCALE = 0.5, 0.1
# With outputs of zero the policy is plain feedback: logit = 0.7·lead + 0.5·asinh(20·N·share).
_FEEDBACK, _PERSISTENCE, _SWITCHING_BIAS = 0.7, 0.5, -0.7


class Activations(NamedTuple):
    """A pass through the network, with a row for each of the B·N sites.

    Attributes:
        states: The hidden state after the first layer, and after each block.
        pooled: For each block, B×3H means over the sites of the state before it.
        outputs: OUTPUTS×B×N.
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
        cost_weights: 3×B×N. The first is 1, for the price; the others are the shares of μ.
        outlook_weights: OUTLOOKS×B×N. The first is 1, for the present.
        gate: B×N, what scales anticipation. It is 0 with no switching cost, where none is needed.
        offsets: B×N, $/MWh.
        switching_weight: B×1, the share of the switching cost that an hour's routing counts.
    """

    cost_weights: Singles
    outlook_weights: Singles
    gate: Singles
    offsets: Singles
    switching_weight: Singles

    @property
    def shares(self) -> Singles:
        """B×2×N: each site's shares of μ, for carbon and for water."""
        return self.cost_weights[1:].transpose(1, 0, 2)

    def prices(self, outlooks: Singles) -> Singles:
        """Return B×T×N prices in $ per MWh of demand, given outlooks B×T×(OUTLOOKS·3)×N."""
        weights = (self.outlook_weights[:, None] * self.cost_weights).reshape(-1, *self.gate.shape)
        return np.einsum("btkn,kbn->btn", outlooks, weights) + self.offsets[:, None]


def pricing_of(outputs: Singles, inputs: Inputs, fleets: Fleets) -> Pricing:
    """Read a network's outputs."""
    features, switching_cost = inputs.features.transpose(2, 0, 1), fleets.switching_cost
    logits = outputs[LOGITS] + _PERSISTENCE * features[PAST_SHARES]
    logits += (_FEEDBACK + GAIN_SCALE * outputs[GAINS]) * features[LEADS]
    cost_weights = np.ones((3, *switching_cost.shape), np.float32)
    cost_weights[1:] = worst_site.shares(logits)
    gate = 0.5 * switching_cost / (switching_cost + inputs.unit[:, None])
    outlook_weights = np.ones((OUTLOOKS, *switching_cost.shape), np.float32)
    outlook_weights[1:] = gate * outputs[ANTICIPATION]
    vote = outputs[SWITCHING].mean(axis=1, keepdims=True) + _SWITCHING_BIAS
    return Pricing(
        cost_weights=cost_weights,
        outlook_weights=outlook_weights,
        gate=gate,
        offsets=OFFSET_SCALE * switching_cost * outputs[OFFSET],
        switching_weight=0.5 + 0.5 * np.tanh(vote / 2),  # The logistic function.
    )
