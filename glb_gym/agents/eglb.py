"""eGLB: Algorithm 1 of the paper, online dual mirror descent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glb_gym.agents.protocol import Step
from glb_gym.aliases import keep_released_names
from glb_gym.envs.actions import Prices
from glb_gym.errors import InputError
from glb_gym.kernels import Array
from glb_gym.model import Fleet, checks
from glb_gym.model.impact import impacts_and_slopes
from glb_gym.solvers.auxiliary import footprint_targets, raised_bounds

# With no rate given: how far the prices move if a site overshoots by the mean site's footprint for
# a whole episode. Chosen by eval/tune.py, on the train and validation splits of `world`.
STEP_SIZES = {"euclidean": 2.5, "entropic": 16.0}


@dataclass
class EGLB:
    """Price each site's footprints, and raise the prices of the sites that are worst off.

    Attributes:
        learning_rate: η per hour, in cost-scaled units: κ ← max(0, κ + η·μ²·(footprint − z)),
            from κ = 0. With None, it comes from the horizon and the footprints so far, and κ
            starts even across sites.
        mirror: `euclidean`, or `entropic`: κ = μ·softmax(η·μ·impacts so far).
        bounds: z̄, the largest hourly carbon (t) and water (m³), as two numbers or 2×N. With None,
            the largest that each site could have had so far.
        switching_weight: The share of any switching cost that each step's routing counts.
        shadow_prices: κ (2×N), in $/t and $/m³.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(EGLB(learning_rate=1e-4), "synthetic(hours=24)").shadow_prices.shape
        (24, 2, 10)
    """

    learning_rate: float | None = None
    mirror: str = "euclidean"
    bounds: Any = None
    switching_weight: float = 1.0

    def __post_init__(self) -> None:
        checks.choice("mirror map", self.mirror, STEP_SIZES)
        self.switching_weight = checks.number("switching_weight", self.switching_weight)
        if self.learning_rate is not None:
            self.learning_rate = checks.number("learning_rate", self.learning_rate, above=True)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        shape = (2, len(fleet.sites))
        self.shadow_prices, self._mu = np.zeros(shape), fleet.mu[:, None] * np.ones(shape)
        self._fixed_step_size = (self.learning_rate or 0.0) * self._mu**2
        self._footprints, self._bounds = np.zeros(shape), np.zeros(shape)
        if self.bounds is not None:
            declared = checks.floats("bounds", self.bounds, 0.0, InputError)
            if declared.shape not in ((2,), shape):
                raise InputError(f"bounds must be two numbers or have shape {shape}.")
            self._bounds += declared.reshape(2, -1)

    def act(self, step: Step) -> Prices:
        """Move the shadow prices by what the last step brought, then route at them."""
        mirror_map = self._entropic_map if self.mirror == "entropic" else self._euclidean_map
        self.shadow_prices = mirror_map(step)
        self._footprints = step.footprints
        if self.bounds is None:
            self._bounds = raised_bounds(self._bounds, step.now.table, step.fleet.peak_power)
        return step.cheapest_routing(self.shadow_prices, self.switching_weight)

    def _overshoot(self, step: Step) -> Array:
        """Return the subgradient: the last step's footprints less the auxiliary step's z."""
        fleet = step.fleet.parameters
        targets = footprint_targets(fleet.curves, fleet.mu, self.shadow_prices, self._bounds)
        return step.footprints - self._footprints - targets * fleet.step_hours

    def _euclidean_map(self, step: Step) -> Array:
        """Step along the subgradient, and project onto κ ≥ 0."""
        mu, step_size = self._mu, self._fixed_step_size
        if self.learning_rate is None:
            impacts, slopes = _impacts(step)
            if not step.index:
                return mu * slopes / len(step.fleet.sites)
            step_size = self._default_step_size(step, impacts) * mu * slopes**2
        return np.maximum(self.shadow_prices + step_size * self._overshoot(step), 0.0)

    def _entropic_map(self, step: Step) -> Array:
        """Weights that sum to one make the auxiliary step z = 0, so the updates just add up."""
        mu, (impacts, slopes) = self._mu, _impacts(step)
        if self.learning_rate is not None:
            step_size = self.learning_rate * mu
        else:
            step_size = self._default_step_size(step, impacts)
        logits = step_size * impacts * step.index * step.fleet.step_hours
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        return mu * slopes * weights / weights.sum(axis=1, keepdims=True)

    def _default_step_size(self, step: Step, impacts: Array) -> Array:
        """Return a step size per unit of impact that does not depend on the fleet's size."""
        mean = impacts.sum(axis=1, keepdims=True) / impacts.shape[1]
        horizon = step.steps * step.fleet.step_hours
        return STEP_SIZES[self.mirror] / horizon / np.where(mean > 0, mean, np.inf)


def _impacts(step: Step) -> tuple[Array, Array]:
    """Return H and its slope at the hourly footprints so far, or at first at half load."""
    hours = step.index * step.fleet.step_hours
    if hours:
        hourly = step.footprints / hours
    else:
        hourly = raised_bounds(step.footprints, step.now.table, step.fleet.peak_power) / 2
    return impacts_and_slopes(step.fleet.parameters.curves, hourly)


keep_released_names(__name__)
