"""eGLB's mirror maps. Each moves one term's shadow prices, by a given or a default step size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glb_gym.arrays import Array
from glb_gym.model import terminal
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal.term import Progress, Term

# With no rate given: how far the prices move if a site overshoots by the mean site's footprint for
# a whole episode. Chosen by eval/tune.py, on the train and validation splits of `world`.
STEP_SIZES = {"euclidean": 2.5, "entropic": 16.0}


@dataclass
class Mirror:
    """A map for the term at `place` in the table of terms: a module itself cannot be pickled."""

    place: int
    parameters: Parameters
    rate: float | None

    @property
    def term(self) -> Term:
        """The term whose prices it moves."""
        return terminal.TERMS[self.place]


class Euclidean(Mirror):
    """The paper's map: step along the subgradient, and project onto κ ≥ 0."""

    def start(self, run: Progress) -> Array:
        """Return the first prices: 0 as in the paper, or with no rate those that favour no site."""
        zeros = np.zeros(run.hourly.shape)
        return zeros if self.rate else self.term.prices(self.parameters, zeros, run.hourly)

    def ascend(self, prices: Array, subgradient: Array, run: Progress) -> Array:
        """Return the next prices."""
        if not self.rate:
            size = STEP_SIZES["euclidean"]
            return self.term.descend(self.parameters, prices, subgradient, run, size)
        return np.maximum(prices + self._step_size * subgradient, 0.0)

    @cached_property
    def _step_size(self) -> Array:
        return (self.rate or 0.0) * self.term.weights(self.parameters)[:, None] ** 2


class Entropic(Mirror):
    """Exponential weights. Their subgradients add up to the footprints, so they need no memory."""

    def start(self, run: Progress) -> Array:
        """Return the first prices, which favour no site."""
        return self.term.prices(self.parameters, np.zeros(run.hourly.shape), run.hourly)

    def ascend(self, prices: Array, subgradient: Array, run: Progress) -> Array:
        """Return the next prices."""
        standings, typical = self.term.standings(self.parameters, run.hourly)
        logits = self._step_size(typical, run) * standings * run.gone
        return self.term.prices(self.parameters, logits, run.hourly)

    def _step_size(self, typical: Array, run: Progress) -> Array:
        if self.rate:
            return self.rate * self.term.weights(self.parameters)[:, None]
        return STEP_SIZES["entropic"] / run.horizon / np.where(typical > 0, typical, np.inf)


MIRRORS: dict[str, type[Euclidean | Entropic]] = {"euclidean": Euclidean, "entropic": Entropic}
