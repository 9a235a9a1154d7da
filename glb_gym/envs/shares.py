"""Each gateway's share of the team's reward."""

import copy

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.rewards import SOFTNESS, baseline_costs
from glb_gym.envs.simulator import Simulator
from glb_gym.errors import InputError
from glb_gym.model import Signals, terminal
from glb_gym.model.parameters import server_power


class RewardShares:
    """Charges each gateway for what its own demand causes, in a simulator with one episode.

    A site's costs and footprints go to the gateways in proportion to the MW that they send it. The
    terminal cost goes to them in proportion to their parts of the footprints that answer for it.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, scenario = simulator, simulator.scenario
        self._fleet = copy.deepcopy(scenario.fleet)
        if simulator.settings.reward == "relative":
            raise InputError('credit="share" cannot split reward="relative". Use "shaped".')
        shaped = simulator.settings.reward == "shaped"
        self._baselines = baseline_costs(self._fleet, scenario.signals) if shaped else None
        self.restart()

    def restart(self) -> None:
        """Forget the last episode."""
        self._footprints = np.zeros((2, *self._fleet.allowed.shape))
        self._equity_paid = np.zeros(len(self._fleet.gateways))
        self._previous_load: Array | None = None

    def of_last_step(self, routes: Array) -> Array:
        """Return each gateway's reward (J) for the step just taken along `routes` (N×J, MW)."""
        simulator, fleet = self._simulator, self._fleet
        episodes, hours = simulator.episodes, fleet.step_hours
        row = episodes.first[0] + episodes.taken[0] - 1
        now = Signals(simulator.scenario.signals.table[row], len(fleet.sites))
        served, by_demand = episodes.served[0], _proportions(now.demand)
        # A site that serves nobody may still draw power. All pay for that, by their demand.
        parts = np.where(routes.any(axis=1, keepdims=True), _proportions(routes), by_demand)

        energy = server_power(fleet.parameters, now.capacity, served) * hours
        site_costs = fleet.rates.of_energy(now) * energy + served @ fleet.rates.served * hours
        load = served.sum(axis=1)
        if fleet.switching_cost is not None and self._previous_load is not None:
            site_costs += fleet.rates.rise * np.maximum(load - self._previous_load, 0.0)
        self._previous_load = load
        costs = site_costs @ parts
        if fleet.may_shed:
            costs += fleet.rates.unserved * hours * np.maximum(now.demand - routes.sum(axis=0), 0.0)
        if self._baselines is not None:
            costs -= self._baselines[row] * by_demand

        self._footprints += (now.intensities * energy)[..., None] * parts
        equity = episodes.equity_paid[0] * self._equity_parts()
        costs += equity - self._equity_paid
        self._equity_paid = equity
        return -simulator.settings.reward_scale * costs

    def _equity_parts(self) -> Array:
        """Return each gateway's part of the terminal cost so far.

        Until the last step, sites near the worst count too, so that the shaped reward's shares do
        not jump whenever another site takes the lead.
        """
        episodes, fleet = self._simulator.episodes, self._fleet
        self._simulator.write_budgets(fleet)
        taken, parameters = episodes.taken[0], fleet.parameters
        hourly = episodes.footprints[0] / (taken * fleet.step_hours)
        softness, terms = SOFTNESS * (1 - taken / self._simulator.steps), terminal.terms(parameters)
        blame = np.sum([term.blame(parameters, hourly, softness) for term in terms], axis=0)
        by_gateway = _proportions(self._footprints).reshape(blame.size, -1)
        return _proportions(blame.ravel()) @ by_gateway


def _proportions(amounts: Array) -> Array:
    """Scale the last axis to add up to 1. Zeros become equal parts."""
    totals = amounts.sum(axis=-1, keepdims=True)
    equal = np.full(amounts.shape, 1 / amounts.shape[-1])
    return np.divide(amounts, totals, out=equal, where=totals > 0)
