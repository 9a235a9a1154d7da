"""One step of a batch of episodes: the only statement of the env's dynamics."""

from typing import NamedTuple

from glb_gym.envs.actions import allocate, set_prices
from glb_gym.envs.observations import Observation, observe
from glb_gym.envs.rewards import baseline_cost, soft_equity_cost
from glb_gym.kernels import Array, Indices, hot_kernel
from glb_gym.kernels.simd import WIDTH, filled, load, prefetch, total
from glb_gym.model.fleet import DEMAND, Specs
from glb_gym.model.objective import charge, equity_cost
from glb_gym.routing.cheapest import route_cheapest
from glb_gym.routing.routes import write_routes
from glb_gym.routing.workspace import Workspace

NOT_FINITE = -1


class Rules(NamedTuple):
    """What stays the same from step to step, besides the fleet."""

    table: Array
    """The scenario's signals."""
    shown: Observation
    """The same, as observations show them."""
    mw_scales: Array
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
        _prefetch(rules, episodes, min(episode + 3, len(actions) - 1))
        taken, footprints = episodes.taken[episode], episodes.footprints[episode]
        rewards[episode] = 0.0
        if taken < rules.steps:
            row = rules.table[episodes.first[episode] + taken]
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
        _observe(specs, rules, episodes, episode, observations)
    return finished


@hot_kernel
def observe_all(specs: Specs, rules: Rules, episodes: Episodes, observations: Observation) -> None:
    """Write every episode's observation."""
    for episode in range(len(observations)):
        _observe(specs, rules, episodes, episode, observations)


@hot_kernel
def _observe(
    specs: Specs, rules: Rules, episodes: Episodes, episode: int, out: Observation
) -> None:
    """A finished episode shows its last step's signals again, not those that follow it."""
    taken = episodes.taken[episode]
    now = episodes.first[episode] + min(taken, rules.steps - 1)
    footprints = episodes.footprints[episode]
    observe(
        specs, rules.shown[now], rules.mw_scales[now], footprints, taken, rules.steps, out[episode]
    )


@hot_kernel
def _prefetch(rules: Rules, episodes: Episodes, episode: int) -> None:
    """Start fetching an episode's next rows: scattered windows defeat the processor's guesses.

    A prefetch past the end of an array is harmless.
    """
    now = episodes.first[episode] + episodes.taken[episode] + 1
    prefetch(rules.mw_scales, now)
    for column in range(0, rules.table.shape[1], 8):
        prefetch(rules.table[now - 1], column)
        prefetch(rules.shown[now], column)


@hot_kernel
def _all_finite(actions: Array) -> bool:
    zeros = filled(0.0)
    for first in range(0, actions.size, WIDTH):
        zeros += load(actions, first) * 0.0  # NaN for NaN and for infinity.
    return total(zeros) == 0.0


@hot_kernel
def _keep_routes(specs: Specs, row: Array, work: Workspace, by_price: bool, routes: Array) -> None:
    if by_price:
        write_routes(specs, row[DEMAND * len(routes) :], work, routes)
    else:
        for site in range(routes.shape[0]):
            for gateway in range(routes.shape[1]):
                routes[site, gateway] = work.network.flow[site, gateway]
