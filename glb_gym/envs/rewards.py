"""The rewards.

Each step pays its operating cost and the rise in a potential, which is zero at the start and the
equity cost at the end. The shaped reward's potential is the equity cost so far under a soft
maximum. It also earns back a baseline that no action affects, so its return differs from the
terminal reward's only by a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from glb_gym.envs.state import Episodes
from glb_gym.kernels import Array, inline
from glb_gym.model import Fleet, Signals
from glb_gym.model.impact import impacts
from glb_gym.model.objective import equity_cost
from glb_gym.model.parameters import Parameters

SOFTNESS = 0.1


class Reward(NamedTuple):
    """A reward's constants.

    Attributes:
        scale: Reward per $.
        softness: The soft maximum's temperature at the start, as a share of the whole episode's
            worst impact. With 0, the equity cost is paid only at the end.
        baselines: T, the $ that each step earns back. It is empty for the terminal reward.
    """

    scale: float
    softness: float
    baselines: Array


@inline
def pay(
    reward: Reward,
    parameters: Parameters,
    episodes: Episodes,
    episode: int,
    steps: int,
    cost: float,
) -> float:
    """Return the reward for the step that an episode of `steps` has just taken at this `cost`."""
    taken, potential = episodes.taken[episode], 0.0
    if taken == steps or reward.softness > 0.0:
        hours, hours_left = taken * parameters.step_hours, (steps - taken) * parameters.step_hours
        # It narrows with the square root of the time left, as the spread of a random walk does.
        softness = reward.softness * math.sqrt(hours_left * (hours + hours_left)) / hours
        potential = equity_cost(parameters, episodes.footprints[episode], hours, softness)
    if len(reward.baselines):
        cost -= reward.baselines[episodes.first[episode] + taken - 1]
    rise = cost + potential - episodes.equity_paid[episode]
    episodes.equity_paid[episode] = potential
    return -reward.scale * rise


def baseline_costs(fleet: Fleet, signals: Signals) -> Array:
    """Return each step's energy costs and mean weighted impacts if load followed capacity."""
    parameters, capacity = fleet.parameters, signals.capacity
    held = capacity.sum(axis=1, keepdims=True)
    usage = signals.demand.sum(axis=1, keepdims=True) / np.where(held > 0, held, np.inf)
    usage = np.minimum(usage, 1 / parameters.resource[0])
    power = capacity * (parameters.idle + usage * parameters.energy[:, 0])
    harms = impacts(parameters.curves, signals.intensities * power[:, None])
    costs = (power * fleet.rates.of_energy(signals)).sum(axis=1) + harms.mean(axis=2) @ fleet.mu
    return costs * fleet.step_hours
