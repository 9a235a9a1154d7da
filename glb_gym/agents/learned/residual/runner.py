"""A residual network in play, as a batch of one episode."""

import numpy as np

from glb_gym.agents.learned.residual import inputs, memory, network, tracking
from glb_gym.agents.protocol import Step
from glb_gym.arrays import Array
from glb_gym.envs.actions import Prices
from glb_gym.model import Fleet, Signals
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal import batches, worst_site

_THIS_STEP = np.ones(1, bool)


class ResidualRunner:
    """Runs the network. A narrow one knows only straight impacts, so it gets footprints in $."""

    def __init__(self, layers: network.Layers, fleet: Fleet) -> None:
        sites = len(fleet.sites)
        self._layers, self._fleets = layers, inputs.stack_fleets([fleet])
        self._wide = network.is_wide(layers)
        if not self._wide:
            self._fleets = self._fleets._replace(terms=batches.in_dollars(sites))
        self._tracker = tracking.new_tracker(sites)
        nothing_seen = np.zeros((1, tracking.STATISTICS, tracking.SERIES, sites), np.float32)
        self._memory = memory.new_memory(nothing_seen, self._wide)
        # The last decision's shares, and the footprints before it.
        self._shares = np.zeros((1, memory.SHARES, sites), np.float32)
        self._footprints = np.zeros((2, sites))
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
        clock = memory.Clock(
            history=np.array([len(step.history) * step_hours]),
            gone=step.index * step_hours,
            left=(step.steps - step.index) * step_hours,
        )
        capacity = step.now.capacity / fleet.parameters.resource.mean()
        now = inputs.Situation(statistics, np.array([capacity], "f"), step.footprints[None].copy())
        worth = np.ones(step.footprints.shape)
        if not self._wide:
            now.footprints[0], worth = _impacts_and_worth(fleet.parameters, now, clock)
            statistics[:, :, inputs.FOOTPRINTS] *= worth
            outlooks[:, :, inputs.FOOTPRINTS] *= worth
        elif fleet.budgets is not None:  # Those in force may have changed.
            self._fleets = self._fleets._replace(terms=batches.stack_terms([fleet.parameters]))
        self._remember(step, statistics, worth)

        seen = inputs.describe(self._fleets, now, self._memory, clock, self._wide)
        this_step = outlooks.reshape(1, 1, -1, len(capacity))
        pricing = network.decide(self._layers, seen, self._fleets, this_step)
        self._shares[0], self._footprints[...] = pricing.shares[:, 0], step.footprints

        # The network's weight is for an hour, and the env's for one step.
        weight = pricing.switching_weight.item() * step_hours
        prices = pricing.prices[0, 0] / self._fleets.energy[0]
        return Prices(prices, weight), pricing.shadow_prices[:, 0] * worth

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
            firsts = memory.new_memory(statistics, self._wide)
            for kept, first in zip(self._memory, firsts, strict=True):
                kept[...] = first
            return
        hours = step.fleet.step_hours
        rates = (step.footprints - self._footprints) * worth / hours
        loads, began = step.previous_load[None, None], (step.index - 1) * hours
        memory.remember(self._memory, self._shares, rates[None], loads, began, hours)


def _impacts_and_worth(
    parameters: Parameters, now: inputs.Situation, clock: memory.Clock
) -> tuple[Array, Array]:
    """Return the $ of each site's footprints so far, and of one more t or m³, were it the worst."""
    impacts = clock.gone * worst_site.if_worst(parameters, now.footprints[0] / (clock.gone or 1.0))
    return impacts, worst_site.whole_prices(parameters, inputs.hourly_guess(now, clock)[0])
