"""The loop of backpropagation: draw a batch, play it, and step against the gradient."""

from typing import Any

import numpy as np
import torch

from glb_gym.agents.learned.policy import Policy
from glb_gym.agents.learned.residual.network import NARROW, WIDE
from glb_gym.envs.state import restore_arrays
from glb_gym.errors import InputError
from glb_gym.model import Scenario
from glb_gym.training import soap
from glb_gym.training.backprop.rollout import loss, roll_out
from glb_gym.training.diverse_fleets import diverse_fleet, draw_hours, draw_sites, sources_like
from glb_gym.training.recipe import Recipe

MOST_SITES = 24
# Making a fleet costs more than playing it. So a set of fleets gives 6 batches, 16 updates apart,
# each from other windows.
_SETS, _USES = 16, 6
_WARM_UP = 10  # Updates.
_DECAY = 0.7  # The share of a run over which the learning rate falls to zero.


class BackpropTrainer:
    """Trains a residual network. Each update draws from the seed and its own number alone.

    Attributes:
        rollouts: The number of updates in the whole run.
        done: The number made.
    """

    def __init__(self, recipe: Recipe, scenarios: list[Scenario]) -> None:
        self._recipe = recipe
        self._scenarios = [s.replace(worst_sites=1) if s.worst_sites > 1 else s for s in scenarios]
        self.rollouts, self.done = -(-recipe.steps // recipe.update_steps), 0
        self._sets: dict[int, tuple[int, list[Scenario], float]] = {}
        played = [] if recipe.variety else [_learnable(s).fleet.parameters for s in scenarios]
        wide = recipe.challenges or any(len(f.budgets) or not len(f.weights) for f in played)
        rng = np.random.default_rng([recipe.seed, 0])
        self._matrices = _first_matrices(*(WIDE if wide else NARROW), recipe.hidden, rng)
        self._moments = [soap.new_moments(*matrix.shape) for matrix in self._matrices]
        self._usual_norm = np.zeros(1)

    def learn(self) -> dict[str, float]:
        """Play one batch, update on it, and return the update's statistics."""
        recipe, share_done = self._recipe, self.done / self.rollouts
        windows = self._windows()
        # A long episode holds its decisions longer, and so costs little more than others.
        hold_hours = recipe.hold_hours * max(windows[0].hours / recipe.episode_hours, 1)
        matrices = [torch.from_numpy(matrix).requires_grad_() for matrix in self._matrices]
        layers = [(matrix[:-1], matrix[-1]) for matrix in matrices]
        rollout = roll_out(layers, windows, recipe.temperature * 0.5**share_done, hold_hours)
        found = [part.double().numpy() for part in torch.autograd.grad(loss(rollout), matrices)]
        norm = np.sqrt(sum(np.vdot(gradient, gradient) for gradient in found))
        usual = self._usual_norm[0] or norm
        clipped = min(norm, 2 * usual)  # A rare episode must not undo many others.
        self._usual_norm[0] = usual + 0.1 * (clipped - usual)
        rate = recipe.learning_rate * min((self.done + 1) / _WARM_UP, 1, (1 - share_done) / _DECAY)
        for matrix, moments, gradient in zip(self._matrices, self._moments, found, strict=True):
            matrix += rate * soap.direction(moments, gradient * clipped / (norm or 1), self.done)
        self.done += 1
        return {"train/gradient_norm": norm, "train/learning_rate": rate}

    def policy(self, **notes: Any) -> Policy:
        """Return the network as it is now."""
        layers = [(matrix[:-1].copy(), matrix[-1].copy()) for matrix in self._matrices]
        return Policy("residual", layers, notes=notes)

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint needs: plain values, and arrays."""
        arrays = {"usual_norm": self._usual_norm}
        for depth, moments in enumerate(self._moments):
            arrays[f"network/{depth}"] = self._matrices[depth]
            arrays |= {f"soap/{depth}/{name}": array for name, array in moments._asdict().items()}
        return {"done": self.done}, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Go back to a `state`."""
        restore_arrays(self.state()[1], arrays)
        self.done = values["done"]

    def _windows(self) -> list[Scenario]:
        """Return this update's episodes."""
        recipe, rng = self._recipe, np.random.default_rng([self._recipe.seed, 1, self.done])
        if recipe.variety:
            sources, hours = self._diverse_fleets()
        else:
            scenario = self._scenarios[rng.integers(len(self._scenarios))]
            sources, hours = [scenario] * recipe.envs, recipe.hours_in(scenario)
        windows = []
        for index, source in enumerate(sources):
            history = round(recipe.history_of(index) / source.step_hours)
            start = rng.integers(history, source.steps - source.steps_in(hours) + 1)
            windows.append(source.window(int(start), hours, history * source.step_hours))
        return windows

    def _diverse_fleets(self) -> tuple[list[Scenario], float]:
        """Return this update's set of fleets, and the hours of its episodes."""
        recipe, slot = self._recipe, self.done % _SETS
        serial = self.done // (_SETS * _USES) * _SETS + slot
        if slot not in self._sets or self._sets[slot][0] != serial:
            rng = np.random.default_rng([recipe.seed, 2, serial])
            first = self._scenarios[rng.integers(len(self._scenarios))]
            alike, sites = sources_like(first, self._scenarios), draw_sites(first, MOST_SITES, rng)
            hours = draw_hours(
                alike, recipe.hours_in(first), recipe.history_hours, rng, recipe.challenges
            )
            span = hours + recipe.history_hours + recipe.episode_hours / 2
            span = min(span, *(scenario.hours for scenario in alike))
            fleets = [
                diverse_fleet(alike, sites, span, recipe.limits, rng, recipe.challenges)
                for _ in range(recipe.envs)
            ]
            self._sets[slot] = serial, fleets, hours
        return self._sets[slot][1:]


def _learnable(scenario: Scenario) -> Scenario:
    """Refuse a scenario that the residual network would misread in training."""
    beyond = {
        "several model sizes": len(scenario.models) > 1,
        "budgets on on-site water alone": scenario.signals.onsite_water is not None,
        "worst_sites above 1": scenario.worst_sites > 1,
    }
    for what in (what for what, has in beyond.items() if has):
        raise InputError(
            f"{scenario.name} has {what}, which backpropagation cannot train on. Set variety = "
            'true to train on simpler fleets made from its traces, or use algorithm = "ppo".'
        )
    return scenario


def _first_matrices(
    features: int, outputs: int, hidden: list[int], rng: np.random.Generator
) -> list[np.ndarray]:
    """Return each layer's weights, with its biases as a last row. The outputs start at zero."""
    width = hidden[0]

    def drawn(inputs: int, gain: float) -> np.ndarray:
        return rng.normal(0, gain / np.sqrt(inputs), (inputs, width))

    weights = [drawn(features, 0.6)]
    weights += [np.vstack([drawn(width, 0.7), drawn(3 * width, 0.5)]) for _ in hidden[1:]]
    weights.append(np.zeros((width, outputs)))
    return [np.pad(matrix, ((0, 1), (0, 0))).astype(np.float32) for matrix in weights]
