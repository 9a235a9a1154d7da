"""The footprints that the terminal cost reads, as the offline solvers keep count of them."""

import numpy as np

from glb_gym.arrays import Array
from glb_gym.model import Fleet, Signals


class FootprintAccounts:
    """2×M accounts, of carbon and of water. M is N, or 2N where budgets count on-site water alone.

    Each site then has a twin, with its on-site water and its water budget, and no impacts.

    Attributes:
        sites: M, each account's site.
        intensities: T×2×M, per MWh of that site's server energy.
        parameters: The fleet as the terminal cost sees it, with an entry for each account.
    """

    def __init__(self, fleet: Fleet, signals: Signals) -> None:
        self.sites, self.intensities = np.arange(len(fleet.sites)), signals.intensities
        self.parameters = parameters = fleet.parameters
        self.has_twins = signals.onsite_water is not None
        if self.has_twins:
            self.sites = np.tile(self.sites, 2)
            self.intensities = np.dstack([self.intensities, signals.budgeted * [[0], [1]]])
            harmless, none = np.zeros_like(parameters.curves), np.full(len(fleet.sites), np.inf)
            harmless[..., 0] = 1.0
            self.parameters = parameters._replace(
                curves=np.hstack([parameters.curves, harmless]),
                weights=np.hstack([parameters.weights, 0 * parameters.weights]),
                budgets=np.block([[parameters.budgets[0], none], [none, parameters.budgets[1]]]),
            )

    def footprints(self, energy: Array) -> Array:
        """Return the accounts (2×M) of the sites' server energy in each step (T×N)."""
        return np.ascontiguousarray(
            np.einsum("tki,ti->ki", self.intensities, energy[:, self.sites])
        )
