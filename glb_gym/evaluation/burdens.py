"""What tells the worst-off site: a footprint, as the scenario's impact function judges it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.evaluation.summaries import FOOTPRINTS, ScenarioInfo
from glb_gym.model.terminal.worst_site import mean_of_worst


class Burden(NamedTuple):
    """Carbon or water under one scenario's impact function, with the words for it.

    Attributes:
        kind: "carbon" or "water".
        judge: The scenario whose function applies. None if that is H = x, or was not stored.
        sizes: The sites' MW, if the burden is the footprint per MW.
        worst_sites: How many of the largest burdens `worst` averages.
    """

    kind: str
    judge: ScenarioInfo | None
    sizes: tuple[float, ...] | None = None
    worst_sites: int = 1

    @classmethod
    def both(cls, windows: Iterable[ScenarioInfo]) -> list["Burden"]:
        """Return carbon's and water's. One window that stored the functions speaks for all."""
        info = max(windows, key=lambda info: info.carbon_impact is not None)
        burdens = []
        for kind in FOOTPRINTS:
            judge = info if info.weighs(kind) else None
            sizes = info.sizes if judge and info.is_per_mw(kind) else None
            burdens.append(cls(kind, judge, sizes, info.limits.worst_sites))
        return burdens

    @property
    def whose(self) -> str:
        """Whose burden `worst` gives: "worst site's", or "3 worst sites' mean"."""
        return "worst site's" if self.worst_sites == 1 else f"{self.worst_sites} worst sites' mean"

    @property
    def noun(self) -> str:
        """Such as "water", "water per MW" or "water impact"."""
        return self.kind + (" per MW" if self.sizes else " impact" if self.judge else "")

    @property
    def title(self) -> str:
        """The noun with a capital."""
        return self.noun[0].upper() + self.noun[1:]

    @property
    def unit(self) -> str:
        """Such as "m³", "m³/MW" or "weighted m³"."""
        unit = FOOTPRINTS[self.kind]
        return f"{unit}/MW" if self.sizes else f"weighted {unit}" if self.judge else unit

    def by_site(self, run: Any) -> Array:
        """Return each site's burden, from the `carbon` and `water` of a result or its totals."""
        if self.sizes:
            return getattr(run, self.kind) / np.where(self.sizes, self.sizes, np.inf)
        footprints = np.array([run.carbon, run.water])
        impacts = self.judge.impacts(footprints) if self.judge else None
        return (footprints if impacts is None else impacts)[list(FOOTPRINTS).index(self.kind)]

    def worst(self, run: Any) -> float:
        """Return the worst-off sites' mean. Over several runs, "worst" is the mean of this."""
        return float(mean_of_worst(self.by_site(run), self.worst_sites))

    def is_worst(self, burdens: Array) -> Mask:
        """Mark the sites that `worst` counts, and those tied with one to within 0.01%."""
        return burdens >= (1 - 1e-4) * np.sort(burdens)[-self.worst_sites]
