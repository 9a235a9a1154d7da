"""What tells the worst-off site: a footprint, as the scenario's impact function judges it."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import NamedTuple, Protocol

import numpy as np

from glb_gym.arrays import Array
from glb_gym.evaluation.summaries import FOOTPRINTS, ScenarioInfo


class Footprints(Protocol):
    """Each site's carbon and water in one episode, as a `Result` or `SiteTotals` holds them."""

    @property
    def carbon(self) -> Array: ...
    @property
    def water(self) -> Array: ...


class Burden(NamedTuple):
    """Carbon or water under one scenario's impact function, with the words for it.

    Attributes:
        kind: "carbon" or "water".
        judge: The scenario whose function applies. None if that is H = x, or was not stored.
    """

    kind: str
    judge: ScenarioInfo | None

    @classmethod
    def both(cls, windows: Iterable[ScenarioInfo]) -> list["Burden"]:
        """Return carbon's and water's. One window that stored the functions speaks for all."""
        known = [info for info in windows if info.carbon_impact is not None][:1]
        return [cls(kind, next((w for w in known if w.weighs(kind)), None)) for kind in FOOTPRINTS]

    @property
    def noun(self) -> str:
        """Such as "water", or "water impact"."""
        return f"{self.kind} impact" if self.judge else self.kind

    @property
    def unit(self) -> str:
        """Such as "m³", or "weighted m³"."""
        return "weighted " * bool(self.judge) + FOOTPRINTS[self.kind]

    @property
    def treats_sites_alike(self) -> bool:
        """Whether equal footprints count the same at every site, whatever its size."""
        if self.judge is None:
            return True
        large = np.full(len(self.judge.sites), 1e3 * self.judge.hours)
        return not np.ptp(self.by_site(SimpleNamespace(carbon=large, water=large)))

    def by_site(self, run: Footprints) -> Array:
        """Return each site's burden."""
        footprints = np.array([run.carbon, run.water])
        impacts = self.judge.impacts(footprints) if self.judge else None
        return (footprints if impacts is None else impacts)[list(FOOTPRINTS).index(self.kind)]

    def worst(self, run: Footprints) -> float:
        """Return the worst-off site's. Over several runs, "worst" is always the mean of this."""
        return float(self.by_site(run).max())
