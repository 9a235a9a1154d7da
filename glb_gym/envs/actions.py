"""Actions, the exact decisions that agents may give instead, and how both are carried out."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from glb_gym.envs.state import Episodes
from glb_gym.errors import InputError
from glb_gym.kernels import Array, by_type, inline
from glb_gym.kernels.simd import Vector, chunks, exp, filled, load, store, sum_of
from glb_gym.model import Fleet, checks
from glb_gym.model.flow import Network, new_network, pull, queue_demand
from glb_gym.model.impact import impact_slope
from glb_gym.model.parameters import Parameters, site_load
from glb_gym.model.signals import CAPACITY, CARBON, DEMAND
from glb_gym.routing.cheapest import (
    Router,
    add_shadow_prices,
    new_router,
    operating_price,
    route_cheapest,
    trace_flows,
)
from glb_gym.routing.repair import Repairer, new_repairer, repair
from glb_gym.routing.routes import write_routes


class Prices(NamedTuple):
    """A decision to route at least cost, as if energy had these prices.

    Attributes:
        values: N, $/MWh of server energy.
        switching_weight: The share of the scenario's switching cost that the routing counts.

    Example:
        >>> from glb_gym import evaluate
        >>> class Greenest:
        ...     def act(self, step):
        ...         return Prices(step.now.price + 400 * step.now.carbon)
        >>> evaluate(Greenest(), "synthetic(hours=24)").gap > 0
        True
    """

    values: Any
    switching_weight: float = 1.0


class Allocation(NamedTuple):
    """A decision on every route. An infeasible one is repaired, like an allocation action.

    Attributes:
        routes: N×J, MW, or any weights in proportion to them.
        models: N×L, the same for each site's models. Equal shares by default.
        unserved: J, the share of each gateway's demand to shed, if the scenario prices that.

    Example:
        >>> from glb_gym import Scenario, evaluate
        >>> class ThreeToOne:
        ...     def act(self, step):
        ...         return Allocation([[3], [1]])
        >>> evaluate(ThreeToOne(), Scenario(price=[[9, 9]], carbon=0, water=0, demand=[[1]])).load
        array([[0.75, 0.25]])
    """

    routes: Any
    models: Any = None
    unserved: Any = None


class Loads(NamedTuple):
    """A decision on what each site serves, which leaves the routes to the env.

    Its cost does not grow with the number of routes. Infeasible loads are repaired.

    Attributes:
        served: N×L, the MW of demand that each site's models serve.

    Example:
        >>> from glb_gym import Scenario, evaluate
        >>> class Even:
        ...     def act(self, step):
        ...         return Loads(np.full((2, 1), step.now.demand.sum() / 2))
        >>> evaluate(Even(), Scenario(price=[[9, 9]], carbon=0, water=0, demand=[[1]])).load
        array([[0.5, 0.5]])
    """

    served: Any


class Action(NamedTuple):
    """An ordinary action that names its own mode."""

    values: Any
    mode: str


Decision = Prices | Allocation | Loads | Action

LOGIT_SCALE = 3.0
"""A dual action of 1 is this logit."""


def action_space(fleet: Fleet, mode: str) -> Box:
    """Return the box of one env's actions."""
    return Box(-1.0, 1.0, (action_size(fleet, mode),), np.float32)


def action_size(fleet: Fleet, mode: str) -> int:
    """Return the number of entries in an action."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    if mode == "allocation":
        return sites * (gateways + (models if models > 1 else 0)) + gateways * fleet.may_shed
    return 2 * sites if mode == "dual" else sites


def flatten(fleet: Fleet, decision: Allocation) -> Array:
    """Check an allocation, and lay it out like an allocation action."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    parts = [_part("routes", decision.routes, (sites, gateways))]
    if models > 1:
        parts.append(_part("models", decision.models, (sites, models)))
    if fleet.may_shed:
        parts.append(_part("unserved", decision.unserved, (gateways,)))
    return np.concatenate(parts)


def flatten_loads(fleet: Fleet, decision: Loads) -> Array:
    """Check loads, and return them as one row."""
    if decision.served is None:
        raise InputError("Loads needs the MW that each site's models serve, not None.")
    return _part("served", decision.served, fleet.parameters.energy.shape, "A decision's")


def _part(name: str, value: Any, shape: tuple[int, ...], owner: str = "An allocation's") -> Array:
    if value is None:
        return np.zeros(shape).ravel()
    label = f"{owner} {name}"
    array = checks.floats(label, value, -1e-6, InputError)  # Solvers return tiny negatives.
    if array.shape != shape:
        raise InputError(f"{label} must have shape {shape}, not {array.shape}.")
    return np.maximum(array, 0.0).ravel()


class PriceMode(NamedTuple):
    """Reads offsets to the sites' prices in units of `scale`, or else the `exact` prices.

    The `network` of the groups of gateways is where the routes are traced, if they are wanted.
    """

    router: Router
    network: Network
    scale: float
    exact: bool


class DualMode(NamedTuple):
    """Reads logits that share out μ among the sites. `shadow_prices` (2×N) is scratch space."""

    router: Router
    network: Network
    shadow_prices: Array


class LoadsMode(NamedTuple):
    """Reads each site's loads. Its repairer's network has the groups of gateways."""

    repairer: Repairer


class AllocationMode(NamedTuple):
    """Reads an allocation action, or else an `exact` allocation from `flatten`."""

    repairer: Repairer
    exact: bool


def new_mode(fleet: Fleet, name: str, price_scale: float) -> Any:
    """Return an action mode, `exact price`, `exact allocation` or `loads`."""
    parameters, exact = fleet.parameters, name.startswith("exact")
    if name.endswith("price"):
        return PriceMode(
            new_router(fleet), new_network(parameters.reach), float(price_scale), exact
        )
    if name == "dual":
        return DualMode(
            new_router(fleet), new_network(parameters.reach), np.zeros((2, len(fleet.sites)))
        )
    if name == "loads":
        return LoadsMode(new_repairer(parameters.reach, parameters.resource))
    return AllocationMode(new_repairer(parameters.allowed, parameters.resource), exact)


@by_type
def carry_out(
    mode: Any,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    """Set what an episode serves, and its `routes` unless they are empty; return the MW shed."""
    raise NotImplementedError


@carry_out.register(PriceMode)
def _route_by_price(
    mode: PriceMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    router, sites = mode.router, len(mode.router.tariff.prices)
    for first in chunks(sites):
        price = load(action, first)
        if not mode.exact:
            price = operating_price(router.tariff.rates, row, sites, first) + mode.scale * _boxed(
                price
            )
        store(router.tariff.prices, first, price)
    return _route(mode, parameters, row, episodes, episode, routes)


@carry_out.register(DualMode)
def _route_by_shares(
    mode: DualMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    """κ = μ · softmax(logits) · H's slope at the hourly footprints so far."""
    router, sites = mode.router, len(mode.router.tariff.prices)
    hours = episodes.taken[episode] * parameters.step_hours
    for first in chunks(2 * sites):
        store(mode.shadow_prices, first, exp(LOGIT_SCALE * _boxed(load(action, first))))
    for kind in range(2):
        prices = mode.shadow_prices[kind]
        per_weight = parameters.mu[kind] / sum_of(prices)
        for first in chunks(sites):
            slopes = (
                load(parameters.weights[kind], first) if len(parameters.weights) else filled(1.0)
            )
            store(prices, first, load(prices, first) * per_weight * slopes)
        for site in range(0 if len(parameters.weights) else sites):
            # Until there is a footprint, take that of half the site's capacity.
            hourly = 0.5 * row[CAPACITY * sites + site] * row[(CARBON + kind) * sites + site]
            if hours:
                hourly = episodes.footprints[episode, kind, site] / hours
            prices[site] *= impact_slope(parameters.curves[kind, site], hourly)
    add_shadow_prices(router.tariff.rates, row, mode.shadow_prices, router.tariff.prices)
    return _route(mode, parameters, row, episodes, episode, routes)


@inline
def _route(
    mode: PriceMode | DualMode,
    parameters: Parameters,
    row: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    """Route at the router's prices."""
    router, served = mode.router, episodes.served[episode]
    for first in chunks(len(router.tariff.previous)):
        previous = load(episodes.previous[episode], first)
        store(
            router.tariff.previous, first, previous if episodes.taken[episode] else filled(np.inf)
        )
    unserved = route_cheapest(router, parameters, row, served)
    if len(routes):
        demand = row[DEMAND * len(served) :]
        trace_flows(router, mode.network, parameters, demand)
        write_routes(mode.network, parameters.group, demand, served, routes[episode])
    return unserved


@carry_out.register(LoadsMode)
def _serve(
    mode: LoadsMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    network, served = mode.repairer.network, episodes.served[episode]
    sites, unserved = len(served), 0.0
    for first in chunks(served.size):
        store(served, first, load(action, first))
    queue_demand(network, parameters.group, row[DEMAND * sites :])
    for site in range(sites):
        pull(network, site, site_load(served, site))
    for group in range(len(network.waiting)):  # The repair takes the flows as weights.
        if parameters.unserved_price < np.inf:
            unserved, network.waiting[group] = unserved + network.waiting[group], 0.0
        for site in range(sites):
            network.waiting[group] += network.flow[site, group]
    unserved += repair(mode.repairer, row[CAPACITY * sites : DEMAND * sites], served)
    if len(routes):
        write_routes(network, parameters.group, row[DEMAND * sites :], served, routes[episode])
    return unserved


@carry_out.register(AllocationMode)
def _allocate(
    mode: AllocationMode,
    parameters: Parameters,
    row: Array,
    action: Array,
    episodes: Episodes,
    episode: int,
    routes: Array,
) -> float:
    network, served = mode.repairer.network, episodes.served[episode]
    (sites, models), gateways = served.shape, len(parameters.group)
    for first in chunks(sites * gateways):
        weights = load(action, first)
        store(network.flow, first, weights if mode.exact else _boxed(weights) + 1.0)
    for site in range(sites):
        for model in range(models):
            weight = action[sites * gateways + site * models + model] if models > 1 else 1.0
            served[site, model] = weight if mode.exact else _boxed(weight) + 1.0
    unserved = 0.0
    for gateway in range(gateways):
        demand, share = row[DEMAND * sites + gateway], 0.0
        if parameters.unserved_price < np.inf:
            share = max(_boxed(action[len(action) - gateways + gateway]), 0.0)
        network.waiting[gateway] = demand * (1.0 - share)
        unserved += demand * share
    unserved += repair(mode.repairer, row[CAPACITY * sites : DEMAND * sites], served)
    for first in chunks(sites * gateways if len(routes) else 0):
        store(routes[episode], first, load(network.flow, first))
    return unserved


@inline
def _boxed(value: Vector) -> Vector:
    return min(max(value, -1.0), 1.0)
