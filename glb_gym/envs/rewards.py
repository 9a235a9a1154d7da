"""The rewards.

Each step pays its operating cost and the rise in a potential, which is zero at the start and the
equity cost at the end. The shaped reward's potential is the equity cost so far under a soft
maximum. It also earns back a baseline that no action affects, so its return differs from the
terminal reward's only by a constant.
"""

import math
from typing import NamedTuple

import numpy as np

from glb_gym.envs.settings import Settings
from glb_gym.envs.state import Episodes
from glb_gym.kernels import Array, hot_kernel, inline
from glb_gym.model import Fleet, Scenario, Signals
from glb_gym.model.impact import impacts
from glb_gym.model.objective import equity_cost
from glb_gym.model.parameters import Parameters, server_power
from glb_gym.routing.cheapest import Router, new_router, route_cheapest

SOFTNESS, DUAL_SOFTNESS = 0.1, 0.04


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


def new_reward(settings: Settings, scenario: Scenario) -> Reward:
    """Return an env's reward. Dual actions get a sharper potential and a closer baseline."""
    scale, fleet, signals = float(settings.reward_scale), scenario.fleet, scenario.signals
    if settings.reward == "terminal":
        return Reward(scale, softness=0.0, baselines=np.empty(0))
    if settings.action == "dual":
        return Reward(scale, DUAL_SOFTNESS, equal_share_costs(fleet, signals))
    return Reward(scale, SOFTNESS, baseline_costs(fleet, signals))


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


def equal_share_costs(fleet: Fleet, signals: Signals) -> Array:
    """Return each step's least cost if every site's impacts were priced at an equal share of μ.

    Like any good policy it avoids a site whose price spikes, so spikes leave the reward calm.
    A bent impact counts at its mean slope up to half the site's capacity. Switching is left out.
    """
    parameters, rates = fleet.parameters, fleet.rates
    half = np.maximum(signals.capacity[:, None] / 2, 1e-100)
    harms = impacts(parameters.curves, signals.intensities * half) / half
    prices = rates.of_energy(signals) + fleet.mu @ harms / len(fleet.sites)
    served, unserved = np.zeros((len(prices), *parameters.energy.shape)), np.zeros(len(prices))
    router = new_router(fleet, switching_weight=0.0)
    _route_each_step(router, parameters, signals.table, prices, served, unserved)
    costs = (server_power(parameters, signals.capacity, served) * prices).sum(axis=1)
    costs += (served * rates.served).sum(axis=(1, 2))
    return (costs + unserved * (rates.unserved if fleet.may_shed else 0.0)) * fleet.step_hours


@hot_kernel
def _route_each_step(
    router: Router,
    parameters: Parameters,
    table: Array,
    prices: Array,
    served: Array,
    unserved: Array,
) -> None:
    for step in range(len(table)):
        for site in range(prices.shape[1]):
            router.tariff.prices[site] = prices[step, site]
        unserved[step] = route_cheapest(router, parameters, table[step], served[step])
