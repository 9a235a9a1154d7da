"""Forecasts of the coming steps' signals, for MPC and for the observation."""

import math
from dataclasses import dataclass

import numpy as np

from glb_gym.errors import InputError
from glb_gym.kernels import Array, Indices, inline, kernel
from glb_gym.model import checks
from glb_gym.model.signals import CAPACITY, Signals

KINDS = ("perfect", "noisy", "yesterday")


@dataclass(frozen=True)
class Forecast:
    """How the steps after the present one are foreseen.

    Attributes:
        kind: `perfect`; `noisy`; or `yesterday`, which repeats the same time of the last day seen,
            and the present until there is one. Only the first two need the future.
        hours: The span covered, counting the present step.
        error: For `noisy`, the standard deviation of the log-normal factor, of mean 1, on every
            price, intensity and demand. It is drawn anew for each forecast. Capacity is exact.
        seed: The seed of that noise.

    Example:
        >>> Forecast("perfect", hours=6).sees_future, Forecast("yesterday").sees_future
        (True, False)
    """

    kind: str = "perfect"
    hours: float = 24
    error: float = 0.1
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("forecast", self.kind, KINDS)
        if self.hours != math.inf:
            checks.number("A forecast's hours", self.hours, above=True)
        checks.number("A forecast's error", self.error)
        checks.whole("A forecast's seed", self.seed, 0, 2**63 - 1)

    @classmethod
    def of(cls, value: "Forecast | str") -> "Forecast":
        """Accept a forecast or the name of its kind."""
        if not isinstance(value, Forecast | str):
            raise InputError(f"forecast must be a Forecast or one of {KINDS}, not {value!r}.")
        return value if isinstance(value, Forecast) else cls(value)

    @property
    def sees_future(self) -> bool:
        """Whether an agent that uses this forecast is an oracle."""
        return self.kind != "yesterday"

    def leads(self, step_hours: float, steps: int) -> int:
        """Return how many steps after the present are foreseen, in an episode of `steps`."""
        return max(math.ceil(min(self.hours / step_hours, steps) - 1e-9), 1) - 1

    def predict(
        self, signals: Signals, step_hours: float, first: Indices, now: Indices, leads: int
    ) -> Array:
        """Return B×leads rows of signals, for B episodes that began at `first` and are at `now`."""
        present = now[:, None]
        rows = present + np.arange(1, leads + 1)
        if self.kind == "yesterday":
            day = round(24 / step_hours)
            rows = rows - day * -((present - rows) // day)
            rows = np.where(rows < first[:, None], present, rows)
        foreseen = signals.table[np.minimum(rows, len(signals) - 1)]
        if self.kind == "noisy":
            _disturb(foreseen, signals.sites, now, float(self.error), int(self.seed))
        return foreseen


@inline
def _mix(state: np.uint64, value: int) -> np.uint64:
    """Hash one more value into a state, with the SplitMix64 finaliser."""
    bits = state + np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _disturb(foreseen: Array, sites: int, now: Indices, error: float, seed: int) -> None:
    """Apply noise that depends only on the seed and the place, so that every env agrees on it."""
    sigma = math.sqrt(math.log1p(error**2))
    for episode, lead, column in np.ndindex(foreseen.shape):
        if column // sites != CAPACITY:
            bits = _mix(_mix(_mix(_mix(np.uint64(0), seed), int(now[episode])), lead), column)
            radius = math.sqrt(-2 * math.log((float(bits >> np.uint64(32)) + 1) / 2**32))
            normal = radius * math.cos(2 * math.pi * float(bits & np.uint64(2**32 - 1)) / 2**32)
            foreseen[episode, lead, column] *= math.exp(sigma * normal - sigma**2 / 2)
