"""A scenario's two halves: the fleet, which is known in advance, and the signals, which are not."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glb_gym.kernels import Array, Indices, hot_kernel
from glb_gym.kernels.simd import load
from glb_gym.model.checks import frozen
from glb_gym.model.sizes import Model

# A row of signals holds these blocks of N values, then the J demands.
PRICE, CARBON, WATER, CAPACITY, DEMAND = range(5)


@hot_kernel
def load_signal(row: Array, block: int, sites: int, first: int) -> Any:
    """Return the lanes of one block of a row of signals, for the sites from `first` on."""
    return load(row[: (block + 1) * sites], block * sites + first)


class Specs(NamedTuple):
    """The fleet as the kernels take it. Gateways that may use the same sites form one group."""

    energy: Array
    """N×L: server MW per MW of demand, with the idle power of right-sized servers."""
    resource: Array
    """L: capacity used per MW of demand."""
    penalty: Array
    """L: $/h per MW of demand."""
    idle: Array
    """N: MW drawn per MW of capacity whatever the load."""
    mu: Array
    """2: the weights of carbon and water."""
    curves: Array
    """2×N×(1 + 2·pieces): the impact functions of carbon and water."""
    weights: Array
    """2×N: the same as plain weights if every one is a straight line, and otherwise empty."""
    allowed: NDArray[np.bool_]
    """N×J."""
    group: Indices
    """J: each gateway's group."""
    reach: NDArray[np.bool_]
    """N×G: which group may use which site."""
    unserved_price: float
    """$/MWh; infinite when all demand must be served."""
    step_hours: float


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that an online agent may know before an episode."""

    sites: tuple[str, ...]
    gateways: tuple[str, ...]
    nearest: tuple[int, ...]
    models: tuple[Model, ...]
    specs: Specs

    @property
    def allowed(self) -> NDArray[np.bool_]:
        """N×J: which gateway may use which site."""
        return frozen(self.specs.allowed)

    @property
    def mu(self) -> Array:
        """The weights of carbon ($/t) and water ($/m³)."""
        return frozen(self.specs.mu)

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.specs.step_hours

    @property
    def may_shed(self) -> bool:
        """Whether demand may go unserved, at a price."""
        return self.specs.unserved_price < np.inf

    @cached_property
    def peak_power(self) -> Array:
        """N: the most server MW that one MW of capacity can draw."""
        return frozen(self.specs.idle + (self.specs.energy / self.specs.resource).max(axis=1))


class Signals:
    """One step's signals, or a row for each of several steps.

    Price, carbon and water are per MWh of server energy: PUE and off-site water are counted in.
    """

    __slots__ = ("sites", "table")

    def __init__(self, table: Array, sites: int) -> None:
        self.table = table
        self.sites = sites

    def __len__(self) -> int:
        return len(self.table) if self.table.ndim == 2 else 1

    def _block(self, block: int) -> Array:
        return frozen(self.table[..., block * self.sites : (block + 1) * self.sites])

    @property
    def price(self) -> Array:
        """$/MWh at each site."""
        return self._block(PRICE)

    @property
    def carbon(self) -> Array:
        """t/MWh at each site."""
        return self._block(CARBON)

    @property
    def water(self) -> Array:
        """m³/MWh at each site."""
        return self._block(WATER)

    @property
    def capacity(self) -> Array:
        """MW at each site."""
        return self._block(CAPACITY)

    @property
    def demand(self) -> Array:
        """MW at each gateway."""
        return frozen(self.table[..., DEMAND * self.sites :])

    @property
    def intensities(self) -> Array:
        """2×N: carbon, then water."""
        both = self.table[..., CARBON * self.sites : CAPACITY * self.sites]
        return frozen(both.reshape(*both.shape[:-1], 2, self.sites))
