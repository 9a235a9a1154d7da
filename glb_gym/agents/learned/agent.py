"""A stored policy as an agent."""

import os
from pathlib import Path

from glb_gym.agents.learned.features import plain_features
from glb_gym.agents.learned.guided import corrected, guided_features
from glb_gym.agents.learned.policy import Policy
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Action, Decision, action_space
from glb_gym.envs.observations import observation_space
from glb_gym.errors import InputError
from glb_gym.model import Fleet
from glb_gym.solvers.resolve import new_ascent, resolve

SHIPPED = Path(__file__).with_name("ppo.npz")


class LearnedAgent:
    """Runs a policy, or a policy file.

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
        policy, shape = self.policy, (len(fleet.sites), len(fleet.gateways))
        self._ascent = new_ascent(len(fleet.sites))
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
            state = step.seen.table, step.steps, step.footprints, self._ascent
            solution = resolve(fleet, policy.prior, *state)
            outputs = policy(guided_features(fleet, *state, solution))
            self.shadow_prices = corrected(
                solution.shadow_prices, outputs, 1 - step.index / step.steps
            )
            return step.cheapest_routing(self.shadow_prices)
        if policy.network == "shared":
            inputs = plain_features(step.observation[None], len(fleet.sites), len(fleet.gateways))[
                0
            ]
        else:
            inputs = step.observation[: len(policy.layers[0][0])]
        return Action(policy(inputs).ravel(), policy.action)
