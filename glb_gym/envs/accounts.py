"""What a step caused, term by term: the entries of `info="full"` and of `reward="vector"`."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from glb_gym.arrays import Array
from glb_gym.envs.simulator import Simulator
from glb_gym.errors import InputError
from glb_gym.kernels import hot_kernel
from glb_gym.model.parameters import Parameters
from glb_gym.model.terminal import budgets, worst_site


class Balance(NamedTuple):
    """What B episodes have run up. Each is judged as if it ended now with nothing more served.

    Attributes:
        costs: B×3, in $: the operating cost, and the terminal cost of carbon and of water.
        footprints: B×2×N.
        overruns: B, the sum of the shares by which footprints exceed the episode's allowances.
    """

    costs: Array
    footprints: Array
    overruns: Array


class Accounts:
    """Reads a simulator's books before and after a step, which leaves the plain step as fast."""

    def __init__(self, simulator: Simulator) -> None:
        settings, fleet = simulator.settings, simulator.scenario.fleet
        self._simulator, self._hours = simulator, simulator.steps * fleet.step_hours
        self.full_info, self.vector_reward = settings.info == "full", settings.reward == "vector"
        if self.full_info and fleet.budgets is not None and not fleet.budgets.all():
            raise InputError(
                'info="full" gives the overrun as a share of each budget, and one of them is 0. '
                "Give it a small value, or close the site with a capacity of 0."
            )

    @classmethod
    def of(cls, simulator: Simulator) -> "Accounts | None":
        """Return the accounts, if a simulator's settings call for any."""
        accounts = cls(simulator)
        return accounts if accounts.full_info or accounts.vector_reward else None

    def balance(self) -> Balance:
        """Return the episodes' books as they stand."""
        simulator, episodes = self._simulator, self._simulator.episodes
        balance = Balance(
            np.empty((simulator.size, 3)), episodes.footprints.copy(), np.zeros(simulator.size)
        )
        parameters, budgeted = simulator.scenario.fleet.parameters, simulator.budgeted_footprints()
        _add_up(parameters, episodes.costs, budgeted, self._hours, balance)
        return balance

    def since(self, before: Balance, rewards: Array) -> tuple[Array, dict[str, Array]]:
        """Return the rewards of the step since a balance, and any entries of its infos."""
        step = Balance(*map(np.subtract, self.balance(), before))
        if self.vector_reward:
            rewards = -self._simulator.settings.reward_scale * step.costs
        return rewards, self._entries(step)

    def at_reset(self) -> dict[str, Array]:
        """Return the entries of the infos of episodes that have just begun."""
        return self._entries(Balance(*map(np.zeros_like, self.balance())))

    def _entries(self, step: Balance) -> dict[str, Array]:
        if not self.full_info:
            return {}
        episodes = self._simulator.episodes
        return {
            "start": episodes.first.copy(),
            "operating_cost": step.costs[:, 0].copy(),
            "carbon": step.footprints[:, 0].copy(),
            "water": step.footprints[:, 1].copy(),
            "load": episodes.served.sum(axis=2),
            "cost": step.overruns,
            "objective": self._simulator.objectives(),
        }


def info_of(entries: dict[str, Array], episode: int) -> dict[str, Any]:
    """Return one episode's entries, with plain numbers where they are no arrays."""
    return {key: v[episode] if v.ndim > 1 else v[episode].item() for key, v in entries.items()}


def declare_vector_reward(env: Any) -> None:
    """Give an env with a vector reward the attributes that MO-Gymnasium reads."""
    if env.simulator.settings.reward == "vector":
        highest = np.array([np.inf, 0.0, 0.0])  # Energy may have a negative price.
        env.reward_space, env.reward_dim = Box(-np.inf, highest, dtype=np.float64), 3


@hot_kernel
def _add_up(
    parameters: Parameters, operating_costs: Array, budgeted: Array, hours: float, out: Balance
) -> None:
    for episode in range(len(operating_costs)):
        out.costs[episode, 0] = 0.0
        for cost in operating_costs[episode]:
            out.costs[episode, 0] += cost
        for kind in range(2):
            caused, counted = out.footprints[episode, kind], budgeted[episode, kind]
            out.costs[episode, 1 + kind] = worst_site.cost(parameters, kind, caused, hours, 0.0)
            if len(parameters.budgets):
                out.costs[episode, 1 + kind] += budgets.cost(parameters, kind, counted, hours, 0.0)
            for site in range(parameters.budgets.shape[1]):
                used = counted[site] / max(parameters.budgets[kind, site] * hours, 1e-200)
                out.overruns[episode] += max(used - 1.0, 0.0)
