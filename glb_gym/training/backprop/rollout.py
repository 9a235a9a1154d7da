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
from glb_gym.agents.learned.residual.inputs import FOOTPRINTS, LEADS, Inputs, Situation, describe
from glb_gym.agents.learned.residual.memory import OF_MU, OF_RISES, Clock, new_memory, remember
from glb_gym.agents.learned.residual.network import Activations, Layers, Pricing
from glb_gym.agents.learned.residual.tracking import OUTLOOKS, Singles
from glb_gym.arrays import Array
from glb_gym.model.signals import PRICE
from glb_gym.model.terminal import batches
from glb_gym.model.terminal.batches import BUDGETS, KNEES
from glb_gym.training.backprop.batch import Batch
from glb_gym.training.backprop.soft_routing import (
    Routing,
    RoutingBatch,
    route_softly,
    routing_gradients,
)

# A site's share of μ, its price for being the worst, and its share of the overrun price.
_SHARE, _EQUITY, _OVERRUN = range(3)
_AT_KNEES, _AT_BUDGETS = 0.3, 0.06  # The weights of their cross-entropies, beside that of μ.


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
        footprints: B×2×N.
        terminal_costs: B, $.
    """

    decisions: list[_Decision]
    loads: Array
    operating_costs: Array
    footprints: Array
    terminal_costs: Array

    @property
    def objectives(self) -> Array:
        """B: $."""
        return self.operating_costs + self.terminal_costs


def roll_out(layers: Layers, batch: Batch, temperature: float) -> Rollout:
    """Play a batch. `temperature` is the routing's τ, as a share of what a typical MWh costs."""
    fleets, step_hours, steps = batch.fleets, batch.step_hours, batch.decisions[-1]
    wide = network.is_wide(layers)
    memory, decisions = new_memory(batch.statistics[0], wide), []
    costs = np.zeros(batch.idle_costs.shape[1:])
    for index, (start, end) in enumerate(pairwise(batch.decisions)):
        clock = Clock(batch.history_hours, start * step_hours, (steps - start) * step_hours)
        so_far = costs[:, FOOTPRINTS].copy()
        now = Situation(batch.statistics[index], batch.capacity[:, start].copy(), so_far)
        inputs = describe(fleets, now, memory, clock, wide)
        activations = network.forward(layers, inputs)
        pricing = network.pricing_of(activations.outputs, inputs, fleets)
        held, outlooks = slice(start, end), batch.outlooks[:, start:end]
        market = RoutingBatch(
            prices=np.ascontiguousarray(pricing.prices(outlooks)),
            rise_prices=fleets.switching_cost * pricing.switching_weight * (start > 0),
            previous=memory.previous.copy(),
            capacity=batch.capacity[:, held].copy(),
            demand=batch.demand[:, held].copy(),
            allowed=batch.allowed,
            temperature=inputs.unit * np.float32(temperature),
            unserved_prices=batch.unserved_prices,
        )
        routing = route_softly(market)
        energy = (routing.loads * step_hours).astype(np.float32)
        added = np.einsum("btn,btkn->bkn", energy, outlooks[:, :, :3]) + batch.idle_costs[index]
        costs += added
        hours = (end - start) * step_hours
        rates = added[:, FOOTPRINTS] / hours
        remember(memory, pricing.shares.swapaxes(0, 1), rates, routing.loads, clock.gone, hours)
        decisions.append(_Decision(held, inputs, activations, pricing, market.previous, routing))
    loads = np.concatenate([decision.routing.loads for decision in decisions], axis=1)
    switching = np.diff(loads, axis=1).clip(min=0).sum(axis=1) * fleets.switching_cost
    unserved = (batch.demand.sum(axis=(1, 2), dtype=float) - loads.sum(axis=(1, 2))) * step_hours
    operating = (costs[:, PRICE] + switching).sum(axis=1)
    operating += unserved * np.nan_to_num(batch.unserved_prices, posinf=0.0)
    terminal = batches.costs(fleets.terms, costs[:, FOOTPRINTS], steps * step_hours)
    return Rollout(decisions, loads, operating, costs[:, FOOTPRINTS], terminal)


def gradients(
    layers: Layers,
    batch: Batch,
    rollout: Rollout,
    bootstrap: float = 1.1,
    calibration: float = 0.2,
    softness: float = 0.003,
    bent_weight: float = 0.4,
) -> Layers:
    """Return the gradient of the episodes' objectives, each as a share of its own size.

    Args:
        layers: The network that played.
        batch: What it played.
        rollout: How that went.
        bootstrap: How fast the gradient to the footprints forgets the end for the shadow prices on
            the way. At 1, each later hour counts about equally. At 0 the gradient is exact for
            fixed inputs.
        calibration: The weight of a second loss, the cross-entropy of the shares against that
            gradient. It teaches in every hour, even where a site's price moves no load.
        softness: The width of the terminal cost's corners, as a share of a footprint.
        bent_weight: What an episode with a knee counts for. Its gap is several times the others'.
    """
    steps, switching_cost = batch.decisions[-1], batch.fleets.switching_cost
    sizes = np.abs(rollout.operating_costs) + rollout.terminal_costs + 1e-20
    per_size = (1 / sizes).astype(np.float32)[:, None]
    terms, hours = batch.fleets.terms, steps * batch.step_hours
    final = batches.final_prices(terms, rollout.footprints, hours, softness)
    hindsight = _factors(*np.swapaxes(final, 1, 2))
    overrun_prices = terms.overrun_prices.swapaxes(0, 1)
    bent = rollout.decisions[-1].inputs.hinges.rises[:, KNEES].any(axis=(1, 2))
    weight = np.where(bent, bent_weight, 1).astype(np.float32)[:, None]

    to_loads = batch.outlooks[:, :, PRICE] * np.float32(batch.step_hours)
    rises = (np.diff(rollout.loads, axis=1) > 0) * switching_cost[:, None]
    to_loads[:, 1:] += rises
    to_loads[:, :-1] -= rises
    to_last = np.zeros(switching_cost.shape)
    sums = [(np.zeros_like(weights), np.zeros_like(biases)) for weights, biases in layers]
    for decision in reversed(rollout.decisions):
        held, pricing = decision.steps, decision.pricing
        outlooks, count = batch.outlooks[:, held], held.stop - held.start
        to_footprints = (hindsight[_EQUITY] + hindsight[_OVERRUN] * overrun_prices).astype("f")
        terminal = np.einsum("kbn,btkn->btn", to_footprints, outlooks[:, :, FOOTPRINTS])
        whole = np.ascontiguousarray(to_loads[:, held] + terminal * np.float32(batch.step_hours))
        to_prices, to_rises = routing_gradients(decision.routing, decision.previous, whole, to_last)
        to_prices *= per_size[:, None]
        to_rises *= per_size * (held.start > 0)
        to_logits = (calibration * count / steps) * _miscalibration(decision, hindsight)
        to_outputs = _to_outputs(decision, outlooks, switching_cost, to_prices, to_rises, to_logits)
        _add_network_gradients(layers, decision, to_outputs[: len(layers[-1][1])] * weight, sums)
        own = _factors(pricing.shares[OF_MU], pricing.slopes, pricing.shares[OF_RISES][BUDGETS])
        hindsight += min(bootstrap * count / (steps - held.start), 1.0) * (own - hindsight)
    return sums


def _factors(shares: np.ndarray, slopes: np.ndarray, overruns: np.ndarray) -> Array:
    """Return what is averaged of shadow prices over time: _SHARE, _EQUITY and _OVERRUN."""
    return np.array([shares, shares * slopes, overruns], float)


def _miscalibration(decision: _Decision, hindsight: Array) -> Array:
    """Return the gradient to the logits of the shares' cross-entropies against hindsight."""
    shares, hinges = decision.pricing.shares, decision.inputs.hinges
    rises, worst = hinges.rises.swapaxes(0, 1), hindsight[_SHARE]
    beyond = (hindsight[_EQUITY] - worst * hinges.slopes.swapaxes(0, 1)) / (rises[KNEES] + 1e-30)
    at_knees = _AT_KNEES * (worst * shares[OF_RISES][KNEES] - beyond.clip(0, worst))
    at_budgets = _AT_BUDGETS * (shares[OF_RISES][BUDGETS] - hindsight[_OVERRUN])
    return np.vstack([shares[OF_MU] - worst, np.vstack([at_knees, at_budgets]) * (rises > 0)])


def _to_outputs(
    decision: _Decision,
    outlooks: Singles,
    switching_cost: Singles,
    to_prices: Singles,
    to_rises: Singles,
    to_logits: Array,
) -> Singles:
    """Pass gradients back through `Pricing.prices` and `pricing_of`, to the outputs."""
    pricing, (episodes, sites) = decision.pricing, switching_cost.shape
    to_weights = np.einsum("btn,btkn->kbn", to_prices, outlooks).reshape(OUTLOOKS, 3, -1, sites)
    to_shadow = (to_weights[:, 1:] * pricing.outlook_weights[:, None]).sum(axis=0)
    of_mu, of_rises = pricing.shares[OF_MU], pricing.shares[OF_RISES]
    to_mu = to_shadow * pricing.slopes
    to_logits[OF_MU] += of_mu * (to_mu - (to_mu * of_mu).sum(axis=2, keepdims=True))
    rises = decision.inputs.hinges.rises.swapaxes(0, 1)
    to_hinges = np.vstack([to_shadow * of_mu, to_shadow]) * rises
    to_logits[OF_RISES] += to_hinges * of_rises * (1 - of_rises)
    features, weight = decision.inputs.features.transpose(2, 0, 1), pricing.switching_weight
    leads = features.take(LEADS, axis=0, mode="clip")  # A narrow network's last four are dropped.
    to_weight = (to_rises * switching_cost).sum(axis=1, keepdims=True)

    out = np.empty((network.WIDE[1], episodes, sites), np.float32)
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
    (features, pooling, *_), (states, pooled, _) = decision.inputs, decision.activations
    episodes, sites, width = *features.shape[:2], states[0].shape[1]
    to_rows = to_outputs.reshape(len(to_outputs), -1).T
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
