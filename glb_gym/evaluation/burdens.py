"""What tells the worst-off site: a footprint, as the scenario's impact function judges it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.evaluation.summaries import FOOTPRINTS, ScenarioInfo


class Burden(NamedTuple):
    """Carbon or water under one scenario's impact function, with the words for it.

    Attributes:
        kind: "carbon" or "water".
        judge: The scenario whose function applies. None if that is H = x, or was not stored.
        sizes: The sites' MW, if the burden is the footprint per MW.
    """

    kind: str
    judge: ScenarioInfo | None
    sizes: tuple[float, ...] | None = None

    @classmethod
    def both(cls, windows: Iterable[ScenarioInfo]) -> list["Burden"]:
        """Return carbon's and water's. One window that stored the functions speaks for all."""
        info = next((info for info in windows if info.carbon_impact is not None), None)
        return [
            cls(kind, info, info.sizes if info.is_per_mw(kind) else None)
            if info and info.weighs(kind)
            else cls(kind, None)
            for kind in FOOTPRINTS
        ]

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
        """Return the worst-off site's. Over several runs, "worst" is always the mean of this."""
        return float(self.by_site(run).max())
