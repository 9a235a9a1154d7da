"""The half of a scenario that is known in advance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.model.checks import frozen
from glb_gym.model.costs import Rates, operating_rates
from glb_gym.model.parameters import Parameters
from glb_gym.model.sizes import Model


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that an online agent may know before an episode. A scenario builds its own.

    Attributes:
        sites: The N sites' names.
        gateways: The J gateways' names.
        nearest: The index of each gateway's nearest site.
        models: The L model sizes.
        parameters: The rest, as plain arrays. In an episode, its budgets are those in force.
        budgets: 2×N, allowances in t/h and m³/h, with infinity for none. None if no site has one.
        hard_budgets: For carbon and for water, whether the budgets are limits, with no price.
        water_budget_scope: `"total"`, or `"on-site"` if water budgets leave out off-site water.

    Example:
        >>> from glb_gym import load_scenario
        >>> fleet = load_scenario("synthetic", hours=24, sites=3).fleet
        >>> fleet.allowed.shape, fleet.mu.tolist()
        ((3, 3), [1500.0, 60.0])
    """

    sites: tuple[str, ...]
    gateways: tuple[str, ...]
    nearest: tuple[int, ...]
    models: tuple[Model, ...]
    parameters: Parameters
    budgets: Array | None = None
    hard_budgets: tuple[bool, ...] = (False, False)
    water_budget_scope: str = "total"

    def with_parameters(self, **changes: Array) -> "Fleet":
        """Return the fleet with some of its parameters replaced."""
        return replace(self, parameters=self.parameters._replace(**changes))  # type: ignore[arg-type]

    def with_fines_times(self, factor: float) -> "Fleet":
        """Return the fleet with higher fines for breaking its limits. Stated prices stay."""
        factors = np.where(self.hard_budgets, factor, 1.0)
        return self.with_parameters(overrun_prices=self.overrun_prices * factors)

    @property
    def allowed(self) -> Mask:
        """N×J: which gateway may use which site."""
        return frozen(self.parameters.allowed)

    @property
    def mu(self) -> Array:
        """The weights of carbon ($/t) and water ($/m³)."""
        return frozen(self.parameters.mu)

    @property
    def worst_sites(self) -> int:
        """k: each weight is charged on the mean of this many largest impacts."""
        return self.parameters.worst_sites

    @property
    def overrun_prices(self) -> Array:
        """The $/t and $/m³ that the objective charges beyond a budget. For a limit, a fine."""
        return frozen(self.parameters.overrun_prices)

    @property
    def weight_scale(self) -> float:
        """How many times its default the larger weight is. What a limit can cost grows with it."""
        return float((self.parameters.mu / [1500.0, 60.0]).max())

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.parameters.step_hours

    @property
    def may_shed(self) -> bool:
        """Whether demand may go unserved, at a price."""
        return self.parameters.unserved_price < np.inf

    @property
    def switching_cost(self) -> Array | None:
        """N: $ per MW by which a site's load rises, or None if that is free everywhere."""
        return (
            frozen(self.parameters.switching_cost) if len(self.parameters.switching_cost) else None
        )

    @property
    def latency(self) -> Array | None:
        """N×J: round trips in ms, or None if they are unknown."""
        return frozen(self.parameters.latency) if len(self.parameters.latency) else None

    @cached_property
    def rates(self) -> Rates:
        """The operating costs, as $ per unit of what a step uses."""
        return operating_rates(self.parameters)

    @cached_property
    def peak_power(self) -> Array:
        """N: the most server MW that one MW of capacity can draw."""
        parameters = self.parameters
        return frozen(parameters.idle + (parameters.energy / parameters.resource).max(axis=1))
