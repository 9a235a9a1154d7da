"""A stored policy as an agent."""

import os
from pathlib import Path

import numpy as np

from glb_gym.agents.learned.features import actions_of, site_features
from glb_gym.agents.learned.guided import corrected, guided_features
from glb_gym.agents.learned.policy import Policy, flat_sizes
from glb_gym.agents.learned.residual import inputs, network, tracking
from glb_gym.agents.learned.summaries import summarize
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Action, Decision, Prices
from glb_gym.envs.observations import Observation
from glb_gym.envs.summary import count_means
from glb_gym.errors import InputError
from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals
from glb_gym.model.impact import impacts_and_slopes
from glb_gym.model.signals import CAPACITY, CARBON
from glb_gym.solvers.resolve import new_ascent, resolve

SHIPPED = Path(__file__).with_name("ppo.npz")
SHIPPED_POLICIES = {name: SHIPPED.with_stem(name) for name in ("ppo", "ppo-plain", "learned")}

_THIS_STEP = np.ones(1, bool)


class LearnedAgent:
    """Runs a policy, or a policy file. What it keeps between steps is in plain arrays.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(LearnedAgent(SHIPPED), "synthetic(hours=24)").gap > 0
        True
    """

    def __init__(self, policy: Policy | str | os.PathLike[str]) -> None:
        self.policy = policy if isinstance(policy, Policy) else Policy.load(policy)
        self.env_options = {"price_scale": self.policy.price_scale}
        self._source = "The policy" if isinstance(policy, Policy) else str(policy)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode, and check that the policy fits the fleet."""
        if self.policy.network == "guided":
            self._ascent = new_ascent(len(fleet.sites))
        elif self.policy.network == "residual":
            self._tracker = tracking.new_tracker(len(fleet.sites))
            self._switching_cost, self._rivals, self._reach = inputs.stack_fleets([fleet])
        elif self.policy.network == "flat":
            self._check_fit(fleet)
        if self.policy.observation == "summary":
            self._means, self._last_action = np.zeros(count_means(fleet)), np.zeros(0)

    def act(self, step: Step) -> Decision:
        """Take the network's mean action."""
        policy = self.policy
        if policy.network == "guided":
            return self._correct_the_resolve(step)
        if policy.network == "residual":
            return self._set_prices(step)
        observation = self._observe(step)
        if policy.network == "flat":
            action = policy(observation[: len(policy.layers[0][0])])
        else:
            features = site_features(observation[None], policy.observation, step.fleet)[0]
            action = actions_of(policy(features))
        if policy.observation == "summary" and policy.action != "allocation":
            self._last_action = action.copy()
        return Action(action, policy.action)

    def _check_fit(self, fleet: Fleet) -> None:
        policy, shape = self.policy, (len(fleet.sites), len(fleet.gateways))
        own = len(policy.layers[0][0]), len(policy.layers[-1][1])
        needed = flat_sizes(fleet, policy.observation, policy.action)
        if shape != policy.shape or own != needed:
            raise InputError(
                f"{self._source} is a flat network for (sites, gateways) = {policy.shape}, "
                f"{own[0]} inputs and {own[1]} actions, but this scenario has {shape} and needs "
                f'{needed[0]} and {needed[1]}. Train one on this fleet, or use network = "shared".'
            )

    def _observe(self, step: Step) -> Observation:
        """Return the observation of the policy's training. A forecast may follow the raw one."""
        if self.policy.observation == "summary":
            return summarize(step, self._means, self._last_action)
        if not step.index:
            extra = len(step.observation) - flat_sizes(step.fleet, "raw", "price")[0]
            if extra < 0 or extra % step.now.table.size:
                raise InputError(
                    f"{self._source} reads the raw observation, but the env shows another. Drop "
                    "the option observation."
                )
        return step.observation

    def _correct_the_resolve(self, step: Step) -> Prices:
        assert self.policy.prior is not None
        state = step.seen.table, step.steps, step.footprints, self._ascent
        solution = resolve(step.fleet, self.policy.prior, *state)
        outputs = self.policy(guided_features(step.fleet, *state, solution))
        self.shadow_prices = corrected(solution.shadow_prices, outputs, 1 - step.index / step.steps)
        return step.cheapest_routing(self.shadow_prices)

    def _set_prices(self, step: Step) -> Prices:
        """Run the residual network, with carbon and water turned into $."""
        fleet, step_hours = step.fleet, step.fleet.step_hours
        statistics, outlooks = self._track(step)
        impacts, worth = _impacts_and_worth(step, statistics[0])
        statistics[:, :, CARBON:CAPACITY] *= worth
        outlooks[:, :, CARBON:CAPACITY] *= worth
        memory = self._remember(step, statistics, worth)

        fleets = inputs.Fleets(self._switching_cost, self._rivals, self._reach)
        clock = inputs.Clock(
            history=np.array([len(step.history) * step_hours]),
            gone=step.index * step_hours,
            left=(step.steps - step.index) * step_hours,
        )
        seen = inputs.describe(fleets, statistics, impacts[None], memory, clock)
        outputs = network.forward(self.policy.layers, seen).outputs
        pricing = network.pricing_of(outputs, seen, fleets)
        self._shares, self._footprints = pricing.shares, step.footprints
        self.shadow_prices = pricing.shares[0] * worth

        energy = tracking.energy_per_load(fleet)
        prices = pricing.prices(outlooks.reshape(1, 1, -1, len(energy)))[0, 0]
        # The network's weight is for an hour, and the env's for one step.
        weight = pricing.switching_weight.item() * step_hours
        return Prices(prices / np.where(energy > 0, energy, 1.0), weight)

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

    def _remember(self, step: Step, statistics: np.ndarray, worth: Array) -> inputs.Memory:
        """Take in what the last step brought."""
        if step.previous_load is None:
            memory = inputs.new_memory(statistics)
            self._mean_shares, self._mean_rates, self._mean_loads, self._previous = memory
            return memory
        memory = inputs.Memory(
            self._mean_shares, self._mean_rates, self._mean_loads, self._previous
        )
        hours = step.fleet.step_hours
        rates = (step.footprints - self._footprints) * worth / hours
        loads, began = step.previous_load[None, None], (step.index - 1) * hours
        inputs.remember(memory, self._shares, rates[None], loads, began, hours)
        return memory


def _impacts_and_worth(step: Step, statistics: np.ndarray) -> tuple[Array, Array]:
    """Return the $ of each site's footprints so far, and of one more t or m³, were it the worst."""
    parameters, hours = step.fleet.parameters, step.index * step.fleet.step_hours
    mu = parameters.mu[:, None]
    if len(parameters.weights):
        return mu * parameters.weights * step.footprints, mu * parameters.weights
    impacts = impacts_and_slopes(parameters.curves, step.footprints / (hours or 1.0))[0]
    # The slope of a bent impact counts two more hours at half load, so that it starts above zero.
    week = statistics[tracking.WEEK]
    hourly = (step.footprints + week[CARBON:CAPACITY] * week[CAPACITY]) / (hours + 2)
    return mu * impacts * hours, mu * impacts_and_slopes(parameters.curves, hourly)[1]
