"""A stored policy as an agent."""

import os
from pathlib import Path

import numpy as np

from glb_gym.agents.learned.features import guided_features, plain_features
from glb_gym.agents.learned.policy import Policy
from glb_gym.agents.outlook import look_ahead, new_search
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Action, Decision, action_space
from glb_gym.envs.observations import observation_space
from glb_gym.errors import InputError
from glb_gym.kernels import Array
from glb_gym.model import Fleet

SHIPPED = Path(__file__).with_name("ppo.npz")


def corrected(shadow_prices: Array, outputs: np.ndarray, left: float) -> Array:
    """Apply a guided network's outputs (…×N×2) to its prior's shadow prices (…×2×N).

    The correction fades with the share of the episode that is `left`, as the prior's doubt does.
    """
    return shadow_prices * np.exp(left * np.clip(outputs, -1, 1).swapaxes(-1, -2))


class LearnedAgent:
    """Runs a policy, or a policy file."""

    def __init__(self, policy: Policy | str | os.PathLike[str]) -> None:
        self.policy = policy if isinstance(policy, Policy) else Policy.load(policy)
        self.env_options = {"price_scale": self.policy.price_scale}
        self._source = "The policy" if isinstance(policy, Policy) else str(policy)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode, and check that the policy fits the fleet."""
        policy, shape = self.policy, (len(fleet.sites), len(fleet.gateways))
        self._search = new_search(len(fleet.sites))
        if policy.network != "flat":
            return
        sizes = observation_space(fleet, 0).shape + action_space(fleet, policy.action).shape
        if shape != policy.shape or sizes != (len(policy.layers[0][0]), len(policy.layers[-1][1])):
            raise InputError(
                f"{self._source} is a flat network for (sites, gateways) = {policy.shape} and "
                f"{len(policy.layers[-1][1])} actions, but this scenario has {shape} and needs "
                f'{sizes[1]}. Train one on this fleet, or use network = "shared" or "guided".'
            )

    def act(self, step: Step) -> Decision:
        """Take the network's mean action."""
        policy, fleet = self.policy, step.fleet
        if policy.prior is not None:
            state = step.seen.table, step.steps, step.footprints, self._search
            outlook = look_ahead(fleet.specs, policy.prior, *state)
            outputs = policy(guided_features(fleet.specs, *state, outlook))
            self.shadow_prices = corrected(
                outlook.shadow_prices, outputs, 1 - step.index / step.steps
            )
            return step.cheapest_routing(self.shadow_prices)
        if policy.network == "shared":
            inputs = plain_features(step.observation[None], len(fleet.sites), len(fleet.gateways))[
                0
            ]
        else:
            inputs = step.observation[: len(policy.layers[0][0])]
        return Action(policy(inputs).ravel(), policy.action)
