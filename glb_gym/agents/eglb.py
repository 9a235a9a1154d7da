"""eGLB: Algorithm 1 of the paper, online dual mirror descent."""

from dataclasses import asdict, dataclass
from functools import reduce
from typing import Any

import numpy as np

from glb_gym.agents.mirrors import MIRRORS, STEP_SIZES
from glb_gym.agents.protocol import Step
from glb_gym.arrays import Array
from glb_gym.envs.actions import Prices
from glb_gym.errors import InputError
from glb_gym.json_values import plain
from glb_gym.kernels import hot_kernel
from glb_gym.model import Fleet, checks, terminal
from glb_gym.model.signals import CAPACITY, CARBON
from glb_gym.model.terminal.term import Progress

__all__ = ["EGLB", "STEP_SIZES"]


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
        checks.choice("mirror map", self.mirror, MIRRORS)
        self.switching_weight = checks.number("switching_weight", self.switching_weight)
        if self.learning_rate is not None:
            self.learning_rate = checks.number("learning_rate", self.learning_rate, above=True)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        shape = (2, len(fleet.sites))
        self._mirrors = [
            MIRRORS[self.mirror](terminal.TERMS.index(term), fleet.parameters, self.learning_rate)
            for term in terminal.terms(fleet.parameters)
        ]
        self._prices = [np.zeros(shape) for _ in self._mirrors]  # Each term's κ.
        self.shadow_prices, self._footprints, self._bounds = np.zeros((3, *shape))
        if self.bounds is not None:
            declared = checks.floats("bounds", self.bounds, 0.0, InputError)
            if declared.shape not in ((2,), shape):
                raise InputError(f"bounds must be two numbers or have shape {shape}.")
            self._bounds += declared.reshape(2, -1)

    def act(self, step: Step) -> Prices:
        """Finish the last step's iteration, whose footprints are known only now, and begin this."""
        if step.index:
            self._learn(step)
        else:
            self._start(step)
        return self._route(step)

    def _route(self, step: Step) -> Prices:
        """Route at least cost under κ, and note what `_learn` will need of this step."""
        self.shadow_prices, self._footprints = reduce(np.add, self._prices), step.footprints
        if self.bounds is None:
            _raise_bounds(self._bounds, step.now.table, step.fleet.peak_power)
        return step.cheapest_routing(self.shadow_prices, self.switching_weight)

    def _learn(self, step: Step) -> None:
        """Take the auxiliary step, form the subgradient and take the mirror step, by term."""
        parameters, hours = step.fleet.parameters, step.fleet.step_hours
        caused = step.footprints - self._footprints  # What was booked, which a plan may not be.
        gone = step.index * hours
        run = Progress(step.footprints / gone, hours, gone, step.steps * hours)
        for index, (mirror, prices) in enumerate(zip(self._mirrors, self._prices, strict=True)):
            targets = mirror.term.best_footprints(parameters, prices, self._bounds)  # The paper's z
            subgradient = caused - targets * hours
            self._prices[index] = mirror.ascend(prices, subgradient, run)

    def _start(self, step: Step) -> None:
        """Set the first prices, as if the sites had run at half load."""
        hours, full_load = step.fleet.step_hours, np.zeros(self._bounds.shape)
        _raise_bounds(full_load, step.now.table, step.fleet.peak_power)
        run = Progress(full_load / 2, hours, 0.0, step.steps * hours)
        self._prices = [mirror.start(run) for mirror in self._mirrors]

    def identity(self) -> dict[str, Any]:
        """Return all that decides what the agent does."""
        return plain({"class": type(self).__qualname__, **asdict(self)})

    def get_state(self) -> dict[str, Array]:
        """Return what the agent remembers between steps."""
        state = {"prices": self._prices, "footprints": self._footprints, "bounds": self._bounds}
        return {name: np.array(arrays) for name, arrays in state.items()}

    def set_state(self, state: dict[str, Array]) -> None:
        """Take up a state from `get_state`, after a reset."""
        self._prices, self._bounds[...] = list(state["prices"].copy()), state["bounds"]
        self._footprints = state["footprints"].copy()


@hot_kernel
def _raise_bounds(bounds: Array, row: Array, power: Array) -> None:
    """Raise `bounds` (2×N) to a step's hourly footprints at `power` (N) × capacity."""
    sites = len(power)
    for site in range(sites):
        drawn = row[CAPACITY * sites + site] * power[site]
        for kind in range(2):
            footprint = drawn * row[(CARBON + kind) * sites + site]
            bounds[kind, site] = max(bounds[kind, site], footprint)
