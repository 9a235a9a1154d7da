"""What an agent is, and what it is handed."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions import Allocation, Loads, Prices
from glb_gym.envs.observations import Observation
from glb_gym.errors import InputError
from glb_gym.kernels import hot_kernel
from glb_gym.model import Fleet, Signals, checks
from glb_gym.routing.cheapest import add_shadow_prices
from glb_gym.routing.routes import routes_for

_add_shadow_prices = hot_kernel(add_shadow_prices)


class Step:
    """The present and the past of an episode. It holds nothing of later steps.

    The episode loop builds one for each call of an agent's `act`.

    Attributes:
        fleet: What is known in advance.
        steps: The episode's length.
        index: The number of steps already taken.
        footprints: 2×N, each site's carbon (t) and water (m³) so far.
        observation: What the env shows a policy.

    Example:
        >>> from glb_gym import evaluate
        >>> class EvenPrices:
        ...     def act(self, step):
        ...         shares = np.full(step.footprints.shape, 1 / len(step.fleet.sites))
        ...         return step.cheapest_routing(step.fleet.mu[:, None] * shares)
        >>> evaluate(EvenPrices(), "synthetic(hours=24)").gap > 0
        True
    """

    __slots__ = (
        "_foresee",
        "_history",
        "_seen",
        "_served",
        "fleet",
        "footprints",
        "index",
        "observation",
        "steps",
    )

    def __init__(
        self,
        fleet: Fleet,
        steps: int,
        seen: Array,
        footprints: Array,
        observation: Observation,
        foresee: Callable[[int], Signals] | None = None,
        history: Array | None = None,
        served: Array | None = None,
    ) -> None:
        self.fleet, self.steps, self.index = fleet, steps, len(seen) - 1
        self.footprints, self.observation = footprints, observation
        self._seen, self._foresee = seen, foresee
        self._history, self._served = history, served

    @property
    def now(self) -> Signals:
        """This step's signals."""
        return Signals(self._seen[-1], len(self.fleet.sites))

    @property
    def seen(self) -> Signals:
        """The signals of every step so far, ending with this one."""
        return Signals(self._seen, len(self.fleet.sites))

    @property
    def history(self) -> Signals:
        """The signals of the steps before the episode. There may be none."""
        rows = self._seen[:0] if self._history is None else self._history
        return Signals(rows, len(self.fleet.sites))

    @property
    def previous_load(self) -> Array | None:
        """N: the MW of demand that each site served in the last step. None in the first."""
        return None if self._served is None else self._served.sum(axis=1)

    @property
    def ahead(self) -> Signals:
        """This step's signals, then as many later steps' as the agent's forecast covers."""
        if self._foresee is None:
            raise InputError(
                "An online agent cannot look ahead. To be scored as an oracle, give the agent an "
                'attribute such as forecast = Forecast("perfect", hours=24).'
            )
        return self._foresee(self.index)

    def cheapest_routing(self, shadow_prices: Any, switching_weight: float = 1.0) -> Prices:
        """Decide on the least cost, with carbon and water at these prices (2×N; $/t, then $/m³).

        The routing counts the share `switching_weight` of any switching cost.
        """
        try:
            shadow_prices = np.array(shadow_prices, np.float64, order="C")
        except (TypeError, ValueError) as cause:
            raise InputError(f"Shadow prices must be an array of numbers: {cause}.") from None
        if shadow_prices.shape != self.footprints.shape:
            raise InputError(
                f"Shadow prices must have shape {self.footprints.shape}: a row for carbon and one "
                f"for water. These have shape {shadow_prices.shape}."
            )
        prices = np.empty(len(self.fleet.sites))
        _add_shadow_prices(self.fleet.rates, self._seen[-1], shadow_prices, prices)
        return Prices(prices, switching_weight)

    def serving(self, served: Array) -> Allocation:
        """Decide on routes that bring each site's models these feasible loads (N×L, MW)."""
        demand = self.now.demand.copy()
        served = np.maximum(checks.floats("served", served, error=InputError), 0.0)
        if served.shape != self.fleet.parameters.energy.shape:
            raise InputError(f"Loads must have shape {self.fleet.parameters.energy.shape}: N×L.")
        routes = routes_for(self.fleet.parameters, demand, served.sum(axis=1))
        if not self.fleet.may_shed:
            return Allocation(routes, served)
        return Allocation(routes, served, 1 - routes.sum(axis=0) / np.where(demand, demand, 1))


class Agent(Protocol):
    """Anything with `act`. These are optional:

    - `name`, for tables;
    - `reset(fleet, steps)`, called before each episode;
    - `forecast`, a `Forecast` that declares how much of the future `step.ahead` shows;
    - `shadow_prices` (2×N), recorded after each `act` for plots;
    - `identity()`, `get_state()` and `set_state(state)`, with which the controller resumes the
      agent instead of replaying the period.

    Example:
        >>> from glb_gym import evaluate
        >>> class Cheapest:
        ...     def act(self, step):
        ...         return Prices(step.now.price)
        >>> evaluate(Cheapest(), "synthetic(hours=24)").agent
        'Cheapest'
    """

    def act(self, step: Step) -> Prices | Allocation | Loads | np.ndarray:
        """Decide a step. A plain N×J array is an allocation in MW, and a flat one an action."""
        ...
