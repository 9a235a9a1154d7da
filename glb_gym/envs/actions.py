"""Actions, the exact decisions that agents may give instead, and how both are carried out."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from glb_gym.envs.state import Episodes
from glb_gym.errors import InputError
from glb_gym.kernels import Array, by_type, inline
from glb_gym.kernels.simd import Vector, chunks, load, store
from glb_gym.model import Fleet, checks
from glb_gym.model.parameters import Parameters
from glb_gym.model.signals import CAPACITY, DEMAND
from glb_gym.routing.cheapest import Router, operating_price, route_cheapest
from glb_gym.routing.repair import Repairer, repair
from glb_gym.routing.routes import write_routes


class Prices(NamedTuple):
    """A decision to route at least cost, as if energy had these prices.

    Attributes:
        values: N, $/MWh of server energy.

    Example:
        >>> from glb_gym import evaluate
        >>> class Greenest:
        ...     def act(self, step):
        ...         return Prices(step.now.price + 400 * step.now.carbon)
        >>> evaluate(Greenest(), "synthetic(hours=24)").gap > 0
        True
    """

    values: Any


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


class Action(NamedTuple):
    """An ordinary action that names its own mode."""

    values: Any
    mode: str


Decision = Prices | Allocation | Action


def action_space(fleet: Fleet, mode: str) -> Box:
    """Return the box of one env's actions."""
    size = len(fleet.sites)
    if mode == "allocation":
        size *= len(fleet.gateways) + (len(fleet.models) if len(fleet.models) > 1 else 0)
        size += len(fleet.gateways) * fleet.may_shed
    return Box(-1.0, 1.0, (size,), np.float32)


def flatten(fleet: Fleet, decision: Allocation) -> Array:
    """Check an allocation, and lay it out like an allocation action."""
    sites, gateways, models = len(fleet.sites), len(fleet.gateways), len(fleet.models)
    parts = [_part("routes", decision.routes, (sites, gateways))]
    if models > 1:
        parts.append(_part("models", decision.models, (sites, models)))
    if fleet.may_shed:
        parts.append(_part("unserved", decision.unserved, (gateways,)))
    return np.concatenate(parts)


def _part(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    if value is None:
        return np.zeros(shape).ravel()
    label = f"An allocation's {name}"
    array = checks.floats(label, value, -1e-6, InputError)  # Solvers return tiny negatives.
    if array.shape != shape:
        raise InputError(f"{label} must have shape {shape}, not {array.shape}.")
    return np.maximum(array, 0.0).ravel()


class PriceMode(NamedTuple):
    """Reads offsets to the sites' prices in units of `scale`, or else the `exact` prices."""

    router: Router
    scale: float
    exact: bool


class AllocationMode(NamedTuple):
    """Reads an allocation action, or else an `exact` allocation from `flatten`."""

    repairer: Repairer
    exact: bool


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
    router, served = mode.router, episodes.served[episode]
    sites = len(served)
    for first in chunks(sites):
        price = load(action, first)
        if not mode.exact:
            price = operating_price(router.rates, row, sites, first) + mode.scale * _boxed(price)
        store(router.prices, first, price)
    unserved = route_cheapest(router, parameters, row, served)
    if len(routes):
        demand = row[DEMAND * sites :]
        write_routes(router.network, parameters.group, demand, served, routes[episode])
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
