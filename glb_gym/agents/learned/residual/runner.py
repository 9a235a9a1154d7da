"""A residual network in play, as a batch of one episode."""

import numpy as np

from glb_gym.agents.learned.residual import inputs, network, tracking
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Prices
from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals
from glb_gym.model.signals import CAPACITY, CARBON
from glb_gym.model.terminal import worst_site

_THIS_STEP = np.ones(1, bool)


class ResidualRunner:
    """Runs the network with carbon and water turned into $."""

    def __init__(self, layers: network.Layers, fleet: Fleet) -> None:
        sites = len(fleet.sites)
        self._layers, self._fleets = layers, inputs.stack_fleets([fleet])
        self._tracker = tracking.new_tracker(sites)
        nothing_seen = np.zeros((1, tracking.STATISTICS, tracking.SERIES, sites), np.float32)
        self._memory = inputs.new_memory(nothing_seen)
        # The last decision's shares of μ, and the footprints before it.
        self._shares, self._footprints = np.zeros((1, 2, sites), np.float32), np.zeros((2, sites))
        self.state: dict[str, np.ndarray] = {
            "tracker": self._tracker,
            "mean_shares": self._memory.shares,
            "mean_rates": self._memory.rates,
            "mean_loads": self._memory.loads,
            "previous": self._memory.previous,
            "shares": self._shares,
            "footprints": self._footprints,
        }

    def act(self, step: Step) -> tuple[Prices, Array]:
        """Return the prices of the routing, and the shadow prices within them."""
        fleet, step_hours = step.fleet, step.fleet.step_hours
        statistics, outlooks = self._track(step)
        impacts, worth = _impacts_and_worth(step, statistics[0])
        statistics[:, :, CARBON:CAPACITY] *= worth
        outlooks[:, :, CARBON:CAPACITY] *= worth
        self._remember(step, statistics, worth)

        clock = inputs.Clock(
            history=np.array([len(step.history) * step_hours]),
            gone=step.index * step_hours,
            left=(step.steps - step.index) * step_hours,
        )
        seen = inputs.describe(self._fleets, statistics, impacts[None], self._memory, clock)
        outputs = network.forward(self._layers, seen).outputs
        pricing = network.pricing_of(outputs, seen, self._fleets)
        self._shares[...], self._footprints[...] = pricing.shares, step.footprints

        energy = tracking.energy_per_load(fleet)
        prices = pricing.prices(outlooks.reshape(1, 1, -1, len(energy)))[0, 0]
        # The network's weight is for an hour, and the env's for one step.
        weight = pricing.switching_weight.item() * step_hours
        return Prices(prices / np.where(energy > 0, energy, 1.0), weight), pricing.shares[0] * worth

    def _track(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """Take in this step, and at first the history. Return statistics and outlooks, 1×…×N."""
        fleet, sites = step.fleet, len(step.fleet.sites)
        rows, seen = step.now.table[None], len(step.history) + step.index
        if not step.index:
            rows, seen = np.vstack([step.history.table, rows]), 0
        series = tracking.site_series(fleet, Signals(rows, sites))
        statistics = np.empty((1, tracking.STATISTICS, series.shape[1]), np.float32)
        outlooks = np.empty((1, tracking.OUTLOOKS, 3 * sites), np.float32)
        time = seen, fleet.step_hours, step.steps - step.index
        tracking.track(self._tracker, series, *time, _THIS_STEP, statistics, outlooks)
        return statistics.reshape(1, -1, tracking.SERIES, sites), outlooks.reshape(1, -1, 3, sites)

    def _remember(self, step: Step, statistics: np.ndarray, worth: Array) -> None:
        """Take in what the last step brought."""
        if step.previous_load is None:
            for kept, first in zip(self._memory, inputs.new_memory(statistics), strict=True):
                kept[...] = first
            return
        hours = step.fleet.step_hours
        rates = (step.footprints - self._footprints) * worth / hours
        loads, began = step.previous_load[None, None], (step.index - 1) * hours
        inputs.remember(self._memory, self._shares, rates[None], loads, began, hours)


def _impacts_and_worth(step: Step, statistics: np.ndarray) -> tuple[Array, Array]:
    """Return the $ of each site's footprints so far, and of one more t or m³, were it the worst."""
    parameters, hours = step.fleet.parameters, step.index * step.fleet.step_hours
    impacts = hours * worst_site.if_worst(parameters, step.footprints / (hours or 1.0))
    # The slope of a bent impact counts two more hours at half load, so that it starts above zero.
    week = statistics[tracking.WEEK]
    hourly = (step.footprints + week[CARBON:CAPACITY] * week[CAPACITY]) / (hours + 2)
    return impacts, worst_site.whole_prices(parameters, hourly)
