"""eGLB: Algorithm 1 of the paper, online dual mirror descent."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from glb_gym.agents.auxiliary import footprint_targets
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Prices
from glb_gym.errors import InputError
from glb_gym.kernels import Array, hot_kernel
from glb_gym.model import Fleet, checks
from glb_gym.model.fleet import CAPACITY, CARBON
from glb_gym.model.impact import impacts_and_slopes

# With no rate given: how far the prices move if a site overshoots by the mean site's footprint for
# a whole episode. Chosen by eval/tune.py, on the train and validation splits of `world`.
PACE = {"euclidean": 2.5, "entropic": 16.0}


@dataclass
class EGLB:
    """Price each site's footprints, and raise the prices of the sites that are worst off."""

    learning_rate: float | None = None
    """η per hour, in cost-scaled units: κ ← max(0, κ + η·μ²·(footprint − z)), from κ = 0. With
    None, it comes from the horizon and the footprints so far, and κ starts even across sites."""
    mirror: str = "euclidean"
    """Or `entropic`: κ = μ·softmax(η·μ·footprints so far), with H applied to the footprints."""
    bounds: Any = None
    """z̄: the largest hourly carbon and water, as two numbers or 2×N. With None, the largest that
    each site could have had so far."""

    def __post_init__(self) -> None:
        checks.choice("mirror map", self.mirror, PACE)
        if self.learning_rate is not None:
            self.learning_rate = checks.number("learning_rate", self.learning_rate, above=True)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        shape = (2, len(fleet.sites))
        self.shadow_prices = np.zeros(shape)  # κ in the paper
        self._fleet, self._horizon = fleet, steps * fleet.step_hours
        self._mu, self._peak_power = fleet.mu[:, None], fleet.peak_power.copy()
        self._rate = (self.learning_rate or 0.0) * self._mu**2 * np.ones(shape)
        self._footprints, self._bounds = np.zeros(shape), np.zeros(shape)
        if self.bounds is not None:
            declared = checks.floats("bounds", self.bounds, 0.0, InputError)
            if declared.shape not in ((2,), shape):
                raise InputError(f"bounds must be two numbers or have shape {shape}.")
            self._bounds += declared.reshape(2, -1)

    def act(self, step: Step) -> Prices:
        """Move the shadow prices by what the last step brought, then route at them."""
        if self.mirror == "entropic":
            self.shadow_prices = self._entropic_prices(step)
        elif step.index:
            self.shadow_prices = self._euclidean_prices(step)
        elif self.learning_rate is None:
            self.shadow_prices = self._mu * self._impacts(step)[1] / len(self._fleet.sites)
        if self.bounds is None:
            _raise_bounds(step.now.table, self._peak_power, self._bounds)
        self._footprints = step.footprints
        return step.cheapest_routing(self.shadow_prices)

    def _euclidean_prices(self, step: Step) -> Array:
        specs = self._fleet.specs
        targets = footprint_targets(specs.curves, specs.mu, self.shadow_prices, self._bounds)  # z
        overshoot = step.footprints - self._footprints - targets * specs.step_hours
        if self.learning_rate is None:
            values, slopes = self._impacts(step)
            self._rate = self._pace(values) * self._mu * slopes**2
        return np.maximum(self.shadow_prices + self._rate * overshoot, 0.0)

    def _entropic_prices(self, step: Step) -> Array:
        """Weights that sum to one make the auxiliary step z = 0, so the updates just add up."""
        values, slopes = self._impacts(step)
        rate = self._pace(values) if self.learning_rate is None else self.learning_rate * self._mu
        logits = rate * values * step.index * self._fleet.step_hours
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        return self._mu * slopes * weights / weights.sum(axis=1, keepdims=True)

    def _pace(self, impacts: Array) -> Array:
        """Return a rate per unit of impact that does not depend on the fleet's size."""
        mean = impacts.sum(axis=1, keepdims=True) / impacts.shape[1]
        return PACE[self.mirror] / self._horizon / np.where(mean > 0, mean, np.inf)

    def _impacts(self, step: Step) -> tuple[Array, Array]:
        """Return H and its slope at the hourly footprints so far, or at first at half load."""
        hours = step.index * self._fleet.step_hours
        hourly = step.footprints / (hours or 1.0)
        if not hours:
            _raise_bounds(step.now.table, self._peak_power / 2, hourly)
        return impacts_and_slopes(self._fleet.specs.curves, hourly)


@hot_kernel
def _raise_bounds(row: Array, peak_power: Array, bounds: Array) -> None:
    """Raise each bound to the hourly footprint that its site would now have at full power."""
    sites = len(peak_power)
    for site in range(sites):
        power = row[CAPACITY * sites + site] * peak_power[site]
        for kind in range(2):
            bounds[kind, site] = max(
                bounds[kind, site], power * row[(CARBON + kind) * sites + site]
            )
