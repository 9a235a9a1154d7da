"""Whole episodes in the softened simulator, and the gradient of their objectives.

The gradient passes through the routing, the switching costs, the footprints and the network. It
does not pass through the network's inputs: that loop of feedback makes it explode. What the policy
would do about an extra tonne is counted instead as TD(λ) counts a value. A shadow price is the
policy's own estimate of what a tonne costs in the end, so on its way back in time the gradient to
the footprints is drawn toward the shadow prices that it passes.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glb_gym.agents.learned.residual import network
from glb_gym.agents.learned.residual.inputs import (
    LEADS,
    Clock,
    Inputs,
    describe,
    new_memory,
    remember,
)
from glb_gym.agents.learned.residual.network import Activations, Layers, Pricing
from glb_gym.agents.learned.residual.tracking import OUTLOOKS, Singles
from glb_gym.kernels import Array
from glb_gym.model.signals import CAPACITY, CARBON, PRICE
from glb_gym.model.terminal import worst_site
from glb_gym.training.backprop.batch import Batch
from glb_gym.training.backprop.soft_routing import Market, Routing, route_softly, routing_gradients

_FOOTPRINTS = slice(CARBON, CAPACITY)


class _Decision(NamedTuple):
    """One decision, and what came of it in the `steps` for which it was held."""

    steps: slice
    inputs: Inputs
    activations: Activations
    pricing: Pricing
    previous: Array
    routing: Routing


class Rollout(NamedTuple):
    """A batch, played to its end.

    Attributes:
        decisions: What the gradient needs of each decision.
        loads: B×T×N, MW.
        operating_costs: B, $.
        impacts: B×2×N, the $ that each site's carbon and water would cost if it were the worst.
    """

    decisions: list[_Decision]
    loads: Array
    operating_costs: Array
    impacts: Array

    @property
    def objectives(self) -> Array:
        """B: $."""
        return self.operating_costs + self.impacts.max(axis=2).sum(axis=1)


def roll_out(layers: Layers, batch: Batch, temperature: float) -> Rollout:
    """Play a batch. `temperature` is the routing's τ, as a share of what a typical MWh costs."""
    fleets, step_hours, steps = batch.fleets, batch.step_hours, batch.decisions[-1]
    memory, decisions = new_memory(batch.statistics[0]), []
    costs = np.zeros(batch.idle_costs.shape[1:])
    for index, (start, end) in enumerate(pairwise(batch.decisions)):
        clock = Clock(batch.history_hours, start * step_hours, (steps - start) * step_hours)
        impacts = costs[:, _FOOTPRINTS].copy()
        inputs = describe(fleets, batch.statistics[index], impacts, memory, clock)
        activations = network.forward(layers, inputs)
        pricing = network.pricing_of(activations.outputs, inputs, fleets)
        held, outlooks = slice(start, end), batch.outlooks[:, start:end]
        market = Market(
            prices=np.ascontiguousarray(pricing.prices(outlooks)),
            rise_prices=fleets.switching_cost * pricing.switching_weight * (start > 0),
            previous=memory.previous.copy(),
            capacity=batch.capacity[:, held].copy(),
            demand=batch.demand[:, held].copy(),
            allowed=batch.allowed,
            temperature=inputs.unit * np.float32(temperature),
        )
        routing = route_softly(market)
        energy = (routing.loads * step_hours).astype(np.float32)
        added = np.einsum("btn,btkn->bkn", energy, outlooks[:, :, :3]) + batch.idle_costs[index]
        costs += added
        hours = (end - start) * step_hours
        rates = added[:, _FOOTPRINTS] / hours
        remember(memory, pricing.shares, rates, routing.loads, clock.gone, hours)
        decisions.append(_Decision(held, inputs, activations, pricing, market.previous, routing))
    loads = np.concatenate([decision.routing.loads for decision in decisions], axis=1)
    switching = np.diff(loads, axis=1).clip(min=0).sum(axis=1) * fleets.switching_cost
    return Rollout(decisions, loads, (costs[:, PRICE] + switching).sum(1), costs[:, _FOOTPRINTS])


def gradients(
    layers: Layers,
    batch: Batch,
    rollout: Rollout,
    bootstrap: float = 1.1,
    calibration: float = 0.2,
    softness: float = 0.003,
) -> Layers:
    """Return the gradient of the episodes' objectives, each as a share of its own size.

    Args:
        layers: The network that played.
        batch: What it played.
        rollout: How that went.
        bootstrap: How fast the gradient to the footprints forgets the end for the shadow prices on
            the way. At 1, each later hour counts about equally. At 0 the gradient is exact for
            fixed inputs.
        calibration: The weight of a second loss, the cross-entropy of the shares of μ against that
            gradient. It teaches in every hour, even where a site's price moves no load.
        softness: The temperature of the maximum over the sites, as a share of the worst impact.
    """
    steps, switching_cost = batch.decisions[-1], batch.fleets.switching_cost
    worst = rollout.impacts.max(axis=2, keepdims=True) + 1e-20
    per_size = 1 / (np.abs(rollout.operating_costs) + worst.sum(axis=(1, 2)))
    per_size = per_size.astype(np.float32)[:, None]
    to_impacts = worst_site.closeness(rollout.impacts, softness).astype(np.float32)

    to_loads = batch.outlooks[:, :, PRICE] * np.float32(batch.step_hours)
    rises = (np.diff(rollout.loads, axis=1) > 0) * switching_cost[:, None]
    to_loads[:, 1:] += rises
    to_loads[:, :-1] -= rises
    to_last = np.zeros(switching_cost.shape)
    sums = [(np.zeros_like(weights), np.zeros_like(biases)) for weights, biases in layers]
    for decision in reversed(rollout.decisions):
        held, shares = decision.steps, decision.pricing.shares
        outlooks, count = batch.outlooks[:, held], held.stop - held.start
        equity = np.einsum("bkn,btkn->btn", to_impacts, outlooks[:, :, _FOOTPRINTS])
        whole = np.ascontiguousarray(to_loads[:, held] + equity * np.float32(batch.step_hours))
        to_prices, to_rises = routing_gradients(decision.routing, decision.previous, whole, to_last)
        to_prices *= per_size[:, None]
        to_rises *= per_size * (held.start > 0)
        to_logits = (calibration * count / steps) * (shares - to_impacts).transpose(1, 0, 2)
        to_outputs = _to_outputs(decision, outlooks, switching_cost, to_prices, to_rises, to_logits)
        _add_network_gradients(layers, decision, to_outputs, sums)
        to_impacts += min(bootstrap * count / (steps - held.start), 1.0) * (shares - to_impacts)
    return sums


def _to_outputs(
    decision: _Decision,
    outlooks: Singles,
    switching_cost: Singles,
    to_prices: Singles,
    to_rises: Singles,
    to_logits: Singles,
) -> Singles:
    """Pass gradients back through `Pricing.prices` and `pricing_of`, to OUTPUTS×B×N."""
    pricing, (episodes, sites) = decision.pricing, switching_cost.shape
    to_weights = np.einsum("btn,btkn->kbn", to_prices, outlooks).reshape(OUTLOOKS, 3, -1, sites)
    to_shares = (to_weights[:, 1:] * pricing.outlook_weights[:, None]).sum(axis=0)
    shares, weight = pricing.cost_weights[1:], pricing.switching_weight
    to_logits = to_logits + shares * (to_shares - (to_shares * shares).sum(axis=2, keepdims=True))
    leads = decision.inputs.features.transpose(2, 0, 1)[LEADS]
    to_weight = (to_rises * switching_cost).sum(axis=1, keepdims=True)

    out = np.empty((network.OUTPUTS, episodes, sites), np.float32)
    out[network.LOGITS] = to_logits
    out[network.GAINS] = network.GAIN_SCALE * leads * to_logits
    out[network.ANTICIPATION] = pricing.gate * (to_weights[1:] * pricing.cost_weights).sum(axis=1)
    out[network.OFFSET] = network.OFFSET_SCALE * switching_cost * to_prices.sum(axis=1)
    out[network.SWITCHING] = to_weight * weight * (1 - weight) / sites
    return out


def _add_network_gradients(
    layers: Layers, decision: _Decision, to_outputs: Singles, sums: Layers
) -> None:
    """Pass gradients back through `network.forward`, and add them to `sums`."""
    (features, pooling, _), (states, pooled, _) = decision.inputs, decision.activations
    episodes, sites, width = *features.shape[:2], states[0].shape[1]
    to_rows = to_outputs.reshape(network.OUTPUTS, -1).T
    sums[-1][0][...] += states[-1].T @ to_rows
    sums[-1][1][...] += to_rows.sum(axis=0)
    to_state = to_rows @ layers[-1][0].T
    for block in reversed(range(len(pooled))):
        weights, (to_weights, to_biases) = layers[block + 1][0], sums[block + 1]
        to_sums = to_state * _tanh_slope(states[block + 1] - states[block])
        to_common = np.ones(sites, np.float32) @ to_sums.reshape(episodes, sites, width)
        to_weights[:width] += states[block].T @ to_sums
        to_weights[width:] += pooled[block].T @ to_common
        to_biases += to_common.sum(axis=0)
        to_pooled = (to_common @ weights[width:].T).reshape(episodes, -1, width)
        to_state += to_sums @ weights[:width].T
        to_state += (pooling.transpose(0, 2, 1) @ to_pooled).reshape(-1, width)
    to_sums = to_state * _tanh_slope(states[0])
    sums[0][0][...] += features.reshape(len(to_sums), -1).T @ to_sums
    sums[0][1][...] += np.ones(len(to_sums), np.float32) @ to_sums


def _tanh_slope(values: Singles) -> Singles:
    return 1 - values * values
