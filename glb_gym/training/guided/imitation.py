"""A guided network's start: imitate the prices that its base policy goes on to use.

A good shadow price is the mean of those that will follow it, since a footprint caused now is made
up for later at the later prices. Where the base policy's drift can be foreseen, the network learns
it by regression, which needs far fewer episodes than PPO does.
"""

from collections.abc import Callable

import numpy as np
import torch

from glb_gym.agents.learned.guided import MEAN_USAGE
from glb_gym.arrays import Array
from glb_gym.model import Scenario
from glb_gym.training.guided.env_group import GuidedEnvGroup
from glb_gym.training.networks import SiteNetwork
from glb_gym.training.recipe import Recipe, reward_scale

_SAMPLED = 0.4  # The share of decisions kept; neighbours say much the same.
_BATCH, _RATE, _DECAY = 256, 2e-3, 0.1
_TRUST = 0.4  # The share of the fitted correction that is applied, as the base policy reacts to it.


def imitate(
    actor: SiteNetwork,
    recipe: Recipe,
    draw: Callable[[np.random.Generator], tuple[Scenario, float]],
    sites: int,
    progress: Callable[[], object],
) -> None:
    """Fit the actor on `recipe.imitation` episodes of the fleets that `draw` gives."""
    rng = np.random.default_rng(np.random.SeedSequence(recipe.seed, spawn_key=(0, 1)))
    examples = []
    for _ in range(-(-recipe.imitation // 2)):
        examples += _examples(recipe, *draw(rng), sites, rng)
        progress()
    rows, prices, left, weights = (
        torch.tensor(np.concatenate(p)) for p in zip(*examples, strict=True)
    )

    updates = max(len(rows) // 32, 1)
    optimizer = torch.optim.AdamW(actor.parameters(), _RATE, weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, updates)
    for _ in range(updates):
        batch = torch.randint(len(rows), (_BATCH,))
        now, later = prices[batch].chunk(2, dim=2)
        error = (now * torch.exp(left[batch] * actor(rows[batch]).clamp(-1, 1)) - later).sum(dim=2)
        weight = weights[batch]
        # Only differences between sites move load.
        error = error - (error * weight).sum(1, keepdim=True) / weight.sum(1, keepdim=True)
        optimizer.zero_grad()
        (weight * torch.sqrt(error**2 + 0.05**2)).mean().backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        for parameter in actor.layers[-1].parameters():
            parameter.mul_(_TRUST)


def _examples(
    recipe: Recipe, scenario: Scenario, hours: float, sites: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, ...]]:
    """Let the base policy play two episodes, and label its decisions from last to first."""
    group = GuidedEnvGroup(
        recipe.model_copy(update={"reward": "terminal"}), scenario, hours, 2, rng
    )
    steps, played = group.simulator.steps, []
    while not group.finished:
        played.append((group.taken, group.features, group.base_prices.copy()))
        group.step(np.zeros((2, group.sites, 2)))
    # A shadow price counts by what it adds to a MWh, in units of the fleet's cost of a MWh.
    demand = scenario.demand.sum(axis=1).mean()
    worth = scenario.signals.intensities.mean(axis=0) * reward_scale(scenario, 400) * demand

    def padded(array: Array) -> np.ndarray:
        return np.pad(array.astype(np.float32), ((0, 0), (0, sites - group.sites), (0, 0)))

    examples: list[tuple[np.ndarray, ...]] = []
    later, end = played[-1][2], steps
    for taken, features, prices in reversed(played):
        if rng.random() < _SAMPLED or not taken:
            present = np.ones((2, group.sites, 1))
            both = np.concatenate([prices * worth, later * worth], axis=1).swapaxes(1, 2)
            # A site that is always full or always empty hardly responds to its price.
            usage = ((features[..., [MEAN_USAGE]] + 2) / 3).clip(0, 1)
            weight = (4 * usage * (1 - usage) + 0.15) * (end - taken) * scenario.step_hours / 8
            left = np.full((2, 1, 1), 1 - taken / steps, np.float32)
            rows = padded(np.concatenate([present, features], axis=2))
            examples.append((rows, padded(both), left, padded(weight)[..., 0]))
        later, end = later + (prices - later) * (end - taken) / (steps - taken), taken
    return examples
