"""One step of a batch of episodes: the only statement of the env's dynamics."""

from typing import NamedTuple

import numpy as np

from glb_gym.envs.actions import allocate, set_prices
from glb_gym.envs.observations import Observation, observe
from glb_gym.envs.rewards import baseline_cost, soft_equity_cost
from glb_gym.model.compiled import Array, Indices, hot_kernel
from glb_gym.model.fleet import DEMAND, Specs
from glb_gym.model.objective import charge, equity_cost
from glb_gym.routing.cheapest import route_cheapest
from glb_gym.routing.routes import write_routes
from glb_gym.routing.workspace import Workspace

NOT_FINITE = -1


class Rules(NamedTuple):
    """The settings that the kernel needs."""

    steps: int
    shaped: bool
    reward_scale: float
    price_scale: float


class Episodes(NamedTuple):
    """The state of B episodes."""

    first: Indices
    """B: the scenario's step at which each began."""
    taken: Indices
    """B: steps taken."""
    costs: Array
    """B×3: operating costs so far."""
    footprints: Array
    """B×2×N: carbon and water so far."""
    equity_paid: Array
    """B: the part of the equity cost that rewards have already charged."""
    served: Array
    """B×N×L: the MW of demand served in the last step."""


@hot_kernel
def advance(
    specs: Specs,
    table: Array,
    rules: Rules,
    episodes: Episodes,
    shared: Workspace,
    actions: Array,
    by_price: bool,
    exact: bool,
    observations: Observation,
    rewards: Array,
    routes: Array,
) -> int:
    """Step every unfinished episode, and return how many are now finished.

    Returns NOT_FINITE, with nothing changed, for an action that is not finite. `routes` (B×N×J)
    receives the allocations, unless it is empty.
    """
    if not _all_finite(actions):
        return NOT_FINITE
    finished = 0
    for episode in range(len(actions)):
        taken, footprints = episodes.taken[episode], episodes.footprints[episode]
        rewards[episode] = 0.0
        if taken < rules.steps:
            row = table[episodes.first[episode] + taken]
            work = Workspace(episodes.served[episode], *shared[1:])
            if by_price:
                set_prices(row, actions[episode], exact, rules.price_scale, work.prices)
                unserved = route_cheapest(specs, row, work)
            else:
                unserved = allocate(specs, row, actions[episode], exact, work)
            if len(routes):
                _keep_routes(specs, row, work, by_price, routes[episode])
            cost = charge(specs, row, work.served, unserved, episodes.costs[episode], footprints)
            episodes.taken[episode] = taken = taken + 1

            hours, hours_left = taken * specs.step_hours, (rules.steps - taken) * specs.step_hours
            equity = 0.0
            if taken == rules.steps:
                equity = equity_cost(specs, footprints, hours)
            elif rules.shaped:
                equity = soft_equity_cost(specs, footprints, hours, hours_left)
            if rules.shaped:
                cost -= baseline_cost(specs, row)
            rewards[episode] = -rules.reward_scale * (cost + equity - episodes.equity_paid[episode])
            episodes.equity_paid[episode] = equity
        finished += taken == rules.steps
        _observe(specs, table, rules, episodes, episode, observations)
    return finished


@hot_kernel
def observe_all(
    specs: Specs, table: Array, rules: Rules, episodes: Episodes, observations: Observation
) -> None:
    """Write every episode's observation."""
    for episode in range(len(observations)):
        _observe(specs, table, rules, episodes, episode, observations)


@hot_kernel
def _observe(
    specs: Specs, table: Array, rules: Rules, episodes: Episodes, episode: int, out: Observation
) -> None:
    """A finished episode shows its last step's signals again, not those that follow it."""
    taken = episodes.taken[episode]
    row = table[episodes.first[episode] + min(taken, rules.steps - 1)]
    observe(specs, row, episodes.footprints[episode], taken, rules.steps, out[episode])


@hot_kernel
def _all_finite(actions: Array) -> bool:
    bad = 0
    for value in actions.flat:
        bad += not abs(value) < np.inf
    return bad == 0


@hot_kernel
def _keep_routes(specs: Specs, row: Array, work: Workspace, by_price: bool, routes: Array) -> None:
    if by_price:
        write_routes(specs, row[DEMAND * len(routes) :], work, routes)
    else:
        for site in range(routes.shape[0]):
            for gateway in range(routes.shape[1]):
                routes[site, gateway] = work.network.flow[site, gateway]
