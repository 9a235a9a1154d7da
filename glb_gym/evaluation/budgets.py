"""How much of each site's budgets a plan used."""

from dataclasses import dataclass

import numpy as np

from glb_gym.arrays import Array, Mask
from glb_gym.evaluation.summaries import FOOTPRINTS, ScenarioInfo
from glb_gym.evaluation.totals import NOTICEABLE, ROUNDING

_TOLERANCE = 1e-6  # A solver that meets a budget exactly may pass it by this share.


@dataclass(frozen=True, eq=False)
class BudgetUse:
    """A plan's footprints beside the budgets. Arrays are 2×N: tonnes of carbon, then m³ of water.

    Attributes:
        sites: The N sites' names.
        allowance: Each budget times the run's hours. It is infinite where a site has none.
        used: The footprints. Water counts on site and off site.
        prices: The $/t and the $/m³ beyond an allowance.
    """

    sites: tuple[str, ...]
    allowance: Array
    used: Array
    prices: Array

    @classmethod
    def of(cls, info: ScenarioInfo, footprints: Array | None) -> "BudgetUse | None":
        """Return None if the scenario has no budget, or the footprints are unknown."""
        limits = info.limits
        budgets = limits.carbon_budget, limits.water_budget
        if footprints is None or not any(budgets):
            return None
        hourly = np.array([one or [None] * len(info.sites) for one in budgets], dtype=float)
        allowance = np.where(np.isnan(hourly), np.inf, hourly * info.hours)
        prices = np.array([limits.carbon_overrun_price, limits.water_overrun_price])
        return cls(info.sites, allowance, footprints, prices)

    @property
    def share(self) -> Array:
        """The share of each allowance used. It is NaN where there is none, or it is zero."""
        positive = np.isfinite(self.allowance) & (self.allowance > 0)
        return self.used / np.where(positive, self.allowance, np.nan)

    @property
    def overrun(self) -> Array:
        """How far each footprint is beyond its allowance, or 0."""
        return np.maximum(self.used - self.allowance, 0.0)

    @property
    def missed(self) -> Mask:
        """Whether each budget was passed by more than a millionth."""
        return self.overrun > _TOLERANCE * self.allowance + ROUNDING

    @property
    def cost(self) -> float:
        """What the overruns add to the objective, in $."""
        return float(self.prices @ self.overrun.sum(axis=1))

    def misses(self) -> list[str]:
        """Name each missed budget, as in "Texas's water by 25 m³ (12.5%)"."""
        phrases, overrun, share = [], self.overrun, self.share
        for kind, site in np.argwhere(self.missed):
            name, unit = list(FOOTPRINTS.items())[kind]
            amount = np.format_float_positional(overrun[kind, site], 4, fractional=False, trim="-")
            excess = share[kind, site] - 1
            relative = f" ({excess:,.1%})" if excess >= NOTICEABLE else ""
            phrases.append(f"{self.sites[site]}'s {name} by {amount} {unit}{relative}")
        return phrases
