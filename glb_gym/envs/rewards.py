"""The rewards.

Each step pays its operating cost and the rise in a potential, which is zero at the start and the
terminal cost at the end. The shaped reward's potential is the terminal cost so far, softened.
It also earns back a baseline that no action affects, so its return differs from the
terminal reward's only by a constant. The relative reward is the shaped one less a rival's, which
the simulator plays through the same hours.
"""

import math
from typing import NamedTuple

import numpy as np

from glb_gym.arrays import Array
from glb_gym.envs.actions import MODES
from glb_gym.envs.settings import Settings
from glb_gym.envs.state import Episodes
from glb_gym.kernels import inline
from glb_gym.model import Fleet, Scenario, Signals, terminal
from glb_gym.model.parameters import Parameters, server_power
from glb_gym.model.terminal import worst_site
from glb_gym.routing.cheapest import new_router, route_each_step

SOFTNESS, DUAL_SOFTNESS = 0.1, 0.04


class Reward(NamedTuple):
    """A reward's constants.

    Attributes:
        scale: Reward per $.
        softness: The soft maximum's temperature at the start, as a share of the whole episode's
            worst impact. With 0, the terminal cost is paid only at the end.
        baselines: T, the $ that each step earns back. It is empty for the terminal reward.
    """

    scale: float
    softness: float
    baselines: Array


def new_reward(settings: Settings, scenario: Scenario) -> Reward:
    """Return an env's reward. Dual actions get a sharper potential and a closer baseline."""
    scale, fleet, signals = float(settings.reward_scale), scenario.fleet, scenario.signals
    if settings.reward in ("terminal", "vector"):  # accounts.py makes the vector reward.
        return Reward(scale, softness=0.0, baselines=np.empty(0))
    if MODES[settings.action].sets_shadow_prices:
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
        potential = terminal.cost(parameters, episodes.footprints[episode], hours, softness)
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
    harms = worst_site.if_worst(parameters, signals.intensities * power[:, None])
    costs = (power * fleet.rates.of_energy(signals)).sum(axis=1) + harms.mean(axis=2).sum(axis=1)
    return costs * fleet.step_hours


def equal_share_costs(fleet: Fleet, signals: Signals) -> Array:
    """Return each step's least cost if every site's impacts were priced at an equal share of μ.

    Like any good policy it avoids a site whose price spikes, so spikes leave the reward calm.
    A bent impact counts at its mean slope up to half the site's capacity. Switching is left out.
    """
    parameters, rates = fleet.parameters, fleet.rates
    half = np.maximum(signals.capacity[:, None] / 2, 1e-100)
    harms = worst_site.if_worst(parameters, signals.intensities * half) / half
    table, sites = signals.table.copy(), len(fleet.sites)
    table[:, :sites] += harms.sum(axis=1) / sites  # As if they were part of the price of energy.
    prices = rates.of_energy(Signals(table, sites))
    served, unserved = np.zeros((len(prices), *parameters.energy.shape)), np.zeros(len(prices))
    router = new_router(fleet, switching_weight=0.0)
    unpriced = np.zeros((2, sites)), np.empty((0, 0))
    route_each_step(router, parameters, table, *unpriced, served, unserved)
    costs = (server_power(parameters, signals.capacity, served) * prices).sum(axis=1)
    costs += (served * rates.served).sum(axis=(1, 2))
    return (costs + unserved * (rates.unserved if fleet.may_shed else 0.0)) * fleet.step_hours
